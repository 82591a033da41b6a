"""Prove that no service was ever without a ready endpoint, by replaying every change to slices and pods."""

import json
from contextlib import contextmanager

from tests.cluster.world import SYSTEM, is_ready
from vnfshare.api import labels

_PATHS = (f"/api/v1/namespaces/{SYSTEM}/pods", "/apis/discovery.k8s.io/v1/endpointslices")


@contextmanager
def no_outage(cluster, *services):
    listings = [json.loads(cluster.kubectl("get", "--raw", path)) for path in _PATHS]
    yield
    state = {item["metadata"]["uid"]: item for listing in listings for item in listing["items"]}
    events = []
    for path, listing in zip(_PATHS, listings, strict=True):
        query = f"watch=true&timeoutSeconds=1&resourceVersion={listing['metadata']['resourceVersion']}"
        events += map(json.loads, cluster.kubectl("get", "--raw", f"{path}?{query}").splitlines())
    assert all(event["type"] != "ERROR" for event in events), "the API server no longer has this history"
    _assert_served(state.values(), services, "at the start")
    # Both kinds are in one etcd, so their versions give the order of all changes.
    for event in sorted(events, key=lambda event: int(event["object"]["metadata"]["resourceVersion"])):
        metadata = event["object"]["metadata"]
        state[metadata["uid"]] = event["object"]
        if event["type"] == "DELETED":
            del state[metadata["uid"]]
        _assert_served(state.values(), services, f"after {event['type']} of {metadata['name']}")


def _assert_served(objects, services, when):
    ready = {each["status"]["podIP"] for each in objects if "addressType" not in each and is_ready(each)}
    served = {
        each["metadata"].get("labels", {}).get(labels.SERVICE)
        for each in objects
        for endpoint in each.get("endpoints") or ()
        if endpoint["addresses"][0] in ready
    }
    assert set(services) <= served, f"no ready endpoint {when}"

"""Write a service's Services and EndpointSlices."""

from collections.abc import Sequence
from typing import NamedTuple

from vnfshare.api.manifest import Manifest
from vnfshare.cluster.kube import kinds, writer
from vnfshare.cluster.kube.cache import Cache
from vnfshare.cluster.kube.client import ApiError
from vnfshare.cluster.kube.kinds import Kind, key_of
from vnfshare.cluster.kube.writer import NameTaken, Write, Writer
from vnfshare.cluster.workqueue import WorkQueue
from vnfshare.render import address as render
from vnfshare.render.address import Endpoint
from vnfshare.render.metadata import belongs_to, owner_uid
from vnfshare.render.ports import Port


class Address(NamedTuple):
    """A Service as it should be, with the pods behind it."""

    name: str
    vnf: str
    ports: Sequence[Port]
    endpoints: Sequence[Endpoint]


class Addresses:
    """Compares services' addresses with the cluster, and writes the difference."""

    def __init__(self, cache: Cache, writer: Writer, queue: WorkQueue) -> None:
        self._cache, self._writer, self._queue = cache, writer, queue

    def slices(self, owner: Manifest, name: str) -> list[Manifest]:
        prefix = render.slice_prefix(owner, name)
        slices = self._cache.children(kinds.ENDPOINT_SLICE, key_of(owner))
        return [each for each in slices if each["metadata"]["name"].startswith(prefix)]

    def service(self, owner: Manifest, name: str) -> Manifest | None:
        found = self._cache.get(kinds.SERVICE, f"{owner['metadata']['namespace']}/{name}")
        return found if found and owner_uid(found) == owner["metadata"]["uid"] else None

    def refusal(self, key: str, name: str) -> ApiError | None:
        return self._writer.refusal(f"address {name}", key)

    def apply(self, owner: Manifest, address: Address) -> bool:
        """Returns whether the cluster already has it, or has refused it."""
        key = key_of(owner)
        writes = self._service_writes(owner, address) + self._slice_writes(owner, address)
        refusal = self.refusal(key, address.name)
        if isinstance(refusal, NameTaken):  # our slices must not send the traffic of a user's Service to our pods
            writes[:0] = [writer.delete(kinds.ENDPOINT_SLICE, each) for each in self.slices(owner, address.name)]
        self._writer.submit(f"address {address.name}", key, writes, self._queue)
        return not writes or refusal is not None

    def keep_only(self, key: str, owner: Manifest | None, names: Sequence[str]) -> None:
        """Delete addresses that the service no longer has, and those of a deleted service of its name."""
        uid = owner and owner["metadata"]["uid"]

        def is_spare(kind: Kind, each: Manifest) -> bool:
            name = (
                each["metadata"]["name"]
                if kind is kinds.SERVICE
                else each["metadata"]["labels"].get(render.SERVICE_NAME)
            )
            if "deletionTimestamp" in each["metadata"] or not belongs_to(each, None):
                return False
            return name not in names if owner_uid(each) == uid else self._cache.was_deleted(owner_uid(each))

        spare = [
            writer.delete(kind, each)
            for kind in (kinds.ENDPOINT_SLICE, kinds.SERVICE)
            for each in self._cache.children(kind, key)
            if is_spare(kind, each)
        ]
        self._writer.submit("old addresses", key, spare, self._queue)

    def _service_writes(self, owner: Manifest, address: Address) -> list[Write]:
        stored, wanted = self.service(owner, address.name), render.service(owner, address.name, address.ports)
        if stored is None:
            if address.ports and not self.refusal(key_of(owner), address.name) and (ip := last_ip(owner, address.name)):
                wanted["spec"]["clusterIP"] = ip
            return [writer.create(kinds.SERVICE, wanted)]
        spec = stored["spec"]
        # A cluster IP cannot be added or removed. A selector leaves slices behind, which go only with the Service.
        if (spec.get("clusterIP") == "None") == bool(address.ports) or spec.get("selector"):
            return [writer.delete(kinds.SERVICE, stored)]
        return (
            []
            if same_ports(stored, wanted) and writer.has_metadata_of(stored, wanted)
            else [writer.update(kinds.SERVICE, stored, wanted)]
        )

    def _slice_writes(self, owner: Manifest, address: Address) -> list[Write]:
        stored = {each["metadata"]["name"]: each for each in self.slices(owner, address.name)}
        if not address.endpoints:  # an empty slice stays, to show that the service has had traffic
            emptied = [each for each in stored.values() if each.get("endpoints")]
            return [writer.update(kinds.ENDPOINT_SLICE, each, each | {"endpoints": []}) for each in emptied]
        writes = []
        for wanted in render.endpoint_slices(owner, address.name, address.endpoints, self._cache.namespace):
            current = stored.pop(wanted["metadata"]["name"], None)
            if current is None:
                writes.append(writer.create(kinds.ENDPOINT_SLICE, wanted))
            elif not _same_endpoints(current, wanted) or not writer.has_metadata_of(current, wanted):
                writes.append(writer.update(kinds.ENDPOINT_SLICE, current, wanted))
        return writes + [writer.delete(kinds.ENDPOINT_SLICE, each) for each in stored.values()]


def _same_endpoints(stored: Manifest, wanted: Manifest) -> bool:
    return all((stored.get(field) or []) == wanted[field] for field in ("endpoints", "ports"))


def same_ports(stored: Manifest, wanted: Manifest) -> bool:
    """Whether a Service has the wanted ports, and only at its cluster IP."""
    have, want = (each["spec"].get("ports", []) for each in (stored, wanted))
    alike = len(have) == len(want) and all(ours.items() <= port.items() for ours, port in zip(want, have, strict=True))
    return alike and stored["spec"]["type"] == "ClusterIP" and "externalIPs" not in stored["spec"]


def last_ip(owner: Manifest, name: str) -> str | None:
    """A Service that someone deleted comes back at the address that its clients know."""
    addresses = (owner.get("status") or {}).get("addresses", [])
    addresses = [*(each["alias"] for each in addresses if "alias" in each), *addresses]
    return next((each.get("ip") for each in addresses if each["host"].startswith(f"{name}.")), None)

"""A client in a pod, which reaches Services on any cluster that runs containers, and from an address of its own."""

import json
from collections.abc import Mapping
from typing import NamedTuple

from testbed import images
from testbed.client import Client
from vnfshare.api.manifest import Manifest

_NAME = "visitor"
_FETCH = """
import concurrent.futures, http.client, json, sys

def fetch(request):
    host, port, path, headers = request
    connection = http.client.HTTPConnection(host, port, timeout=30)
    connection.request("GET", path, headers={"Accept": "*/*", "User-Agent": "visitor"} | headers)
    answer = connection.getresponse()
    received = {name.lower(): ", ".join(answer.headers.get_all(name)) for name in answer.headers}
    return answer.status, received, answer.read().decode()

at_once, requests = json.load(sys.stdin)
print(json.dumps(list(concurrent.futures.ThreadPoolExecutor(at_once).map(fetch, requests))))
"""


class Visit(NamedTuple):
    """A GET at a NetworkService's address."""

    service: Manifest
    path: str = "/"
    headers: Mapping[str, str] = {}


class Answer(NamedTuple):
    """The headers' names are in lower case."""

    status: int
    headers: dict[str, str]
    text: str


class Visitor:
    """The pod runs the examples' image, and may read what `vnfshare load` needs for a carried service."""

    def __init__(self, client: Client) -> None:
        self._client = client
        client.apply(*_manifests())
        client.kubectl("wait", "--namespace=default", "--for=condition=Ready", f"pod/{_NAME}", "--timeout=120s")

    @property
    def address(self) -> str:
        return str(self._client.get("pod", _NAME)["status"]["podIP"])

    def run(self, *command: str, input: str | None = None) -> str:
        return self._client.kubectl("exec", "--namespace=default", "--stdin", _NAME, "--", *command, input=input)

    def fetch(self, *visits: Visit, at_once: int = 1) -> list[Answer]:
        requests = []
        for service, path, headers in visits:
            address = service["status"]["addresses"][0]
            requests.append((address["ip"], address["ports"][0]["port"], path, {"Host": address["host"], **headers}))
        printed = self.run("python", "-Sc", _FETCH, input=json.dumps([at_once, requests]))
        return [Answer(*answer) for answer in json.loads(printed)]

    def leave(self) -> None:
        self._client.kubectl("delete", "--filename=-", input="\n".join(map(json.dumps, _manifests())))


def _manifests() -> list[Manifest]:
    rbac, namespaced = "rbac.authorization.k8s.io", {"name": _NAME, "namespace": "default"}
    rules = [
        {"apiGroups": ["vnfshare.io"], "resources": ["networkservices"], "verbs": ["get"]},
        {"apiGroups": [""], "resources": ["services"], "verbs": ["get"]},
    ]
    container: Manifest = {"name": _NAME, "image": images.EXAMPLES_IMAGE, "command": ["sleep", "inf"]}
    container["resources"] = {"requests": {"cpu": "300m"}}
    pod = {"serviceAccountName": _NAME, "terminationGracePeriodSeconds": 0, "containers": [container]}
    return [
        {"apiVersion": "v1", "kind": "ServiceAccount", "metadata": namespaced},
        {"apiVersion": f"{rbac}/v1", "kind": "ClusterRole", "metadata": {"name": _NAME}, "rules": rules},
        {
            "apiVersion": f"{rbac}/v1",
            "kind": "ClusterRoleBinding",
            "metadata": {"name": _NAME},
            "roleRef": {"apiGroup": rbac, "kind": "ClusterRole", "name": _NAME},
            "subjects": [{"kind": "ServiceAccount", **namespaced}],
        },
        {"apiVersion": "v1", "kind": "Pod", "metadata": namespaced, "spec": pod},
    ]

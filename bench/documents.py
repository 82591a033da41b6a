"""Plain manifests for generated scenarios. Keyword arguments go into the spec."""

from typing import Any

from vnfshare.api.labels import API_VERSION
from vnfshare.api.manifest import Manifest


def resource(kind: str, name: str, **spec: Any) -> Manifest:
    return {"apiVersion": API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec}


def vnf_type(name: str, **spec: Any) -> Manifest:
    """A request takes 1 ms of CPU, so a rate is also a load in millicores."""
    template = {"spec": {"containers": [{"name": "vnf", "image": f"example.com/{name}:1"}]}}
    return resource("VNFType", name, cpuPerRequest="1ms", baseLatency="0s", template=template, **spec)


def node(name: str, millicores: int, **labels: str) -> Manifest:
    status = {"allocatable": {"cpu": f"{millicores}m", "memory": "256Gi", "pods": "110"}}
    return {"apiVersion": "v1", "kind": "Node", "metadata": {"name": name, "labels": labels}, "status": status}

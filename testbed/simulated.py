"""Nodes that kwok plays. The real scheduler places pods on them, and kwok reports those as running."""

import copy
from collections.abc import Mapping

from vnfshare.api.manifest import Manifest


def simulated_node(
    name: str,
    cpu: str | float = 8,
    labels: Mapping[str, str] | None = None,
    allocatable: Mapping[str, str] | None = None,
) -> Manifest:
    metadata = {"name": name, "labels": dict(labels or {})}
    return as_simulated({"metadata": metadata, "status": {"allocatable": {"cpu": str(cpu), **(allocatable or {})}}})


def as_simulated(node: Manifest) -> Manifest:
    """A Node's manifest, completed with what a kubelet would have reported and marked for kwok."""
    node = copy.deepcopy(node) | {"apiVersion": "v1", "kind": "Node"}
    metadata, status = node["metadata"], node.setdefault("status", {})
    metadata.setdefault("annotations", {})["kwok.x-k8s.io/node"] = "fake"
    usual_labels = {"kubernetes.io/hostname": metadata["name"], "kubernetes.io/os": "linux"}
    metadata["labels"] = usual_labels | metadata.get("labels", {})
    status["allocatable"] = {"memory": "256Gi", "pods": "110"} | status.get("allocatable", {})
    status["capacity"] = status["allocatable"] | status.get("capacity", {})
    return node

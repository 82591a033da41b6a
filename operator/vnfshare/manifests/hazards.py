"""What in a workload stands in the way of sharing or moving it."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from vnfshare.api import labels
from vnfshare.api.manifest import Manifest
from vnfshare.planning.scheduling import repels_itself

_MULTUS = "k8s.v1.cni.cncf.io/networks"
_ORDINARY_RESOURCES = ("cpu", "memory", "ephemeral-storage")
# The fields by which a pod names other objects of its namespace, and the field inside them that holds the name.
_REFERENCES = {
    "configMap": ("ConfigMap", "name"),
    "configMapRef": ("ConfigMap", "name"),
    "configMapKeyRef": ("ConfigMap", "name"),
    "secret": ("Secret", "secretName"),
    "secretRef": ("Secret", "name"),
    "secretKeyRef": ("Secret", "name"),
    "imagePullSecrets": ("Secret", "name"),
    "persistentVolumeClaim": ("PersistentVolumeClaim", "claimName"),
}


class Hazard(NamedTuple):
    """Something in a workload that matters once vnfshare runs it."""

    text: str
    pins: bool = False
    """A second pod could not take over from the first without loss."""


def find(workload: Manifest, template: Manifest) -> list[Hazard]:
    pod, networks = template["spec"], _networks(template)
    return [
        *_state(workload, pod),
        *_secondary_networks(networks),
        *_ports(pod),
        *_resources(pod),
        *_placement(workload, template),
        *_surroundings(pod, networks),
    ]


def containers_of(pod: Manifest) -> list[Manifest]:
    return [*pod["containers"], *pod.get("initContainers", [])]


def _state(workload: Manifest, pod: Manifest) -> Iterator[Hazard]:
    if workload["kind"] == "StatefulSet":
        yield Hazard("a StatefulSet's pod has state and a stable name, and an instance keeps neither", pins=True)
    if (workload["spec"].get("strategy") or {}).get("type") == "Recreate":
        yield Hazard("its strategy is Recreate, and a move runs two pods at once", pins=True)
    for volume in pod.get("volumes", []):
        if "hostPath" in volume:
            yield Hazard(f"the hostPath volume {volume['name']} stays behind on its node", pins=True)
        if "persistentVolumeClaim" in volume:
            yield Hazard(f"every instance would mount the same claim as volume {volume['name']}", pins=True)


def _networks(template: Manifest) -> list[Manifest]:
    """Multus takes a JSON list, or names between commas."""
    text = template.get("metadata", {}).get("annotations", {}).get(_MULTUS, "")
    try:
        listed = json.loads(text)
    except (ValueError, RecursionError):
        listed = None
    if isinstance(listed, list):
        return [each for each in listed if isinstance(each, dict) and "name" in each]
    return [{"name": name.strip().partition("@")[0]} for name in text.split(",") if name.strip()]


def _secondary_networks(networks: list[Manifest]) -> Iterator[Hazard]:
    if networks:
        names = ", ".join(str(network["name"]) for network in networks)
        text = f"traffic on the Multus networks ({names}) bypasses Services, so it cannot be steered or follow a move"
        yield Hazard(text, pins=True)
    for network in networks:
        if network.get("ips") or network.get("mac"):
            text = "so a second instance would clash with the first: only services that can share one may use the type"
            yield Hazard(f"it has a fixed address on {network['name']}, {text}", pins=True)


def _ports(pod: Manifest) -> Iterator[Hazard]:
    ports = [port for container in containers_of(pod) for port in container.get("ports", [])]
    sctp, udp = (
        [str(each.get("containerPort")) for each in ports if each.get("protocol") == p] for p in ("SCTP", "UDP")
    )
    if sctp:
        yield Hazard(f"SCTP associations on port {', '.join(sctp)} would break in a move", pins=True)
    if sctp or udp:
        yield Hazard(f"a gate queues only HTTP and TCP, so traffic on port {', '.join(sctp + udp)} gets no priorities")
    if pod.get("hostNetwork"):
        yield Hazard("with hostNetwork its address is the node's, and a node can run one instance at most", pins=True)
    elif taken := [str(port["hostPort"]) for port in ports if port.get("hostPort")]:
        yield Hazard(f"hostPort {', '.join(taken)} allows one instance a node, and its clients do not follow a move")


def _resources(pod: Manifest) -> Iterator[Hazard]:
    resources = [container.get("resources", {}) for container in containers_of(pod)]
    names = {name for each in resources for field in ("requests", "limits") for name in each.get(field, {})}
    special = sorted(names.difference(_ORDINARY_RESOURCES))
    if devices := [name for name in special if "/" in name]:
        yield Hazard(f"each instance holds devices of its node: {', '.join(devices)}", pins=True)
    if pod.get("resourceClaims"):
        yield Hazard("it has resourceClaims, which the planner does not count", pins=True)
    if any(name.startswith("hugepages-") for name in special):
        yield Hazard("huge pages suggest a function that polls on whole cores; if so, its CPU cannot follow the load")
    policies = pod["containers"][0].get("resizePolicy", [])
    if any(each.get("resourceName") == "cpu" and each.get("restartPolicy") == "RestartContainer" for each in policies):
        yield Hazard(
            "its resizePolicy restarts it at each change of CPU, which interrupts every service that shares it"
        )


def _placement(workload: Manifest, template: Manifest) -> Iterator[Hazard]:
    if workload["kind"] == "DaemonSet":
        yield Hazard("an instance runs only where the plan needs one, not on every node")
    if (replicas := workload["spec"].get("replicas") or 1) > 1:
        yield Hazard(f"it has {replicas} replicas, and an instance is one pod; if they hold no state, raise maxSplit")
    if node := template["spec"].get("nodeName"):
        yield Hazard(f"nodeName keeps every instance on {node}")
    if repels_itself(template):
        yield Hazard("its anti-affinity allows one instance a node")


def _surroundings(pod: Manifest, networks: list[Manifest]) -> Iterator[Hazard]:
    contexts = [container.get("securityContext", {}) for container in containers_of(pod)]
    rights = {name for each in contexts for name in each.get("capabilities", {}).get("add", [])} - {"NET_BIND_SERVICE"}
    rights |= {"privileged" for each in contexts if each.get("privileged")}
    rights |= {field for field in ("hostPID", "hostIPC") if pod.get(field)}
    if rights:
        yield Hazard(f"it needs {', '.join(sorted(rights))}, which the namespace's Pod Security level must allow")
    needed = [*_references(pod), *(f"NetworkAttachmentDefinition {network['name']}" for network in networks)]
    if (account := pod.get("serviceAccountName", "default")) != "default":
        needed.append(f"ServiceAccount {account}")
    if needed:
        where = f"the functions' namespace ({labels.DEFAULT_NAMESPACE} by default)"
        yield Hazard(f"these must exist in {where}: {', '.join(sorted(set(needed)))}")


def _references(value: Any, field: str = "") -> Iterator[str]:
    if isinstance(value, list):
        for part in value:
            yield from _references(part, field)
    elif isinstance(value, dict):
        if field in _REFERENCES and not value.get("optional"):
            kind, name_field = _REFERENCES[field]
            if name := value.get(name_field) or value.get("name"):
                yield f"{kind} {name}"
        for key, part in value.items():
            yield from _references(part, key)

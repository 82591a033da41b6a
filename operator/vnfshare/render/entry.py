"""The address of a service with a standby: a Service beside the pods, whose endpoints Kubernetes keeps by itself.

A selector reaches only its own namespace, so the tenant's Service cannot be this one.
"""

from collections.abc import Iterable, Mapping, Sequence

from vnfshare.api import labels
from vnfshare.api.manifest import Manifest
from vnfshare.render.metadata import digest
from vnfshare.render.ports import Port

# On such a Service: NAMESPACE/NAME of its NetworkService.
ENTRY_OF = f"{labels.GROUP}/entry-of"
_LABEL_PREFIX = f"entry.{labels.GROUP}/"
_LONGEST_STEM = 44


def entry_name(tenant: str, address: str) -> str:
    """The digest keeps `a-b/c` apart from `a/b-c`, and is too long for a tenant to find another's."""
    stem = f"{tenant}-{address}" if tenant[0].isalpha() else f"n{tenant}-{address}"
    return f"{stem[:_LONGEST_STEM].rstrip('-')}-{digest([tenant, address])}"


def selector(key: str, address: str, flow_port: int | None) -> dict[str, str]:
    """One label. It depends on the port, so that no pod is ever called at a port that is another flow's there."""
    return {_LABEL_PREFIX + digest([key, address, flow_port]): digest(key)}


def entry_labels(manifest: Manifest, keys: Iterable[str] | None = None) -> dict[str, str]:
    """Those of a pod or a template that put it behind addresses: of these services, or of any."""
    own: Mapping[str, str] = manifest["metadata"].get("labels") or {}
    found = {name: value for name, value in own.items() if name.startswith(_LABEL_PREFIX)}
    values = {digest(key) for key in keys} if found and keys is not None else None
    return {name: value for name, value in found.items() if values is None or value in values}


def service(
    key: str, address: str, ports: Sequence[Port], flow_port: int | None, namespace: str, instances: Sequence[Manifest]
) -> Manifest:
    """It goes with the last of its `instances`, since an owner cannot be in another namespace."""
    listed = [
        {"name": port.name, "port": port.number, "protocol": port.protocol, "targetPort": port.in_pod(flow_port)}
        for port in ports
    ]
    owners = [
        {"apiVersion": labels.API_VERSION, "kind": each["kind"], **{f: each["metadata"][f] for f in ("name", "uid")}}
        for each in instances
    ]
    spec = {"type": "ClusterIP", "selector": selector(key, address, flow_port)}
    return {
        "apiVersion": "v1",
        "kind": "Service",
        "metadata": {
            "name": entry_name(key.partition("/")[0], address),
            "namespace": namespace,
            "labels": {labels.MANAGED_BY: labels.MANAGER},
            "annotations": {ENTRY_OF: key},
            "ownerReferences": owners,
        },
        "spec": spec | ({"ports": listed} if listed else {"clusterIP": "None"}),
    }

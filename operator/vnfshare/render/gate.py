"""The gate: an HAProxy sidecar that gives an unmodified function non-preemptive priorities.

gate.cfg and gate.lua are the same for every instance. What depends on the type is in the sidecar's environment,
so that changing it replaces the pod. What depends on the plan is in a table that the running gate rereads.
"""

from functools import cache
from importlib import resources
from itertools import accumulate
from typing import Any
from urllib.parse import quote

from vnfshare.api import limits
from vnfshare.api.vnftype import Gate, TypeSpec

Manifest = dict[str, Any]

CONTAINER = "vnfshare-gate"
FOLDER = "/etc/vnfshare"
METRICS_PORT = limits.FLOW_METRICS_PORT
METRICS_PORT_NAME = "vnfshare-flows"

_HAPROXY_USER = 99  # as in the official image
_IDLE_CONNECTIONS = 4096
# HAProxy's classes end at 2047, which is kept for ports that the table does not name.
_LAST_LEVEL = 2046


def function_port(kind: TypeSpec) -> int | None:
    return kind.function_port


def gated_port(kind: TypeSpec) -> int:
    return kind.gated_port()


def sidecar(kind: TypeSpec) -> Manifest:
    """The container. The caller mounts the instance's files at FOLDER."""
    gate = _gate(kind)
    settings = {
        "GATE_FOLDER": FOLDER,
        "GATE_MODE": gate.protocol.lower(),
        "GATE_FLOW_PORTS": _flow_ports(),
        "GATE_METRICS_PORT": METRICS_PORT,
        "GATE_FUNCTION_PORT": gated_port(kind),
        "GATE_CONCURRENCY": gate.concurrency,
        "GATE_MAX_QUEUE": gate.max_queue,
        "GATE_MAX_CONNECTIONS": gate.concurrency + gate.max_queue + _IDLE_CONNECTIONS,
    }
    address = {"name": "GATE_ADDRESS", "valueFrom": {"fieldRef": {"apiVersion": "v1", "fieldPath": "status.podIP"}}}
    return {
        "name": CONTAINER,
        "image": gate.image,
        # -W: a lone HAProxy has no SIGTERM handler, and so would ignore the signal as process 1.
        "command": ["haproxy", "-W", "-db", "-f", f"{FOLDER}/gate.cfg"],
        "env": [address, *({"name": name, "value": str(value)} for name, value in settings.items())],
        "ports": [{"name": METRICS_PORT_NAME, "containerPort": METRICS_PORT, "protocol": "TCP"}],
        # No limit: a throttled gate would stall every level at once.
        "resources": {"requests": {"cpu": str(gate.cpu)}},
        "readinessProbe": {
            "httpGet": {"path": "/ready", "port": METRICS_PORT},
            "periodSeconds": 1,
            "timeoutSeconds": 3,
            "failureThreshold": 5,
        },
        "lifecycle": {"preStop": drain_hook()},
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": _HAPROXY_USER,
            "runAsGroup": _HAPROXY_USER,
            "readOnlyRootFilesystem": True,
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
            "seccompProfile": {"type": "RuntimeDefault"},
        },
    }


def drain_hook() -> Manifest:
    """A preStop hook that returns once the gate is idle. The function needs it too, or it stops with a queue left."""
    return {"httpGet": {"path": "/drain", "port": METRICS_PORT}}


def files(spec: Manifest, kind: TypeSpec) -> dict[str, str]:
    """ConfigMap entries for the VNFInstance with this spec. None for a type without a gate."""
    if kind.gate is None:
        return {}
    rows = {
        flow["port"]: _row(spec["pool"], flow, state)
        for state, field in (("draining", "draining"), ("serving", "flows"))
        for flow in spec.get(field) or []
        if flow.get("port")
    }
    table = "".join(rows[port] for port in sorted(rows))
    return {"gate.cfg": _packaged("gate.cfg"), "gate.lua": _packaged("gate.lua"), "gate.table": table}


def _row(pool: str, flow: Manifest, state: str) -> str:
    """PORT STATE POOL SERVICE VNF, then LEVEL:BOUND for each level: a draw below BOUND takes that level."""
    levels = flow.get("levels") or [{"level": 0}]
    bounds = accumulate(level.get("share", 1) for level in levels)
    draws = (f"{min(level['level'], _LAST_LEVEL)}:{bound:.9f}" for level, bound in zip(levels, bounds, strict=True))
    # Valid names come through unchanged. Any other can break neither the table nor a metric's label.
    names = (quote(name) for name in (pool, flow["service"], flow["vnf"]))
    return " ".join([str(flow["port"]), state, *names, *draws]) + "\n"


def _gate(kind: TypeSpec) -> Gate:
    if kind.gate is None:
        raise ValueError("gate: the type has none")
    return kind.gate


def _flow_ports() -> str:
    return f"{limits.FLOW_PORTS[0]}-{limits.FLOW_PORTS[-1]}"


@cache
def _packaged(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")

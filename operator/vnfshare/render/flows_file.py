"""The file that tells a function its flows, their levels and their next hops. docs/flows-file.md is the contract."""

from collections.abc import Mapping

import orjson

from vnfshare.api import labels
from vnfshare.api.vnftype import TypeSpec
from vnfshare.model.entities import FlowKey
from vnfshare.render import gate
from vnfshare.render.metadata import Manifest, owned_by, unique_name

VERSION = 1
FILE = "flows.json"
VOLUME = "vnfshare-flows"

# Each is {"vnf", "share", "endpoints": [{"instance", "address", "port", "weight"}]}.
NextHops = list[Manifest]


def is_mounted(kind: TypeSpec) -> bool:
    return kind.gate is not None or kind.follows_flows_file


def flows_file(name: str, spec: Manifest, kind: TypeSpec, next_hops: Mapping[FlowKey, NextHops]) -> str:
    flows = [
        {
            "service": flow["service"],
            "vnf": flow["vnf"],
            "port": flow.get("port"),
            "rate": flow["rate"],
            "levels": flow.get("levels") or [{"level": 0, "share": 1}],
            "draining": field == "draining",
            "next": next_hops.get((flow["service"], flow["vnf"]), []),
        }
        for field in ("flows", "draining")
        for flow in spec.get(field, ())
    ]
    document = {
        "version": VERSION,
        "instance": name,
        "pool": spec["pool"],
        "type": spec["type"],
        "queueing": kind.queueing,
    }
    return orjson.dumps(document | {"flows": flows}, option=orjson.OPT_SORT_KEYS).decode()


def read_next_hops(config_map: Manifest | None) -> dict[FlowKey, NextHops]:
    """The flows in a stored file, each with its next hops. A damaged file has none."""
    try:
        flows = orjson.loads((config_map or {})["data"][FILE])["flows"]
        return {(flow["service"], flow["vnf"]): flow["next"] for flow in flows}
    except (LookupError, TypeError, ValueError):
        return {}


def config_map(instance: Manifest, kind: TypeSpec, next_hops: Mapping[FlowKey, NextHops]) -> Manifest:
    name, spec = instance["metadata"]["name"], instance["spec"]
    return {
        "apiVersion": "v1",
        "kind": "ConfigMap",
        "metadata": owned_by(instance, unique_name(name, instance), {labels.INSTANCE: name}),
        "data": {FILE: flows_file(name, spec, kind, next_hops), **(gate.files(spec, kind) if kind.gate else {})},
    }

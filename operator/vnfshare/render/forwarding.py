"""Where a flow's requests go after its function, and what the function is told about them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from vnfshare.api import limits
from vnfshare.api.manifest import Manifest
from vnfshare.planning.carriage import leftover_share
from vnfshare.render.metadata import digest

# Each is {"vnf", "share", "endpoints": [{"instance", "address", "port", "weight"}]}.
NextHops = list[Manifest]

# The fields of a flow in the flows file that come from its service, beside `next`.
TENANT_FIELDS = ("mark", "hopKey", "parameters", "destination", "hasStandby")
_NOWHERE = "-nowhere"


class Choice(NamedTuple):
    """Where a part of the requests goes, and where instead while that does not answer."""

    part: float
    target: str
    spares: tuple["Choice", ...] = ()


def tenant_fields(
    service_uid: str, vnf: str, parameters: Mapping[str, str], site: Manifest | None, destination: Manifest | None
) -> Manifest:
    """`site` is the spec's destination, and `destination` its address and this VNF's share of it.

    Both secrets come from the uid, which no other tenant can read. A cache keys its pages by the mark, so that changes
    with whatever could change an answer, and a later namesake of the service never finds them.
    """
    return {
        "mark": digest([service_uid, vnf, parameters, site]),
        "hopKey": digest([service_uid]),
        "parameters": parameters,
        "destination": destination,
    }


def choices(flow: Manifest) -> list[Choice]:
    """The gate's targets for a flow of the flows file."""
    hops: Sequence[Manifest] = flow.get("next") or ()
    rest = leftover_share([hop["share"] for hop in hops])
    if rest < 0:
        return []
    parts = []
    for hop in hops:
        spares = tuple(Choice(each["weight"], _target(each, flow["hopKey"])) for each in hop.get("standby") or ())
        for each in hop["endpoints"] or [{"weight": 1}]:
            parts.append(Choice(hop["share"] * each["weight"], _target(each, flow["hopKey"]), spares))
    parts.append(Choice(rest, _target(flow.get("destination") or {}, None)))
    return [choice for choice in parts if choice.part > 0]


def _target(endpoint: Manifest, hop_key: str | None) -> str:
    """Only a function with flow ports gets the key, since any other might pass it on to a site."""
    address, port = endpoint.get("address"), endpoint.get("port")
    if not address or not port:
        return _NOWHERE
    return f"{address}/{port}/{hop_key if hop_key and port in limits.FLOW_PORTS else ''}"

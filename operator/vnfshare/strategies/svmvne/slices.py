"""A service as virtual nodes in the order of their mapping, each with the hosts that it could have."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from vnfshare.model.alone import parts_for_nodes
from vnfshare.model.entities import Node, Service, Vnf
from vnfshare.model.instance import LONGEST_BUDGET, Flow
from vnfshare.strategies.svmvne.importance import search_order
from vnfshare.strategies.svmvne.substrate import Substrate


@dataclass(frozen=True, eq=False)
class VirtualNode:
    """A VNF, or an equal piece of one that is split."""

    flow: Flow
    parent: "VirtualNode | None"
    nodes: list[Node]
    """What its location limits allow."""


def virtual_nodes(substrate: Substrate, service: Service, pieces: Mapping[Vnf, int]) -> list[VirtualNode]:
    result: list[VirtualNode] = []
    first: dict[Vnf | None, VirtualNode] = {}
    for vnf, parent in search_order(substrate.pool, service):
        nodes = substrate.nodes_for(vnf.type, vnf.site)
        for _ in range(pieces[vnf]):
            flow = Flow(service, vnf, vnf.rate / pieces[vnf], LONGEST_BUDGET)
            result.append(VirtualNode(flow, first.get(parent) or first.get(vnf), nodes))
            first.setdefault(vnf, result[-1])
    return result


def splits(substrate: Substrate, service: Service) -> Iterator[dict[Vnf, int]]:
    """Pieces for each VNF: the fewest that its load allows, and then ever more, up to maxSplit."""
    most = {vnf: substrate.pool.types[vnf.type].max_split for vnf in service.vnfs}
    pieces = {vnf: parts_for_nodes(substrate.pool, vnf) for vnf in service.vnfs}
    yield pieces
    while pieces != most:
        pieces = {vnf: min(most[vnf], count + max(1, count // 2)) for vnf, count in pieces.items()}
        yield pieces

"""What the network adds to a service's delay, before its VNFs have sites."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from vnfshare.model.entities import FlowKey, Hop, Pool, Service, Vnf
from vnfshare.solvers.placement.offers import Offer

Offers = Mapping[FlowKey, Sequence[Offer]]
Outlook = dict[FlowKey, dict[str, float]]

# A hop that needs bandwidth prefers a short way, by this part of an instance's cost for the longest.
_NEARNESS = 1e-4
_UNREACHABLE = 1e18  # seconds; finite, so that it can be multiplied by 0


class Topology:
    """The service's graph as a tree, along which the best sites follow by dynamic programming."""

    def __init__(self, pool: Pool, service: Service, offers: Offers) -> None:
        self.network, self.service = pool.network, service
        self.entry = service.entry_site if pool.network else None
        self.hops = [hop for hop in service.hops if hop.source is not hop.target] if pool.network else []
        self.order, self._parents = _spanning_tree(service, self.hops)
        self._sites = {key: tuple(dict.fromkeys(each.node.site for each in offers[key])) for key in offers}
        self._matrices: dict[tuple[tuple[str, ...], ...], np.ndarray] = {}
        self._nearness = 0.0
        if any(hop.bandwidth for hop in self.hops):
            unit = max(offer.node.tier.instance_cost for some in offers.values() for offer in some) or 1e-6
            self._nearness = _NEARNESS * unit / (max(link.latency for link in self.network.links.values()) or 1)

    def entry_latency(self, vnf: Vnf, site: str) -> float:
        return self.network.latency(self.entry, site) if self.entry is not None and vnf is self.service.vnfs[0] else 0.0

    def worth(self, hop: Hop, urgency: float) -> float:
        """Of a second on a hop."""
        return urgency * hop.traversals + (self._nearness if hop.bandwidth else 0.0)

    def outlook(self, offers: Offers, urgency: float) -> Outlook:
        """By VNF and site: the least score of the VNFs below it in the tree, and of the hops to them."""
        outlook: Outlook = {vnf.key: dict.fromkeys(self._sites[vnf.key], 0.0) for vnf in self.order}
        for vnf in reversed(self.order):
            if vnf.key not in self._parents:
                continue
            parent, hops = self._parents[vnf.key]
            own = dict.fromkeys(self._sites[vnf.key], math.inf)
            for offer in offers[vnf.key]:
                site = offer.node.site
                own[site] = min(own[site], offer.score(urgency) * offer.part.count_of_parts + outlook[vnf.key][site])
            latencies = self._latencies(self._sites[parent.key], self._sites[vnf.key])
            allowed = latencies <= min(_UNREACHABLE, *(hop.max_latency * (1 + 1e-9) for hop in hops))
            scores = np.minimum(latencies, _UNREACHABLE) * sum(self.worth(hop, urgency) for hop in hops) + list(
                own.values()
            )
            best = np.where(allowed, scores, math.inf).min(axis=1).tolist()
            for site, score in zip(self._sites[parent.key], best, strict=True):
                outlook[parent.key][site] += score
        return outlook

    def best(self, offers: Offers, urgency: float) -> tuple[list[Offer], float]:
        """An offer for each VNF that would be best if no two competed for room, and the time on the network."""
        if not self.network:
            return [min(offers[vnf.key], key=lambda offer: offer.score(urgency)) for vnf in self.order], 0.0
        outlook, chosen, time = self.outlook(offers, urgency), [], 0.0
        sites: dict[FlowKey, list[str]] = {}
        for vnf in self.order:
            scores = [self.score(offer, urgency, outlook, sites) for offer in offers[vnf.key]]
            (score, latency), offer = min(zip(scores, offers[vnf.key], strict=True), key=lambda pair: pair[0])
            time += latency * offer.part.count_of_parts if score < math.inf else math.inf
            chosen.append(offer)
            sites[vnf.key] = [offer.node.site] * offer.part.count_of_parts
        return chosen, time

    def score(
        self, offer: Offer, urgency: float, outlook: Outlook, sites: Mapping[FlowKey, Sequence[str]]
    ) -> tuple[float, float]:
        """An offer's score beside the parts that have `sites`, and the time on the ways to them."""
        if not self.network:
            return offer.score(urgency), 0.0
        vnf, site, count = offer.part.vnf, offer.node.site, offer.part.count_of_parts
        time = self.entry_latency(vnf, site) / count
        if time == math.inf:
            return math.inf, math.inf
        score = offer.score(urgency) + urgency * time + outlook[vnf.key].get(site, 0.0) / count
        for hop, others in self.placed_neighbours(vnf, sites):
            for other in others:
                latency = self.network.latency(other, site)
                if latency == math.inf or latency > hop.max_latency * (1 + 1e-9):
                    return math.inf, math.inf
                time += hop.traversals * latency / (count * len(others))
                score += self.worth(hop, urgency) * latency / (count * len(others))
        return score, time

    def placed_neighbours(self, vnf: Vnf, sites: Mapping[FlowKey, Sequence[str]]) -> list[tuple[Hop, Sequence[str]]]:
        ends = [(hop, hop.target if hop.source is vnf else hop.source) for hop in self._hops_at(vnf)]
        return [(hop, sites[other.key]) for hop, other in ends if sites.get(other.key)]

    def _hops_at(self, vnf: Vnf) -> list[Hop]:
        return [hop for hop in self.hops if hop.source is vnf or hop.target is vnf]

    def _latencies(self, sources: tuple[str, ...], targets: tuple[str, ...]) -> np.ndarray:
        if (sources, targets) not in self._matrices:
            latency = self.network.latency
            self._matrices[sources, targets] = np.array([[latency(a, b) for b in targets] for a in sources])
        return self._matrices[sources, targets]


def _spanning_tree(service: Service, hops: Sequence[Hop]) -> tuple[list[Vnf], dict[FlowKey, tuple[Vnf, list[Hop]]]]:
    """Breadth first: the VNFs in order, and for each but a root its parent and the hops between the two."""
    order: list[Vnf] = []
    parents: dict[FlowKey, tuple[Vnf, list[Hop]]] = {}
    seen: set[FlowKey] = set()
    for root in service.vnfs:
        queue = [] if root.key in seen else [root]
        seen.add(root.key)
        for vnf in queue:
            for hop in hops:
                other = hop.target if hop.source is vnf else hop.source if hop.target is vnf else None
                if other is not None and other.key not in seen:
                    seen.add(other.key)
                    queue.append(other)
                    parents[other.key] = vnf, [hop]
                elif other is not None and other.key in parents and parents[other.key][0] is vnf:
                    parents[other.key][1].append(hop)
        order += queue
    return order, parents

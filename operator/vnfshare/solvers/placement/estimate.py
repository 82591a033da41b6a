"""Estimate the best way to serve a service, as if its VNFs did not compete for room.

Give a second of delay a price, the urgency, and each VNF can choose its offer and speed by itself. The
right urgency is the least at which their choices meet the target.
"""

import math
from bisect import insort
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vnfshare.solvers.placement.offers import Offer, split
from vnfshare.solvers.placement.topology import Offers, Topology

_HALVINGS = 7
_LEAST_URGENCY, _MOST_URGENCY = 1e-6, 1e4  # in units of the service's cost over its time


class Estimate(NamedTuple):
    """The offers within one access latency, and what the best of them would cost."""

    cost: float
    """Infinite if no choice met the target, though a search still may find one."""
    offers: Offers
    time: float
    """For queues and the network between sites."""
    choosing: float
    """The urgency at which to rank offers."""
    sizing: float
    """The urgency at which the best choice meets the target."""


def estimates(topology: Topology, offers: Offers, time: float) -> Iterator[Estimate]:
    """One for each access latency that the tiers allow, cheapest first. `time` is the target less base latencies."""
    choices = []
    for access in _access_latencies(topology, offers):
        within = offers if topology.entry is not None else _within(offers, access)
        if sum(min(each.visits * each.times[-1] for each in some) for some in within.values()) <= time - access:
            floor = sum(min(each.score(0) for each in some) * some[0].part.count_of_parts for some in within.values())
            choices.append((floor, -access, within))
    ready: list[Estimate] = []
    for floor, minus_access, within in sorted(choices, key=lambda choice: choice[:2]):
        while ready and ready[0].cost <= floor:
            yield ready.pop(0)
        insort(ready, _estimate(topology, within, time + minus_access), key=lambda estimate: estimate.cost)
    yield from ready


def _access_latencies(topology: Topology, offers: Offers) -> list[float]:
    if topology.entry is not None:
        return [0.0]
    latencies = [{offer.node.tier.latency for offer in some} for some in offers.values()]
    least = max(map(min, latencies))
    return sorted(latency for latency in set().union(*latencies) if latency >= least)


def _within(offers: Offers, access: float) -> Offers:
    return {key: [offer for offer in some if offer.node.tier.latency <= access] for key, some in offers.items()}


def _undominated(offers: Sequence[Offer]) -> list[Offer]:
    """Without new instances that cost more, and run no faster, than the cheapest new one."""
    best = min((each for each in offers if each.instance is None), key=lambda each: each.price, default=None)
    if best is None:
        return list(offers)
    return [each for each in offers if each is best or each.sizes is not best.sizes or each.fixed < best.fixed]


def _estimate(topology: Topology, offers: Offers, time: float) -> Estimate:
    scale = sum(max(each.node.tier.cost(each.sizes[0]) for each in some) for some in offers.values()) or 1e-6
    low, high = _LEAST_URGENCY * scale / time, _MOST_URGENCY * scale / time
    contenders = offers if topology.network else {key: _undominated(some) for key, some in offers.items()}
    choices: dict[tuple[Offer, ...], tuple[float, float]] = {}

    def meets_target(urgency: float) -> bool:
        chosen, travel = topology.best(contenders, urgency)
        choices[tuple(chosen)] = urgency, travel
        return travel + sum(each.part.vnf.weight * each.times[each.point(urgency)] for each in chosen) <= time

    if not meets_target(low):
        for _ in range(_HALVINGS):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if meets_target(middle) else (middle, high)
    # A choice that is too slow at its own urgency may still be the cheapest, when run faster.
    best = Estimate(math.inf, offers, time, high, high)
    for chosen, (urgency, travel) in choices.items():
        parts = [offer for offer in chosen for _ in range(offer.part.count_of_parts)]
        if travel < time and (budgets := split(parts, time - travel)) and budgets.cost < best.cost:
            best = Estimate(budgets.cost, offers, time, urgency, budgets.urgency)
    return best

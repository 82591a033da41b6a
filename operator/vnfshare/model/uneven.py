"""Instances that are no M/M/1 queue: with bursts, a percentile to keep, work of another spread, or a crowded node.

There a budget W stands for the stay that the flow would have alone on an instance whose M/M/1 time is W. An instance
keeps the budget if the flow's real stay is no worse, so it can still change without regard to any other.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING

from vnfshare.model.entities import Priorities, VnfType
from vnfshare.model.queueing import Mix
from vnfshare.model.stays import NEVER, Queue, Stay, stay_alone, wait_for_processor
from vnfshare.model.tails import MARGIN

if TYPE_CHECKING:
    import numpy as np

    from vnfshare.model.instance import Flow

_HAS_UNEVEN_VNF = attrgetter("vnf.uneven")  # asked whenever an instance is sized
_ROUNDING = 1 + 1e-8
_BEYOND_ANY_NODE = 2**40


def are_plain(vnf_type: VnfType, flows: Sequence["Flow"]) -> bool:
    """Whether the M/M/1 formulas hold as they are."""
    return vnf_type.plain and not any(map(_HAS_UNEVEN_VNF, flows))


def needs_one_level(flows: Sequence["Flow"]) -> bool:
    """A burst on a late level spends the CPU quota of the early ones too, and a tail is made of such moments."""
    return any(flow.service.uneven for flow in flows)


def promised_stay(vnf_type: VnfType, flow: "Flow") -> Stay:
    tail = flow.service.percentile is not None
    return stay_alone(vnf_type, flow.rate, flow.budget, flow.vnf.burst, flow.vnf.bunching, tail)


def budget_for(vnf_type: VnfType, flow: "Flow", found: Stay, longest: float) -> float:
    """Within 0.1%, the least budget that a stay keeps."""
    low, high = (
        min(found.mean, longest) / (flow.vnf.burst + flow.vnf.bunching + vnf_type.work_variation**2 + 1),
        longest,
    )
    while high > low * 1.001:
        middle = math.sqrt(low * high)
        kept = found.is_within(promised_stay(vnf_type, flow._replace(budget=middle)))
        low, high = (low, middle) if kept else (middle, high)
    return high


class Needs:
    """What the flows of one instance ask of its service rate μ."""

    def __init__(self, vnf_type: VnfType, priorities: Priorities, flows: Sequence["Flow"]) -> None:
        self.vnf_type, self.flows = vnf_type, flows
        self.may_use_levels = priorities is not Priorities.NONE and len(flows) > 1 and not needs_one_level(flows)
        self.promised = [promised_stay(vnf_type, flow) for flow in flows]
        self.traffic: dict[float, float] = {}
        alike: dict[tuple[float, bool], list[Stay]] = {}
        sizes = [flow.vnf.burst + flow.vnf.bunching for flow in flows]
        smallest = min(sizes)
        for flow, promised, size in zip(flows, self.promised, sizes, strict=True):
            size += (size - smallest) * (MARGIN - 1)  # a calm neighbour may have no margin of its own
            self.traffic[size] = self.traffic.get(size, 0.0) + flow.rate
            alike.setdefault((flow.vnf.burst, promised.decay > 0), []).append(promised)
        self.queue = Queue(vnf_type, self.traffic)
        self.load = self.queue.load
        self._strictest = {
            (burst, tail): (
                min([each.whole_mean for each in stays]) * _ROUNDING,
                min([each.whole_variance for each in stays]) * _ROUNDING if tail else 0.0,
                min([each.decay for each in stays]) * _ROUNDING if tail else 0.0,
            )
            for (burst, tail), stays in alike.items()
        }

    def one_level_will_do(self, mu: float) -> bool:
        return all(self.queue.keeps(mu, burst, *most) for (burst, _), most in self._strictest.items())

    def mixed_levels_will_do(self, mu: float) -> bool:
        """By the conservation law, for each prefix of the flows by budget."""
        if not self.may_use_levels or mu <= self.load:
            return False
        (loads, promised), (shift, factor) = self._prefixes, self.level_terms(mu)
        return bool((factor * self.vnf_type.least_waiting(mu, self.load, loads) + shift * loads <= promised).all())

    def least_millicores(self, at_least: int, will_do: Callable[[float], bool]) -> int:
        def enough(millicores: int) -> bool:
            return will_do(self.vnf_type.service_rate(millicores))

        if enough(at_least):
            return at_least
        low, high = at_least, max(2 * at_least, self.vnf_type.max_millicores)
        while not enough(high) and high < _BEYOND_ANY_NODE:
            low, high = high, 16 * high
        return low + bisect_left(range(low, high), True, key=enough)

    def level_budgets(self, mu: float) -> list[float]:
        """The M/M/1 times within which levels must keep the flows."""
        shift, factor = self.level_terms(mu)
        return [(promised.whole_mean - shift) / factor for promised in self.promised]

    def level_terms(self, mu: float) -> tuple[float, float]:
        """(c, k) such that a level whose M/M/1 time is t takes at most c + k t: Cobham's formula scales its wait."""
        factor = (max(self.traffic) + self.vnf_type.work_variation**2) / 2
        if self.vnf_type.preempts:  # the time that earlier levels take from it does not shrink with the spread
            factor = max(factor, 1.0)
        return (1 - factor) / mu + wait_for_processor(self.vnf_type, mu, self.load), factor

    def prefixes_of(self, count: int) -> "np.ndarray":
        """Σ rate, and Σ rate × promised mean, for each prefix of the first so many flows by that mean."""
        import numpy as np  # slow to load

        rows = np.array([[flow.rate for flow in self.flows], [each.whole_mean for each in self.promised]])[:, :count]
        rows = rows[:, rows[1].argsort(kind="stable")]
        rows[1] *= rows[0]
        return rows.cumsum(axis=1)

    def stays(self, mu: float, levels: Sequence[Mix]) -> list[Stay]:
        """Each flow's real stay."""
        if mu <= self.load:
            return [NEVER] * len(self.flows)
        if not (self.vnf_type.has_levels and uses_levels(levels)):
            found = {(burst, tail): self.queue.stay(mu, burst, tail=tail) for burst, tail in self._strictest}
            return [found[flow.vnf.burst, each.decay > 0] for flow, each in zip(self.flows, self.promised, strict=True)]
        if needs_one_level(self.flows):
            return [NEVER] * len(self.flows)
        (shift, factor), wait = self.level_terms(mu), wait_for_processor(self.vnf_type, mu, self.load)
        times = self.vnf_type.flow_times(mu, [flow.rate for flow in self.flows], levels)
        return [Stay(shift - wait + factor * time, 0.0, 0.0, wait) for time in times]

    @cached_property
    def _prefixes(self) -> "np.ndarray":
        return self.prefixes_of(len(self.flows))


def uses_levels(levels: Sequence[Mix]) -> bool:
    return len({level for mix in levels for level, _ in mix}) > 1

"""A percentile of a service's delay from end to end, out of the histograms of its VNFs.

A request's times at its VNFs are taken to be independent, so their distributions are convolved along the graph.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vnfshare.model.entities import Hop, Service

_STEPS, _FEWEST_STEPS = 2048, 100
_LONGEST_BOUND = 86_400
# A discrete transform wraps long times round to short ones. Damping makes what wraps vanish.
_DAMPING = 1e-9 ** (np.arange(_STEPS) / _STEPS)
_SETTLED = 1e-11
# A tenant's graph must not keep the operator busy for more than a tenth of a second or so.
_MOST_PRODUCTS = 5000

_Transform = NDArray[np.complex128]
_Outcome = tuple[float, list[tuple[str, int]]]  # a probability, and how often each next VNF is then called


@dataclass(frozen=True, slots=True)
class Histogram:
    """The times of one flow's visits."""

    bounds: tuple[float, ...]
    """Seconds, rising from 0."""
    within: tuple[float, ...]
    """The share of visits within each bound. What the last leaves took longer, by an unknown time."""
    count: float

    @classmethod
    def from_buckets(cls, buckets: Mapping[float, float]) -> Self | None:
        """From Prometheus's cumulative counts by `le`. None unless they hold a visit and a finite bound."""
        bounds, count = sorted(bound for bound in buckets if 0 < bound <= _LONGEST_BOUND), buckets.get(math.inf, 0)
        if not bounds or count <= 0:
            return None
        shares = (min(1.0, buckets[bound] / count) for bound in bounds)
        return cls((0.0, *bounds), tuple(accumulate(shares, max, initial=0.0)), count)

    @property
    def known_up_to(self) -> float:
        return math.inf if self.within[-1] > 1 - 1e-9 else self.bounds[-1]

    def reach(self, share: float) -> float:
        """The first bound that holds that share, or the last."""
        return next(
            (bound for bound, part in zip(self.bounds, self.within, strict=True) if part >= share), self.bounds[-1]
        )

    def transform(self, step: float) -> _Transform:
        """Visits are spread evenly over their bucket, and those beyond the last bound are put at it."""
        within = np.interp((np.arange(_STEPS) + 0.5) * step, self.bounds, self.within, right=1)
        return np.fft.rfft(np.diff(within, prepend=0) * _DAMPING)


def end_to_end(service: Service, histograms: Mapping[str, Histogram], share: float) -> float | None:
    """The time in VNFs within which that share of requests stays. None for a graph that takes too long to work out.

    `histograms` has every VNF that requests reach, by name.
    """
    outcomes = _outcomes(service, histograms)
    products = sum(1 + len(calls) for some in outcomes.values() for _, calls in some)
    rounds_left = _MOST_PRODUCTS // products
    span = sum(vnf.visits * histograms[vnf.name].reach(share) for vnf in service.vnfs if vnf.name in histograms)
    while rounds_left > 0:
        # Undoing the damping magnifies rounding errors, so only the first half is read.
        step = 2 * span / (_STEPS // 2)
        own = {name: histogram.transform(step) for name, histogram in histograms.items()}
        onward = {name: np.zeros_like(transform) for name, transform in own.items()}
        while rounds_left > 0 and _extend(onward, own, outcomes) > _SETTLED:
            rounds_left -= 1
        within = np.cumsum(np.fft.irfft(onward[service.vnfs[0].name]) / _DAMPING)[: _STEPS // 2]
        steps = int(np.argmax(within >= share))
        if within[-1] < share:
            span *= 4
        elif steps < _FEWEST_STEPS:
            span = (steps + 1) * step
        elif rounds_left > 0:
            return steps * step
        rounds_left -= 1
    return None


def _extend(
    onward: dict[str, _Transform], own: Mapping[str, _Transform], outcomes: Mapping[str, Sequence[_Outcome]]
) -> float:
    """One more turn of every loop, in the time from each VNF to the end. Returns how much that changed."""
    change = 0.0
    for name, some in outcomes.items():
        later = sum(chance * math.prod(onward[target] ** times for target, times in calls) for chance, calls in some)
        before, onward[name] = onward[name], own[name] * later
        change = max(change, abs(onward[name][0] - before[0]))
    return change


def _outcomes(service: Service, reached: Mapping[str, Histogram]) -> dict[str, list[_Outcome]]:
    """By VNF, those furthest from the entry first, so that a chain takes one round."""
    hops = defaultdict(list)
    for hop in service.hops:
        hops[hop.source.name].append(hop)
    order = [service.vnfs[0].name]
    for name in order:
        order += [each for hop in hops[name] if (each := hop.target.name) in reached and each not in order]
    return {name: list(_draws([hop for hop in hops[name] if hop.target.name in reached])) for name in reversed(order)}


def _draws(hops: Sequence[Hop]) -> Iterator[_Outcome]:
    """One draw decides all of a VNF's links, so shares that add up to 1 choose exactly one of them."""
    ends = list(accumulate((hop.share for hop in hops), initial=0.0))
    for low, high in pairwise(sorted({1.0, *(round(-end % 1, 12) for end in ends)})):
        counts = [math.floor((low + high) / 2 + end) for end in ends]
        calls = [(hop.target.name, after - before) for hop, (before, after) in zip(hops, pairwise(counts), strict=True)]
        yield high - low, [call for call in calls if call[1]]

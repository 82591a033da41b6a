"""The queueing formulas: mean times in one instance, and the least service rate that meets given times.

An instance is an M/M/1 queue with service rate μ. Code elsewhere asks a type, through `QueueModel`.
"""

import math
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    import numpy as np  # slow to load, and only arrays' own methods are used

Amount = TypeVar("Amount", float, "np.ndarray")
Mix = tuple[tuple[int, float], ...]  # a flow's levels, each with its share of the flow
ONE_LEVEL: Mix = ((0, 1.0),)


class Queueing(StrEnum):
    """The order in which an instance serves requests."""

    FIFO = "FIFO"
    NON_PREEMPTIVE = "NonPreemptive"
    PREEMPTIVE = "Preemptive"


class QueueModel:
    """What a type's instances do under load. Times leave out the base latency."""

    __slots__ = ()
    queueing: Queueing

    @property
    def has_levels(self) -> bool:
        return self.queueing is not Queueing.FIFO

    @property
    def preempts(self) -> bool:
        """Whether later levels cost earlier ones nothing."""
        return self.queueing is Queueing.PREEMPTIVE

    def time_at(self, mu: float, load: float, visits: float = 1) -> float:
        """The mean time of so many visits, with all load on one level. Infinite when the instance is unstable."""
        return visits / (mu - load) if mu > load else math.inf

    def rate_for(self, load: float, time: float) -> float:
        """The μ at which `time_at` is `time`."""
        return load + 1 / time

    def load_for(self, mu: float, time: float) -> float:
        """The load at which `time_at` is `time`."""
        return mu - 1 / time

    def rate_for_first(self, load: Amount, waiting: Amount) -> Amount:
        """The μ for flows whose Σ rate × budget is `waiting`, if nothing else delays them. No levels need less."""
        needed: Amount = load + load / waiting
        return needed

    def rate_for_budgets(self, budgets_and_rates: Iterable[tuple[float, float]]) -> float:
        return least_rate_with_mixed_levels(self.queueing, budgets_and_rates)

    def prefix_rates(self, budgets_and_rates: Sequence[tuple[float, float]]) -> list[float]:
        return rates_for_prefixes(self.queueing, budgets_and_rates)

    def flow_times(self, mu: float, rates: Sequence[float], mixes: Sequence[Mix]) -> list[float]:
        return mean_times(self.queueing, mu, rates, mixes)

    def level_time(self, mu: float, total: float, before: float, after: float) -> float:
        """The mean time on the level that spans the load from `before` to `after`."""
        constant, factor = time_terms(self.queueing, mu, total)
        return constant + factor / ((mu - before) * (mu - after))

    def convex_terms(self, total: float, before: float, after: float) -> tuple[float, float]:
        """(p, q) such that `level_time` is 1 / (μ − p) + q / ((μ − before)(μ − after)). Each term is convex in μ."""
        alone = before == 0 and after >= total * (1 - 1e-12)
        return (after, before) if alone or self.preempts else (0.0, total)

    def settling_time(self, mu: float, load: float) -> float:
        """About how long the queue remembers its length."""
        return 1 / (math.sqrt(mu) - math.sqrt(load)) ** 2

    def times_at(self, mus: "np.ndarray", load: float, longest: float, visits: float = 1) -> "np.ndarray":
        """`time_at` each μ, with no visit longer than `longest`."""
        times: np.ndarray = visits / (mus - load).clip(1 / longest)
        return times

    def least_waiting(self, mu: float, total: float, loads: "np.ndarray") -> "np.ndarray":
        """The conservation law: the least Σ rate × time for each of these parts of the total load."""
        ahead: np.ndarray = loads / (mu - loads)
        return ahead if self.preempts else (loads + total * ahead) / mu

    def joining_times(self, mus: "np.ndarray", prefixes: "np.ndarray", rate: float) -> "np.ndarray":
        """At each μ, the least time for one more flow while the others keep their budgets.

        `prefixes` has Σ rate and Σ rate × budget for each prefix of the others by budget, the empty one first.
        """
        loads, waiting, mu = prefixes[0] + rate, prefixes[1], mus[:, None]
        needed = loads / (mu - loads).clip(1e-300)
        if self.queueing is Queueing.NON_PREEMPTIVE:
            needed = (loads + loads[-1] * needed) / mu
        least: np.ndarray = (needed - waiting).max(axis=1) / rate
        return least


def time_terms(queueing: Queueing, mu: float, total: float) -> tuple[float, float]:
    """(c, k) such that a level that spans the load from a to b takes c + k / ((μ − a)(μ − b))."""
    return (0.0, mu) if queueing is Queueing.PREEMPTIVE else (1 / mu, total)


def mean_times(queueing: Queueing, mu: float, rates: Sequence[float], mixes: Sequence[Mix]) -> list[float]:
    """Each flow's mean time, waiting and being served. Infinite when the instance is unstable."""
    total = sum(rates)
    if total >= mu:
        return [math.inf] * len(rates)
    load: dict[int, float] = {}
    for rate, mix in zip(rates, mixes, strict=True):
        for level, share in mix:
            load[level] = load.get(level, 0.0) + rate * share
    if queueing is Queueing.FIFO or len(load) == 1:
        return [1 / (mu - total)] * len(rates)
    constant, factor = time_terms(queueing, mu, total)
    time_on, spare = {}, mu
    for level in sorted(load):
        after = spare - load[level]
        time_on[level] = constant + factor / (spare * after)
        spare = after
    return [time_on[mix[0][0]] if len(mix) == 1 else sum(time_on[n] * share for n, share in mix) for mix in mixes]


def least_rate_with_mixed_levels(queueing: Queueing, budgets_and_rates: Iterable[tuple[float, float]]) -> float:
    """The least μ at which some mix of levels keeps each flow within its budget.

    By the conservation law, only the prefixes of the flows sorted by budget can bind.
    """
    return max(rates_for_prefixes(queueing, sorted(budgets_and_rates)), default=0.0)


def rates_for_prefixes(queueing: Queueing, flows: Sequence[tuple[float, float]]) -> list[float]:
    """For each prefix of the budgets and rates, the least μ at which its conservation law holds."""
    needs: list[float] = []
    load = waiting = 0.0
    if queueing is Queueing.PREEMPTIVE:
        for budget, rate in flows:
            load += rate
            waiting += rate * budget
            needs.append(load + load / waiting)
        return needs
    total = sum([rate for _, rate in flows])
    for budget, rate in flows:
        load += rate
        waiting += rate * budget
        mean = waiting / load
        needs.append((waiting + 1 + math.sqrt((waiting + 1) ** 2 + 4 * mean * max(0.0, total - load))) / (2 * mean))
    return needs

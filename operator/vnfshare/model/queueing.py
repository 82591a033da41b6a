"""Mean times in one instance, and the least service rate that meets given times."""

import math
from collections.abc import Iterable, Sequence

from vnfshare.model.entities import Queueing

Mix = tuple[tuple[int, float], ...]  # a flow's levels, each with its share of the flow
ONE_LEVEL: Mix = ((0, 1.0),)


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

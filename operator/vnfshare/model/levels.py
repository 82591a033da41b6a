"""Turn time budgets into priority levels: the inverse of `queueing.time_terms`.

Picture an instance's load as the interval [0, T), earlier parts served first. The mean time on a part
[a, b) grows with 1 / ((μ − a)(μ − b)), which is the mean of 1 / (μ − x)² over it.
"""

import math
from collections.abc import Sequence

from vnfshare.model.queueing import ONE_LEVEL, Mix, Queueing, time_terms

_TOLERANCE = 1 + 1e-9
_SLIVER = 1e-11

Span = tuple[float, float]


def whole_levels(queueing: Queueing, mu: float, rates: Sequence[float], budgets: Sequence[float]) -> list[Mix] | None:
    """One level a flow, never falling along the given order of flows; None if that cannot meet the budgets."""
    if sum(rates) >= mu:
        return None
    groups = _last_groups(mu, rates, _allowances(queueing, mu, rates, budgets))
    if groups[-1] > 0:
        return None
    return _group_mixes(groups, first_level=0)


def mixed_levels(queueing: Queueing, mu: float, rates: Sequence[float], budgets: Sequence[float]) -> list[Mix]:
    """Levels for flows sorted by budget, where a flow may use several. They meet the budgets if any levels can."""
    if sum(rates) >= mu:
        return [ONE_LEVEL] * len(rates)
    allowances = _allowances(queueing, mu, rates, budgets)
    groups = _last_groups(mu, rates, allowances)
    mixed = groups[-1]
    free = [(0.0, sum(rates[:mixed]))]
    windows = [_take_latest_window(free, mu, rates[flow], allowances[flow]) for flow in range(mixed)]
    level_at = {start: level for level, start in enumerate(sorted(a for window in windows for a, _ in window))}
    mixes = [_window_mix(window, level_at) for window in windows]
    return mixes + _group_mixes(groups, first_level=len(level_at))


def _allowances(queueing: Queueing, mu: float, rates: Sequence[float], budgets: Sequence[float]) -> list[float]:
    """Budgets as bounds on the mean of 1 / (μ − x)²."""
    constant, factor = time_terms(queueing, mu, sum(rates))
    return [(budget - constant) / factor for budget in budgets]


def _last_groups(mu: float, rates: Sequence[float], allowances: Sequence[float]) -> list[int]:
    """Falling cut points: from the back, the longest runs of flows that can each share one level.

    The flows before the last cut found no such run. A level's time does not depend on the order of
    what is served before it, so taking the longest run never hurts them.
    """
    cuts, spare_after = [len(rates)], mu - sum(rates)
    while cuts[-1] > 0:
        best, spare, tightest = None, spare_after, math.inf
        for flow in range(cuts[-1] - 1, -1, -1):
            spare += rates[flow]
            if allowances[flow] < tightest:
                tightest = allowances[flow]
            if tightest * spare * spare_after * _TOLERANCE >= 1:
                best = flow, spare
        if best is None:
            break
        cuts.append(best[0])
        spare_after = best[1]
    return cuts


def _group_mixes(cuts: list[int], first_level: int) -> list[Mix]:
    mixes: list[Mix] = []
    for level, position in enumerate(range(len(cuts) - 1, 0, -1), first_level):
        mixes += [((level, 1.0),)] * (cuts[position - 1] - cuts[position])
    return mixes


def _take_latest_window(free: list[Span], mu: float, length: float, allowance: float) -> list[Span]:
    """Remove from `free`, and return, the latest `length` of it whose mean time is within the allowance."""
    last = first = len(free) - 1
    end, missing, taken = free[last][1], length, 0.0
    # `taken` is the integral over the parts inside the window that other flows already hold.
    while first > 0 and free[first][1] - free[first][0] < missing:
        missing -= free[first][1] - free[first][0]
        taken += _integral(mu, free[first - 1][1], free[first][0])
        first -= 1
    start = max(free[first][1] - missing, free[first][0])
    while _integral(mu, start, end) > (bound := length * allowance + taken):
        width, step = end - start, min(start - free[first][0], end - free[last][0])
        if bound > 0 and _integral(mu, start - step, end - step) <= bound:
            slide = (width + math.sqrt(width * width + 4 * width / bound)) / 2 - (mu - start)
            slide = min(max(slide, 0.0), step)
            start, end = start - slide, end - slide
            break
        if start - free[first][0] <= step:
            start, end = free[first][0], end - step
            if first == 0:
                break
            first -= 1
            taken += _integral(mu, free[first][1], start)
            start = free[first][1]
        else:
            start, end = start - step, free[last - 1][1]
            taken -= _integral(mu, end, free[last][0])
            last -= 1
    window = [(max(a, start), min(b, end)) for a, b in free[first : last + 1]]
    free[first : last + 1] = [(a, b) for a, b in ((free[first][0], start), (end, free[last][1])) if b > a]
    if not free:
        free.append((end, end))
    return [(a, b) for a, b in window if b - a > _SLIVER * length] or [(start, start + length)]


def _integral(mu: float, a: float, b: float) -> float:
    return (b - a) / ((mu - a) * (mu - b))


def _window_mix(window: list[Span], level_at: dict[float, int]) -> Mix:
    if len(window) == 1:
        return ((level_at[window[0][0]], 1.0),)
    length = sum(b - a for a, b in window)
    return tuple((level_at[a], (b - a) / length) for a, b in window)

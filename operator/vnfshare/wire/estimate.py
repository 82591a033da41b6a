"""A service's mean delay or a percentile of it, with a confidence interval, from the times of single visits."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import NamedTuple

from vnfshare.measure.percentiles import requests_for

_BATCHES = 10
_STUDENT_95 = 2.262  # for _BATCHES - 1 degrees of freedom

Visit = tuple[float, float]  # when it began, and how long it took


class Estimate(NamedTuple):
    mean: float
    margin: float
    """Half the width of the 95% confidence interval."""


class Tail(NamedTuple):
    seconds: float
    margin: float
    """How far the further end of the 95% confidence interval is."""


def estimate(weighted: Sequence[tuple[float, Sequence[Visit]]]) -> Estimate | None:
    """The sum of weight × mean time over the VNFs. None if one that counts has too few visits.

    Times in a queue depend on those just before, so the interval comes from the spread between stretches of
    the run, not between requests.
    """
    counted = [(weight, visits) for weight, visits in weighted if weight]
    if not counted or any(len(visits) < _BATCHES for _, visits in counted):
        return None
    starts = [start for _, visits in counted for start, _ in visits]
    first, span = min(starts), (max(starts) - min(starts)) or 1
    total, deviations = 0.0, [0.0] * _BATCHES
    for weight, visits in counted:
        mean = fmean(seconds for _, seconds in visits)
        total += weight * mean
        for start, seconds in visits:
            batch = min(int((start - first) / span * _BATCHES), _BATCHES - 1)
            deviations[batch] += weight * (seconds - mean) * _BATCHES / len(visits)
    return Estimate(total, _STUDENT_95 * stdev(deviations) / math.sqrt(_BATCHES))


def estimate_tail(visits: Sequence[Visit], percentile: float) -> Tail | None:
    """The time within which that percentage were answered. None if they are too few for any to be beyond it.

    The interval is that of the share of slower requests, turned back into times (Woodruff's method).
    """
    if len(visits) < requests_for(percentile):
        return None
    times, share = sorted(seconds for _, seconds in visits), percentile / 100

    def within(part: float) -> float:
        return times[min(max(math.ceil(part * len(times) - 1e-9), 1), len(times)) - 1]

    found = within(share)
    slower = estimate([(1, [(start, seconds > found) for start, seconds in visits])])
    return slower and Tail(found, max(within(share + slower.margin) - found, found - within(share - slower.margin)))

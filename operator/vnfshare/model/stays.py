"""A visit's time on one level of an instance, for requests that come in bursts and work of any spread.

The instance is an M[X]/G/1 queue whose work has a gamma distribution. The mean and the variance are exact.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from vnfshare.model.crowding import processor_wait, wait_spread
from vnfshare.model.entities import VnfType

Traffic = Mapping[float, float]  # requests a second, by the size of their bursts

_MOST_STEPS = 40
_LARGEST_EXPONENT = 100


class Stay(NamedTuple):
    """The time of one visit, base latency aside."""

    mean: float
    variance: float
    decay: float
    """The time in which the far tail falls by a factor of e. It and the variance are 0 where nobody asked."""
    wait: float = 0
    """The mean wait for a processor, which the other three leave out."""

    @property
    def whole_mean(self) -> float:
        return self.mean + self.wait

    @property
    def whole_variance(self) -> float:
        return self.variance + wait_spread(self.wait)[0]

    def is_within(self, other: "Stay", tolerance: float = 1) -> bool:
        """Whether it is no worse in any respect that `other` gives."""
        if not self.whole_mean <= other.whole_mean * tolerance:
            return False
        return not other.decay or (
            self.whole_variance <= other.whole_variance * tolerance**2 and self.decay <= other.decay * tolerance
        )


NEVER = Stay(math.inf, math.inf, math.inf)


def wait_for_processor(vnf_type: VnfType, mu: float, load: float) -> float:
    return processor_wait(vnf_type.work, load, vnf_type.millicores(mu)) if vnf_type.crowded else 0.0


class Queue:
    """An instance's traffic on one level, at any service rate μ above its load. A `burst` is the request's own."""

    def __init__(self, vnf_type: VnfType, traffic: Traffic) -> None:
        self._type, self._traffic, self._spread = vnf_type, traffic, vnf_type.work_variation**2
        self.load = self._second = self._third = 0.0  # the last two from the moments of a burst's work
        for size, rate in traffic.items():
            self.load += rate
            self._second += rate * (size + self._spread) / 2
            self._third += rate * (size + self._spread) * (size + 2 * self._spread) / 3

    def stay(self, mu: float, burst: float, *, tail: bool) -> Stay:
        if mu <= self.load:
            return NEVER
        mean, wait = self._mean(mu, burst), wait_for_processor(self._type, mu, self.load)
        if not tail:
            return Stay(mean, 0.0, 0.0, wait)
        exponent = _tail_exponent({size: rate / mu for size, rate in self._traffic.items()}, self._spread)
        return Stay(mean, self._variance(mu, burst), max(1 / (mu * exponent), self._least_decay), wait)

    def keeps(self, mu: float, burst: float, mean: float, variance: float, decay: float) -> bool:
        """Whether `stay` is within a whole mean and, if there is a decay, the other two. Far quicker to tell."""
        if mu <= self.load or self._mean(mu, burst) + (wait := wait_for_processor(self._type, mu, self.load)) > mean:
            return False
        if not decay:
            return True
        x, spread = 1 / (mu * decay), self._spread
        if self._variance(mu, burst) + wait_spread(wait)[0] > variance or self._least_decay > decay or spread * x >= 1:
            return False
        y = -math.log1p(-spread * x) / spread if spread > 1e-12 else x
        return (
            sum([rate * math.expm1(min(size * y, _LARGEST_EXPONENT)) / size for size, rate in self._traffic.items()])
            <= mu * x
        )

    def _mean(self, mu: float, burst: float) -> float:
        return (self._second / (mu - self.load) + (burst + 1) / 2) / mu

    def _variance(self, mu: float, burst: float) -> float:
        spare, own = mu - self.load, (burst**2 - 1) / 12 + self._spread * (burst + 1) / 2
        variance = ((self._second / spare) ** 2 + self._third / spare + own) / mu**2
        if self._type.one_core_a_request:  # the base latency has only the mean of what one core takes longer
            variance += self._spread * max(0.0, self._type.work**2 - mu**-2)
        return variance

    @property
    def _least_decay(self) -> float:
        return self._spread * self._type.work if self._type.one_core_a_request else 0.0


@lru_cache(maxsize=1 << 16)
def stay_alone(vnf_type: VnfType, rate: float, time: float, burst: float, bunching: float, tail: bool) -> Stay:
    """On an instance of its own whose M/M/1 time is `time`."""
    return Queue(vnf_type, {burst + bunching: rate}).stay(vnf_type.rate_for(rate, time), burst, tail=tail)


def _tail_exponent(loads: Traffic, spread: float) -> float:
    """Cramér's x, in units of the mean work: Σ ρ (M(x)^B − 1) / B = x, with M the work's generating function.

    Newton's method runs on y = ln M(x), in which the logarithms of both sides differ by nearly a straight line.
    """
    total, highest = sum(loads.values()), _LARGEST_EXPONENT / max(loads)
    slope = sum([load * (size + spread) for size, load in loads.items()]) / total / 2
    y = min(-math.log(min(total, 1 - 1e-12)) / slope, highest)
    for _ in range(_MOST_STEPS):
        brought = growth = 0.0
        for size, load in loads.items():
            more = math.expm1(size * y)
            brought += load * more / size
            growth += load * (more + 1)
        x = -math.expm1(-spread * y) / spread if spread > 1e-12 else y
        step = math.log(brought / x) / max(growth / brought - math.exp(-spread * y) / x, 0.25)
        if abs(step) <= 1e-9 * y:
            break
        y = min(max(y - step, y / 10), highest)
    return x

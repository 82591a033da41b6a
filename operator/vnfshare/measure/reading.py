"""A service's measured rate and delay, from the samples of its flows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from vnfshare.model.entities import FlowKey, Service, Vnf


@dataclass(frozen=True, slots=True)
class Sample:
    """One VNF of one service over the window, all its pods together."""

    rate: float | None
    """Requests a second that arrived. None unless the data covers the whole window."""
    delay: float | None
    """Mean seconds of a visit. None if no request finished."""
    pods: int = 1
    """Pods whose data is fresh."""


@dataclass(frozen=True, slots=True)
class Reading:
    """A service's measured rate and mean delay, where they are known."""

    rate: float | None = None
    delay: float | None = None


def reading(
    service: Service,
    samples: Mapping[FlowKey, Sample],
    network_delay: float,
    instances: Mapping[FlowKey, int] | None = None,
) -> Reading:
    """`instances` says over how many instances each VNF is split, so that a silent one is noticed. One by default."""

    def whole(vnf: Vnf) -> Sample:
        sample = samples.get(vnf.key)
        return sample if sample and sample.pods >= (instances or {}).get(vnf.key, 1) else Sample(None, None)

    first = service.vnfs[0]
    # Loops bring requests back to the first VNF, so its rate can be a multiple of the service's.
    rate = _number(whole(first).rate) * service.rate / first.rate
    delay = network_delay + sum(vnf.visits * _number(whole(vnf).delay) for vnf in service.vnfs if vnf.visits)
    return Reading(rate if math.isfinite(rate) else None, delay if math.isfinite(delay) else None)


def _number(value: float | None) -> float:
    return math.nan if value is None or value < 0 else value

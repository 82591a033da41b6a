"""Halve ε as load grows, and restore it as load falls (the paper's Algorithm 4)."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from vnfshare.api.pool import ReshareOptions
from vnfshare.strategies.reshare.layers import Layers
from vnfshare.strategies.reshare.ranges import Ranges
from vnfshare.strategies.reshare.shadow import Shadow

_MOST_HALVINGS = 20

_Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class _Halving(BaseModel):
    """One halving of ε, as needed to undo it."""

    load: _Amount
    """The load at the time, T. Below it, the halving is undone."""
    growth: _Amount
    """What the shadow's cost had grown by, Ỹ."""


class _Memory(BaseModel):
    """What survives a restart."""

    start: float
    halvings: list[_Halving] = Field([], max_length=_MOST_HALVINGS)
    baseline: _Amount = 0
    """The shadow's lowest cost since ε last changed. What is above it came with this interval's arrivals."""


class Adaptation:
    """The present ε, and the rule that changes it."""

    def __init__(self, options: ReshareOptions) -> None:
        self._options = options
        self._memory = _Memory(start=options.epsilon)

    @property
    def ranges(self) -> Ranges:
        return Ranges(self._epsilon_after(len(self._memory.halvings)), self._options.min_rate)

    def update(self, shadow: Shadow) -> None:
        if not self._options.adaptive:
            return
        memory, cost = self._memory, shadow.full_cost
        halvings, before = memory.halvings, len(memory.halvings)
        memory.baseline = min(memory.baseline, cost)
        while halvings and shadow.load < halvings[-1].load * (1 - 1e-9):
            halvings.pop()
        growth = cost - memory.baseline
        if len(halvings) == before < _MOST_HALVINGS and growth > 0 and growth >= self.threshold(shadow.layers):
            halvings.append(_Halving(load=shadow.load, growth=growth))
        if len(halvings) != before:
            shadow.regroup(self.ranges)
            memory.baseline = shadow.full_cost

    def threshold(self, layers: Layers) -> float:
        """The larger of the paper's equations (14), which is scaled, and (15)."""
        epsilon = self.ranges.epsilon
        overhead = self._options.threshold_scale * self._additive_term(layers) / (epsilon * math.log1p(epsilon))
        past = sum((2 + 3 * self._epsilon_after(n)) * each.growth for n, each in enumerate(self._memory.halvings))
        return max(overhead, past / epsilon)

    def state(self) -> dict[str, Any]:
        return {"epsilon": self.ranges.epsilon, **(self._memory.model_dump() if self._options.adaptive else {})}

    def recall(self, state: Mapping[str, Any]) -> None:
        """A state from another strategy, or from another starting ε, is dropped."""
        with suppress(ValidationError):
            memory = _Memory.model_validate(state)
            if self._options.adaptive and memory.start == self._options.epsilon:
                self._memory = memory

    def _epsilon_after(self, halvings: int) -> float:
        return math.ldexp(self._options.epsilon, -halvings)

    def _additive_term(self, layers: Layers) -> float:
        """Z, of equation (13). The paper has one size of VM; here the largest stands in."""
        vnf_types, places = layers.pool.types.values(), layers.datacenters
        span = max([math.e, *(vnf_type.max_rate / self._options.min_rate for vnf_type in vnf_types)])
        size = max((vnf_type.max_millicores for vnf_type in vnf_types), default=0)
        spread = (2 * len(places) + 2) * (1 + self._options.epsilon) + 1
        return spread * math.log(span) * len(vnf_types) * sum(place.tier.cost(size) for place in places)

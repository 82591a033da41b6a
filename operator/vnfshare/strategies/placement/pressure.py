"""Estimate in constant time what one more flow would ask of an instance."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from vnfshare.model.entities import Pool, Priorities
from vnfshare.model.instance import Instance
from vnfshare.model.sizing import least_millicores


class Pressure(NamedTuple):
    """Of the flows that decide an instance's size: their rate, Σ rate × budget, and their longest budget."""

    load: float
    waiting: float
    longest: float
    all_waiting: float
    """Σ rate × budget over all flows."""
    tightest: float


_known: WeakKeyDictionary[Instance, Pressure] = WeakKeyDictionary()
_bare: WeakKeyDictionary[Instance, int] = WeakKeyDictionary()


def pressure(instance: Instance) -> Pressure:
    if (known := _known.get(instance)) is None:
        flows = sorted([(flow.budget, flow.rate) for flow in instance.flows])
        most = load = waiting = 0.0
        binding = 0.0, 0.0, 0.0
        for budget, rate in flows:
            load += rate
            waiting += rate * budget
            if load + load / waiting > most:
                most, binding = load + load / waiting, (load, waiting, budget)
        known = _known[instance] = Pressure(*binding, waiting, flows[0][0])
    return known


def bare_millicores(pool: Pool, instance: Instance) -> int:
    """Its size without the margin for bursts, which is added after each edit and so must not look like room."""
    if instance.stored_levels is None:
        return instance.millicores
    if instance not in _bare:
        _bare[instance] = min(instance.millicores, least_millicores(pool, instance.type, instance.flows))
    return _bare[instance]


def millicores_with(pool: Pool, instance: Instance, rate: float, budget: float) -> float:
    """At most the size that it would need with the flow, and usually just that."""
    load, waiting, _, all_waiting, tightest = pressure(instance)
    total = instance.rate + rate
    if instance.priorities is Priorities.NONE:
        needed = total + 1 / min(budget, tightest)
    else:
        needed = max(
            total + total / (all_waiting + rate * budget),
            load + rate + (load + rate) / (waiting + rate * budget),
            load + load / waiting,
            rate + 1 / budget,
        )
    return instance.type.millicores(max(needed, total / pool.max_utilization))

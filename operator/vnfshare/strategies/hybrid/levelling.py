"""Split every service's time anew at once, with one budget for the like flows of an instance.

Budgets that were set one arrival at a time differ a little, and an instance pays for its tightest. With a
variable for each band of targets instead of each flow, the convex program is small enough for a whole pool.
"""

import math
from collections import defaultdict

from vnfshare.model.delay import time_for_queues
from vnfshare.model.entities import FlowKey, Priorities, Queueing
from vnfshare.model.instance import Flow, Instance
from vnfshare.model.plan import Plan
from vnfshare.model.refusal import Refusal
from vnfshare.strategies.edits import set_budgets
from vnfshare.strategies.program import is_sound, solve_directly
from vnfshare.strategies.program.cones import ONE, Affine, Cones

# Left for the solver's inaccuracy: a part of each service's time, and millicores of each instance.
_SPARE_TIME, _SPARE_MILLICORES = 1e-5, 0.02


def level(plan: Plan) -> None:
    """Raises `Refusal` where instances are too full for like flows to have like budgets."""
    sound = {key for key, service in plan.services.items() if is_sound(plan, service)}
    cones, budgets = Cones(), defaultdict[str, dict[FlowKey, Affine]](dict)
    for name, instance in sorted(plan.instances.items()):
        if instance.services.keys() <= sound:
            budgets[name] = _add_instance(plan, cones, instance)
    for key in sorted(sound):
        service, terms, fixed = plan.services[key], list[tuple[int, float]](), 0.0
        for instance, flow in (stop for vnf in service.vnfs for stop in plan.stops(vnf)):
            if instance.name in budgets:
                terms += budgets[instance.name][flow.vnf.key].times(flow.vnf.visits * flow.fraction).terms
            else:
                fixed += flow.vnf.visits * flow.fraction * flow.budget
        if terms:
            time = (time_for_queues(plan, service) - fixed) * (1 - _SPARE_TIME)
            cones.at_least(Affine((), time), Affine(terms), service.max_delay)
    if not budgets or max(cones.costs) <= 0 or not (values := solve_directly(cones)):
        raise Refusal
    solved = {name: {key: each.at(values) for key, each in flows.items()} for name, flows in budgets.items()}
    if min(min(flows.values()) for flows in solved.values()) <= 0 or not set_budgets(plan, solved):
        raise Refusal


def _add_instance(plan: Plan, cones: Cones, instance: Instance) -> dict[FlowKey, Affine]:
    """Each variable is scaled to be near 1, and the spare service rate by the tightest budget."""
    kind, total, unit = instance.type, instance.rate, 1 / min(flow.budget for flow in instance.flows)
    spare = cones.variable(instance.node.tier.cpu_cost * kind.work * unit).times(unit)
    cones.at_least(Affine((), kind.service_rate(plan.room_to_grow(instance) - _SPARE_MILLICORES) - total), spare, unit)
    cones.at_least(spare, Affine((), total / plan.pool.max_utilization - total), unit)
    ranked = instance.priorities is Priorities.PER_FLOW and kind.queueing is Queueing.PREEMPTIVE
    bands = defaultdict[int, list[Flow]](list)
    for flow in instance.flows:
        bands[round(math.log2(flow.service.max_delay)) if ranked else 0].append(flow)
    return _banded(cones, [flows for _, flows in sorted(bands.items())], spare, unit)


def _banded(cones: Cones, bands: list[list[Flow]], spare: Affine, unit: float) -> dict[FlowKey, Affine]:
    """Bands are served in the order of their targets, so the conservation law binds only on those prefixes."""
    budgets: dict[FlowKey, Affine] = {}
    behind, load, waiting, usual = sum(flow.rate for flows in bands for flow in flows), 0.0, Affine(()), 0.0
    earlier = Affine(())
    for flows in bands:
        rate, typical = sum(flow.rate for flow in flows), min(flow.budget for flow in flows)
        budget = cones.variable().times(typical)
        cones.at_least(ONE.times(max(max(flow.service.max_delay, flow.budget) for flow in flows)), budget, typical)
        cones.at_least(budget, earlier, typical)
        behind, load, waiting, usual = behind - rate, load + rate, waiting.plus(budget, rate), usual + rate * typical
        cones.at_least(spare.plus(ONE, behind), cones.inverse(waiting.times(1 / usual)).times(load / usual), unit)
        budgets.update((flow.vnf.key, budget) for flow in flows)
        earlier = budget
    return budgets

"""Edits of a plan that several strategies make."""

from collections.abc import Mapping

from vnfshare.model.entities import FlowKey
from vnfshare.model.plan import Plan
from vnfshare.model.sizing import least_millicores


def set_budgets(plan: Plan, budgets: Mapping[str, Mapping[FlowKey, float]]) -> bool:
    """Give flows new budgets, by instance, and size those instances. Changes nothing if one would not fit."""
    sized = []
    for name, wanted in budgets.items():
        instance = plan.instances[name]
        flows = [
            flow._replace(budget=wanted[flow.vnf.key]) if flow.vnf.key in wanted else flow for flow in instance.flows
        ]
        sized.append((least_millicores(plan.pool, instance.type, flows), instance, flows))
    mark = plan.mark()
    for size, instance, flows in sorted(sized, key=lambda each: each[0] > each[1].millicores):  # shrink first
        if size > plan.room_to_grow(instance):
            plan.rollback(mark)
            return False
        plan.reshape(instance.name, flows, size)
    return True

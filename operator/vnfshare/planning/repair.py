"""Bring a plan back in line after its nodes, types or pool changed under it."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import partial

from vnfshare.model.entities import Node, Service
from vnfshare.model.instance import Instance
from vnfshare.model.plan import Plan
from vnfshare.model.refit import refit
from vnfshare.model.refusal import Refusal
from vnfshare.model.routing import route_service
from vnfshare.model.verify import instance_faults, service_faults, verify_changes
from vnfshare.planning import disruption
from vnfshare.planning.planner import Planner

_NODES_TO_TRY = 12


def repair(
    planner: Planner, lost: Collection[str], cramped: Collection[str], avoided: Collection[tuple[str, str]]
) -> dict[str, Refusal]:
    """Mend what can be mended, tightest target first, and say why each remaining service is not served well.

    `lost` instances have no pod and will get none where they are: their services leave the plan if there
    is no other room. `cramped` ones run but cannot get what they need. Whatever runs keeps running.
    """
    plan = planner.plan
    plan.closed = {name for name in (*lost, *cramped) if name in plan.instances}
    faulty = {name for name in list(plan.instances) if not _sound_or_resized(planner, name)}
    leaving = sorted(
        (each for each in plan.instances.values() if each.name in lost or _should_leave(plan, each, avoided)),
        key=_urgency,
    )
    gone = [each for each in leaving if each.name in lost]
    plan.closed |= faulty
    refusals: dict[str, Refusal] = {}
    if gone and planner.attempt(partial(_relocate_all, plan, gone), expect_faults=True):
        refusals |= _place_again(planner, _services_on(gone))
    for instance in leaving:
        if instance.name in plan.instances:
            planner.attempt(partial(_relocate_all, plan, [instance]), expect_faults=True)
    stuck = {each.name for each in leaving}
    for service in _tightest_first(plan.services.values()):
        hosts = {instance.name for instance in plan.instances_of(service)}
        for name in hosts & faulty:
            if _sound_or_resized(planner, name):  # enough of its other flows have left
                faulty.remove(name)
                plan.closed -= {name} - stuck
        if hosts & faulty or service_faults(plan, service):
            if refusal := planner.change(service, forced=True):
                refusals[service.key] = refusal
                if not all(vnf.key in plan.hosts for vnf in service.vnfs):
                    planner.release(service.key)
        elif hosts & stuck:
            planner.replace(service)
    plan.closed &= plan.instances.keys()
    return refusals


def stranded(plan: Plan, avoided: Collection[tuple[str, str]]) -> list[Instance]:
    """Instances that should be on another node, and are not."""
    return [instance for instance in plan.instances.values() if _should_leave(plan, instance, avoided)]


def _should_leave(plan: Plan, instance: Instance, avoided: Collection[tuple[str, str]]) -> bool:
    if (instance.type.name, instance.node.name) in avoided and instance.name not in plan.closed:
        return False  # the scheduler refused another pod there, not this one
    return not plan.is_open(instance) and instance.type.movable and instance.type.name in plan.pool.types


def _urgency(instance: Instance) -> tuple[float, str]:
    return min(flow.service.max_delay for flow in instance.flows), instance.name


def _tightest_first(services: Iterable[Service]) -> list[Service]:
    return sorted(services, key=lambda service: (service.max_delay, service.key))


def _services_on(instances: Iterable[Instance]) -> list[Service]:
    return _tightest_first({key: each for instance in instances for key, each in instance.services.items()}.values())


def _sound_or_resized(planner: Planner, name: str) -> bool:
    instance = planner.plan.instances.get(name)
    if instance is None or not any(instance_faults(planner.plan, instance)):
        return True
    return not planner.attempt(partial(planner.plan.reshape, name, instance.flows), expect_faults=True)


def _relocate_all(plan: Plan, instances: Iterable[Instance]) -> None:
    for name in [instance.name for instance in instances]:
        instance = plan.instances[name]
        if not any(_relocated(plan, instance, node) for node in _nearby(plan, instance)):
            raise Refusal


def _nearby(plan: Plan, instance: Instance) -> list[Node]:
    """Nodes with room for an instance, those that change its delay and cost least coming first."""
    here, network = instance.node, plan.pool.network
    nodes = [node for node in plan.pool.nodes.values() if plan.room_for_new(instance.type, node) >= instance.millicores]

    def distance(node: Node) -> tuple[object, ...]:
        slower, cost = node.tier.latency > here.tier.latency, node.tier.cost(instance.millicores)
        return slower, network.latency(here.site, node.site), cost, node.site != here.site, -plan.free(node.name)

    return sorted(nodes, key=distance)[:_NODES_TO_TRY]


def _relocated(plan: Plan, instance: Instance, node: Node) -> bool:
    mark = plan.mark()
    plan.reshape(instance.name, ())
    plan.open(instance.type, node, instance.flows, group=instance.group)
    with suppress(Refusal):
        for service in instance.services.values():
            route_service(plan, service)
            if service_faults(plan, service):
                refit(plan, service)
        if not verify_changes(plan, mark):
            return True
    plan.rollback(mark)
    return False


def _place_again(planner: Planner, services: list[Service]) -> dict[str, Refusal]:
    """Free the room of all these services first, so that the tightest has the pick of it."""
    plan, refusals = planner.plan, {}
    with planner.one_change() as mark:
        for service in services:
            planner.release(service.key)
        for service in services:
            if refusal := planner.admit(service):
                refusals[service.key] = refusal
        disruption.keep_pods(plan, mark)
    return refusals

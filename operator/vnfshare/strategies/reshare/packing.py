"""Put jobs on instances, best fit first (the paper's Algorithms 2 and 3). Nothing here uses priorities."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

from vnfshare.model.entities import Node, Service, Vnf, VnfType
from vnfshare.model.instance import MIN_MILLICORES, Flow, Instance
from vnfshare.model.plan import Plan
from vnfshare.model.sizing import fifo_millicores
from vnfshare.strategies.reshare.allocation import Job
from vnfshare.strategies.reshare.layers import Datacenter
from vnfshare.strategies.reshare.ranges import Ranges


def assign(plan: Plan, place: Datacenter, service: Service, job: Job, ranges: Ranges, *, any_range: bool) -> bool:
    """Put one piece of a job on the fullest instance that can take it, or else on a new one."""
    kind, flow = job.kind, Flow(service, job.vnf, job.vnf.rate / job.pieces, job.budget)
    index = ranges.index(kind, job.budget)
    group = ranges.group(index)
    most_load = (kind.max_rate - 1 / flow.budget - flow.rate) * (1 + 1e-9)
    # An instance with a group was sized here, with no CPU to spare. Most are full, and this rules them out at once.
    most_size = max(MIN_MILLICORES, kind.max_millicores + 1 - flow.rate * kind.work * 1000)
    roomy = [
        each
        for each in place.instances(plan, kind)
        if (each.millicores <= most_size or not each.group) and each.rate <= most_load
    ]
    for instance in sorted(roomy, key=attrgetter("rate", "name"), reverse=True):
        alike = instance.group == group or ranges.holds(instance, index)
        if (alike or any_range) and join(plan, instance, flow, group if alike else ""):
            return True
    # The emptiest node leaves the instance most room to grow.
    nodes = sorted(place.nodes_for(kind, job.vnf), key=lambda node: -plan.free(node.name))
    return any(start(plan, kind, node, flow, group) for node in nodes)


def join(plan: Plan, instance: Instance, flow: Flow, group: str) -> bool:
    if not plan.may_join(instance, flow.service, flow.vnf):
        return False
    flows = (*instance.flows, flow)
    millicores = fifo_millicores(plan.pool, instance.type, flows)
    if fits := millicores <= plan.room_to_grow(instance, flow.rate):
        plan.put(replace(instance, flows=flows, millicores=millicores, group=group, stored_levels=None))
    return fits


def start(plan: Plan, kind: VnfType, node: Node, flow: Flow, group: str) -> bool:
    millicores = fifo_millicores(plan.pool, kind, [flow])
    if fits := millicores <= plan.room_for_new(kind, node, flow.rate):
        plan.open(kind, node, [flow], millicores, group)
    return fits


def fastest_left(plan: Plan, places: Sequence[Datacenter], service: Service, vnf: Vnf, rate: float = 0) -> float:
    """The highest service rate that `rate` of a VNF could have to itself, on a new instance or beside others' load."""
    kind = plan.pool.types[vnf.type]
    nodes = (node for place in places for node in place.nodes_for(kind, vnf))
    room = max((plan.room_for_new(kind, node, rate) for node in nodes), default=0)
    if room == kind.max_millicores:
        return kind.max_rate
    running = (each for place in places for each in place.instances(plan, kind) if plan.may_join(each, service, vnf))
    beside = [kind.service_rate(plan.room_to_grow(each, rate)) - each.rate for each in running]
    return max([kind.service_rate(room), *beside])


def drop_flows(plan: Plan, instance: Instance, key: str) -> None:
    """An instance that another strategy sized with priorities keeps its size where one level would need more."""
    flows = [flow for flow in instance.flows if flow.service.key != key]
    least = fifo_millicores(plan.pool, instance.type, flows) if flows else 0
    plan.reshape(instance.name, flows, min(least, instance.millicores))

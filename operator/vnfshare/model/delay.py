"""A placed service's mean delay, and its parts."""

import math

from vnfshare.model.entities import Hop, Service
from vnfshare.model.plan import Plan
from vnfshare.model.routing import crossings


def access_latency(plan: Plan, service: Service) -> float:
    network, entry = plan.pool.network, service.entry_site
    if entry is not None and network:
        return sum(flow.fraction * network.latency(entry, host.node.site) for host, flow in plan.stops(service.vnfs[0]))
    return max((instance.node.tier.latency for instance in plan.instances_of(service)), default=0.0)


def hop_latencies(plan: Plan, service: Service) -> list[tuple[Hop, float]]:
    """What each crossing between sites adds to the mean delay. Infinite where it has no route."""
    routes = plan.routes.get(service.key, {})
    return [
        (hop, hop.traversals * part * plan.pool.network.path_latency(routes[key].path) if key in routes else math.inf)
        for key, hop, part in crossings(plan, service)
    ]


def network_delay(plan: Plan, service: Service) -> float:
    return access_latency(plan, service) + sum(latency for _, latency in hop_latencies(plan, service))


def time_for_queues(plan: Plan, service: Service) -> float:
    """What the network and base latencies leave of the target: the most that the budgets may add up to."""
    base = sum(vnf.visits * plan.stops(vnf)[0][0].type.base_latency for vnf in service.vnfs)
    return service.max_delay - network_delay(plan, service) - base


def gate_time(plan: Plan, service: Service) -> float:
    """The part of the base latencies that is spent in gates."""
    gates = ((vnf.visits, plan.stops(vnf)[0][0].type.gate) for vnf in service.vnfs)
    return sum(visits * gate.latency for visits, gate in gates if gate)


def budgeted_time(plan: Plan, service: Service) -> float:
    return sum(vnf.visits * flow.fraction * flow.budget for vnf in service.vnfs for _, flow in plan.stops(vnf))


def predicted_delay(plan: Plan, service: Service) -> float:
    return network_delay(plan, service) + sum(
        vnf.visits * flow.fraction * (instance.type.base_latency + instance.times[vnf.key])
        for vnf in service.vnfs
        if vnf.visits
        for instance, flow in plan.stops(vnf)
    )

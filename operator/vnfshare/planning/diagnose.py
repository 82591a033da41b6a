"""Say in numbers why a service cannot be served."""

import math
from collections.abc import Mapping

from vnfshare.api.units import format_duration
from vnfshare.model.delay import gate_time
from vnfshare.model.entities import CPU, EXCLUSIVE, Node, Pool, Service, Tier, Vnf
from vnfshare.model.network import LinkKey, links_on
from vnfshare.model.plan import Plan
from vnfshare.model.refusal import Reason, Refusal
from vnfshare.model.routing import find_route
from vnfshare.model.sizing import one_level_millicores, split_time
from vnfshare.model.weights import is_plain_in
from vnfshare.planning.unreachable import unreachable_in_own_terms


def obstacle(pool: Pool, service: Service, type_faults: Mapping[str, str]) -> Refusal | None:
    """A reason that would hold even in an empty pool."""
    for vnf in service.vnfs:
        if refusal := _vnf_obstacle(pool, vnf, type_faults):
            return refusal
    access = _least_access(pool, service)
    if access == math.inf:
        return Refusal(
            f"no link leads from entrySite {service.entry_site} to a node for {service.vnfs[0].name}", Reason.NO_ROUTE
        )
    if not is_plain_in(pool, service):
        return unreachable_in_own_terms(pool, service)
    fastest = access + sum(
        vnf.visits * (pool.types[vnf.type].base_latency + _least_time(pool, vnf)) for vnf in service.vnfs
    )
    if fastest > service.max_delay * (1 + 1e-9):
        gates = sum(vnf.visits * gate.latency for vnf in service.vnfs if (gate := pool.types[vnf.type].gate))
        return Refusal(
            f"even alone, with every VNF at its maxCPU, the delay is {format_duration(fastest)}, which is "
            f"{format_duration(fastest - service.max_delay)} above maxDelay {format_duration(service.max_delay)}"
            + (f"; its gates take {format_duration(gates)}" if gates else ""),
            Reason.DELAY_UNREACHABLE,
        )
    return None


def _vnf_obstacle(pool: Pool, vnf: Vnf, type_faults: Mapping[str, str]) -> Refusal | None:
    if vnf.type in type_faults:
        return Refusal(f"{vnf.name}: VNFType {vnf.type} is invalid: {type_faults[vnf.type]}", Reason.INVALID_TYPE)
    if vnf.type not in pool.types:
        return Refusal(f"{vnf.name}: no VNFType is named {vnf.type}", Reason.UNKNOWN_TYPE)
    vnf_type = pool.types[vnf.type]
    if not _zones(pool, vnf):
        where = f" at site {vnf.site}" if vnf.site else ""
        return Refusal(
            f"{vnf.name}: 0 of the pool's {len(pool.nodes)} nodes can run {vnf.type}{where}, "
            "given tiers, selectors, taints, cordons and readiness",
            Reason.NO_ELIGIBLE_NODE,
        )
    most = vnf_type.max_rate * vnf_type.max_split
    if (
        vnf_type.gate
        and vnf_type.gate.ceiling < vnf_type.max_rate * pool.max_utilization
        and vnf.rate > vnf_type.gate.ceiling * vnf_type.max_split * (1 + 1e-12)
    ):
        return Refusal(
            f"{vnf.name}: {vnf.rate:g}/s is offered; the gate of {vnf.type} has one thread and carries at most "
            f"{math.floor(vnf_type.gate.ceiling)}/s an instance whatever its CPU, and maxSplit is {vnf_type.max_split}",
            Reason.RATE_TOO_HIGH,
        )
    if vnf.rate >= most or vnf.rate > most * pool.max_utilization * (1 + 1e-12):
        return Refusal(
            f"{vnf.name}: {vnf.rate:g}/s is offered; {vnf.type} takes at most {most * pool.max_utilization:g}/s with "
            f"maxCPU {vnf_type.max_millicores}m, maxSplit {vnf_type.max_split} "
            f"and maxUtilization {pool.max_utilization:g}",
            Reason.RATE_TOO_HIGH,
        )
    return None


def _zones(pool: Pool, vnf: Vnf) -> Mapping[tuple[str, Tier], list[Node]]:
    zones = pool.zones_for[vnf.type]
    return zones if vnf.site is None else {zone: nodes for zone, nodes in zones.items() if zone[0] == vnf.site}


def _least_access(pool: Pool, service: Service) -> float:
    if service.entry_site is not None and pool.network:
        return min(pool.network.latency(service.entry_site, site) for site, _ in _zones(pool, service.vnfs[0]))
    return max(min(tier.latency for _, tier in _zones(pool, vnf)) for vnf in service.vnfs)


def _least_time(pool: Pool, vnf: Vnf) -> float:
    vnf_type = pool.types[vnf.type]
    return vnf_type.least_time(vnf.rate / vnf_type.max_split)


def missing_route(plan: Plan, service: Service) -> Refusal | None:
    """A link that cannot be routed whatever the strategy does, since both of its VNFs have a site."""
    own: dict[LinkKey, float] = {}  # a service that is placed anew gives its bandwidth back first
    for route in plan.routes.get(service.key, {}).values():
        for link in links_on(route.path):
            own[link] = own.get(link, 0) - route.bandwidth
    for hop in service.hops if plan.pool.network else ():
        if hop.source.site is not None and hop.target.site is not None:
            key = hop.source.name, hop.target.name, hop.source.site, hop.target.site
            try:
                find_route(plan, key, hop, hop.bandwidth, own, None)
            except Refusal as refusal:
                return refusal.with_traceback(None)
    return None


def gate_shortfall(plan: Plan, service: Service) -> Refusal:
    """Why a running service's instances cannot make up for their gates."""
    advice = "no instance is moved for that alone; an edit of the service places it anew"
    for vnf in service.vnfs:
        for host, _ in plan.stops(vnf):
            if host.type.gate and not host.type.gate_carries(host.rate):
                most = math.floor(host.type.gate.ceiling)
                message = f"{vnf.name}: its instance is offered {host.rate:g}/s, and a gate carries at most {most}/s"
                return Refusal(f"{message}; {advice}", Reason.RATE_TOO_HIGH)
    time = format_duration(gate_time(plan, service))
    return Refusal(f"its gates take {time}, and its instances have no room to make up for that; {advice}")


def shortfall(plan: Plan, service: Service) -> str:
    """What a service with no `obstacle` would need, against what is free."""
    pool = plan.pool
    needs = _needs_alone(pool, service)
    nodes = {vnf.name: [node for zone in _zones(pool, vnf).values() for node in zone] for vnf in service.vnfs}
    free = sum(max(0, plan.free(name)) for name in {node.name for some in nodes.values() for node in some})
    gates = sum(pool.types[vnf.type].gate_millicores(vnf.rate) for vnf in service.vnfs)
    cpu = f"{sum(needs) + gates}m of CPU" + (f", {gates}m of it for gates" if gates else "")
    text = f"on instances of its own it needs {cpu}, and the nodes that could run it have {free:.0f}m free"
    for vnf, need in zip(service.vnfs, needs, strict=True):
        vnf_type = pool.types[vnf.type]
        for resource, amount in vnf_type.overhead.items():
            most = max(0, *(plan.free(node.name, resource) for node in nodes[vnf.name]))
            if resource != CPU and most < amount:
                name = resource.removeprefix(EXCLUSIVE)
                return f"{vnf.name} needs {amount:.0f} of {name}, and no node has more than {most:.0f} free; {text}"
        most = max(0, *(plan.room_for_new(vnf_type, node, vnf.rate / vnf_type.max_split) for node in nodes[vnf.name]))
        if most * vnf_type.max_split < need:
            return f"{text}; {vnf.name} needs {need}m, and no node has room for more than {most}m" + (
                " beside its gate" if vnf_type.gate else ""
            )
    return text


def _needs_alone(pool: Pool, service: Service) -> list[int]:
    vnf_types = [pool.types[vnf.type] for vnf in service.vnfs]
    visits, floors = [vnf.weight for vnf in service.vnfs], [_least_time(pool, vnf) for vnf in service.vnfs]
    base = sum(vnf.visits * pool.types[vnf.type].base_latency for vnf in service.vnfs)
    time = service.max_delay - _least_access(pool, service) - base
    budgets = split_time(time, visits, [vnf_type.work for vnf_type in vnf_types], floors) or floors
    return [
        one_level_millicores(vnf_type, vnf.rate, budget, pool.max_utilization)
        for vnf, vnf_type, budget in zip(service.vnfs, vnf_types, budgets, strict=True)
    ]

"""Routes between the sites of a service's VNFs, and the bandwidth that they reserve."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from vnfshare.model.entities import Hop, Service
from vnfshare.model.network import LinkKey, Path, links_on
from vnfshare.model.plan import Plan, Route
from vnfshare.model.refusal import Reason, Refusal

RouteKey = tuple[str, str, str, str]


def crossings(plan: Plan, service: Service) -> Iterator[tuple[RouteKey, Hop, float]]:
    """Each hop between two different sites, with the part of the hop's traffic that goes that way."""
    if not plan.pool.network:
        return
    for hop in service.hops:
        parts: defaultdict[tuple[str, str], float] = defaultdict(float)
        for sender, sent in plan.stops(hop.source):
            for receiver, received in plan.stops(hop.target):
                if sender.node.site != receiver.node.site:
                    parts[sender.node.site, receiver.node.site] += sent.fraction * received.fraction
        for ends, part in parts.items():
            yield (hop.source.name, hop.target.name, *ends), hop, part


def route_service(plan: Plan, service: Service, preferred: Mapping[RouteKey, Path] | None = None) -> None:
    """Route a service whose flows are placed, widest hop first, or raise `Refusal`.

    A hop keeps its preferred path, by default the one it had, while that fits; otherwise it takes the
    fastest path with bandwidth to spare.
    """
    if not plan.pool.network:
        return
    if preferred is None:
        preferred = {key: route.path for key, route in plan.routes.get(service.key, {}).items()}
    plan.set_routes(service.key, {})
    routes: dict[RouteKey, Route] = {}
    reserved: defaultdict[LinkKey, float] = defaultdict(float)
    for key, hop, part in sorted(crossings(plan, service), key=lambda crossing: -crossing[1].bandwidth):
        route = routes[key] = find_route(plan, key, hop, hop.bandwidth * part, reserved, preferred.get(key))
        for link in links_on(route.path):
            reserved[link] += route.bandwidth
    plan.set_routes(service.key, routes)


def find_route(
    plan: Plan, key: RouteKey, hop: Hop, bandwidth: float, reserved: Mapping[LinkKey, float], preferred: Path | None
) -> Route:
    """One crossing's route, beside the plan's traffic and what is `reserved`, or `Refusal`."""
    network, (_, _, source, target) = plan.pool.network, key

    def usable(link: LinkKey) -> bool:
        return link in network.links and plan.free_bandwidth(link) - reserved.get(link, 0) >= bandwidth * (1 - 1e-9)

    def in_time(path: Path) -> bool:
        return network.path_latency(path) <= hop.max_latency * (1 + 1e-9)

    if preferred and all(map(usable, links_on(preferred))) and in_time(preferred):
        return Route(preferred, bandwidth)
    path = network.fastest_path(source, target, usable)
    if path and in_time(path):
        return Route(path, bandwidth)
    way = f"link {hop.source.name} to {hop.target.name}"
    if path is None:
        raise Refusal(f"{way}: no path from {source} to {target} has {bandwidth:g} bit/s free", Reason.NO_ROUTE)
    took, limit = network.path_latency(path) * 1e3, hop.max_latency * 1e3
    raise Refusal(f"{way}: {source} to {target} takes {took:.4g}ms, and maxLatency is {limit:.4g}ms", Reason.NO_ROUTE)

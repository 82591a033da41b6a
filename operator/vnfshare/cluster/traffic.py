"""Decide which pods take each service's traffic now. This is where a move makes before it breaks.

A flow's traffic goes to its planned instances once they are ready, have their CPU and know the flow.
Until then it stays with the instances on which the flow is draining. Those let go of it only after every
address and flows file has pointed elsewhere for `DRAIN_SECONDS`.
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from vnfshare.api.service import ServiceSpec
from vnfshare.cluster import kinds
from vnfshare.cluster.addresses import Address, Addresses
from vnfshare.cluster.agenda import Agenda
from vnfshare.cluster.blueprint import Blueprint
from vnfshare.cluster.cache import Cache
from vnfshare.cluster.destinations import Destinations, Resolution
from vnfshare.cluster.flow_files import FlowFiles
from vnfshare.cluster.pods import Pod
from vnfshare.cluster.runtime import Runtimes
from vnfshare.cluster.writer import Writer
from vnfshare.model.entities import FlowKey
from vnfshare.planning.carriage import leftover_share, outgoing_links
from vnfshare.planning.parameters import effective_parameters
from vnfshare.render import flows_file, forwarding
from vnfshare.render.address import Endpoint, address_name, served_by
from vnfshare.render.flows_file import NextHops
from vnfshare.render.metadata import Manifest
from vnfshare.render.ports import function_ports

DRAIN_SECONDS = 3.0


@dataclass
class Routing:
    targets: dict[str, list[Endpoint]] = field(default_factory=dict)
    """By VNF."""
    addresses: list[Address] = field(default_factory=list)
    complete: bool = False
    """All traffic goes where the plan says."""
    applied_at: float = math.inf
    """Since when the cluster has held exactly this routing."""
    destination: Resolution | None = None

    def endpoints(self) -> Iterable[Endpoint]:
        for some in (*self.targets.values(), *(address.endpoints for address in self.addresses)):
            yield from some

    @property
    def is_settled(self) -> bool:
        return time.monotonic() >= self.applied_at + DRAIN_SECONDS

    @property
    def is_serving(self) -> bool:
        return bool(self.addresses) and all(address.endpoints for address in self.addresses)


class Traffic:
    def __init__(
        self,
        cache: Cache,
        blueprint: Blueprint,
        runtimes: Runtimes,
        files: FlowFiles,
        writer: Writer,
        served_spec: Callable[[str], ServiceSpec | None],
    ) -> None:
        self.agenda = Agenda()
        self.addresses = Addresses(cache, writer, self.agenda)
        self.destinations = Destinations(cache, self.agenda)
        self.waiting: set[str] = set()
        """Services whose routing is not complete."""
        self._cache, self._blueprint, self._runtimes, self._files = cache, blueprint, runtimes, files
        self._served_spec = served_spec
        self._routings: dict[str, Routing] = {}

    def routing(self, key: str) -> Routing:
        return self._routings.get(key) or Routing()

    def has_reached(self, name: str, pod: Pod) -> bool:
        """Whether an instance's traffic has all gone to this pod for long enough that its other pods can end."""
        routings = [self.routing(key) for key in self._blueprint.services_on(name)]
        elsewhere = any(
            each.instance == name and each.pod != pod.name for routing in routings for each in routing.endpoints()
        )
        return not elsewhere and all(routing.is_settled for routing in routings if routing.targets)

    def next_hops(self, key: FlowKey, earlier: NextHops | None) -> NextHops:
        """`earlier` is what the flow's file says now, and None if its requests have had nowhere to go."""
        service, vnf = key
        spec = self._served_spec(service)
        if spec is None or vnf not in self._blueprint.planned(service):
            return earlier or []
        shares = {link.to: link.share for link in outgoing_links(spec, vnf)}
        # An edit has put a new VNF next. Requests keep their old way until the new one is open to its end.
        old_way = shares if earlier is None else {hop["vnf"]: hop["share"] for hop in earlier}
        if shares.keys() - old_way and not all(self._is_open(service, spec, each.name) for each in spec.vnfs):
            shares = old_way
        return [_next_hop(target, share, self._targets(service, target)) for target, share in shares.items()]

    def tenant_fields(self, name: str, key: FlowKey, hops: NextHops, earlier: Manifest) -> Manifest:
        """The flow's mark, parameters and destination on one instance. A VNF that was edited out keeps what it has."""
        service, vnf_type = key[0], self._blueprint.type_of(name)
        owner, spec = self._cache.get(kinds.NETWORK_SERVICE, service), self._served_spec(service)
        vnf = next((each for each in spec.vnfs if each.name == key[1]), None) if spec else None
        if owner is None or spec is None or vnf is None:
            return earlier
        site, destination = spec.destination, None
        if site and vnf_type.forwards and (share := leftover_share([hop["share"] for hop in hops])) > 0:
            found = self.destinations.resolve(service, site)
            address = found.address
            if found.is_undecided and address != (earlier.get("destination") or {}).get("address"):
                address = None
            destination = {"address": address, "port": site.port, "share": round(share, 9)}
        parameters = effective_parameters(vnf, vnf_type)
        return forwarding.tenant_fields(
            owner["metadata"]["uid"], vnf.name, parameters, site.manifest() if site else None, destination
        )

    def reconcile(self, key: str, *, paused: bool) -> None:
        owner, spec = self._cache.get(kinds.NETWORK_SERVICE, key), self._served_spec(key)
        if owner is None or spec is None or "deletionTimestamp" in owner["metadata"]:
            self._routings.pop(key, None)
            self.waiting.discard(key)
            self.destinations.forget(key)
            self.addresses.keep_only(key, owner, ())
            if not paused:
                self._let_go(key, lambda *_: True)
            return
        routing = self._routings[key] = self._route(key, owner, spec)
        (self.waiting.discard if routing.complete else self.waiting.add)(key)
        if self._blueprint.draining(key) and not paused:
            self._finish_moves(key, routing)

    def _route(self, key: str, owner: Manifest, spec: ServiceSpec) -> Routing:
        before, now = self.routing(key), time.monotonic()
        routing = Routing({vnf.name: self._targets(key, vnf.name) for vnf in spec.vnfs})
        if spec.destination:
            routing.destination = self.destinations.resolve(key, spec.destination)
        else:
            self.destinations.forget(key)
        known_at = self._next_hops_known_at(key)
        fit_at = max(known_at, *(self._fit_at(key, vnf.name) for vnf in spec.vnfs))
        if now < fit_at < math.inf:
            self.agenda.add_at(key, fit_at)
        for vnf in spec.vnfs:
            if vnf.expose or vnf is spec.vnfs[0]:
                name = address_name(owner["metadata"]["name"], None if vnf is spec.vnfs[0] else vnf.name)
                routing.addresses.append(self._address(key, owner, name, vnf.name, routing, switch=fit_at <= now))
        applied = all([self.addresses.apply(owner, address) for address in routing.addresses])  # noqa: C419
        self.addresses.keep_only(key, owner, [address.name for address in routing.addresses])
        routing.complete = applied and fit_at <= now
        if applied and known_at < math.inf:
            unchanged = [each[:4] for each in routing.endpoints()] == [each[:4] for each in before.endpoints()]
            routing.applied_at = max(known_at, min(now, before.applied_at) if unchanged else now)
        return routing

    def _address(self, key: str, owner: Manifest, name: str, vnf: str, routing: Routing, *, switch: bool) -> Address:
        """An address switches only when the whole service is fit. A new one stays empty until then."""
        endpoints = routing.targets[vnf]
        if not switch:
            slices = self.addresses.slices(owner, name)
            holders = [self._endpoint(key, held, instance) for each in slices for instance, held in served_by(each)]
            endpoints = list(filter(None, holders)) or (endpoints if slices else [])
        if endpoints:
            return Address(name, vnf, endpoints[0].ports, endpoints)
        with suppress(LookupError, TypeError, ValueError):  # the pod will report a faulty template
            return Address(
                name, vnf, function_ports(self._blueprint.type_of(min(self._blueprint.planned(key)[vnf]))), ()
            )
        return Address(name, vnf, (), ())

    def _targets(self, key: str, vnf: str) -> list[Endpoint]:
        planned = self._endpoints(key, vnf, self._blueprint.planned(key))
        draining = self._endpoints(key, vnf, self._blueprint.draining(key))
        if not draining or self._fit_at(key, vnf) <= time.monotonic():
            return planned
        serving = {each.instance for each in self.routing(key).targets.get(vnf, ())}
        if planned and serving == self._blueprint.planned(key)[vnf].keys():
            return planned  # it has switched, and does not go back because an instance is growing again
        return [each for each in (*planned, *draining) if each.instance in serving] or draining

    def _endpoints(self, key: str, vnf: str, flows: Mapping[str, Mapping[str, Manifest]]) -> list[Endpoint]:
        return [endpoint for name in sorted(flows.get(vnf, ())) if (endpoint := self._endpoint(key, vnf, name))]

    def _endpoint(self, key: str, vnf: str, name: str) -> Endpoint | None:
        flow = self._blueprint.planned(key).get(vnf, {}).get(name) or self._blueprint.draining(key).get(vnf, {}).get(
            name
        )
        pod = self._runtimes.of(name).pod
        return (
            Endpoint(name, vnf, pod.name, pod.ip, pod.ports, flow.get("port"), flow["rate"]) if flow and pod else None
        )

    def _fit_at(self, key: str, vnf: str) -> float:
        """From when a VNF's planned instances can take its traffic, as far as is known."""
        hosts = self._blueprint.planned(key).get(vnf)
        if not hosts or not all(self._runtimes.of(name).powered for name in hosts):
            return math.inf
        told = [name for name in hosts if flows_file.is_mounted(self._blueprint.type_of(name))]
        return max((self._files.delivery(name, (key, vnf)).known_at for name in told), default=0.0)

    def _is_open(self, key: str, spec: ServiceSpec, vnf: str) -> bool:
        """Whether a VNF can take requests, and knows a pod for each of its links that it has been told of."""
        now, linked = time.monotonic(), {link.to for link in outgoing_links(spec, vnf)}
        if self._fit_at(key, vnf) > now:
            return False
        told = [name for name in self._blueprint.planned(key)[vnf] if self._blueprint.type_of(name).forwards]
        deliveries = [self._files.delivery(name, (key, vnf)) for name in told]
        return all(
            each.next_known_at <= now and all(hop["endpoints"] for hop in each.next_hops if hop["vnf"] in linked)
            for each in deliveries
        )

    def _next_hops_known_at(self, key: str) -> float:
        """From when every function or gate that has a flows file knows all that it should of this service."""
        latest = 0.0
        for flows in (self._blueprint.planned(key), self._blueprint.draining(key)):
            for vnf, hosts in flows.items():
                for name in hosts:
                    if flows_file.is_mounted(self._blueprint.type_of(name)):
                        delivery = self._files.delivery(name, (key, vnf))
                        current = delivery.entry == self._files.wanted(
                            name, (key, vnf), self.next_hops, self.tenant_fields
                        )
                        if not current:
                            self._files.agenda.add(name)
                        latest = max(latest, delivery.next_known_at if current else math.inf)
        return latest

    def _finish_moves(self, key: str, routing: Routing) -> None:
        in_use = {(each.instance, each.vnf) for each in routing.endpoints()}

        def is_idle(name: str, vnf: str) -> bool:
            replaced = routing.complete or bool(routing.targets.get(vnf))
            return not self._runtimes.of(name).pod or (routing.is_settled and replaced and (name, vnf) not in in_use)

        self._let_go(key, is_idle)
        if not routing.is_settled and routing.applied_at < math.inf:
            self.agenda.add_at(key, routing.applied_at + DRAIN_SECONDS)

    def _let_go(self, key: str, is_idle: Callable[[str, str], bool]) -> None:
        for name, vnf in [(name, vnf) for vnf, hosts in self._blueprint.draining(key).items() for name in hosts]:
            if is_idle(name, vnf):
                self._blueprint.drop_draining(name, (key, vnf))


def _next_hop(vnf: str, share: float, endpoints: list[Endpoint]) -> Manifest:
    total = sum(each.rate for each in endpoints)
    listed = [
        {
            "instance": each.instance,
            "address": each.ip,
            "port": each.ports[0].in_pod(each.flow_port) if each.ports else None,
            "weight": round(each.rate / total, 6),
        }
        for each in endpoints
    ]
    return {"vnf": vnf, "share": share, "endpoints": listed}

"""What each flow's file should say about its next hops, its destination and its parameters."""

import math
import time
from collections.abc import Callable

from vnfshare.api.manifest import Manifest
from vnfshare.api.service import ServiceSpec
from vnfshare.cluster.acting.destinations import Destinations
from vnfshare.cluster.acting.flow_files import FlowFiles
from vnfshare.cluster.acting.targets import Targets
from vnfshare.cluster.kube import kinds
from vnfshare.cluster.kube.cache import Cache
from vnfshare.cluster.state.desired import DesiredState
from vnfshare.model.entities import FlowKey
from vnfshare.planning.carriage import leftover_share, outgoing_links
from vnfshare.planning.parameters import effective_parameters
from vnfshare.render import flows_file, forwarding
from vnfshare.render.address import Endpoint
from vnfshare.render.flows_file import NextHops


class Forwarding:
    """The rules by which flows files are written, and the time from which functions can be taken to follow them."""

    def __init__(
        self,
        cache: Cache,
        desired: DesiredState,
        files: FlowFiles,
        targets: Targets,
        destinations: Destinations,
        served_spec: Callable[[str], ServiceSpec | None],
    ) -> None:
        self._cache, self._desired, self._files, self._targets = cache, desired, files, targets
        self._destinations, self._served_spec = destinations, served_spec

    def next_hops(self, key: FlowKey, earlier: NextHops | None) -> NextHops:
        """`earlier` is what the flow's file says now, and None if its requests have had nowhere to go."""
        service, vnf = key
        spec = self._served_spec(service)
        if spec is None or vnf not in self._desired.planned(service):
            return earlier or []
        shares = {link.to: link.share for link in outgoing_links(spec, vnf)}
        # An edit has put a new VNF next. Requests keep their old way until the new one is open to its end.
        old_way = shares if earlier is None else {hop["vnf"]: hop["share"] for hop in earlier}
        if shares.keys() - old_way and not all(self._is_open(service, spec, each.name) for each in spec.vnfs):
            shares = old_way
        return [self._next_hop(service, target, share) for target, share in shares.items()]

    def _next_hop(self, key: str, vnf: str, share: float) -> Manifest:
        serving = self._targets.now(key, vnf)
        hop = {"vnf": vnf, "share": share, "endpoints": _listed(serving)}
        return hop | {"standby": _listed(spares)} if (spares := self._targets.standing_by(key, vnf, serving)) else hop

    def tenant_fields(self, name: str, key: FlowKey, hops: NextHops, earlier: Manifest) -> Manifest:
        """The flow's mark, parameters and destination on one instance. A VNF that was edited out keeps what it has."""
        service, vnf_type = key[0], self._desired.type_of(name)
        owner, spec = self._cache.get(kinds.NETWORK_SERVICE, service), self._served_spec(service)
        vnf = next((each for each in spec.vnfs if each.name == key[1]), None) if spec else None
        if owner is None or spec is None or vnf is None:
            return earlier
        site, destination = spec.destination, None
        if site and vnf_type.forwards and (share := leftover_share([hop["share"] for hop in hops])) > 0:
            found = self._destinations.resolve(service, site)
            address = found.address
            if found.is_undecided and address != (earlier.get("destination") or {}).get("address"):
                address = None
            destination = {"address": address, "port": site.port, "share": round(share, 9)}
        parameters = effective_parameters(vnf, vnf_type)
        fields = forwarding.tenant_fields(
            owner["metadata"]["uid"], vnf.name, parameters, site.manifest() if site else None, destination
        )
        return fields | {"hasStandby": True} if spec.standby else fields

    def _is_open(self, key: str, spec: ServiceSpec, vnf: str) -> bool:
        """Whether a VNF can take requests, and knows a pod for each of its links that it has been told of."""
        now, linked = time.monotonic(), {link.to for link in outgoing_links(spec, vnf)}
        if self._targets.fit_at(key, vnf) > now:
            return False
        told = [name for name in self._desired.planned(key)[vnf] if self._desired.type_of(name).forwards]
        deliveries = [self._files.delivery(name, (key, vnf)) for name in told]
        return all(
            each.next_known_at <= now and all(hop["endpoints"] for hop in each.next_hops if hop["vnf"] in linked)
            for each in deliveries
        )

    def known_at(self, key: str) -> float:
        """From when every function or gate that has a flows file knows all that it should of this service."""
        latest = 0.0
        for flows in (self._desired.planned(key), self._desired.draining(key)):
            for vnf, hosts in flows.items():
                for name in hosts:
                    if flows_file.is_mounted(self._desired.type_of(name)):
                        delivery = self._files.delivery(name, (key, vnf))
                        current = delivery.entry == self._files.wanted(
                            name, (key, vnf), self.next_hops, self.tenant_fields
                        )
                        if not current:
                            self._files.queue.add(name)
                        latest = max(latest, delivery.next_known_at if current else math.inf)
        return latest


def _listed(endpoints: list[Endpoint]) -> list[Manifest]:
    total = sum(each.rate for each in endpoints)
    return [
        {
            "instance": each.instance,
            "address": each.ip,
            "port": each.ports[0].in_pod(each.flow_port) if each.ports else None,
            "weight": round(each.rate / total, 6),
        }
        for each in endpoints
    ]

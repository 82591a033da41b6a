"""Find a place for an arriving service (the paper's Algorithm 1), in a pool whose room and links have limits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from vnfshare.model.alone import parts_that_fit
from vnfshare.model.delay import network_delay
from vnfshare.model.entities import Hop, Service, Vnf
from vnfshare.model.network import LinkKey
from vnfshare.model.plan import Plan
from vnfshare.model.refusal import Refusal
from vnfshare.model.routing import route_service
from vnfshare.strategies.reshare.allocation import Job, fair_allocation, frugal_allocation, queueing_time
from vnfshare.strategies.reshare.layers import Datacenter, Layers
from vnfshare.strategies.reshare.packing import assign, fastest_left
from vnfshare.strategies.reshare.ranges import Ranges

# These bound the time that a refusal takes.
_HOMES_TO_SPREAD_FROM = 12
_DELAY_GUESSES = 4


@dataclass
class Embedding:
    """The search for one arriving service's place."""

    plan: Plan
    layers: Layers
    ranges: Ranges
    service: Service
    _route_refusal: Refusal | None = None
    _lacked_room: bool = False

    def run(self) -> None:
        """Try the paper's rule in each datacenter. Failing that, use whatever room there is."""
        self.plan.add_service(self.service)
        if any(self._settle(partial(self._place_together, places), places) for _, places in self._homes(None)):
            return
        homes = self._homes(_HOMES_TO_SPREAD_FROM)
        if any(self._settle(partial(self._place_anywhere, home), places) for home, places in homes):
            return
        if self._route_refusal and not self._lacked_room:
            raise self._route_refusal
        raise Refusal("REShare found no place for it that meets maxDelay")

    def _homes(self, most: int | None) -> Iterator[tuple[Datacenter, list[Datacenter]]]:
        for home in self.layers.homes(self.service, lambda each: each.load(self.plan), most):
            if places := self.layers.around(home, self.service):
                yield home, places

    def _settle(self, place: Callable[[float], bool], expected: Sequence[Datacenter]) -> bool:
        """Budgets depend on the network's delay and the reverse, so place again while the delay was guessed too low."""
        plan, service = self.plan, self.service
        delay, mark = self.layers.network_delay(service, expected), plan.mark()
        for _ in range(_DELAY_GUESSES):
            time = queueing_time(plan.pool, service, delay)
            if time <= 0 or not place(time) or not self._routed():
                break
            guessed, delay = delay, network_delay(plan, service)
            if delay <= guessed + service.max_delay * 1e-9:
                return True
            plan.rollback(mark)
        plan.rollback(mark)
        return False

    def _routed(self) -> bool:
        try:
            route_service(self.plan, self.service)
        except Refusal as refusal:
            self._route_refusal = self._route_refusal or refusal
            return False
        return True

    def _place_together(self, places: Sequence[Datacenter], time: float) -> bool:
        jobs = fair_allocation(self.plan.pool, self.service, time)
        return jobs is not None and all(
            self._assign(job, [place], any_range=False) for job, place in zip(jobs, places, strict=True)
        )

    def _place_anywhere(self, home: Datacenter, time: float) -> bool:
        """Ranges and the fair allocation give way, and each VNF goes as near to the one before as there is room."""
        plan, service = self.plan, self.service
        reachable = [
            place
            for place in self.layers.datacenters
            if (plan.pool.network and service.entry_site) or place.tier.latency <= service.max_delay - time + 1e-12
        ]
        fastest = partial(fastest_left, plan, reachable, service)
        pieces = [parts_that_fit(plan.pool, vnf, partial(fastest, vnf)) for vnf in service.vnfs]
        speeds = [fastest(vnf, vnf.rate / count) for vnf, count in zip(service.vnfs, pieces, strict=True)]
        jobs = frugal_allocation(plan.pool, service, time, speeds, pieces)
        site = home.site
        for job in jobs or ():
            if not self._assign(job, self.layers.near(home, site, job.vnf), any_range=True):
                return False
            site = plan.stops(job.vnf)[0][0].node.site if job.vnf.site is None else site
        return jobs is not None

    def _assign(self, job: Job, places: Sequence[Datacenter], *, any_range: bool) -> bool:
        for _ in range(job.pieces):
            linked = (place for place in places if len(places) == 1 or self._is_linked(job, place.site))
            if not any(assign(self.plan, each, self.service, job, self.ranges, any_range=any_range) for each in linked):
                self._lacked_room |= not any_range
                return False
        return True

    def _is_linked(self, job: Job, site: str) -> bool:
        """Whether each link of a job's piece could be routed from a site, taken by itself."""
        plan, network = self.plan, self.plan.pool.network
        for hop, other, part in self._neighbours(job.vnf) if network else ():
            path = network.fastest_path(site, other, partial(_has_room, plan, hop.bandwidth * part / job.pieces))
            if path is None or network.path_latency(path) > hop.max_latency * (1 + 1e-9):
                return False
        return True

    def _neighbours(self, vnf: Vnf) -> Iterator[tuple[Hop, str, float]]:
        """The known sites at the far ends of a VNF's links, each with its part of that end."""
        for hop in self.service.hops:
            if (hop.source is vnf) != (hop.target is vnf):
                other = hop.target if hop.source is vnf else hop.source
                stops = [(host.node.site, flow.fraction) for host, flow in self.plan.stops(other)]
                yield from ((hop, site, part) for site, part in ([(other.site, 1.0)] if other.site else stops))


def _has_room(plan: Plan, bandwidth: float, link: LinkKey) -> bool:
    return plan.free_bandwidth(link) >= bandwidth * (1 - 1e-9)

"""Send requests along services' graphs, and set the measured delay beside the predicted one."""

import asyncio
import math
import signal
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from vnfshare.api.instance import VNFInstance
from vnfshare.api.service import NetworkService
from vnfshare.api.units import parse_duration
from vnfshare.model.entities import Hop, Vnf
from vnfshare.planning.convert import Demand, build_service
from vnfshare.wire.estimate import Estimate, Visit, estimate
from vnfshare.wire.targets import WireError, find_targets, served_spec
from vnfshare.wire.traffic import MAX_RATE, Request, Stream, Tally, Traffic

Report = dict[str, Any]
Instances = Callable[[], Sequence[VNFInstance]]

_REFRESH_SECONDS = 1
_STEP_SECONDS = 5


@dataclass(frozen=True)
class Settings:
    seconds: float = 30
    warmup: float = 2
    scale: float = 1
    max_requests: int = 1_000_000
    seed: int | None = None
    request: Request = Request()  # noqa: RUF009 (it is frozen)
    """With `forward`, only the first VNF is called, and its answer is taken to cover the whole graph."""


class _Walker:
    """One service's traffic."""

    def __init__(self, resource: NetworkService, traffic: Traffic, settings: Settings) -> None:
        spec = served_spec(resource)
        self.resource, self.traffic, self.entry_only = resource, traffic, settings.request.forward
        self.service = build_service(resource.key, Demand(spec, spec.rate * settings.scale))
        self.vnfs = self.service.vnfs[:1] if self.entry_only else self.service.vnfs
        self.tallies = {vnf.name: Tally() for vnf in self.vnfs}
        self._hops: Mapping[str, list[Hop]] = defaultdict(list)
        for hop in self.service.hops:
            self._hops[hop.source.name].append(hop)

    def aim(self, instances: Sequence[VNFInstance]) -> None:
        self.targets = find_targets(self.resource, instances, entry_only=self.entry_only)

    def streams(self) -> Iterator[Stream]:
        """A VNF with a rate of its own gets just that: walks skip it at times, or a stream adds the rest."""
        if self.entry_only:
            yield Stream(self.service.rate, partial(self._call, self.vnfs[0]))
            return
        yield Stream(self.service.rate, self._walk)
        for vnf in self.vnfs:
            if (extra := vnf.rate - self.service.rate * vnf.visits) > 0:
                yield Stream(extra, partial(self._call, vnf))

    async def _call(self, vnf: Vnf) -> bool:
        return await self.traffic.call(self.targets[vnf.name], self.tallies[vnf.name])

    async def _walk(self) -> None:
        ahead = [self.vnfs[0]]
        while ahead and not self.traffic.stopped.is_set():
            vnf = ahead.pop()
            skipped = self.traffic.random.random() * self.service.rate * vnf.visits > vnf.rate
            if skipped:
                await asyncio.sleep(0)
            elif not await self._call(vnf):
                return
            ahead += self._next(vnf)

    def _next(self, vnf: Vnf) -> Iterator[Vnf]:
        """One draw for all links, so that shares which add up to 1 choose exactly one of them."""
        position = self.traffic.random.random()
        for hop in self._hops[vnf.name]:
            yield from [hop.target] * (math.floor(position + hop.share) - math.floor(position))
            position += hop.share

    def _estimate(self, visits: Mapping[str, Sequence[Visit]]) -> Estimate | None:
        return estimate([(1 if self.entry_only else vnf.visits, visits.get(vnf.name, [])) for vnf in self.vnfs])

    def _timeline(self) -> Iterator[Report]:
        steps: dict[int, dict[str, list[Visit]]] = defaultdict(lambda: defaultdict(list))
        for name, tally in self.tallies.items():
            for visit in tally.visits:
                steps[int(visit[0] // _STEP_SECONDS) * _STEP_SECONDS][name].append(visit)
        for second in sorted(steps):
            yield {"second": second, "measuredSeconds": (step := self._estimate(steps[second])) and step.mean}

    def report(self, warmup: float) -> Report:
        visits = {name: [each for each in tally.visits if each[0] >= warmup] for name, tally in self.tallies.items()}
        whole = self._estimate(visits)
        failures = sum((tally.failures for tally in self.tallies.values()), Counter[str]())
        status = self.resource.status
        return {
            "service": self.service.key,
            "rate": self.service.rate,
            "plannedRate": status and status.planned_rate,
            "requests": sum(len(tally.visits) for tally in self.tallies.values()) + failures.total(),
            "failed": failures.total(),
            "failures": dict(failures),
            "measuredSeconds": whole and whole.mean,
            "marginSeconds": whole and whole.margin,
            "predictedSeconds": parse_duration(status.predicted_delay) if status and status.predicted_delay else None,
            "targetSeconds": self.service.max_delay,
            "met": bool(whole and whole.mean <= self.service.max_delay and not failures),
            "vnfs": [
                {"name": name, "requests": len(some), "measuredSeconds": (part := estimate([(1, some)])) and part.mean}
                for name, some in visits.items()
            ],
            "timeline": list(self._timeline()),
        }


async def send_load(
    services: Sequence[NetworkService],
    instances: Instances,
    settings: Settings,
    announce: Callable[[float], None] = lambda rate: None,
) -> Report:
    """`instances` is asked once a second, so that inner hops follow moves. SIGINT ends the run, with a report."""
    async with Traffic(settings.request, settings.max_requests, settings.seed) as traffic:
        walkers = [_Walker(service, traffic, settings) for service in services]
        if (total := sum(vnf.rate for walker in walkers for vnf in walker.vnfs)) > MAX_RATE:
            raise WireError(f"that is {total:,.0f} requests a second, and the most is {MAX_RATE:,}; lower --scale")
        found = instances()
        for walker in walkers:
            walker.aim(found)
            for name, targets in walker.targets.items():
                for target in targets:
                    await traffic.check(target, f"{walker.service.key}: VNF {name}")
        asyncio.get_running_loop().add_signal_handler(signal.SIGINT, traffic.stopped.set)
        announce(total)
        following = asyncio.create_task(_follow_moves(walkers, instances))
        try:
            streams = [stream for walker in walkers for stream in walker.streams()]
            seconds = await traffic.run(streams, settings.warmup + settings.seconds)
        finally:
            following.cancel()
    return {
        "seconds": max(0.0, seconds - settings.warmup),
        "latenessSeconds": traffic.lateness,
        "services": [walker.report(settings.warmup) for walker in walkers],
    }


async def _follow_moves(walkers: Sequence[_Walker], instances: Instances) -> None:
    while any(len(walker.vnfs) > 1 for walker in walkers):
        await asyncio.sleep(_REFRESH_SECONDS)
        # Without news, requests go where they went before, and fail there if they must.
        with suppress(WireError):
            found = await asyncio.to_thread(instances)
            for walker in walkers:
                with suppress(WireError):
                    walker.aim(found)

"""Run a plan request by request on SimPy: Poisson arrivals, exponential work, and the plan's own levels."""

import math
import random
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import accumulate, count
from typing import NamedTuple

import simpy

from vnfshare.model.delay import access_latency, predicted_delay
from vnfshare.model.entities import Service
from vnfshare.model.instance import Instance
from vnfshare.model.plan import Plan

BATCHES = 20
_STUDENT_95 = 2.093  # for BATCHES - 1 degrees of freedom
_WARM_UP_BATCHES = 2

Process = Generator[simpy.Event, None, None]


class Estimate(NamedTuple):
    """A service's mean delay. `simulated` and `margin` are NaN if some batch had none of its requests."""

    service: Service
    predicted: float
    simulated: float
    margin: float
    """Half the width of the 95% confidence interval, by batch means."""
    requests: int

    @property
    def error(self) -> float:
        """Above 0 where the prediction is optimistic."""
        return self.simulated / self.predicted - 1


class _Server:
    """One instance. SimPy's own resources would do, at a quarter of the speed."""

    def __init__(self, env: simpy.Environment, draw: random.Random, instance: Instance) -> None:
        self._env, self._draw, self._rate = env, draw, instance.service_rate
        self._has_levels, self._preempts = instance.type.has_levels, instance.type.preempts
        self._waiting: list[tuple[int, int, simpy.Event]] = []
        self._order = count()
        self._busy = False

    def serve(self, level: int) -> simpy.Event:
        done = simpy.Event(self._env)
        heappush(self._waiting, (level if self._has_levels else 0, next(self._order), done))
        if not self._busy:
            self._busy = True
            self._start()
        return done

    def _start(self) -> None:
        # Exponential work has no memory, so under preemption whoever is first in line at the end is the one done.
        held = None if self._preempts else heappop(self._waiting)[2]
        simpy.Timeout(self._env, self._draw.expovariate(self._rate), held).callbacks.append(self._finish)

    def _finish(self, timer: simpy.Event) -> None:
        (timer.value or heappop(self._waiting)[2]).succeed()
        self._busy = bool(self._waiting)
        if self._busy:
            self._start()


@dataclass
class _Stage:
    """One VNF of one service."""

    lanes: list[tuple[_Server, int, str]]
    """Server, level and site."""
    lane_weights: list[float]
    base_latency: float
    sampled: float
    """The part of its visitors that load it: below 1 where the VNF's own `rate` is below theirs."""
    name: str
    onward: list[tuple["_Stage", float]] = field(default_factory=list)


class _Run:
    """One simulation of a plan, and the delays that it has counted."""

    def __init__(self, plan: Plan, seconds: float, seed: int) -> None:
        self.plan, self.env, self.draw = plan, simpy.Environment(), random.Random(seed)
        self.batch_seconds = seconds / BATCHES
        self.servers = {name: _Server(self.env, self.draw, each) for name, each in plan.instances.items()}
        self.totals = {key: [0.0] * BATCHES for key in plan.services}
        self.counts = {key: [0] * BATCHES for key in plan.services}
        self.under_way = 0
        for service in plan.services.values():
            self._start_sources(service)

    def estimate(self, service: Service) -> Estimate:
        totals, counts = self.totals[service.key], self.counts[service.key]
        mean = margin = math.nan
        if all(counts):
            inside = sum(totals) / sum(counts)
            residuals = [total - inside * number for total, number in zip(totals, counts, strict=True)]
            margin = _STUDENT_95 * math.hypot(*residuals) * math.sqrt(BATCHES / (BATCHES - 1)) / sum(counts)
            mean = access_latency(self.plan, service) + inside
        return Estimate(service, predicted_delay(self.plan, service), mean, margin, sum(counts))

    def _start_sources(self, service: Service) -> None:
        stages = {}
        for vnf in service.vnfs:
            lanes, weights, visitors = [], [], service.rate * vnf.visits
            for instance, flow in self.plan.stops(vnf):
                for level, share in instance.levels[instance.flows.index(flow)]:
                    lanes.append((self.servers[instance.name], level, instance.node.site))
                    weights.append(flow.rate * share)
            sampled = vnf.rate / visitors if vnf.rate < visitors * (1 - 1e-9) else 1.0
            stage = _Stage(lanes, list(accumulate(weights)), instance.type.base_latency, sampled, vnf.name)
            stages[vnf.key] = stage
            if vnf.rate > visitors * (1 + 1e-9):
                self.env.process(self._background(stage, vnf.rate - visitors))
        for hop in service.hops:
            stages[hop.source.key].onward.append((stages[hop.target.key], hop.share))
        self.env.process(self._arrivals(service, stages[service.vnfs[0].key]))

    def _background(self, stage: _Stage, rate: float) -> Process:
        while True:
            yield self.env.timeout(self.draw.expovariate(rate))
            server, level, _ = self._lane(stage)
            server.serve(level)

    def _arrivals(self, service: Service, first: _Stage) -> Process:
        routes, network = self.plan.routes.get(service.key, {}), self.plan.pool.network
        latencies = {key: network.path_latency(route.path) for key, route in routes.items()}
        while True:
            yield self.env.timeout(self.draw.expovariate(service.rate))
            self.env.process(self._request(service.key, first, latencies))

    def _request(self, key: str, first: _Stage, latencies: dict[tuple[str, str, str, str], float]) -> Process:
        """Where shares add up to more than 1, the calls are made one after another, as the model adds their times."""
        env, delay = self.env, 0.0
        batch = int(env.now / self.batch_seconds) - _WARM_UP_BATCHES
        measured = 0 <= batch < BATCHES
        self.under_way += measured
        calls = [(first, "", "")]
        while calls:
            stage, sender, origin = calls.pop()
            server, level, site = self._lane(stage)
            if fixed := stage.base_latency + latencies.get((sender, stage.name, origin, site), 0.0):
                delay += fixed
                yield env.timeout(fixed)
            if stage.sampled == 1 or self.draw.random() < stage.sampled:
                arrived = env.now
                yield server.serve(level)
                delay += (env.now - arrived) / stage.sampled
            offset = self.draw.random()  # one draw for all links, so that shares up to 1 in all exclude each other
            for target, share in stage.onward:
                times, offset = divmod(offset + share, 1)
                calls += [(target, stage.name, site)] * int(times)
        if measured:
            self.under_way -= 1
            self.totals[key][batch] += delay
            self.counts[key][batch] += 1

    def _lane(self, stage: _Stage) -> tuple[_Server, int, str]:
        lanes = stage.lanes
        return lanes[0] if len(lanes) == 1 else self.draw.choices(lanes, cum_weights=stage.lane_weights)[0]


def run_requests(
    plan: Plan, requests: int, seed: int = 1, advance: Callable[[], None] = lambda: None
) -> list[Estimate]:
    """Measure about so many requests in all, after a warm-up. `advance` is called after each of the BATCHES."""
    if not plan.services:
        return []
    run = _Run(plan, _seconds_for(plan, requests), seed)
    for batch in range(BATCHES):
        run.env.run(until=(_WARM_UP_BATCHES + batch + 1) * run.batch_seconds)
        advance()
    while run.under_way:
        run.env.step()
    return [run.estimate(service) for service in plan.services.values()]


def requests_to_settle(plan: Plan) -> int:
    """The run whose batches last as long as the slowest queue remembers. A shorter one reads too low."""
    memory = max(each.type.settling_time(each.service_rate, each.rate) for each in plan.instances.values())
    return math.ceil(BATCHES * memory / _seconds_for(plan, 1))


def _seconds_for(plan: Plan, requests: int) -> float:
    return requests / sum(service.rate for service in plan.services.values())

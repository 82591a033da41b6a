"""One pass of consolidation: which moves are worth a try, in which order."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from itertools import combinations, islice
from typing import NamedTuple

from vnfshare.model.entities import Service, Tier, VnfType
from vnfshare.model.instance import Instance
from vnfshare.model.plan import Plan
from vnfshare.model.refusal import Refusal
from vnfshare.strategies.base import Step
from vnfshare.strategies.hybrid.admission import place_again
from vnfshare.strategies.hybrid.packing import Packer, overpayment
from vnfshare.strategies.hybrid.regrouping import (
    NEIGHBOURHOOD,
    Regrouping,
    dissolutions,
    reassignments,
    regroup,
    relocations,
)
from vnfshare.strategies.placement import Terms
from vnfshare.strategies.placement.pressure import pressure
from vnfshare.strategies.program import Sizer, is_sound, neighbourhood

TINY = 24
"""Flows up to which a plan is searched move by move with the convex program."""

_FAILURES = 3
_REASSIGNMENTS = 20
_SERVICES_A_GROUP = 16


class Move(NamedTuple):
    token: Hashable
    """Stands for the move and what it depends on. One that failed is not tried again while its token is the same."""
    edit: Step


class Moves:
    """`running` is false for a plan that has not started yet, in which even types that are not movable may move."""

    def __init__(self, plan: Plan, min_saving: float, most_moves: int, sizer: Sizer, *, running: bool) -> None:
        self._plan, self._min_saving, self._most_moves = plan, max(min_saving, 1e-9), most_moves
        self._sizer, self._running = sizer, running
        self._small = len(plan.hosts) <= NEIGHBOURHOOD

    def __iter__(self) -> Iterator[Move]:
        plan = self._plan
        kinds = [kind for kind in plan.pool.types.values() if kind.movable or not self._running]
        for kind in kinds:
            yield from self._offloads(kind)
            yield from self._evacuations(kind)
        yield from self._replacements()
        yield from self._budgets()
        for kind in kinds:
            for groups in self._regroupings(kind):
                if all(plan.instances.get(host.name) is host for host, _ in groups if isinstance(host, Instance)):
                    pattern = [(host.name, *(flow.vnf.key for flow in flows)) for host, flows in groups]
                    yield Move(
                        ("regroup", hash(tuple(pattern)), self._context()), partial(regroup, plan, groups, self._sizer)
                    )

    def _context(self) -> int:
        """In a small plan, any change of placement is a reason to try everything again."""
        return hash(tuple(sorted(map(_members, self._plan.instances.values())))) if self._small else 0

    def _open(self, kind: VnfType) -> list[Instance]:
        instances = [each for each in self._plan.by_type[kind.name].values() if self._plan.is_open(each)]
        return sorted(instances, key=lambda each: (each.rate, each.name))

    def _emptiest(self, kind: VnfType) -> Iterator[Instance]:
        """In each tier, dearest first: instances from the emptiest on, until a few have outlasted their turn."""
        plan, by_tier = self._plan, defaultdict[Tier, list[str]](list)
        for instance in self._open(kind):
            by_tier[instance.node.tier].append(instance.name)
        for tier in sorted(by_tier, key=lambda tier: -tier.cost(kind.max_millicores)):
            # Instances that isolation or links keep apart must not use up the others' turns.
            failures: defaultdict[Hashable, int] = defaultdict(int)
            for name in by_tier[tier]:
                if (instance := plan.instances.get(name)) and len(instance.flows) <= self._most_moves:
                    circle = instance.isolated and instance.flows[0].service.namespace
                    among = circle, instance.node.site if plan.pool.network else ""
                    if failures[among] < _FAILURES:
                        yield instance
                        failures[among] += name in plan.instances

    def _evacuations(self, kind: VnfType) -> Iterator[Move]:
        plan = self._plan
        for instance in self._emptiest(kind):
            others = plan.by_type[kind.name].values()
            load = sum([each.rate for each in others])
            fits = kind.shareable and load <= (len(others) - 1) * kind.max_rate * plan.pool.max_utilization
            cheaper = any(tier.cost(instance.millicores) < instance.cost for tier in plan.pool.tiers_for[kind.name])
            for may_start in [False] * fits + [True] * cheaper:
                if plan.instances.get(instance.name) is instance:
                    packer = partial(Packer, plan, instance, self._most_moves, may_start=may_start)
                    token = "evacuate", may_start, _members(instance), len(others), round(load), self._context()
                    yield Move(token, lambda packer=packer: packer().evacuate())  # type: ignore[misc]

    def _offloads(self, kind: VnfType) -> Iterator[Move]:
        plan = self._plan
        cheapest = min((tier.cpu_cost for tier in plan.pool.tiers_for[kind.name]), default=0.0)
        for name in [each.name for each in self._open(kind) if each.node.tier.cpu_cost > cheapest]:
            if (instance := plan.instances.get(name)) and self._overpaid(instance) >= self._min_saving:
                packer = partial(Packer, plan, instance, self._most_moves, may_start=True)
                yield Move(("offload", _members(instance), self._context()), lambda p=packer: p().offload())  # type: ignore[misc]

    def _overpaid(self, instance: Instance) -> float:
        """Flows behind those that decide an instance's size use CPU that would be idle, and so pay nothing."""
        longest = pressure(instance).longest
        return sum(overpayment(self._plan, instance, flow) for flow in instance.flows if flow.budget <= longest)

    def _replacements(self) -> Iterator[Move]:
        """Whole services that pay for a dearer tier than they need: together, which can open one, and then alone."""
        plan = self._plan
        excess: defaultdict[str, float] = defaultdict(float)
        for instance in plan.instances.values() if len({tier.cpu_cost for _, tier in plan.pool.zones}) > 1 else ():
            longest = pressure(instance).longest
            for flow in instance.flows:
                if flow.budget <= longest:
                    excess[flow.service.key] += overpayment(plan, instance, flow)
        dear = [key for key in sorted(excess, key=lambda key: (-excess[key], key)) if excess[key] >= self._min_saving]
        for group in self._groups([plan.services[key] for key in dear if is_sound(plan, plan.services[key])]):
            stops = [(each, flow) for service in group for vnf in service.vnfs for each, flow in plan.stops(vnf)]
            avoid = {each.name for each, flow in stops if each.type.movable and overpayment(plan, each, flow) > 0}
            yield self._replacement(group, Terms(avoid=avoid))
        for key in sorted(plan.services) if self._small else dear:
            if is_sound(plan, plan.services[key]):
                yield self._replacement([plan.services[key]], Terms(foresight=False, breadth=3))

    def _groups(self, services: Sequence[Service]) -> Iterator[list[Service]]:
        while services:
            room, group = self._most_moves, []
            for service in services[:_SERVICES_A_GROUP]:
                room -= sum(len(self._plan.hosts[vnf.key]) for vnf in service.vnfs)
                if room >= 0 or not group:
                    group.append(service)
            services = services[len(group) :]
            yield group

    def _replacement(self, services: list[Service], terms: Terms) -> Move:
        plan = self._plan
        where = tuple((vnf.key, vnf.rate, plan.hosts[vnf.key]) for service in services for vnf in service.vnfs)
        token = "replace", terms.foresight, hash(where), self._context()
        return Move(token, partial(place_again, plan, services, terms, running=self._running))

    def _budgets(self) -> Iterator[Move]:
        """Split time anew around the instances that pay most for speed."""
        plan, done = self._plan, set[str]()
        for name in sorted(plan.instances, key=lambda name: (-_cost_of_speed(plan, plan.instances[name]), name)):
            instance = plan.instances[name]
            if not self._small and _cost_of_speed(plan, instance) < 4 * self._min_saving:
                return
            tightest = sorted(instance.flows, key=lambda flow: flow.budget)[: NEIGHBOURHOOD // 10]
            seeds = [flow.service for flow in tightest if flow.service.key not in done and is_sound(plan, flow.service)]
            if 2 * len(seeds) > len(tightest):
                seeds = list({service.key: service for service in seeds}.values())
                services = neighbourhood(plan, seeds, NEIGHBOURHOOD)
                done.update(service.key for service in services)
                yield Move(("budgets", _members(instance), self._context()), partial(self._resize, services))

    def _resize(self, services: Sequence[Service]) -> None:
        if not self._sizer.resize(self._plan, services, below=self._plan.cost):
            raise Refusal

    def _regroupings(self, kind: VnfType) -> Iterator[Regrouping]:
        plan, instances = self._plan, self._open(kind)
        if len(plan.hosts) <= TINY and (every := reassignments(plan, instances)):
            yield from every[:_REASSIGNMENTS]
        elif kind.shareable:
            for source in self._emptiest(kind):
                if self._small or len(source.flows) <= _SERVICES_A_GROUP:
                    yield from dissolutions(plan, source, [each for each in self._open(kind) if each is not source])
        if not self._small:
            return
        for instance in self._open(kind):
            for groups in relocations(plan, [instance], instance.flows):
                if len(plan.hosts) <= TINY or groups[-1].host.tier.cost(instance.millicores) < instance.cost:  # type: ignore[union-attr]
                    yield groups
        for pair in islice(combinations(self._open(kind), 2), 3):
            if any(plan.room_to_grow(each) < kind.max_millicores for each in pair) or len(plan.hosts) <= TINY:
                yield from relocations(plan, pair, [flow for each in pair for flow in each.flows])


def _members(instance: Instance) -> int:
    return hash((instance.node.name, *sorted([(f.vnf.key, f.rate, f.service.max_delay) for f in instance.flows])))


def _cost_of_speed(plan: Plan, instance: Instance) -> float:
    """What an instance's CPU costs beyond what its load alone needs."""
    spare = instance.millicores - instance.type.millicores(instance.rate / plan.pool.max_utilization)
    return instance.node.tier.cpu_cost * spare / 1000

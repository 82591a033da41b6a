"""Services that arrive together: none of them runs yet, so their plan can be drafted apart and then adopted."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice, permutations

from vnfshare.api.pool import PoolSpec
from vnfshare.model.bounds import lower_bound
from vnfshare.model.entities import Service
from vnfshare.model.plan import Plan
from vnfshare.model.refusal import Refusal
from vnfshare.strategies.base import Step, Strategy
from vnfshare.strategies.edits import set_budgets
from vnfshare.strategies.flexshare import FlexShare
from vnfshare.strategies.hybrid.admission import admit
from vnfshare.strategies.hybrid.consolidator import Consolidator, pays
from vnfshare.strategies.hybrid.moves import SMALL, TINY, Moves
from vnfshare.strategies.hybrid.repacking import repack
from vnfshare.strategies.placement import Terms
from vnfshare.strategies.program import Sizer, solve_directly
from vnfshare.strategies.reshare import REShare
from vnfshare.strategies.svmvne import SVMVNE

# In VNFs. Beyond the first, our own draft is slow, and must be consolidated before it can be compared.
_LARGE, _LARGEST_FOR_FLEXSHARE = 1200, 400
_NEAR_THE_BOUND = 1.06  # a large draft this good is not worth the time of a second one
_EFFORT = 20_000
_DRAFTS_TO_IMPROVE = 3
_ORDERS = 4
_MOST_PASSES = 20


class _OneByOne(Strategy):
    def admit(self, plan: Plan, service: Service) -> None:
        admit(plan, service, Terms())


class _Consolidated(_OneByOne):
    def __init__(self, spec: PoolSpec) -> None:
        super().__init__(spec)
        self._consolidator = Consolidator(spec.consolidation)

    def improvements(self, plan: Plan) -> Iterator[Step]:
        return self._consolidator.steps(plan)


class _QuickFlexShare(FlexShare):
    solver = staticmethod(solve_directly)


def admit_batch(plan: Plan, services: Sequence[Service], spec: PoolSpec) -> bool:
    """Add the best of several drafts, if the plan is empty."""
    flows = sum(len(service.vnfs) for service in services)
    if plan.services:
        return False
    found, rank = list(_drafts(plan, services, spec, flows)), partial(_rank, services)
    if plan.pool.network and TINY < flows <= _LARGE and all(len(draft.services) < len(services) for draft in found):
        found.append(_packed(plan, services, spec))
    drafts = {_pattern(draft): draft for draft in sorted(found, key=rank, reverse=True)}
    ranked, sizer = sorted(drafts.values(), key=rank)[:_DRAFTS_TO_IMPROVE], Sizer()
    for draft in ranked if flows <= SMALL else ():
        _improve(draft, sizer)
        _trim(draft)
    _adopt(plan, min(ranked, key=rank), services)
    return True


def admit_bulk(plan: Plan, services: Sequence[Service], spec: PoolSpec) -> bool:
    """Add the quickest draft, on instances of its own, if it is so good that no other could save much."""
    if plan.routes:  # a draft knows what nodes hold, but not what links carry
        return False
    draft = _layered(plan, services, spec)
    if good := _is_near_the_bound(draft, services):
        _adopt(plan, draft, services)
    return good


def _adopt(plan: Plan, draft: Plan, services: Sequence[Service]) -> None:
    for service in services:
        if service.key in draft.services:
            plan.add_service(service)
            plan.set_routes(service.key, draft.routes.get(service.key, {}))
    for instance in draft.instances.values():
        opened = plan.open(instance.type, instance.node, instance.flows, instance.millicores)
        plan.put(replace(opened, stored_levels=instance.stored_levels))


def _layered(plan: Plan, services: Sequence[Service], spec: PoolSpec) -> Plan:
    """REShare's plan, repacked unless it is small enough for the full search."""
    if sum(len(service.vnfs) for service in services) <= SMALL:
        return _draft(plan, services, REShare(spec))
    draft, strategy = _blank(plan), REShare(spec)
    for service in services:  # verifying each would double the time, and the planner verifies whatever is adopted
        try:
            strategy.admit(draft, service)
        except Refusal:
            draft.rollback(0)
        else:
            draft.commit()
            strategy.observe(draft)
    _kept(draft, partial(repack, draft), 1e-9)
    return draft


def _is_near_the_bound(draft: Plan, services: Sequence[Service]) -> bool:
    return len(draft.services) == len(services) and draft.cost <= _NEAR_THE_BOUND * lower_bound(draft)


def _drafts(plan: Plan, services: Sequence[Service], spec: PoolSpec, flows: int) -> Iterator[Plan]:
    """Among them are the papers' own plans, or cheaper ones made from those, so the result is no dearer."""
    layered = _layered(plan, services, spec)
    if flows <= _LARGE:
        yield _draft(plan, services, _OneByOne(spec))
    elif not _is_near_the_bound(layered, services):
        yield _draft(plan, services, _Consolidated(spec))
    yield layered
    if flows <= _LARGEST_FOR_FLEXSHARE and (flows <= SMALL or not plan.pool.network):
        yield _draft(plan, services, _QuickFlexShare(spec))
    if flows <= SMALL:
        yield _draft(plan, sorted(services, key=lambda service: service.max_delay), _OneByOne(spec))
    if flows <= TINY:
        for last, *others in islice(permutations(services[::-1]), 0, 6 * _ORDERS, 6) if len(services) > 2 else ():
            yield _draft(plan, [last, *others], _QuickFlexShare(spec))


def _blank(plan: Plan) -> Plan:
    """An empty plan in the room that another leaves."""
    draft = Plan(plan.pool)
    draft.held = {node: dict(amounts) for node, amounts in plan.held.items()}
    for node, used in plan.used.items():
        held = draft.held.setdefault(node, {})
        held.update({resource: held.get(resource, 0) + amount for resource, amount in used.items()})
    return draft


def _packed(plan: Plan, services: Sequence[Service], spec: PoolSpec) -> Plan:
    """Where room is short, SVMVNE ignores prices and so may fit more."""
    draft = _blank(plan)
    _kept(draft, partial(SVMVNE(spec).admit_together, draft, services), -math.inf)
    return draft


def _draft(plan: Plan, services: Sequence[Service], strategy: Strategy) -> Plan:
    draft = _blank(plan)
    least = max(strategy.spec.consolidation.min_saving, 1e-9)
    for _ in range(_MOST_PASSES):
        for service in [service for service in services if service.key not in draft.services]:
            if _kept(draft, partial(strategy.admit, draft, service), -math.inf):
                strategy.observe(draft)
        if not sum(_kept(draft, step, least) for step in strategy.improvements(draft)):
            break
    return draft


def _improve(draft: Plan, sizer: Sizer) -> None:
    tried: set[Hashable] = set()
    for _ in range(_MOST_PASSES):
        cost = draft.cost
        for token, edit, least_saving in Moves(draft, 0.0, len(draft.hosts) * 64, sizer, running=False):
            if sizer.work > _EFFORT:
                return
            if token not in tried:
                tried.add(token)
                _kept(draft, edit, least_saving)
        if draft.cost == cost:
            return


def _trim(draft: Plan) -> None:
    """Rounding sizes up leaves each service a little time. Spend it where that saves a millicore."""
    for name in sorted(draft.instances, key=lambda name: -draft.instances[name].node.tier.cpu_cost):
        _kept(draft, partial(_spend_slack, draft, name), 1e-9)


def _spend_slack(draft: Plan, name: str) -> None:
    budgets: dict[str, dict[tuple[str, str], float]] = {name: {}}
    for flow in {flow.service.key: flow for flow in draft.instances[name].flows if flow.vnf.visits}.values():
        budget = flow.budget
        for host, other in [stop for vnf in flow.service.vnfs if vnf.visits for stop in draft.stops(vnf)]:
            if host.name != name and (time := host.times[other.vnf.key] * (1 + 1e-9)) < other.budget:
                budgets.setdefault(host.name, {})[other.vnf.key] = time
                budget += (other.budget - time) * other.vnf.visits * other.fraction / (flow.vnf.visits * flow.fraction)
        budgets[name][flow.vnf.key] = budget
    set_budgets(draft, budgets)


def _kept(draft: Plan, edit: Callable[[], object], least_saving: float) -> bool:
    mark = draft.mark()
    with suppress(Refusal):
        if pays(draft, edit, least_saving):
            draft.commit()
            return True
    draft.rollback(mark)
    return False


def _rank(services: Sequence[Service], draft: Plan) -> tuple[int, list[bool], float]:
    """Earlier services come first, except that on a network it is the number of slices that counts."""
    left_out = [service.key not in draft.services for service in services]
    return (sum(left_out), [], draft.cost) if draft.pool.network else (0, left_out, draft.cost)


def _pattern(draft: Plan) -> Hashable:
    """Drafts that share alike would be improved alike."""
    linked = bool(draft.pool.network)
    return frozenset(
        (linked and each.node.site, each.node.tier, frozenset(each.by_key)) for each in draft.instances.values()
    )

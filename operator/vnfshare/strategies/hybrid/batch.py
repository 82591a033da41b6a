"""The first few services of an empty pool: nothing runs yet, so several plans can be drafted and the best kept."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, permutations

from vnfshare.api.pool import PoolSpec
from vnfshare.model.entities import Service
from vnfshare.model.plan import Plan
from vnfshare.model.refusal import Refusal
from vnfshare.model.verify import verify_changes
from vnfshare.strategies.base import Step, Strategy
from vnfshare.strategies.edits import set_budgets
from vnfshare.strategies.flexshare import FlexShare
from vnfshare.strategies.hybrid.admission import admit
from vnfshare.strategies.hybrid.moves import TINY, Moves
from vnfshare.strategies.placement import Terms
from vnfshare.strategies.program import Sizer, solve_directly
from vnfshare.strategies.reshare import REShare

_EFFORT = 30_000
_DRAFTS_TO_IMPROVE = 3
_ORDERS = 4
_MOST_PASSES = 20


class _OneByOne(Strategy):
    def admit(self, plan: Plan, service: Service) -> None:
        admit(plan, service, Terms())


class _QuickFlexShare(FlexShare):
    solver = staticmethod(solve_directly)


def admit_batch(plan: Plan, services: Sequence[Service], spec: PoolSpec) -> None:
    """Add the draft that serves most services, and among those the cheapest, to an empty plan."""
    drafts = {_pattern(draft): draft for draft in sorted(_drafts(plan, services, spec), key=_rank, reverse=True)}
    ranked, sizer = sorted(drafts.values(), key=_rank)[:_DRAFTS_TO_IMPROVE], Sizer()
    for draft in ranked:
        _improve(draft, sizer)
        _trim(draft)
    best = min(ranked, key=_rank)
    for service in services:
        if service.key in best.services:
            plan.add_service(service)
            plan.set_routes(service.key, best.routes.get(service.key, {}))
    for instance in best.instances.values():
        plan.open(instance.type, instance.node, instance.flows, instance.millicores)


def _drafts(plan: Plan, services: Sequence[Service], spec: PoolSpec) -> Iterator[Plan]:
    """Among them are the papers' own plans, so the result is never dearer than theirs."""
    for strategy in (_OneByOne, _QuickFlexShare, REShare):
        yield _draft(plan, services, strategy(spec))
    if len(services) > 1:
        yield _draft(plan, sorted(services, key=lambda service: service.max_delay), _OneByOne(spec))
    if sum(len(service.vnfs) for service in services) <= TINY:
        for last, *others in islice(permutations(services[::-1]), 0, 6 * _ORDERS, 6) if len(services) > 2 else ():
            yield _draft(plan, [last, *others], _QuickFlexShare(spec))


def _draft(plan: Plan, services: Sequence[Service], strategy: Strategy) -> Plan:
    draft = Plan(plan.pool)
    draft.held = plan.held
    least = max(strategy.spec.consolidation.min_saving, 1e-9)
    for _ in range(_MOST_PASSES):
        for service in [service for service in services if service.key not in draft.services]:
            if _kept(draft, partial(strategy.admit, draft, service), lambda _: True):
                strategy.observe(draft)
        if not sum(_kept(draft, step, lambda saving: saving >= least) for step in strategy.improvements(draft)):
            break
    return draft


def _improve(draft: Plan, sizer: Sizer) -> None:
    tried: set[Hashable] = set()
    for _ in range(_MOST_PASSES):
        cost = draft.cost
        for token, edit in Moves(draft, 0.0, len(draft.hosts) * 64, sizer, running=False):
            if sizer.work > _EFFORT:
                return
            if token not in tried:
                tried.add(token)
                _kept(draft, edit, lambda saving: saving > 1e-9)
        if draft.cost == cost:
            return


def _trim(draft: Plan) -> None:
    """Rounding sizes up leaves each service a little time. Spend it where that saves a millicore."""
    for name in sorted(draft.instances, key=lambda name: -draft.instances[name].node.tier.cpu_cost):
        _kept(draft, partial(_spend_slack, draft, name), lambda saving: saving > 0)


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


def _kept(draft: Plan, edit: Step, pays: Callable[[float], bool]) -> bool:
    cost, mark = draft.cost, draft.mark()
    with suppress(Refusal):
        edit()
        if pays(cost - draft.cost) and not verify_changes(draft, mark):
            draft.commit()
            return True
    draft.rollback(mark)
    return False


def _rank(draft: Plan) -> tuple[int, float]:
    return -len(draft.services), draft.cost


def _pattern(draft: Plan) -> Hashable:
    """Drafts that share alike would be improved alike."""
    linked = bool(draft.pool.network)
    return frozenset(
        (linked and each.node.site, each.node.tier, frozenset(each.by_key)) for each in draft.instances.values()
    )

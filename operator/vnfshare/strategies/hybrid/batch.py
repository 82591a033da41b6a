"""Services that arrive together: none of them runs yet, so their plan can be drafted apart and then adopted."""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from itertools import islice, permutations

from vnfshare.api.pool import PoolSpec
from vnfshare.model.bounds import lower_bound
from vnfshare.model.entities import Service
from vnfshare.model.plan import Plan
from vnfshare.solvers.placement import Terms
from vnfshare.solvers.program import Sizer, solve_directly
from vnfshare.strategies.base import LARGE_BATCH, Step, Strategy
from vnfshare.strategies.flexshare import FlexShare
from vnfshare.strategies.hybrid.admission import admit
from vnfshare.strategies.hybrid.consolidator import Consolidator
from vnfshare.strategies.hybrid.drafts import adopt, blank, drafted, kept, layered
from vnfshare.strategies.hybrid.moves import SMALL, TINY
from vnfshare.strategies.hybrid.polishing import improve, trim
from vnfshare.strategies.svmvne import SVMVNE

_LARGEST_FOR_FLEXSHARE = 400  # VNFs
_NEAR_THE_BOUND = 1.06  # a large draft this good is not worth the time of a second one
_DRAFTS_TO_IMPROVE = 3
_ORDERS = 4
_ORDER_STRIDE = 6  # neighbouring permutations differ only in their last three


class _OneByOne(Strategy):
    """Hybrid's arrivals alone, for a draft."""

    def admit(self, plan: Plan, service: Service) -> None:
        admit(plan, service, Terms())


class _Consolidated(_OneByOne):
    """Hybrid's arrivals and consolidation, for a large draft."""

    def __init__(self, spec: PoolSpec) -> None:
        super().__init__(spec)
        self._consolidator = Consolidator(spec.consolidation)

    def improvements(self, plan: Plan) -> Iterator[Step]:
        return self._consolidator.steps(plan)


class _QuickFlexShare(FlexShare):
    """FlexShare without cvxpy, for a draft."""

    solver = staticmethod(solve_directly)


def admit_batch(plan: Plan, services: Sequence[Service], spec: PoolSpec) -> bool:
    """Add the best of several drafts, if the plan is empty."""
    flows = sum(len(service.vnfs) for service in services)
    if plan.services:
        return False
    found, rank = list(_drafts(plan, services, spec, flows)), partial(_rank, services)
    if (
        plan.pool.network
        and TINY < flows <= LARGE_BATCH
        and all(len(draft.services) < len(services) for draft in found)
    ):
        found.append(_packed(plan, services, spec))
    drafts = {_pattern(draft): draft for draft in sorted(found, key=rank, reverse=True)}
    ranked, sizer = sorted(drafts.values(), key=rank)[:_DRAFTS_TO_IMPROVE], Sizer()
    for draft in ranked if flows <= SMALL else ():
        improve(draft, sizer)
        trim(draft)
    adopt(plan, min(ranked, key=rank), services)
    return True


def admit_bulk(plan: Plan, services: Sequence[Service], spec: PoolSpec) -> bool:
    """Add the quickest draft, on instances of its own, if it is so good that no other could save much."""
    if plan.routes:  # a draft knows what nodes hold, but not what links carry
        return False
    draft = layered(plan, services, spec)
    if good := _is_near_the_bound(draft, services):
        adopt(plan, draft, services)
    return good


def _is_near_the_bound(draft: Plan, services: Sequence[Service]) -> bool:
    return len(draft.services) == len(services) and draft.cost <= _NEAR_THE_BOUND * lower_bound(draft)


def _drafts(plan: Plan, services: Sequence[Service], spec: PoolSpec, flows: int) -> Iterator[Plan]:
    """Among them are the papers' own plans, or cheaper ones made from those, so the result is no dearer."""
    quick = layered(plan, services, spec)
    if flows <= LARGE_BATCH:
        yield drafted(plan, services, _OneByOne(spec))
    elif not _is_near_the_bound(quick, services):  # so large a draft compares well only once it is consolidated
        yield drafted(plan, services, _Consolidated(spec))
    yield quick
    if flows <= _LARGEST_FOR_FLEXSHARE and (flows <= SMALL or not plan.pool.network):
        yield drafted(plan, services, _QuickFlexShare(spec))
    if flows <= SMALL:
        yield drafted(plan, sorted(services, key=lambda service: service.max_delay), _OneByOne(spec))
    if flows <= TINY:
        for last, *others in (
            islice(permutations(services[::-1]), 0, _ORDER_STRIDE * _ORDERS, _ORDER_STRIDE) if len(services) > 2 else ()
        ):
            yield drafted(plan, [last, *others], _QuickFlexShare(spec))


def _packed(plan: Plan, services: Sequence[Service], spec: PoolSpec) -> Plan:
    """Where room is short, SVMVNE ignores prices and so may fit more."""
    draft = blank(plan)
    kept(draft, partial(SVMVNE(spec).admit_together, draft, services), -math.inf)
    return draft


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

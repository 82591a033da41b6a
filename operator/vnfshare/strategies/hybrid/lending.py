"""Tight targets leave CPU idle in a dear tier. Much looser flows from a cheaper one can use it at no cost."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import partial

from vnfshare.model.bursts import least_part
from vnfshare.model.instance import Flow, Instance
from vnfshare.model.plan import Plan
from vnfshare.model.sizing import least_millicores
from vnfshare.strategies.edits import move_flow
from vnfshare.strategies.hybrid.bands import Bank, is_ranked

_LOOSER = 8  # the least ratio of targets at which a borrower needs little idle time of its own
_USABLE = 0.8  # about this part of idle CPU is filled, since flows are whole and need some
_MOST_WORTH = 0.95  # of the lender's own price, so that CPU is never planned only to be lent


def borrowers_for(plan: Plan, banks: Sequence[Bank]) -> list[Bank | None]:
    """For each bank, the one that it would lend to."""
    # Picked once, since every isolated service brings banks of its own.
    candidates = [bank for bank in banks if len(bank.instances) > 1 and not _is_isolated(bank)]
    return [_borrower_for(plan, lender, candidates) for lender in banks]


def _borrower_for(plan: Plan, lender: Bank, banks: Sequence[Bank]) -> Bank | None:
    """The bank with most load that could move to the lender with no change of route and no added latency."""
    if plan.pool.network or not is_ranked(lender.instances[0]) or _is_isolated(lender):
        return None
    possible = [
        bank
        for bank in banks
        if bank.kind is lender.kind
        and bank.tier.cpu_cost < lender.tier.cpu_cost
        and bank.tier.latency >= lender.tier.latency
        and _target(bank) >= _LOOSER * _target(lender)
    ]
    return max(possible, key=lambda bank: bank.bands[-1].rate, default=None)


def idle_worth(lender: Bank, borrower: Bank | None) -> float:
    if borrower is None:
        return 0.0
    saved = borrower.kind.cost(borrower.tier, borrower.room) * 1000 / borrower.room
    idle = len(lender.instances) * lender.kind.service_rate(lender.room) - lender.rate
    usable = _USABLE * min(1.0, borrower.bands[-1].rate / max(idle, 1e-9))
    return min(saved * usable, _MOST_WORTH * lender.tier.cpu_cost)


def lend(plan: Plan, lender: Sequence[str], borrower: Bank) -> None:
    """Bring in the largest flows that need no more CPU, the margin for bursts included."""
    names = {each.name for each in borrower.instances}
    stops = [stop for flow in borrower.bands[-1].flows for stop in plan.stops(flow.vnf) if stop[0].name in names]
    waiting = sorted((flow for _, flow in stops), key=lambda flow: (flow.rate, flow.vnf.key))
    for name in [name for name in lender if name in plan.instances]:  # one may have been emptied as a borrower
        instance = plan.instances[name]
        own = [_with_margin(plan, flow, first=flow.budget <= _tightest(instance)) for flow in instance.flows]
        size = min(least_millicores(plan.pool, instance.type, own), plan.room_to_grow(instance))
        while count := bisect_left(waiting, True, key=partial(_overfills, plan, instance, own, size)):
            flow = waiting[count - 1]
            if _overfills(plan, instance, own, size, flow) or not plan.may_join(instance, flow.service, flow.vnf):
                break
            move_flow(plan, flow.vnf.key, plan.hosts[waiting.pop(count - 1).vnf.key][0], instance)
            own.append(_with_margin(plan, flow, first=False))
            instance = plan.instances[name]
        plan.reshape(name, instance.flows)


def _overfills(plan: Plan, instance: Instance, own: Sequence[Flow], size: int, flow: Flow) -> bool:
    needed = least_millicores(plan.pool, instance.type, [*own, _with_margin(plan, flow, first=False)])
    return needed > size or needed > plan.room_to_grow(instance, flow.rate)


def _with_margin(plan: Plan, flow: Flow, *, first: bool) -> Flow:
    return flow._replace(budget=flow.budget * least_part(plan.pool.burst_margin, first=first))


def _is_isolated(bank: Bank) -> bool:
    return any(each.isolated for each in bank.instances)


def _tightest(instance: Instance) -> float:
    return min(flow.budget for flow in instance.flows)


def _target(bank: Bank) -> float:
    """Of its loosest band."""
    return bank.bands[-1].flows[0].service.max_delay

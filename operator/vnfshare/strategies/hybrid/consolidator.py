"""Offer moves until none pays, and then stay still for as long as nothing changes."""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial

from vnfshare.api.pool import PoolSpec
from vnfshare.model.bursts import add_burst_margins
from vnfshare.model.plan import Plan
from vnfshare.model.refusal import Refusal
from vnfshare.model.verify import verify_changes
from vnfshare.strategies.base import Step
from vnfshare.strategies.hybrid.moves import Move, Moves
from vnfshare.strategies.program import Sizer


class Consolidator:
    def __init__(self, spec: PoolSpec) -> None:
        self._spec = spec
        self.settled = ""
        """The fingerprint of the last plan in which no move paid. It outlives a restart."""
        self._failed: set[Hashable] = set()
        self._surroundings = ""
        self._paid = False

    def steps(self, plan: Plan) -> Iterator[Step]:
        limits, surroundings = self._spec.consolidation, _surroundings(plan, self._spec)
        if (before := _fingerprint(plan, surroundings)) == self.settled:
            return
        if surroundings != self._surroundings:
            self._failed, self._surroundings = set(), surroundings
        seen, any_paid = set(), False
        for move in Moves(plan, limits.min_saving, limits.max_moves, Sizer(), running=True):
            seen.add(move.token)
            if move.token not in self._failed:
                self._paid = False
                yield partial(self._try, plan, move)
                # One that paid and was not kept is waiting for the disruption budget, or for room.
                any_paid |= self._paid
                if not self._paid:
                    self._failed.add(move.token)
        self._failed &= seen
        if not any_paid:
            self.settled = before

    def _try(self, plan: Plan, move: Move) -> None:
        if not pays(plan, move.edit, move.least_saving):
            raise Refusal
        self._paid = True


def pays(plan: Plan, edit: Callable[[], object], least_saving: float) -> bool:
    """Make an edit, and judge it as the planner will. The caller undoes one that does not pay."""
    cost, mark = plan.cost, plan.mark()
    edit()
    if cost - plan.cost < least_saving:
        return False
    add_burst_margins(plan, mark)
    return cost - plan.cost >= least_saving and not verify_changes(plan, mark)


def _surroundings(plan: Plan, spec: PoolSpec) -> str:
    pool = plan.pool
    nodes = [(node, sorted(pool.capacity.get(name, {}).items())) for name, node in pool.nodes.items()]
    types = [
        (
            replace(kind, nodes=frozenset(), tiers=frozenset(), overhead={}),
            sorted(kind.nodes),
            sorted(kind.overhead.items()),
        )
        for _, kind in sorted(pool.types.items())
    ]
    held = sorted((node, *item) for node, amounts in plan.held.items() for item in amounts.items() if item[1])
    return _digest(spec.model_dump_json(), nodes, types, held, sorted(plan.closed))


def _fingerprint(plan: Plan, surroundings: str) -> str:
    instances = [
        _digest(name, each.node.name, each.millicores, sorted(each.by_key), f"{each.rate:.6g}")
        for name, each in sorted(plan.instances.items())
    ]
    services = [(key, each.max_delay, each.isolation.value) for key, each in sorted(plan.services.items())]
    return _digest(surroundings, instances, services)


def _digest(*parts: object) -> str:
    return hashlib.blake2s(repr(parts).encode(), digest_size=8).hexdigest()

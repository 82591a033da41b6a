"""Feed each pool's ledger, and copy its plan into the blueprint."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from functools import partial

from vnfshare.api.manifest import Manifest
from vnfshare.cluster import inventory, kinds
from vnfshare.cluster.blueprint import Blueprint
from vnfshare.cluster.cache import Cache
from vnfshare.cluster.metrics import Metrics
from vnfshare.cluster.pool_state import Mode, PoolState
from vnfshare.cluster.pools import Pools
from vnfshare.cluster.runtime import Runtimes
from vnfshare.cluster.tenants import Tenants
from vnfshare.cluster.troubles import Lookout, Troubles
from vnfshare.model.resources import add_to
from vnfshare.planning import export
from vnfshare.planning.convert import Demand, Setting
from vnfshare.planning.demand import wanted_demands
from vnfshare.planning.disruption import Amounts

log = logging.getLogger(__name__)

_RETRY_SECONDS = 5
_LOOK_AGAIN_SECONDS = 1


class Decider:
    """Runs each pool's decisions in turn, so that one pool's failure stalls no other."""

    def __init__(
        self,
        pools: Pools,
        cache: Cache,
        tenants: Tenants,
        blueprint: Blueprint,
        runtimes: Runtimes,
        metrics: Metrics,
        on_change: Callable[[str], None],
    ) -> None:
        self._pools, self._cache, self._tenants, self._blueprint = pools, cache, tenants, blueprint
        self._runtimes, self._metrics, self._on_change = runtimes, metrics, on_change
        self._lookout = Lookout(cache, blueprint, runtimes)
        self._avoided = self._lookout.avoided
        self._requests: dict[str, Amounts] = {}
        self._failed_at: dict[str, float] = {}

    @property
    def is_unfinished(self) -> bool:
        """There were more services to decide than one slice had time for."""
        return any(state.unfinished for state in self._pools.states.values())

    @property
    def is_behind(self) -> bool:
        """News has come in since the last decision."""
        states = (state for name, state in self._pools.states.items() if name not in self._failed_at)
        return any(state.stale or state.wanted_version != self._tenants.version for state in states) or (
            bool(self._pools.states) and self._pools.pods_are_news
        )

    @property
    def next_moment(self) -> float:
        moments = [
            self._failed_at[name] + _RETRY_SECONDS if name in self._failed_at else state.next_moment
            for name, state in self._pools.states.items()
        ]
        return min([*moments, time.monotonic() + _LOOK_AGAIN_SECONDS if self._lookout.is_waiting else math.inf])

    def decide(self, *, idle: bool) -> None:
        """`idle` says that nothing more pressing waits, so consolidation may run."""
        self._pools.pods_are_news = False
        # The second pass lets a pool release a service that another has just admitted.
        for consolidate in (False, idle):
            for name, state in list(self._pools.states.items()):
                if time.monotonic() >= self._failed_at.get(name, -math.inf) + _RETRY_SECONDS:
                    self._guarded(state, partial(self._decide, state, consolidate))
        self._tenants.replaced.clear()
        for state in list(self._pools.states.values()):
            self._guarded(state, partial(self._export, state))
            if not idle:
                state.background.postpone()
        self._pools.forget_unnamed()

    def _guarded(self, state: PoolState, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception:
            log.exception("pool %s failed, and starts again from its instances", state.name)
            self._metrics.errors.labels("plan").inc()
            state.ledger, state.stale, self._failed_at[state.name] = None, True, time.monotonic()

    def _decide(self, state: PoolState, consolidate: bool) -> None:
        self._failed_at.pop(state.name, None)
        if self._avoided != self._lookout.avoided:
            self._avoided = self._lookout.avoided
            self._pools.setting_changed()
        if state.stale:
            self._rebuild(state)
        troubles = Troubles()
        if ledger := state.ledger:
            # Until its edits are exported, only the plan knows what their sources hold.
            held = ledger.plan.held if ledger.planner.touched else self._lookout.held(ledger.plan)
            state.update_room(self._foreign(state.name), held)
            troubles = self._lookout.troubles(ledger.plan)
        if state.needs_deciding(self._tenants.version, troubles):
            self._sync(state, troubles)
        elif ledger and consolidate and state.background.next_moment <= time.monotonic():
            moved = state.background.run_slice(ledger)
            self._metrics.moves.labels(state.name).inc(moved if state.mode is Mode.ACTIVE else 0)
            self._on_change(state.name)

    def _sync(self, state: PoolState, troubles: Troubles) -> None:
        state.wanted_version = self._tenants.version
        wanted, served, unmet = self._wanted(state), set(state.served), state.unmet
        if state.ledger and (namesakes := self._tenants.replaced & wanted.keys() & served):
            state.ledger.release_all_but(wanted.keys() - namesakes)
            self._tenants.replaced -= namesakes
        state.decide(wanted, troubles)
        for key in sorted((served - state.served.keys()) | unmet | state.unmet):
            self._pools.on_verdict(key)
        if state.ledger and state.ledger.planner.touched:
            state.background.interrupt()
        if state.mode is not Mode.ACTIVE and served != state.served.keys():
            self._remove_departed(state)
        self._on_change(state.name)

    def _wanted(self, state: PoolState) -> dict[str, Demand]:
        if state.mode is Mode.MISSING and not state.served:
            return {}

        def has_left(key: str) -> bool:
            return not self._pools.is_ours(self._tenants.by_key[key].pool) or self._pools.serving(key) is not state

        return wanted_demands(state.name, self._tenants.by_key, state.served, has_left)

    def _rebuild(self, state: PoolState) -> None:
        state.read(self._cache.get(kinds.POOL, state.name))
        self._pools.foreign_pods_are_news, setting = True, None
        if state.mode is Mode.MISSING:
            self._metrics.forget_pool(state.name)
        else:
            self._metrics.moves.labels(state.name)
        if state.spec:
            types = inventory.read_types(self._cache)
            nodes = dict(self._cache.objects[kinds.NODE])
            setting = Setting(state.name, state.spec, types, nodes, self._foreign(state.name), self._avoided)
        state.rebuild(setting, self._blueprint.of_pool(state.name), self._wanted(state))
        state.wanted_version = -1
        if state.ledger:
            state.ledger.plan.hold_only(self._lookout.held(state.ledger.plan))
            state.ledger.plan.taken_names.update(
                each["metadata"]["name"] for each in self._cache.objects[kinds.INSTANCE].values()
            )
        if state.mode not in (Mode.ACTIVE, Mode.PAUSED):
            self._remove_departed(state)
        for key, tenant in self._tenants.by_key.items():
            if tenant.pool == state.name or key in state.served:
                self._pools.on_verdict(key)

    def _foreign(self, pool: str) -> Amounts:
        """Other pools of this release count by their plans, which are ahead of their pods."""
        if self._pools.foreign_pods_are_news:
            self._requests, self._pools.foreign_pods_are_news = inventory.requests_by_pool(self._cache), False
        plans = {name: ledger.plan for name, state in self._pools.states.items() if (ledger := state.active_ledger)}
        sources: list[Mapping[str, Mapping[str, float]]] = []
        sources += [amounts for name, amounts in self._requests.items() if name != pool and name not in plans]
        sources += [amounts for name, plan in plans.items() if name != pool for amounts in (plan.used, plan.held)]
        foreign: Amounts = {}
        for source in sources:
            for node, amounts in source.items():
                if any(amounts.values()):
                    add_to(foreign.setdefault(node, {}), {name: amount for name, amount in amounts.items() if amount})
        return foreign

    def _export(self, state: PoolState) -> None:
        if not (ledger := state.ledger):
            return
        self._metrics.errors.labels("strategy").inc(ledger.planner.errors)
        state.cost_by_tier = {tier.name: (0.0, 0.0) for _, tier in ledger.plan.pool.zones} | ledger.plan.cost_by_tier()
        touched, ledger.planner.touched, ledger.planner.errors = ledger.planner.touched, set(), 0
        for name in sorted(touched) if state.mode is Mode.ACTIVE else ():
            instance, previous = ledger.plan.instances.get(name), self._blueprint.specs.get(name)
            self._replan(name, export.instance_spec(ledger, instance, previous) if instance else None)
        if touched and state.mode is Mode.RECOMMENDING:
            for key in ledger.served:
                self._pools.on_verdict(key)

    def _remove_departed(self, state: PoolState) -> None:
        """With no plan to size by, flows leave and CPU stays."""
        for name, spec in self._blueprint.of_pool(state.name).items():
            flows = [flow for flow in spec["flows"] if flow["service"] in state.served]
            rest = {field: value for field, value in spec.items() if field != "draining"}
            self._replan(name, rest | {"flows": flows})

    def _replan(self, name: str, spec: Manifest | None) -> None:
        serving = self._runtimes.of(name).pod is not None
        self._blueprint.replan(name, spec, lambda key: self._pools.serving(key) is not None, serving=serving)

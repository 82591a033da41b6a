"""All the pools of this operator release: feed each one's ledger, and copy its plan into the blueprint."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial

from vnfshare.api import labels
from vnfshare.api.service import ServiceSpec
from vnfshare.cluster import inventory, kinds
from vnfshare.cluster.blueprint import Blueprint
from vnfshare.cluster.cache import Cache
from vnfshare.cluster.metrics import Metrics
from vnfshare.cluster.pool_state import Mode, PoolState
from vnfshare.cluster.runtime import Runtimes
from vnfshare.cluster.tenants import Tenants
from vnfshare.cluster.troubles import Lookout, Troubles
from vnfshare.model.refusal import Refusal
from vnfshare.planning import export
from vnfshare.planning.convert import Demand, Setting
from vnfshare.planning.disruption import Amounts
from vnfshare.planning.scheduling import add_to
from vnfshare.planning.stored import stored_demands
from vnfshare.render.metadata import Manifest

log = logging.getLogger(__name__)

_RETRY_SECONDS = 5


class Pools:
    def __init__(
        self, release: str, cache: Cache, tenants: Tenants, blueprint: Blueprint, runtimes: Runtimes, metrics: Metrics
    ) -> None:
        self.release = release
        self.states: dict[str, PoolState] = {}
        self.on_verdict: Callable[[str], None] = lambda _: None
        self.on_pool_change: Callable[[str], None] = lambda _: None
        self._cache, self._tenants, self._blueprint, self._runtimes = cache, tenants, blueprint, runtimes
        self._metrics = metrics
        self._lookout = Lookout(cache, blueprint, runtimes)
        self._avoided = self._lookout.avoided
        self._requests: dict[str, Amounts] | None = None
        self._failed_at: dict[str, float] = {}
        self._pods_changed = False

    def is_ours(self, pool: str, instance: Manifest | None = None) -> bool:
        """A deleted pool's instances stay with the release that wrote them."""
        marked = self._cache.get(kinds.POOL, pool) or instance
        return marked is None or marked["metadata"].get("labels", {}).get(labels.RELEASE, "") == self.release

    def speaks_for(self, key: str) -> bool:
        """Whether this release may write a service's status and addresses. A deleted pool's may be another's."""
        pool, manifest = self._tenants.by_key[key].pool, self._cache.objects[kinds.NETWORK_SERVICE][key]
        if self.serving(key) or self._cache.get(kinds.POOL, pool):
            return pool in self.states
        return pool in self.states and (
            "acceptedSpec" not in manifest.get("status", ()) or self._tenants.by_key[key].expired
        )

    def release_label(self, stored: Manifest | None) -> dict[str, str]:
        marked = self.release or (stored and labels.RELEASE in stored["metadata"].get("labels", ()))
        return {labels.RELEASE: self.release} if marked else {}

    @property
    def is_unfinished(self) -> bool:
        """There were more services to decide than one slice had time for."""
        return any(state.unfinished for state in self.states.values())

    @property
    def is_behind(self) -> bool:
        """News has come in since the last decision."""
        states = (state for name, state in self.states.items() if name not in self._failed_at)
        return any(state.stale or state.wanted_version != self._tenants.version for state in states) or (
            bool(self.states) and self._pods_changed
        )

    def serving(self, key: str) -> PoolState | None:
        tenant = self._tenants.by_key.get(key)
        if tenant and tenant.pool in self.states and key in self.states[tenant.pool].served:
            return self.states[tenant.pool]
        return next((state for state in self.states.values() if key in state.served), None)

    def served_spec(self, key: str) -> ServiceSpec | None:
        state = self.serving(key)
        return state.served[key].spec if state else None

    def track(self, name: str) -> None:
        """Follow a pool that something names, starting from its stored instances, unless it is another release's."""
        if not self.is_ours(name):
            self._hand_over(name)
        elif name not in self.states:
            self._take_over(name)

    def setting_changed(self, name: str | None = None) -> None:
        for state in self.states.values():
            state.stale |= name in (None, state.name)

    def pods_changed(self, pool: str) -> None:
        if pool not in self.states or not self.states[pool].active_ledger:
            self._requests = None
        self._pods_changed = True

    @property
    def next_moment(self) -> float:
        moments = [
            self._failed_at[name] + _RETRY_SECONDS if name in self._failed_at else state.next_moment
            for name, state in self.states.items()
        ]
        return min([*moments, time.monotonic() + 1 if self._lookout.is_waiting else math.inf])

    def decide(self, *, idle: bool) -> None:
        """`idle` says that nothing more pressing waits, so consolidation may run."""
        self._pods_changed = False
        # The second pass lets a pool release a service that another has just admitted.
        for consolidate in (False, idle):
            for name, state in list(self.states.items()):
                if time.monotonic() >= self._failed_at.get(name, -math.inf) + _RETRY_SECONDS:
                    self._guarded(state, partial(self._decide, state, consolidate))
        self._tenants.replaced.clear()
        for state in list(self.states.values()):
            self._guarded(state, partial(self._export, state))
            if not idle:
                state.background.postpone()
            if state.mode is Mode.MISSING and not state.stale and not self._is_named(state.name):
                del self.states[state.name]

    def _is_named(self, pool: str) -> bool:
        stored = (each["spec"]["pool"] for each in self._cache.objects[kinds.INSTANCE].values())
        asked = (tenant.pool for tenant in self._tenants.by_key.values())
        return pool in asked or pool in stored or bool(self._blueprint.of_pool(pool))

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
            self.setting_changed()
        if state.stale:
            self._rebuild(state)
        troubles = Troubles()
        if ledger := state.ledger:
            state.update_room(
                self._foreign(state.name),
                self._lookout.held(ledger.plan) if not ledger.planner.touched else ledger.plan.held,
            )
            troubles = self._lookout.troubles(ledger.plan)
        if state.needs_deciding(self._tenants.version, troubles):
            self._sync(state, troubles)
        elif ledger and consolidate and state.background.next_moment <= time.monotonic():
            moved = state.background.run_slice(ledger)
            self._metrics.moves.labels(state.name).inc(moved if state.mode is Mode.ACTIVE else 0)
            self.on_pool_change(state.name)

    def _sync(self, state: PoolState, troubles: Troubles) -> None:
        state.wanted_version = self._tenants.version
        wanted, served = self._wanted(state), set(state.served)
        unmet = dict(state.ledger.unmet) if state.ledger else {}
        if state.ledger and (namesakes := self._tenants.replaced & wanted.keys() & served):
            state.ledger.release_all_but(wanted.keys() - namesakes)
            self._tenants.replaced -= namesakes
        state.decide(wanted, troubles)
        for key in (
            (served - state.served.keys()) | unmet.keys() | (state.ledger.unmet.keys() if state.ledger else set())
        ):
            self.on_verdict(key)
        if state.ledger and state.ledger.planner.touched:
            state.background.interrupt()
        if state.mode is not Mode.ACTIVE and served != state.served.keys():
            self._remove_departed(state)
        self.on_pool_change(state.name)

    def _wanted(self, state: PoolState) -> dict[str, Demand]:
        """A service whose new spec is invalid, or names a pool that has not admitted it, stays as it is."""
        wanted = {}
        for key, tenant in self._tenants.by_key.items():
            if tenant.expired:
                continue
            if tenant.demand and tenant.pool == state.name:
                wanted[key] = tenant.demand
            elif key in state.served and self.is_ours(tenant.pool) and self.serving(key) is state:
                wanted[key] = state.served[key]
        return wanted

    def _rebuild(self, state: PoolState) -> None:
        state.read(self._cache.get(kinds.POOL, state.name))
        self._requests, setting = None, None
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
            state.ledger.plan.taken_names.update(
                each["metadata"]["name"] for each in self._cache.objects[kinds.INSTANCE].values()
            )
        if state.mode not in (Mode.ACTIVE, Mode.PAUSED):
            self._remove_departed(state)
        for key, tenant in self._tenants.by_key.items():
            if tenant.pool == state.name or key in state.served:
                self.on_verdict(key)

    def _foreign(self, pool: str) -> Amounts:
        """Other pools of this release count by their plans, which are ahead of their pods."""
        if self._requests is None:
            self._requests = inventory.requests_by_pool(self._cache)
        plans = {name: ledger.plan for name, state in self.states.items() if (ledger := state.active_ledger)}
        sources = [amounts for name, amounts in self._requests.items() if name != pool and name not in plans]
        sources += [amounts for name, plan in plans.items() if name != pool for amounts in (plan.used, plan.held)]  # type: ignore[misc]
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
        state.cost_by_tier = {
            node.tier.name: (0.0, 0.0) for node in ledger.plan.pool.nodes.values()
        } | ledger.plan.cost_by_tier()
        touched, ledger.planner.touched, ledger.planner.errors = ledger.planner.touched, set(), 0
        for name in sorted(touched) if state.mode is Mode.ACTIVE else ():
            instance, previous = ledger.plan.instances.get(name), self._blueprint.specs.get(name)
            self._replan(name, export.instance_spec(ledger, instance, previous) if instance else None)
        if touched and state.mode is Mode.RECOMMENDING:
            for key in ledger.served:
                self.on_verdict(key)

    def _remove_departed(self, state: PoolState) -> None:
        """With no plan to size by, flows leave and CPU stays."""
        for name, spec in self._blueprint.of_pool(state.name).items():
            flows = [flow for flow in spec["flows"] if flow["service"] in state.served]
            self._replan(
                name, {field: value for field, value in spec.items() if field != "draining"} | {"flows": flows}
            )

    def _replan(self, name: str, spec: Manifest | None) -> None:
        serving = self._runtimes.of(name).pod is not None
        self._blueprint.replan(name, spec, lambda key: self.serving(key) is not None, serving=serving)

    def _note_decision(self, pool: str, key: str, refusal: Refusal | None, seconds: float) -> None:
        self._metrics.decision_seconds.labels(pool).observe(seconds)
        self.on_verdict(key)
        if self.states[pool].mode is Mode.ACTIVE:
            self._metrics.admissions.labels(pool, refusal.reason.value if refusal else "Admitted").inc()
            if refusal is None:
                self._tenants.note_admission(key)
                if any(key in state.served for name, state in self.states.items() if name != pool):
                    self._tenants.version += 1

    def _take_over(self, name: str) -> None:
        served: dict[str, Demand] = {}
        for instance in self._cache.objects[kinds.INSTANCE].values():
            if instance["spec"]["pool"] == name and self.is_ours(name, instance):
                self._blueprint.put(instance["metadata"]["name"], instance["spec"])
                self._runtimes.observe(instance["metadata"]["name"])
                for key in {flow["service"] for flow in instance["spec"]["flows"]} - served.keys():
                    if key in self._tenants.by_key and (
                        demands := stored_demands(self._cache.objects[kinds.NETWORK_SERVICE][key])
                    ):
                        served[key] = demands[0]
                        self._tenants.note_admission(key)
        self.states[name] = PoolState(name, served, partial(self._note_decision, name))

    def _hand_over(self, name: str) -> None:
        if self.states.pop(name, None):
            self._metrics.forget_pool(name)
            for instance in self._blueprint.of_pool(name):
                self._blueprint.put(instance, None)

"""What the pods tell the planner: which instances must leave their nodes, and what room old pods still take."""

import time
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from vnfshare.cluster import kinds
from vnfshare.cluster.blueprint import Blueprint
from vnfshare.cluster.cache import Cache
from vnfshare.cluster.runtime import Runtimes
from vnfshare.model.instance import Instance
from vnfshare.model.plan import Plan
from vnfshare.planning.disruption import Amounts
from vnfshare.planning.scheduling import add_to, is_up

# How long a pod may be unschedulable, for a cause that the planner cannot see, before its node is avoided.
_PATIENCE_SECONDS = 20
_AVOID_SECONDS = 300


class Troubles(NamedTuple):
    lost: frozenset[str] = frozenset()
    """Instances that have no pod, and will get none where they are."""
    cramped: frozenset[str] = frozenset()
    """Instances that serve, but cannot get what they need where they are."""


class Lookout:
    def __init__(self, cache: Cache, blueprint: Blueprint, runtimes: Runtimes) -> None:
        self._cache, self._blueprint, self._runtimes = cache, blueprint, runtimes
        self._avoided: dict[tuple[str, str], float] = {}

    @property
    def avoided(self) -> frozenset[tuple[str, str]]:
        self._avoided = {pair: until for pair, until in self._avoided.items() if until > time.monotonic()}
        return frozenset(self._avoided)

    @property
    def is_waiting(self) -> bool:
        """Time alone may change what it reports."""
        return bool(self._runtimes.unschedulable_since or self._avoided)

    def troubles(self, plan: Plan) -> Troubles:
        lost = {name for node, instances in plan.by_node.items() if not self._is_up(node) for name in instances}
        cramped = self._runtimes.cramped & plan.instances.keys()
        for name, since in self._runtimes.unschedulable_since.items():
            if name in plan.instances and self._will_not_start(plan, plan.instances[name], since):
                (cramped if self._runtimes.of(name).pod else lost).add(name)
        return Troubles(frozenset(lost), frozenset(cramped - lost))

    def held(self, plan: Plan) -> Amounts:
        """What live pods take beyond the plan, because flows drain from them or their replacements are starting."""
        held: Amounts = {}
        for name in sorted(self._blueprint.with_draining | self._runtimes.replacing):
            spec, runtime = self._blueprint.specs.get(name), self._runtimes.of(name)
            if spec and spec["pool"] == plan.pool.name:
                excess = _total(pod.requests for pod in runtime.older_pods)
                if runtime.newest_pod and spec.get("draining"):
                    planned = plan.instances[name].demand if name in plan.instances else {}
                    beyond = add_to(dict(runtime.newest_pod.requests), planned, -1)
                    add_to(excess, {resource: amount for resource, amount in beyond.items() if amount > 0})
                add_to(held.setdefault(spec["node"], {}), excess)
        return held

    def _is_up(self, name: str) -> bool:
        node = self._cache.get(kinds.NODE, name)
        return node is not None and is_up(node)

    def _will_not_start(self, plan: Plan, instance: Instance, since: float) -> bool:
        node, used = instance.node.name, plan.used[instance.node.name]
        overfull = any(used[resource] > plan.pool.capacity_of(node, resource) for resource in instance.demand)
        if overfull or node not in instance.type.nodes:
            return instance.type.name in plan.pool.types
        if time.monotonic() - since < _PATIENCE_SECONDS or any(
            pod.terminating and pod.node == node for pod in self._cache.pods()
        ):
            return False
        self._avoided[instance.type.name, node] = time.monotonic() + _AVOID_SECONDS
        return True


def _total(amounts: Iterable[Mapping[str, float]]) -> dict[str, float]:
    total: dict[str, float] = {}
    for each in amounts:
        add_to(total, each)
    return total

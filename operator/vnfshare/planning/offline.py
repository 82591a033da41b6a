"""Plan from manifests alone, as `vnfshare plan` does."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from vnfshare.api import labels
from vnfshare.api.instance import VNFInstance
from vnfshare.api.pool import VNFPool
from vnfshare.api.service import NetworkService
from vnfshare.api.vnftype import VNFType
from vnfshare.model.refusal import Reason, Refusal
from vnfshare.model.resources import add_to, copy_by_node
from vnfshare.model.verify import verify
from vnfshare.planning import export
from vnfshare.planning.consolidation import settle
from vnfshare.planning.convert import Demand, Setting
from vnfshare.planning.export import Manifest
from vnfshare.planning.ledger import Ledger
from vnfshare.planning.scheduling import Json


@dataclass
class Objects:
    """Resources by name, services by NAMESPACE/NAME, each in the order of the input."""

    pools: dict[str, VNFPool] = field(default_factory=dict)
    types: dict[str, VNFType] = field(default_factory=dict)
    services: dict[str, NetworkService] = field(default_factory=dict)
    instances: dict[str, VNFInstance] = field(default_factory=dict)
    nodes: dict[str, Json] = field(default_factory=dict)
    foreign: dict[str, dict[str, float]] = field(default_factory=dict)
    """By node and resource: what other pods request."""

    def setting(self, pool: str, foreign: Mapping[str, Mapping[str, float]] | None = None) -> Setting:
        types = {name: kind.spec for name, kind in self.types.items()}
        return Setting(pool, self.pools[pool].spec, types, self.nodes, self.foreign if foreign is None else foreign)

    def demands(self, pool: str) -> dict[str, Demand]:
        return {key: Demand(each.spec, each.spec.rate) for key, each in self.services.items() if each.spec.pool == pool}


def unknown_pool(name: str) -> Refusal:
    return Refusal(f"no VNFPool is named {name}", Reason.UNKNOWN_POOL)


@dataclass
class Outcome:
    objects: Objects
    ledgers: dict[str, Ledger]

    def refusal(self, key: str) -> Refusal | None:
        pool = self.objects.services[key].spec.pool
        return self.ledgers[pool].refusal(key) if pool in self.ledgers else unknown_pool(pool)

    @property
    def all_admitted(self) -> bool:
        return not any(self.refusal(key) for key in self.objects.services)

    def manifest(self, namespace: str = labels.DEFAULT_NAMESPACE) -> Manifest:
        """One List: the VNFInstances, then the pools and the services with their status."""
        items = [
            export.instance_manifest(name, namespace, export.instance_spec(ledger, instance))
            | {"status": export.instance_figures(instance)}
            for ledger in self.ledgers.values()
            for name, instance in sorted(ledger.plan.instances.items())
        ]
        for name, ledger in self.ledgers.items():
            items.append(_as_given(self.objects.pools[name]) | {"status": export.pool_figures(ledger)})
        items += [_as_given(service) | {"status": self._status(key)} for key, service in self.objects.services.items()]
        return {"apiVersion": "v1", "kind": "List", "items": items}

    def _status(self, key: str) -> Manifest:
        service = self.objects.services[key]
        ledger = self.ledgers.get(service.spec.pool)
        figures = (
            export.service_figures(ledger.plan, ledger.plan.services[key]) if ledger and key in ledger.served else {}
        )
        conditions = [
            export.admitted_condition(self.refusal(key), running=bool(figures)),
            export.condition("Ready", False, "NotApplied", "this is a plan, and no pod runs"),
        ]
        return {"observedGeneration": service.metadata.generation, "conditions": conditions, **figures}


def _as_given(resource: VNFPool | NetworkService) -> dict[str, Any]:
    given = resource.model_dump(by_alias=True, exclude_unset=True, exclude={"status"})
    return {"apiVersion": labels.API_VERSION, "kind": resource.kind, **given}


def decide(ledger: Ledger, demands: Mapping[str, Demand]) -> None:
    """Admit, let consolidation settle, and offer the room that it frees to services that were refused."""
    ledger.sync(demands)
    while settle(ledger.planner, ledger.setting.spec.consolidation).saved and ledger.refused:
        ledger.room_appeared()
        ledger.sync(demands)


def plan_offline(objects: Objects) -> Outcome:
    """Pools are planned in order, so where they overlap the later one gets what is left."""
    ledgers, foreign = {}, copy_by_node(objects.foreign)
    for name in objects.pools:
        ledger = ledgers[name] = Ledger(objects.setting(name, {node: dict(used) for node, used in foreign.items()}))
        decide(ledger, objects.demands(name))
        if faults := verify(ledger.plan):
            raise AssertionError(f"the plan for pool {name} does not verify: {faults[0]}")
        for node, used in ledger.plan.used.items():
            add_to(foreign.setdefault(node, {}), used)
    return Outcome(objects, ledgers)

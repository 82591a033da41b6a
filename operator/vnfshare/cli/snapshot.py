"""A cluster's objects at one moment, and the plan that they store."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import TypeVar

from pydantic import ValidationError

from vnfshare.api import labels
from vnfshare.api.errors import describe
from vnfshare.api.fields import Resource
from vnfshare.api.instance import VNFInstance
from vnfshare.api.pool import VNFPool
from vnfshare.api.service import NetworkService
from vnfshare.api.units import parse_duration
from vnfshare.api.vnftype import VNFType
from vnfshare.cli.kube import CORE, Cluster, Forbidden
from vnfshare.cli.overview import key_of, status_of
from vnfshare.cli.tables import warn
from vnfshare.manifests.objects import count_pod
from vnfshare.model.resources import add_to
from vnfshare.planning.convert import Demand
from vnfshare.planning.export import Manifest
from vnfshare.planning.ledger import Ledger
from vnfshare.planning.offline import Objects
from vnfshare.planning.stored import stored_demands

R = TypeVar("R", bound=Resource)

_RUNNING = "status.phase!=Succeeded,status.phase!=Failed"


class Snapshot:
    """Raises `Forbidden` for a user who may not read the whole plan."""

    def __init__(self, cluster: Cluster) -> None:
        self.services = {key_of(each): each for each in cluster.items(NetworkService.plural)}
        self.objects = Objects(
            instances=_by_name(VNFInstance, cluster.items(VNFInstance.plural)),
            pools=_by_name(VNFPool, cluster.items(VNFPool.plural)),
            types=_by_name(VNFType, cluster.items(VNFType.plural)),
            services={each.key: each for each in _valid(NetworkService, self.services.values())},
            nodes={node["metadata"]["name"]: node for node in cluster.items("nodes", api=CORE)},
        )
        # By the pool that owns the pods, which is "" for everyone else's; then by node and resource.
        self._requests: defaultdict[str, dict[str, dict[str, float]]] = defaultdict(dict)
        try:
            for pod in cluster.items("pods", api=CORE, fieldSelector=_RUNNING):
                own = pod["metadata"].get("labels") or {}
                count_pod(self._requests[own.get(labels.POOL, "") if labels.INSTANCE in own else ""], pod)
        except Forbidden:
            warn("you may not list pods, so nodes seem to have room that other pods may take")

    def ledger(self, pool: str, objects: Objects | None = None) -> Ledger:
        """The pool's stored plan, in the setting of `objects` or else of the cluster."""
        foreign: dict[str, dict[str, float]] = {}
        for requests in (requests for owner, requests in self._requests.items() if owner != pool):
            for node, amounts in requests.items():
                add_to(foreign.setdefault(node, {}), amounts)
        stored = {name: each.spec for name, each in self.objects.instances.items() if each.spec.pool == pool}
        keys = {flow.service for spec in stored.values() for flow in spec.flows} & self.services.keys()
        status = self.objects.pools[pool].status if pool in self.objects.pools else None
        return Ledger(
            (objects or self.objects).setting(pool, foreign),
            stored,
            {key: demands for key in keys if (demands := stored_demands(self.services[key]))},
            status.strategy_state if status else None,
            live=True,
        )

    def ledgers(self) -> dict[str, Ledger]:
        return {name: self.ledger(name) for name in self.objects.pools}

    def has_expired(self, service: NetworkService) -> bool:
        admitted_at = status_of(self.services.get(service.key, {})).get("admittedAt")
        if not (admitted_at and service.spec.lifetime):
            return False
        return datetime.fromisoformat(admitted_at).timestamp() + parse_duration(service.spec.lifetime) <= time.time()

    def demand(self, service: NetworkService) -> Demand:
        """A service that follows its load goes on from the rate that it has reached, unless its `rate` is new."""
        follow = service.spec.follow_load
        if follow is None:
            return Demand(service.spec, service.spec.rate)
        status, rate = status_of(self.services.get(service.key, {})), service.spec.rate
        if status.get("acceptedSpec", {}).get("rate") == rate:
            rate = status.get("plannedRate", rate)
        return Demand(service.spec, min(max(rate, follow.min_rate), follow.max_rate))


def _valid(resource: type[R], manifests: Iterable[Manifest]) -> Iterator[R]:
    for manifest in manifests:
        try:
            yield resource.model_validate(manifest)
        except ValidationError as error:
            warn(f"{resource.__name__} {manifest['metadata']['name']} is left out: {describe(error)[0]}")


def _by_name(resource: type[R], manifests: Iterable[Manifest]) -> dict[str, R]:
    return {each.metadata.name: each for each in _valid(resource, manifests)}

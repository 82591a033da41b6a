"""SVM-VNE as a strategy."""

from collections.abc import Sequence
from contextlib import suppress

from vnfshare.api.pool import PoolSpec
from vnfshare.model.entities import Service
from vnfshare.model.plan import Plan
from vnfshare.model.refusal import Refusal
from vnfshare.strategies.base import LARGE_BATCH, Strategy
from vnfshare.strategies.svmvne.embedding import Embedding
from vnfshare.strategies.svmvne.importance import slice_weight
from vnfshare.strategies.svmvne.packing import Packing
from vnfshare.strategies.svmvne.slices import splits, virtual_nodes
from vnfshare.strategies.svmvne.substrate import Substrate

# Packing ends once this many slices in a row have found no room.
_MOST_MISSES = 3


class SVMVNE(Strategy):
    """Fits many slices onto a network, by sharing instances and keeping linked VNFs close. It ignores prices."""

    def __init__(self, spec: PoolSpec) -> None:
        super().__init__(spec)
        self._max_hops = spec.svmvne.max_hops
        self._substrate: Substrate | None = None

    def order(self, plan: Plan, services: Sequence[Service]) -> Sequence[Service]:
        return sorted(services, key=lambda service: -slice_weight(plan.pool, service))

    def admit(self, plan: Plan, service: Service) -> None:
        """Short paths spare bandwidth, so the hop limit is reached in steps."""
        substrate, refusal = self._substrate_of(plan), Refusal()
        limits = sorted({min(hops, self._max_hops) for hops in (1, 2, self._max_hops)}) if plan.pool.network else [0]
        for pieces in splits(substrate, service):
            order = virtual_nodes(substrate, service, pieces)
            for most_hops in limits:
                try:
                    return Embedding(plan, substrate, order, most_hops).run()
                except Refusal as error:
                    refusal = error
        raise refusal

    def admit_together(self, plan: Plan, services: Sequence[Service]) -> bool:
        """The paper's way, or if that leaves slices out and packing admits more, by packing."""
        if sum(len(service.vnfs) for service in services) > LARGE_BATCH:
            return False
        mark, largest_first = plan.mark(), self.order(plan, services)
        admitted = self._admit_each(plan, largest_first)
        if admitted < len(services):
            plan.rollback(mark)
            if self.pack(plan, services) <= admitted:
                plan.rollback(mark)
                self._admit_each(plan, largest_first)
        return True

    def pack(self, plan: Plan, services: Sequence[Service]) -> int:
        """Admit as many as possible, smallest first, and say how many. Running instances stay where they are."""
        substrate, misses, smallest_first = self._substrate_of(plan), 0, self.order(plan, services)[::-1]
        packing, packed = Packing(plan, substrate, self._max_hops), []
        for service in smallest_first:
            order = virtual_nodes(substrate, service, next(splits(substrate, service)))
            misses = 0 if packing.add(order) else misses + 1
            packed += [] if misses else [order]
            if misses == _MOST_MISSES:
                break
        hosts = packing.hosts
        for order in packed:
            with suppress(Refusal):  # packing knows nothing of bandwidth, latency or memory
                Embedding(plan, substrate, order, self._max_hops).run(hosts)
        rest = [service for service in smallest_first if service.key not in plan.services]
        return len(services) - len(rest) + self._admit_each(plan, rest)

    def _admit_each(self, plan: Plan, services: Sequence[Service]) -> int:
        for service in services:
            with suppress(Refusal):
                self.admit(plan, service)
        return sum(service.key in plan.services for service in services)

    def _substrate_of(self, plan: Plan) -> Substrate:
        if self._substrate is None or self._substrate.pool is not plan.pool:
            self._substrate = Substrate(plan.pool)
        return self._substrate

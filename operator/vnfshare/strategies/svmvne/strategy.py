"""SVM-VNE as a strategy."""

from collections.abc import Sequence

from vnfshare.api.pool import PoolSpec
from vnfshare.model.entities import Service
from vnfshare.model.plan import Plan
from vnfshare.model.refusal import Refusal
from vnfshare.strategies.base import Strategy
from vnfshare.strategies.svmvne.embedding import Embedding
from vnfshare.strategies.svmvne.importance import slice_weight
from vnfshare.strategies.svmvne.slices import splits, virtual_nodes
from vnfshare.strategies.svmvne.substrate import Substrate


class SVMVNE(Strategy):
    """Fits many slices onto a network, by sharing instances and keeping linked VNFs close. It ignores prices."""

    def __init__(self, spec: PoolSpec) -> None:
        super().__init__(spec)
        self._substrate: Substrate | None = None

    def order(self, plan: Plan, services: Sequence[Service]) -> Sequence[Service]:
        return sorted(services, key=lambda service: -slice_weight(plan.pool, service))

    def admit(self, plan: Plan, service: Service) -> None:
        substrate, refusal = self._substrate_of(plan), Refusal()
        for pieces in splits(substrate, service):
            try:
                Embedding(plan, substrate, virtual_nodes(substrate, service, pieces), self.spec.svmvne.max_hops).run()
                return
            except Refusal as error:
                refusal = error
        raise refusal

    def _substrate_of(self, plan: Plan) -> Substrate:
        if self._substrate is None or self._substrate.pool is not plan.pool:
            self._substrate = Substrate(plan.pool)
        return self._substrate

"""Latency ranges: only jobs in the same range share an instance."""

import math
from dataclasses import dataclass

from vnfshare.model.entities import VnfType
from vnfshare.model.instance import Instance
from vnfshare.model.plan import Plan


@dataclass(frozen=True)
class Ranges:
    """A job's range follows from the load that a full-sized instance can carry within the job's budget.

    Range j holds the loads from λmin(1 + ε)^j to λmin(1 + ε)^(j + 1).
    """

    epsilon: float
    min_rate: float

    def index(self, vnf_type: VnfType, budget: float) -> int:
        load = max(vnf_type.load_for(vnf_type.max_rate, budget), self.min_rate)
        return math.floor(math.log(load / self.min_rate) / math.log1p(self.epsilon))

    def top_load(self, vnf_type: VnfType, index: int) -> float:
        """The load that a full-sized instance carries at the range's loosest budget."""
        return min(vnf_type.max_rate, self.min_rate * (1 + self.epsilon) ** (index + 1))

    def group(self, index: int) -> str:
        return f"range {index} of epsilon {self.epsilon:g} from {self.min_rate:g}/s"

    def holds(self, instance: Instance, index: int) -> bool:
        """Whether all jobs of an instance lie in a range, whichever ε or strategy put them there."""
        budgets = [flow.budget for flow in instance.flows]
        return self.index(instance.type, min(budgets)) == index == self.index(instance.type, max(budgets))


def price_of_dissimilarity(plan: Plan) -> float:
    """Cores that go to serving flows sooner than they need, because a tighter flow shares their instance.

    This is the paper's own measure, in its M/M/1 terms.
    """
    cores = 0.0
    for instance in plan.instances.values():
        excess = [1 / instance.times[flow.vnf.key] - 1 / flow.budget for flow in instance.flows]
        cores += (max(excess) - min(excess)) * instance.type.work
    return cores

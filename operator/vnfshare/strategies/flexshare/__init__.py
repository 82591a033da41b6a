"""FlexShare: share by bipartite matching, and make that feasible with priorities."""

from collections.abc import Iterator

from vnfshare.model.entities import Service
from vnfshare.model.plan import Plan
from vnfshare.strategies.base import Step, Strategy
from vnfshare.strategies.flexshare.admission import admit_by_matching
from vnfshare.strategies.flexshare.merging import merges
from vnfshare.strategies.placement import Terms, place
from vnfshare.strategies.program import Sizer, solve_with_cvxpy


class FlexShare(Strategy):
    solver = staticmethod(solve_with_cvxpy)

    def admit(self, plan: Plan, service: Service) -> None:
        sizer = Sizer(self.solver)
        if not admit_by_matching(plan, service, sizer):
            # The paper has one point of presence with machines to spare. Beyond that, the general search decides.
            place(plan, service, Terms(foresight=False), sizer.mend)

    def improvements(self, plan: Plan) -> Iterator[Step]:
        return merges(plan, Sizer(self.solver))

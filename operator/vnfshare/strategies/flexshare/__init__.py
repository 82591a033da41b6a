"""FlexShare: share by bipartite matching, and make that feasible with priorities."""

from collections.abc import Iterator

from vnfshare.model.entities import Service
from vnfshare.model.plan import Plan
from vnfshare.solvers.placement import Terms, place
from vnfshare.solvers.program import Sizer, solve_with_cvxpy
from vnfshare.strategies.base import Step, Strategy
from vnfshare.strategies.flexshare.admission import admit_by_matching
from vnfshare.strategies.flexshare.merging import merges


class FlexShare(Strategy):
    """Matches each arrival to instances, and sizes them by the convex program."""

    solver = staticmethod(solve_with_cvxpy)

    def admit(self, plan: Plan, service: Service) -> None:
        sizer = Sizer(self.solver)
        if not admit_by_matching(plan, service, sizer):
            # The paper has one point of presence with machines to spare. Beyond that, the general search decides.
            place(plan, service, Terms(foresight=False), sizer.mend)

    def improvements(self, plan: Plan) -> Iterator[Step]:
        return merges(plan, Sizer(self.solver))

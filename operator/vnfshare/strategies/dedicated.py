"""The baseline: no sharing."""

from vnfshare.model.entities import Service
from vnfshare.model.plan import Plan
from vnfshare.solvers.placement import Terms, place
from vnfshare.solvers.program import Sizer
from vnfshare.strategies.base import Strategy


class Dedicated(Strategy):
    """Each VNF of each service gets an optimally sized instance of its own, in the cheapest tier that will do."""

    shares = False

    def admit(self, plan: Plan, service: Service) -> None:
        place(plan, service, Terms(share=False), Sizer().mend)

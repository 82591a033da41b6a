"""The baseline: no sharing."""

from vnfshare.model.entities import Service
from vnfshare.model.plan import Plan
from vnfshare.strategies.base import Strategy
from vnfshare.strategies.placement import Terms, place
from vnfshare.strategies.program import Sizer


class Dedicated(Strategy):
    """Each VNF of each service gets an optimally sized instance of its own, in the cheapest tier that will do."""

    def admit(self, plan: Plan, service: Service) -> None:
        place(plan, service, Terms(share=False), Sizer().mend)

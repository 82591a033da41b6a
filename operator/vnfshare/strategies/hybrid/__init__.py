"""The default strategy."""

from vnfshare.model.entities import Service
from vnfshare.model.plan import Plan
from vnfshare.strategies.base import Strategy
from vnfshare.strategies.placement import Terms, place


class Hybrid(Strategy):
    def admit(self, plan: Plan, service: Service) -> None:
        place(plan, service, Terms())

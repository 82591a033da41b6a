"""Each service's share of the cost."""

from vnfshare.model.entities import Service
from vnfshare.model.plan import Plan
from vnfshare.model.standby import copies


def service_cost(plan: Plan, service: Service) -> float:
    return sum(instance.flow_costs[flow.vnf.key] for vnf in service.vnfs for instance, flow in copies(plan, vnf))


def sharers(plan: Plan, service: Service) -> int:
    """How many other services use one of this service's instances."""
    return len({service.key}.union(*(instance.services for instance in plan.instances_with_spares(service)))) - 1

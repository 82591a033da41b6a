"""Delays when the real load, or the CPU, is not what was planned."""

from collections.abc import Mapping

from vnfshare.model.delay import network_delay
from vnfshare.model.instance import Instance
from vnfshare.model.plan import Plan


def real_rates(instance: Instance, offered: Mapping[str, float]) -> list[float]:
    return [flow.rate * offered.get(flow.service.key, 0) / flow.service.rate for flow in instance.flows]


def delay_ratios(plan: Plan, offered: Mapping[str, float], millicores: Mapping[str, int]) -> dict[str, float]:
    """Delay over target for each service that is served. `millicores` overrides instances' sizes."""
    delays = {key: network_delay(plan, service) for key, service in plan.services.items()}
    for name, instance in plan.instances.items():
        vnf_type = instance.type
        speed = vnf_type.service_rate(millicores.get(name, instance.millicores))
        times = vnf_type.flow_times(speed, real_rates(instance, offered), instance.levels)
        for flow, time in zip(instance.flows, times, strict=True):
            if flow.vnf.visits and not flow.vnf.is_spare:
                delays[flow.service.key] += flow.vnf.visits * flow.fraction * (vnf_type.base_latency + time)
    return {key: delay / plan.services[key].max_delay for key, delay in delays.items() if key in offered}

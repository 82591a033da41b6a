"""Whether a service sends more than it was planned for, by more than chance explains."""

from collections.abc import Mapping

from vnfshare.measure.reading import Excess, Sample
from vnfshare.model import policing
from vnfshare.model.entities import FlowKey, Service

# Of the planned rate. Chance puts a fiftieth of this beyond a gate's allowance.
_NOTICEABLE = 0.001


def excess(service: Service, samples: Mapping[FlowKey, Sample], window: float) -> Excess | None:
    """At the first VNF that has any. A gate counts it; for another function it follows from the rate."""
    for vnf in service.vnfs:
        if (sample := samples.get(vnf.key)) is None:
            continue
        if sample.excess is not None:
            if sample.excess > max(_NOTICEABLE * vnf.rate, policing.CHANCE_RUN * service.burst / window):
                return Excess(vnf.name, is_policed=True)
        elif sample.rate is not None:
            allowance = policing.allowance(vnf.rate, policing.flow_burst(service.burst, vnf.visits))
            if sample.rate > allowance.rate + allowance.depth / window:
                return Excess(vnf.name, is_policed=False)
    return None

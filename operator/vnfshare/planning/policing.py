"""Where nothing stops one service's flood from delaying another."""

from vnfshare.api.manifest import Manifest
from vnfshare.model.entities import Service
from vnfshare.model.instance import Instance
from vnfshare.planning.ledger import Ledger


def unpoliced_figures(ledger: Ledger, service: Service) -> Manifest:
    """The status field that names the VNFs at which it shares an instance that no gate polices."""
    names = [
        vnf.name
        for vnf in service.vnfs
        if any(len(host.services) > 1 and not _is_policed(ledger, host) for host, _ in ledger.plan.stops(vnf))
    ]
    return {"unpoliced": names} if names else {}


def _is_policed(ledger: Ledger, instance: Instance) -> bool:
    if (spec := ledger.setting.types.get(instance.type.name)) is None:
        return instance.type.gate is not None
    return spec.gate is not None and spec.gate.policing

"""Which pods take a VNF's traffic: the planned ones once they are fit, and until then those on which it drains."""

import math
import time
from collections.abc import Callable, Iterable, Mapping

from vnfshare.api.manifest import Manifest
from vnfshare.cluster.acting.flow_files import FlowFiles
from vnfshare.cluster.state.desired import DesiredState
from vnfshare.cluster.state.runtime import Runtimes
from vnfshare.render import flows_file
from vnfshare.render.address import Endpoint


class Targets:
    """The endpoints of each service's VNFs."""

    def __init__(
        self,
        desired: DesiredState,
        runtimes: Runtimes,
        files: FlowFiles,
        in_use: Callable[[str, str], Iterable[Endpoint]],
    ) -> None:
        self._desired, self._runtimes, self._files, self._in_use = desired, runtimes, files, in_use

    def now(self, key: str, vnf: str) -> list[Endpoint]:
        planned = self._endpoints(key, vnf, self._desired.planned(key))
        draining = self._endpoints(key, vnf, self._desired.draining(key))
        if not draining or self.fit_at(key, vnf) <= time.monotonic():
            return planned
        serving = {each.instance for each in self._in_use(key, vnf)}
        if planned and serving == self._desired.planned(key)[vnf].keys():
            return planned  # it has switched, and does not go back because an instance is growing again
        return [each for each in (*planned, *draining) if each.instance in serving] or draining

    def _endpoints(self, key: str, vnf: str, flows: Mapping[str, Mapping[str, Manifest]]) -> list[Endpoint]:
        return [endpoint for name in sorted(flows.get(vnf, ())) if (endpoint := self.endpoint(key, vnf, name))]

    def endpoint(self, key: str, vnf: str, name: str) -> Endpoint | None:
        flow = self._desired.planned(key).get(vnf, {}).get(name) or self._desired.draining(key).get(vnf, {}).get(name)
        pod = self._runtimes.of(name).pod
        return (
            Endpoint(name, vnf, pod.name, pod.ip, pod.ports, flow.get("port"), flow["rate"]) if flow and pod else None
        )

    def fit_at(self, key: str, vnf: str) -> float:
        """From when a VNF's planned instances can take its traffic, as far as is known."""
        hosts = self._desired.planned(key).get(vnf)
        if not hosts or not all(self._runtimes.of(name).powered for name in hosts):
            return math.inf
        told = [name for name in hosts if flows_file.is_mounted(self._desired.type_of(name))]
        return max((self._files.delivery(name, (key, vnf)).known_at for name in told), default=0.0)

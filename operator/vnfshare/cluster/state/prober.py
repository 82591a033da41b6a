"""Which gates behind the addresses of services with a standby still answer.

Kubernetes takes most of a minute to call a node lost, and sends its pods their share of connections until then.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Collection

from vnfshare.api.limits import FLOW_METRICS_PORT

_PAUSE_SECONDS, _TIMEOUT_SECONDS = 0.2, 0.25
_MISSES = 2  # in a row, so that one lost packet means nothing
_MOST_PROBES_A_SECOND = 500


class Prober:
    """Probes in the background, and keeps what changed until the loop takes it."""

    def __init__(self, wake: Callable[[], None], port: int = FLOW_METRICS_PORT) -> None:
        self._wake, self._port = wake, port
        self._watched: dict[str, Collection[str]] = {}
        self._misses: dict[str, int] = {}
        self._changed: deque[str] = deque()

    def watch(self, service: str, addresses: Collection[str]) -> None:
        if addresses:
            self._watched[service] = addresses
        else:
            self._watched.pop(service, None)

    def answers(self, address: str) -> bool:
        return self._misses.get(address) == 0

    def is_silent(self, address: str) -> bool:
        return self._misses.get(address, 0) >= _MISSES

    def take_changed(self) -> list[str]:
        """The services of which a pod has fallen silent, or answers again."""
        return [self._changed.popleft() for _ in range(len(self._changed))]

    async def run(self) -> None:
        while True:
            await self.probe()
            await asyncio.sleep(max(_PAUSE_SECONDS, len(self._misses) / _MOST_PROBES_A_SECOND))

    async def probe(self) -> None:
        watched, before = self._watched.copy(), self._misses
        addresses = list({address for some in watched.values() for address in some})
        answered = await asyncio.gather(*map(self._connects, addresses))
        self._misses = {
            address: 0 if connects else min(_MISSES, before.get(address, 0) + 1)
            for address, connects in zip(addresses, answered, strict=True)
        }
        if changed := {address for address in addresses if self._misses[address] != before.get(address)}:
            self._changed.extend(service for service, some in watched.items() if not changed.isdisjoint(some))
            self._wake()

    async def _connects(self, address: str) -> bool:
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                transport, _ = await asyncio.get_running_loop().create_connection(asyncio.Protocol, address, self._port)
        except OSError:
            return False
        transport.close()
        return True

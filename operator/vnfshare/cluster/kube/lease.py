"""Leader election. Only the Lease's holder writes, and it stops well before another may take over."""

import asyncio
import logging
import socket
import time
import uuid
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from vnfshare.api.manifest import Manifest
from vnfshare.cluster.kube import kinds
from vnfshare.cluster.kube.client import ApiError, Client
from vnfshare.render.metadata import digest

log = logging.getLogger(__name__)

DURATION_SECONDS = 15
_WRITING_SECONDS = 10
_RENEW_SECONDS = 2
_POLL_SECONDS = 1
_REQUEST_SECONDS = 4


def identity(address: str, port: int) -> str:
    """No two live processes hold one port, so a restarted process may take its own Lease back at once."""
    try:
        network = [Path("/proc/sys/kernel/random/boot_id").read_text(), Path("/proc/self/ns/net").stat().st_ino]
    except OSError:
        network = [str(uuid.uuid4())]
    return f"{socket.gethostname()}-{digest([*network, address, port])[:10]}"


def timestamp(moment: datetime | None = None) -> str:
    return (moment or datetime.now(UTC)).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


class Lease:
    """Expiry is judged by how long this process has seen the Lease unchanged, so clocks need not agree."""

    def __init__(self, client: Client, namespace: str, name: str, holder: str) -> None:
        self._client, self._namespace, self._name, self._holder = client, namespace, name, holder
        self._last: Manifest | None = None
        self._writable_until = 0.0
        self._answered_at = self._unchanged_since = -float(DURATION_SECONDS)

    @property
    def seconds_left(self) -> float:
        """How much longer this process may write."""
        return self._writable_until - time.monotonic()

    @property
    def is_reachable(self) -> bool:
        return time.monotonic() - self._answered_at < _WRITING_SECONDS

    async def acquire(self) -> None:
        while not await self._try():
            await asyncio.sleep(_POLL_SECONDS)
        log.info("leading as %s", self._holder)

    async def keep(self) -> None:
        """Renew until that has failed for too long."""
        pause = _RENEW_SECONDS
        while True:
            await asyncio.sleep(pause)
            if self.seconds_left <= 0:
                log.warning("lost the Lease, and stopped writing")
                return
            pause = _RENEW_SECONDS if await self._try(renewing=True) else _POLL_SECONDS

    async def release(self) -> None:
        """Let another replica take over without waiting."""
        held, self._writable_until = self.seconds_left > 0, 0.0
        with suppress(ApiError):
            if held and (current := await self._read()) and current["spec"].get("holderIdentity") == self._holder:
                await self._write(current | {"spec": current["spec"] | {"holderIdentity": ""}})

    async def _try(self, *, renewing: bool = False) -> bool:
        started = time.monotonic()
        try:
            current = await self._read()
            spec = (current or {}).get("spec", {})
            ours = spec.get("holderIdentity") == self._holder
            if current is not None and not ours:
                self._writable_until = 0.0
                waited = time.monotonic() - self._unchanged_since
                if renewing or (
                    spec.get("holderIdentity") and waited < spec.get("leaseDurationSeconds", DURATION_SECONDS)
                ):
                    return False
            elif current is None and not renewing and time.monotonic() - self._unchanged_since < _WRITING_SECONDS:
                return False  # it was deleted under a leader, who may still be writing
            if not ours:
                spec = {"acquireTime": timestamp(), "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
            spec |= {"holderIdentity": self._holder, "leaseDurationSeconds": DURATION_SECONDS, "renewTime": timestamp()}
            await self._write((current or {"metadata": {"name": self._name}}) | {"spec": spec})
        except ApiError as error:
            log.log(logging.DEBUG if error.status == 409 else logging.WARNING, "cannot take the Lease: %s", error)
            return False
        self._writable_until = started + _WRITING_SECONDS
        return True

    async def _read(self) -> Manifest | None:
        current = await self._client.find(kinds.LEASE.path(self._namespace, self._name), _REQUEST_SECONDS)
        self._answered_at = time.monotonic()
        if current != self._last:
            self._last, self._unchanged_since = current, time.monotonic()
        return current

    async def _write(self, lease: Manifest) -> None:
        method, name = ("PUT", self._name) if "uid" in lease["metadata"] else ("POST", "")
        await self._client.request(method, kinds.LEASE.path(self._namespace, name), lease, seconds=_REQUEST_SECONDS)

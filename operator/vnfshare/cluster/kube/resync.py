"""LIST everything, at the start and then periodically: a watch can miss deletions, or die without a sign."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from vnfshare.cluster.kube import kinds
from vnfshare.cluster.kube.cache import Cache
from vnfshare.cluster.kube.client import ApiError, Client
from vnfshare.cluster.kube.kinds import Kind, key_of, version_of
from vnfshare.cluster.kube.watch import Watches
from vnfshare.cluster.metrics import Metrics

log = logging.getLogger(__name__)

T = TypeVar("T")

_PERIOD_SECONDS = 15
_GRACE_SECONDS = 2
# In a large cluster the period grows, so that listing takes a small part of the time.
_SECONDS_AN_OBJECT = 0.005
_SILENT_PERIODS = 6


class Resync:
    """Corrects the cache by LISTs, and notices a watch that has died."""

    def __init__(self, client: Client, cache: Cache, watches: Watches, metrics: Metrics) -> None:
        self._client, self._cache, self._watches, self._metrics = client, cache, watches, metrics
        self._expected: dict[Kind, int] = {}
        self._dead: set[str] = set()
        self._period: float = _PERIOD_SECONDS
        self._checked_at: float | None = None

    @property
    def fault(self) -> str | None:
        """Why the watches cannot be trusted, if they cannot."""
        if self._checked_at is not None and time.monotonic() - self._checked_at > _SILENT_PERIODS * self._period:
            return f"the API server has not answered for {time.monotonic() - self._checked_at:.0f}s"
        return f"the watch of {', '.join(sorted(self._dead))} delivers nothing" if self._dead else None

    async def list_everything(self) -> None:
        for kind in kinds.WATCHED:
            await self._persistently(self._list, kind)

    async def run(self) -> None:
        while True:
            self._checked_at = time.monotonic()
            await asyncio.sleep(self._period)
            await self._check()

    async def _persistently(self, read: Callable[[Kind], Awaitable[T]], kind: Kind) -> T:
        """Retry until it succeeds: CRDs may be missing, and a new one's first LIST can be a 429."""
        while True:
            try:
                return await read(kind)
            except ApiError as error:
                hint = " (are the CRDs installed? `vnfshare crds` prints them)" if error.status == 404 else ""
                log.warning("cannot list %s%s: %s", kind.plural, hint, error)
                self._metrics.errors.labels("list").inc()
                await asyncio.sleep(max(1, error.retry_after))

    async def _check(self) -> None:
        listed = {kind: await self._persistently(self._versions, kind) for kind in kinds.WATCHED}
        self._period = max(_PERIOD_SECONDS, _SECONDS_AN_OBJECT * sum(len(versions) for versions, _ in listed.values()))
        await asyncio.sleep(_GRACE_SECONDS)
        # A watch is dead if a whole period was not enough to deliver what the last check saw.
        self._dead = {kind.plural for kind, version in self._expected.items() if self._watches.newest[kind] < version}
        for kind, (versions, as_of) in listed.items():
            self._expected[kind] = max(versions.values(), default=0)
            cached = {key: version_of(manifest) for key, manifest in self._cache.objects[kind].copy().items()}
            gone = any(key not in versions and version <= as_of for key, version in cached.items())
            if gone or any(cached.get(key, 0) < version for key, version in versions.items()):
                await self._persistently(self._list, kind)

    async def _versions(self, kind: Kind) -> tuple[dict[str, int], int]:
        versions: dict[str, int] = {}
        as_of = 0
        async for page in self._client.pages(kind, self._cache.namespace, metadata_only=True):
            versions |= {key_of(item): version_of(item) for item in page["items"] or ()}
            as_of = version_of(page)
        return versions, as_of

    async def _list(self, kind: Kind) -> None:
        seen, as_of = set(), 0
        async for page in self._client.pages(kind, self._cache.namespace):
            as_of = version_of(page)
            for item in page["items"] or ():
                seen.add(item["metadata"]["uid"])
                self._cache.report(kind, item)
        self._cache.report_listed(kind, seen, as_of)

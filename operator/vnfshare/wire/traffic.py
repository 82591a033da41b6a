"""Open-loop Poisson traffic over HTTP, singly or in bursts, bounded in rate, count and time."""

import asyncio
import random
import secrets
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import NamedTuple, Self

import aiohttp

from vnfshare.wire.estimate import Visit
from vnfshare.wire.targets import Target, WireError

MAX_RATE = 10_000
MAX_SECONDS = 3600
MAX_REQUESTS = 5_000_000
MAX_IN_FLIGHT = 1000  # the largest burst, and below the usual limit of 1,024 open files
UNIQUE_QUERY = "vnfshare_load"


@dataclass(frozen=True)
class Request:
    method: str = "GET"
    path: str = "/"
    body: bytes = b""
    timeout: float = 10
    forward: bool = False
    """Whether a function that can forward may do so."""
    uncached: bool = False
    """Whether each request gets a query of its own, so that no cache can answer it."""

    def next_path(self) -> str:
        if not self.uncached or self.method not in ("GET", "HEAD"):
            return self.path
        path = self.path.partition("#")[0]
        # Not from the run's seed, or a repeated run would find its pages in the cache.
        return f"{path}{'&' if '?' in path else '?'}{UNIQUE_QUERY}={secrets.randbelow(10**12)}"


@dataclass
class Tally:
    """What became of the requests to one VNF."""

    visits: list[Visit] = field(default_factory=list)
    failures: Counter[str] = field(default_factory=Counter)
    policed: int = 0
    """Answered with 429, as beyond the service's rate. They are neither visits nor failures."""


class _Failure(NamedTuple):
    """Why a request was not served."""

    cause: str
    status: int | None = None
    """None if no answer came."""

    @property
    def is_policed(self) -> bool:
        return self.status == HTTPStatus.TOO_MANY_REQUESTS


class Stream(NamedTuple):
    rate: float
    arrival: Callable[[], Coroutine[None, None, object]]
    burst: int = 1
    """So many arrive together, which leaves the rate as it is."""


class Traffic:
    """One run. Use it with `async with`."""

    def __init__(self, request: Request, max_requests: int = MAX_REQUESTS, seed: int | None = None) -> None:
        self.request = request
        self.random = random.Random(seed)
        self.stopped = asyncio.Event()
        self.lateness = 0.0
        """Mean seconds by which arrivals missed their time."""
        self._arrivals = random.Random(self.random.random())
        self._left = min(max_requests, MAX_REQUESTS)
        self._in_flight = 0
        self._start = time.monotonic()

    async def __aenter__(self) -> Self:
        # Idle connections are dropped before a server would close them under a request.
        connector = aiohttp.TCPConnector(limit=0, keepalive_timeout=1)
        timeout = aiohttp.ClientTimeout(total=self.request.timeout)
        self._http = aiohttp.ClientSession(connector=connector, timeout=timeout, cookie_jar=aiohttp.DummyCookieJar())
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._http.close()

    async def check(self, target: Target, name: str, request: Request | None = None) -> None:
        """Send one request, so that a run never starts against something that does not answer."""
        if (failure := await self._send(target, request or self.request)) and not failure.is_policed:
            hint = "" if failure.status else "; run this where pod and Service addresses can be reached"
            raise WireError(f"{name} at {target.authority}: {failure.cause}{hint}")

    async def call(self, targets: Sequence[Target], tally: Tally, request: Request | None = None) -> bool:
        """Send a request to one of the targets, drawn by weight. False unless it was sent and served."""
        if self._left <= 0:
            self.stopped.set()
            return False
        self._left -= 1
        target = self.random.choices(targets, [each.weight for each in targets])[0]
        start = time.monotonic()
        failure = await self._send(target, request or self.request)
        if failure and failure.is_policed:
            tally.policed += 1
        elif failure:
            tally.failures[failure.cause] += 1
        else:
            tally.visits.append((start - self._start, time.monotonic() - start))
        return not failure

    async def _send(self, target: Target, request: Request) -> _Failure | None:
        if self._in_flight >= MAX_IN_FLIGHT:
            return _Failure(f"not sent, with {MAX_IN_FLIGHT} requests unanswered")
        url = f"http://{target.authority}{request.next_path()}"
        headers = dict(target.headers) | ({} if request.forward else {"Max-Forwards": "0"})
        if not target.keep_alive:
            headers["Connection"] = "close"
        # The library would give even an empty POST a content type, and one that firewalls refuse.
        unsent = () if request.body else ("Content-Type",)
        self._in_flight += 1
        try:
            async with self._http.request(
                request.method,
                url,
                data=request.body or None,
                headers=headers,
                skip_auto_headers=unsent,
                allow_redirects=False,
            ) as response:
                async for _ in response.content.iter_any():
                    pass
                return None if response.ok else _Failure(f"HTTP {response.status}", response.status)
        except TimeoutError:
            return _Failure(f"no answer within {request.timeout:g}s")
        except aiohttp.ClientConnectorError:
            return _Failure("cannot connect")
        except aiohttp.ClientError as error:
            return _Failure(f"connection broken ({type(error).__name__})")
        finally:
            self._in_flight -= 1

    async def run(self, streams: Sequence[Stream], seconds: float) -> float:
        """Start arrivals on time, whatever became of earlier ones. Returns the seconds for which they came."""
        rates = [stream.rate / stream.burst for stream in streams]
        self._start = time.monotonic()
        due, count, late = 0.0, 0, 0.0
        async with asyncio.TaskGroup() as group:
            while (due := due + self._arrivals.expovariate(sum(rates))) < min(seconds, MAX_SECONDS):
                await self._sleep_until(due)
                if self.stopped.is_set() or self._elapsed() > seconds + 1:
                    seconds = self._elapsed()
                    break
                count, late = count + 1, late + self._elapsed() - due
                (stream,) = self._arrivals.choices(streams, rates)
                for _ in range(stream.burst):
                    group.create_task(stream.arrival())
        self.lateness = late / max(count, 1)
        return seconds

    def _elapsed(self) -> float:
        return time.monotonic() - self._start

    async def _sleep_until(self, due: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(max(0, due - self._elapsed())):
                await self.stopped.wait()

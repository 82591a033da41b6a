"""Ask Prometheus for the rate and delay of every flow of a pool."""

import asyncio
import json
import math
from typing import Any

import aiohttp

from vnfshare.api.pool import Prometheus
from vnfshare.api.units import parse_duration
from vnfshare.measure.reading import Sample
from vnfshare.model.entities import FlowKey

_TIMEOUT_SECONDS = 5
_LARGEST_ANSWER = 64 << 20
_FLOW = "networkservice, vnf"


class MeasureError(Exception):
    """Prometheus gave no usable answer. The text does not hold its address, which may have a password in it."""


async def query_flows(http: aiohttp.ClientSession, config: Prometheus, pool: str) -> dict[FlowKey, Sample]:
    """Samples of the flows that have fresh data, in four queries."""
    url = f"{config.address.rstrip('/')}/api/v1/query"
    queries = _queries(pool, parse_duration(config.window))
    pods, covered, rates, delays = await asyncio.gather(*(_ask(http, url, query) for query in queries))
    return {
        key: Sample(rates.get(key) if key in covered else None, delays.get(key), int(count))
        for key, count in pods.items()
    }


def _queries(pool: str, seconds: float) -> list[str]:
    # A JSON string is a PromQL string too.
    selector = f"{{vnfpool={json.dumps(pool, ensure_ascii=False)}}}"
    window, half = (f"{max(1, round(seconds * part))}ms" for part in (1000, 500))
    requests = f"vnfshare_flow_requests_total{selector}"

    def each_pod(series: str) -> str:
        """Two jobs that scrape one pod do not count it twice."""
        return f"max by (instance, {_FLOW}) ({series})"

    def total_rate(series: str) -> str:
        return f"sum by ({_FLOW}) ({each_pod(f'rate({series}[{window}])')})"

    seconds_spent, finished = (f"vnfshare_flow_duration_seconds_{part}{selector}" for part in ("sum", "count"))
    return [
        # A failed scrape ends the plain series at once. The range notices when scrapes stop without failing.
        f"count by ({_FLOW}) ({each_pod(f'{requests} and count_over_time({requests}[{half}])')})",
        # rate() reads too low for a series that starts inside the window.
        f"count by ({_FLOW}) (count_over_time({requests}[{half}] offset {window}))",
        total_rate(requests),
        f"{total_rate(seconds_spent)} / {total_rate(finished)}",
    ]


async def _ask(http: aiohttp.ClientSession, url: str, query: str) -> dict[FlowKey, float]:
    form = {"query": query, "timeout": f"{_TIMEOUT_SECONDS}s"}
    timeout = aiohttp.ClientTimeout(total=_TIMEOUT_SECONDS)
    try:
        async with http.post(url, data=form, timeout=timeout, allow_redirects=False) as response:
            if response.status != 200:
                raise MeasureError(f"Prometheus answered with HTTP status {response.status}")
            body = await _bounded_body(response)
    except TimeoutError:
        raise MeasureError(f"Prometheus did not answer within {_TIMEOUT_SECONDS}s") from None
    except (aiohttp.ClientError, ValueError) as error:
        raise MeasureError(f"Prometheus cannot be reached ({type(error).__name__})") from None
    try:
        return _values(json.loads(body))
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise MeasureError("the pool's Prometheus address answered with something other than a query result") from None


async def _bounded_body(response: aiohttp.ClientResponse) -> bytearray:
    body = bytearray()
    async for chunk in response.content.iter_any():
        body += chunk
        if len(body) > _LARGEST_ANSWER:
            raise MeasureError(f"Prometheus's answer is larger than {_LARGEST_ANSWER >> 20} MiB")
    return body


def _values(answer: dict[str, Any]) -> dict[FlowKey, float]:
    # Thanos and the like mark an answer from only some of their stores with a warning.
    if answer.get("warnings"):
        raise MeasureError("Prometheus warned that its answer may be partial")
    return {
        (series["metric"].get("networkservice", ""), series["metric"].get("vnf", "")): value
        for series in answer["data"]["result"]
        if math.isfinite(value := float(series["value"][1]))
    }

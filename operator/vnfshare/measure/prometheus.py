"""Ask Prometheus for the rate and delay of every flow of a pool."""

import asyncio
import json
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import aiohttp

from vnfshare.api.pool import Prometheus
from vnfshare.api.units import parse_duration
from vnfshare.measure.histograms import Histogram
from vnfshare.measure.reading import Sample
from vnfshare.model.entities import FlowKey

_TIMEOUT_SECONDS = 5
_LARGEST_ANSWER = 64 << 20
_FLOW = "networkservice, vnf"
# A histogram has some 40 series for each flow.
_SERVICES_PER_QUERY = 200

_Series = list[tuple[dict[str, str], float]]  # labels and values


class MeasureError(Exception):
    """Prometheus gave no usable answer. The text does not hold its address, which may have a password in it."""


async def query_flows(
    http: aiohttp.ClientSession, config: Prometheus, pool: str, with_histograms: Sequence[str] = ()
) -> dict[FlowKey, Sample]:
    """Samples of the flows that have fresh data, in five queries. Further ones get the named services' histograms."""
    url = f"{config.address.rstrip('/')}/api/v1/query"
    window = parse_duration(config.window)
    answers = await asyncio.gather(*(_ask(http, url, query) for query in _queries(pool, window)))
    pods, covered, rates, delays, excess = ({_flow(labels): value for labels, value in answer} for answer in answers)
    histograms: dict[FlowKey, Histogram | None] = {}
    for first in range(0, len(with_histograms), _SERVICES_PER_QUERY):
        query = _histogram_query(pool, window, with_histograms[first : first + _SERVICES_PER_QUERY])
        histograms |= _histograms(await _ask(http, url, query))
    return {
        key: Sample(
            rates.get(key) if key in covered else None,
            delays.get(key),
            int(count),
            histograms.get(key),
            excess.get(key),
        )
        for key, count in pods.items()
    }


def _queries(pool: str, seconds: float) -> list[str]:
    selector = f"{{vnfpool={_quoted(pool)}}}"
    window, half = _range(seconds), _range(seconds / 2)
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
        f"{total_rate(f'vnfshare_flow_excess_total{selector}')} > 0",
    ]


def _histogram_query(pool: str, seconds: float, services: Sequence[str]) -> str:
    matchers = f"vnfpool={_quoted(pool)}, networkservice=~{_quoted('|'.join(map(re.escape, services)))}"

    def total(part: str, by: str, more: str = "") -> str:
        series = f"vnfshare_flow_duration_seconds_{part}{{{matchers}{more}}}"
        return f"sum by ({by}) (max by (instance, {by}) (increase({series}[{_range(seconds)}])))"

    counted = total("bucket", _FLOW, ', le="+Inf"')
    # A pod that counts requests and has no buckets, as an older one may, would be left out unnoticed.
    return f"{total('bucket', f'{_FLOW}, le')} and on ({_FLOW}) ({counted} >= 0.999 * {total('count', _FLOW)})"


def _quoted(text: str) -> str:
    """A JSON string is a PromQL string too."""
    return json.dumps(text, ensure_ascii=False)


def _range(seconds: float) -> str:
    return f"{max(1, round(seconds * 1000))}ms"


def _flow(labels: dict[str, str]) -> FlowKey:
    return labels.get("networkservice", ""), labels.get("vnf", "")


def _histograms(answer: _Series) -> dict[FlowKey, Histogram | None]:
    buckets: dict[FlowKey, dict[float, float]] = defaultdict(lambda: defaultdict(float))
    for labels, count in answer:
        # One function's faulty series must not cost the whole pool its measurements.
        with suppress(KeyError, ValueError):
            buckets[_flow(labels)][float(labels["le"])] += count
    return {key: Histogram.from_buckets(some) for key, some in buckets.items()}


async def _ask(http: aiohttp.ClientSession, url: str, query: str) -> _Series:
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


def _values(answer: dict[str, Any]) -> _Series:
    # Thanos and the like mark an answer from only some of their stores with a warning.
    if answer.get("warnings"):
        raise MeasureError("Prometheus warned that its answer may be partial")
    return [
        ({name: str(text) for name, text in series["metric"].items()}, value)
        for series in answer["data"]["result"]
        if math.isfinite(value := float(series["value"][1]))
    ]

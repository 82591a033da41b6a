"""`vnfshare load`."""

import asyncio
from dataclasses import replace
from functools import partial

import click
from pydantic import ValidationError

from vnfshare.api import limits
from vnfshare.api.errors import describe
from vnfshare.api.instance import VNFInstance
from vnfshare.api.service import NetworkService
from vnfshare.api.units import format_duration, statistic_name
from vnfshare.cli import Failure
from vnfshare.cli.inputs import options
from vnfshare.cli.inputs.kube import CORE, Cluster, Forbidden, cluster_options, service_name
from vnfshare.cli.inputs.traffic_options import finite, request_options, seconds
from vnfshare.cli.tables import duration, table, warn
from vnfshare.measure.percentiles import requests_for
from vnfshare.wire.load import Report, Settings, enters_once, send_load
from vnfshare.wire.targets import Target, WireError, is_carried, served_spec
from vnfshare.wire.traffic import MAX_REQUESTS, Request

_TOO_LATE_SECONDS = 0.005


@click.command("load")
@click.argument("names", metavar="SERVICE...", nargs=-1, required=True)
@click.option("--duration", "length", default="30s", show_default=True, callback=seconds(1), help="Time measured.")
@click.option("--warmup", default="2s", show_default=True, callback=seconds(0), help="Time before measuring starts.")
@click.option(
    "--scale",
    type=click.FloatRange(min=0.001),
    default=1.0,
    show_default=True,
    callback=finite,
    help="Factor on each service's rate.",
)
@click.option(
    "--burst",
    type=click.IntRange(1, limits.BURST),
    help="Requests that arrive together. Default: each service's own burst.",
)
@click.option(
    "--max-requests",
    type=click.IntRange(1, MAX_REQUESTS),
    default=Settings.max_requests,
    show_default=True,
    help="Stop after this many.",
)
@click.option("--entry-only", is_flag=True, help="Call only the first VNF, for functions that forward by themselves.")
@click.option("--walk", is_flag=True, help="Call each VNF in turn, even if the service is carried.")
@click.option("--with-destination", is_flag=True, help="Leave the destination's time in, and let caches answer.")
@click.option("--seed", type=int, help="Repeat the same arrivals.")
@request_options
@options.output("table", "json", "yaml")
@cluster_options
def command(
    cluster: Cluster,
    names: tuple[str, ...],
    length: float,
    warmup: float,
    scale: float,
    max_requests: int,
    entry_only: bool,
    seed: int | None,
    request: Request,
    output: str,
    walk: bool = False,
    with_destination: bool = False,
    burst: int | None = None,
) -> None:
    """Send HTTP traffic through services, and compare their delay with the prediction and the target.

    Requests come at random, at each service's rate and in its bursts. The delay is the service's percentile, or
    the mean if it has none.

    SERVICE is NAME or NAMESPACE/NAME. A service that is Carried is called at its entry, and its destination's own
    time is left out. Any other is walked, one VNF after another.

    Run it where pod and Service addresses can be reached. Ctrl-C ends the run and reports. Exit status: 0 if every
    service is within its target and no request failed or was policed, 1 if not, 2 on an error.
    """
    if entry_only and walk:
        raise click.UsageError("give --entry-only or --walk, not both")
    services = [_service(cluster, *key) for key in dict.fromkeys(service_name(cluster, name) for name in names)]
    settings = Settings(length, warmup, scale, max_requests, seed, replace(request, forward=entry_only), walk, burst)
    entered = {service.key: service for service in services if enters_once(service, settings)}
    needed = any(len(service.spec.vnfs) > 1 for service in services if service.key not in entered)
    destinations = {
        key: target
        for key, service in entered.items()
        if not with_destination and (target := _destination(cluster, service))
    }

    def announce(rate: float) -> None:
        click.echo(f"Sending {rate:.0f} requests a second for {warmup + length:g}s", err=True)

    report = asyncio.run(send_load(services, partial(_instances, cluster, needed), settings, announce, destinations))
    if output == "table":
        click.echo(_table(report))
    else:
        options.echo_data(report, output)
    _warn(report)
    raise SystemExit(0 if all(service["met"] for service in report["services"]) else 1)


def _service(cluster: Cluster, namespace: str, name: str) -> NetworkService:
    try:
        return NetworkService.model_validate(cluster.get(NetworkService.plural, name, namespace))
    except ValidationError as error:
        raise Failure(f"{namespace}/{name}: {describe(error)[0]}") from None


def _destination(cluster: Cluster, service: NetworkService) -> Target | None:
    """Only one that the operator has accepted, since a tenant can point a Service anywhere."""
    destination = served_spec(service).destination
    if destination is None or not is_carried(service):
        return None
    try:
        found = cluster.get("services", destination.service, service.metadata.namespace, api=CORE)
    except Failure as error:
        raise Failure(f"{service.key}: spec.destination: {error.message}; try --with-destination") from None
    return Target(found["spec"]["clusterIP"], destination.port)


def _instances(cluster: Cluster, needed: bool) -> list[VNFInstance]:
    """A tenant may not list them, and can still call a service's address."""
    try:
        return [VNFInstance.model_validate(item) for item in cluster.items(VNFInstance.plural)]
    except Forbidden as error:
        if needed:
            raise WireError(f"inner VNFs are found by VNFInstance; try --entry-only: {error.message}") from None
        return []
    except Failure as error:
        raise WireError(error.message) from None


def _table(report: Report) -> str:
    rows = (
        (
            row["service"],
            f"{row['rate']:g}/s" + (f", {row['burst']} at once" if row["burst"] > 1 else ""),
            row["requests"],
            row["failed"],
            row["policed"],
            _measured(row),
            row["predictedSeconds"] and duration(row["predictedSeconds"]),
            duration(row["targetSeconds"]) + (f" {statistic_name(row['percentile'])}" if row["percentile"] else ""),
            "yes" if row["met"] else "no",
        )
        for row in report["services"]
    )
    headings = "SERVICE", "RATE", "REQUESTS", "FAILED", "POLICED", "MEASURED (95%)", "PREDICTED", "TARGET", "MET"
    text = table(headings, rows)
    left_out = [
        f"{row['service']} {duration(row['destinationSeconds'])}"
        for row in report["services"]
        if row["destinationSeconds"] is not None
    ]
    return f"{text}\n\nMEASURED leaves out each destination's own time: {', '.join(left_out)}" if left_out else text


def _measured(row: Report) -> str | None:
    if row["measuredSeconds"] is None:
        return None
    return f"{duration(row['measuredSeconds'])} ± {format_duration(row['marginSeconds'], 2)}"


def _needs(percentile: float) -> str:
    return f"{statistic_name(percentile)}, which takes {requests_for(percentile):,} or more"


def _warn(report: Report) -> None:
    for row in report["services"]:
        for cause, count in row["failures"].items():
            warn(f"{row['service']}: {count} failed: {cause}")
        if row["policed"]:
            warn(f"{row['service']}: {row['policed']} were refused with HTTP 429, as beyond its rate or burst")
        for warning in row["warnings"]:
            warn(f"{row['service']}: {warning}")
        if row["measuredSeconds"] is None:
            wanted = _needs(row["percentile"]) if row["percentile"] else "a mean"
            warn(f"{row['service']}: too few answers for {wanted}; raise --duration or --max-requests")
    if report["latenessSeconds"] > _TOO_LATE_SECONDS:
        warn(f"requests left {duration(report['latenessSeconds'])} late on average: this machine is too busy")

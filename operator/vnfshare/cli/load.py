"""`vnfshare load`."""

import asyncio
from dataclasses import replace
from functools import partial

import click
from pydantic import ValidationError

from vnfshare.api.errors import describe
from vnfshare.api.instance import VNFInstance
from vnfshare.api.service import NetworkService
from vnfshare.api.units import format_duration
from vnfshare.cli import Failure, options
from vnfshare.cli.kube import Cluster, Forbidden, cluster_options, service_name
from vnfshare.cli.tables import duration, table, warn
from vnfshare.cli.traffic_options import finite, request_options, seconds
from vnfshare.wire.load import Report, Settings, send_load
from vnfshare.wire.targets import WireError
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
    "--max-requests",
    type=click.IntRange(1, MAX_REQUESTS),
    default=Settings.max_requests,
    show_default=True,
    help="Stop after this many.",
)
@click.option("--entry-only", is_flag=True, help="Call only the first VNF, for functions that forward by themselves.")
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
) -> None:
    """Send Poisson HTTP traffic through services, and compare their mean delay with the prediction.

    SERVICE is NAME or NAMESPACE/NAME. Run it where pod and Service addresses can be reached. Ctrl-C ends the run
    and reports. Exit status: 0 if every service is within its target and no request failed, 1 if not, 2 on an error.
    """
    services = [_service(cluster, *key) for key in dict.fromkeys(service_name(cluster, name) for name in names)]
    needed = not entry_only and any(len(service.spec.vnfs) > 1 for service in services)
    settings = Settings(length, warmup, scale, max_requests, seed, replace(request, forward=entry_only))

    def announce(rate: float) -> None:
        click.echo(f"Sending {rate:.0f} requests a second for {warmup + length:g}s", err=True)

    report = asyncio.run(send_load(services, partial(_instances, cluster, needed), settings, announce))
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
            f"{row['rate']:g}/s",
            row["requests"],
            row["failed"],
            _measured(row),
            row["predictedSeconds"] and duration(row["predictedSeconds"]),
            duration(row["targetSeconds"]),
            "yes" if row["met"] else "no",
        )
        for row in report["services"]
    )
    return table(("SERVICE", "RATE", "REQUESTS", "FAILED", "MEASURED (95%)", "PREDICTED", "TARGET", "MET"), rows)


def _measured(row: Report) -> str | None:
    if row["measuredSeconds"] is None:
        return None
    return f"{duration(row['measuredSeconds'])} ± {format_duration(row['marginSeconds'], 2)}"


def _warn(report: Report) -> None:
    for row in report["services"]:
        for cause, count in row["failures"].items():
            warn(f"{row['service']}: {count} failed: {cause}")
        if row["measuredSeconds"] is None:
            warn(f"{row['service']}: too few answers for a mean; raise --duration or --max-requests")
    if report["latenessSeconds"] > _TOO_LATE_SECONDS:
        warn(f"requests left {duration(report['latenessSeconds'])} late on average: this machine is too busy")

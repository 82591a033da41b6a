"""`vnfshare simulate`."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import click
from rich.console import Console
from rich.progress import Progress

from vnfshare.api.pool import PrioritiesName
from vnfshare.api.units import in_own_terms, parse_duration
from vnfshare.cli import Failure
from vnfshare.cli.inputs import options
from vnfshare.cli.inputs.options import F
from vnfshare.cli.reports.readings import echo_readings
from vnfshare.cli.tables import NOTHING, counted, duration, money, some, span, table, warn
from vnfshare.manifests.text import source_name
from vnfshare.planning.deciding import decide
from vnfshare.planning.ledger import Ledger
from vnfshare.planning.offline import Objects
from vnfshare.simulate import contenders, plots, requests, results, workload
from vnfshare.simulate.planned import Planned
from vnfshare.simulate.replay import SAMPLES, Contender, replay
from vnfshare.simulate.traces import Format, read_file
from vnfshare.simulate.traces.dates import ORDERS
from vnfshare.simulate.traces.times import UNITS


def _one_of(flag: str, values: Sequence[str], text: str, name: str = "", **more: Any) -> Callable[[F], F]:
    choice = click.Choice(values, case_sensitive=False)
    return click.option(flag, *filter(None, [name]), type=choice, metavar=f"[{'|'.join(values)}]", help=text, **more)


def _seconds(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    try:
        return None if text is None else parse_duration(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


class _Between(click.FloatRange):
    """A number in a range, which NaN is not."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        return self.fail("nan is not a number", param, ctx) if math.isnan(number) else number


@click.command("simulate", cls=options.FilesCommand, context_settings={"show_default": True})
@_one_of("--workload", workload.BUILT_IN, "A built-in workload.", "built_in")
@click.option("--surge", type=click.IntRange(0, 100_000), default=1000, help="Services in a built-in workload's surge.")
@click.option("--seed", type=int, default=1, help="For a surge's services, and for --requests.")
@options.files(required=False)
@click.option("--pool", help="The pool to simulate, if the files have several.")
@click.option("--interval", default="1s", callback=_seconds, help="Time between arrivals of the files' services.")
@click.option("--duration", "seconds", callback=_seconds, metavar="TIME", help="Replay this long, such as 24h.")
@_one_of("--strategy", contenders.NAMES, "Repeat to compare. By default, the pool's.", "strategies", multiple=True)
@click.option("--epsilon", "epsilons", type=_Between(0.001, 1000), multiple=True, help="Add REShare at this fixed ε.")
@_one_of("--priorities", get_args(PrioritiesName), "Use this in place of the pool's priorities.")
@click.option("--trace", "traces", multiple=True, metavar="FILE", help="A CSV file of load over time. May be repeated.")
@click.option("--column", "columns", multiple=True, help="The heading of a trace's load. May be repeated.")
@click.option("--time-column", help="The heading of a trace's time. Join several with +.")
@click.option("--step", callback=_seconds, metavar="TIME", help="The time between a trace's rows, if it has no times.")
@click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Read only such rows of a trace. May be repeated.")
@_one_of("--time-unit", list(UNITS), "The unit of a trace's times, if they are numbers.")
@_one_of("--decimal", [".", ","], "A trace's decimal mark.")
@_one_of("--date-order", ORDERS, "How to read a trace's 01/02/2024.")
@click.option("--encoding", help="A trace's code page, such as cp1252.")
@_one_of("--sizing", contenders.SIZINGS, "Repeat to compare. By default all for a trace.", "sizings", multiple=True)
@click.option("--cpu-target", type=_Between(0.05, 1), multiple=True, default=[0.8], help="The autoscaler's target.")
@click.option("--requests", "count", type=click.IntRange(100), help="Do not replay: run the plan on so many requests.")
@click.option("--samples", type=click.IntRange(1, 100_000), default=SAMPLES, help="Points in time, for CSV and plots.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="A folder for CSV files and plots.")
def command(**given: Any) -> None:
    """Replay arrivals, departures and rate changes against strategies, or run a plan request by request."""
    name, objects, pool = _input(given)
    strategies = given["strategies"] or ([] if given["epsilons"] else [objects.pools[pool].spec.strategy])
    if given["count"]:
        if given["traces"] or given["sizings"] or given["epsilons"] or len(strategies) > 1:
            raise click.UsageError("--requests runs one plan: give one --strategy, and no trace, sizing or ε")
        if strategies[0] in (contenders.SHADOW, contenders.RELAXATION):
            raise click.UsageError(f"--requests needs a strategy, and {strategies[0]} is a yardstick")
        options.override(objects, strategies[0], None)
        _run_requests(name, objects, pool, given["count"], given["seed"], given["out"])
        return
    load = _workload(name, objects, pool, given)
    sizings = given["sizings"] or (contenders.SIZINGS if given["traces"] else ["exact"])
    entrants = contenders.contenders(load, strategies, given["epsilons"], sizings, given["cpu_target"])
    _replay(load, entrants, given["samples"], given["out"])


def _input(given: dict[str, Any]) -> tuple[str, Objects, str]:
    """The input's name, its objects, and the pool to simulate."""
    name, files = given["built_in"], given["filenames"]
    if (name and files) or not (name or files or given["traces"]):
        raise click.UsageError("give either --workload or -f; a --trace alone drives the smart-city services")
    if files:
        name, objects = some(map(source_name, files)), options.read_files(files, None, given["recursive"])
    else:
        name = name or "smart-city"
        objects = workload.built_in_objects(name, given["surge"], given["seed"])
    options.override(objects, None, given["priorities"])
    pool = given["pool"] or (next(iter(objects.pools)) if len(objects.pools) == 1 else None)
    if pool not in objects.pools:
        raise Failure(f"--pool must name a VNFPool of the input, which has {some(objects.pools) or 'none'}")
    if not objects.demands(pool):
        raise Failure(f"{name}: no NetworkService is in pool {pool}")
    if others := [key for key, service in objects.services.items() if service.spec.pool != pool]:
        warn(f"not in pool {pool}, and so left out: {some(others)}")
    with _writing(given["out"]):  # a folder that cannot be made should not cost a whole run
        return name, objects, pool


def _workload(name: str, objects: Objects, pool: str, given: dict[str, Any]) -> workload.Workload:
    if given["traces"]:
        form, services = _format(given), objects.demands(pool)
        readings = [read_file(path, form, services) for path in given["traces"]]
        echo_readings(readings, services)
        load = workload.traced(name, objects, pool, [trace for each in readings for trace in each.traces])
    elif given["built_in"]:
        load = workload.built_in(name, objects)
    else:
        load = workload.in_order(name, objects, pool, given["interval"])
    if given["seconds"] is None:
        return load
    if given["seconds"] <= 0:
        raise click.UsageError("--duration must be above 0s")
    return replace(load, seconds=given["seconds"], events=[e for e in load.events if e.time < given["seconds"]])


def _format(given: dict[str, Any]) -> Format:
    if given["step"] is not None and (given["time_column"] or given["time_unit"]):
        raise click.UsageError("--step takes the place of a time column: leave out --time-column and --time-unit")
    if given["step"] is not None and given["step"] < 0.001:
        raise click.UsageError("--step must be at least 1ms")
    return Format(**{field: given[field] for field in Format.__dataclass_fields__})


def _replay(load: workload.Workload, entrants: Sequence[Contender], samples: int, out: Path | None) -> None:
    found = []
    for entrant in entrants:
        refusals = _first_refusals(entrant.ledger) if isinstance(entrant, Planned) else {}
        with _progress(entrant.name, len(load.events)) as advance:
            found.append(replay(entrant, samples, advance))
        _warn_of_refusals(entrant.name, refusals)
    first = found[0].summary.mean_cost_per_hour
    rows = [
        (
            name,
            money(mean),
            f"{mean / first:.3f}" if first else None,
            money(peak),
            most,
            moves,
            _part(late),
            _part(wait),
        )
        for name, mean, peak, most, moves, late, wait in (result.summary for result in found)
    ]
    click.echo(f"{counted(len(load.specs), 'service')}, {counted(len(load.events), 'event')}, {span(load.seconds)}\n")
    headings = "STRATEGY MEAN-COST RELATIVE PEAK-COST PEAK-INSTANCES MOVES ABOVE-TARGET PENDING"
    click.echo(table(headings.split(), rows))
    if out:
        with _writing(out):
            results.write_results(out, found)
            plots.plot_timeline(out / "timeline.png", load.name, found)
        warn(f"summary.csv, timeline.csv and timeline.png in {out}", "Wrote")


def _run_requests(name: str, objects: Objects, pool: str, count: int, seed: int, out: Path | None) -> None:
    ledger = Ledger(objects.setting(pool))
    decide(ledger, objects.demands(pool))
    _warn_of_refusals(ledger.setting.spec.strategy, {key: each.message for key, (_, each) in ledger.refused.items()})
    if not ledger.plan.services:
        raise SystemExit(1)
    with _progress("requests", requests.BATCHES) as advance:
        estimates = requests.run_requests(ledger.plan, count, seed, advance)
    figures = [(e.service.key, e.service.max_delay, e.predicted, e.simulated, e.margin, e.requests) for e in estimates]
    rows = [
        (
            key,
            in_own_terms(duration(target), each.service.percentile),
            *map(_known_duration, times),
            number,
            f"{each.error:+.1%}" if math.isfinite(each.error) else None,
        )
        for (key, target, *times, number), each in zip(figures, estimates, strict=True)
    ]
    click.echo(table(["SERVICE", "TARGET", "PREDICTED", "SIMULATED", "±95%", "REQUESTS", "DIFFERENCE"], rows))
    if count < (needed := requests.requests_to_settle(ledger.plan)):
        warn(f"the fullest instance needs about {needed} requests to settle, so delays and intervals may read too low")
    if any(math.isnan(each.simulated) for each in estimates):
        warn("services with no figure had too few requests; raise --requests")
    if out:
        with _writing(out):
            times = (f"{each}_seconds" for each in ("target", "predicted", "simulated", "margin"))
            results.write_csv(out / "delays.csv", ["service", *times, "requests"], figures)
            plots.plot_delays(out / "delays.png", name, estimates)
        warn(f"delays.csv and delays.png in {out}", "Wrote")


def _first_refusals(ledger: Ledger) -> dict[str, str]:
    refusals: dict[str, str] = {}

    def listen(key: str, refusal: Exception | None, _seconds: float) -> None:
        if refusal:
            refusals.setdefault(key, str(refusal))

    ledger.listener = listen
    return refusals


def _warn_of_refusals(name: str, refusals: dict[str, str]) -> None:
    if first := next(iter(refusals), None):
        warn(f"{name} refused {counted(len(refusals), 'service')}, first {first}: {refusals[first]}")


@contextmanager
def _progress(name: str, total: int) -> Iterator[Callable[[], None]]:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(name, total=total)
        yield lambda: progress.advance(task)


@contextmanager
def _writing(folder: Path | None) -> Iterator[None]:
    try:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise Failure(f"--out: {error.filename or folder}: {error.strerror}") from None


def _part(part: float | None) -> str | None:
    return None if part is None else f"{part:.2%}"


def _known_duration(seconds: float) -> str:
    return NOTHING if math.isnan(seconds) else duration(seconds)

"""What a replay found, and its CSV files."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple


class Sample(NamedTuple):
    """One moment. None stands for what a contender does not have."""

    seconds: float
    load: float
    services: int
    cost_per_hour: float
    pending: int = 0
    instances: int | None = None
    moves: int | None = None
    """Flows that have changed instance so far."""
    worst_delay_to_target: float | None = None
    epsilon: float | None = None
    dissimilarity: float | None = None
    """The price of dissimilarity, as a part of all planned CPU."""


class Summary(NamedTuple):
    """A contender's figures over a whole workload."""

    name: str
    mean_cost_per_hour: float
    peak_cost_per_hour: float
    peak_instances: int | None
    moves: int | None
    time_above_target: float | None
    """As a part of the time that services were present, summed over services. So is `time_pending`."""
    time_pending: float | None


@dataclass
class Result:
    """The summary and the samples of one replay."""

    summary: Summary
    samples: list[Sample] = field(default_factory=list)


def write_csv(path: Path, headings: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(headings)
        writer.writerows([f"{cell:.9g}" if isinstance(cell, float) else cell for cell in row] for row in rows)


def write_results(folder: Path, results: Sequence[Result]) -> None:
    write_csv(folder / "summary.csv", Summary._fields, (result.summary for result in results))
    timeline = ((result.summary.name, *sample) for result in results for sample in result.samples)
    write_csv(folder / "timeline.csv", ("name", *Sample._fields), timeline)

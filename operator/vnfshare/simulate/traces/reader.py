"""Pick a table's time and load columns, and turn them into traces."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from vnfshare.manifests import InputError, read_text
from vnfshare.manifests.text import source_name
from vnfshare.simulate.traces import numbers, times
from vnfshare.simulate.traces.table import Column, Table, read_table

_TIME_NAME = re.compile(r"(^|[^a-z])(time(stamp)?|date(time)?|ts|t|epoch|seconds?|minutes?|hours?)($|[^a-z])")
_RATE_NAMES = {"rate", "rps", "load", "value", "requests"}


@dataclass(frozen=True)
class Format:
    """What a file cannot say for itself. None means that it is detected."""

    columns: Sequence[str] = ()
    time_column: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None


class Trace(NamedTuple):
    name: str
    service: str | None
    """The service whose requests a second these are. Without one they are a shape, to be scaled."""
    points: list[tuple[float, float]]
    """Seconds from the file's first row, and the load from then on."""


def read_traces(path: str, given: Format, services: Collection[str], notes: list[str]) -> list[Trace]:
    """`notes` gets a line for whatever was left out or interpreted."""
    source = source_name(path)
    table = read_table(_text(path, given.encoding), source)
    notes += table.notes
    clock, others = _time_column(table.columns, given.time_column)
    owner = next((column for column in others if _plain(column.name) == "service"), None)
    loads = _load_columns([column for column in others if column is not owner], given.columns, services, source)
    moments = times.seconds(clock, _mark(clock, table, given), given.time_unit, given.date_order, notes)
    start = min(moments)
    moments = [round(moment - start, 3) for moment in moments]
    traces = []
    for column in loads:
        values = numbers.numbers(column, _mark(column, table, given))
        if gaps := values.count(None):
            notes.append(f"{source}: {column.name} has no value in {gaps} of {len(values)} rows; the last one holds")
        for key, rows in _rows_by_service(column, owner, services).items():
            traces.append(Trace(column.name, key, _points(column, rows, moments, values)))
    return traces


def _text(path: str, encoding: str | None) -> str:
    try:
        return read_text(path, encoding)
    except InputError as error:
        raise InputError(str(error).replace("as UTF-8", "as UTF-8, or name its code page with --encoding")) from None


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", name).casefold()


def _named(columns: Sequence[Column], name: str) -> Column:
    found = [column for column in columns if _plain(column.name) == _plain(name.strip())]
    if len(found) != 1:
        raise InputError(f"{columns[0].source}: {len(found)} columns are named {name!r}; it has {_listed(columns)}")
    return found[0]


def _listed(columns: Iterable[Column]) -> str:
    return ", ".join(repr(column.name) for column in columns)


def _time_column(columns: list[Column], name: str | None) -> tuple[Column, list[Column]]:
    """The time, and the other columns. A date and a time side by side are one."""
    by_name = {_plain(column.name): column for column in columns}
    if name is None and {"date", "time"} <= by_name.keys():
        date, time = by_name["date"], by_name["time"]
        joined = date._replace(
            cells=[f"{day} {hour}".strip() for day, hour in zip(date.cells, time.cells, strict=True)]
        )
        return joined, [column for column in columns if column not in (date, time)]
    likely = chain((c for c in columns if _TIME_NAME.search(_plain(c.name))), (c for c in columns if c.name), columns)
    clock = _named(columns, name) if name else next(likely)
    return clock, [column for column in columns if column is not clock]


def _load_columns(columns: list[Column], names: Sequence[str], services: Collection[str], source: str) -> list[Column]:
    if names and columns:
        return [_named(columns, name) for name in names]
    numeric = [column for column in columns if column.name and numbers.is_numeric(column)]
    if of_services := [column for column in columns if _service_named(column.name, services)]:
        if stray := [column for column in numeric if column not in of_services]:
            raise InputError(f"{source}: no service is named {_listed(stray)}; pick the columns to use with --column")
        return of_services
    likely = [column for column in numeric if _plain(column.name) in _RATE_NAMES] or numeric or columns
    if len(likely) != 1:
        raise InputError(f"{source}: pick the load with --column; beside the time it has {_listed(columns) or 'none'}")
    return likely


def _service_named(name: str, services: Collection[str]) -> str | None:
    """By NAMESPACE/NAME, or by NAME if only one service has it."""
    found = [key for key in services if name.lower() in (key, key.partition("/")[2])]
    return found[0] if len(found) == 1 else None


def _mark(column: Column, table: Table, given: Format) -> str | None:
    """A column's own cells know best, then the other columns'. Between commas, 1.234 has a decimal point."""
    cells = chain(column.cells, *(other.cells for other in table.columns if numbers.is_numeric(other)))
    plain_csv = table.separator == "," and not any("," in cell for cell in column.cells)
    return given.decimal or numbers.decimal_mark(cells) or ("." if plain_csv else None)


def _rows_by_service(column: Column, owner: Column | None, services: Collection[str]) -> dict[str | None, list[int]]:
    if owner is None:
        return {_service_named(column.name, services): list(range(len(column.cells)))}
    keys = {name: _service_named(name, services) for name in set(owner.cells)}
    rows: dict[str | None, list[int]] = {}
    for row, name in enumerate(owner.cells):
        if keys[name] is None:
            raise owner.fault(row, "names no one service of the pool")
        rows.setdefault(keys[name], []).append(row)
    return rows


def _points(
    column: Column, rows: list[int], moments: list[float], values: list[float | None]
) -> list[tuple[float, float]]:
    points: dict[float, float] = {}
    for row in rows:
        if (value := values[row]) is None:
            continue
        if value < 0:
            raise column.fault(row, "is below zero")
        if points.setdefault(moments[row], value) != value:
            raise column.fault(row, "differs from an earlier row with the same time")
    if not any(points.values()):
        raise InputError(f"{column.source}: {column.name} has no load above zero")
    return sorted(points.items())

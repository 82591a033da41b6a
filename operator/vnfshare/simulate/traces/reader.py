"""Turn a file into traces, and say how it was read."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, cycle, pairwise
from typing import NamedTuple

from vnfshare.manifests import InputError, read_text
from vnfshare.manifests.text import source_name
from vnfshare.simulate.traces import clock, headings, loads, numbers, times
from vnfshare.simulate.traces.headings import plain
from vnfshare.simulate.traces.parts import Clock, Reader, in_parts
from vnfshare.simulate.traces.table import Column, Table, listed, read_table
from vnfshare.simulate.traces.times import Times


@dataclass(frozen=True)
class Format:
    """What a file cannot say for itself. None means that it is detected."""

    columns: Sequence[str] = ()
    time_column: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    step: float | None = None
    """Seconds between rows, in place of a time column."""
    where: Sequence[str] = ()
    """Each is COLUMN=VALUE. A row is read if it has, in each column named, one of the values."""


class Trace(NamedTuple):
    name: str
    service: str | None
    """The service whose requests a second these are. Without one they are a shape, to be scaled."""
    points: list[tuple[float, float]]
    """Seconds from the file's first row, and the load from then on."""


class Reading(NamedTuple):
    """A file's traces, and how they were got."""

    source: str
    traces: list[Trace]
    time: str
    """The time's columns and unit."""
    rows: int
    span: float
    unused: list[str]
    notes: list[str]
    """A line for whatever was left out or interpreted."""


def read_traces(path: str, given: Format, services: Collection[str], notes: list[str]) -> list[Trace]:
    """`notes` gets a line for whatever was left out or interpreted."""
    reading = read_file(path, given, services)
    notes += reading.notes
    return reading.traces


def read_file(path: str, given: Format, services: Collection[str]) -> Reading:
    source = source_name(path)
    table = read_table(_text(path, given.encoding), source, timed=given.step is None)
    table = table._replace(columns=_where(table.columns, given.where))
    notes, picked = list(table.notes), [_named(table.columns, name) for name in given.columns]
    rest = [column for column in table.columns if column not in picked]
    owner = loads.find_owner(rest, services)
    if given.step is None:
        timing, (seconds, time) = _time(table, [c for c in rest if c is not owner], given, services, notes)
    else:
        timing, (seconds, time) = [], _stepped(table.columns[0], owner, given.step, notes)
    others = [column for column in rest if column is not owner and column not in timing]
    picked = picked or loads.find_loads(others, table.columns, services)
    unused = [column for column in others if column not in picked and column.name and any(column.cells)]
    if spare := [column for column in unused if clock.is_about_time(column, table.columns)]:
        notes.append(f"{source}: {listed(spare)} may hold a time too, and is not used; --time-column overrides")
    start = min(seconds)
    moments = [round(each - start, 3) for each in seconds]
    traces = []
    for column in picked:
        values = _load(column, table, given, notes)
        for key, rows in loads.rows_by_service(column, owner, services).items():
            traces.append(Trace(column.name, key, _points(column, rows, moments, values, unused)))
            notes += _doubts(traces[-1], [moments[row] for row in rows], source, services)
    names = [column.name for column in unused]
    return Reading(source, traces, time, len(moments), max(moments), names, list(dict.fromkeys(notes)))


def assign(traces: Sequence[Trace], services: Collection[str]) -> dict[str, Trace]:
    """A service takes its own trace, or else the next shape in turn, if there is one."""
    own: dict[str, Trace] = {}
    for trace in traces:
        if trace.service and own.setdefault(trace.service, trace) is not trace:
            raise InputError(f"service {trace.service} has more than one trace")
    shapes = [trace for trace in traces if not trace.service]
    if len(shapes) > len(services) - len(own):
        raise InputError(f"traces for any service: {len(shapes)}; services to take them: {len(services) - len(own)}")
    return own | dict(zip((key for key in services if key not in own), cycle(shapes), strict=False))


def _text(path: str, encoding: str | None) -> str:
    try:
        return read_text(path, encoding)
    except InputError as error:
        raise InputError(str(error).replace("as UTF-8", "as UTF-8, or name its code page with --encoding")) from None


def _named(columns: Sequence[Column], name: str) -> Column:
    """By its heading, or as `column 2`."""
    wanted = plain(name.strip().strip("\"'"))
    found = [column for column in columns if plain(column.name) == wanted]
    found = [column for column in found if column.name == name] or found
    found = found or [column for n, column in enumerate(columns, 1) if wanted == f"column {n}"]
    if len(found) != 1:
        hint = "; 'column 2' names one by its place" if found else ""
        raise InputError(
            f"{columns[0].source}: {len(found)} columns are named {name!r}; it has {listed(columns)}{hint}"
        )
    return found[0]


def _where(columns: list[Column], conditions: Iterable[str]) -> list[Column]:
    wanted: dict[str, set[str]] = {}
    for condition in conditions:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where: {condition!r} is not COLUMN=VALUE")
        wanted.setdefault(name, set()).add(value.strip())
    for name, values in wanted.items():
        column = _named(columns, name)
        if absent := values.difference(column.cells):
            some = ", ".join(map(repr, list(dict.fromkeys(column.cells))[:10]))
            raise InputError(f"{column.source}: no row has {min(absent)!r} under {column.name}; they have {some}")
        rows = [row for row, cell in enumerate(column.cells) if cell in values]
        columns = [each.only(rows) for each in columns]
    return columns


def _time(
    table: Table, free: list[Column], given: Format, services: Collection[str], notes: list[str]
) -> tuple[list[Column], Times]:
    def reader(told: list[str]) -> Reader:
        return lambda column, unit: times.read_times(
            column, _mark(column, table, given), unit or given.time_unit, given.date_order, told
        )

    if given.time_column is None:
        found = clock.find(free, table.columns, services, reader([]))
    elif "+" in given.time_column and all(plain(c.name) != plain(given.time_column) for c in table.columns):
        parts = [_named(table.columns, name) for name in given.time_column.split("+")]
        found = in_parts(parts)
        if len(found.columns) < len(parts):
            found = Clock(parts)
    else:
        found = Clock([_named(table.columns, given.time_column)])
    seconds, how = found.read(reader(notes))
    return found.columns, Times(seconds, f"time from {found.name} ({how})")


def _stepped(column: Column, owner: Column | None, step: float, notes: list[str]) -> Times:
    """Each service's rows are counted apart."""
    counts: dict[str, int] = {}
    seconds = []
    for name in owner.cells if owner else [""] * len(column.cells):
        counts[name] = counts.get(name, -1) + 1
        seconds.append(counts[name] * step)
    if skipped := next((a + 1 for a, b in pairwise(column.lines) if b - a > 1), None):
        notes.append(f"{column.source}:{skipped}: lines with no data take no step; write NaN for a gap")
    return Times(seconds, f"a row every {step:g}s (--step)")


def _mark(column: Column, table: Table, given: Format) -> str | None:
    """A column's own cells know best, then the other columns'. Between commas, 1.234 has a decimal point."""
    cells = chain(column.cells, *(other.cells for other in table.columns if numbers.is_numeric(other)))
    commas = table.separator == "," or len(table.columns) == 1
    plain_csv = commas and not any("," in cell for cell in column.cells)
    return given.decimal or numbers.decimal_mark(cells) or ("." if plain_csv else None)


def _load(column: Column, table: Table, given: Format, notes: list[str]) -> list[float | None]:
    bare, factors = numbers.without_units(column)
    values = numbers.numbers(bare, _mark(bare, table, given))
    if gaps := values.count(None):
        notes.append(f"{column.source}: {column.name} has no value in {gaps} of {len(values)} rows; the last one holds")
    if (seconds := headings.seconds_counted(f"{column.name} {column.unit}")) > 1:
        notes.append(f"{column.source}: {column.name} is divided by {seconds}, for a rate a second")
    return [value and value * factor for value, factor in zip(values, factors, strict=True)]


def _points(
    column: Column, rows: list[int], moments: list[float], values: list[float | None], unused: list[Column]
) -> list[tuple[float, float]]:
    first: dict[float, int] = {}
    for row in rows:
        if (value := values[row]) is None:
            continue
        if value < 0:
            raise column.fault(row, "is below zero")
        if values[earlier := first.setdefault(moments[row], row)] != value:
            labels = [each for each in unused if each.cells[earlier] != each.cells[row]]
            label = min(labels, key=lambda each: (numbers.is_numeric(each), len(set(each.cells))), default=None)
            hint = f"; pick one series, as with --where '{label.name}={label.cells[row]}'" if label else ""
            raise column.fault(row, f"differs from an earlier row with the same time{hint}")
    return sorted((moment, values[row] or 0.0) for moment, row in first.items()) or [(0.0, 0.0)]


def _doubts(trace: Trace, moments: list[float], source: str, services: Collection[str]) -> Iterable[str]:
    values = [value for _, value in trace.points]
    if not any(values):
        if not trace.service:
            raise InputError(f"{source}: {trace.name} has no load above zero")
        yield f"{source}: {trace.service} has no load above zero, and is absent throughout"
    if not trace.service and (meant := loads.resemblance(trace.name, services)):
        yield f"{source}: no one service is named {trace.name!r}{meant}, so it is used as a shape"
    if not trace.service and headings.is_outcome(trace.name):
        yield f"{source}: {trace.name!r} is not named like a load, and is used as one"
    if loads.looks_like_a_counter(trace.name, values):
        yield f"{source}: {trace.name} never falls, like a counter, and is read as it stands; export its rate instead"
    if sorted(moments) not in (moments, moments[::-1]):
        yield f"{source}: the rows are not in order of time, and were sorted"

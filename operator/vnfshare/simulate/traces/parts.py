"""A time that is spread over several columns, such as date, hour and minute."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from dateutil import parser

from vnfshare.simulate.traces import dates, headings, times
from vnfshare.simulate.traces.kinds import Kind, kind_of, rough_values
from vnfshare.simulate.traces.table import Column
from vnfshare.simulate.traces.times import UNITS, Times

_NAMES = parser.parserinfo()
# Each unit that may be a column of its own, with the value at which it carries into the one before.
_CARRIES_AT = {"h": 25, "m": 60, "s": 60, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SUFFIX = re.compile(r"[AP]M|[ap]m|UTC|Z|[A-Z]{2,3}T|(UTC|GMT)?[+-]\d\d:?\d\d")

Reader = Callable[[Column, str | None], Times]  # a column, and its unit if that is known


class Clock(NamedTuple):
    """The columns that together are the time: those written one after another, and those added in their units."""

    written: list[Column]
    added: Sequence[tuple[Column, str]] = ()

    @property
    def columns(self) -> list[Column]:
        return [*self.written, *(column for column, _ in self.added)]

    @property
    def name(self) -> str:
        return " + ".join(repr(column.name) for column in self.columns)

    @property
    def stamps(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    def read(self, reader: Reader) -> Times:
        parts = [_in_unit(_as_days(column), unit, reader) for column, unit in self.added]
        if self.written:
            whole = _joined(self.written)
            if any(unit == "d" for _, unit in self.added) and all(map(dates.is_clock, whole.cells)):
                parts.insert(0, Times([dates.clock_seconds(cell) or 0.0 for cell in whole.cells], "clock times"))
            else:
                parts.insert(0, reader(whole, None))
        total = [sum(row) for row in zip(*(part.seconds for part in parts), strict=True)]
        if not self.written and self.added[0][1] == "h" and max(total) < dates.DAY:
            total = dates.unwrapped(total, dates.DAY)
        return Times(total, ", ".join(part.how for part in parts))


def in_parts(columns: list[Column]) -> Clock:
    """A date, a clock time, and columns named for a unit, from the coarsest to the finest."""
    kinds = [(column, kind_of(column)) for column in columns if not _is_a_measure(column)]
    named = {part_name(column): column for column, _ in reversed(kinds)}

    def first(wanted: Kind) -> list[Column]:
        return [column for column, kind in kinds if kind is wanted][:1]

    written, clock = first(Kind.DATE), first(Kind.CLOCK)
    added: list[tuple[Column, str]] = []
    if not written and "month" in named:
        written = [named[part] for part in ("year", "month", "d") if part in named]
    if written and not clock and "time" in named and _is_hhmm(named["time"]):
        clock = [named["time"]]
    if not written:
        days = [named[part] for part in ("d", "date") if part in named and _is_whole(named[part])]
        added = [(column, "d") for column in (days or first(Kind.WEEKDAY))[:1]]
    if clock:
        written += clock + [column for column, _ in kinds if all(map(_SUFFIX.fullmatch, column.cells))]
    elif not written and not added:
        written = [c for c in [named.get("time"), named.get("timestamp"), *first(Kind.MOMENT)] if c][:1]
    return Clock(written, _with_finer_parts(written, added, named))


def _with_finer_parts(
    written: list[Column], added: list[tuple[Column, str]], named: dict[str, Column]
) -> list[tuple[Column, str]]:
    has_clock = any(kind_of(column) in (Kind.CLOCK, Kind.MOMENT) or part_name(column) == "time" for column in written)
    has_clock |= any(part_name(column) == "timestamp" and kind_of(column) is Kind.NUMBER for column in written)
    for unit, carries_at in _CARRIES_AT.items():
        so_far, column = Clock(written, added), named.get(unit)
        if column is None or column in so_far.columns or kind_of(column) is not Kind.NUMBER:
            continue
        if so_far.columns:
            # `seconds` or `ms` may be a measurement, unless the time needs it to tell rows apart.
            tells_apart = len(set(Clock(written, [*added, (column, unit)]).stamps)) > len(set(so_far.stamps))
            optional = has_clock or UNITS[unit] < 1 or (unit == "s" and not any(each == "m" for _, each in added))
            limit = carries_at if added or has_clock else dates.DAY / UNITS[unit] + 1
            if (
                (optional and not tells_apart)
                or max(rough_values(column)) >= limit
                or (added and not _is_whole(added[-1][0]))
            ):
                continue
        added = [*added, (column, unit)]
    return added


def _is_a_measure(column: Column) -> bool:
    return headings.is_measure(column.name) and not headings.is_time(column.name)


def part_name(column: Column) -> str:
    name = headings.plain(column.name)
    return headings.bare_unit(name) or {"jahr": "year", "monat": "month", "datum": "date"}.get(name, name)


def _is_whole(column: Column) -> bool:
    return kind_of(column) is Kind.WEEKDAY or (
        kind_of(column) is Kind.NUMBER and all(value.is_integer() for value in rough_values(column))
    )


def _is_hhmm(column: Column) -> bool:
    return len(set(map(len, column.cells))) == 1 and all(
        re.fullmatch(r"([01]\d|2[0-3])([0-5]\d){1,2}", cell) for cell in column.cells
    )


def _joined(written: list[Column]) -> Column:
    """One column that reads as the parts do together."""
    if len(written) == 1:
        return written[0]
    names = [part_name(column) for column in written]
    cells = []
    for row in zip(*(column.cells for column in written), strict=True):
        parts: list[str] = []
        for name, cell in zip(names, row, strict=True):
            if name == "month" and cell.isdigit() and 1 <= int(cell) <= 12:
                cell = _NAMES.MONTHS[int(cell) - 1][0]
            elif name == "year" and len(cell) == 2:
                cell = f"20{cell}"
            elif name == "time" and cell.isdigit():
                cell = ":".join(re.findall("..", cell))
            elif not parts and not dates.is_clock(cell):  # a spreadsheet's dates come with midnight
                cell = re.sub(r"[ T](0?0:00(:00)?(\.0+)?Z?|12:00(:00)? AM)$", "", cell)
            parts.append(cell)
        cells.append(" ".join(parts) if all(parts) else "")
    return written[0]._replace(name=" ".join(column.name for column in written), cells=cells)


def _as_days(column: Column) -> Column:
    if kind_of(column) is not Kind.WEEKDAY:
        return column
    weekdays = [_NAMES.weekday(cell) for cell in column.cells]
    if None in weekdays:
        raise column.fault(weekdays.index(None), "is not a day of the week")
    return column._replace(cells=[f"{day:g}" for day in dates.unwrapped([day or 0 for day in weekdays], 7)])


def _in_unit(column: Column, unit: str, reader: Reader) -> Times:
    """Read as plain numbers, since a part has no midnight of its own."""
    return Times([value * UNITS[unit] for value in reader(column, "s").seconds], times.UNIT_NAMES[unit])

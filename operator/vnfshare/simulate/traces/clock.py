"""Find the column, or the columns, that hold a table's time. None is chosen without evidence."""

import re
from collections.abc import Collection
from enum import IntEnum
from itertools import pairwise

from vnfshare.manifests import InputError
from vnfshare.simulate.traces import headings, times
from vnfshare.simulate.traces.kinds import Kind, kind_of, rough_values
from vnfshare.simulate.traces.parts import Clock, Reader, in_parts, part_name
from vnfshare.simulate.traces.table import Column, listed

_RISE_BY_CHANCE = 5  # rows; more seldom rise unless they are a time


class Evidence(IntEnum):
    """How sure it is that a column holds the time."""

    NONE = 0
    RISES = 1
    HINTED = 2
    NAMED = 3
    DATED = 4


def find(candidates: list[Column], columns: list[Column], services: Collection[str], reader: Reader) -> Clock:
    free = [column for column in candidates if not headings.service_named(column.name, services)]
    rated = [(Clock([column]), evidence(column, columns)) for column in free]
    if len((parts := in_parts(free)).columns) > 1:
        rated = [(parts, Evidence.DATED), *(each for each in rated if each[0].written[0] not in parts.columns)]
    rated = [each for each in rated if each[1]]
    rated = [each for each in rated if len(set(each[0].stamps)) > 1] or rated
    if not rated:
        raise InputError(
            f"{columns[0].source}: of {listed(columns)}, none is named as a time, holds dates or rises like a time; "
            "name it with --time-column, or give the time between rows with --step"
        )
    best = max(level for _, level in rated)
    # Beside dates, a column that is only named as a time may well be a duration.
    rivals = [
        clock
        for clock, level in rated
        if level == best or (level is Evidence.NAMED and _is_ordered(rough_values(clock.written[0])))
    ]
    if best is Evidence.NAMED:
        rivals = [clock for clock in rivals if _is_ordered(rough_values(clock.written[0]))] or rivals
    if not headings.bare_unit(rivals[0].name):  # after a time, `ms` is a measurement
        rivals = [clock for clock in rivals if not headings.bare_unit(clock.name)]
    finest = max(len(set(clock.stamps)) for clock in rivals)
    return _only([clock for clock in rivals if len(set(clock.stamps)) == finest], reader)


def _only(rivals: list[Clock], reader: Reader) -> Clock:
    """Several will do if they say the same, as a Unix time and its date do."""
    readings = []
    for clock in rivals if len(rivals) > 1 else ():
        try:
            seconds = clock.read(reader).seconds
            readings.append([each - seconds[0] for each in seconds])
        except InputError:
            readings.append([])
    if any(len(each) != len(readings[0]) for each in readings) or any(
        max(row) - min(row) >= 1 for row in zip(*readings, strict=True)
    ):
        raise InputError(
            f"{rivals[0].columns[0].source}: the time could be {' or '.join(clock.name for clock in rivals)}; "
            "say which with --time-column"
        )
    return rivals[0]


def evidence(column: Column, columns: list[Column]) -> Evidence:
    name, kind = column.name, kind_of(column)
    measure, mentioned = headings.is_measure(name), headings.mentions_time(name)
    if kind in (Kind.MOMENT, Kind.DATE):
        return Evidence.NONE if measure and column.cells[0].isdigit() and not mentioned else Evidence.DATED
    if kind in (Kind.TEXT, Kind.WEEKDAY):  # chosen only to say what is wrong with it
        return Evidence.RISES if headings.is_time(name) else Evidence.NONE
    if kind is Kind.CLOCK and not measure:
        return Evidence.DATED
    if measure and not mentioned:
        return Evidence.NONE
    values = rough_values(column)
    unix = kind is Kind.NUMBER and times.unix_unit(min(values, default=0)) is not None
    if unix and mentioned:
        return Evidence.DATED
    if headings.is_time(name):
        return Evidence.NAMED
    if measure or not _is_ordered(values):
        return Evidence.NONE
    if unix or mentioned or headings.is_time(column.unit):
        return Evidence.HINTED
    is_first = column is next((each for each in columns if _could_lead(each)), None)
    return Evidence.RISES if is_first and _rises_like_a_time(column, values, columns) else Evidence.NONE


def counts_rows(column: Column) -> bool:
    values = rough_values(column)
    return headings.is_row_number(column.name) and bool(values) and all(b - a == 1 for a, b in pairwise(values))


def _could_lead(column: Column) -> bool:
    return not counts_rows(column) and kind_of(column) is not Kind.TEXT


def _rises_like_a_time(column: Column, values: list[float], columns: list[Column]) -> bool:
    distinct = sorted(set(values))
    # A time repeats only where rows are labelled, or written twice.
    rows = set(zip(*(each.cells for each in columns), strict=True))
    if len(distinct) < len(rows) - (len(column.cells) - len(values)) and Kind.TEXT not in map(kind_of, columns):
        return False
    steps = {round(b - a, 6) for a, b in pairwise(distinct)}
    even = len(steps) == 1 and (len(distinct) > 2 or distinct[0] % min(steps) == 0)
    if values[0] > values[-1]:
        return even and distinct[0] == 0
    nameless = bool(re.fullmatch(r"(column \d+)?", column.name)) or bool(headings.time_unit(column.name))
    return len(columns) > 1 and (even or nameless or distinct[0] == 0 or len(distinct) > _RISE_BY_CHANCE)


def _is_ordered(values: list[float]) -> bool:
    """Rising or falling. A time may come again for each series."""
    distinct = list(dict.fromkeys(values))
    return bool(distinct) and sorted(distinct) in (distinct, distinct[::-1])


def is_about_time(column: Column, columns: list[Column]) -> bool:
    """Whether a reader would expect it to count towards the time."""
    by_name = headings.is_time(column.name) or part_name(column) in ("year", "month", "zone", "timezone", "tz")
    return by_name or evidence(column, columns) >= Evidence.HINTED

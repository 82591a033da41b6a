"""A trace's time column, as seconds: numbers, Unix times, durations, clock times or dates."""

import re
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from vnfshare.api.units import DURATION_PATTERN, parse_duration
from vnfshare.simulate.traces import dates, headings
from vnfshare.simulate.traces.numbers import is_numeric, numbers
from vnfshare.simulate.traces.table import Column

UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0, "d": dates.DAY, "w": 7 * dates.DAY}
UNIT_NAMES = {"ns": "nanoseconds", "us": "microseconds", "ms": "milliseconds", "s": "seconds", "m": "minutes"}
UNIT_NAMES |= {"h": "hours", "d": "days", "w": "weeks"}
_NO_FIXED_LENGTH = {"ticks", "jiffies", "cycles", "frames", "slots", "month", "months", "year", "years"}
_UNIX_SECONDS = 6e8, 4e9  # 1989 to 2096
_SPREADSHEET_DAYS = 32_000, 73_000  # the same years, counted from 1900
_MINUTES_AND_SECONDS = re.compile(r"\d+:[0-5]\d[.,]\d+")


class Times(NamedTuple):
    seconds: list[float]
    how: str
    """How they were read, such as `Unix time in milliseconds`."""


def seconds(
    column: Column, mark: str | None, unit: str | None, date_order: str | None, notes: list[str]
) -> list[float]:
    return read_times(column, mark, unit, date_order, notes).seconds


def read_times(column: Column, mark: str | None, unit: str | None, date_order: str | None, notes: list[str]) -> Times:
    cells = column.cells
    if "" in cells:
        raise column.fault(cells.index(""), "is empty, and each row needs a time")
    if is_numeric(column) and (unit or not all(map(dates.is_compact, cells))):
        return _numbers(column, mark, unit, notes)
    if all(map(is_duration, cells)):
        return Times([parse_duration(cell) for cell in cells], "durations")
    if all(map(_MINUTES_AND_SECONDS.fullmatch, cells)) or _counts_minutes(column, unit):
        times = [dates.clock_seconds(f"0:00:{cell.partition(':')[2]}") or 0.0 for cell in cells]
        times = [int(cell.partition(":")[0]) * 60 + rest for cell, rest in zip(cells, times, strict=True)]
        return Times(dates.unwrapped(times, UNITS["h"]), "minutes:seconds")
    if all(map(dates.is_clock, cells)):
        times = [dates.clock_seconds(cell) or 0.0 for cell in cells]
        how = "clock times" if cells[0].count(":") > 1 else "hours:minutes"
        return Times(dates.unwrapped(times, dates.DAY), how)
    return Times(*dates.read_dates(column, date_order))


def is_duration(cell: str) -> bool:
    return len(cell) < 12 and bool(re.fullmatch(DURATION_PATTERN, cell))


def unix_unit(value: float) -> str | None:
    """The unit in which a number is a Unix time, if there is one."""
    low, high = _UNIX_SECONDS
    return next((unit for unit in ("s", "ms", "us", "ns") if low <= value * UNITS[unit] <= high), None)


def _counts_minutes(column: Column, unit: str | None) -> bool:
    said = unit == "m" or re.search(r"(?<![:\w])(mm?|min):(ss?|sec)", f"{column.name} {column.unit}".lower())
    return bool(said) and all(re.fullmatch(r"\d+:[0-5]\d", cell) for cell in column.cells)


def _numbers(column: Column, mark: str | None, given: str | None, notes: list[str]) -> Times:
    values = numbers(column, mark)
    if None in values:
        raise column.fault(values.index(None), "is not a time")
    known = [value or 0.0 for value in values]
    unit, how = (given, UNIT_NAMES[given]) if given else _unit_of(column, known, notes)
    times = [value * UNITS[unit] for value in known]
    if unit == "h" and max(known) < 24 and known != sorted(known, reverse=True):
        days = dates.unwrapped(times, dates.DAY)
        if days != times and days == sorted(days):
            return Times(days, "hours of the day")
    return Times(times, how)


def _unit_of(column: Column, values: list[float], notes: list[str]) -> tuple[str, str]:
    """A Unix time is known by its size, which is more to be trusted than its heading."""
    named = headings.time_unit(column.unit) or headings.time_unit(column.name)
    if unit := unix_unit(min(values)):
        if unix_unit(max(values)) != unit:
            raise column.fault(values.index(max(values)), f"is no Unix time in {unit}, as the earliest row's is")
        if named not in (None, unit):
            notes.append(f"{column.source}: {column.name} is read as Unix time in {unit}; --time-unit overrides")
        return unit, f"Unix time in {UNIT_NAMES[unit]}"
    if named:
        return named, UNIT_NAMES[named]
    if _SPREADSHEET_DAYS[0] <= min(values) <= max(values) <= _SPREADSHEET_DAYS[1]:
        raise column.fault(0, "may be a spreadsheet's date or seconds; say which with --time-unit d or --time-unit s")
    if unix_unit(median(values)):
        raise column.fault(values.index(min(values)), "is no Unix time, as the other rows' are")
    if _NO_FIXED_LENGTH & set(headings.words(f"{column.name} {column.unit}")):
        raise column.fault(0, "is in no unit of fixed length; give one with --time-unit, or space the rows with --step")
    step = median([b - a for a, b in pairwise(sorted(set(values)))] or [1])
    # Nobody samples every 60000 seconds, or every 0.000694.
    if step > UNITS["w"] or (step >= 10_000 and round(step) % 1800) or (step < 0.05 and _is_part_of_a_day(step)):
        cause = f"has no unit, and rows {step:g} apart are unlikely to be in seconds; say which with --time-unit"
        raise column.fault(values.index(max(values)), cause)
    return "s", "no unit, taken as seconds"


def _is_part_of_a_day(step: float) -> bool:
    """Spreadsheets hold a clock time as such a part."""
    minutes = step * 1440
    return minutes > 0.9 and abs(minutes - round(minutes)) < 0.01 and abs(step * 1000 - round(step * 1000)) > 1e-3

"""A trace's time column, as seconds: numbers, Unix times, durations, clock times or dates."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise

from dateutil import parser

from vnfshare.api.units import DURATION_PATTERN, parse_duration
from vnfshare.simulate.traces.numbers import is_numeric, numbers
from vnfshare.simulate.traces.table import Column

UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0, "d": 86400.0}
_UNIT_WORDS = {"ms": "ms|millis\\w*", "s": "s|secs?|seconds?", "m": "mins?|minutes?", "h": "h|hours?", "d": "days?"}
_UNIX_SECONDS = 6e8, 4e9  # 1989 to 2096
_SPREADSHEET_DAYS = 32_000, 73_000  # the same years, counted from 1900
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_ZONE_HOURS = {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "BST": 1, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}
_ZONE_HOURS |= {"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "UTC": 0, "GMT": 0}


def seconds(
    column: Column, mark: str | None, unit: str | None, date_order: str | None, notes: list[str]
) -> list[float]:
    if "" in column.cells:
        raise column.fault(column.cells.index(""), "is empty, and each row needs a time")
    if is_numeric(column) and not (unit is None and re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{6})?", column.cells[0])):
        values = numbers(column, mark)
        if None in values:
            raise column.fault(values.index(None), "is not a time")
        known = [value or 0.0 for value in values]
        factor = UNITS[unit or _unit_of(column, known, notes)]
        return [value * factor for value in known]
    if all(re.fullmatch(DURATION_PATTERN, cell) and len(cell) < 12 for cell in column.cells):
        return [parse_duration(cell) for cell in column.cells]
    clocks = [match for cell in column.cells if (match := _CLOCK.fullmatch(cell))]
    if len(clocks) == len(column.cells):
        return _past_midnight([_clock_seconds(*match.groups("0")) for match in clocks])
    return _dates(column, date_order)


def _unit_of(column: Column, values: list[float], notes: list[str]) -> str:
    """A Unix time is known by its size, which is more to be trusted than its heading."""
    words = re.findall(r"[a-z]+", column.name.lower())
    named = next((unit for unit, names in _UNIT_WORDS.items() if any(re.fullmatch(names, w) for w in words)), None)
    for unit in ("s", "ms", "us", "ns"):
        if _UNIX_SECONDS[0] <= min(values) * UNITS[unit] <= _UNIX_SECONDS[1]:
            if named not in (None, unit):
                notes.append(f"{column.source}: {column.name} is read as Unix time in {unit}; --time-unit overrides")
            return unit
    if named is None and _SPREADSHEET_DAYS[0] <= min(values) <= max(values) <= _SPREADSHEET_DAYS[1]:
        raise column.fault(0, "may be a spreadsheet's date or seconds; say which with --time-unit d or --time-unit s")
    return named or "s"


def _clock_seconds(hours: str, minutes: str, rest: str) -> float:
    return int(hours) * 3600 + int(minutes) * 60 + float(rest.replace(",", "."))


def _past_midnight(times: list[float]) -> list[float]:
    """A clock that jumps back by over half a day has reached the next day."""
    result, days = times[:1], 0
    for before, time in pairwise(times):
        days += time < before - UNITS["d"] / 2
        result.append(time + days * UNITS["d"])
    return result


def _dates(column: Column, date_order: str | None) -> list[float]:
    day_first = date_order == "dmy" if date_order else _is_day_first(column)
    moments = []
    for position, cell in enumerate(column.cells):
        try:
            moments.append(_moment(cell, day_first))
        except (ValueError, OverflowError, KeyError):
            raise column.fault(position, "is not a time; write it as 2024-03-31 14:05:00, or in seconds") from None
        if (moments[-1].tzinfo is None) != (moments[0].tzinfo is None):
            raise column.fault(position, "differs from the first row in having a time zone")
    return [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments]


def _moment(cell: str, day_first: bool) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(cell)
    if match := _DAY_AND_MONTH.search(cell) if not re.match(r"\d{4}", cell) else None:
        # dateutil would swap a day and a month that are out of range, row by row.
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        date = datetime.strptime(f"{day} {month} {match[4]}", "%d %m %Y" if len(match[4]) == 4 else "%d %m %y")
        cell = cell.replace(match[0], f"{date:%Y-%m-%d}")
    # What a cell leaves out comes from a leap year, so that 29 February needs no year.
    return parser.parse(cell, default=datetime(2000, 1, 1), tzinfos=_zone)


def _zone(name: str | None, offset: int | None) -> int | None:
    return offset if offset is not None or name is None else _ZONE_HOURS[name] * 3600


def _is_day_first(column: Column) -> bool:
    found = [match for cell in column.cells if not re.match(r"\d{4}", cell) and (match := _DAY_AND_MONTH.search(cell))]
    if any(int(match[3]) > 12 for match in found):
        return False
    one_day = len({match[0] for match in found}) <= 1  # only differences of times count
    if one_day or any(int(match[1]) > 12 or match[2] == "." for match in found):
        return True
    raise column.fault(0, "may have its day or its month first; say which with --date-order dmy or --date-order mdy")

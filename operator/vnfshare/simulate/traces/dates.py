"""Dates and clock times. dateutil parses them, once what it would guess row by row is settled for the column."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise

from dateutil import parser

from vnfshare.simulate.traces.table import Column

DAY = 86400.0
ORDERS = ("dmy", "mdy", "ymd")
_NUMERIC_DATE = re.compile(
    r"(?<![\d:./-])(\d{1,2})([./-]) ?(\d{1,2})(?:\2 ?(\d{4}|\d{2})(?![\d:])|\.?(?= \d\d?:|$))", re.ASCII
)
_COMPACT = re.compile(r"(19[789]|20[0-3])\d(0[1-9]|1[0-2])[0-3]\d(([01]\d|2[0-3])([0-5]\d){0,2})?")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?(?: ?(?:Z|UTC|GMT))?", re.I)
_DATE_HINT = re.compile(
    r"\d:\d\d|\d[-/.]\d+[-/.] ?\d|^\d{4}-[\dW]|^\d+/\d+$|\d[ -]?[A-Za-z]{3}|[A-Za-z]{3}[ .-]+\d|\dT\d"
)
_ZONE_HOURS = {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "BST": 1, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}
_ZONE_HOURS |= {"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "UTC": 0, "GMT": 0}
_ZONE_NAME = re.compile(r"(?<=[\dMm] )(?![AP]M)[A-Z]{2,4}T\b|(?<=\d )MSK\b")
# What exporters put around a date, and dateutil fails on or misreads.
_DECORATIONS = (
    (re.compile(r"^\[|\]$| \([A-Za-z ]+\)$| @|\[[\w/]+$"), ""),  # logs, JavaScript, Kibana, Java
    (re.compile(r"(?<=/\d{4}):"), " "),  # the common log format
    (re.compile(r"(?<=[+-]\d{4}) [A-Z]+$"), ""),  # Go
    (re.compile(r"(GMT|UTC)(?=[+-]\d)"), ""),  # dateutil takes GMT+1 as POSIX does, for an hour behind
)
# For dates with no year: one with a 29 February only if the trace has that day.
_COMMON_YEAR, _LEAP_YEAR = 2001, 2004


def is_compact(cell: str) -> bool:
    return bool(_COMPACT.fullmatch(cell))


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def loosely(cell: str) -> datetime | None:
    """Good for telling that a cell is a date, though its day and month may be swapped."""
    if is_compact(cell) or _DATE_HINT.search(cell):
        for order in ORDERS:
            with suppress(ValueError, OverflowError):
                return _moment(_ZONE_NAME.sub("", cell), order, _LEAP_YEAR)
    return None


def clock_seconds(cell: str) -> float | None:
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    hours = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    return hours * 3600 + int(match[2]) * 60 + float((match[3] or "0").replace(",", "."))


def unwrapped(times: list[float], period: float) -> list[float]:
    """A clock that jumps back by over half its period has gone round. The newest row may come first."""
    if sum((b < a) - (b > a) for a, b in pairwise(times) if abs(b - a) < period / 2) > 0:
        return _unwrapped(times[::-1], period)[::-1]
    return _unwrapped(times, period)


def _unwrapped(times: list[float], period: float) -> list[float]:
    result, rounds = times[:1], 0
    for before, time in pairwise(times):
        rounds += time < before - period / 2
        result.append(time + rounds * period)
    return result


def read_dates(column: Column, given_order: str | None) -> tuple[list[float], str]:
    """Seconds, and how the dates were read."""
    cells = column.cells
    if len({name for cell in cells for name in _ZONE_NAME.findall(cell)} - {"GMT"}) == 1 and all(
        _ZONE_NAME.search(cell) and "GMT" not in cell for cell in cells
    ):
        cells = [_ZONE_NAME.sub("", cell).strip() for cell in cells]  # one zone cancels out, known or not
    numeric = [match for cell in cells if (match := _numeric_date(cell))]
    order = given_order or _order(column, numeric)
    moments = _moments(column, cells, order, _LEAP_YEAR)
    how = "dates"
    if len({match[0] for match in numeric}) > 1:
        how += {"dmy": ", day first", "mdy": ", month first", "ymd": ", year first"}[order]
    has_leap_day = any((moment.month, moment.day) == (2, 29) for moment in moments)
    if moments[0].year == _moment(cells[0], order, _LEAP_YEAR + 4).year:
        return _timestamps(moments), how
    if not has_leap_day:
        moments = _moments(column, cells, order, _COMMON_YEAR)
    if moments[0].day != _moment(cells[0], order, _LEAP_YEAR, day=2).day and all(each.month == 1 for each in moments):
        return unwrapped(_timestamps(moments), DAY), "clock times"
    return unwrapped(_timestamps(moments), (365 + has_leap_day) * DAY), f"{how} with no year"


def _timestamps(moments: list[datetime]) -> list[float]:
    return [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments]


def _moments(column: Column, cells: list[str], order: str, year: int) -> list[datetime]:
    moments = []
    for position, cell in enumerate(cells):
        try:
            if cell.isdigit() and not is_compact(cell):  # dateutil would take it for a day or a year
                raise ValueError
            moments.append(_moment(cell, order, year))
        except (ValueError, OverflowError):
            raise column.fault(position, "is not a time; write it as 2024-03-31 14:05:00, or in seconds") from None
        if (moments[-1].tzinfo is None) != (moments[0].tzinfo is None):
            raise column.fault(position, "differs from the first row in having a time zone")
    return moments


def _numeric_date(cell: str) -> re.Match[str] | None:
    return None if re.match(r"\[?\d{4}", cell) else _NUMERIC_DATE.search(cell)


def _moment(cell: str, order: str, year: int, day: int = 1) -> datetime:
    if is_compact(cell):
        return datetime.strptime(cell.ljust(14, "0"), "%Y%m%d%H%M%S")
    with suppress(ValueError):
        return datetime.fromisoformat(cell)
    for pattern, replacement in _DECORATIONS:
        cell = pattern.sub(replacement, cell)
    if match := _numeric_date(cell):
        # dateutil would swap a day and a month that are out of range, row by row.
        fields = dict(zip(order if match[4] else order.replace("y", ""), match.group(1, 3, 4), strict=False))
        written = fields.get("y") or str(year)
        date = datetime.strptime(f"{fields['d']} {fields['m']} {written}", f"%d %m %{'Y' if written[2:] else 'y'}")
        cell = cell.replace(match[0], f"{date:%Y-%m-%d}")
    return parser.parse(cell, default=datetime(year, 1, day), tzinfos=_zone)


def _zone(name: str | None, offset: int | None) -> int | None:
    if offset is not None or name is None:
        return offset
    if name not in _ZONE_HOURS:
        raise ValueError(f"unknown time zone {name}")
    return _ZONE_HOURS[name] * 3600


def _order(column: Column, dates: list[re.Match[str]]) -> str:
    firsts, seconds, thirds = ({int(match[group] or 0) for match in dates} for group in (1, 3, 4))
    if max(seconds, default=0) > 12:
        return "mdy"
    if len(firsts) == 1 and len(thirds) > 1 and max(thirds) <= 31:
        raise column.fault(0, "may have its year first or last; say which with --date-order ymd, dmy or mdy")
    one_day = len({match[0] for match in dates}) <= 1  # only differences of times count
    if one_day or max(firsts) > 12 or any(match[2] == "." for match in dates):
        return "dmy"
    raise column.fault(0, "may have its day or its month first; say which with --date-order dmy or --date-order mdy")

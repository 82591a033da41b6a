"""What a column holds, judged by its cells."""

import re
from collections import Counter
from datetime import time
from enum import Enum, auto

from dateutil import parser

from vnfshare.api.units import parse_duration
from vnfshare.simulate.traces import dates, numbers, times
from vnfshare.simulate.traces.table import Column

_SAMPLE_CELLS = 30
_NAMES = parser.parserinfo()


class Kind(Enum):
    """What most of a column's cells are."""

    MOMENT = auto()
    DATE = auto()
    CLOCK = auto()
    DURATION = auto()
    NUMBER = auto()
    WEEKDAY = auto()
    TEXT = auto()


def kind_of(column: Column) -> Kind:
    cells = [cell for cell in column.cells if not numbers.is_missing(cell)]
    kinds = Counter(map(_kind, cells[:: max(1, len(cells) // _SAMPLE_CELLS)]))
    if kinds[Kind.MOMENT]:  # some are at midnight
        kinds[Kind.MOMENT] += kinds.pop(Kind.DATE, 0)
    if not all(map(dates.is_compact, cells)) and numbers.is_numeric(column):
        return Kind.NUMBER
    kind = max(kinds, key=kinds.__getitem__, default=Kind.TEXT)
    if kind is Kind.DATE and len({found for cell in cells for found in re.findall(r"\d?\d:\d\d:?\d*", cell)[:1]}) > 1:
        return Kind.MOMENT
    return kind


def _kind(cell: str) -> Kind:
    if dates.is_clock(cell) or re.fullmatch(r"\d+:\d\d[.,]\d+", cell):
        return Kind.CLOCK
    if times.is_duration(cell):
        return Kind.DURATION
    if moment := dates.loosely(cell):
        return Kind.DATE if moment.time() == time() else Kind.MOMENT
    return Kind.TEXT if _NAMES.weekday(cell) is None else Kind.WEEKDAY


def rough_values(column: Column) -> list[float]:
    """Roughly, and without the cells that hold none: enough to see their size and order."""
    mark = numbers.decimal_mark(column.cells[:200]) or "."
    read = (parse_duration(cell) if times.is_duration(cell) else numbers.number(cell, mark) for cell in column.cells)
    return [value for value in read if value is not None]

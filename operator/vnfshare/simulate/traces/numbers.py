"""Numbers with a decimal point or a decimal comma, grouped or not."""

import math
import re
from collections.abc import Iterable

from vnfshare.simulate.traces import headings
from vnfshare.simulate.traces.table import Column

_MISSING = {"", "-", "–", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "undefined", "no data"}
_OTHER_MARK = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{2,3}})*[{other} '’]\d{{3}})([{mark}]\d*)?(e[-+]?\d+)?")
    for mark, other in _OTHER_MARK.items()
}
# As dashboards format a load: 1.2K req/s, 3 Mil, 40 kB/s.
_WITH_UNIT = re.compile(
    r"(.*\d) ?(?:(k|K|M|G|Ki|Mi|Gi|Mil|Bil|m(?=req|ops)) ?)?"
    r"((?:req|reqs|requests|ops|[cpbB]|bit)?/(?:s|sec|m|min|h)|[rqpb]ps|reqps|rpm|ops|req|B)?"
)
_PREFIXES = {"m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9}
_PREFIXES |= {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def number(cell: str, mark: str) -> float | None:
    """None if the cell is no number with this decimal mark."""
    text = cell.lower().replace("−", "-").removesuffix("%").rstrip()
    if not _PATTERNS[mark].fullmatch(text):
        return None
    try:
        value = float(re.sub(f"[{_OTHER_MARK[mark]} '’]", "", text).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def is_numeric(column: Column) -> bool:
    """Judged by most of its cells, so that one bad cell is reported and does not hide the column."""
    cells = [cell for cell in column.cells[:200] if not is_missing(cell)]
    return 2 * sum(any(number(cell, mark) is not None for mark in _PATTERNS) for cell in cells) > len(cells)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that can be read only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in _PATTERNS if number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def numbers(column: Column, mark: str | None) -> list[float | None]:
    """None stands for a gap. With no `mark`, a cell that could be read both ways is refused."""
    values: list[float | None] = []
    for position, cell in enumerate(column.cells):
        value = number(cell, mark or ".")
        if value is None and not is_missing(cell):
            raise column.fault(position, f"is not a number with {mark or '.'!r} as its decimal mark")
        if mark is None and value != number(cell, ","):
            raise column.fault(position, "can be read two ways; say which with --decimal . or --decimal ,")
        values.append(value)
    return values


def without_units(column: Column) -> tuple[Column, list[float]]:
    """The bare numbers of a load, and for each the factor that makes it a number a second."""
    cells, factors = [], []
    in_heading = headings.seconds_counted(f"{column.name} {column.unit}")
    for cell in column.cells:
        match = _WITH_UNIT.fullmatch(cell)
        bare, prefix, unit = match.groups("") if match else (cell, "", "")
        cells.append(bare)
        factors.append(_PREFIXES.get(prefix, 1) / (headings.seconds_counted(unit) if unit else in_heading))
    return column._replace(cells=cells), factors

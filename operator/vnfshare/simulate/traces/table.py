"""From text to columns: the separator, the header, and the rows that hold no data."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from vnfshare.manifests import InputError
from vnfshare.simulate.traces import headings, sar

_SEPARATORS = ";\t|, "  # in a tie the earlier wins, since numbers and dates may hold the later ones
_SAMPLE_ROWS = 200
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_STARTS_AS_DATA = re.compile(
    rf"(?!\[?1/[a-z])\[?[-+−]?[.,]?\d|[A-Za-z]{{3,9}}\.?,? +(\d|[A-Za-z]{{3}} +\d).*(\d{{4}}|\d:\d\d)|{_MONTH}[ -]\d"
)
# A date with its clock time, where blanks also divide the cells.
_SPACED_TIME = re.compile(rf"({_MONTH} +\d\d?|\d+[-/.]\d+[-/.]\d+) +\d\d?:\d\d\S*( [AP]M)?|\d\d?:\d\d\S* [AP]M")
_NO_NAME = re.compile(r"\W*|[\[(].*[\])]|[mµu]?s|\w*/s|UTC|NaN|null")
_GAPS = ("", "-", "nan", "null", "n/a")

Row = tuple[int, list[str]]  # the line's number, and its cells


class Column(NamedTuple):
    source: str
    name: str
    lines: list[int]
    cells: list[str]
    unit: str = ""
    """What a row of units under the header says."""

    def only(self, rows: list[int]) -> "Column":
        return self._replace(lines=[self.lines[row] for row in rows], cells=[self.cells[row] for row in rows])

    def fault(self, position: int, cause: str) -> InputError:
        return InputError(f"{self.source}:{self.lines[position]}: {self.name}: {self.cells[position]!r:.60} {cause}")


class Table(NamedTuple):
    columns: list[Column]
    separator: str
    notes: list[str]


def listed(columns: Iterable[Column]) -> str:
    return ", ".join(repr(column.name) for column in columns)


def read_table(text: str, source: str, *, timed: bool = True) -> Table:
    """Without `timed`, one column is enough."""
    lines = text.translate(_INVISIBLE).split("\n")
    if re.match(r'\s*(\{\s*"|\[\s*[\[{])[^\n]*(\n|":|\]\s*,)', text) and text.rstrip().endswith(("}", "]")):
        raise InputError(f"{source}: this is JSON; a trace is a CSV file with a time and a load")
    try:
        lines, separator = _with_separator(lines, timed)
        rows = list(_rows(lines, separator))
    except csv.Error as error:
        raise InputError(f"{source}: not a CSV file: {error}") from None
    width = _usual_width(rows)[0] if any(len(cells) > 1 and _is_data(cells, 1) for _, cells in rows) else 1
    lead = _leading_column(rows, width)
    summaries = {row[0] for row in rows[1:] if _is_summary(row[1], lead)}
    rows = [row for row in rows if row[0] not in summaries]
    starts = (n for least in (2, 1) for n, (_, c) in enumerate(rows) if _is_data(c, least) and len(c) >= width - 1)
    if (start := next(starts, None)) is None:
        raise InputError(f"{source}: found no rows with a time and a load")
    header = _header_row(rows[: start + 5], width, lead)
    if header is None:
        while start and _has_only_gaps_or_faults(rows[start - 1][1], lead, width):
            start -= 1
        names = _commented_header(lines[: rows[start][0] - 1], separator, width)
    else:
        names, start = rows[header][1], header + 1
    above = [line for line, cells in rows[: header or 0] if _is_data(cells) and _holds_value(cells, lead)]
    time_leads = timed and (headings.is_time(names[lead]) or not any(map(headings.mentions_time, names)))
    body, units, untimed = _trimmed([row for row in rows[start:] if row[1] != names], lead, width, time_leads)
    if not body:
        raise InputError(f"{source}: found no rows with a time and a load")
    notes = [f"{source}:{line}: left out, since it is above the header" for line in above]
    notes += [f"{source}:{line}: left out, since it holds no time" for line in sorted({*untimed, *summaries})]
    return Table(_columns(source, names, units, body, separator), separator, notes)


def _with_separator(lines: list[str], timed: bool) -> tuple[list[str], str]:
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        return ["", *lines[1:]], declared[1]
    if report := sar.as_tab_separated(lines):
        return report, "\t"
    separator = max(_SEPARATORS, key=lambda each: _fitness(lines, each))
    rows = list(islice(_rows(lines, separator), _SAMPLE_ROWS))
    headers = [len(cells) for _, cells in rows if not _is_data(cells, 1)]
    if not timed and separator in ", " and set(headers) == {1}:
        return lines, ";"  # under one heading, 1,5 is one number
    width = _usual_width(rows)[0]
    if separator == " " and not any(len(cells) == width and not _is_data(cells, 1) for _, cells in rows):
        return [line if '"' in line else _SPACED_TIME.sub(r'"\g<0>"', line) for line in lines], separator
    return lines, separator


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    # Comments are blanked, not dropped, to keep the line numbers.
    kept = ("" if line.lstrip().startswith("#") else line.strip(" ") for line in lines)
    reader = csv.reader(kept, delimiter=separator, skipinitialspace=True)
    for raw in reader:
        cells = [_clean(cell) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield reader.line_num, cells


def _clean(cell: str) -> str:
    """Spreadsheets guard text with ="…" or a leading apostrophe."""
    return " ".join(cell.split()).removeprefix("=").strip("\"'")


def _usual_width(rows: Iterable[Row]) -> tuple[int, int]:
    """The commonest number of cells above 1, and how many rows have it."""
    widths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
    return max(widths.items(), key=lambda item: item[::-1], default=(0, 0))


def _fitness(lines: list[str], separator: str) -> float:
    """How many of the first rows a separator divides. Commas and spaces count for less, as cells may hold them."""
    rows = list(islice(_rows(lines, separator), _SAMPLE_ROWS))
    divided = sum(len(cells) > 1 and _is_data(cells, least=1) for _, cells in rows)
    if separator in "\t " and any(cell.endswith((",", ";")) for _, cells in rows[-3:] for cell in cells[:2]):
        return 0  # the blank only pads the real separator
    return divided * {",": 0.5, " ": 0.2}.get(separator, 1)


def _is_data(cells: list[str], least: int = 2) -> bool:
    return sum(bool(_STARTS_AS_DATA.match(cell)) for cell in cells) >= least


def _holds_value(cells: list[str], position: int) -> bool:
    return position < len(cells) and bool(_STARTS_AS_DATA.match(cells[position]))


def _has_only_gaps_or_faults(cells: list[str], lead: int, width: int) -> bool:
    """A row of data all the same, and no title."""
    return _holds_value(cells, lead) and (len(cells) == width or not re.search("[a-zA-SU-Y]", cells[lead]))


def _leading_column(rows: list[Row], width: int) -> int:
    """The first that holds numbers or times. Headings may look like data anywhere else, as 5xx does."""
    sample = [cells for _, cells in rows[:_SAMPLE_ROWS] if len(cells) >= width and _is_data(cells, 1)]
    sample = [cells for cells in sample if not headings.is_summary(cells[0])]
    return next((n for n in range(width) if 2 * sum(_holds_value(cells, n) for cells in sample) >= len(sample)), 0)


def _is_summary(cells: list[str], lead: int) -> bool:
    """Such as Total or Average, where the other rows have their time."""
    named = any(map(headings.is_summary, cells[: lead + 1]))
    return named and not _holds_value(cells, lead) and _is_data(cells, 1)


def _header_row(rows: list[Row], width: int, lead: int) -> int | None:
    """Of the rows that are as wide as the data and are none, the last with the most names in it."""
    names = {}
    for position, (_, cells) in enumerate(rows):
        if len(cells) < width or _holds_value(cells, 0) or _holds_value(cells, lead):
            continue
        timed = headings.is_time(cells[lead])
        if timed or not _is_data(cells) or (position == 0 and cells[lead].lower() not in _GAPS):
            names[position] = len({c for c in cells if not _NO_NAME.fullmatch(c) and (timed or not _is_data([c], 1))})
    # A title that holds a date can look like data, so data ends the search only after a header.
    first = min(names, default=0)
    end = next((n for n in range(first, len(rows)) if _is_data(rows[n][1], least=1) and n not in names), len(rows))
    best = max((n for n in names if n < end), key=lambda n: (names[n], n), default=None)
    if best and best - 1 in names and headings.is_time(rows[best - 1][1][lead]):
        gives_units = headings.bare_unit(rows[best][1][lead]) and not _is_data(rows[best - 1][1], 1)
        if gives_units or _is_data(rows[best][1], 1) > headings.is_time(rows[best][1][lead]):
            return best - 1
    return best


def _commented_header(above: list[str], separator: str, width: int) -> list[str]:
    """The last comment, if it reads as a header, as in sadf's and gnuplot's files. Otherwise numbered headings."""
    comments = [line.lstrip().removeprefix("#") for line in above if line.lstrip().startswith("#")]
    for _, cells in _rows(comments[-1:], separator):
        if len(cells) == width and any(map(headings.is_time, cells)) and not _is_data(cells, 1):
            return cells
    return [f"column {n + 1}" for n in range(width)]


def _trimmed(body: list[Row], lead: int, width: int, time_leads: bool) -> tuple[list[Row], list[str], list[int]]:
    """The rows with data, the row of units, and the lines that were left out at either end."""
    timed = [n for n, (_, c) in enumerate(body) if _holds_value(c, lead) or (not time_leads and _has_gap(c, lead))]
    first = next((n for n, (_, cells) in enumerate(body) if _is_data(cells, 1)), len(body))
    # With no time in any row, all stay, so that the first can be reported.
    end = timed[-1] + 1 if timed else len(body)
    units = body[first - 1][1] if first and len(body[first - 1][1]) <= width else []
    return body[first:end], units, [line for line, _ in body[:first] + body[end:]]


def _has_gap(cells: list[str], position: int) -> bool:
    return position < len(cells) and cells[position].lower() in _GAPS


def _columns(source: str, names: list[str], units: list[str], body: list[Row], separator: str) -> list[Column]:
    for line, cells in body:
        if len(cells) > len(names):
            hint = "; quote numbers that hold a comma" if separator == "," else ""
            raise InputError(f"{source}:{line}: {len(cells)} cells under {len(names)} headings{hint}")
    lines = [line for line, _ in body]
    return [
        Column(
            source, name, lines, [cells[n] if n < len(cells) else "" for _, cells in body], "".join(units[n : n + 1])
        )
        for n, name in enumerate(names)
    ]

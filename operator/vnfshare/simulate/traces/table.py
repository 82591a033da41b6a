"""From text to columns: the separator, the header, and the rows that hold no data."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from vnfshare.manifests import InputError

_SEPARATORS = ";\t|, "  # in a tie the earlier wins, since numbers and dates may hold the later ones
_SAMPLE_ROWS = 200
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_STARTS_AS_DATA = re.compile(r"[-+]?[.,]?\d|[A-Za-z]{3,9}\.?,? +(\d|[A-Za-z]{3} +\d).*\d{4}")
_NO_NAME = re.compile(r"\W*|[\[(].*[\])]|[mµu]?s|\w*/s|UTC")

Row = tuple[int, list[str]]  # the line's number, and its cells


class Column(NamedTuple):
    source: str
    name: str
    lines: list[int]
    cells: list[str]

    def fault(self, position: int, cause: str) -> InputError:
        return InputError(f"{self.source}:{self.lines[position]}: {self.name}: {self.cells[position]!r:.60} {cause}")


class Table(NamedTuple):
    columns: list[Column]
    separator: str
    notes: list[str]


def read_table(text: str, source: str) -> Table:
    lines = text.translate(_INVISIBLE).split("\n")
    try:
        declared = re.fullmatch(r'"?sep=(.)"?', lines[0])
        separator = declared[1] if declared else max(_SEPARATORS, key=lambda each: _fitness(lines, each))
        rows = list(_rows(lines, separator))
    except csv.Error as error:
        raise InputError(f"{source}: not a CSV file: {error}") from None
    width = _usual_width(rows)[0]
    start = next((n for n, (_, cells) in enumerate(rows) if _is_data(cells) and len(cells) >= width - 1), None)
    if start is None or width < 2:
        raise InputError(f"{source}: found no rows with a time and a load")
    header = _header_row(rows[: start + 5], width)
    names = rows[header][1] if header is not None else [f"column {n + 1}" for n in range(width)]
    body = [row for row in rows[start if header is None else header + 1 :] if row[1] != names]
    notes = []
    while body and not _is_data(body[0][1], least=1):  # such as a row of units
        notes.append(f"{source}:{body.pop(0)[0]}: left out, since it holds no time")
    while body and not _STARTS_AS_DATA.match(body[-1][1][0]) and not _is_data(body[-1][1][1:-1], least=1):
        notes.append(f"{source}:{body.pop()[0]}: left out, since it holds no time")
    if not body:
        raise InputError(f"{source}: found no rows with a time and a load")
    return Table(_columns(source, names, body, separator), separator, notes)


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


def _header_row(rows: list[Row], width: int) -> int | None:
    """Of the rows that are as wide as the data and are none, the last with the most names in it."""
    names = {
        position: len({cell for cell in cells if not _NO_NAME.fullmatch(cell)})
        for position, (_, cells) in enumerate(rows)
        if len(cells) >= width and not _STARTS_AS_DATA.match(cells[0]) and not _is_data(cells)
    }
    # A title that holds a date can look like data, so data ends the search only after a header.
    first = min(names, default=0)
    end = next((n for n in range(first, len(rows)) if _is_data(rows[n][1], least=1) and n not in names), len(rows))
    return max((n for n in names if n < end), key=lambda n: (names[n], n), default=None)


def _columns(source: str, names: list[str], body: list[Row], separator: str) -> list[Column]:
    for line, cells in body:
        if len(cells) > len(names):
            hint = "; quote numbers that hold a comma" if separator == "," else ""
            raise InputError(f"{source}:{line}: {len(cells)} cells under {len(names)} headings{hint}")
    lines = [line for line, _ in body]
    return [
        Column(source, name, lines, [cells[n] if n < len(cells) else "" for _, cells in body])
        for n, name in enumerate(names)
    ]

"""The report of sysstat's sar, whose header starts with a clock time as its rows do."""

import re

_ROW = re.compile(r"(\d\d:\d\d:\d\d(?: [AP]M)?|\w+\.?:)\s+([^,;|].*)")


def as_tab_separated(lines: list[str]) -> list[str] | None:
    """None if it is no such report. Lines keep their numbers."""
    banner, *rest = lines
    has_banner = banner.startswith("Linux ")
    rows = [_ROW.fullmatch(line.strip()) for line in (["", *rest] if has_banner else lines)]
    first = next((row for row, line in zip(rows, lines, strict=True) if row or line.strip() not in ("", banner)), None)
    if not first or not first[1][0].isdigit() or not (has_banner or (rows[0] and not re.search(r"\b\d", first[2]))):
        return None
    table = []
    for row, line in zip(rows, lines, strict=True):
        if not row:
            table.append("" if line == banner else line)
        elif "RESTART" in row[2]:
            table.append("")
        else:
            cells = row[2].split()
            is_header = not any(cell[0].isdigit() for cell in cells)
            table.append("\t".join(["time" if is_header else row[1], *cells]))
    return table

"""How each trace file was read, in one line, so that a misreading shows."""

from collections.abc import Collection, Mapping, Sequence

from vnfshare.cli.tables import counted, some, span, warn
from vnfshare.simulate.traces import Reading, Trace, assign

_MOST_LISTED = 6


def echo_readings(readings: Sequence[Reading], services: Collection[str]) -> None:
    taken = assign([trace for reading in readings for trace in reading.traces], services)
    for reading in readings:
        parts = [
            f"{reading.source}: {reading.time}, {counted(reading.rows, 'row')} over {span(reading.span)}",
            some((_destination(trace, taken) for trace in reading.traces), _MOST_LISTED),
        ]
        if reading.unused:
            parts.append(f"not used: {some(map(repr, reading.unused), _MOST_LISTED)}")
        warn("; ".join(parts), "Read")
        for note in reading.notes:
            warn(note, "Note")
    if steady := [key for key in services if key not in taken]:
        warn(f"with no trace, and so at a steady rate: {some(steady)}", "Note")


def _destination(trace: Trace, taken: Mapping[str, Trace]) -> str:
    if trace.service:
        return f"{trace.name!r} is the rate of {trace.service}"
    return f"{trace.name!r} is a shape for {some(key for key, each in taken.items() if each is trace)}"

"""Pictures of replays and of request-by-request runs."""

import math
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vnfshare.simulate.requests import Estimate
from vnfshare.simulate.results import Result

_PANELS = {
    "load": "Load (requests a second)",
    "cost_per_hour": "Cost an hour",
    "instances": "Instances",
    "moves": "Flows moved so far",
    "worst_delay_to_target": "Worst delay ÷ target",
    "epsilon": "ε",
}
# Okabe and Ito's palette, which readers with any colour vision can tell apart.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
_DASHES = "-", "--", "-.", ":"
_HIGHEST_RATIO = 2
_MOST_SERVICES = 30


def plot_timeline(path: Path, title: str, results: Sequence[Result]) -> None:
    panels = [name for name in _PANELS if any(getattr(s, name) is not None for r in results for s in r.samples)]
    figure = Figure(figsize=(10, 1 + 2.3 * math.ceil(len(panels) / 2)), dpi=90, layout="constrained")
    end = results[0].samples[-1].seconds
    unit, size = next(each for each in (("days", 86400), ("hours", 3600), ("seconds", 0)) if end >= 3 * each[1])
    for position, name in enumerate(panels, 1):
        axes = figure.add_subplot(math.ceil(len(panels) / 2), 2, position)
        for result, colour, dashes in zip(results[:1] if name == "load" else results, cycle(_COLOURS), cycle(_DASHES)):
            times = [sample.seconds / (size or 1) for sample in result.samples]
            values = [_plotted(name, getattr(sample, name)) for sample in result.samples]
            label = result.summary.name if name == "cost_per_hour" else None
            axes.plot(times, values, dashes, color="#555555" if name == "load" else colour, linewidth=1.3, label=label)
        _finish(axes, _PANELS[name], unit)
        axes.set_xlim(0, end / (size or 1))
        axes.set_ylim(0, max(axes.get_ylim()[1] * 1.05, 1.1))
        if name == "worst_delay_to_target":
            axes.axhline(1, color="#555555", linewidth=0.6)
            axes.set_title(f"{_PANELS[name]} (cut off at {_HIGHEST_RATIO})", loc="left", fontsize=10)
    figure.suptitle(title, parse_math=False)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path)


def plot_delays(path: Path, title: str, estimates: Sequence[Estimate]) -> None:
    """The services that come nearest to their targets."""
    known = [each for each in estimates if math.isfinite(each.simulated)]
    shown = sorted(known, key=lambda each: each.simulated / each.service.max_delay)[-_MOST_SERVICES:]
    figure = Figure(figsize=(8, 1.8 + 0.3 * len(shown)), dpi=90, layout="constrained")
    axes, names = figure.add_subplot(), [each.service.key for each in shown]
    simulated, margins, predicted = (
        [getattr(each, field) / each.service.max_delay for each in shown]
        for field in ("simulated", "margin", "predicted")
    )
    axes.errorbar(
        simulated, names, xerr=margins, fmt="o", color=_COLOURS[0], capsize=3, label="simulated, 95% interval"
    )
    axes.plot(predicted, names, "x", color=_COLOURS[1], label="predicted", zorder=3)
    axes.axvline(1, color="#555555", linewidth=0.6)
    axes.margins(y=0.6 / max(1, len(shown)))
    _finish(axes, title, "Delay ÷ target")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path)


def _plotted(panel: str, value: float | None) -> float:
    if value is None:
        return math.nan
    return min(value, _HIGHEST_RATIO) if panel == "worst_delay_to_target" else value


def _finish(axes: Axes, title: str, x_label: str) -> None:
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)
    axes.set_xlabel(x_label)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)

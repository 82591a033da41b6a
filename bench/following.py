"""Following the load, sizing for the peak and a CPU autoscaler, on public traces that are not part of this project."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from bench import documents
from bench.report import PAGES, publish, table
from vnfshare.simulate import scenarios, workload
from vnfshare.simulate.contenders import SIZINGS, contenders
from vnfshare.simulate.plots import plot_timeline
from vnfshare.simulate.replay import Contender, replay
from vnfshare.simulate.results import Result
from vnfshare.simulate.traces import Format, read_traces

_FOLDER = "VNFSHARE_TRACES"
_COLUMN = "CPU usage [MHZ]"
_TARGETS = "10ms", "40ms", "200ms"
_PEAK_RATE = 1000


def run() -> None:
    files = sorted(Path(os.environ[_FOLDER]).glob("*.csv")) if os.environ.get(_FOLDER) else []
    if not files:
        print(f"{_FOLDER} names no folder of GWA-T-12 traces (*.csv), so docs/benchmarks/following.md stays as it is")
        return
    with ProcessPoolExecutor(2) as workers:
        results = list(workers.map(partial(_replayed, files), range(len(_contenders(files)))))
    peak = next(result.summary for result in results if result.summary.name.endswith("peak")).mean_cost_per_hour
    rows = [
        (name.partition(", ")[2], f"{cost:.2f}", f"{cost / peak:.2f}", f"{late:.2%}", moves)
        for name, cost, _, _, moves, late, _ in (result.summary for result in results)
    ]
    text = table(["Sizing", "Mean cost", "Against the peak's", "Time above target", "Moves"], rows)
    publish("following", "sizings", f"Traces: {', '.join(file.name for file in files)}.\n\n{text}")
    plot_timeline(PAGES / "following.png", "Three services on Bitbrains traces", results)


def _contenders(files: list[Path]) -> list[Contender]:
    """One service a trace, all through the same two functions."""
    vnfs = [{"name": name, "type": name} for name in ("firewall", "proxy")]
    kinds = [documents.vnf_type(vnf["type"], maxCPU=4, queueing="NonPreemptive") for vnf in vnfs]
    services = [
        documents.resource("NetworkService", f"s{n}", rate=_PEAK_RATE, maxDelay=_TARGETS[n % len(_TARGETS)], vnfs=vnfs)
        for n in range(len(files))
    ]
    pool = [documents.resource("VNFPool", "default"), documents.node("host", 8000 * len(files))]
    objects = scenarios.to_objects([*pool, *kinds, *services])
    traces = [trace for file in files for trace in read_traces(str(file), Format(columns=[_COLUMN]), (), [])]
    load = workload.traced("traces", objects, "default", traces)
    return contenders(load, ["Hybrid"], sizings=SIZINGS, cpu_targets=[0.8, 0.5, 0.3])


def _replayed(files: list[Path], position: int) -> Result:
    return replay(_contenders(files)[position])

"""Changes under traffic. Each one checks that it really happened, and its failed requests are counted."""

import signal
import time
from collections.abc import Callable

from bench.report import publish, table
from bench.wire_rig import Rig, gated_type, new_rig, pool, service
from testbed import wait_until

CHAIN = ["fw", "dpi"]
NAMES = ["first", "second", "apart"]


def deploy(rig: Rig) -> None:
    rig.deploy(
        pool(),
        *(gated_type(name, "1ms", idleCPU="5m") for name in CHAIN),
        service("first", CHAIN, 30, "60ms"),
        service("second", CHAIN, 30, "300ms"),
        service("apart", CHAIN, 20, "300ms", isolation="Dedicated"),
    )


def _pods(rig: Rig) -> dict[str, str]:
    """Each pod's name and its real CPU limit."""
    limits = {}
    for pod in rig.pods():
        statuses = {status["name"]: status for status in pod["status"]["containerStatuses"]}
        assert not any(status["restartCount"] for status in statuses.values())
        limits[pod["metadata"]["name"]] = statuses["vnf"]["resources"]["limits"]["cpu"]
    return limits


def resize(rig: Rig) -> None:
    for rate in (80, 30):
        before = _pods(rig)
        rig.edit("second", rate=rate)
        rig.settle()
        assert wait_until(lambda: _pods(rig) != before) and _pods(rig).keys() == before.keys()  # noqa: B023


def change_of_levels(rig: Rig) -> None:
    shared = {each["status"]["pod"] for each in rig.instances() if len(each["spec"]["flows"]) > 1}
    tables = [(pod, rig.gate_file(pod)) for pod in rig.pods() if pod["metadata"]["name"] in shared]
    rig.edit("second", maxDelay="30ms")
    rig.settle()
    assert tables
    wait_until(lambda: all(rig.gate_file(pod) != before for pod, before in tables))


def merge(rig: Rig) -> None:
    assert len(rig.instances()) == 2 * len(CHAIN)
    rig.edit("apart", isolation="Shared")
    wait_until(lambda: len(rig.instances()) == len(CHAIN), 120, "the instances to merge", 0.5)
    rig.settle()


def new_template(rig: Rig) -> None:
    before = _pods(rig)
    for name in CHAIN:
        rig.cluster.patch("vnftype", name, {"spec": {"template": {"metadata": {"labels": {"version": "2"}}}}})
    wait_until(lambda: not before.keys() & _pods(rig).keys(), 120, "the pods to be replaced", 0.5)
    rig.settle()


def operator_restart(rig: Rig) -> None:
    before = _pods(rig)
    rig.stop_operator(signal.SIGKILL)
    rig.start_operator()
    # Only a leader that works again answers an edit.
    rig.edit("first", lifetime="24h")
    rig.settle()
    assert _pods(rig).keys() == before.keys()


CHANGES = [resize, change_of_levels, merge, new_template, operator_restart]


def under_traffic(rig: Rig, change: Callable[[Rig], None]) -> tuple[int, dict[str, int]]:
    """The requests sent during the change, and the failures by service and cause."""
    with rig.traffic(NAMES, "--warmup=0s", "--timeout=30s") as reports:
        time.sleep(1)
        change(rig)
        time.sleep(1)
    failures = {f"{name}: {cause}": count for name, row in reports.items() for cause, count in row["failures"].items()}
    return sum(row["requests"] for row in reports.values()), failures


def run() -> None:
    rows = []
    with new_rig() as rig:
        deploy(rig)
        for change in CHANGES:
            requests, failures = under_traffic(rig, change)
            rows.append((change.__name__.replace("_", " "), f"{requests:,}", sum(failures.values())))
    publish("wire", "changes", table(("change", "requests", "failed"), rows))

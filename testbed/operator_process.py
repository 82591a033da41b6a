"""`vnfshare run` as a process beside a cluster, with the chart's rights and no more."""

import signal
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path
from typing import Self

from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

from testbed.cluster import Cluster
from testbed.commands import local_environment
from testbed.layout import free_ports
from testbed.waiting import wait_until

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class OperatorProcess:
    """It talks only to the API server, so it runs outside the cluster's network, on loopback."""

    def __init__(self, cluster: Cluster, kubeconfig: Path, *flags: str) -> None:
        (self.port,) = free_ports(1)
        self.log = cluster.layout.log(f"operator-{self.port}")
        self._command = [sys.executable, "-m", "vnfshare", "run", "--metrics-address=127.0.0.1"]
        self._command += [f"--metrics-port={self.port}", *flags]
        self._env = local_environment() | {"KUBECONFIG": str(kubeconfig)}
        self._group = cluster.process_group
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> Self:
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                self._command, env=self._env, stdout=log, stderr=log, process_group=self._group
            )
        wait_until(lambda: self.get("/readyz")[0] == 200, 120, "the operator to be ready", interval=0.05)
        return self

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        if self._process:
            self._process.send_signal(how)
            self._process.send_signal(signal.SIGCONT)
            self._process.wait(30)
            self._process = None

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def pid(self) -> int:
        assert self._process
        return self._process.pid

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def get(self, path: str) -> tuple[int, str]:
        try:
            with _DIRECT.open(f"http://127.0.0.1:{self.port}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def samples(self) -> list[Sample]:
        return [
            sample for family in text_string_to_metric_families(self.get("/metrics")[1]) for sample in family.samples
        ]

    def total(self, name: str, **labels: str) -> float:
        """The sum of a metric's series that have these labels."""
        return sum(each.value for each in self.samples() if each.name == name and labels.items() <= each.labels.items())

"""Keeps programs running, except those that a marker file says to stop.

Files carry the requests because process ids mean nothing across PID namespaces.
"""

import subprocess
import time
from collections.abc import Sequence

from testbed.commands import Argument
from testbed.layout import Layout

POLL_SECONDS = 0.1
_RESTART_SECONDS = 1.0


class Supervisor:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._commands: dict[str, list[str]] = {}
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._started_at: dict[str, float] = {}

    def add(self, name: str, command: Sequence[Argument]) -> int:
        """Start a program, and return the id of its first process."""
        self._commands[name] = [str(word) for word in command]
        self._start(name)
        return self._processes[name].pid

    def tend(self) -> None:
        for name, process in list(self._processes.items()):
            if self._layout.stop_marker(name).exists():
                process.kill()
                process.wait()
                self._layout.running_marker(name).unlink(missing_ok=True)
            elif process.poll() is not None and time.monotonic() > self._started_at[name] + _RESTART_SECONDS:
                self._start(name)

    def _start(self, name: str) -> None:
        with self._layout.log(name).open("ab") as log:
            self._processes[name] = subprocess.Popen(
                self._commands[name], stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        self._started_at[name] = time.monotonic()
        self._layout.running_marker(name).touch()

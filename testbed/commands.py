"""Running other programs."""

import os
import subprocess
from collections.abc import Mapping
from pathlib import Path

from testbed.errors import CommandError

Argument = str | int | Path


def output_of(
    *command: Argument,
    input: str | None = None,
    env: Mapping[str, str] | None = None,
    cwd: Path | None = None,
    timeout: float | None = 600,
) -> str:
    """Run a command to its end and return its standard output."""
    words = [str(word) for word in command]
    done = subprocess.run(words, input=input or "", env=env, cwd=cwd, timeout=timeout, capture_output=True, text=True)
    if done.returncode:
        raise CommandError(done.returncode, words, done.stdout, done.stderr)
    return done.stdout


def local_environment() -> dict[str, str]:
    """This process's environment, less whatever could lead a client to a proxy or to another cluster."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.lower().endswith("_proxy") and not name.startswith(("KUBERNETES_", "HELM_"))
    }

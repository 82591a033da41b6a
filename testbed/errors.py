"""What can go wrong in the testbed."""

import shlex
import subprocess


class UnavailableError(RuntimeError):
    """This machine cannot do what was asked. The message says what it lacks."""


class CommandError(subprocess.CalledProcessError):
    """A failed command, whose message includes what the command had to say."""

    def __str__(self) -> str:
        return f"{shlex.join(self.cmd)} exited with {self.returncode}: {self.stderr or self.stdout}"

"""`vnfshare completion`, and the program that kubectl asks to complete `kubectl vnfshare`."""

import sys

import click
from click.shell_completion import BashComplete, FishComplete, ShellComplete, ZshComplete

from vnfshare.cli import main

_SHELLS: dict[str, type[ShellComplete]] = {"bash": BashComplete, "zsh": ZshComplete, "fish": FishComplete}
# Cobra's directives, with which the answer to kubectl ends.
_OFFER_FILES, _NO_FILES = ":0", ":4"


@click.command("completion")
@click.argument("shell", type=click.Choice(list(_SHELLS)))
def command(shell: str) -> None:
    """Print a script for shell completion. In bash, load it with `source <(vnfshare completion bash)`.

    `kubectl vnfshare` needs only kubectl's own completion.
    """
    click.echo(_SHELLS[shell](main, {}, "vnfshare", "_VNFSHARE_COMPLETE").source())


def for_kubectl() -> None:
    """Installed as `kubectl_complete-vnfshare`. Its arguments are the words so far, the last one unfinished."""
    *words, unfinished = sys.argv[1:] or [""]
    items = ShellComplete(main, {}, "vnfshare", "").get_completions(words, unfinished)
    for item in items:
        if item.type == "plain":
            click.echo(f"{item.value}\t{item.help}" if item.help else item.value)
    click.echo(_OFFER_FILES if any(item.type != "plain" for item in items) else _NO_FILES)

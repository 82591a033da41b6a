"""The processes behind a cluster, each started by the one before: owner, keeper, control plane, nodes.

The keeper and the control plane each hold a pipe from their parent and end when it closes, which it does however the
parent dies. With real nodes, the control plane is the first process of a PID namespace that ends with it.
"""

import sys

from testbed.cache import REPOSITORY
from testbed.commands import Argument, local_environment


def command(module: str, *arguments: Argument) -> list[str]:
    return [sys.executable, "-m", f"{__name__}.{module}", *map(str, arguments)]


def environment() -> dict[str, str]:
    return local_environment() | {"PYTHONPATH": str(REPOSITORY)}

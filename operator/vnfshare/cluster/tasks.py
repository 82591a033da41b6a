"""Run coroutines that must end together."""

import asyncio
from collections.abc import Coroutine
from typing import Any

_CANCEL_AGAIN_SECONDS = 1


async def first_of(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Run them until one ends or fails, and cancel the others."""
    tasks = {asyncio.create_task(each) for each in coroutines}
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await _end(tasks)
    for task in done:
        task.result()


async def _end(tasks: set[asyncio.Task[object]]) -> None:
    """A library may swallow a cancellation, and a term that outlives its Lease would never be followed by another."""
    cancelled = None
    while tasks := {task for task in tasks if task.cancel()}:
        try:
            await asyncio.wait(tasks, timeout=_CANCEL_AGAIN_SECONDS)
        except asyncio.CancelledError as error:
            cancelled = error  # leaving now would orphan the tasks
    if cancelled:
        raise cancelled

import asyncio
from contextlib import suppress

import pytest

from vnfshare.cluster.tasks import first_of


def test_a_task_that_swallows_its_cancellation_is_ended_all_the_same():
    steps = []

    async def stubborn():
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        steps.append("went on")
        try:
            await asyncio.Event().wait()
        finally:
            steps.append("ended")

    async def both():
        async with asyncio.timeout(30):
            await first_of(stubborn(), asyncio.sleep(0))

    asyncio.run(both())
    assert steps == ["went on", "ended"]


def test_the_first_failure_is_raised():
    async def failing():
        raise LookupError("first")

    with pytest.raises(LookupError, match="first"):
        asyncio.run(first_of(asyncio.Event().wait(), failing()))

"""When a pool consolidates: soon after its plan has changed, in slices, and within a budget for each interval."""

import math
import time
from collections.abc import Callable

from vnfshare.api.units import parse_duration
from vnfshare.planning.consolidation import Round
from vnfshare.planning.ledger import Ledger

_QUIET_SECONDS = 1.0
# An arrival waits for at most one slice and one step.
_SLICE_SECONDS = 0.05


class Background:
    def __init__(self) -> None:
        self.summary = ""
        self.settled_for: str | None = None
        """A digest of the plan in which a round last found nothing. It keeps a restart from moving anything."""
        self.next_moment = math.inf
        self._round: Round | None = None
        self._started = self._interval_end = self._not_before = 0.0

    def reset(self) -> None:
        """The ledger is a new one."""
        if self._round and self._round.moved:
            self._not_before = max(self._not_before, self._interval_end)
        self._round = None
        self.interrupt()

    def interrupt(self) -> None:
        """The plan, or the room around it, has changed by another hand."""
        if self._round:
            self._round.restart()
        else:
            self.next_moment = max(self._not_before, time.monotonic() + _QUIET_SECONDS)

    def postpone(self) -> None:
        self.next_moment = max(self.next_moment, time.monotonic() + _SLICE_SECONDS)

    def run_slice(self, ledger: Ledger, plan_digest: Callable[[], str]) -> int:
        """Returns the number of flows moved."""
        limits, now = ledger.setting.spec.consolidation, time.monotonic()
        if self._round is None:
            if plan_digest() == self.settled_for:
                self.next_moment = math.inf
                return 0
            self._round, self._started = Round(ledger.planner, limits), now
            self._interval_end = now + parse_duration(limits.interval)
        current = self._round
        saved, moved = current.saved, current.moved
        if current.run(now + _SLICE_SECONDS):
            self._finish(current, plan_digest)
        if current.saved > saved:
            ledger.room_appeared()
        return current.moved - moved

    def _finish(self, finished: Round, plan_digest: Callable[[], str]) -> None:
        self._round, self.summary, self.next_moment = None, finished.summary, math.inf
        if finished.moved or time.monotonic() - self._started > _QUIET_SECONDS:
            self._not_before = self._interval_end
        if finished.out_of_budget:
            self.next_moment = self._not_before
        elif not finished.was_held_back:
            self.settled_for = plan_digest()

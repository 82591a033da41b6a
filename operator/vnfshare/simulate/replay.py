"""Play a workload to a contender, in simulated time."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping

from vnfshare.simulate.results import Result, Sample, Summary
from vnfshare.simulate.workload import Workload

SAMPLES = 300


class Contender(ABC):
    """A strategy with a way of choosing rates, or a yardstick. Its figures hold from one step to the next."""

    def __init__(self, name: str, workload: Workload) -> None:
        self.name = name
        self.workload = workload
        self.offered: dict[str, float] = {}
        """The real rate of each service that is present."""
        self.wake = math.inf
        """When it next wants a step, even if the load stays as it is."""
        self.cost = 0.0
        self.instances: int | None = None
        self.moves: int | None = None
        self.late = self.pending = 0

    def offer(self, now: float, rates: Mapping[str, float]) -> None:
        for key, rate in rates.items():
            if rate:
                self.offered[key] = rate
            else:
                self.offered.pop(key, None)
        self.step(now, rates)

    @abstractmethod
    def step(self, now: float, changed: Mapping[str, float]) -> None: ...

    def sample(self, now: float) -> Sample:
        load = math.fsum(self.offered.values())
        return Sample(now, load, len(self.offered), self.cost, self.pending, self.instances, self.moves)


def replay(contender: Contender, samples: int = SAMPLES, advance: Callable[[], None] = lambda: None) -> Result:
    """The summary is exact, whatever the number of samples. `advance` is called after each event."""
    end = contender.workload.seconds
    events = deque(contender.workload.events)
    sample_times = deque((n + 0.5) * end / samples for n in range(samples))
    taken = []
    now = spent = present = late = pending = peak_cost = 0.0
    peak_instances = 0
    while now < end:
        changed = {}
        while events and events[0].time <= now:
            _, key, changed[key] = events.popleft()
            advance()
        contender.offer(now, changed)
        until = min(events[0].time if events else end, contender.wake, end)
        while sample_times and sample_times[0] < until:
            taken.append(contender.sample(sample_times.popleft()))
        span, now = until - now, until
        spent += span * contender.cost
        present += span * len(contender.offered)
        late += span * contender.late
        pending += span * contender.pending
        peak_cost, peak_instances = max(peak_cost, contender.cost), max(peak_instances, contender.instances or 0)
    summary = Summary(contender.name, spent / end, peak_cost, None, None, None, None)
    if contender.instances is not None:
        parts = (late / present, pending / present) if present else (0.0, 0.0)
        summary = Summary(*summary[:3], peak_instances, contender.moves, *parts)
    return Result(summary, taken)

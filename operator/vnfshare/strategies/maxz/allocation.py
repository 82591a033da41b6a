"""Divide each node's CPU among its queues so that the worst ratio of delay to target is least (section 6.2).

As in the paper, a queue's time falls as 1 / its headroom.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from vnfshare.strategies.maxz.conic import Program
from vnfshare.strategies.maxz.queues import Queue

# The worst ratio says nothing of CPU that the worst service does not use, so the mean counts a little too.
MEAN_WEIGHT = 1e-3

Ratios = Mapping[str, float]  # by service


class Host(NamedTuple):
    """A node's CPU, and the queues that divide it."""

    room: int
    queues: list[Queue]

    @property
    def strained(self) -> bool:
        return sum([queue.vnf_type.max_millicores for queue in self.queues]) > self.room


class Allocation(NamedTuple):
    """Each queue's CPU, and the ratios that follow."""

    millicores: dict[Queue, int]
    worst: float
    """The worst ratio with these whole millicores."""
    objective: float
    """Before rounding, and with the mean."""
    prices: Ratios
    """The KKT multipliers: how critical each service is. They add up to 1."""


def allocate(hosts: Sequence[Host], fixed: Ratios) -> Allocation:
    """`fixed` is each service's ratio without these queues. Every host must have room for its queues' `least`."""
    cpu: dict[Queue, float] = {q: q.vnf_type.max_millicores for host in hosts if not host.strained for q in host.queues}
    strained, ratios = [host for host in hosts if host.strained], _ratios(cpu, fixed)
    prices: Ratios = {max(ratios, key=ratios.__getitem__): 1.0}
    objective_ratios, whole = ratios, {queue: int(millicores) for queue, millicores in cpu.items()}
    if strained:
        cpu, prices = _solve(strained, ratios)
        rounded = {queue: millicores for host in strained for queue, millicores in _rounded(host, cpu).items()}
        objective_ratios, ratios, whole = _ratios(cpu, ratios), _ratios(rounded, ratios), whole | rounded
    objective = max(objective_ratios.values()) + MEAN_WEIGHT * sum(objective_ratios.values()) / len(fixed)
    return Allocation(whole, max(ratios.values()), objective, prices)


def least_objective(hosts: Sequence[Host], fixed: Ratios, prices: Ratios) -> float:
    """A bound on `allocate`'s objective that needs no solver: the Lagrangian at any prices, node by node."""
    mean = MEAN_WEIGHT / len(fixed)
    price = {key: prices.get(key, 0.0) + mean for key in fixed}
    total = sum([price[key] * ratio for key, ratio in fixed.items()])
    for host in hosts:
        pulls = {q: sum([price[key] * weight for key, weight in q.weights.items()]) for q in host.queues}
        total += sum([pulls[queue] * queue.time(millicores) for queue, millicores in _fill(host, pulls).items()])
    return total


def _fill(host: Host, pulls: Mapping[Queue, float]) -> dict[Queue, float]:
    """The CPUs that minimise Σ pull · time: headroom in proportion to √(pull · work), up to maxCPU."""
    roots = {queue: math.sqrt(pull * queue.vnf_type.work) for queue, pull in pulls.items() if pull}
    spare, rest, cpu = host.room - sum([queue.busy for queue in host.queues]), sum(roots.values()), {}
    for queue in sorted(roots, key=lambda each: (each.vnf_type.max_millicores - each.busy) / roots[each]):
        cpu[queue] = min(queue.vnf_type.max_millicores, queue.busy + spare * roots[queue] / max(rest, roots[queue]))
        spare, rest = spare - (cpu[queue] - queue.busy), rest - roots[queue]
    return {queue: millicores for queue, millicores in cpu.items() if millicores > queue.busy}


def _ratios(cpu: Mapping[Queue, float], fixed: Ratios) -> dict[str, float]:
    ratios = dict(fixed)
    for queue, millicores in cpu.items():
        time = queue.time(millicores)
        for key, weight in queue.weights.items():
            ratios[key] += weight * time
    return ratios


def _solve(hosts: Sequence[Host], fixed: Ratios) -> tuple[dict[Queue, float], Ratios]:
    program, even = Program(), {queue: cpu for host in hosts for queue, cpu in _even_shares(host).items()}
    # Headrooms are multiples of an even share's, and ratios of its worst, which keeps the solver's numbers near 1.
    unit, scale = {queue: cpu - queue.busy for queue, cpu in even.items()}, max(_ratios(even, fixed).values())
    headroom = {queue: program.variable((queue.least - queue.busy) / unit[queue]) for queue in even}
    worst = program.variable()
    delays: dict[str, dict[int, float]] = {key: {worst: -1} for key in fixed}
    objective = {worst: 1.0}
    for host in hosts:
        spare = host.room - sum(queue.busy for queue in host.queues)
        program.at_most({headroom[queue]: unit[queue] / spare for queue in host.queues}, 1)
        for queue in host.queues:
            if queue.vnf_type.max_millicores - queue.busy < spare:
                program.at_most({headroom[queue]: 1}, (queue.vnf_type.max_millicores - queue.busy) / unit[queue])
            slowness, time = program.reciprocal(headroom[queue]), queue.time(even[queue]) / scale
            objective[slowness] = MEAN_WEIGHT * sum(queue.weights.values()) * time / len(fixed)
            for key, weight in queue.weights.items():
                delays[key][slowness] = weight * time
    rows = {key: program.at_most(terms, -fixed[key] / scale) for key, terms in delays.items()}
    solution = program.minimise(objective)
    if solution is None:
        return even, {}
    cpu = {
        queue: min(max(queue.busy + unit[queue] * solution.values[each], queue.least), queue.vnf_type.max_millicores)
        for queue, each in headroom.items()
    }
    return cpu, {key: solution.duals[row] for key, row in rows.items()}


def _even_shares(host: Host) -> dict[Queue, float]:
    share = (host.room - sum(queue.least for queue in host.queues)) / len(host.queues)
    return {queue: min(queue.least + share, queue.vnf_type.max_millicores) for queue in host.queues}


def _rounded(host: Host, cpu: Mapping[Queue, float]) -> dict[Queue, int]:
    """Round down, and then round up while there is room, first where that cuts the time by most."""
    whole = {queue: int(cpu[queue]) for queue in host.queues}
    while (left := host.room - sum(whole.values())) < 0:  # the solver's tolerance, on a very large node
        whole[max(whole, key=lambda queue: whole[queue] - queue.least)] -= 1
    below = [queue for queue in whole if whole[queue] < queue.vnf_type.max_millicores and any(queue.weights.values())]
    for queue in sorted(below, key=lambda each: (whole[each] - cpu[each]) / (cpu[each] - each.busy))[:left]:
        whole[queue] += 1
    return whole

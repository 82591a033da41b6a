"""Start from the Z-scores' placement and from a plain packing, and improve each by local search."""

import random
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

from vnfshare.model.entities import Service
from vnfshare.strategies.maxz import moves
from vnfshare.strategies.maxz.candidates import Candidates
from vnfshare.strategies.maxz.grouping import group
from vnfshare.strategies.maxz.problem import Placement, Problem
from vnfshare.strategies.maxz.relaxation import MOST_PRODUCTS, place_by_z_scores
from vnfshare.strategies.maxz.surroundings import Surroundings

# Work for one local search, in units of `Problem.size`. A count, unlike a clock, gives the same plan every time.
_EFFORT = 600_000
_SHAKES, _SHAKING_EFFORT = 16, 250_000
_SHAKEN_QUEUES = 3
_LATER_SHAKING = 5  # times less effort
_NEW_PROBLEM_EFFORT = 3  # assessments
_FIRST_STEP, _LAST_STEP = 1 / 4, 1 / 128
# With more queues, the relaxation takes seconds, and only the packings start a search.
_MOST_RELAXED = 40


def best_placement(around: Surroundings, services: Sequence[Service]) -> Placement:
    best = _search(Problem(around, group(around, services, share=True)))
    types = around.plan.pool.types
    if any(types[vnf.type].max_split > 1 for service in services for vnf in service.vnfs):
        best = _better(best, _search(Problem(around, group(around, services, share=True, spread=True))))
    if not best.fits and len(services) == 1 and around.plan.instances:
        best = _better(best, _search(Problem(around, group(around, services, share=False))))
    return best


def _better(first: Placement, second: Placement) -> Placement:
    return second if second.beats(first) else first


def _search(problem: Problem) -> Placement:
    candidates = Candidates(problem)
    relaxed = [place_by_z_scores(problem, candidates, most) for most in _relaxations(problem, candidates)]
    packed = None
    for nodes in dict.fromkeys(candidates.packings(problem)):
        packed = problem.assess(nodes, packed) or packed
    starts = {start.nodes: start for start in (*map(problem.assess, relaxed), packed) if start}
    best = reduce(_better, [LocalSearch(start, candidates, _EFFORT).run() for start in starts.values()])
    return _shaken(best, candidates)


def _relaxations(problem: Problem, candidates: Candidates) -> list[int]:
    """Neither the loose nor the tight relaxation always leads to the better placement, so small problems try both."""
    if len(problem.new) > _MOST_RELAXED:
        return []
    nodes = max((len(candidates(problem.queues[index])) for index in problem.new), default=0)
    return [0, MOST_PRODUCTS] if 0 < len(problem.pairs) * nodes**2 <= MOST_PRODUCTS and len(problem.new) > 1 else [0]


def _shaken(best: Placement, candidates: Candidates) -> Placement:
    """Leave local minima: put a few queues on random nodes, and search from there."""
    # The first placement in a pool gets most, since later ones have to fit around it.
    rng, effort = random.Random(0), _SHAKING_EFFORT // (_LATER_SHAKING if best.problem.plan.instances else 1)
    for _ in range(_SHAKES):
        problem, nodes = best.problem, list(best.nodes)
        movable = [index for index in problem.new if len(candidates(problem.queues[index])) > 1]
        if effort <= 0 or len(movable) < _SHAKEN_QUEUES or (best.fits and best.unhindered):
            break
        for index in rng.sample(movable, _SHAKEN_QUEUES):
            nodes[index] = rng.choice(candidates(problem.queues[index]))
        if start := problem.assess(tuple(nodes)):
            search = LocalSearch(start, candidates, effort)
            best, effort = _better(best, search.run()), search.effort
    return best


class LocalSearch:
    """Takes each improvement as it is found, and goes on to dearer moves only when the cheaper are spent."""

    def __init__(self, start: Placement, candidates: Candidates, effort: int) -> None:
        self._best, self._candidates, self.effort = start, candidates, effort

    def run(self) -> Placement:
        while self.effort > 0 and (self._shift() or self._regroup() or self._reweigh()):
            pass
        return self._best

    def _shift(self) -> bool:
        start = self._best
        for index in () if start.fits and start.unhindered else start.problem.new:
            self._try(self._shifted(index))
        return self._best is not start

    def _shifted(self, index: int) -> Iterator[moves.Layout]:
        for shift in moves.shifts(self._best, self._candidates, index):
            if nodes := moves.shifted(self._best, self._candidates, shift):
                yield self._best.problem, nodes

    def _regroup(self) -> bool:
        start, index = self._best, 0
        while index < len(self._best.nodes):
            self._try(moves.regroupings(self._best, self._candidates, index))
            index += 1
        return self._best is not start

    def _reweigh(self) -> bool:
        start, step = self._best, _FIRST_STEP
        while step >= _LAST_STEP:
            if not self._try(moves.reweightings(self._best, step)):
                step /= 2
        return self._best is not start

    def _try(self, layouts: Iterable[moves.Layout]) -> bool:
        """Keep the best of them, if it is an improvement."""
        start = self._best
        for problem, nodes in layouts if self.effort > 0 else ():
            self.effort -= problem.size * (1 if problem is start.problem else _NEW_PROBLEM_EFFORT)
            self._best = problem.assess(nodes, self._best) or self._best
        return self._best is not start

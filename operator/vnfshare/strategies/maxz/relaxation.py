"""The MaxZ heuristic (section 6.1): solve a convex relaxation, fix the best Z-score, and repeat."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import product

from vnfshare.model.entities import Node
from vnfshare.strategies.maxz.allocation import MEAN_WEIGHT
from vnfshare.strategies.maxz.candidates import Candidates
from vnfshare.strategies.maxz.conic import Program
from vnfshare.strategies.maxz.problem import Nodes, Problem

# The most Φ variables for which the tight form is solved.
MOST_PRODUCTS = 1200
# A latency beyond this many targets, or an infinite one, counts as this many.
_HOPELESS = 10

Options = Mapping[int, list[Node]]  # by queue; one that is placed has only its node


def place_by_z_scores(problem: Problem, candidates: Candidates, most_products: int = MOST_PRODUCTS) -> Nodes:
    placed = {index: queue.running.node for index, queue in enumerate(problem.queues) if queue.running}
    while waiting := [index for index in problem.new if index not in placed]:
        options = {index: _options(problem, candidates, placed, index) for index in waiting}
        if forced := [index for index in waiting if len(options[index]) == 1]:
            placed[forced[0]] = options[forced[0]][0]
            continue
        everything = {index: [node] for index, node in placed.items()} | options
        scores = _Relaxation(problem, everything, most_products).z_scores()
        # Rounding makes the solver's near ties exact, and they then go to the largest queue.
        pairs = [(index, node) for index in waiting for node in options[index]]
        index, node = max(pairs, key=lambda pair: (round(scores.get(pair, 0), 3), problem.queues[pair[0]].least))
        placed[index] = node
    return tuple(placed[index] for index in range(len(placed)))


def _options(problem: Problem, candidates: Candidates, placed: dict[int, Node], index: int) -> list[Node]:
    """Nodes that have room and are within maxLatency of the placed queues. Failing that, the next best."""
    latency, nodes = problem.plan.pool.network.latency, candidates(problem.queues[index])
    limits = {
        (placed[other].site, min(leg.hop.max_latency, 1e9))
        for leg in problem.legs
        for own, other in ((leg.source, leg.target), (leg.target, leg.source))
        if own == index and other in placed
    }
    roomy = [node for node in nodes if candidates.fits(problem, placed, index, node)] or nodes[:1]
    return [node for node in roomy if all(latency(site, node.site) <= most for site, most in limits)] or roomy


class _Relaxation:
    """The paper's relaxed program. Ã is `share`, and ψ is `cpu`, a part of the node's room."""

    def __init__(self, problem: Problem, options: Options, most_products: int) -> None:
        self.problem, self.options, self.program = problem, options, Program()
        pairs = [(index, node) for index, nodes in options.items() for node in nodes]
        self.share = {pair: self.program.variable() for pair in pairs}
        self.cpu = {pair: self.program.variable(0) for pair in pairs}
        self.room = {node: self._room(node) for node in dict.fromkeys(node for _, node in pairs)}
        self.ratios: dict[str, defaultdict[int, float]] = {key: defaultdict(float) for key in problem.services}
        for node in self.room:
            self.program.at_most({self.cpu[index, node]: 1 for index in options if node in options[index]}, 1)
        for index in options:
            self._add_queue(index)
        self._add_access()
        self._add_links(most_products)

    def z_scores(self) -> dict[tuple[int, Node], float]:
        """Equation 16. Empty if even the relaxation is infeasible."""
        worst = self.program.variable()
        objective: defaultdict[int, float] = defaultdict(float, {worst: 1})
        for key, terms in self.ratios.items():
            self.program.at_most({**terms, worst: -1}, -self.problem.base[key])
            for variable, weight in terms.items():
                objective[variable] += MEAN_WEIGHT * weight / len(self.ratios)
        if (solution := self.program.minimise(objective)) is None:
            return {}
        values, queues = solution.values, self.problem.queues
        return {
            (index, node): values[share] + (values[self.cpu[index, node]] * self.room[node] >= queues[index].busy)
            for (index, node), share in self.share.items()
        }

    def _room(self, node: Node) -> float:
        """What is free, and half of the headroom of the instances that run there."""
        own = [queue for queue in self.problem.queues if queue.running and queue.running.node is node]
        host = self.problem.around.host(node.name, own)
        others = [(each.least + each.running.millicores) / 2 for each in host.queues[len(own) :] if each.running]
        return max(1, host.room - sum(others))

    def _add_queue(self, index: int) -> None:
        program, queue, nodes = self.program, self.problem.queues[index], self.options[index]
        most = {node: min(self.room[node], queue.vnf_type.max_millicores) for node in nodes}
        unit, headroom = max(most.values()), program.variable()
        program.equal({self.share[index, node]: 1 for node in nodes}, 1)
        for node in nodes:
            program.at_most({self.cpu[index, node]: 1, self.share[index, node]: -most[node] / self.room[node]}, 0)
        given = {self.cpu[index, node]: self.room[node] / unit for node in nodes}
        program.equal({**given, headroom: -1}, queue.busy / unit)
        slowness = program.reciprocal(headroom)
        for key, terms in self.ratios.items():
            terms[slowness] = queue.weights.get(key, 0) * queue.time(queue.busy + unit)

    def _add_access(self) -> None:
        problem = self.problem
        for key, service in problem.services.items():
            terms = self.ratios[key]
            if problem.plan.pool.network and service.entry_site is not None:
                for index, part in problem.stops[service.vnfs[0].key].items():
                    for node in self.options[index]:
                        ratio = (problem.entry_latency(service, node) or 0) / service.max_delay
                        terms[self.share[index, node]] += part * min(ratio, _HOPELESS)
            elif any(node.tier.latency for node in self.room):
                terms[access := self.program.variable()] = 1
                for index in problem.members[key]:
                    mean = {self.share[index, n]: n.tier.latency / service.max_delay for n in self.options[index]}
                    self.program.at_most({**mean, access: -1}, 0)

    def _add_links(self, most_products: int) -> None:
        """Φ stands for the product of two Ã, and its rows and columns add up to them.

        That is tighter than the paper's (11)–(13), which see no latency between two queues that are spread
        out. Where it takes too many variables, only the latency to placed queues counts.
        """
        pairs, options = self.problem.pairs, self.options
        sizes = {pair: (len(options[pair[0]]), len(options[pair[1]])) for pair in pairs}
        tight = sum(a * b for a, b in sizes.values() if a > 1 < b) <= most_products
        for (source, target), legs in pairs.items():
            if tight or 1 in sizes[source, target]:
                for (a, b), both in self._products(source, target).items():
                    latency = self.problem.plan.pool.network.latency(a.site, b.site)
                    for leg in legs:
                        self.ratios[leg.service.key][both] += leg.weight * min(
                            latency, _HOPELESS * leg.service.max_delay
                        )

    def _products(self, source: int, target: int) -> dict[tuple[Node, Node], int]:
        here, there = self.options[source], self.options[target]
        if len(here) == 1 or len(there) == 1:
            return {(a, b): self.share[(target, b) if len(here) == 1 else (source, a)] for a, b in product(here, there)}
        both = {pair: self.program.variable(0) for pair in product(here, there)}
        for a in here:
            self.program.equal({both[a, b]: 1 for b in there} | {self.share[source, a]: -1}, 0)
        for b in there[1:]:  # the first follows from the rest
            self.program.equal({both[a, b]: 1 for a in here} | {self.share[target, b]: -1}, 0)
        return both

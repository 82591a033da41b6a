"""The neighbours of a placement: queues on other nodes, flows on other queues, and other splits."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations, islice

from vnfshare.model.entities import CPU, FlowKey, Node
from vnfshare.model.instance import Flow
from vnfshare.strategies.maxz.candidates import Candidates
from vnfshare.strategies.maxz.grouping import homes
from vnfshare.strategies.maxz.problem import INSTANCE_WORTH, Nodes, Placement, Problem
from vnfshare.strategies.maxz.queues import Queue

_HOMES_TO_TRY = 2
_NODES_TO_TRY = 6

Layout = tuple[Problem, Nodes]
Shift = Mapping[int, Node]  # new nodes, by queue


def shifts(now: Placement, candidates: Candidates, index: int) -> Iterator[Shift]:
    """Move a new queue, swap it with another, or move it with a queue that it talks to or with its whole node."""
    problem, nodes, here = now.problem, now.nodes, now.nodes[index]
    elsewhere = [node for node in candidates(problem.queues[index]) if node is not here]
    beside = [other for other in problem.new if nodes[other] is here]
    yield from ({index: node} for node in elsewhere)
    yield from ({index: nodes[other], other: here} for other in problem.new if other > index and other not in beside)
    for other in beside:
        if (index, other) in problem.pairs and len(beside) > 2:
            yield from ({index: node, other: node} for node in elsewhere)
    for node in elsewhere if index == beside[0] else ():
        there = [other for other in problem.new if nodes[other] is node]
        if len(beside) > 1:
            yield dict.fromkeys(beside, node)
        if there and len(beside) + len(there) > 2:
            yield dict.fromkeys(beside, node) | dict.fromkeys(there, here)


def shifted(now: Placement, candidates: Candidates, shift: Shift) -> Nodes | None:
    """None if a queue may not run where it would go."""
    if all(node in candidates(now.problem.queues[index]) for index, node in shift.items()):
        return tuple(shift.get(index, node) for index, node in enumerate(now.nodes))
    return None


def regroupings(now: Placement, candidates: Candidates, index: int) -> Iterator[Layout]:
    """Put one of a queue's flows on another queue, or give the queue a replica, or end it as a replica."""
    problem, queue = now.problem, now.problem.queues[index]
    divide = len(queue.flows) > 1 and (not now.fits or _gains_by_dividing(now, index))
    nodes = dict(zip(problem.queues, now.nodes, strict=True))
    for flow in queue.arriving:
        rest = {index: [other for other in queue.arriving if other is not flow]}
        for home in islice(homes(problem.around, problem.queues, flow, now.nodes[index].site), _HOMES_TO_TRY):
            node = home.running.node if home.running else nodes[home]
            if flow.vnf.site in (None, node.site):
                yield _edited(now, rest, (home, [*home.arriving, flow], node))
        if divide:
            yield from _with_new_queue(now, candidates, index, rest, [flow])
    yield from _replicated(now, candidates, index)
    others = {flow.vnf.key: problem.stops[flow.vnf.key].keys() - {index} for flow in queue.arriving}
    if even := {key: dict.fromkeys(rest, 1 / len(rest)) for key, rest in others.items() if rest}:
        yield _edited(now, _resplit(problem, even))


def reweightings(now: Placement, step: float) -> Iterator[Layout]:
    """The pattern search's trial points (section 8): a step more or less on one replica than on another."""
    problem, pool = now.problem, now.problem.plan.pool
    shared: defaultdict[tuple[int, int], list[FlowKey]] = defaultdict(list)
    for service in problem.services.values():
        for vnf in service.vnfs:
            if len(problem.stops[vnf.key]) > 1 and pool.may_split_unevenly(service, vnf):
                for pair in combinations(problem.stops[vnf.key], 2):
                    shared[pair].append(vnf.key)
    for (first, second), keys in shared.items():
        for giver, taker in (first, second), (second, first):
            fractions = {
                key: {**parts, giver: parts[giver] - step, taker: parts[taker] + step}
                for key in keys
                if (parts := problem.stops[key])[giver] > step * 1.01
            }
            if fractions:
                yield _edited(now, _resplit(problem, fractions))


def _gains_by_dividing(now: Placement, index: int) -> bool:
    """The paper keeps one queue a type. A second can pay where maxCPU binds, and not the node."""
    queue, most = now.problem.queues[index], now.problem.queues[index].vnf_type.max_millicores
    if now.allocation is None or now.allocation.millicores[queue] < most:
        return False
    gain = max(queue.weights.values()) * (queue.time(most) - queue.vnf_type.least_time(0))
    return gain > INSTANCE_WORTH and most < now.problem.plan.pool.capacity_of(now.nodes[index].name, CPU)


def _replicated(now: Placement, candidates: Candidates, index: int) -> Iterator[Layout]:
    problem, queue = now.problem, now.problem.queues[index]
    counts = {flow.vnf.key: len(problem.stops[flow.vnf.key]) + 1 for flow in queue.arriving}
    flows = [flow for flow in queue.arriving if counts[flow.vnf.key] <= queue.vnf_type.max_split]
    if flows:
        even = {flow.vnf.key: dict.fromkeys(problem.stops[flow.vnf.key], 1 / counts[flow.vnf.key]) for flow in flows}
        pieces = [flow._replace(rate=flow.vnf.rate / counts[flow.vnf.key]) for flow in flows]
        yield from _with_new_queue(now, candidates, index, _resplit(problem, even), pieces)


def _with_new_queue(
    now: Placement, candidates: Candidates, index: int, edits: Mapping[int, list[Flow]], flows: list[Flow]
) -> Iterator[Layout]:
    """Try the queue's own node, and the nearest of those that have the fewest of these queues."""
    plan, here = now.problem.plan, now.nodes[index]
    fresh = Queue(now.problem.queues[index].vnf_type, plan.pool.max_utilization, tuple(flows))
    nearest = sorted(
        candidates(fresh),
        key=lambda node: (node is not here, now.nodes.count(node), plan.pool.network.latency(here.site, node.site)),
    )
    # Nodes that have room for its maxCPU differ only in latency.
    unlike: dict[object, Node] = {}
    for node in nearest:
        roomy = plan.free(node.name) >= fresh.vnf_type.max_millicores * (1 + now.nodes.count(node))
        alike = roomy and not plan.pool.network and plan.room_for_new(fresh.vnf_type, node)
        unlike.setdefault(node.tier if alike and now.fits else node, node)
    return (_edited(now, edits, (fresh, flows, node)) for node in islice(unlike.values(), _NODES_TO_TRY))


def _resplit(problem: Problem, fractions: Mapping[FlowKey, Mapping[int, float]]) -> dict[int, list[Flow]]:
    """The flows of the queues that these VNFs use. A VNF leaves a queue on which it is given no fraction."""

    def flows(index: int) -> Iterable[Flow]:
        for flow in problem.queues[index].arriving:
            if flow.vnf.key not in fractions:
                yield flow
            elif fraction := fractions[flow.vnf.key].get(index):
                yield flow._replace(rate=flow.vnf.rate * fraction)

    return {index: list(flows(index)) for key in fractions for index in problem.stops[key]}


def _edited(
    now: Placement, edits: Mapping[int, list[Flow]], target: tuple[Queue, list[Flow], Node] | None = None
) -> Layout:
    """Give queues other arriving flows. `target` is one more to edit, which need not be among them yet."""
    layout = {}
    for index, (queue, node) in enumerate(zip(now.problem.queues, now.nodes, strict=True)):
        layout[queue] = queue.serving(edits[index]) if index in edits else queue, node
    if target:
        layout[target[0]] = target[0].serving(target[1]), target[2]
    queues, nodes = zip(*(each for each in layout.values() if each[0].arriving), strict=True)
    return Problem(now.problem.around, queues), nodes

"""Move flows between the instances of one type, in closed form: no other flow's budget changes."""

import heapq
import math
from collections.abc import Iterator
from contextlib import suppress

from vnfshare.model.bounds import least_cpu_prices
from vnfshare.model.delay import budgeted_time, time_for_queues
from vnfshare.model.entities import Node
from vnfshare.model.instance import LONGEST_BUDGET, Flow, Instance
from vnfshare.model.plan import Plan
from vnfshare.model.refusal import Refusal
from vnfshare.model.routing import route_service
from vnfshare.strategies.edits import move_flow, set_budgets
from vnfshare.strategies.placement.nodes import pick_node, regions
from vnfshare.strategies.placement.pressure import millicores_with

_TARGETS = 24
_TRIES_A_FLOW = 3
_SWAPS_A_FLOW = 6
_MOST_SWAPS = 120


def overpayment(plan: Plan, instance: Instance, flow: Flow) -> float:
    """What a flow's load costs here, above what it would in the cheapest tier that its service can use."""
    least = least_cpu_prices(plan, flow.service)[flow.service.vnfs.index(flow.vnf)]
    return (instance.node.tier.cpu_cost - least) * flow.rate * instance.type.work


class Packer:
    """Takes flows from one instance, the source. `may_start` allows one new instance in a cheaper tier."""

    def __init__(self, plan: Plan, source: Instance, most_moves: int, *, may_start: bool) -> None:
        self._plan, self._source, self._may_start = plan, source, may_start
        self._moves_left, self._swaps_left = most_moves, _MOST_SWAPS
        others = [each for each in plan.by_type[source.type.name].values() if each is not source and plan.is_open(each)]
        # Room is either CPU that an instance may still get, or time that its last level leaves unused.
        names = [each.name for each in heapq.nsmallest(_TARGETS, others, key=lambda each: each.millicores)]
        names += [each.name for each in heapq.nsmallest(_TARGETS // 2, others, key=lambda each: each.rate)]
        self._targets = list(dict.fromkeys(names))

    def evacuate(self) -> None:
        """Empty the source, largest flow first. One that fits nowhere changes places with one that is easier."""
        plan, name = self._plan, self._source.name
        plan.reshape(name, self._source.flows, 1)  # its CPU is free for the others on its node
        while name in plan.instances:
            flow = max(plan.instances[name].flows, key=lambda flow: flow.rate)
            if self._moves_left <= 0 or not (self._join(flow) or self._start(flow) or self._swap(flow)):
                raise Refusal

    def offload(self) -> None:
        """Move flows to cheaper tiers, as many as saves most."""
        plan, source = self._plan, self._source
        best = plan.cost, plan.mark()
        excess = {flow.vnf.key: overpayment(plan, source, flow) for flow in source.flows}
        price = source.node.tier.cpu_cost
        for key in sorted((key for key in excess if excess[key] > 0), key=lambda key: -excess[key])[: self._moves_left]:
            flow = plan.instances[source.name].by_key[key]
            if (self._join(flow, below=price) or self._start(flow)) and source.name in plan.instances:
                plan.reshape(source.name, plan.instances[source.name].flows)
            if plan.cost < best[0]:
                best = plan.cost, plan.mark()
        plan.rollback(best[1])

    def _join(self, flow: Flow, below: float = math.inf) -> bool:
        """Where it costs least, and among equals where it fits best."""
        plan, ranked = self._plan, []
        for target, budget in self._options(flow):
            size, tier = millicores_with(plan.pool, target, flow.rate, budget), target.node.tier
            if tier.cpu_cost < below and size <= plan.room_to_grow(target):
                price = tier.cpu_cost + tier.instance_cost * 1000 / target.type.max_millicores
                ranked.append((price * (size - target.millicores) - size * price / 20, target.name))
        return any(self._moved(flow, plan.instances[name]) for _, name in sorted(ranked)[:_TRIES_A_FLOW])

    def _start(self, flow: Flow) -> bool:
        if not self._may_start:
            return False
        plan, kind, size = self._plan, self._source.type, self._source.millicores
        cheaper = [nodes for nodes in regions(plan.pool, flow.vnf) if nodes[0].tier.cost(size) < self._source.cost]
        cheaper = [nodes for nodes in cheaper if self._budget_at(flow, nodes[0]) > 0]
        cheaper.sort(key=lambda nodes: (nodes[0].tier.cost(size), -self._budget_at(flow, nodes[0])))
        for nodes in cheaper[:_TRIES_A_FLOW]:
            node = pick_node(plan, kind, nodes, size, grows=kind.shareable)
            if node and (name := self._moved(flow, node)):
                self._targets.append(name)
                self._may_start = False
                return True
        return False

    def _swap(self, flow: Flow) -> bool:
        """Take the place of a flow that is smaller or could be in a cheaper tier. That one waits on the source."""
        plan, ranked, waiting = self._plan, [], self._plan.instances[self._source.name].by_key
        for target, budget in self._options(flow):
            excess = millicores_with(plan.pool, target, flow.rate, budget) - plan.room_to_grow(target)
            least_rate = 0.9 * excess / 1000 / target.type.work
            for other in target.flows:
                if other.rate >= least_rate and other.vnf.key not in waiting:
                    misplaced = other.budget > 2 * budget and overpayment(plan, target, other) > 0
                    if misplaced or other.rate < flow.rate:
                        ranked.append((not misplaced, other.rate, target.name, other.vnf.key))
        for _, _, name, key in sorted(ranked)[: min(_SWAPS_A_FLOW, self._swaps_left)]:
            self._swaps_left -= 1
            if len(plan.instances[name].flows) > 1:
                mark = plan.mark()
                move_flow(plan, key, name, self._source)
                if self._moved(flow, plan.instances[name]):
                    return True
                plan.rollback(mark)
        return False

    def _options(self, flow: Flow) -> Iterator[tuple[Instance, float]]:
        """Instances that may serve a flow, each with about the budget that it would have there."""
        plan = self._plan
        budgets: dict[tuple[str, float], float] = {}
        for target in [plan.instances[name] for name in self._targets]:
            place = target.node.site if plan.pool.network else "", target.node.tier.latency
            if place not in budgets:
                budgets[place] = self._budget_at(flow, target.node)
            if budgets[place] > 0 and plan.may_join(target, flow.service, flow.vnf):
                yield target, budgets[place]

    def _budget_at(self, flow: Flow, node: Node) -> float:
        """Its budget, less the latency that a node would add to the service's delay."""
        plan, service, here = self._plan, flow.service, self._source.node
        network, added = plan.pool.network, 0.0
        if network and service.entry_site is not None:
            ways = [(service.entry_site, flow.fraction)] if flow.vnf is service.vnfs[0] else []
        else:
            ways = []
            if node.tier.latency > here.tier.latency:
                added = max(0.0, node.tier.latency - max(each.node.tier.latency for each in plan.instances_of(service)))
        for hop in service.hops if network else ():
            if (hop.source is flow.vnf) != (hop.target is flow.vnf):
                stops = plan.stops(hop.target if hop.source is flow.vnf else hop.source)
                ways += [(host.node.site, hop.traversals * flow.fraction * other.fraction) for host, other in stops]
        for site, count in ways:
            if network.latency(site, node.site) == math.inf:
                return 0.0
            added += count * (network.latency(site, node.site) - min(network.latency(site, here.site), 1e9))
        return flow.budget - added / (flow.vnf.visits * flow.fraction) if flow.vnf.visits else flow.budget

    def _moved(self, flow: Flow, target: Instance | Node) -> str | None:
        """Move a flow, with all the time that its service's other flows leave. Gives the target's name if it fits."""
        plan, service, mark = self._plan, flow.service, self._plan.mark()
        name = move_flow(plan, flow.vnf.key, self._source.name, target)
        with suppress(Refusal):
            route_service(plan, service)
            spare, visits = (
                time_for_queues(plan, service) - budgeted_time(plan, service),
                flow.vnf.visits * flow.fraction,
            )
            budget = min(flow.budget + spare / visits, LONGEST_BUDGET) if visits else flow.budget
            in_time = budget > 0 if visits else spare >= -1e-9 * service.max_delay
            if in_time and set_budgets(plan, {name: {flow.vnf.key: budget}}):
                self._moves_left -= 1
                return name
        plan.rollback(mark)
        return None

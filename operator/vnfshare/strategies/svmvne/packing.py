"""Hosts for slices that arrive together, by CPU and hops alone. It backtracks across slices, which the paper does not.

A slice is put in even if that overfills hosts or strains the hop limit. VNFs of any slice then move and swap
until no rule is broken. A rule that stays broken weighs ever more, which leads out of local minima.
"""

import random
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from vnfshare.model.entities import CPU, Isolation, Node
from vnfshare.model.plan import Plan
from vnfshare.model.sizing import least_millicores
from vnfshare.strategies.svmvne.slices import VirtualNode
from vnfshare.strategies.svmvne.substrate import Substrate
from vnfshare.strategies.svmvne.timing import Timing

_STEPS_A_SLICE = 600
_NEAR_TARGETS, _ANY_TARGETS = 12, 2
# Penalties, in multiples of the mean VNF's CPU: for any overflow besides its amount, and for too many hops.
_OVERFLOW, _TOO_FAR = 0.2, 0.5


@dataclass(eq=False)
class _Host:
    """A node, and the items packed onto it."""

    node: Node
    free: float
    groups: Counter[str]
    items: list["_Item"] = field(default_factory=list)


@dataclass(eq=False)
class _Item:
    """A virtual node as an amount of CPU."""

    virtual: VirtualNode
    size: float
    setup: float
    """What the first of its group on a host takes besides its size."""
    group: str
    hosts: list[_Host]
    host: _Host
    parent: "_Item | None"
    children: list["_Item"] = field(default_factory=list)
    """Each stands for the link to its parent."""

    def takes(self, host: _Host) -> float:
        return self.size if host.groups[self.group] else self.size + self.setup

    def enter(self, host: _Host) -> None:
        host.free -= self.takes(host)
        host.groups[self.group] += 1
        host.items.append(self)
        self.host = host

    def leave(self) -> None:
        self.host.items.remove(self)
        self.host.groups[self.group] -= 1
        self.host.free += self.takes(self.host)


class Packing:
    """A host for each virtual node. It starts from the room that the plan has now, and never edits the plan."""

    def __init__(self, plan: Plan, substrate: Substrate, most_hops: int) -> None:
        self._substrate, self._most_hops = substrate, most_hops
        self._hosts = {
            name: _Host(node, max(0, plan.free(name)), Counter(each.type.name for each in plan.by_node[name].values()))
            for name, node in plan.pool.nodes.items()
        }
        self._items: list[_Item] = []
        self._random = random.Random(0)
        self._unit = 1.0
        self._weights: defaultdict[_Host | _Item, float] = defaultdict(lambda: 1.0)

    @property
    def hosts(self) -> dict[VirtualNode, Node]:
        return {item.virtual: item.host.node for item in self._items}

    def add(self, order: Sequence[VirtualNode]) -> bool:
        """Make room for one more slice, or leave everything as it was."""
        before, items = {item: item.host for item in self._items}, self._items_of(order)
        if not items:
            return False
        self._items += items
        self._unit = sum(item.size + item.setup for item in self._items) / len(self._items)
        self._weights.clear()
        for item in items:
            item.enter(min(item.hosts, key=lambda host: self._first_choice(item, host)))
        if self._mend():
            return True
        for item in self._items:
            item.leave()
        for item, host in before.items():
            item.enter(host)
        self._items = list(before)
        return False

    def _items_of(self, order: Sequence[VirtualNode]) -> list[_Item]:
        pool, service = self._substrate.pool, order[0].flow.service
        budgets = Timing(pool, service, [each.flow for each in order]).budgets(0)
        company = {Isolation.SHARED: "", Isolation.NAMESPACE: f"/{service.namespace}"}.get(service.isolation)
        items: dict[VirtualNode | None, _Item] = {}
        for each, budget in zip(order, budgets or (), strict=False):
            vnf_type, hosts = pool.types[each.flow.vnf.type], [self._hosts[node.name] for node in each.nodes]
            alone = least_millicores(pool, vnf_type, [each.flow._replace(budget=budget)]) + vnf_type.overhead.get(
                CPU, 0
            )
            alone += vnf_type.gate_millicores(each.flow.rate)
            setup = (
                vnf_type.millicores(0) + vnf_type.overhead.get(CPU, 0) + vnf_type.gate_millicores(0)
            ) * vnf_type.shareable
            group = vnf_type.name + (f"/{service.key}" if company is None else company)
            items[each] = _Item(each, alone - setup, setup, group, hosts, hosts[0], items.get(each.parent))
            if parent := items[each].parent:
                parent.children.append(items[each])
        return list(items.values())

    def _first_choice(self, item: _Item, host: _Host) -> tuple[float, ...]:
        """No broken rule; then sharing; then a host of its own for what can be shared later; then few hops."""
        taken, parent = item.takes(host), item.parent
        penalty = self._overflow(host, host.free - taken) + (self._strain(item, host, parent.host) if parent else 0)
        hops = self._substrate.hops_from(parent.host.node.site).get(host.node.site, 0) if parent else 0
        sharing = any(other.setup for other in host.items)
        return penalty, taken, sharing, -host.free if item.setup else 0, hops

    def _mend(self) -> bool:
        for _ in range(_STEPS_A_SLICE):
            broken: list[_Host | _Item] = [host for host in self._hosts.values() if host.free < -1e-6]
            broken += [each for each in self._items if each.parent and self._strain(each, each.host, each.parent.host)]
            if not broken:
                return True
            rule = self._random.choice(broken)
            culprits = list(rule.items) if isinstance(rule, _Host) else [rule, rule.parent or rule]
            moves = [move for item in culprits for move in self._moves(item)]
            change, item, target, other = min(moves, key=lambda move: move[0], default=(1, None, None, None))
            if change > -1e-9:
                self._weights[rule] += 1
            if item and target and change < 1e-9:
                source = item.host
                for each, host in (item, target), (other, source):
                    if each:
                        each.leave()
                        each.enter(host)
        return False

    def _moves(self, item: _Item) -> Iterator[tuple[float, _Item, _Host, _Item | None]]:
        """The change in penalty if an item went to another host, alone or in exchange for one there."""
        source, choose = item.host, self._random.choices
        strain, overflow = self._strains(item, source), self._overflow(source, source.free)
        near = [host for host in item.hosts if self._strains(item, host) <= strain]
        targets = choose(near, k=_NEAR_TARGETS) + choose(item.hosts, k=_ANY_TARGETS)
        for target in dict.fromkeys(host for host in targets if host is not source):
            known = self._strains(item, target) - strain - overflow - self._overflow(target, target.free)
            for other in None, *target.items:
                change = known + self._overflow(source, _free_after(source, item, other))
                change += self._overflow(target, _free_after(target, other, item))
                if other is None:
                    yield change, item, target, None
                elif (
                    change < _TOO_FAR
                    and other.parent is not item
                    and item.parent is not other
                    and source in other.hosts
                ):
                    yield change + self._strains(other, source) - self._strains(other, target), item, target, other

    def _overflow(self, host: _Host, free: float) -> float:
        return self._weights[host] * (_OVERFLOW - free / self._unit) if free < -1e-6 else 0

    def _strains(self, item: _Item, host: _Host) -> float:
        total = self._strain(item, host, item.parent.host) if item.parent else 0
        for child in item.children:
            total += self._strain(child, child.host, host)
        return total

    def _strain(self, child: _Item, host: _Host, parents: _Host) -> float:
        near = self._substrate.sites_near(child.virtual.flow.vnf, parents.node.site, self._most_hops)
        return 0 if host.node.site in near else _TOO_FAR * self._weights[child]


def _free_after(host: _Host, leaving: _Item | None, entering: _Item | None) -> float:
    free = host.free
    if leaving and entering and leaving.group == entering.group:
        return free + leaving.size - entering.size
    if leaving:
        free += leaving.size + (leaving.setup if host.groups[leaving.group] == 1 else 0)
    return free - entering.takes(host) if entering else free

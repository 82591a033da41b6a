"""What one decision meets in the plan: running instances that may be resized, and their services' ratios."""

from collections.abc import Iterable, Sequence

from vnfshare.model.delay import budgeted_time, time_for_queues
from vnfshare.model.entities import CPU, Service
from vnfshare.model.instance import Instance
from vnfshare.model.plan import Plan
from vnfshare.model.verify import service_faults
from vnfshare.strategies.maxz.allocation import Host
from vnfshare.strategies.maxz.queues import Queue

# Up to this many instances, each decision allocates the whole pool's CPU anew. Beyond, only its own nodes'.
WHOLE_POOL = 48


class Surroundings:
    """A view of the plan, valid until it is edited. `sound` keeps, across decisions, the services that verified."""

    def __init__(self, plan: Plan, sound: dict[str, Service]) -> None:
        self.plan = plan
        self._sound = sound
        self._ratios: dict[str, float] = {}
        self._queues: dict[str, Queue] = {}
        self._residents: dict[str, list[Queue]] = {}
        small = len(plan.instances) <= WHOLE_POOL
        self.always = [name for name in plan.held if plan.free(name) < 0 and self._may_give_way(name)]
        """Nodes whose CPU is allocated anew wherever the new queues go."""
        self.widen(instance.node.name for instance in (plan.instances.values() if small else ()))

    def widen(self, nodes: Iterable[str]) -> None:
        more = [name for name in dict.fromkeys(nodes) if name not in self.always and self._may_give_way(name)]
        self.always += more

    def ratio(self, key: str) -> float:
        """A running service's ratio of delay to target, if each flow takes its whole budget."""
        if key not in self._ratios:
            service = self.plan.services[key]
            slack = time_for_queues(self.plan, service) - budgeted_time(self.plan, service)
            self._ratios[key] = 1 - slack / service.max_delay
        return self._ratios[key]

    def queue(self, instance: Instance) -> Queue:
        if instance.name not in self._queues:
            self._queues[instance.name] = Queue(instance.type, self.plan.pool.max_utilization, (), instance)
        return self._queues[instance.name]

    def may_touch(self, instance: Instance) -> bool:
        """Whether its budgets may change. An edit would not verify if it touched a service that is at fault."""
        return self.plan.is_open(instance) and all(map(self._is_sound, instance.services.values()))

    def residents(self, node: str) -> list[Queue]:
        """The node's instances that give and take CPU. One that relies on another strategy's priorities does not."""
        if node not in self._residents:
            self._residents[node] = [
                self.queue(instance)
                for instance in self.plan.by_node[node].values()
                if self.may_touch(instance) and not self._needs_priorities(instance)
            ]
        return self._residents[node]

    def host(self, node: str, queues: Sequence[Queue]) -> Host:
        """These queues on a node, with its other instances unless all can have their maxCPU without them."""
        room = self.plan.free(node)
        if not queues:  # what other pods have taken since is no reason to turn a service away elsewhere
            room = max(room, -self.plan.held_on(node))
        for queue in queues:
            room += queue.running.millicores if queue.running else -queue.vnf_type.overhead.get(CPU, 0)
            room -= queue.gate_growth
        host = Host(int(room), list(queues))
        if node not in self.always and not host.strained:
            return host
        present = {queue.running for queue in queues}
        others = [queue for queue in self.residents(node) if queue.running not in present]
        return Host(int(room + sum([each.running.millicores for each in others if each.running])), [*queues, *others])

    def _may_give_way(self, node: str) -> bool:
        held, residents = self.plan.held_on(node), self.residents(node)
        spare = sum(each.running.millicores - each.least for each in residents if each.running)
        return bool(residents) and spare + max(self.plan.free(node), -held) >= 0

    def _needs_priorities(self, instance: Instance) -> bool:
        queue, tightest = self.queue(instance), min([flow.budget for flow in instance.flows])
        return queue.least > instance.millicores or queue.time(instance.millicores) > tightest * (1 + 1e-6)

    def _is_sound(self, service: Service) -> bool:
        if self.plan.has_spares(service):  # its budgets can only change together with theirs
            return False
        if self._sound.get(service.key) is not service and not service_faults(self.plan, service):
            self._sound[service.key] = service
        return self._sound.get(service.key) is service

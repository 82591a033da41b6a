"""Arrivals, changes and departures under REShare."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from vnfshare.api.pool import PoolSpec
from vnfshare.model.delay import time_for_queues
from vnfshare.model.entities import FlowKey, Service
from vnfshare.model.plan import Plan
from vnfshare.model.refit import refit
from vnfshare.model.refusal import Refusal
from vnfshare.model.sizing import fifo_millicores
from vnfshare.strategies.base import Strategy
from vnfshare.strategies.reshare.adaptation import Adaptation
from vnfshare.strategies.reshare.allocation import fair_allocation
from vnfshare.strategies.reshare.embedding import Embedding
from vnfshare.strategies.reshare.layers import Layers
from vnfshare.strategies.reshare.packing import drop_flows
from vnfshare.strategies.reshare.shadow import Shadow


class REShare(Strategy):
    """Puts each service in its cheapest layer, beside jobs of like delay and with no priorities."""

    def __init__(self, spec: PoolSpec) -> None:
        super().__init__(spec)
        self._adaptation = Adaptation(spec.reshare)
        self._shadow: Shadow | None = None
        self._changed: dict[str, None] = {}

    def admit(self, plan: Plan, service: Service) -> None:
        self._changed[service.key] = None
        Embedding(plan, self.layers(plan), self._adaptation.ranges, service).run()

    def release(self, plan: Plan, key: str) -> None:
        self._changed[key] = None
        for instance in plan.instances_of(plan.services[key]):
            drop_flows(plan, instance, key)
        plan.remove_service(key)

    def change(self, plan: Plan, service: Service) -> None:
        """The paper has a changed service depart and arrive. Moves disturb pods, so it stays where the rule allows."""
        self._changed[service.key] = None
        old, layers = plan.services[service.key], self.layers(plan)
        before = {vnf.key: flow.budget for vnf in old.vnfs for _, flow in plan.stops(vnf)}
        refit(plan, service)
        if any(not instance.type.movable for instance in plan.instances_of(service)):
            return
        if [tier for tier, _ in layers.ideal(old)] != [tier for tier, _ in layers.ideal(service)]:
            raise Refusal("it belongs in another layer")
        self._allocate_in_place(plan, service, before)

    def observe(self, plan: Plan) -> None:
        if self.spec.reshare.adaptive:
            shadow = self._shadow_of(plan)
            shadow.follow(plan.services, self._changed)
            self._adaptation.update(shadow)
        self._changed.clear()

    def state(self) -> dict[str, Any]:
        return self._adaptation.state()

    def recall(self, state: Mapping[str, Any]) -> None:
        self._adaptation.recall(state)
        self._shadow = None

    def layers(self, plan: Plan) -> Layers:
        return self._shadow_of(plan).layers

    def _shadow_of(self, plan: Plan) -> Shadow:
        # A change of capacity alone makes a new pool, but leaves the layers as they are.
        if self._shadow is None or self._shadow.layers.pool.types is not plan.pool.types:
            self._shadow = Shadow(Layers(plan.pool), self._adaptation.ranges)
        return self._shadow

    def _allocate_in_place(self, plan: Plan, service: Service, before: Mapping[FlowKey, float]) -> None:
        """Give a service its fair budgets on its present instances, or raise `Refusal`."""
        ranges, pieces = self._adaptation.ranges, [len(plan.stops(vnf)) for vnf in service.vnfs]
        jobs = fair_allocation(plan.pool, service, time_for_queues(plan, service), pieces)
        if jobs is None:
            raise Refusal("its instances are too slow")
        for vnf, vnf_type, _, budget in jobs:
            index = ranges.index(vnf_type, budget)
            for instance, flow in plan.stops(vnf):
                if len(instance.flows) > 1 and index != ranges.index(vnf_type, before[vnf.key]):
                    raise Refusal(f"{vnf.name} belongs in another range")
                flows = tuple(each._replace(budget=budget) if each is flow else each for each in instance.flows)
                group = instance.group if len(flows) > 1 else ranges.group(index)
                size = fifo_millicores(plan.pool, vnf_type, flows)
                plan.put(replace(instance, flows=flows, millicores=size, group=group, stored_levels=None))

"""One pool's decisions inside the operator."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from enum import StrEnum
from typing import Any

from pydantic import ValidationError

from vnfshare.api import labels
from vnfshare.api.errors import describe
from vnfshare.api.instance import InstanceSpec
from vnfshare.api.pool import PoolSpec
from vnfshare.cluster.background import Background
from vnfshare.cluster.gathering import Gathering
from vnfshare.cluster.inventory import is_present
from vnfshare.cluster.troubles import Troubles
from vnfshare.model.refusal import Reason, Refusal
from vnfshare.planning.convert import Demand, Setting
from vnfshare.planning.disruption import Amounts
from vnfshare.planning.export import stored_form
from vnfshare.planning.ledger import Ledger, Listener
from vnfshare.planning.offline import unknown_pool
from vnfshare.planning.repair import stranded
from vnfshare.render.metadata import Manifest

# Deciding stops after this long to write what it has, and then goes on.
_SLICE_SECONDS = 1.0


class Mode(StrEnum):
    ACTIVE = "Active"
    RECOMMENDING = "Recommending"
    PAUSED = "Paused"
    INVALID = "InvalidSpec"
    MISSING = "Missing"


class PoolState:
    """Only an active pool changes its plan. In any other mode what runs keeps running, and may depart unless paused."""

    def __init__(self, name: str, listener: Listener) -> None:
        self.name = name
        self.served: dict[str, Demand] = {}
        self.mode, self.fault = Mode.MISSING, ""
        self.spec: PoolSpec | None = None
        self.ledger: Ledger | None = None
        """When recommending, it holds the plan that would be, and `served` what is."""
        self.background = Background()
        self.stale = True
        """The pool, a type or a node has changed since the ledger was made."""
        self.unfinished = False
        self.cost_by_tier: dict[str, tuple[float, float]] = {}
        self.measure_error = ""
        self.stranded: list[str] = []
        self.strategy_state: Mapping[str, Any] = {}
        self.wanted_version = -1
        self._listener = listener
        self._gathering = Gathering()
        self._troubles = Troubles()
        self._repair_due = False
        self._generation = 0
        self._sized_for: int | None = None  # the generation of the pool that the instances' CPU follows

    @property
    def active_ledger(self) -> Ledger | None:
        return self.ledger if self.mode is Mode.ACTIVE else None

    @property
    def unmet(self) -> set[str]:
        return set(self.ledger.unmet) if self.ledger else set()

    def read(self, manifest: Manifest | None) -> None:
        self.spec, self.mode = None, Mode.MISSING
        if manifest is None or not is_present(manifest):
            return
        self._generation = manifest["metadata"]["generation"]
        if self._sized_for is None:
            status = manifest.get("status") or {}
            self.strategy_state = status.get("strategyState") or {}
            self._sized_for = status.get("observedGeneration", 0)
            self.background.settled_for = self.strategy_state.get("settledFor")
        try:
            self.spec = PoolSpec.model_validate(manifest.get("spec") or {})
        except ValidationError as error:
            self.mode, self.fault = Mode.INVALID, "; ".join(describe(error, "spec")[:5])
            return
        paused = manifest["metadata"].get("annotations", {}).get(labels.PAUSED, "false").lower() != "false"
        self.mode = Mode.PAUSED if paused else Mode.RECOMMENDING if self.spec.mode == "Recommend" else Mode.ACTIVE

    def rebuild(self, setting: Setting | None, specs: Mapping[str, Manifest], wanted: Mapping[str, Demand]) -> None:
        """Make the ledger anew from the instances, as a restart would."""
        earlier, self.ledger, self.stale, self.unfinished = self.ledger, None, False, False
        if earlier and earlier.planner.live:
            self.strategy_state = earlier.planner.strategy.state()
        self._repair_due, self._troubles, self.stranded = False, Troubles(), []
        self.background.reset()
        if setting is None or self.mode not in (Mode.ACTIVE, Mode.RECOMMENDING):
            return
        stored = {}
        for name, spec in specs.items():
            with suppress(ValidationError):  # its flows are then placed again
                stored[name] = InstanceSpec.model_validate(spec)
        demands = {key: [served] for key, served in self.served.items()}
        for key in demands.keys() & wanted.keys():
            if wanted[key] != self.served[key]:  # a crash may have come between its instances and its status
                demands[key].append(wanted[key])
        ledger = self.ledger = Ledger(setting, stored, demands, self.strategy_state, live=self.mode is Mode.ACTIVE)
        ledger.listener = self._listener
        ledger.planner.touched.update(specs)
        if earlier:
            ledger.refused = earlier.refused
            ledger.room_appeared()
        if self.mode is Mode.ACTIVE:
            self.served = ledger.served
        if self._generation != self._sized_for or any(_type_changed(setting, spec) for spec in stored.values()):
            ledger.shrink_to_fit()
        self._sized_for, self._repair_due = self._generation, True

    def update_room(self, foreign: Amounts, held: Amounts) -> None:
        if not (ledger := self.ledger):
            return
        foreign = {node: amounts for node, amounts in foreign.items() if node in ledger.plan.pool.nodes}
        if foreign != ledger.setting.foreign:
            ledger.update_foreign(foreign)
            self._room_changed()
        if held != ledger.plan.held:
            ledger.plan.held = held
            ledger.room_appeared()
            self._room_changed()

    def decide(self, wanted: Mapping[str, Demand], troubles: Troubles) -> None:
        """Departures come first, since they make room; then services that run, and last those that wait."""
        if self.mode is not Mode.ACTIVE and self.mode is not Mode.PAUSED:
            self.served = {key: demand for key, demand in self.served.items() if key in wanted}
        if not (ledger := self.ledger):
            return
        departing = len(ledger.served)
        ledger.release_all_but(wanted)
        if len(ledger.served) < departing:
            self._room_changed()
        if troubles.blackout:
            self._repair_due, self._troubles = False, troubles  # its end changes the troubles, and so brings a repair
        elif self._repair_due or troubles != self._troubles:
            ledger.repair(troubles.lost, troubles.cramped)
            self._repair_due, self._troubles = False, troubles
            self.stranded = [
                instance.name for instance in stranded(ledger.plan, troubles.cramped, ledger.setting.avoided)
            ]
        arrivals = wanted.keys() - ledger.served.keys() - ledger.refused.keys()
        if self._gathering.holds_back(arrivals, time.monotonic(), pool_is_empty=not ledger.served):
            wanted = {key: demand for key, demand in wanted.items() if key not in arrivals}
        self.unfinished = not ledger.sync(wanted, time.monotonic() + _SLICE_SECONDS)

    def needs_deciding(self, wanted_version: int, troubles: Troubles) -> bool:
        waiting = self.ledger is not None and (self.ledger.has_retries or self._gathering.ends_at <= time.monotonic())
        return (
            self.unfinished
            or waiting
            or self._repair_due
            or (wanted_version, troubles) != (self.wanted_version, self._troubles)
        )

    @property
    def next_moment(self) -> float:
        if not self.ledger:
            return math.inf
        if self.unfinished or self.ledger.has_retries:
            return 0
        return min(self.background.next_moment, self._gathering.ends_at)

    def refusal(self, key: str, demand: Demand) -> Refusal | None:
        """Why this pool does not serve the demand. Raises LookupError while that is undecided."""
        ledger, is_served = self.ledger, self.served.get(key) == demand
        if self.stale:
            raise LookupError(key)
        if self.mode is Mode.ACTIVE and ledger:
            if not is_served and ledger.refused[key][0] != demand:
                raise LookupError(key)
            return ledger.refusal(key)
        if is_served:
            return None
        if self.mode is Mode.RECOMMENDING and ledger:
            if ledger.served.get(key) == demand:
                return Refusal(f"it would be admitted, but pool {self.name} only recommends", Reason.RECOMMEND_ONLY)
            return ledger.refused[key][1]
        if self.mode is Mode.PAUSED:
            return Refusal(f"pool {self.name} is paused", Reason.POOL_PAUSED)
        if self.mode is Mode.INVALID:
            return Refusal(f"pool {self.name} is invalid; its status says why", Reason.UNKNOWN_POOL)
        return unknown_pool(self.name)

    def _room_changed(self) -> None:
        self.background.interrupt()
        if self.ledger and (self.ledger.unmet or self.stranded):
            self._repair_due = True


def _type_changed(setting: Setting, spec: InstanceSpec) -> bool:
    return spec.type in setting.types and stored_form(setting.types[spec.type]) != spec.type_spec

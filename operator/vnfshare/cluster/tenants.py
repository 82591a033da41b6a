"""What each NetworkService asks for at this moment."""

import time
from dataclasses import dataclass, field

from pydantic import ValidationError

from vnfshare.api.manifest import Manifest
from vnfshare.api.service import ServiceSpec
from vnfshare.api.units import parse_duration
from vnfshare.cluster.agenda import Agenda
from vnfshare.measure.follow import Follower
from vnfshare.measure.reading import Reading
from vnfshare.model.refusal import Reason, Refusal
from vnfshare.planning.convert import Demand
from vnfshare.planning.demand import admission_time, expiry_time, has_expired, planned_demand
from vnfshare.planning.validity import spec_faults


@dataclass
class Tenant:
    """One NetworkService's demand, lifetime and latest measurement."""

    uid: str
    generation: int = 0
    pool: str = ""
    demand: Demand | None = None
    """None while the spec is invalid."""
    invalid: Refusal | None = None
    admitted_at: float | None = None
    expired: bool = False
    follower: Follower | None = None
    reading: Reading = field(default_factory=Reading)

    @property
    def expires_at(self) -> float | None:
        return expiry_time(self.demand.spec, self.admitted_at) if self.demand else None

    def follow(self, reading: Reading) -> bool:
        """Take a measurement, and say whether the rate to plan for changed."""
        self.reading = reading
        if not self.follower or not self.demand:
            return False
        late = reading.delay is not None and reading.delay > parse_duration(self.demand.spec.max_delay)
        before, self.demand = (
            self.demand,
            Demand(self.demand.spec, self.follower.update(time.monotonic(), reading.rate, late)),
        )
        return before.rate != self.demand.rate


class Tenants:
    """Every NetworkService, as last seen."""

    def __init__(self) -> None:
        self.by_key: dict[str, Tenant] = {}
        """In the order of arrival."""
        self.version = 0
        """Grows whenever what a tenant asks for changes."""
        self.replaced: set[str] = set()
        """Services that were deleted, whether or not a namesake has come since."""
        self.expiries = Agenda()

    def update(self, key: str, manifest: Manifest | None) -> bool:
        """Follow a change of the object, and say whether it was more than a change of status."""
        metadata = manifest["metadata"] if manifest and "deletionTimestamp" not in manifest["metadata"] else {}
        tenant = self.by_key.get(key)
        if tenant and (tenant.uid, tenant.generation) == (metadata.get("uid"), metadata.get("generation")):
            return False
        self.version += 1
        if tenant and tenant.uid != metadata.get("uid"):
            del self.by_key[key]
            self.replaced.add(key)
        if manifest and metadata:
            self._read(self.by_key.setdefault(key, Tenant(metadata["uid"])), manifest)
            self.check_lifetime(key)
        return True

    def note_admission(self, key: str) -> None:
        if (tenant := self.by_key[key]).admitted_at is None:
            tenant.admitted_at = time.time()
            self.check_lifetime(key)

    def check_lifetime(self, key: str) -> None:
        if tenant := self.by_key.get(key):
            now = time.time()
            expired = tenant.demand is not None and has_expired(tenant.demand.spec, tenant.admitted_at, now)
            if not expired and tenant.expires_at is not None:
                self.expiries.add_at(key, time.monotonic() + tenant.expires_at - now)
            if tenant.expired != expired:
                tenant.expired = expired
                self.version += 1

    @staticmethod
    def _read(tenant: Tenant, manifest: Manifest) -> None:
        status = manifest.get("status") or {}
        tenant.generation, tenant.pool = manifest["metadata"]["generation"], manifest["spec"]["pool"]
        tenant.admitted_at = tenant.admitted_at or admission_time(status)
        try:
            spec = ServiceSpec.model_validate(manifest["spec"])
        except ValidationError as error:
            tenant.demand, tenant.invalid = None, Refusal(spec_faults(error), Reason.INVALID_SPEC)
            return
        tenant.demand, tenant.invalid = planned_demand(spec, status), None
        tenant.follower = Follower(spec.follow_load, tenant.demand.rate) if spec.follow_load else None

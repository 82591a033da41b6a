"""What would get a refused service in. Each answer has been admitted on trial by the pool's own strategy."""

import math
from collections.abc import Callable
from typing import Any

from vnfshare.api import limits
from vnfshare.api.units import format_duration, parse_duration
from vnfshare.planning.convert import Demand, build_service
from vnfshare.planning.ledger import Ledger

_LONGEST_TARGET = 3600.0
_STEPS_A_DECADE = 900  # 100 to 999


def advice(ledger: Ledger, key: str, demand: Demand) -> dict[str, Any]:
    """Changes of one field, each enough by itself. `fits` says that it needs none."""
    spec = demand.spec

    def fits(rate: float = demand.rate, **changes: Any) -> bool:
        return _fits(ledger, key, Demand(spec.model_copy(update=changes), rate))

    if fits():
        return {"fits": True}
    target = _nearest(parse_duration(spec.max_delay), _LONGEST_TARGET, lambda t: fits(max_delay=format_duration(t)))
    found = {
        "maxDelay": target and format_duration(target),
        "rate": _nearest(demand.rate, limits.SMALLEST_RATE, fits),
        "burst": next((burst for burst in _halves(spec.burst) if fits(burst=burst)), None),
        "isolation": "Shared" if spec.isolation != "Shared" and fits(isolation="Shared") else None,
    }
    return {field: value for field, value in found.items() if value}


def _halves(burst: int) -> list[int]:
    return [burst >> shift for shift in range(1, burst.bit_length())]


def _fits(ledger: Ledger, key: str, demand: Demand) -> bool:
    planner, plan, service = ledger.planner, ledger.plan, build_service(key, demand, ledger.plan.pool)
    with plan.trial_holds(), planner.one_change(), plan.trial():
        refusal = planner.change(service) if key in plan.services else planner.admit(service)
    return refusal is None


def _nearest(start: float, end: float, fits: Callable[[float], bool]) -> float | None:
    """The three-digit number between the two that fits and is nearest to `start`, which does not."""
    bad, last = _position(start) + (0 if end > start else 1), _position(end)
    direction = 1 if last > bad else -1
    # Outwards first: a strategy may refuse an extreme value and take a moderate one.
    while not fits(_number(good := bad + direction * min(_STEPS_A_DECADE, abs(last - bad)))):
        if good == last:
            return None
        bad = good
    while abs(good - bad) > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if fits(_number(middle)) else (good, middle)
    return _number(good)


def _position(number: float) -> int:
    """Counts the numbers that have three significant digits, rounding down."""
    digits, _, exponent = f"{number:.9e}".partition("e")
    return int(exponent) * _STEPS_A_DECADE + math.floor(round(float(digits) * 100, 7)) - 100


def _number(position: int) -> float:
    exponent, digits = divmod(position, _STEPS_A_DECADE)
    return float(f"{digits + 100}e{exponent - 2}")

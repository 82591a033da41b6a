"""Contenders by name."""

from collections.abc import Sequence
from typing import get_args

from vnfshare.api.pool import PoolSpec, StrategyName
from vnfshare.simulate.planned import Planned
from vnfshare.simulate.replay import Contender
from vnfshare.simulate.sizing import Autoscaled, Following, Peak
from vnfshare.simulate.workload import Workload
from vnfshare.simulate.yardsticks import ShadowAssignment, relaxation_baseline

SHADOW, RELAXATION = "Shadow", "Relaxation"
NAMES = (*get_args(StrategyName), SHADOW, RELAXATION)
_SIZED_BY = {"exact": Planned, "follow": Following, "peak": Peak}
SIZINGS = (*_SIZED_BY, "autoscaler")


def contenders(
    workload: Workload,
    strategies: Sequence[str],
    epsilons: Sequence[float] = (),
    sizings: Sequence[str] = ("exact",),
    cpu_targets: Sequence[float] = (0.8,),
) -> list[Contender]:
    """Each strategy, and REShare at each fixed ε, under each sizing. The yardsticks always know the rates."""
    pool = workload.setting.spec
    specs = {name: pool.model_copy(update={"strategy": name}) for name in strategies if name in get_args(StrategyName)}
    specs |= {f"REShare ε={epsilon:g}": _fixed(pool, epsilon) for epsilon in epsilons}
    entrants: list[Contender] = []
    for strategy, spec in specs.items():
        for sizing in dict.fromkeys(sizings):
            name = strategy if list(sizings) == ["exact"] else f"{strategy}, {sizing}"
            if sizing in _SIZED_BY:
                entrants.append(_SIZED_BY[sizing](name, workload, spec))
            else:
                entrants += [Autoscaled(f"{name} at {target:.0%}", workload, spec, target) for target in cpu_targets]
    if RELAXATION in strategies:
        entrants.append(relaxation_baseline(RELAXATION, workload, _fixed(pool, pool.reshare.epsilon)))
    if SHADOW in strategies:
        entrants.append(ShadowAssignment(SHADOW, workload))
    return entrants


def _fixed(pool: PoolSpec, epsilon: float) -> PoolSpec:
    options = pool.reshare.model_copy(update={"epsilon": epsilon, "adaptive": False})
    return pool.model_copy(update={"strategy": "REShare", "reshare": options})

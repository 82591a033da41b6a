"""The strategies, each loaded only when it is used."""

from importlib import import_module

from vnfshare.api.pool import PoolSpec
from vnfshare.strategies.base import Strategy


def create(spec: PoolSpec) -> Strategy:
    """The strategy NAME is the class of that name in the module `name`."""
    strategy: type[Strategy] = getattr(import_module(f"{__name__}.{spec.strategy.lower()}"), spec.strategy)
    return strategy(spec)

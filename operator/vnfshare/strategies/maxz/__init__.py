"""MaxZ: the lowest delay from the hosts that there are."""

from vnfshare.strategies.maxz.strategy import MaxZ

__all__ = ["MaxZ"]

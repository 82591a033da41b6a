"""REShare (arXiv:2211.10207): the cheapest layer in reach, and sharing among jobs of like delay."""

from vnfshare.strategies.reshare.strategy import REShare

__all__ = ["REShare"]

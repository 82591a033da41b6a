"""A real Kubernetes cluster on this machine, with no Docker engine and no image pulls."""

from testbed.cluster import Cluster
from testbed.errors import CommandError, UnavailableError
from testbed.waiting import wait_until

__all__ = ["Cluster", "CommandError", "UnavailableError", "wait_until"]

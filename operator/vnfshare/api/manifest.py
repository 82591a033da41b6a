"""A Kubernetes object, or a part of one, as plain data."""

from typing import Any

Manifest = dict[str, Any]

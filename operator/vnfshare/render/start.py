"""More CPU for a pod while it starts. Only the limit is raised, which takes no room on the node."""

from contextlib import suppress

from vnfshare.api.manifest import Manifest
from vnfshare.api.vnftype import TypeSpec
from vnfshare.render.pod import Size

_START_MILLICORES = 1000
# From this limit on, a start takes at most twice as long as it could.
_AMPLE_MILLICORES = 500
# With no probe a pod is ready at once, so it gets a fixed time, and only where it would otherwise crawl.
_AMPLE_UNPROBED_MILLICORES = 100
_UNPROBED_SECONDS = 10


def start_size(size: Size, vnf_type: TypeSpec) -> Size:
    """The size at which a pod starts. It is the given one unless a resize in place can lead there."""
    with suppress(AttributeError, LookupError, TypeError):  # rendering the pod reports a faulty template
        ample = _AMPLE_MILLICORES if _is_probed(vnf_type) else _AMPLE_UNPROBED_MILLICORES
        if size.limit < ample and _can_return(size, vnf_type):
            return size._replace(limit=_START_MILLICORES)
    return size


def unprobed_seconds(vnf_type: TypeSpec) -> float:
    """How long a container counts as starting, although its pod is ready."""
    with suppress(AttributeError, LookupError, TypeError):
        return 0 if _is_probed(vnf_type) else _UNPROBED_SECONDS
    return 0


def _is_probed(vnf_type: TypeSpec) -> bool:
    """A gate is ready only once its function listens."""
    function = vnf_type.template["spec"]["containers"][0]
    return bool(vnf_type.gate or function.get("readinessProbe") or function.get("startupProbe"))


def _can_return(size: Size, vnf_type: TypeSpec) -> bool:
    pod: Manifest = vnf_type.template["spec"]
    function = pod["containers"][0]
    restarts = {"resourceName": "cpu", "restartPolicy": "RestartContainer"} in (function.get("resizePolicy") or ())
    # A resize cannot change the QoS class. A gate has no CPU limit, so its pod is never Guaranteed.
    guaranteed = size.request == size.limit and "memory" in _limits(function) and not vnf_type.gate
    return not (restarts or guaranteed or "cpu" in _limits(pod))


def _limits(holder: Manifest) -> Manifest:
    return (holder.get("resources") or {}).get("limits") or {}

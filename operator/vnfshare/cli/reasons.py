"""What each reason for not being admitted means, and what to do about it."""

from typing import NamedTuple

from vnfshare.api import labels
from vnfshare.model.refusal import Reason


class Meaning(NamedTuple):
    cause: str
    remedy: str


REASONS = {
    Reason.INVALID_SPEC: Meaning(
        "The spec has a fault that the API server cannot see, such as a long loop that never ends.",
        "Correct the field that the message names.",
    ),
    Reason.UNKNOWN_POOL: Meaning("No VNFPool has the name in `pool`.", "Correct `pool`, or create the VNFPool."),
    Reason.UNKNOWN_TYPE: Meaning(
        "No VNFType has the name in a VNF's `type`.", "Correct `type`, or create the VNFType."
    ),
    Reason.INVALID_TYPE: Meaning("No instance could run one of its types.", "Correct the VNFType."),
    Reason.NO_ELIGIBLE_NODE: Meaning(
        "No node of the pool may run one of its VNFs.",
        "Check the VNF's `site`, the type's `tiers` and template, and the nodes' labels, taints and cordons.",
    ),
    Reason.RATE_TOO_HIGH: Meaning(
        "A VNF gets more requests than its type can take.",
        "Lower the rate, or raise the type's `maxCPU` or `maxSplit`.",
    ),
    Reason.DELAY_UNREACHABLE: Meaning(
        "The target cannot be met even with the most CPU.",
        "Raise `maxDelay`, lower the rate, or raise the types' `maxCPU`.",
    ),
    Reason.NO_ROUTE: Meaning(
        "No path between sites has the bandwidth or the latency that it needs.",
        "Check `entrySite`, its links' `bandwidth` and `maxLatency`, and the pool's `links`.",
    ),
    Reason.INSUFFICIENT_CAPACITY: Meaning(
        "The pool has too little room for it now.", "Add nodes or ask for less. It is admitted once room appears."
    ),
    Reason.NOT_MOVABLE: Meaning(
        "The edit would move a VNF whose type is not `movable`.",
        "Ask for less, or delete the service and create it again.",
    ),
    Reason.EXPIRED: Meaning("Its `lifetime` is over.", "Raise `lifetime`, or delete the service."),
    Reason.POOL_PAUSED: Meaning("The pool is paused.", f"Remove the pool's annotation `{labels.PAUSED}`."),
    Reason.RECOMMEND_ONLY: Meaning("The pool only recommends.", "Set the pool's `mode` to `Enforce`."),
    Reason.INTERNAL_ERROR: Meaning("The strategy failed on it.", "Read the operator's log, or try another `strategy`."),
}

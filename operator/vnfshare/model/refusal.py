"""Why a service is not admitted."""

from enum import StrEnum


class Reason(StrEnum):
    """The cause of a refusal, as the Admitted condition gives it."""

    INVALID_SPEC = "InvalidSpec"
    UNKNOWN_POOL = "UnknownPool"
    UNKNOWN_TYPE = "UnknownType"
    INVALID_TYPE = "InvalidType"
    NO_ELIGIBLE_NODE = "NoEligibleNode"
    RATE_TOO_HIGH = "RateTooHigh"
    DELAY_UNREACHABLE = "DelayUnreachable"
    NO_ROUTE = "NoRoute"
    INSUFFICIENT_CAPACITY = "InsufficientCapacity"
    NOT_MOVABLE = "NotMovable"
    EXPIRED = "Expired"
    POOL_PAUSED = "PoolPaused"
    RECOMMEND_ONLY = "RecommendOnly"
    INTERNAL_ERROR = "InternalError"


class Refusal(Exception):
    """Why an edit cannot be made. The message goes to a tenant, so it gives numbers and names no other service."""

    def __init__(self, message: str = "", reason: Reason = Reason.INSUFFICIENT_CAPACITY) -> None:
        super().__init__(message)
        self.message = message
        self.reason = reason

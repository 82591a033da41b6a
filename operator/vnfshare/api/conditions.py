"""The conditions in the resources' statuses, and the reasons that each can give."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any


class ConditionType(StrEnum):
    """What a condition is about."""

    ADMITTED = "Admitted"
    READY = "Ready"
    CARRIED = "Carried"
    DELAY_MET = "DelayMet"
    VALID = "Valid"


class CarriedReason(StrEnum):
    """Whether a service's requests pass from its address to its end, or what stops them."""

    END_TO_END = "EndToEnd"
    NOT_FORWARDED = "NotForwarded"
    FAN_OUT = "FanOut"
    NOT_HTTP = "NotHTTP"
    NO_DESTINATION = "NoDestination"
    DESTINATION_MISSING = "DestinationMissing"
    DESTINATION_FORBIDDEN = "DestinationForbidden"
    DESTINATION_UNREADY = "DestinationUnready"
    PENDING = "Pending"


def find_condition(status: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """Empty if the status has none of that type."""
    return next((each for each in status.get("conditions", ()) if each["type"] == kind), {})

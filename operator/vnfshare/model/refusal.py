"""Why a service is not admitted."""

from vnfshare.api.conditions import Reason as Reason


class Refusal(Exception):
    """Why an edit cannot be made. The message goes to a tenant, so it gives numbers and names no other service."""

    def __init__(self, message: str = "", reason: Reason = Reason.INSUFFICIENT_CAPACITY) -> None:
        super().__init__(message)
        self.message = message
        self.reason = reason

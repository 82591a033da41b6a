"""Validation errors as lines that name the field and the cause."""

import re

from pydantic import ValidationError
from pydantic_core import ErrorDetails

_NAMES_A_FIELD = re.compile(r"^[a-zA-Z][\w.\[\]]*: ")


def describe(error: ValidationError, prefix: str = "") -> list[str]:
    """One `field: cause` line for each fault."""
    return [_line(fault, prefix) for fault in error.errors()]


def _line(fault: ErrorDetails, prefix: str) -> str:
    path = prefix + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    cause = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        cause = "unknown field"
    elif fault["type"] == "missing":
        cause = "required"
    elif fault["type"] != "value_error" and isinstance(fault["input"], str | int | float):
        cause = f"{cause}, not {fault['input']!r:.80}"
    separator = "." if fault["type"] == "value_error" and _NAMES_A_FIELD.match(cause) else ": "
    return f"{path}{separator}{cause}".lstrip(".")

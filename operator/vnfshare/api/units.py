"""Go durations and Kubernetes quantities: their grammar, and conversion to and from numbers."""

import math
import re
from decimal import Decimal
from functools import lru_cache

_SECONDS = {"ns": "1e-9", "us": "1e-6", "ms": "1e-3", "s": "1", "m": "60", "h": "3600"}
_SECONDS |= {"\N{MICRO SIGN}s": "1e-6", "\N{GREEK SMALL LETTER MU}s": "1e-6"}
_DECIMAL = r"([0-9]+(\.[0-9]*)?|\.[0-9]+)"
_NONZERO = r"(0*[1-9][0-9]*(\.[0-9]*)?|0*\.0*[1-9][0-9]*)"
_SUFFIX = r"([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]{1,2}|[eE]-[0-9]{3})?"
_FACTORS = {suffix: Decimal(1000) ** power for power, suffix in enumerate("num.kMGTPE", -3) if suffix != "."}
_FACTORS |= {f"{prefix}i": Decimal(1024) ** power for power, prefix in enumerate("KMGTPE", 1)}

DURATION_PATTERN = rf"^\+?(0|({_DECIMAL}({'|'.join(_SECONDS)}))+)$"
QUANTITY_PATTERN = rf"^\+?{_DECIMAL}{_SUFFIX}$"
POSITIVE_QUANTITY_PATTERN = rf"^\+?{_NONZERO}{_SUFFIX}$"
LONGEST_DURATION = 2**63 / 1e9  # Go counts nanoseconds in 64 bits


@lru_cache(maxsize=4096)
def parse_duration(text: str) -> float:
    """Seconds in a Go duration such as `1.5s` or `1h30m`."""
    if not re.fullmatch(DURATION_PATTERN, text):
        raise ValueError(f"{text!r} is not a duration: write a number with a unit, such as 500us, 50ms or 2h")
    seconds = float(sum(_parts(text)))
    if seconds >= LONGEST_DURATION:
        raise ValueError(f"{text!r} is longer than a duration can be (292 years)")
    return seconds


def is_zero_in_go(text: str) -> bool:
    """Go drops fractions of a nanosecond from each part of a duration."""
    return all(part < Decimal(_SECONDS["ns"]) for part in _parts(text))


def _parts(text: str) -> list[Decimal]:
    return [Decimal(number) * Decimal(_SECONDS[unit]) for number, unit in re.findall(r"([0-9.]+)([^0-9.]+)", text)]


def format_duration(seconds: float, digits: int = 4) -> str:
    """A Go duration with the given number of significant digits."""
    seconds = float(f"{seconds:.{digits}g}")  # first, so that 0.99999 is 1s and not 1000ms
    unit = "s" if seconds >= 1 or seconds == 0 else "ms" if seconds >= 1e-3 else "us"
    number = Decimal(f"{seconds / float(_SECONDS[unit]):.{digits}g}")
    return f"{number:f}{unit}"


@lru_cache(maxsize=4096)
def _exact_quantity(text: str) -> Decimal:
    match = re.fullmatch(QUANTITY_PATTERN, text)
    if not match:
        raise ValueError(f"{text!r} is not a quantity: write a number such as 0.5, 250m or 10G, not below zero")
    number, _, suffix = match.groups("")
    return Decimal(number) * _FACTORS[suffix] if suffix in _FACTORS else Decimal(number + suffix)


def parse_quantity(value: str | float) -> float:
    """The number that a Kubernetes quantity such as `250m` or `1Gi` stands for."""
    return float(_exact_quantity(str(value)))


def parse_millicores(value: str | float, *, round_up: bool = True) -> int:
    """A CPU quantity in whole millicores. Kubernetes rounds requests up."""
    exact = _exact_quantity(str(value)) * 1000
    return math.ceil(exact) if round_up else math.floor(exact)


def format_millicores(millicores: int) -> str:
    return f"{millicores}m"


def statistic_name(percentile: float | None) -> str:
    return "mean" if percentile is None else f"p{percentile:g}"


def in_own_terms(delay: str, percentile: float | None) -> str:
    """A mean needs no name."""
    return delay if percentile is None else f"{statistic_name(percentile)} {delay}"

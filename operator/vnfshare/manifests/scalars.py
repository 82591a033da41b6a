"""What an unquoted YAML value means to kubectl, whose Go parser differs from PyYAML.

There `1e3` is a number and `y` is true, while `1:30` and `2024-01-02` are text.
"""

import math
import re
from functools import lru_cache

Scalar = str | float | bool | None

_WORDS: dict[str, Scalar] = {
    **dict.fromkeys(("y", "Y", "yes", "Yes", "YES", "on", "On", "ON", "true", "True", "TRUE"), True),
    **dict.fromkeys(("n", "N", "no", "No", "NO", "off", "Off", "OFF", "false", "False", "FALSE"), False),
    **dict.fromkeys(("", "~", "null", "Null", "NULL"), None),
    **dict.fromkeys((".nan", ".NaN", ".NAN"), math.nan),
    **{sign + word: float(f"{sign}inf") for sign in ("", "+", "-") for word in (".inf", ".Inf", ".INF")},
}
_OCTAL = re.compile(r"[-+]?0[0-7]{1,21}")
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,18}|0[xX][0-9a-fA-F]{1,16}|0[oO][0-7]{1,21}|0[bB][01]{1,64})")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")


@lru_cache(maxsize=4096)
def resolve(text: str) -> Scalar:
    if text in _WORDS:
        return _WORDS[text]
    if text[0] not in "+-.0123456789":
        return text
    digits = text.replace("_", "")
    if _OCTAL.fullmatch(digits):
        return _within_64_bits(int(digits, 8))
    if _INTEGER.fullmatch(digits):
        return _within_64_bits(int(digits, 0))
    return number(digits) if _FLOAT.fullmatch(digits) and math.isfinite(float(digits)) else text


def number(text: str) -> float:
    """kubectl sends JSON, in which a whole number has lost its fraction: `2.0` serves as an integer."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**63 else value


def integer(text: str) -> float:
    return _within_64_bits(int(text)) if len(text) <= 20 else float(text)


def _within_64_bits(value: int) -> float:
    return value if abs(value) < 2**63 else float(value)


def as_key(value: Scalar) -> str:
    """JSON's keys are text."""
    return str(value).lower() if isinstance(value, bool) else str(value)

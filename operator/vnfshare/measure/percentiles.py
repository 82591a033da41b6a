"""What all who measure a percentile agree on."""

import math


def requests_for(percentile: float) -> int:
    """The fewest requests of which one lies beyond the percentile."""
    return math.ceil(round(100 / (100 - percentile), 6))

"""What a service's graph does to its bursts, and to the requests in its tail."""

import math
from collections.abc import Sequence

from vnfshare.api.graph import Edge, visits_per_request


def burst_at(burst: int, visits: float) -> float:
    """A fan-out multiplies a burst. A branch is taken to get all of it, as it will when the requests are alike."""
    return 1 + (burst - 1) * max(1.0, visits)


def followers(edges: Sequence[Edge], count: int) -> list[bool]:
    """For each VNF: whether the one before it sends it every request, and no other link touches the two."""
    is_forward = all(source < target for source, target, _ in edges)
    return [
        is_forward and [edge for edge in edges if edge[0] == vnf - 1 or edge[1] == vnf] == [(vnf - 1, vnf, 1)]
        for vnf in range(count)
    ]


def tail_visits(edges: Sequence[Edge], visits: Sequence[float], percentile: float) -> list[float]:
    """For each VNF, the visits that at most the requests beyond the percentile exceed, and at least 1."""
    widest = [1] * len(visits)
    for source, target, share in sorted(edges):
        if source < target:
            widest[target] = max(widest[target], widest[source] * math.ceil(share))
    late, found = 1 - percentile / 100, []
    for vnf, mean in enumerate(visits):
        rounds = _rounds(edges, len(visits), vnf) if mean else 1.0
        entries, again = mean / rounds, 1 - 1 / rounds
        loops = math.floor(math.log(late / min(1.0, entries)) / math.log(again)) if again > 1e-9 else 0
        found.append(float(max(widest[vnf], math.ceil(entries - 1e-9)) * (1 + max(0, loops))))
    return found


def _rounds(edges: Sequence[Edge], count: int, vnf: int) -> float:
    """The mean visits to a VNF of a request that has reached it."""
    if all(source < target for source, target, _ in edges):
        return 1.0
    swap = {0: vnf, vnf: 0}
    return visits_per_request(count, [(swap.get(a, a), swap.get(b, b), share) for a, b, share in edges])[0]

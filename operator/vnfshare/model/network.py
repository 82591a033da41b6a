"""The links between sites, and paths over them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

Path = tuple[str, ...]
LinkKey = tuple[str, str]


def link_key(a: str, b: str) -> LinkKey:
    return (a, b) if a < b else (b, a)


def links_on(path: Path) -> list[LinkKey]:
    return [link_key(a, b) for a, b in pairwise(path)]


@dataclass(frozen=True, slots=True)
class Link:
    """A connection between two sites."""

    ends: LinkKey
    latency: float = 0
    bandwidth: float = math.inf


class Network:
    """A pool's links. With none at all, every two sites are 0s apart; the network is then false."""

    def __init__(self, links: Iterable[Link] = ()) -> None:
        self.links = {link_key(*link.ends): link for link in links}
        self._trees: dict[str, tuple[dict[str, float], dict[str, list[str]]]] = {}
        if self.links:
            import networkx as nx  # slow to load, and most pools have no links

            self.graph: nx.Graph[str] = nx.Graph()
            self.graph.add_edges_from((*key, {"latency": link.latency}) for key, link in self.links.items())

    def __bool__(self) -> bool:
        return bool(self.links)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self.links == other.links

    def latency(self, source: str, target: str) -> float:
        """Along the fastest path; infinite if there is none."""
        if source == target or not self.links:
            return 0.0
        return self._tree(source)[0].get(target, math.inf)

    def path_latency(self, path: Path) -> float:
        links = [self.links.get(key) for key in links_on(path)]
        return sum(link.latency if link else math.inf for link in links)

    def fastest_path(self, source: str, target: str, usable: Callable[[LinkKey], bool] | None = None) -> Path | None:
        """The fastest path whose links are all `usable`."""
        if source == target:
            return (source,)
        path = self._tree(source)[1].get(target)
        if path is None or usable is None or all(map(usable, links_on(tuple(path)))):
            return tuple(path) if path else None
        return self._detour(source, target, usable)

    def _detour(self, source: str, target: str, usable: Callable[[LinkKey], bool]) -> Path | None:
        import networkx as nx

        def weight(a: str, b: str, attributes: dict[str, float]) -> float | None:
            return attributes["latency"] if usable(link_key(a, b)) else None

        try:
            return tuple(nx.bidirectional_dijkstra(self.graph, source, target, weight)[1])
        except nx.NetworkXNoPath:
            return None

    def _tree(self, source: str) -> tuple[dict[str, float], dict[str, list[str]]]:
        if source not in self._trees:
            import networkx as nx

            known = bool(self.links) and source in self.graph
            self._trees[source] = nx.single_source_dijkstra(self.graph, source, weight="latency") if known else ({}, {})  # type: ignore[assignment]
        return self._trees[source]

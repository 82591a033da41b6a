"""Amounts of resources, by name."""

from collections.abc import Mapping


def add_to(total: dict[str, float], more: Mapping[str, float], factor: float = 1) -> dict[str, float]:
    for name, amount in more.items():
        total[name] = total.get(name, 0) + factor * amount
    return total


def copy_by_node(by_node: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
    return {node: dict(amounts) for node, amounts in by_node.items()}

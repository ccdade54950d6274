"""A bundle of the model at its nodes in ξ."""

from collections.abc import Sequence
from typing import Any

from ...discretization.setup import Setup


def node_symbols(bundle: Any, setup: Setup) -> list[dict[str, Any]]:
    """What the names in a formula stand for, at each node."""
    shared, names = {**setup.constants, **bundle.unknown}, setup.law.names
    if names == ("xi",):
        return [shared | {"xi": xi} for xi in bundle.xi.values()]
    nodes = range(setup.bundles.nodes)
    return [shared | {name: bundle.random[name, node] for name in names} for node in nodes]


def at_node(bundle: Any, node: int, on_lines: Sequence[Any]) -> Any:
    if bundle.component("to_nodes") is None:
        return on_lines[0]
    return sum(bundle.to_nodes[node, line] * value for line, value in enumerate(on_lines))

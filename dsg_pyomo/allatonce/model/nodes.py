"""A bundle of the model at its nodes in ξ."""

from collections.abc import Sequence
from typing import Any

from ...discretization.system import System


def node_symbols(bundle: Any, system: System) -> list[dict[str, Any]]:
    """What the names in a formula stand for, at each node."""
    shared, names = {**system.constants, **bundle.unknown}, system.law.names
    if names == ("xi",):
        return [shared | {"xi": xi} for xi in bundle.xi.values()]
    nodes = range(system.bundles.nodes)
    return [shared | {name: bundle.random[name, node] for name in names} for node in nodes]


def at_node(bundle: Any, node: int, on_lines: Sequence[Any]) -> Any:
    if bundle.component("to_nodes") is None:
        return on_lines[0]
    return sum(bundle.to_nodes[node, line] * value for line, value in enumerate(on_lines))

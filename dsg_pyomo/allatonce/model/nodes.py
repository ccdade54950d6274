"""This module gives the values of a bundle's variables at its nodes in ξ."""

from collections.abc import Sequence
from typing import Any

from ...discretization.setup import Setup
from ...problem.theta.joint_law import TILT


def node_symbols(bundle: Any, setup: Setup) -> list[dict[str, Any]]:
    """Return what the names in a formula stand for, at each node."""
    shared, names = {**setup.constants, **bundle.unknown}, setup.law.names
    found = []
    for node in range(setup.bundles.nodes):
        own = {n: bundle.xi[node] if names == ("xi",) else bundle.random[n, node] for n in names}
        found.append(shared | own | ({TILT: bundle.tilt[node]} if setup.law.is_tilted else {}))
    return found


def at_node(bundle: Any, node: int, on_lines: Sequence[Any]) -> Any:
    if bundle.component("to_nodes") is None:
        return on_lines[0]
    return sum(bundle.to_nodes[node, line] * value for line, value in enumerate(on_lines))

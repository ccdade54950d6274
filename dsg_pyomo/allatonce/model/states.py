"""This module names the components that hold each field of the solution in a bundle of the model.

field               variable   derivative   at t = 0           at later times
u                   u          dudt         initial            conservation
storage(u), if any  m          dmdt         initial            conservation
the immobile ones   s          dsdt         immobile_initial   exchange

With a storage, u has no derivative. It follows from m at every time, by the equations `storage`.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

from ...problem.equation.terms import STORED, Terms


class Field:
    """A field gives its entries by time, line, cell and mode, whichever component holds them."""

    def __init__(self, bundle: Any, name: str) -> None:
        self._bundle = bundle
        self._letter = {"u": "u", STORED: "m"}.get(name, "s")
        self._name = (name,) if self._letter == "s" else ()
        self._variable = bundle.component(self._letter)

    def __getitem__(self, index: tuple[float, int, int, int]) -> Any:
        return self._variable[index[0], *self._name, *index[1:]]

    def start_from(self, index: tuple[int, int, int], value: Any) -> None:
        """Add the equation that sets the entry at `index` to `value` at the start."""
        rows = self._bundle.immobile_initial if self._name else self._bundle.initial
        rows[*self._name, *index] = self[0, *index] == value

    def change_by(self, t: float, index: tuple[int, int, int], rate: Any) -> None:
        """Add the equation that sets the derivative of the entry at `index` to `rate`."""
        rows = self._bundle.exchange if self._name else self._bundle.conservation
        key = t, *self._name, *index
        rows[key] = self._bundle.component(f"d{self._letter}dt")[key] == rate


def declare_variables(bundle: Any, block: Any, terms: Terms) -> None:
    within = block.lines, block.cells, block.modes
    bundle.u = pyo.Var(block.t, *within)
    if terms.storage:
        bundle.m = pyo.Var(block.t, *within)
        bundle.dmdt = DerivativeVar(bundle.m, wrt=block.t)
    else:
        bundle.dudt = DerivativeVar(bundle.u, wrt=block.t)
    if terms.immobile:
        bundle.s = pyo.Var(block.t, block.immobile, *within)
        bundle.dsdt = DerivativeVar(bundle.s, wrt=block.t)


def declare_equations(bundle: Any, block: Any, terms: Terms) -> None:
    """Add the empty constraints, once time is discretized."""
    within = block.lines, block.cells, block.modes
    for name in ("dudt", "dmdt", "dsdt"):
        derivative = getattr(bundle, name, {})
        for index in [index for index in derivative if index[0] == 0]:
            del derivative[index]  # collocation leaves these dangling
    bundle.initial = pyo.Constraint(*within)
    bundle.conservation = pyo.Constraint(block.t, *within)
    if terms.storage:
        bundle.storage = pyo.Constraint(block.t, *within)
    if terms.immobile:
        bundle.immobile_initial = pyo.Constraint(block.immobile, *within)
        bundle.exchange = pyo.Constraint(block.t, block.immobile, *within)

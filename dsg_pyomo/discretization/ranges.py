"""How large the state and its wave speed can get, judged from the initial and boundary data."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..formulas.derivative import derivative
from ..problem.signals import breakpoints
from ..problem.statement import KEYS, Statement

_NODES = 64
_POINTS = 1024
_STATES = 129


class Ranges(NamedTuple):
    size: float = np.nan  # max |u|
    variation: float = np.nan  # max u − min u
    speed: float = np.nan  # max |f_u|
    low: float = np.nan  # min u
    high: float = np.nan  # max u
    fault: str = ""  # where a formula has no finite value


def ranges(statement: Statement, theta: Array, xi: Array) -> Ranges:
    """By the maximum principle, each line's state stays between the extremes of its data."""
    xi = np.sort(xi)[np.unique(np.linspace(0, len(xi) - 1, _NODES).astype(int)), None]
    constants, equation = statement.constants_at(theta), statement.problem.equation
    if not np.isfinite(xi).all():
        return Ranges(fault=f"xi overflows at {statement.parameters.named(theta)}.")

    def fault(what: str, values: Array, coordinate: str, points: Array) -> Ranges:
        values, points, nodes = np.broadcast_arrays(values, points, xi)
        at = np.argmax(~np.isfinite(values))
        place = f"{coordinate} = {points.flat[at]:.6g}, xi = {nodes.flat[at]:.6g}"
        return Ranges(fault=f"{what} is not a finite number at {place}.")

    low, high = np.full(xi.shape, np.inf), np.full(xi.shape, -np.inf)
    for place, signal in statement.signals.items():
        name, ends = ("x", equation.domain) if place == "initial" else ("t", (0, equation.end_time))
        cuts = breakpoints(signal, name, ends, {**constants, "xi": float(np.median(xi))})
        edges = np.union1d(np.linspace(ends[0], ends[1], _POINTS + 1), cuts)
        points = (edges[:-1] + edges[1:]) / 2
        values = np.atleast_2d(signal({**constants, "xi": xi, name: points}))
        if not np.isfinite(values).all():
            return fault(KEYS[place], values, name, points)
        low = np.minimum(low, values.min(axis=1, keepdims=True))
        high = np.maximum(high, values.max(axis=1, keepdims=True))

    share = np.linspace(0, 1, _STATES)
    states = low * (1 - share) + high * share
    symbols = {**constants, "xi": xi, "u": states}
    flux, speed = statement.flux(symbols), derivative(statement.flux, "u")(symbols)
    for what, values in (("equation.flux", flux), ("the wave speed ∂flux/∂u", speed)):
        if not np.isfinite(values).all():
            return fault(what, values, "u", states)
    least, most = float(states.min()), float(states.max())
    return Ranges(max(-least, most), most - least, float(np.abs(speed).max()), least, most)

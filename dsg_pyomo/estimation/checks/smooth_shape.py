"""This module finds the peaks of a smooth law, and the range in which the data determine it."""

from typing import Any

import numpy as np

from ...discretization.linearization import Linearization
from ...laws.smooth import Smooth
from ...problem.theta.joint_law import Variable
from ...support.arrays import Array

# A peak needs this much probability, and a dip to this share of its height before any higher peak.
# In seeded trials, noise alone made no such peak.
_LEAST_PEAK, _DIP = 0.02, 0.8
# The data see a value if moving this probability to it from the support's end changes the fit by
# two standard deviations of the noise.
_MOVED = 0.1
_NOTABLE = 0.05  # an unseen probability that is worth a warning


def peaks(law: Smooth, values: Array) -> list[float]:
    """Return the places of the density's clear maxima, from left to right."""
    table = law.tabulation(values)
    density, masses = law.density(values, table.points), table.masses
    padded = np.pad(density, 1)
    found = []
    for top in np.flatnonzero((density > padded[:-2]) & (density >= padded[2:])):
        ends = []
        for side in (np.arange(top, -1, -1), np.arange(top, len(density))):
            higher = np.flatnonzero(density[side] > density[top])
            reach = side[: higher[0]] if len(higher) else side
            lowest = reach[np.argmin(density[reach])]
            ends.append(lowest if density[lowest] <= _DIP * density[top] or not len(higher) else -1)
        if min(ends) >= 0 and masses[ends[0] : ends[1] + 1].sum() >= _LEAST_PEAK:
            found.append(float(table.points[top]))
    return found


def shape_of(variable: Variable, linear: Linearization, noise: float) -> dict[str, Any]:
    """Return the peaks, the range that the data determine, and the probability outside it.

    Stream tubes that arrive after the last measurement, for example, all look alike. Their total
    probability may be known, but their shape is the penalty's guess.
    """
    law, values = variable.law, linear.theta[variable.place]
    assert isinstance(law, Smooth)
    jacobian = np.zeros((len(linear.residuals), len(linear.theta)))
    jacobian[:, linear.parameters.free] = linear.jacobian
    # A spline's column is its probability times what its lines show, less a common mean.
    responses = (jacobian[:, variable.place] / np.maximum(law.shares(values), 1e-300)).T
    ends, splines = [], np.arange(len(responses))
    for order in (splines, splines[::-1]):
        distances = np.linalg.norm(responses[order] - responses[order][0], axis=1)
        told_apart = np.append(_MOVED * distances > 2 * noise, True)
        ends.append(float(law.centres[order][max(int(np.argmax(told_apart)) - 1, 0)]))
    table = law.tabulation(values)
    seen = (table.points >= ends[0]) & (table.points <= ends[1])
    return {
        "peaks": peaks(law, values),
        "seen": ends if ends[0] < ends[1] else None,
        "unseen_probability": float(table.masses[~seen].sum()),
    }


def unseen_warnings(name: str, shape: dict[str, Any]) -> list[str]:
    if shape["unseen_probability"] <= _NOTABLE:
        return []
    where = "outside [{:.3g}, {:.3g}]".format(*shape["seen"]) if shape["seen"] else "anywhere"
    return [
        f"The data cannot tell values of {name} apart {where}, where the law has "
        f"{shape['unseen_probability']:.0%} of its probability. Its shape there, and so its mean "
        "and spread, rest on smoothness alone. Measure for longer, earlier or at other places."
    ]

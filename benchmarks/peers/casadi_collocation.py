"""advection-sine by Radau collocation in CasADi, split into lines, derivatives left to CasADi.

Arguments: CELLS direct|tuned END_TIME TIME_ELEMENTS RANDOM_ELEMENTS
The direct script writes ξ in terms of θ. The tuned one borrows the product's structure: each line
has its own copy of ξ, which keeps the derivatives sparse. Both have the product's MUMPS settings.
"""

import json
import sys
from typing import Any

import casadi
import numpy as np

from . import basis

DELTA, POINTS, LINES_PER_ELEMENT = 0.01, 3, 5
QAMD, METIS = 6, 5


def line_function(cells: int, start: Any, end_time: float, elements: int) -> Any:
    """(states, ξ) → (collocation residuals, final state)."""
    first, second = (
        casadi.sparsify(casadi.DM(each), 1e-9) for each in basis.advection_matrices(cells)
    )
    slopes, _, _ = casadi.collocation_coeff(casadi.collocation_points(POINTS, "radau"))
    states, xi = casadi.SX.sym("u", 2 * cells, elements * POINTS), casadi.SX.sym("xi")
    before, residuals = casadi.SX(start), []
    for element in casadi.horzsplit(states, POINTS):
        rates = xi * (first @ element) + second @ element
        residuals.append(casadi.horzcat(before, element) @ slopes - end_time / elements * rates)
        before = element[:, -1]
    return casadi.Function(
        "line", [casadi.vec(states), xi], [casadi.vec(casadi.horzcat(*residuals)), before]
    )


def identify(
    cells: int, tuned: bool, end_time: float, elements: int, random_elements: int
) -> list[float]:
    z, weights = basis.lines(random_elements, LINES_PER_ELEMENT)
    start, prior = basis.projected_sine(cells, 1).T.ravel(), np.array([1.0, -1.0])
    data = basis.advected_sine(cells, 2 * z - 1, end_time).reshape(len(z), -1).T

    theta, copies = casadi.MX.sym("theta", 2), casadi.MX.sym("xi", len(z) * tuned)
    law = theta[0] + (theta[1] - theta[0]) * z
    xi, links = (copies, [copies - law]) if tuned else (law, [])
    states = casadi.MX.sym("u", start.size * elements * POINTS, len(z))
    residuals, final = line_function(cells, start, end_time, elements).map(len(z))(states, xi.T)
    nlp = {
        "x": casadi.vertcat(theta, copies, casadi.vec(states)),
        "f": (casadi.sum1((final - data) ** 2) @ weights + DELTA * casadi.sumsqr(theta - prior))
        / 2,
        "g": casadi.vertcat(*links, casadi.vec(residuals)),
    }
    ipopt = {
        "print_level": 0,
        "sb": "yes",
        "mumps_pivot_order": QAMD if elements <= 4 else METIS,
        "mumps_permuting_scaling": 0,
        "mumps_scaling": 0,
        "mumps_pivtol": 1e-4,
        "constr_mult_init_max": 0,
    }
    solver = casadi.nlpsol("solver", "ipopt", nlp, {"ipopt": ipopt, "print_time": False})
    guess = np.concatenate(
        [prior, (1 - 2 * z)[: copies.numel()], np.tile(start, elements * POINTS * len(z))]
    )
    return solver(x0=guess, lbg=0, ubg=0)["x"][:2].full().ravel().tolist()


if __name__ == "__main__":
    cells, style, end_time, *counts = sys.argv[1:]
    left, right = identify(int(cells), style == "tuned", float(end_time), *map(int, counts))
    print(json.dumps({"estimate": {"left": left, "right": right}}))

"""advection-sine as the paper writes it: one pyomo.dae equation per coefficient.

Usage: python -m benchmarks.peers.plain_pyomo CELLS ELEMENTS FILE.nl
It builds the model and writes the file, without names.
Nodal fluxes are named expressions, each built once.
"""

import sys
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from . import basis

END_TIME, VISCOSITY, DELTA, RANDOM_MODES = 0.01, 1.0, 0.01, 5


def build(cells: int, elements: int) -> Any:
    z, weights = (each.reshape(elements, -1) for each in basis.lines(elements, RANDOM_MODES))
    phi = basis.values(RANDOM_MODES - 1, basis.gauss(RANDOM_MODES)[0])
    left, centre, right = basis.values(1, [0.0, 0.5, 1.0]).tolist()
    slope, start = basis.stiffness(1, 1)[0].tolist(), basis.projected_sine(cells, 1)
    truth = basis.advected_sine(cells, 2 * z.ravel() - 1, END_TIME).reshape(elements, -1, cells, 2)
    data = np.einsum("q,qk,jqih->ijhk", weights[0], phi, truth)
    test, phi, z = (weights[0][:, None] * phi).tolist(), phi.tolist(), z.tolist()

    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.i, m.j, m.h, m.k = (pyo.RangeSet(0, n - 1) for n in (cells, elements, 2, RANDOM_MODES))
    m.theta = pyo.Var(["left", "right"], initialize={"left": 1.0, "right": -1.0})
    m.u = pyo.Var(
        m.t, m.i, m.j, m.h, m.k, initialize=lambda _, t, i, j, h, k: start[h, i] * (k == 0)
    )
    m.dudt = DerivativeVar(m.u, wrt=m.t, initialize=0)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=2, ncp=3)
    m.later = pyo.Set(initialize=list(m.t)[1:])

    def value(psi: list[float], t: float, i: int, j: int, q: int) -> Any:
        return sum(
            psi[h] * phi[q][k] * m.u[t, i % cells, j, h, k] for h in m.h if psi[h] for k in m.k
        )

    def face(_: Any, t: float, i: int, j: int, q: int) -> Any:
        minus, plus = value(right, t, i, j, q), value(left, t, i + 1, j, q)
        return (m.xi[j, q] * (minus + plus) - VISCOSITY * (plus - minus)) / 2

    def conservation(_: Any, t: float, i: int, j: int, h: int, k: int) -> Any:
        rate = sum(
            test[q][k]
            * (
                slope[h] * m.inside[t, i, j, q]
                - right[h] * m.face[t, i, j, q]
                + left[h] * m.face[t, (i - 1) % cells, j, q]
            )
            for q in m.k
        )
        return m.dudt[t, i, j, h, k] == END_TIME * cells * rate

    width = m.theta["right"] - m.theta["left"]
    m.xi = pyo.Expression(m.j, m.k, rule=lambda _, j, q: m.theta["left"] + width * z[j][q])
    m.face = pyo.Expression(m.later, m.i, m.j, m.k, rule=face)
    m.inside = pyo.Expression(
        m.later, m.i, m.j, m.k, rule=lambda _, t, i, j, q: m.xi[j, q] * value(centre, t, i, j, q)
    )
    m.conservation = pyo.Constraint(m.later, m.i, m.j, m.h, m.k, rule=conservation)
    for index in m.i * m.j * m.h * m.k:
        m.u[0, index].fix()
    misfit = sum((m.u[1, index] - data[index]) ** 2 for index in m.i * m.j * m.h * m.k)
    penalty = (m.theta["left"] - 1) ** 2 + (m.theta["right"] + 1) ** 2
    m.cost = pyo.Objective(expr=(misfit + DELTA * penalty) / 2)
    return m


if __name__ == "__main__":
    model = build(int(sys.argv[1]), int(sys.argv[2]))
    model.write(sys.argv[3])

"""Manufactured solutions for the terms that depend on u or t, for tables and for fractions."""

import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.problem.statement import Statement
from dsg_pyomo.reduced.functional import Functional
from dsg_pyomo.reference.solver import Solver, Work

from ..cases import rates

# The solution U = 1 + sin(3 x − 2 t) / 2, its derivatives, and its values and slopes at the ends.
DEFINITIONS = {
    "U": "1 + sin(3 * x - 2 * t) / 2",
    "Ut": "-cos(3 * x - 2 * t)",
    "Ux": "1.5 * cos(3 * x - 2 * t)",
    "Uxx": "-4.5 * sin(3 * x - 2 * t)",
    "U0": "1 - sin(2 * t) / 2",
    "U1": "1 + sin(3 - 2 * t) / 2",
    "Ux0": "1.5 * cos(2 * t)",
    "Ux1": "1.5 * cos(3 - 2 * t)",
    "q": {"t": [0, 0.25, 0.25, 0.5], "value": [1, 1.5, -0.5, 0.2]},
    "n": {"x": [0, 0.5, 0.5, 1], "value": [1, 1.5, 0.7, 1]},
    "d": {"x": [0, 1], "value": [0.05, 0.15]},
}
PLAIN = {
    "flux": "u",
    "diffusion": "0.1",
    "source": "Ut + Ux - 0.1 * Uxx",
    "initial": "1 + sin(3 * x) / 2",
    "domain": [0, 1],
    "end_time": 0.5,
    "boundary": {"left": "U0", "right": "U1"},
}
NONLINEAR = {"diffusion": "0.1 * u^2", "source": "Ut + Ux - 0.1 * (U^2 * Uxx + 2 * U * Ux^2)"}
TERMS = {
    "diffusion of u": NONLINEAR,
    "diffusion of s": {
        "immobile": {"s": {"rate": "-s", "initial": "1 + x"}},
        "diffusion": "0.1 * s",
        "source": "Ut + Ux - 0.1 * exp(-t) * ((1 + x) * Uxx + Ux)",
    },
    "Robin ends": {
        "boundary": {
            "left": {"flux": "U0 - 0.1 * Ux0 + U0^2 - u^2"},
            "right": {"flux": "U1 - 0.1 * Ux1 + u^2 - U1^2"},
        }
    },
    "flux ends beside a diffusion of u": NONLINEAR
    | {
        "boundary": {
            "left": {"flux": "U0 - 0.1 * U0^2 * Ux0"},
            "right": {"flux": "u - 0.1 * U1^2 * Ux1"},
        }
    },
    "storage of t": {"storage": "u + t * u^2", "source": "(1 + 2*t*U) * Ut + U^2 + Ux - 0.1 * Uxx"},
    "tables": {
        "storage": "n * u",
        "flux": "q * u",
        "diffusion": "d",
        "source": "n * Ut + q * Ux - d * Uxx - 0.1 * Ux",
    },
    "fractions": {},
}
T, X = (each.ravel() for each in np.meshgrid([0.3, 0.5], np.linspace(0.003, 0.997, 97)))


def manufactured(term, **sections):
    """Return the problem whose data are the exact solution, and that solution."""
    exact, sensor = 1 + np.sin(3 * X - 2 * T) / 2, {}
    if term == "fractions":
        exact = 1 + (np.cos(3 * X - 2 * T) - np.cos(3 * X - 2 * (T - 0.27))) / 4 / 0.27
        sensor = {"averaged_over": 0.27}
    return exact, dsg.Problem(
        definitions=DEFINITIONS,
        equation=PLAIN | TERMS[term],
        unknowns={"gain": {"prior": 1}},
        observations={"t": T, "x": X, "mean": exact, "quantity": "gain * u"} | sensor,
        **sections,
    )


@pytest.mark.parametrize("term", TERMS)
def test_the_reference_has_order_two(term, figures):
    exact, problem = manufactured(term)
    (experiment,), errors = Statement(problem).for_fit(), []
    for cells in (32, 64, 128):
        solver = Solver(experiment, T, X, cells, {"u": 1.0, "s": 1.0}, Work())
        errors.append(np.sqrt(np.mean((solver({"gain": np.ones(1)})[0, 0] - exact) ** 2)))
    figures(orders=rates(errors).round(2).tolist(), error=errors[-1])
    assert rates(errors).min() > 1.85
    assert errors[-1] < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("term", TERMS)
def test_the_dg_scheme_has_its_full_order(term, degree, figures):
    errors = []
    for cells in (16, 32):
        mesh = {"cells": cells, "degree": degree, "limiter": "none"}
        fit = Fit.of(manufactured(term, discretization=mesh)[1])
        errors.append(np.sqrt(2 * Functional(fit).value(fit.parameters.start) / len(T)))
    figures(order=float(rates(errors)[0]), error=errors[-1])
    assert rates(errors)[0] > degree + 0.8

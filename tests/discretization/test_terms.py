"""Diffusion, sources, x and t in the flux, and prescribed fluxes, against exact solutions."""

import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.collocation.time_elements import transcribe
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.discretization.mesh.probes import Probes
from tests.cases import all_terms, rates, tubes

X = (np.arange(401) + 0.37) / 401


def manufactured(cells, degree, **settings):
    """Its solution is 2 + sin(3x − t), between a prescribed value and a prescribed flux."""
    u, slope = "(2 + sin(3*x - t))", "3 * cos(3*x - t)"
    flux_x = f"t * {u} + (1 + x*t + {u} / 2) * {slope}"
    diffusive = f"({slope} - (1 + x) * 9 * sin(3*x - t)) / 20"
    total = f"(1 + x*t) * {u} + {u}^2 / 4 - (1 + x) / 20 * {slope}"
    equation = {
        "flux": "(1 + x*t) * u + u^2 / 4",
        "diffusion": "(1 + x) / 20",
        "source": f"k * ({u} - u) - cos(3*x - t) + {flux_x} - {diffusive}",
        "initial": u.replace("t", "0"),
        "domain": [0, 1],
        "end_time": 0.3,
        "boundary": {"left": u.replace("x", "0"), "right": {"flux": total.replace("x", "1")}},
    }
    return dsg.Problem(
        equation=equation,
        unknowns={"k": {"prior": 2}},
        observations={"truth": {"k": 2}},
        discretization={"cells": cells, "degree": degree} | settings,
    )


def error(values):
    return np.sqrt(np.mean((values - 2 - np.sin(3 * X - 0.3)) ** 2))


@pytest.mark.parametrize(
    "degree", [2, *(pytest.param(each, marks=pytest.mark.slow) for each in (0, 1, 3))]
)
def test_runge_kutta_has_the_optimal_order(degree):
    meshes = (128, 256) if degree == 0 else (32, 64)
    errors = [error(dsg.simulate(manufactured(n, degree, rk_order=3)).mean(X)) for n in meshes]
    assert rates(errors) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize(("degree", "cells"), [(0, 128), (1, 24), (2, 24), (3, 12)])
def test_the_pyomo_model_has_the_optimal_order(degree, cells):
    errors = []
    for count in (cells, 2 * cells):
        fit = Fit.of(manufactured(count, degree, time_elements=3 + 8 * (degree > 1)))
        errors.append(
            error(Probes.at(fit.meshes[0], X)(transcribe(fit).whole.parts[0].target[0])[0])
        )
    assert rates(errors) == pytest.approx(degree + 1, abs=0.2)


def test_both_paths_state_one_system():
    """With the switches fixed in time, as each path smooths a moving one in its own way."""
    inlet = {"equation.boundary.left.flux": "v * where(t < 0.1, 1.5, 1 + t0)"}
    settings = {"discretization.time_steps": 3000, "discretization.time_elements": 30}
    problem = all_terms(inlet | settings)
    fit = Fit.of(problem)
    by_collocation = transcribe(fit).whole.linearize(fit.parameters.start)
    value, gradient = dsg.ReducedCost(problem).value_and_gradient(fit.parameters.start)
    assert by_collocation.cost() == pytest.approx(value, rel=1e-5)
    assert by_collocation.gradient() == pytest.approx(gradient, rel=1e-3, abs=1e-5)


def test_the_mass_changes_by_the_fluxes_and_the_source():
    ends = {"left": {"flux": "2 * t"}, "right": {"flux": {"t": [0, 1], "value": [0.5, 0.5]}}}
    equation = {"flux": "u / 2", "diffusion": "0.1", "source": "6 * x * t", "initial": "x"}
    problem = dsg.Problem(
        equation=equation | {"domain": [0, 1], "end_time": 1, "boundary": ends},
        unknowns={"unused": {"prior": 1}},
        uncertainty={"fixed": ["unused"]},
        observations={"truth": {}},
        discretization={"cells": 7, "time_elements": 4},
    )
    mass = 0.5 + 1 - 0.5 + 1.5
    assert dsg.simulate(problem).coefficients[:, 0, 0, 0].mean() == pytest.approx(mass, rel=1e-8)
    final = transcribe(Fit.of(problem)).whole.parts[0].target
    assert final[0, 0, 0].mean() == pytest.approx(mass, rel=1e-8)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"equation.diffusion": "xi - 1"}, "diffusion is negative at xi = 0."),
        ({"equation.diffusion": "flux"}, "equation.diffusion: this formula cannot depend on flux"),
        ({"equation.source": "1 / (u - u)"}, "equation.source is not a finite number"),
        (
            {"observations.weighted_by": "log(xi) - 0.2"},
            "mean of observations.weighted_by vanishes",
        ),
        ({"observations.quantity": "where(x < xi, u, 0)"}, "quantity is not differentiable in xi"),
        ({"observations": {"truth": {"mu": 0, "sigma": 1}, "quantity": "u^2"}}, "for measurements"),
        ({"uncertainty": None}, "uses xi, but uncertainty.prior is missing"),
        (
            {"equation.boundary.left": {"flux": "x"}},
            "boundary.left.flux: this formula cannot depend on x",
        ),
    ],
)
def test_what_makes_no_sense_is_named(overrides, message):
    with pytest.raises(dsg.InputError, match=message):
        dsg.identify(tubes({"t": [1, 2], "mean": [0.4, 0.9]}).with_overrides(overrides), "reduced")


@pytest.mark.parametrize("method", ["all-at-once", "reduced"])
@pytest.mark.slow
def test_a_weight_that_vanishes_with_u_is_named(method):
    problem = tubes({"t": [0, 1, 2], "mean": [0, 0.9, 1], "weighted_by": "u"})
    result = dsg.identify(problem, method)
    assert not result.converged
    assert "weighted_by vanishes at t = 0, x = 1" in result.message


@pytest.mark.slow
def test_a_source_that_blows_up_is_named():
    """u′ = u² from u = 1 ends at t = 1."""
    changes = {"equation.source": "u^2", "equation.initial": 1, "equation.boundary": "periodic"}
    problem = tubes({"t": [1, 2], "mean": [2, 3]}).with_overrides(changes)
    with pytest.raises(dsg.SolveError, match=r"source blows u up, at about t = 1\."):
        dsg.simulate(problem)
    for method in ("all-at-once", "reduced"):
        assert "source blows u up" in dsg.identify(problem, method).message

from dataclasses import replace

import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.model.timeline import Timeline
from dsg_pyomo.formulas.formula import Formula, Step
from dsg_pyomo.reduced.compiled import codegen
from dsg_pyomo.reduced.integrator import Integrator
from tests.cases import (
    SMALL_FLAGS,
    all_terms,
    everywhere,
    measured_sine,
    one_digit,
    rates,
    shared,
    small,
    values,
)


def failed(report):
    return {check.name for check in report.checks if not check.passed}


@pytest.mark.parametrize(
    "problem",
    [
        small("burgers"),
        small("advection-shock", {"equation.end_time": 0.05}),
        everywhere(),
        measured_sine(noise=0.01),
        measured_sine(
            {"uncertainty": {"distribution": "normal", "prior": {"mean": 1, "std": -0.2}}}
        ),
        small("burgers", {"uncertainty.fixed": ["left"]}),
    ],
    ids=["burgers", "shock", "everywhere", "measured", "mirrored", "fixed"],
)
def test_sound_problems_pass(problem):
    report = dsg.validate(problem)
    assert report.passed, report.checks
    assert report.taylor_order == pytest.approx(2, abs=0.05)
    terms = report.optimality
    total = values(terms.dynamics) + values(terms.initial) + values(terms.prior)
    assert total == pytest.approx(values(terms.residual), abs=1e-12)


def test_an_active_bound_does_not_count():
    report = dsg.validate(small("burgers", {"uncertainty.bounds.left": [-0.9, 0]}))
    assert report.passed
    assert report.optimality.active_bounds == ["left"]
    assert report.optimality.residual["left"] > 0.01 > 1e-5 > report.optimality_residual


def test_multipliers_have_the_same_sign_from_an_executable():
    problem = measured_sine({"discretization.cells": 6, "equation.initial": "100 * sin(2*pi*x)"})
    data = {key: 100 * np.array(getattr(problem.observations, key)) for key in ("mean", "std")}
    problem = problem.with_overrides({f"observations.{key}": each for key, each in data.items()})
    embedded, external = dsg.validate(problem), dsg.validate(problem, solver="pounce")
    assert external.passed
    assert external.adjoint_difference == pytest.approx(embedded.adjoint_difference, rel=1e-3)


def test_a_point_off_the_optimum_fails(cli):
    best = cli("validate", "burgers", *SMALL_FLAGS, "--json").json["estimates"]["reduced"]
    assert cli("validate", "burgers", *SMALL_FLAGS, f"--at=left={best['left']:.5f}").status == 0
    run = cli("validate", "burgers", *SMALL_FLAGS, f"--at=left={best['left'] + 0.02}", "--json")
    assert (run.status, run.json["passed"]) == (1, False)
    assert run.json["optimality"]["implied_change"]["left"] == pytest.approx(-0.02, rel=0.01)


def test_the_papers_sign_of_the_initial_term_is_caught(monkeypatch):
    correct = Integrator.adjoint

    def as_printed(self, theta, kind, *rest):
        found = correct(self, theta, kind, *rest)
        return replace(found, initial=-found.initial) if kind == "continuous" else found

    monkeypatch.setattr(Integrator, "adjoint", as_printed)
    assert failed(dsg.validate(small("burgers"))) == {"optimality condition", "gradient"}


def test_an_untransposed_operator_is_caught(monkeypatch):
    """For periodic advection, transposing reverses the speed and keeps the viscosity."""
    source, correct = codegen.scheme_source, codegen.derivative

    def reversed_speed(formula, name):
        steps = correct(formula, name).steps
        return Formula((*steps, Step("neg", (len(steps) - 1,))) if name == "u" else steps)

    def untransposed(system, flux, kind):
        with monkeypatch.context() as patch:
            if kind == "continuous":
                patch.setattr(codegen, "derivative", reversed_speed)
            return source(system, flux, kind)

    monkeypatch.setattr("dsg_pyomo.reduced.compiled.traversal.scheme_source", untransposed)
    assert {"adjoint", "gradient"} <= failed(dsg.validate(measured_sine(noise=0.01)))


def test_wrong_quadrature_weights_are_caught(monkeypatch):
    monkeypatch.setattr(
        "dsg_pyomo.allatonce.collocation.multipliers.quadrature",
        lambda line: np.array([1, *line.lengths / 3]),
    )
    correct = Timeline.weights.func
    monkeypatch.setattr(
        "dsg_pyomo.validation.adjoint_check.quadrature",
        lambda line: np.array([1, *correct(line) * line.lengths]),
    )
    monkeypatch.setattr(
        Timeline, "weights", property(lambda line: np.full(len(line.lengths), 1 / 3))
    )
    assert "adjoint" in failed(dsg.validate(small("burgers")))


@pytest.mark.parametrize(("points", "elements"), [(1, (16, 32)), (2, (2, 4))])
@pytest.mark.slow
def test_differences_fall_at_the_order_of_collocation(points, elements):
    """The estimate sees the ends of elements, of order 2s − 1; p(t) has the order s."""
    data = {"observations": {"coefficients": dsg.simulate(small("burgers")).coefficients * 0.9}}
    settings = {"discretization.collocation_points": points, "discretization.time_steps": 400}
    problem = small("burgers", data | settings)
    reports = [
        dsg.validate(problem.with_overrides({"discretization.time_elements": n})) for n in elements
    ]
    assert rates([each.estimate_difference for each in reports]) == pytest.approx(
        2 * points - 1, abs=0.3
    )
    assert rates([each.adjoint_difference for each in reports]) > points - 0.2


@pytest.mark.slow
def test_with_all_terms_the_paths_agree_and_the_reference_sees_that_five_cells_are_too_few():
    report = dsg.validate(all_terms())
    assert failed(report) == {"mesh"}
    assert report.taylor_order == pytest.approx(2, abs=0.05)
    finer = dsg.identify(all_terms({"discretization.cells": 40}), "reduced").estimate["k"]
    coarse, by_volumes = (report.estimates[each]["k"] for each in ("reduced", "finite-volume"))
    assert abs(finer - by_volumes) < abs(coarse - by_volumes) / 4


def test_a_grid_too_coarse_in_time_cannot_widen_the_tolerance_past_its_ceiling():
    coarse = {"discretization.time_elements": 1, "discretization.collocation_points": 1}
    checks = {each.name: each for each in dsg.validate(measured_sine(coarse, noise=0.01)).checks}
    assert 5 * checks["estimates"].time_error > checks["estimates"].tolerance
    assert not checks["estimates"].passed
    assert checks["adjoint"].tolerance == 0.5


# The manual's table, as the tolerances of `validate` grow with the errors that it finds itself.
# A difference below 1e-9 is left to the optimizers' last step.
COLUMNS = ("estimates", "optimality condition", "adjoint", "gradient")
QUOTED = {
    "advection-sine": (7e-8, 5e-8, 2e-5, 5e-6),
    "advection-shock": (1e-6, 1e-6, 0.06, 0.04),
    "burgers": (1e-9, 1e-9, 2e-4, 2e-6),
    "soil": (7e-4, 6e-4, 0.04, 0.03),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", QUOTED)
def test_at_full_size(case, figures):
    report = dsg.validate(shared("data/soil-column/uniform.toml") if case == "soil" else case)
    found = {check.name: check.value for check in report.checks}
    figures(**report.estimates, **found)
    assert report.passed
    assert report.taylor_order == pytest.approx(2, abs=0.005)
    for name, quoted in zip(COLUMNS, QUOTED[case], strict=True):
        assert one_digit(found[name]) <= quoted, name


@pytest.mark.slow
def test_burgers_after_the_shock_with_shock_capturing(figures):
    settings = {"discretization.limiter": "smooth", "discretization.random_elements": 8}
    report = dsg.validate(dsg.load("burgers", settings | {"equation.end_time": 0.3}))
    assert report.passed, report.checks
    figures(**report.estimates)
    assert values(report.estimates["all-at-once"]) == pytest.approx([-1, 1], abs=1e-5)

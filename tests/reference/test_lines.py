"""Laws as weights on a lattice of lines."""

import numpy as np
import pytest
from scipy import stats

import dsg_pyomo as dsg
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.estimation.search.reference import Reference
from dsg_pyomo.problem.settings import ReferenceMesh
from dsg_pyomo.problem.statement import Statement
from dsg_pyomo.reference.lattice import lattice_weights, spaced_for
from tests.cases import measured_sine, sine_moments, tubes

T = np.linspace(0.3, 2, 20)


def weights_of(problem, lines):
    parameters = Statement(problem).parameters
    law, theta = parameters.law, parameters.start
    mesh = spaced_for(law, theta, ReferenceMesh(cells=32, lines=[lines] * len(law.names)))
    found = lattice_weights(law, law.names, mesh, theta, np.empty((0, len(theta))))
    return found.values, found.weights[0]


@pytest.mark.parametrize(
    ("stated", "law"),
    [
        ({"prior": {"left": 0.3, "right": 1.7}}, stats.uniform(0.3, 1.4)),
        ({"distribution": "normal", "prior": {"mean": 1, "std": 0.2}}, stats.norm(1, 0.2)),
        ({"distribution": "lognormal", "prior": {"mu": 0, "sigma": 0.5}}, stats.lognorm(0.5)),
        (
            {"distribution": "beta", "shape": [2, 5], "prior": {"left": 1, "right": 3}},
            stats.beta(2, 5, 1, 2),
        ),
        ({"distribution": "free", "prior": {"left": 1, "right": 2}}, stats.uniform(1, 1)),
    ],
    ids=["uniform", "normal", "lognormal", "beta", "free"],
)
def test_the_weights_integrate_against_the_law(stated, law):
    values, weights = weights_of(tubes({"t": T, "mean": T}, stated), 32)
    assert weights @ np.sin(2 * values["xi"]) == pytest.approx(
        law.expect(lambda xi: np.sin(2 * xi)), abs=5e-5
    )


def test_no_line_lies_at_zero_if_the_law_keeps_from_it():
    values, weights = weights_of(
        tubes({"t": T, "mean": T}, {"prior": {"left": 0.01, "right": 2}}), 8
    )
    assert values["xi"].min() > 0
    assert weights @ values["xi"] ** 3 == pytest.approx((2**4 - 0.01**4) / 4 / 1.99, rel=1e-5)


def test_a_correlated_pair_beside_a_third_variable():
    problem = dsg.Problem(
        equation={"flux": "a * u", "initial": "b * c", "domain": [0, 1], "end_time": 1},
        random={
            "a": {"distribution": "normal", "prior": {"mean": 1, "std": 0.2}},
            "b": {"prior": {"left": 0, "right": 4}},
            "c": {"distribution": "normal", "prior": {"mean": 3, "std": 0.5}},
        },
        uncertainty={"correlation": {"between": ["a", "c"], "prior": -0.6}},
    )
    values, weights = weights_of(problem, 4)
    product = values["a"] * values["b"] * values["c"]
    assert weights @ product == pytest.approx(2 * (3 - 0.6 * 0.2 * 0.5), rel=1e-5)


def test_a_change_of_the_law_costs_no_solve():
    fit = Fit.of(measured_sine())
    reference = Reference.coarsest(fit, np.array([0.3, 1.7]), 4)
    reference.linearize(fit.parameters, np.array([0.3, 1.7]))
    left = reference.work.left
    found = reference.linearize(fit.parameters, np.array([0.5, 1.5]))
    assert reference.work.left == left
    assert np.abs(found.deviations).max() < 2e-3

    (data,), step = fit.measurements, 1e-6
    moved = np.subtract(*(sine_moments(data.t, data.x, 0.5, 1.5 + h) for h in (step, 0))) / step
    assert found.slopes[:, 1] == pytest.approx(np.where(data.is_std, *moved[::-1]), abs=5e-3)


def test_the_slopes_in_an_unknown_and_in_the_law_are_those_of_the_exact_solution():
    decaying = tubes({"t": T, "mean": 0 * T, "weighted_by": "xi"}).with_overrides(
        {"equation.source": "-k * u", "unknowns.k.prior": 0.7}
    )

    def exact(mu, sigma, k):
        xi = stats.lognorm(sigma, scale=np.exp(mu))
        arrived = (xi.expect(lambda v: v * np.exp(-k / v), lb=1 / t) for t in T)
        return np.fromiter(arrived, float) / xi.mean()

    fit = Fit.of(decaying)
    theta = fit.parameters.start
    found = Reference.coarsest(fit, theta, 4).with_lines(0, 4).linearize(fit.parameters, theta)
    centre = exact(*theta)
    slopes = np.transpose([(exact(*theta + step) - centre) / 1e-5 for step in 1e-5 * np.eye(3)])
    assert found.deviations == pytest.approx(centre, abs=5e-4)
    assert found.slopes == pytest.approx(slopes, abs=6e-3)


def test_a_dense_record_is_interpolated_between_fewer_stops():
    t = np.linspace(0.01, 2, 20_000)
    fit = Fit.of(tubes({"t": t, "mean": stats.lognorm(0.4, scale=np.exp(-0.2)).cdf(t)}))
    reference = Reference.coarsest(fit, fit.parameters.start, 2).with_lines(0, 4)
    assert np.abs(reference.deviations([fit.parameters.start])).max() < 2e-3
    lines = 160  # about so many are solved
    assert reference.work.last < 64 * lines * len(t) / 4

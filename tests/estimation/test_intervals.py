import numpy as np
import pytest
from scipy import stats

import dsg_pyomo as dsg
from dsg_pyomo.estimation.propagation import Propagation
from dsg_pyomo.estimation.residuals.correlation import Sample, _Record
from dsg_pyomo.estimation.residuals.series import series_of
from dsg_pyomo.problem.statement import Statement
from tests.cases import tubes, values, warned
from tests.estimation.trials import MESH, coverage, design, noises, step
from tests.results import changed, fitted_sine

slow = pytest.mark.slow


def test_the_banded_formulas_are_the_dense_ones():
    data, random = design(12, uneven=True, sensors=2), np.random.default_rng(0)
    sample = Sample.of(data, data.kept, step(data.t, data.x)[1], random.normal(size=24))
    lengths, white = np.array([1.0, 3.0, 0.7]), np.array([1.0, 1e-8, 0.4])
    record = _Record(sample, series_of(data)["t"], lengths, white)
    found = record._covariances(*next(record._batches(white > 0)))

    gaps = np.abs(data.t[:, None] - data.t) / np.median(np.diff(np.unique(data.t)))
    basis, residuals, expected = sample.basis, sample.residuals, []
    for k in range(3):
        drift = np.exp(-gaps / lengths[k]) * (data.x[:, None] == data.x)
        noise = (1 - white[k]) * drift + white[k] * np.eye(24)
        np.testing.assert_allclose(found[k], basis.T @ noise @ basis, atol=1e-12)
        # The restricted likelihood is that of the contrasts which the fit leaves.
        contrasts = np.linalg.svd(basis)[0][:, 2:]
        covariance, left = contrasts.T @ noise @ contrasts, contrasts.T @ residuals
        squares = left @ np.linalg.solve(covariance, left)
        expected.append(-(np.linalg.slogdet(covariance)[1] + 22 * np.log(squares)) / 2)
    np.testing.assert_allclose(np.diff(record.log_likelihoods), np.diff(expected), rtol=1e-9)


def test_correlated_noise_is_covered_and_independent_noise_costs_little():
    plain, widened, _ = coverage([design(60)], [0.8], 300)
    assert plain < 0.6
    assert widened >= 0.9
    assert coverage([design(60)], [0], 200)[2] <= 1.15


@slow
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("count", [25, 60, 200])
@pytest.mark.parametrize("correlation", [0, 0.3, 0.6, 0.9])
def test_nine_in_ten_intervals_hold_the_truth(correlation, count, uneven, figures):
    plain, widened, factor = coverage([design(count, uneven)], [correlation], 1000)
    figures(covered=widened, by_standard_errors=plain, median_factor=factor)
    assert widened >= 0.9
    assert correlation or factor <= 1.15


@slow
@pytest.mark.parametrize(
    ("designs", "correlations", "kind"),
    [
        ([{"sensors": 3}], [0], {}),
        ([{"sensors": 3, "uneven": True}], [0.8], {}),
        ([{"sensors": 3}], [0.6], {"shared": 0.7}),
        ([{}] * 4, [0] * 4, {}),
        ([{}, {"uneven": True}, {}], [0, 0.5, 0.9], {}),
        ([{"count": 200}], [0.95], {"white": 0.5}),
        ([{"mean_error": 1}], [0], {}),
        ([{"mean_error": 1}], [0.9], {}),
    ],
    ids=str,
)
def test_sensors_experiments_and_other_noise(designs, correlations, kind, figures):
    datasets = [design(**{"count": 25} | each) for each in designs]
    plain, widened, factor = coverage(datasets, correlations, 500, **kind)
    figures(covered=widened, by_standard_errors=plain, median_factor=factor)
    assert widened >= 0.9
    assert any(correlations) or factor <= 1.15


def drifting(seed, correlation=0.85, mesh=MESH):
    data = design(60, uneven=True)
    noise = 0.02 * noises(data, correlation, 1, np.random.default_rng(seed))[0]
    return tubes({"t": data.t, "mean": data.value + noise}, discretization=mesh)


@pytest.fixture(scope="module")
def result():
    return dsg.identify(drifting(1), "reduced")


def test_intervals_and_bands_are_widened_alike(result):
    errors, factors = values(result.standard_error), values(result.interval_factor)
    assert np.all(factors > 2)
    assert warned(result, f"up to {factors.max():.1f} times as wide")
    reach = stats.t(58).ppf(0.975) * errors * factors
    assert np.ptp(values(result.interval), axis=1) / 2 == pytest.approx(reach)

    stored = dsg.Result.model_validate_json(result.model_dump_json())
    propagation = Propagation(stored, Statement(result.problem).parameters)
    assert propagation.standard_error(np.eye(2)) == pytest.approx(errors)
    assert propagation.half_width(np.eye(2)) == pytest.approx(reach)
    assert 1.96 * propagation.draws(4000).std(axis=0) == pytest.approx(reach, rel=0.05)
    # At the median arrival, the curve depends on mu alone.
    t = np.exp(-result.estimate["mu"])
    band, slope = dsg.predict(stored, t, 1), step(t, 1, *result.estimate.values())[1][0, 0]
    assert band.high - band.mean == pytest.approx(slope * reach[0], rel=0.05)


@slow
def test_the_profile_agrees_with_the_widened_interval(result, tmp_path):
    found = dsg.study(drifting(1), profile="mu", points=5, workers=1, out=tmp_path).findings
    width = np.ptp(result.interval["mu"])
    assert found["interval"] == pytest.approx(result.interval["mu"], abs=0.05 * width)


def test_a_result_without_the_widening_has_bands():
    old = changed(widening=None, interval_factor=None)
    new = dsg.predict(fitted_sine(), 0.1, 0.3)
    assert dsg.predict(old, 0.1, 0.3).high - new.mean == pytest.approx(new.high - new.mean, rel=0.2)


@slow
@pytest.mark.parametrize("correlation", [0, 0.85])
def test_whole_fits(correlation):
    results = [dsg.identify(drifting(seed, correlation, {}), "reduced") for seed in range(30)]
    ends = np.array([values(each.interval) for each in results])
    assert np.mean((ends[..., 0] < [0, 0.3]) & (ends[..., 1] > [0, 0.3])) >= 0.9
    assert correlation or np.mean([bool(each.warnings) for each in results]) <= 0.1


def decaying(noise, **unknown):
    """u = exp(−k t) with k = 1, everywhere."""
    t = np.linspace(0.1, 1, 6)
    return dsg.Problem(
        equation={"flux": "u", "source": "-k * u", "initial": 1, "domain": [0, 1], "end_time": 1},
        unknowns={"k": {"prior": 1} | unknown},
        observations={"t": t, "x": 0.5, "mean": np.exp(-t), "mean_error": noise},
        discretization={"cells": 4, "degree": 2},
    )


@pytest.mark.slow
def test_an_interval_and_its_band_stop_at_a_bound():
    result = dsg.identify(decaying(0.1, bounds=[0.9, 10]), "reduced")
    assert result.interval["k"][0] == 0.9
    assert result.interval["k"][1] == pytest.approx(1 + 1.96 * result.standard_error["k"], rel=1e-3)
    assert warned(result, "--profile k")
    band = dsg.predict(result, 1, 0.5)
    assert band.high - band.mean == pytest.approx(0.1 * np.exp(-1), rel=0.01)


@pytest.mark.parametrize(("noise", "poor"), [(0.02, False), (0.5, True)])
def test_an_interval_over_which_the_model_bends_points_to_the_profile(noise, poor):
    assert warned(dsg.identify(decaying(noise), "reduced"), "Too poorly determined") == poor

"""Every method on problems with layers, stiff beds, shocks and tails, with no mesh stated."""

import numpy as np
import pytest

import dsg_pyomo as dsg
from tests.cases import ALL_METHODS, shared, values, warned
from tests.estimation.columns import column_problem
from tests.estimation.shocks import shock_problem

pytestmark = pytest.mark.slow

# The least-squares fits of independent solutions: the estimates, and their standard errors.
REFERENCES = {
    "field-bromide": ([3.097, 0.803], [0.063, 0.059]),
    "soil-probe": ([0.7603, 0.8743], [0.0067, 0.0057]),
    "sand": ([0.9155, 0.0773], [0.0015, 0.0022]),
    "jump": ([0.2, 0.5], [0.0021, 0.0021]),
    "buckley-leverett": ([0.302, 0.700], [0.004, 0.005]),
    "motorway": ([178, 444], [6, 17]),
    "langmuir": ([1.9900, 1.4883, 0.010185], [0.0076, 0.0094, 0.000081]),
    "narrow-front": ([0.8, 3.945e-4], [0.000034, 0.105e-4]),
    "steep-langmuir": ([1.9955, 1.4936, 0.000503], [0.0084, 0.0104, 0.000061]),
    "thin-layer": ([20.00, 148.1], [0.153, 6.0]),
    "heat": ([-2.038e-6, 5.994e-7], [0.056e-6, 0.047e-7]),
    "uptake": ([1.5987e-9], [0.0054e-9]),
    "slug": ([0.30010, 0.5997, 2.001e-4, 0.5009], [0.00018, 0.0019, 0.011e-4, 0.0022]),
    "virus": ([1.509, 2.086, 0.0486, 6.943], [0.024, 0.053, 0.0024, 0.051]),
    "bed": ([99983, 0.10006], [127, 0.00081]),
}
FALSE_ALARMS = ("mesh", "on a bound", "Not identifiable", "Poor fit", "time error")
BY_EACH_METHOD = pytest.mark.parametrize(
    "method", [*ALL_METHODS[:2], pytest.param("finite-volume", marks=pytest.mark.headline)]
)


def is_right(found, estimate, errors):
    """For each parameter: within one error of the estimate, and its error within a quarter."""
    if found.standard_error is None or any(warned(found, words) for words in FALSE_ALARMS):
        return np.full(len(errors), False)
    ratios = values(found.standard_error).astype(float) / errors
    return (np.abs(values(found.estimate) - estimate) < errors) & (np.abs(ratios - 1) < 0.25)


@BY_EACH_METHOD
@pytest.mark.parametrize("case", REFERENCES)
def test_cases_with_references(case, method, figures):
    problem, (estimate, errors) = shared(f"cases/fits/{case}.toml"), REFERENCES[case]
    if (case, method) == ("bed", "reduced"):
        with pytest.raises(dsg.InputError, match="cannot afford"):
            dsg.identify(problem, method)
        return
    found = dsg.identify(problem, method)
    figures(
        off=(values(found.estimate) - estimate) / errors,
        errors=values(found.standard_error) / errors,
    )
    assert is_right(found, estimate, errors).all(), found.warnings


@BY_EACH_METHOD
def test_with_a_reading_just_behind_a_shock_the_intervals_hold(method):
    found = dsg.identify(shared("cases/fits/two-feeds.toml"), method)
    for (low, high), exact in zip(found.interval.values(), [4.987, 9.909e-4], strict=True):
        assert low < exact < high


def test_a_stiff_freundlich_bed_all_at_once_agrees_with_finite_volumes():
    first, second = (dsg.identify(shared("data/carbon-tce/fit.toml"), m) for m in ALL_METHODS[::2])
    assert "correction" not in first.discretization
    assert is_right(first, values(second.estimate), values(second.standard_error)).all()


@BY_EACH_METHOD
@pytest.mark.parametrize("seeded", [column_problem, shock_problem], ids=["columns", "shocks"])
def test_nineteen_in_twenty_seeded_estimates_are_right(seeded, method, figures):
    right, refused = [], 0
    for seed in range(3000, 3060 if method == "finite-volume" else 3030):  # none was tuned on
        problem, estimate, errors = seeded(seed)
        try:
            right += list(is_right(dsg.identify(problem, method), estimate, errors))
        except dsg.InputError as error:
            refused += 1
            if method != "reduced" or "cannot afford" not in str(error):
                raise
    figures(right=sum(right), of=len(right), refused=refused)
    assert np.mean(right) >= 0.95

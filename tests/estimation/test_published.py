"""The convection-dispersion equation and effluent, against CXTFIT's published fits."""

import numpy as np
import pytest
from scipy import stats

import dsg_pyomo as dsg
from tests.cases import ALL_METHODS, shared, tubes, values
from tests.estimation.test_mesh_choice import agrees

COLUMNS = {"t": "time", "x": "depth_cm", "mean": "c_rel"}


def dispersion(file, length, end_time, inflow, **priors):
    equation = {"flux": "v * u", "diffusion": "D", "initial": 0, "end_time": end_time}
    boundary = {"left": {"flux": inflow}, "right": "outflow"}
    return dsg.Problem(
        equation=equation | {"domain": [0, length], "boundary": boundary},
        unknowns={name: {"prior": prior} for name, prior in priors.items()},
        observations={"file": shared(f"data/{file}"), "columns": COLUMNS},
    )


def tritium():
    table = {"file": shared("data/glendale-clay-loam/tritium.csv"), "weighted_by": "xi"}
    problem = tubes(table | {"columns": {"t": "pore_volumes", "mean": "c_rel"}})
    return problem.with_overrides(
        {"equation.end_time": 7.5, "equation.boundary.left": "where(t < 3.102, 1, 0)"}
    )


CASES = {
    "sand": (
        lambda: dispersion("shiozawa-sand/saturated.csv", 40, 11.6, "v", v=2, D=0.3),
        [2.4996, 0.1304],
        [0.0024, 0.0049],
    ),
    "pulse": (
        lambda: dispersion(
            "mallants-tdr/tdr.csv", 100, 36, "v * where(t < t0, 1, 0)", v=2, D=8, t0=1.2
        ),
        [2.341, 12.81, 0.807],
        [0.042, 0.49, 0.019],
    ),
    "tritium": (tritium, [-0.0324, 0.289], [0.008, 0.010]),
}


@pytest.mark.slow
@pytest.mark.headline
@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("case", CASES)
def test_each_method_reproduces_it(case, method, figures):
    problem, estimate, errors = CASES[case]
    found = dsg.identify(problem(), method)
    figures(estimate=found.estimate, errors=found.standard_error)
    agrees(found, estimate, errors)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_it_passes_validation(case):
    assert dsg.validate(CASES[case][0]()).passed


def test_effluent_is_the_flux_weighted_mean():
    """Weighting a lognormal law by xi raises mu by sigma²."""
    t = np.linspace(0.3, 2, 15)
    effluent = stats.lognorm(0.4, scale=np.exp(-0.1 - 0.4**2)).cdf(t)
    problem = tubes({"t": t, "mean": effluent, "mean_error": 0.005, "weighted_by": "xi"})
    assert values(dsg.identify(problem, "reduced").estimate) == pytest.approx([0.1, 0.4], abs=2e-3)


@pytest.mark.parametrize("method", ["reduced", pytest.param("all-at-once", marks=pytest.mark.slow)])
def test_the_random_place_of_a_jump(method):
    x = np.linspace(0.3, 0.9, 13)
    changes = {
        "equation.flux": "v * u",
        "equation.initial": "where(x < xi, 1, 0)",
        "equation.end_time": 0.2,
        "unknowns.v.prior": 1,
    }
    data = {"t": np.repeat([0.1, 0.2], 13), "x": np.tile(x, 2), "mean_error": 0.01}
    data["mean"] = stats.norm(0.4, 0.08).sf(data["x"] - 0.8 * data["t"])
    problem = tubes(data, {"distribution": "normal", "prior": {"mean": 0.3, "std": 0.15}})
    found = dsg.identify(problem.with_overrides(changes), method)
    assert np.all(
        np.abs(values(found.estimate) - [0.4, 0.08, 0.8]) < 0.5 * values(found.standard_error)
    )

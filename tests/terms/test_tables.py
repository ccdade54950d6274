"""How tabulated definitions, fractions and a diffusion that depends on u are read, or refused."""

import pickle

import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.discretization.shocks import wave_warnings
from dsg_pyomo.formulas.derivative import derivative
from dsg_pyomo.problem.equation.averaging import Averaging
from dsg_pyomo.problem.equation.signals import breakpoints
from dsg_pyomo.reduced.schedule import wanted_steps

from ..cases import METHODS, setup_of
from ..reference.solving import INFLOW, solved
from .test_statement import column, terms

PUMP = {"t": [0, 0.5, 0.5, 1], "value": [1, 2, -1, 0]}
PUMPED = {"definitions.q": PUMP, "equation.flux": "k * q * u"}


def test_a_table_is_linear_between_its_points_and_jumps_at_a_repeated_one():
    flux = pickle.loads(pickle.dumps(terms(PUMPED).flux))
    at = {"k": 3, "u": 1, "t": [0.25, 0.499999, 0.500001, 0.75]}
    assert flux(at) == pytest.approx([4.5, 6, -3, -1.5], abs=1e-4)
    assert derivative(flux, "t")(at) == pytest.approx([6, 6, 6, 6])
    assert derivative(flux, "k")(at) == pytest.approx(flux(at) / 3)


def test_grids_get_a_tables_jumps_and_the_places_where_a_condition_on_it_switches():
    assert setup_of(column(PUMPED)).jump_times.tolist() == [0.5]
    flux = terms(PUMPED | {"equation.flux": "where(q > 1.5, k, 1) * u"}).flux
    assert breakpoints(flux, "t", (0, 1), {}, kinks=False) == pytest.approx([0.25, 0.5])


def test_a_brief_peak_in_a_long_log_counts_for_the_waves_speed():
    t = np.linspace(0, 1, 20_001)
    log = {"t": t, "value": np.where(np.arange(len(t)) == 12_345, 9.0, 1.0)}
    assert setup_of(column(PUMPED | {"definitions.q": log})).mesh.speed == pytest.approx(27, 1e-3)


@pytest.mark.parametrize(
    ("text", "keys", "name"),
    [
        ("t,value\n0,1\n1,3\n", {}, "t"),
        ("x;value\n0;1,0\n1;3,0\n", {}, "x"),
        ("t,x,value\n0,7,1\n1,7,3\n", {}, "t"),
        ("cm,n\n0,1\n100,3\n", {"columns": {"x": 1, "value": 2}, "convert": {"x": "x / 100"}}, "x"),
    ],
)
def test_the_columns_of_a_file_tell_its_coordinate(text, keys, name, tmp_path):
    (tmp_path / "q.csv").write_text(text)
    found = terms(PUMPED | {"definitions.q": {"file": str(tmp_path / "q.csv")} | keys})
    assert found.flux({"k": 1, "u": 1, name: 0.25}) == 1.5


def test_each_experiment_may_have_its_own_log():
    own = {"experiments.a.constants": {}, "experiments.b.definitions.q": {"t": [0, 1], "value": 5}}
    speeds = [terms(PUMPED | own, k).flux({"k": 1, "u": 1, "t": 0.25}) for k in range(2)]
    assert speeds == [1.5, 5]


def test_previous_means_the_same_sensors_last_time():
    t, x = np.array([3.0, 1, 2, 5, 4]), np.array([0.0, 0, 1, 1, 0])
    begins, ends = Averaging("previous", 5, lost=((3.5, 1.0),)).spans(t, x)
    assert (begins.tolist(), ends.tolist()) == ([1, 0, 0, 3.5, 3], t.tolist())


def test_an_empty_value_in_a_file_still_ends_a_fraction(tmp_path):
    (tmp_path / "tubes.csv").write_text("t,mean\n0.2,0.1\n0.4,\n0.6,0.5\n1,0.9\n")
    sensor = {"file": str(tmp_path / "tubes.csv"), "x": 1, "averaged_over": "previous"}
    averaging = setup_of(column(PUMPED | {"observations": sensor})).terms.averaging
    assert averaging.spans(np.array([0.2, 0.6, 1]), np.ones(3))[0].tolist() == [0, 0.4, 0.6]


REFUSED = {
    "definitions.q must cover t from 0 to 1, but covers only 0 to 0.5. Add rows": PUMPED
    | {"definitions.q": {"t": [0, 0.5], "value": [1, 2]}},
    "must vary with t or with x": {"definitions.q": {"t": [0, 1], "x": [0, 1], "value": [1, 2]}},
    "initial cannot depend on t, but it uses q": PUMPED | {"equation.initial": "q"},
    "left: this formula cannot depend on u": {"equation.boundary.left": "k * u"},
    "row 1: t = 0.4 ends a fraction of length 0.5 that would begin before the start": {
        "observations.averaged_over": 0.5
    },
    "row 1: t = 0 is the start": {
        "observations.averaged_over": "previous",
        "observations.t": [0, 0.6, 0.8, 1],
    },
    "a window hides": {"observations.averaged_over": "previous", "observations.window": [0.5, 1]},
    "averaged_over: .*last.* is no length of time": {"observations.averaged_over": "last"},
    "averaged_over: .*-1.* is no length of time": {"observations.averaged_over": -1},
    "cannot stand beside": {"observations.averaged_over": 0.1, "observations.cumulative": True},
    r"diffusion is negative at u = 0\.50.*max\(": {"equation.diffusion": "k * (0.5 - u)"},
    "diffusion is not a finite number at u": {"equation.diffusion": "k * sqrt(u - 0.5)"},
    "diffusion is not differentiable in u": {"equation.diffusion": "where(u < 0.5, k, 1)"},
}


@pytest.mark.parametrize("words", REFUSED)
def test_bad_input_is_named(words):
    with pytest.raises(dsg.InputError, match=words):
        dsg.identify(column({"equation.source": "0 * k"} | REFUSED[words]), "finite-volume")


HEATED = {
    "equation.flux": "0",
    "equation.diffusion": "0.1 * (1 - u)",
    "equation.source": "k + 2",
    "equation.boundary": "outflow",
    "unknowns.k.bounds": [0, 9],
}


def test_a_diffusion_that_turns_negative_during_the_run_is_named():
    result = dsg.identify(column(HEATED), "finite-volume")
    assert not result.converged
    assert "equation.diffusion is negative at u = 1.0" in result.message


def test_a_dg_simulation_warns_of_that_too():
    setup = setup_of(column(HEATED | {"observations": {"truth": {"k": 3}}}))
    (warning,) = wave_warnings(setup, setup.parameters.start, of_shocks=False)
    assert "equation.diffusion is negative at u = 1.0" in warning


@pytest.mark.parametrize("method", METHODS)
def test_the_dg_methods_refuse_a_very_steep_diffusion_and_name_the_one_that_can(method):
    x, equation = np.linspace(0.05, 1, 8), INFLOW | {"flux": "0"}
    profile = solved(equation | {"diffusion": "0.004 / (1.001 - u)^1.5"}, 1.0, x, 64)
    steep = {"equation.flux": "0", "equation.diffusion": "k / 1000 / (1.001 - u)^1.5"}
    steep |= {"observations": {"x": x, "mean": profile, "mean_error": 0.05}}
    with pytest.raises(dsg.InputError, match=r"times its mean.*--method finite-volume"):
        dsg.identify(column(steep), method)


def test_a_fast_exchange_at_an_end_shortens_the_explicit_steps():
    """The end damps its cell's stiffest mode at the rate h (degree + 1)² / Δx."""
    setup = setup_of(column({"equation.boundary.left": {"flux": "1000 * k * (1 - u)"}}))
    rate = 3000 * setup.mesh.modes**2 / setup.mesh.width
    assert rate / 2 < wanted_steps(setup).max() < rate


@pytest.mark.parametrize("section", ["definitions", "experiments.first.definitions"])
def test_a_definitions_file_lies_beside_the_problem_file(section, tmp_path):
    (tmp_path / "pump.csv").write_text("t,value\n0,1\n1,3\n")
    (tmp_path / "problem.toml").write_text(
        '[equation]\nflux = "q * file * u"\ninitial = "x"\ndomain = [0, 9]\nend_time = 1\n'
        'boundary = { left = "0", right = "outflow" }\n'
        f'[{section}]\nq = {{ file = "pump.csv" }}\nfile = "2"\n'
    )
    found = dsg.predict(tmp_path / "problem.toml", t=1, x=7)
    assert found.mean == pytest.approx(7 - 2 * 2, abs=0.01)

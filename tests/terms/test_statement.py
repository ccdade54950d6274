"""How storage, immobile states, definitions and the sensor's symbols are read, or refused."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dsg_pyomo as dsg
from dsg_pyomo.formulas.derivative import derivative
from dsg_pyomo.formulas.parser import parse
from dsg_pyomo.formulas.powers import rounding_of, with_rounded_powers
from dsg_pyomo.problem.statement import Statement

from ..cases import setup_of

EXCHANGE = {"equation.source": "k * (s - u)", "equation.immobile.s.rate": "k * (u - s)"}


def column(overrides):
    return dsg.Problem(
        equation={
            "flux": "2 * u",
            "initial": 0,
            "domain": [0, 1],
            "end_time": 1,
            "boundary": {"left": "1", "right": "outflow"},
        },
        unknowns={"k": {"prior": 3}},
        observations={"t": [0.4, 0.6, 0.8, 1], "x": 1, "mean": [0.1, 0.4, 0.7, 0.9]},
    ).with_overrides(overrides)


def terms(overrides, experiment=0):
    return Statement(column(overrides)).experiments[experiment].terms


def test_definitions_may_use_each_other_in_any_order():
    found = terms({"definitions": {"a": "b * u", "b": "k + x"}, "equation.flux": "a^2 + b"})
    assert found.flux({"u": 2, "x": 1, "k": 3}) == 68


@pytest.mark.parametrize(
    "own",
    [{"constants.flux": 5}, {"unknowns.flux.prior": 5}, {"definitions.flux": "5"}],
    ids=["constant", "unknown", "definition"],
)
def test_the_users_own_flux_wins(own):
    quantity = terms(own | {"observations.quantity": "flux * u"}).observed["quantity"]
    assert quantity({"u": 3, "flux": 5}) == 15


def test_an_experiment_changes_an_immobile_state_key_by_key():
    changes = {
        "definitions.loaded": "k * load",
        "experiments.clean.constants": {},
        "experiments.used.constants.load": 2,
        "experiments.used.equation.immobile": {"s": {"initial": "loaded"}, "w": {"rate": "s"}},
    }
    clean, used = (terms(EXCHANGE | changes, k) for k in range(2))
    assert (clean.immobile, used.immobile) == (("s",), ("s", "w"))
    assert (clean.starts["s"]({}), used.starts["s"]({"k": 3, "load": 2})) == (0, 6)
    assert used.reactions["s"] == clean.reactions["s"]


@pytest.mark.parametrize("text", ["u^0.7", "(3 * u)^n", "(u / 2)^n", "sqrt(u)", "max(u, 0)^n"])
def test_a_rounded_power_keeps_its_values_and_has_a_slope_at_zero(text):
    plain, size = parse(text, ["u", "n"]), 1e-4
    rounded = with_rounded_powers(plain, ["u"], {})
    at = {"n": 0.6, rounding_of("u"): size}
    u = np.geomspace(1e-3, 1, 9)
    assert np.all(np.abs(rounded(at | {"u": u}) / plain(at | {"u": u}) - 1) < (size / u) ** 2)
    for by in ("u", "n"):
        assert np.isfinite(derivative(rounded, by)(at | {"u": [-0.1, 0, 0.1]})).all()


@pytest.mark.parametrize("text", ["u^2", "u^n", "(1 + u)^0.7", "x^0.7 * u", "u^-0.5"])
def test_other_powers_stay_as_they_are(text):
    formula = parse(text, ["u", "x", "n"])
    assert with_rounded_powers(formula, ["u"], {"n": 3}) == formula


DOUBLING = {"d0": "u"} | {f"d{k + 1}": f"d{k} * d{k}" for k in range(40)}
REFUSED = {
    "a → b → a": {"definitions": {"a": "b", "b": "a + u"}, "equation.flux": "k * a"},
    "initial cannot depend on u, but it uses a": {"definitions.a": "u", "equation.initial": "a"},
    "definitions.a: .*kk": {"definitions.a": "kk", "equation.flux": "a * u"},
    "written out, the formula has over": {"definitions": DOUBLING, "equation.flux": "d40"},
    "definitions: the name 'k' is taken": {"definitions.k": "1"},
    "immobile: the name 'u' is taken": {"equation.immobile.u.rate": "1"},
    "immobile.s.rate": {"equation.immobile.s.initial": "1"},
    "at most 3": {"equation.immobile": {name: {"rate": "u"} for name in "abcd"}},
    "flux: this formula cannot depend on s": EXCHANGE | {"equation.flux": "u + s"},
    "source: this formula cannot depend on flux": {"equation.source": "-k * flux"},
    "storage must increase with u": {"equation.storage": "k"},
    "storage does not increase with u at u = 0.17": {"equation.storage": "u - k * u^2"},
    "rate is not differentiable in s": {"equation.immobile.s.rate": "where(s < 1, k, 0)"},
    "would not keep the mass": EXCHANGE | {"discretization.limiter": "minmod"},
    "Remove random_points": {
        "equation.storage": "k * xi * u",
        "uncertainty.prior": {"left": 1, "right": 2},
        "discretization.random_points": 5,
    },
    "cumulative is for measurements": {
        "observations": {"truth": {"k": 1}, "cumulative": True},
    },
}


@pytest.mark.parametrize("words", REFUSED)
def test_bad_input_is_named(words):
    with pytest.raises(dsg.InputError, match=words):
        dsg.identify(column(REFUSED[words]), "reduced")


def test_too_fast_an_exchange_is_refused_by_explicit_steps():
    with pytest.raises(dsg.InputError, match=r"time steps on 50 cells are over the limit"):
        dsg.simulate(column(EXCHANGE), {"k": 1e9})


def test_the_range_of_u_allows_for_what_a_loaded_state_releases():
    """It lies between what the first water picks up on its way, and the balance with s."""
    release = {
        "equation.boundary.left": "0",
        "equation.source": "k * (s - u^0.7)",
        "equation.immobile.s": {"rate": "k * (u^0.7 - s)", "initial": "0.5"},
    }
    passing = solve_ivp(lambda _, u: 3 * (0.5 - u**0.7), [0, 0.5], [0.0], rtol=1e-6).y[0, -1]
    ranges = setup_of(column(release)).mesh.ranges
    assert ranges["s"] == pytest.approx(0.5 * (1 - np.exp(-3)))  # washed out by clean water
    assert 0.9 * passing < ranges["u"] <= 0.5 ** (1 / 0.7)

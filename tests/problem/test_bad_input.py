import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsg_pyomo as dsg
from dsg_pyomo.reduced.schedule import Schedule
from tests.cases import ROOT, SMALL_FLAGS, setup_of, small

REDUCED = "--method=reduced"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set=discretization.cels=3"], "Did you mean 'cells'"),
        (["--set=discretisation.cells=3"], "Did you mean 'discretization'"),
        (["--set=equation.cells=3"], "belongs under [discretization]"),
        (["--set=equation.boundary={left=1,rigth=0}"], "Did you mean 'right'"),
        (["--set=equation.flux=a*u"], "equation.flux: unknown symbol 'a'"),
        (["--set=equation.initial=u"], "equation.initial: this formula cannot depend on u"),
        (["--set=unknowns.k={value=1,min=0,max=2}"], "k = { prior = 1, bounds = [0, 10] }"),
        (["--set=equation.initial={x=[0,0.5],value=[1,1]}"], "but covers only 0 to 0.5"),
        (["--set=equation.initial=x"], "xi appears in no formula"),
        (["--set=equation.initial=where(0<xi,1,0)"], "not differentiable in xi"),
        (["--set=equation.flux=where(u<0,u,2*u)"], "not differentiable in u"),
        (["--set=equation.flux=sqrt(u)"], "equation.flux is not a finite number at u = -"),
        (["--set=equation.domain=[1,0]"], "first number must be below"),
        (["--set=equation.end_time=nan"], "finite"),
        (["--set=discretization.degree=4"], "less than or equal to 3"),
        (["--set=discretization.cells=true"], "not true or false"),
        (["--set=discretization.random_points=2"], "at least random_degree + 1"),
        (["--set=discretization.limiter=minmod"], "cannot use a limiter"),
        (["--set=discretization.time_steps=2", REDUCED], "unstable"),
        (["--set=uncertainty.distribution=gauss"], "Known: uniform, normal"),
        (["--set=uncertainty.distribution=normal"], "unknown parameter 'left'"),
        (["--set=uncertainty.distribution=beta"], "needs its fixed shape"),
        (["--set=uncertainty.bounds.left=[0,1]", "--set=uncertainty.start.left=2"], "outside its"),
        (["--set=constants.pi=3"], "'pi' is taken"),
        (["--set=observations="], "no [observations]"),
        (["--set=observations.file=absent.csv"], "cannot read"),
        (["--set=observations={x=[0.5,2],mean=[0,0]}"], "row 2: x = 2 lies outside"),
        (["--set=observations={x=[0.1,0.2,0.3],mean=[0,0]}"], "2 entries, but there are 3"),
        (["--set=cells"], "key=value"),
        (["--solver=ipoopt"], "Did you mean 'ipopt'"),
        (["--solver=pounce", REDUCED], "for the all-at-once method"),
        (["--option=max_itr=3"], "No such IPOPT option: max_itr"),
        (["--option=max_iter=-3"], "IPOPT cannot start"),
        (["--option=a;b=c d"], "is no solver option"),
        (["--method=newton"], "'newton' is not one of"),
        (["--set=discretization.cells=1000000000"], "GB of memory"),
        (["--set=discretization.cells=1000000000", REDUCED], "GB of memory"),
        (["--set=discretization.random_elements=1000000000"], "over the limit of 10,000"),
        (["--set=discretization.cells=1000000"], "Use --method reduced"),
        (["--set=equation.end_time=1e12"], "Use --method reduced"),
        (["--set=equation.end_time=1e12", REDUCED], "days"),
    ],
)
def test_exit_2_with_the_cause(cli, flags, message):
    run = cli("identify", "burgers", *SMALL_FLAGS, *flags, "--json")
    assert run.status == 2
    assert message in run.err
    assert message in run.json["error"]


def test_unknown_model_and_broken_file(cli, tmp_path):
    assert "Did you mean 'burgers'" in cli("identify", "burger").err
    (tmp_path / "p.toml").write_text("[equation]\nflux = xi * u\n")
    assert "line 2" in cli("identify", "p.toml").err


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"coefficients": np.zeros((5, 2, 3, 3))}, "cells = 5, but the problem has 12"),
        ({"coefficients": np.zeros((12, 2, 3))}, "four axes"),
        ({"coefficients": np.full((12, 2, 3, 3), np.nan)}, "finite"),
        ({"coefficients": np.array([print], object)}, "cannot read coefficients"),
        ({"other": np.zeros(3)}, "cannot read coefficients"),
        ({"coefficients": np.zeros(1), "format_version": 3, "mesh": ""}, "newer format"),
    ],
)
def test_coefficient_files(tmp_path, arrays, message):
    np.savez(tmp_path / "c.npz", **arrays)
    with pytest.raises(dsg.InputError, match=message):
        dsg.identify(small("burgers", {"observations.file": tmp_path / "c.npz"}))


KEYS = [
    f"{section}.{key}"
    for section, keys in small("burgers").model_dump().items()
    for key in (keys if isinstance(keys, dict) and keys else ["k"])
]
numbers = st.one_of(st.floats(), st.integers(-3, 30), st.sampled_from([10**9, 10**400, 1e-300]))
anything = st.recursive(
    st.one_of(st.none(), st.booleans(), numbers, st.text(max_size=6)),
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.dictionaries(st.sampled_from(["left", "right", "file", "prior", "x", "value"]), inner),
    ),
    max_leaves=4,
)


@settings(max_examples=600)
@given(st.sampled_from(KEYS), anything)
@pytest.mark.slow
@pytest.mark.headline
def test_any_value_of_any_key_is_used_or_refused(key, value):
    with contextlib.suppress(dsg.InputError):
        assert Schedule.of(setup_of(small("burgers", {key: value}))).steps >= 1


@settings(max_examples=200)
@given(st.integers(0, 500), st.binary(max_size=4), st.integers(0, 4))
def test_any_damage_to_a_problem_file_is_read_or_refused(tmp_path, place, inserted, removed):
    content = (ROOT / "models/burgers.toml").read_bytes()
    (tmp_path / "p.toml").write_bytes(content[:place] + inserted + content[place + removed :])
    with contextlib.suppress(dsg.InputError):
        assert dsg.load(tmp_path / "p.toml").equation.end_time > 0


def test_fixing_an_unknown_in_its_own_table_points_to_the_key_that_does():
    with pytest.raises(dsg.InputError, match=r"list it in uncertainty\.fixed"):
        dsg.load("tracer-column", {"unknowns.recovery.fixed": True})

"""Several experiments with shared parameters, against the joint fit of the exact solution."""

import json
import os
import pickle
import shutil
import subprocess
import sysconfig

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats
from scipy.optimize import least_squares

import dsg_pyomo as dsg
from tests.cases import METHODS, matches, values, warned

# The flow rate, the unit, the noise and the recovery of each run.
RUNS = {"slow": (0.5, 1, 0.01, 0.85), "mid": (1, 1, 0.01, 1), "fast": (2, 250, 25, 1)}
SMALL = {"cells": 2, "degree": 2, "random_elements": 1, "random_degree": 1, "time_elements": 2}


def arrived(t, q, mu, sigma):
    return stats.lognorm(sigma, scale=np.exp(-mu)).cdf(q * t)


def columns(seed=0, true_flow=None, **sections):
    random, experiments = np.random.default_rng(seed), {}
    for name, (q, unit, noise, recovery) in RUNS.items():
        t = np.linspace(0.1, 2, 20) / q
        exact = unit * recovery * arrived(t, (true_flow or {}).get(name, q), 0.1, 0.4)
        experiments[name] = {
            "constants": {"q": q},
            "equation": {"end_time": t[-1]},
            "observations": {"t": t, "mean": exact + noise * random.normal(size=len(t))},
        }
    experiments["slow"]["unknowns"] = {"recovery": {"prior": 1}}
    experiments["fast"]["observations"]["quantity"] = "250 * u"
    ends = {"left": "recovery", "right": "outflow"}
    return dsg.Problem(
        equation={"flux": "q * xi * u", "initial": 0, "domain": [0, 1], "boundary": ends},
        constants={"recovery": 1},
        uncertainty={"distribution": "lognormal", "prior": {"mu": 0.4, "sigma": 0.25}},
        observations={"x": 1},
        experiments=experiments,
        **sections,
    )


def exact_fit(problem):
    """Least squares of the closed form, in which each run's noise is iterated to its own misfit."""

    def misfits(p):
        for name, (q, unit, *_) in RUNS.items():
            data = problem.experiments[name].observations
            model = unit * (p[2] if name == "slow" else 1) * arrived(np.array(data.t), q, *p[:2])
            yield model - data.mean

    noise, point = np.array([1, 1, 250.0]), [0.1, 0.4, 0.9]
    for _ in range(8):
        found = least_squares(lambda p, s=noise: np.ravel([*misfits(p)] / s[:, None]), point)
        point, noise = found.x, np.sqrt(np.sum(np.square([*misfits(found.x)]), axis=1) / 19)
    return point, np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac))), noise


def agrees(result):
    estimate, errors, noise = exact_fit(result.problem)
    matches(result, estimate, errors)
    assert [each["noise"] for each in result.experiments.values()] == pytest.approx(noise, rel=0.15)


@pytest.fixture(
    scope="module", params=[pytest.param("all-at-once", marks=pytest.mark.slow), "reduced"]
)
def result(request):
    return dsg.identify(columns(), request.param)


def test_the_joint_fit_needs_no_weights(result):
    agrees(result)
    assert list(result.estimate) == ["mu", "sigma", "slow_recovery"]
    assert not warned(result, "disagree")
    assert result.solver.get("linear_solver", "elimination") == "elimination"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 7))
def test_other_seeds(seed):
    found = dsg.identify(columns(seed), METHODS[seed % 2])
    agrees(found)
    assert not warned(found, "disagree")


@pytest.mark.slow
def test_a_stored_result_predicts_and_reruns(result, tmp_path):
    stored = dsg.Result.model_validate_json(result.model_dump_json())
    rows = stored.fit.of("fast")
    predicted = dsg.predict(stored, rows.t, 1, experiment="fast")
    assert predicted.mean == pytest.approx(rows.fitted, abs=0.1 * RUNS["fast"][2])
    with pytest.raises(dsg.InputError, match="several experiments: slow, mid, fast"):
        dsg.predict(stored, 1, 1)
    if result.method == "reduced":
        again = dsg.identify(stored.problem, result.method)
        assert again.estimate == pytest.approx(result.estimate, abs=1e-6)
        dsg.save_result(stored, tmp_path)
        assert (tmp_path / "fit.csv").read_text().splitlines()[-1].endswith(",fast")
        assert "Experiment mid:" in (tmp_path / "report.html").read_text()


def test_pooled_noise_weighs_all_alike():
    found = dsg.identify(
        columns(discretization=SMALL).with_overrides({"uncertainty.noise": "pooled"}), "reduced"
    )
    assert 2 * found.cost == pytest.approx(
        np.sum(np.subtract(found.fit.observed, found.fit.fitted) ** 2)
    )
    assert len({each["noise"] for each in found.experiments.values()}) == 1


def test_an_experiment_that_disagrees_is_named():
    problem = columns(true_flow={"mid": 1.15}).with_overrides(
        {"experiments.fast.observations.mean_error": 3}
    )
    t = np.array(problem.experiments["fast"].observations.t)
    exact = {"experiments.fast.observations.mean": 250 * arrived(t, 2, 0.1, 0.4)}
    found = dsg.identify(problem.with_overrides(exact), "reduced")
    assert warned(found, "Experiment mid disagrees with the others")


@pytest.mark.slow
def test_the_whole_model_and_the_export_are_the_same_problem(tmp_path):
    problem = columns(discretization=SMALL)
    found, model = dsg.identify(problem), dsg.build_model(problem)
    assert model.experiment["slow"].bundle[0].unknown["recovery"].value == 1
    dsg.export(problem, tmp_path / "ours.nl")
    dsg.export(model, tmp_path / "theirs.nl")
    for suffix in (".col", ".row"):
        ours, theirs = (
            (tmp_path / name).with_suffix(suffix).read_text() for name in ("ours", "theirs")
        )
        # Only the whole model has the variances, as no measurement needs one.
        needed = [name for name in theirs.splitlines() if ".variance" not in name]
        assert sorted(ours.splitlines()) == sorted(needed)
    pounce = shutil.which("pounce", path=sysconfig.get_path("scripts"))
    subprocess.run([pounce, tmp_path / "ours.nl", "-AMPL"], check=True, capture_output=True)
    for other in (dsg.solve_model(model), dsg.read_solution(problem, tmp_path / "ours.sol")):
        assert other.estimate == pytest.approx(found.estimate, abs=1e-5)
        assert other.standard_error == pytest.approx(found.standard_error, rel=1e-3)


@pytest.mark.slow
def test_validate_diagnose_and_studies(tmp_path):
    problem = columns()
    assert dsg.validate(problem).passed
    assert dsg.diagnose(problem).passed
    errors = exact_fit(problem)[1]
    profile = dsg.study(
        problem, profile="slow_recovery", points=3, method="reduced", workers=1, out=tmp_path
    )
    ends = (4 * profile.findings["interval_factor"]) ** 2
    assert profile.findings["deviance"] == pytest.approx([ends, 0, ends], rel=0.2, abs=1e-4)
    drawn = dsg.study(problem, bootstrap=30, workers=1, out=tmp_path).findings["standard_error"]
    assert values(drawn) == pytest.approx(errors, rel=0.4)


@pytest.mark.slow
def test_parmest_and_doe_agree_with_identify(tmp_path, monkeypatch):
    from pyomo.common import Executable
    from pyomo.contrib.doe import DesignOfExperiments
    from pyomo.contrib.parmest.parmest import Estimator

    # parmest asks for a program named ipopt.
    (tmp_path / "ipopt").symlink_to(shutil.which("pounce", path=sysconfig.get_path("scripts")))
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    Executable("ipopt").rehash()
    problem = columns(discretization=SMALL)
    found, experiments = dsg.identify(problem), dsg.experiments(problem)
    try:
        estimator = Estimator(experiments, obj_function="SSE_weighted")
        theta, covariance = estimator.theta_est()[1], estimator.cov_est()
        solver = pyo.SolverFactory("ipopt")
        information = sum(
            DesignOfExperiments(each, solver=solver).compute_FIM() for each in experiments
        )
    finally:
        monkeypatch.undo()
        Executable("ipopt").rehash()
    errors = values(found.standard_error)
    assert values(theta) == pytest.approx(values(found.estimate), abs=1e-5)
    assert np.sqrt(np.diag(covariance)) == pytest.approx(errors, rel=0.03)
    assert np.sqrt(np.diag(np.linalg.inv(information))) == pytest.approx(errors, rel=0.1)


def test_rows_of_one_file_and_the_command_line(cli, tmp_path):
    (tmp_path / "all.csv").write_text("flow,t,mean\n1,1,0.4\n1,2,0.9\n2,0.5,0.4\n2,1,0.9\n")
    text = cli("models", "three-flows").out.partition("[experiments.")[0]
    text = text.replace("x = 10", 'x = 10\nfile = "all.csv"').replace(
        "[0, 10]", "[0, 10]\nend_time = 2"
    )
    for name, q in (("a", 1), ("b", 2)):
        text += f"\n[experiments.{name}]\nconstants.q = {5 * q}\nobservations.rows.flow = {q}\n"
    (tmp_path / "two.toml").write_text(text)
    fronts = [cli("simulate", "two.toml", f"--experiment={k}", "--probe=5", "--json") for k in "ab"]
    slow, fast = (json.loads(each.out)["curves"]["mean"][0] for each in fronts)
    assert fast[:101] == pytest.approx(slow[::2], abs=1e-4)  # twice the flow halves the time
    assert "--experiment" in cli("simulate", "two.toml").err


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (
            {"experiments.mid.equatoin": {}},
            "experiments.mid: unknown key 'equatoin'. Did you mean 'equation'",
        ),
        ({"experiments.mid.equation.endtime": 2}, "Did you mean 'end_time'"),
        (
            {"experiments.mid.constants.qq": 2},
            "experiments.mid: no formula uses this constant.*'q'",
        ),
        ({"experiments.mid.constants": {}}, "experiments.mid: equation.flux: unknown symbol 'q'"),
        ({"unknowns.q.prior": 1}, "q is an unknown that all experiments share"),
        ({"unknowns.slow_recovery.prior": 1}, "parameter slow_recovery, and that name is taken"),
        ({"experiments.mid.observations": None}, "experiments.mid: this experiment has no data"),
        ({"experiments.mid.observations": {"truth": {}}}, "is for measurements"),
        ({"experiments.a b": {}}, "no valid name"),
        ({"observations": [{"x": 1}]}, r"\[\[observations\]\].*\[experiments.slow\]"),
        ({"experiments": {f"e{k}": {} for k in range(251)}}, "251 experiments; the limit is 250"),
    ],
)
def test_bad_input(overrides, words):
    with pytest.raises(dsg.InputError, match=words):
        dsg.identify(columns().with_overrides(overrides), "reduced")


def test_a_problem_can_be_sent_to_another_process():
    problem = dsg.load("three-flows", {"experiments.slow.discretization.cells": 9})
    assert pickle.loads(pickle.dumps(problem)) == problem

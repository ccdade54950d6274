import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsg_pyomo as dsg
from dsg_pyomo.reduced.compiled.traversal import Pull, Traversal
from dsg_pyomo.reduced.integrator import Integrator
from dsg_pyomo.reduced.schedule import Schedule
from tests.cases import everywhere, experiment_of, measured_sine, setup_of, small, values

moderate = st.floats(-1, 1).map(lambda number: round(number, 2))
meshes = st.fixed_dictionaries(
    {
        "discretization.cells": st.integers(1, 9),
        "discretization.random_elements": st.integers(1, 3),
        "discretization.random_degree": st.integers(1, 3),
    }
)


@settings(max_examples=25)
@given(meshes, st.booleans(), st.integers(0, 100))
def test_the_adjoint_dot_product_identity(mesh, periodic, seed):
    """⟨S′v, w⟩ = ⟨v, S′ᵀw⟩ for one Euler step S, whose central difference is exact."""
    short = mesh | {
        "equation.end_time": 1e-3,
        "discretization.rk_order": 1,
        "discretization.time_steps": 1,
    }
    setup = setup_of(small("burgers", short) if periodic else everywhere(short))
    integrator, bundles = Integrator(Schedule.of(setup)), setup.bundles
    u, v, w = np.random.default_rng(seed).standard_normal((3, len(bundles), 1, 3, setup.mesh.cells))
    no_samples = np.zeros((len(bundles), 1, 0))
    symbols = setup.symbols(setup.parameters.start)

    def stepped(states, pull=None):
        way = Traversal(
            integrator.operator, integrator.course(0), bundles.index, symbols, "discrete"
        )
        way.states[:] = states
        way.forward() if pull is None else list(way.there_and_back(pull, 1))
        return way

    tangent = (stepped(u + v).states - stepped(u - v).states) / 2
    back = stepped(u, Pull(np.ones((len(bundles), 1)), stepped(u).states - w, no_samples)).adjoints
    assert np.vdot(tangent - v, w) == pytest.approx(np.vdot(v, back - w), rel=1e-8, abs=1e-12)


@settings(max_examples=30)
@given(meshes, moderate, moderate, st.sampled_from(["none", "minmod"]))
@pytest.mark.slow
def test_every_random_mode_conserves_its_mass(mesh, a, b, limiter):
    initial = f"{a} * where(x < 0.37, xi, 1) + {b} * sin(2*pi*x)"
    problem = small(
        "burgers", mesh | {"equation.initial": initial, "discretization.limiter": limiter}
    )
    start, end = (
        dsg.simulate(problem.with_overrides({"equation.end_time": t})) for t in (1e-12, 0.1)
    )
    assert end.coefficients[:, :, 0].sum(0) == pytest.approx(
        start.coefficients[:, :, 0].sum(0), abs=1e-12
    )


@settings(max_examples=6)
@given(meshes, moderate, moderate)
@pytest.mark.slow
def test_the_paths_agree(mesh, a, b):
    truth = {"left": 0.3 + a / 10, "right": 1 + b / 10, "k": 0.3}
    problem = everywhere(mesh | {"observations.truth": truth, "uncertainty.prior_weight": 0.1})
    first, second = (dsg.identify(problem, method) for method in ("all-at-once", "reduced"))
    assert values(first.estimate) == pytest.approx(values(second.estimate), abs=2e-4)


@settings(max_examples=15)
@given(meshes, moderate)
def test_simulated_files_read_back_exactly(tmp_path, mesh, left):
    problem = small("burgers", mesh)
    solution = dsg.simulate(problem, {"left": left})
    data = {}
    for name in ("u.npz", "u.csv"):
        solution.save(tmp_path / name)
        data[name] = experiment_of(
            problem.with_overrides({"observations.file": tmp_path / name})
        ).data
    assert np.array_equal(data["u.npz"].values, solution.coefficients)
    assert data["u.csv"].value.tolist() == [*solution.mean(), *solution.std()]


@settings(max_examples=3)
@given(st.text(max_size=20), st.integers(0, 9), st.sampled_from([0, 500]))
@pytest.mark.slow
def test_a_result_reads_back_whole(tmp_path, title, seed, iterations):
    overrides = {
        "title": title,
        "uncertainty.bounds.left": [0, np.inf],
        "optimizer.max_iterations": iterations,
    }
    result = dsg.identify(measured_sine(overrides, noise=0.01, seed=seed), "reduced")
    dsg.save_result(result, tmp_path, overwrite=True)
    assert dsg.load_result(tmp_path).model_dump() == result.model_dump()

"""A block and its solver behave as Pyomo's users expect, and say what is wrong."""

import subprocess

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet

import dsg_pyomo as dsg

from .columns import FEED, at_the_outlet, below, column, largest, solved

# With the velocity 2, the outlet has this share of the feed at t = 13.
SHARE = 1 - np.exp(-1)
COARSE = {f"discretization.{key}": 1 for key in ("cells", "time_elements", "random_elements")}


@pytest.fixture(scope="module")
def built():
    problem = column({"constants.feed": 100}, None)  # so that the block has factors for scaling
    return largest(dsg.block(problem, [13, 20, 13], 20, {"feed": (0, 500)}), below(50))


@pytest.fixture
def model(built):
    return built.clone()


def feed_of(model):
    return model.column.control["feed"].value


def test_it_is_a_discretized_block_with_the_points_in_the_users_order(model):
    block = model.column
    assert isinstance(block, pyo.Block)
    assert list(block.component_objects(ContinuousSet))
    assert (feed_of(model), block.control["feed"].bounds) == (100, (0, 500))
    means = [each.value for each in block.mean.values()]
    assert means == pytest.approx([100 * SHARE, 100, 100 * SHARE], abs=0.5)
    assert [pyo.value(block.exceedance(k, 80)) for k in (0, 1)] == pytest.approx([0, 1], abs=1e-4)


def test_the_optimum_its_duals_and_its_log(model, capsys):
    model.column.control["feed"].setub(400)
    for name in ("dual", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    solved(model, tee=True)
    assert "linear solver elimination" in capsys.readouterr().out
    assert feed_of(model) == pytest.approx(50 / SHARE, rel=0.01)
    assert model.dual[model.safe[0]] == pytest.approx(feed_of(model) / 50, rel=1e-5)
    assert dsg.check_block(model.column).mean[0] == pytest.approx(50, rel=0.01)

    model.column.control["feed"].setub(60)
    solved(model)
    assert model.ipopt_zU_out[model.column.control["feed"]] == pytest.approx(1, rel=1e-5)
    assert not capsys.readouterr().out


def test_options_limits_and_a_solution_that_is_loaded_later(model):
    solver = pyo.SolverFactory("dsg-ipopt")
    solver.options["max_iter"] = 1
    assert solver.solve(model).solver.termination_condition == "maxIterations"
    results = solver.solve(model, options={"max_iter": 50}, load_solutions=False)
    assert pyo.check_optimal_termination(results)
    assert feed_of(model) == 100
    model.solutions.load_from(results)
    assert feed_of(model) == pytest.approx(50 / SHARE, rel=0.01)
    with pytest.raises(dsg.InputError, match="No such IPOPT option"):
        solver.solve(model, options={"max_itr": 5})


@pytest.mark.parametrize("rename", [True, False])
def test_a_scaled_model_has_the_same_optimum(model, rename):
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = solved(scaling.create_using(model, rename=rename))
    found = dsg.check_block(scaled.column)
    assert (found.mean[0], found.warnings) == (pytest.approx(50, rel=0.01), [])
    scaling.propagate_solution(scaled, model)
    assert feed_of(model) == pytest.approx(feed_of(solved(model.clone())), rel=1e-6)


def test_a_changed_equation_counts(model):
    expected = feed_of(solved(model.clone()))
    bundle = model.column.transport.bundle[0]
    bundle.link["feed"] = bundle.unknown["feed"] == 2 * model.column.control["feed"]
    assert feed_of(solved(model)) == pytest.approx(expected / 2, rel=1e-7)


def test_two_blocks_in_a_row(model, tmp_path):
    """The first feeds the second. Solving for a given outlet needs no objective."""
    model.del_component(model.most)
    model.del_component(model.safe)
    model.second = pyo.Block([1], rule=lambda *_: model.column.clone())
    second = model.second[1]
    model.pipe = pyo.Constraint(expr=second.control["feed"] == model.column.mean[0])
    second.mean[0].fix(20)
    solved(model, logfile=tmp_path / "log")
    assert "MUMPS" not in (tmp_path / "log").read_text()
    assert feed_of(model) == pytest.approx(20 / SHARE**2, rel=0.01)
    assert dsg.check_block(second).mean[0] == pytest.approx(20, rel=0.01)


def test_an_infeasible_design_names_what_is_in_the_way(model, caplog):
    model.column.control["feed"].setlb(100)
    results = pyo.SolverFactory("dsg-ipopt").solve(model)
    assert results.solver.termination_condition == "infeasible"
    for part in ("safe[0] fails by 13", "column.control[feed] is at its bound 100", "Loosen"):
        assert part in results.solver.message
        assert part in caplog.text
    assert feed_of(model) == 100


def test_a_coarse_mesh_is_warned_of(caplog):
    model = largest(dsg.block(column(), 12, 20, FEED, changes=COARSE), below(0.5))
    caplog.clear()
    solved(model)
    found = dsg.check_block(model.column)
    assert found.mean == pytest.approx(feed_of(model) * at_the_outlet(12).mean(), rel=0.005)
    assert "is too coarse" in found.warnings[0]
    assert found.warnings[0] in caplog.text


def test_a_control_that_was_changed_since_the_solve_is_noticed(model):
    model.column.control["feed"].value = 200
    found = dsg.check_block(model.column)
    assert found.mean[0] == pytest.approx(200 * SHARE, rel=0.005)
    assert "Solve the model again" in found.warnings[0]


@pytest.mark.parametrize(
    ("controls", "changes", "message"),
    [
        ({"fed": (0, 1)}, {}, "unknown constant 'fed'. Did you mean 'feed'?"),
        ({"mu": (0, 1)}, {}, "mu is a parameter or a random variable.*Multiply it"),
        ({"v": (1, 2)}, {}, "v appears in no formula"),
        ({"w": (1, 2)}, {"definitions.w": "2 * v"}, "defined by a formula.*Control a constant"),
        ({"feed": (0, None)}, {}, "needs two finite bounds"),
        ({"feed": (2, 1)}, {}, "the lower one first"),
        ({"v": (-1, 2)}, {"equation.diffusion": "v"}, "v = -1: .*diffusion is negative.*Narrow"),
        ({"v": (-1, 2)}, {"equation.flux": "v * xi * u"}, "v = -1: waves enter.*Narrow"),
        ({"v": (0, 2)}, {"equation.source": "-u / v"}, "v = 0: .*not a finite number.*Narrow"),
        ({"v": (0, 2)}, {"equation.source": "where(v < 1, 0, -u)"}, "not differentiable in v"),
        (FEED, {"discretization.cell": 3}, "Did you mean 'cells'"),
    ],
)
def test_a_bad_control_is_refused_with_a_remedy(controls, changes, message):
    with pytest.raises(dsg.InputError, match=message):
        dsg.block(column(), 10, 20, controls, changes=changes)


def test_other_mistakes(model):
    with pytest.raises(dsg.InputError, match="Give the block itself"):
        dsg.check_block(model)
    with pytest.raises(dsg.InputError, match="from 0 to 2"):
        model.column.exceedance(3, 0.5)
    with pytest.raises(dsg.InputError, match="dsg-ipopt"):
        dsg.solve_model(model)


def test_a_fits_model_with_another_objective_has_its_variance_and_is_no_fit():
    model = dsg.build_model(dsg.load("tracer-column", COARSE | {"discretization.cells": 2}))
    assert len(model.variance) == len(model.mean) == 24
    model.del_component(model.cost)
    model.cost = pyo.Objective(expr=(model.variance[11] - 0.01) ** 2 / 1e-4)
    model.theta["mu"].fix()
    model.theta["sigma"].fix()
    result = dsg.solve_model(model)
    assert model.variance[11].value == pytest.approx(0.01, rel=1e-4)
    assert (result.converged, result.goodness, result.warnings) == (True, None, [])
    assert "not judged as a fit" in result.message


@pytest.mark.slow
def test_within_a_dynamic_flowsheet_of_idaes(built):
    from idaes.core import FlowsheetBlock
    from idaes.core.util.model_statistics import degrees_of_freedom

    model = pyo.ConcreteModel()
    model.fs = FlowsheetBlock(dynamic=True, time_units=pyo.units.s)
    model.fs.column = block = built.column.clone()
    pyo.TransformationFactory("dae.finite_difference").apply_to(model, wrt=model.fs.time, nfe=3)
    assert degrees_of_freedom(model) == 1
    model.fs.outlet = pyo.Constraint(expr=block.mean[0] == 50)
    assert solved(model).fs.column.control["feed"].value == pytest.approx(50 / SHARE, rel=0.01)


@pytest.mark.slow
@pytest.mark.programs
@pytest.mark.parametrize("limit", [below(0.5), lambda block: block.exceedance(0, 0.5) <= 0.05])
def test_the_executable_and_an_exported_file_give_the_same_optimum(ipopt, tmp_path, limit):
    model = largest(dsg.block(column(), 9, 20, FEED), limit)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    own, other = solved(model.clone()), solved(model.clone(), "ipopt")
    assert feed_of(other) == pytest.approx(feed_of(own), rel=1e-5)
    assert other.dual[other.safe[0]] == pytest.approx(own.dual[own.safe[0]], rel=1e-3)

    dsg.export(model, tmp_path / "design.nl")
    run = subprocess.run(["ipopt", "design.nl", "-AMPL"], cwd=tmp_path, capture_output=True)
    names = (tmp_path / "design.col").read_text().split()
    values = (tmp_path / "design.sol").read_text().partition("objno")[0].split()[-len(names) :]
    assert b"Optimal Solution Found" in run.stdout
    found = float(values[names.index("column.control[feed]")])
    assert found == pytest.approx(feed_of(own), rel=1e-5)

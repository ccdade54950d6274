"""Runs the finite-volume solver on an equation alone."""

import numpy as np

import dsg_pyomo as dsg
from dsg_pyomo.problem.statement import Statement
from dsg_pyomo.reference.solver import Solver, Work

INFLOW = {"domain": [0, 1], "initial": "0", "boundary": {"left": "1", "right": "outflow"}}


def solver_of(equation, t, x, cells, sensor=None, unknowns=(), work=1e12):
    """The `unknowns` are the symbols that the lanes may vary."""
    t, x = (each.ravel().astype(float) for each in np.broadcast_arrays(t, x))
    sensor = {"quantity": "u"} | (sensor or {})
    if not unknowns:  # a problem needs a parameter
        unknowns, sensor = ["unused"], sensor | {"quantity": sensor["quantity"] + " + 0 * unused"}
    problem = dsg.Problem(
        equation={"end_time": t.max()} | equation,
        unknowns={name: {"prior": 1} for name in unknowns},
        observations={"t": t[:1], "x": x[:1], "mean": [0]} | sensor,
    )
    (experiment,) = Statement(problem).for_fit()
    return Solver(experiment, t, x, cells, dict.fromkeys(experiment.terms.states, 1.0), Work(work))


def solved(equation, t, x, cells, sensor=None):
    return solver_of(equation, t, x, cells, sensor)({"unused": np.ones(1)})[0, 0]


def steps_of(equation, t, x, cells):
    solver = solver_of(equation, t, x, cells)
    solver({"unused": np.ones(1)})
    return solver.work.last / cells / 4  # one lane is padded to four

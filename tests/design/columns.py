"""A column whose exact solution is its inflow, delayed by the time of travel."""

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import dsg_pyomo as dsg

FEED = {"feed": (0, 5)}
LOGNORMAL = {"distribution": "lognormal", "prior": {"mu": 0.7, "sigma": 0.25}}
SHARES = (np.arange(20_000) + 0.5) / 20_000
VELOCITIES = stats.lognorm(0.25, scale=np.exp(0.7)).ppf(SHARES)


def column(overrides=None, law=LOGNORMAL):
    """Without a law, the velocity is the constant v."""
    equation = {
        "flux": "xi * u" if law else "v * u",
        "initial": "0",
        "domain": [0, 20],
        "end_time": 24,
        "boundary": {"left": "feed * (1 - exp(-(t / 3)^2))", "right": "outflow"},
    }
    sections = {"uncertainty": law} if law else {}
    problem = dsg.Problem(equation=equation, constants={"feed": 1, "v": 2}, **sections)
    return problem.with_overrides(overrides or {})


def at_the_outlet(t, velocities=VELOCITIES):
    """The exact u for a feed of one, by velocity."""
    return 1 - np.exp(-((np.maximum(t - 20 / velocities, 0) / 3) ** 2))


def with_margin(values):
    return values.mean() + 1.645 * values.std()


def largest(block, *limits):
    """A model that maximizes the sum of a block's controls. Each limit is a function of it."""
    model = pyo.ConcreteModel()
    model.column = block
    model.safe = pyo.Constraint(range(len(limits)), rule=lambda _, k: limits[k](block))
    total = sum([*block.control.values(), *block.profile.values()])
    model.most = pyo.Objective(expr=total, sense=pyo.maximize)
    return model


def below(limit, k=0):
    return lambda block: block.mean[k] + 1.645 * block.std[k] <= limit


def solved(model, solver="dsg-ipopt", **arguments):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model, **arguments))
    return model

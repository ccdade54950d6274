"""Solves a design, and tells an infeasible one from a hard one.

Where IPOPT finds no step, it relaxes all equations, those of the transport too. That takes MUMPS,
seldom ends, and gives a point that no operation can reach. Here only the user's rows are relaxed.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..support.arrays import Array, Indices
from ..support.errors import InputError
from .backends.embedded import solve_embedded
from .solver_exit import SolverExit, Stop
from .translation.nlp import Limits, Nlp
from .translation.separable import Separable

VIOLATED = 1e-6  # by so much, after scaling, a constraint fails


def solve_design(
    nlp: Nlp, start: Array, options: Mapping[str, Any], columns: Indices, rows: Indices, tee: bool
) -> SolverExit:
    """Run IPOPT with these columns and rows as the border. If stuck, seek a feasible start."""
    run = partial(solve_embedded, options=options, kept=rows, tee=tee)
    first = run(nlp, start, theta=columns, require_room_for_mumps=_not_yet)
    if first.stop not in (Stop.NEEDS_MUMPS, Stop.INFEASIBLE):
        return first
    relaxed, padded = _elastic(nlp, start, rows)
    given = np.append(columns, np.arange(len(start), len(padded)))
    closest = run(relaxed, padded, theta=given, require_room_for_mumps=_not_yet)
    if closest.stop is Stop.SOLVED:
        start = closest.x[: len(start)]
        if nlp.infeasibility(start) > VIOLATED:
            return replace(closest, stop=Stop.INFEASIBLE, x=start, multipliers=None)
    return run(nlp, start, theta=columns)


def _not_yet() -> None:
    raise InputError("MUMPS is the last resort")


def _elastic(nlp: Nlp, x: Array, rows: Indices) -> tuple[Nlp, Array]:
    """Return the NLP that minimizes the scaled violations of these rows, and its feasible start."""
    limits, variables, count = nlp.constraint_limits, nlp.variable_limits, len(x)
    raised, lowered = (rows[np.isfinite(each[rows])] for each in (limits.lower, limits.upper))
    eased = np.append(raised, lowered)
    signs = np.where(np.arange(len(eased)) < len(raised), 1.0, -1.0)
    bounds = np.append(limits.lower[raised], limits.upper[lowered])
    misses = signs * (bounds - nlp.constraints.value(x)[eased]) * limits.scaling[eased]

    size, ones = count + len(eased), np.ones(len(eased))
    constraints = nlp.constraints.composed(sparse.eye_array(count, size, format="csr"), 0 * x)
    places = eased, np.arange(count, size)
    slack = sparse.csr_array((signs / limits.scaling[eased], places), constraints.linear.shape)
    total = sparse.csr_array((ones, (0 * eased, places[1])), (1, size))
    wider = map(np.append, vars(variables).values(), (0 * ones, np.inf * ones, ones))
    relaxed = Nlp(
        Separable(total, np.zeros(1), []),
        replace(constraints, linear=constraints.linear + slack),
        Limits(*wider),
        limits,
        objective_scaling=1.0,
    )
    return relaxed, np.append(x, np.maximum(misses, 0))

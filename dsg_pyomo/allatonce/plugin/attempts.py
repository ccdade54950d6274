"""This module solves a design, restarts IPOPT if it gets stuck, and detects infeasibility.

IPOPT's restoration phase relaxes all equations, those of the transport too. That takes MUMPS,
seldom ends, and gives a point that no operation can reach. So it is only the last resort.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...support.arrays import Array, Indices
from ...support.errors import InputError
from ..backends.embedded import solve_embedded
from ..solver_exit import SolverExit, Stop
from ..translation.known import Placed
from ..translation.nlp import Limits, Nlp
from ..translation.separable import Separable
from . import feasible_path

VIOLATED = 1e-6  # a constraint fails if it is violated by more than this, after scaling
_FIRST_ITERATION_LIMIT = 50  # iterations; a design takes 5 to 25, unless IPOPT has lost its way
# From a feasible start, no step may violate the constraints much, as one across the whole rise of
# a probability would. And a larger barrier would drive IPOPT away from a good start.
_CAREFUL = {"theta_max_fact": 0.3, "mu_init": 1e-6}


def solve_design(
    nlp: Nlp,
    starts: Iterator[Array],
    options: Mapping[str, Any],
    border: tuple[Indices, Indices],
    blocks: Sequence[Placed],
    tee: bool,
) -> SolverExit:
    """Run IPOPT with these columns and rows as the border. All runs share the limit on time."""
    (columns, rows), start, runs = border, next(starts), list[SolverExit]()
    deadline = time.monotonic() + float(options.get("max_wall_time", 1e20))

    def run(nlp: Nlp, x: Array, changes: Mapping[str, Any], last: bool = False) -> SolverExit:
        settings = {**options, **changes, "max_wall_time": max(deadline - time.monotonic(), 1e-9)}
        given = np.append(columns, np.arange(len(start), len(x)))
        wants_mumps = last or settings.get("linear_solver") == "mumps"
        room = (lambda: None) if wants_mumps else _refuse_mumps
        runs.append(solve_embedded(nlp, x, settings, given, rows, room, tee))
        iterations, logs = sum(e.iterations for e in runs), (e.log for e in runs)
        return replace(runs[-1], iterations=iterations, log="".join(logs))

    def carefully(nlp: Nlp, x: Array, last: bool) -> SolverExit:
        if blocks:
            path = feasible_path.Path(nlp, blocks)
            closer = path.point(run(path.reduced(x), x, _CAREFUL | feasible_path.OPTIONS).x)
            x = closer if np.isfinite(closer).all() else x
        return run(nlp, x, _CAREFUL if blocks else {}, last)

    if not any(each.equations.steepens for each in blocks):
        is_patient = not blocks or int(options["max_iter"]) <= _FIRST_ITERATION_LIMIT
        first = run(nlp, start, {} if is_patient else {"max_iter": _FIRST_ITERATION_LIMIT})
        is_lost = first.stop is Stop.ITERATION_LIMIT and not is_patient
        if not (is_lost or first.stop in (Stop.NEEDS_MUMPS, Stop.INFEASIBLE)):
            return first
    if nlp.infeasibility(start) > VIOLATED:  # before or behind a front, no slope shows the way out
        start = min([start, *starts], key=nlp.infeasibility)
    if nlp.infeasibility(start) > VIOLATED:
        closest = carefully(*_elastic(nlp, start, rows), last=False)
        if closest.stop is Stop.SOLVED:
            start = closest.x[: len(start)]
            if nlp.infeasibility(start) > VIOLATED:
                return replace(closest, stop=Stop.INFEASIBLE, x=start, multipliers=None)
    return carefully(nlp, start, last=True)


def _refuse_mumps() -> None:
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

"""The adjoint state p(t) of the Runge-Kutta scheme, integrated against functions of time."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from ..discretization.mesh.cells import gauss
from ..discretization.mesh.times import locate
from ..support.arrays import Array, Indices
from .data_term import DataTerm, Evaluation
from .traversal import Course

# For each time, which test functions are not zero there, and their values: two [time, few].
TestFunctions = Callable[[Array], tuple[Indices, Array]]


def adjoint_moments(
    term: DataTerm, theta: Array, tests: TestFunctions, knots: Array
) -> tuple[Evaluation, Array]:
    """The continuous gradient, and moments[bundle, j, line, mode, cell].

    Moment 0 is p(0). Moment j > 0 is ∫ p φ_j dt, where φ_j is a polynomial between the `knots`,
    and p is linear within a step. As a multiplier of the lines' equations, p carries their weights.
    """
    setup, mesh = term.setup, term.setup.mesh
    count = tests(knots)[0].max() + 1
    moments = np.zeros((len(setup.bundles), count, setup.bundles.lines, mesh.modes, mesh.cells))
    groups: dict[Course, list[Indices]] = {}

    @cache
    def factors(course: Course) -> tuple[Any, Any, Any]:
        # p jumps where something was measured, so a step has one value on each side.
        after, before = _hat_integrals(course.stepping.grid, tests, knots, count)
        return after, before, after + before

    def add(matrix: Any, group: Indices, at: int, gradient: Array) -> None:
        entries = slice(*matrix.indptr[at : at + 2])
        for j, factor in zip(matrix.indices[entries], matrix.data[entries], strict=True):
            moments[group, j] -= factor * gradient

    def watch(group: Indices, course: Course, at: int, gradient: Array) -> None:
        add(factors(course)[2], group, at, gradient)
        if at == 0:
            moments[group, 0] = -gradient
            groups.setdefault(course, []).append(group)

    evaluation = term.evaluate(theta, "continuous", watch)
    for course, parts in groups.items() if term.misfit else ():
        (after, before, _), jumps, group = factors(course), course.jumps, np.concatenate(parts)
        pull, probes = (
            np.concatenate(evaluation.pull.samples[group]),
            term.integrator.operator.probes,
        )
        for stage in np.unique(jumps.stage):
            here = jumps.stage == stage
            shares = np.bincount(jumps.point[here], jumps.weight[here], pull.shape[1])
            jump = probes.transposed(pull * shares, mesh.cells).reshape(-1, *moments.shape[2:])
            # The traversal shows each step's value before its jump is added, except at the start.
            add(before if stage else -after, group, stage // course.stepping.order, jump)
    return evaluation, moments


def _hat_integrals(grid: Array, tests: TestFunctions, knots: Array, count: int) -> list[Any]:
    """∫ φ_j times the half of each grid point's hat function after it, and before it."""
    edges, (nodes, weights) = np.union1d(grid, knots), gauss(4)
    times = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 0.5)).ravel()
    lengths = np.outer(np.diff(edges), weights).ravel()
    (step, share), (which, values) = locate(grid, times), tests(times)
    found = []
    for steps, hat in ((step, 1 - share), (step + 1, share)):
        rows = np.broadcast_to(steps[:, None], which.shape).ravel()
        entries = ((lengths * hat)[:, None] * values).ravel()
        found.append(sparse.csr_array((entries, (rows, which.ravel())), shape=(len(grid), count)))
    return found

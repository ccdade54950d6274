"""This module integrates the Runge-Kutta adjoint p(t) against test functions of time."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from ..discretization.mesh.cells import ReferenceCell, gauss
from ..discretization.mesh.times import locate
from ..discretization.setup import Setup
from ..formulas.derivative import derivative
from ..support.arrays import Array, Indices
from .compiled.traversal import Course
from .data_term import DataTerm, Evaluation

# Given times, it returns the indices and values of the nonzero test functions, both [time, few].
TestFunctions = Callable[[Array], tuple[Indices, Array]]


def adjoint_moments(
    term: DataTerm, theta: Array, tests: TestFunctions, knots: Array
) -> tuple[Evaluation, Array]:
    """Return the continuous gradient, and moments [bundle, j, field and line, mode, cell].

    Only fields with a time derivative have moments. Moment 0 is p(0). Moment j > 0 is ∫ p φ_j dt,
    where φ_j is a polynomial between the `knots`, and p is linear within a step. As a multiplier of
    the lines' equations, p carries their weights.
    """
    setup, mesh = term.setup, term.setup.mesh
    count = tests(knots)[0].max() + 1
    moments = np.zeros((len(setup.bundles), count, len(setup.evolved), mesh.modes, mesh.cells))
    symbols = setup.symbols(theta)
    jumps_at: list[tuple[Indices, Course, int, Array]] = []

    @cache
    def factors(course: Course) -> tuple[Any, Any, Any]:
        # p jumps where something was measured, so a step has one value on each side.
        after, before = _hat_integrals(course.stepping.grid, tests, knots, count)
        return after, before, after + before

    def add(
        matrix: Any, group: Indices, course: Course, at: int, gradient: Array, u: Array
    ) -> None:
        gradient = _for_evolved(setup, symbols | course.stepping.symbols_at(at), group, gradient, u)
        entries = slice(*matrix.indptr[at : at + 2])
        for j, factor in zip(matrix.indices[entries], matrix.data[entries], strict=True):
            moments[group, j] -= factor * gradient

    def watch(group: Indices, course: Course, at: int, gradient: Array, u: Array) -> None:
        add(factors(course)[2], group, course, at, gradient, u)
        if at == 0:
            moments[group, 0] = -gradient[:, setup.evolved]
        if at * course.stepping.order in course.jumps.stage:
            jumps_at.append((group, course, at, u))

    evaluation = term.evaluate(theta, "continuous", watch)
    probes = term.integrator.operator.probes
    for group, course, at, u in jumps_at:
        (after, before, _), jumps = factors(course), course.jumps
        pull, here = (
            np.concatenate(evaluation.pull.samples[group]),
            jumps.stage == at * course.stepping.order,
        )
        shares = np.bincount(jumps.point[here], jumps.weight[here], pull.shape[1])
        jump = probes.transposed(pull * shares, len(setup.terms.fields), mesh.cells)
        # The traversal shows each step's value before its jump is added, except at the start.
        add(
            before if at else -after,
            group,
            course,
            at,
            jump.reshape(len(group), -1, *u.shape[2:]),
            u,
        )
    return evaluation, moments


def _for_evolved(
    setup: Setup, symbols: Mapping[str, Any], group: Indices, gradient: Array, u: Array
) -> Array:
    """Turn a gradient for all fields into one for those that have a time derivative."""
    found, mesh = gradient[:, setup.evolved], setup.mesh
    if setup.terms.storage and gradient[:, 0].any():
        cell = ReferenceCell.of(mesh.degree, mesh.modes)
        at = {name: each[group, None] if np.ndim(each) else each for name, each in symbols.items()}
        at |= {"u": cell.values @ u[:, 0], "x": mesh.centres + mesh.width * cell.nodes[:, None]}
        at_nodes = cell.values @ gradient[:, 0] / derivative(setup.terms.storage, "u")(at)
        found[:, 0] += (cell.values.T * cell.weights) @ at_nodes
    return found


def _hat_integrals(grid: Array, tests: TestFunctions, knots: Array, count: int) -> list[Any]:
    """Return ∫ φ_j times each grid point's hat function: over its later half, and its earlier."""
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

"""The adjoint state p(t) of the Runge-Kutta scheme, integrated against functions of time."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from ..discretization.cells import gauss
from ..discretization.times import locate
from .functional import Evaluation, Functional

# For each time, which test functions are not zero there, and their values: two [time, few].
TestFunctions = Callable[[Array], tuple[Indices, Array]]


def adjoint_moments(
    functional: Functional, theta: Array, tests: TestFunctions, knots: Array
) -> tuple[Evaluation, Array]:
    """The continuous gradient, and moments[bundle, j, line, mode, cell].

    Moment 0 is p(0). Moment j > 0 is ∫ p φ_j dt, where φ_j is a polynomial between the `knots`,
    and p is linear within a step. As a multiplier of the lines' equations, p carries their weights.
    """
    system, stepping = functional.system, functional.stepping
    edges = np.union1d(stepping.grid, knots)
    nodes, weights = gauss(4)
    times = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 0.5)).ravel()
    lengths = np.outer(np.diff(edges), weights).ravel()
    (step, share), (which, values) = locate(stepping.grid, times), tests(times)

    def factors(steps: Indices, hat: Array) -> sparse.csr_array:
        rows = np.broadcast_to(steps[:, None], which.shape).ravel()
        entries = ((lengths * hat)[:, None] * values).ravel()
        shape = stepping.steps + 1, which.max() + 1
        return sparse.csr_array((entries, (rows, which.ravel())), shape=shape)

    # p jumps where something was measured, so a step has one value on each side.
    after, before = factors(step, 1 - share), factors(step + 1, share)
    both, mesh = after + before, system.mesh
    moments = np.zeros(
        (len(system.bundles), both.shape[1], system.bundles.lines, mesh.modes, mesh.cells)
    )

    def add(matrix: sparse.csr_array, group: slice, at: int, gradient: Array) -> None:
        entries = slice(*matrix.indptr[at : at + 2])
        for j, factor in zip(matrix.indices[entries], matrix.data[entries], strict=True):
            moments[group, j] -= factor * gradient

    def watch(group: slice, at: int, gradient: Array) -> None:
        add(both, group, at, gradient)
        if at == 0:
            moments[group, 0] = -gradient

    evaluation = functional.evaluate(theta, "continuous", watch)
    if misfit := functional.misfit:
        terms, pull = functional.integrator.jump_terms, np.concatenate(evaluation.pull.samples)
        for stage in np.unique(terms.stage):
            here = terms.stage == stage
            shares = np.bincount(terms.point[here], terms.weight[here], pull.shape[1])
            jump = misfit.probes.transposed(pull * shares, mesh.cells).reshape(moments[:, 0].shape)
            # The sweep shows each step's value before its jump is added, except at the start.
            add(before if stage else -after, slice(None), stage // stepping.order, jump)
    return evaluation, moments

"""This module gives the likelihood of the measurements, for a user's sampler or optimizer."""

import math

import numpy as np

from ..discretization.fit import Fit
from ..estimation.goodness import deviance
from ..estimation.identify import identify
from ..estimation.propagation import Propagation
from ..estimation.residuals.series import span
from ..estimation.result import Result
from ..estimation.search.levels import search
from ..estimation.search.reference import Reference
from ..estimation.search.tolerances import TOLERANCES
from ..estimation.steps.prepare import FINITE_VOLUME, as_stored
from ..problem.loading import ProblemLike, as_problem
from ..problem.schema import has_measurements
from ..problem.theta.parameters import Point
from ..support.arrays import Array
from ..support.errors import InputError, SolveError
from ..support.viewable import Viewable, few

_UNKNOWN = 1e-6  # a weighted residual with less variance than this has no known error


class Likelihood(Viewable):
    """This is the likelihood of the measurements, as a function of the free parameters.

    A point is a dict, or a sequence in the order of `names`. Each takes at most one solve by finite
    volumes. The mesh and the weights are those of the best fit, so a problem is fitted first.
    For repeats, the residuals are made independent, so that its curvature gives the fit's errors.

    Args:
        source: a result; or a `Problem`, the path of a problem file, or a bundled model's name.

    Raises:
        InputError: if the data are no measurements, or a point has wrong names or a wrong length.
        SolveError: if no fit is found, from which the mesh could be taken.

    Examples:
        >>> likelihood = dsg.Likelihood("tracer-column")
        >>> likelihood.names
        ('mu', 'sigma', 'recovery')
        >>> likelihood.log_likelihood([0.7, 0.25, 0.9]) > likelihood.log_likelihood([0.6, 0.3, 1])
        True
    """

    def __init__(self, source: Result | ProblemLike) -> None:
        problem = source.problem if isinstance(source, Result) else as_problem(source)
        if not has_measurements(problem):
            raise InputError(
                "a likelihood needs a table of measurements, as only those have noise. For "
                "coefficients or a truth, use ReducedCost."
            )
        result = source if isinstance(source, Result) else identify(problem, FINITE_VOLUME)
        if result.estimate is None:
            raise SolveError(
                f"the likelihood takes its mesh from a fit, which failed. {result.message}"
            )
        fit = as_stored(Fit.of(result.problem))
        self._theta = fit.parameters.vector(result.estimate, fit.parameters.start)
        if (mesh := fit.meshes[0].settings.reference) is None:
            if (found := search(fit, self._theta, scan=False)) is None:
                raise SolveError("the finite-volume reference has no solution at the estimate.")
            mesh = found.reference.mesh
        self._fit, self._reference = fit, Reference.of(fit, mesh)
        self._whitening = self._whitened(result) if result.repeats else None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the free parameters, in the order of a point."""
        return self._fit.parameters.free_names

    @np.errstate(all="ignore")
    def residuals(self, point: Point) -> Array:
        """Return the model minus the data, times their weights; NaN where there is no solution."""
        return self._residuals(self._fit.parameters.at_point(point, self._theta))

    @np.errstate(all="ignore")
    def log_likelihood(self, point: Point) -> float:
        """Return the log-likelihood up to a constant; −inf out of bounds or without a solution.

        A level of noise that the problem does not state is integrated out, under the prior 1 / σ.
        Any prior on the parameters is yours to add.
        """
        parameters = self._fit.parameters
        theta = parameters.at_point(point, self._theta)
        ordered = all(theta[a] <= theta[b] for a, b in parameters.law.ordered)
        if not (ordered and np.all((parameters.lower <= theta) & (theta <= parameters.upper))):
            return -math.inf
        residuals = self._residuals(theta)
        if self._whitening:
            value = -float(residuals @ residuals) / 2
        else:
            value = -deviance(self._fit, residuals, exact=True) / 2
        return value if math.isfinite(value) else -math.inf

    def _residuals(self, theta: Array) -> Array:
        self._reference.work.left = TOLERANCES.work
        found = self._fit.weight * self._reference.deviations([theta])[0]
        if self._whitening:
            basis, factors = self._whitening
            found += basis @ ((factors - 1) * (found @ basis))
        return found

    def _whitened(self, result: Result) -> tuple[Array, Array]:
        """Return the directions of the residuals that move the estimate, and one over their errors.

        That is Chandler and Bate's adjustment of a likelihood that takes its data for independent.
        """
        parameters = self._fit.parameters
        if (linear := self._reference.linearize(parameters, self._theta)) is None:
            raise SolveError("the finite-volume reference has no solution at the estimate.")
        basis = span(linear.jacobian, parameters.roughness_hessian(self._theta))
        moves = basis.T @ linear.jacobian
        variances, axes = np.linalg.eigh(moves @ Propagation(result, parameters).widened @ moves.T)
        return basis @ axes, np.where(variances > _UNKNOWN, variances, 1.0) ** -0.5

    def _brief(self) -> str:
        return f"of {few(list(self.names))}"

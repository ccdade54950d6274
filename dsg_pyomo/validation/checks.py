"""This module compares the solves of the two paths, and judges each difference.

Each tolerance is a floor plus a multiple of the time error, which halving the steps estimates.
It has a ceiling too, so that a grid too coarse to tell anything fails and does not pass.
"""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..allatonce.backends.profiles import Solver
from ..allatonce.collocation.joint import Transcription
from ..allatonce.collocation.multipliers import duals
from ..allatonce.solve import run
from ..allatonce.solver_exit import SolverExit, Stop
from ..discretization.outcome import Outcome
from ..estimation.checks.mesh_error import MeshError
from ..estimation.steps.findings import in_order
from ..problem.theta.region import along
from ..reduced.functional import Functional
from ..support.arrays import Array
from ..support.errors import SolveError
from .adjoint_check import collocation_error, disagreement, distance, norm, runge_kutta_duals
from .records import Check, Optimality
from .taylor import remainders, uneven

_log = logging.getLogger(__name__)

_SAFETY = 5.0  # before the asymptotic range, halving shows as little as 40% of the error
_PARAMETER_FLOOR, _PARAMETER_CEILING = 1e-4, 1e-2  # relative to the parameter's size
_DUAL_FLOOR, _DUAL_CEILING = 1e-3, 0.5  # relative to p, or to the gradient
_LEAST_TAYLOR_ORDER = 1.9
_TAYLOR_STEPS = (1e-2, 1e-3, 1e-4)  # as shares of the offset
_LARGEST_ERROR_RATIO = 2.0
_OFFSET = 0.1  # of a parameter's size


class Checks:
    """This class compares the all-at-once solve, `first`, with the reduced one, `second`.

    Each comparison adds to `checks`, and returns the figures that it measured.
    """

    def __init__(
        self,
        transcription: Transcription,
        answer: SolverExit,
        functional: Functional,
        first: Outcome,
        second: Outcome,
    ) -> None:
        self.transcription, self.answer, self.functional = transcription, answer, functional
        self.first, self.second, self.fit = first, second, functional.fit
        self.parameters, self.free = self.fit.parameters, self.fit.parameters.free
        self.size = self.parameters.size_at(first.theta)
        self.collocation_error = (
            np.zeros_like(self.size) if first.time_error is None else first.time_error
        )
        self.checks: list[Check] = []

    def run(self, at: Mapping[str, float] | None, solver: Solver) -> dict[str, Any]:
        ordered, mirror = in_order(self.fit, self.first.theta)
        point = mirror @ self.parameters.vector(at or {}, ordered)
        offset = self._offset()
        return (
            self._estimates()
            | self._optimality(point)
            | self._duals(offset, solver)
            | self._taylor(offset)
        )

    def _estimates(self) -> dict[str, Any]:
        theta, linear = self.second.theta, self.second.linearization
        assert linear
        stepping_error = self.second.time_error
        if stepping_error is None:
            raise SolveError("The forward solve breaks down with twice the time steps.")
        ordered, mirror = in_order(self.fit, theta)
        difference = (mirror @ (in_order(self.fit, self.first.theta)[0] - ordered))[self.free]
        # The estimates may differ freely along a direction in which the cost is flat.
        inverse = linear.inverse_hessian(held=np.empty((0, len(difference))))
        seen = inverse @ linear.hessian() @ difference
        self._check_parameters("estimates", seen, stepping_error)
        errors = {"all-at-once": self.collocation_error, "reduced": stepping_error}
        return {
            "estimate_difference": np.abs(difference).max(),
            "time_error": {method: self.parameters.named_free(e) for method, e in errors.items()},
        }

    def mesh(self, found: MeshError) -> None:
        """Check the mesh error, because two paths that agree on one mesh can both be wrong."""
        tolerance = np.maximum(found.standard_error, _PARAMETER_CEILING * self.size)
        worst = np.argmax(found.error / tolerance)
        self._check("mesh", found.error[worst], None, tolerance[worst])
        if found.error_ratio > _LARGEST_ERROR_RATIO:
            self._check(
                "standard errors on a finer mesh", found.error_ratio, None, _LARGEST_ERROR_RATIO
            )

    def _optimality(self, theta: Array) -> dict[str, Any]:
        _log.info("Evaluating the optimality condition")
        evaluation, parameters = self.functional.evaluate(theta, "continuous"), self.parameters
        if not np.isfinite(evaluation.total).all():
            raise SolveError(
                "The forward solve breaks down at the point to test: it is no optimum."
            )
        residual = evaluation.total[self.free]
        binding = parameters.region.binding(theta, residual)
        inverse = self.functional.linearize(theta).inverse_hessian(binding)
        to_bounds = (parameters.region.clipped(theta) - theta)[self.free]
        change = np.where(to_bounds, to_bounds, -inverse @ residual)
        refinement = self.functional.refinement_change(theta, "continuous", evaluation)
        self._check_parameters("optimality condition", change, np.abs(inverse @ refinement))
        named = parameters.named_free
        return {
            "optimality_residual": np.linalg.norm(
                along(binding, np.ones(len(residual))) @ residual
            ),
            "optimality": Optimality(
                point=parameters.named(theta),
                dynamics=named(evaluation.dynamics[self.free]),
                initial=named(evaluation.initial[self.free]),
                prior=named(evaluation.penalty[self.free]),
                residual=named(residual),
                implied_change=named(change),
                active_bounds=np.array(parameters.free_names)[binding.any(axis=0)].tolist(),
            ),
        }

    def _duals(self, offset: Array, solver: Solver) -> dict[str, Any]:
        _log.info("Comparing the multipliers with the adjoint")
        whole, timelines = self.transcription.whole, self.transcription.timelines
        held = run(whole, solver, offset, fixed=True)
        if held.stop is not Stop.SOLVED or held.multipliers is None:
            raise SolveError(
                f"No multipliers with the parameters fixed: {held.message(solver.name)}"
            )
        adjoint = runge_kutta_duals(self.functional, timelines, offset)
        found = disagreement(whole, duals(whole, held.x, held.multipliers), adjoint)
        stepping_error = disagreement(
            whole, adjoint, runge_kutta_duals(self.functional.refined, timelines, offset)
        )
        errors = np.add(stepping_error, collocation_error(self.transcription, offset))
        for name, value, error in zip(("adjoint", "gradient"), found, errors, strict=True):
            self._check(name, value, error, min(_DUAL_FLOOR + _SAFETY * error, _DUAL_CEILING))

        figures = {"adjoint_difference": found.adjoint, "gradient_difference": found.gradient}
        if self.answer.multipliers is not None:
            theirs = duals(whole, self.answer.x, self.answer.multipliers)
            ours = runge_kutta_duals(self.functional, timelines, self.first.theta)
            # With exact data p vanishes at the optimum, so its size needs a floor.
            size = max(norm(whole, ours.p), 1e-3 * norm(whole, adjoint.p))
            figures["adjoint_difference_at_estimate"] = distance(whole, theirs, ours) / (size or 1)
        return figures

    def _taylor(self, theta: Array) -> dict[str, Any]:
        direction = theta - self.first.theta
        evaluation = self.functional.evaluate(theta, "discrete")
        # Captured shocks bend the cost on a small scale, so try shorter steps. A wrong gradient
        # fails at all of them.
        for step in _TAYLOR_STEPS:
            order = remainders(
                lambda h: self.functional.value(theta - h * direction),
                evaluation.value,
                -float(evaluation.total @ direction),
                step,
            ).order
            if order >= _LEAST_TAYLOR_ORDER:
                break
        passed = order >= _LEAST_TAYLOR_ORDER
        self.checks.append(
            Check(name="Taylor order", passed=passed, value=order, tolerance=_LEAST_TAYLOR_ORDER)
        )
        return {"taylor_order": order}

    def _offset(self) -> Array:
        """Return a point near the estimate, inside the bounds and the formulas' domains."""
        parameters, theta = self.parameters, self.first.theta
        step = _OFFSET * parameters.size * self.free * uneven(len(theta))
        for before, after in parameters.law.ordered:  # edges move together, and stay in order
            step[after] = step[before] * self.free[after] + _OFFSET * (theta[after] - theta[before])
        step *= self.free
        step *= np.where(
            (theta + step < parameters.lower) | (theta + step > parameters.upper), -1, 1
        )
        points = (parameters.region.clipped(theta + share * step) for share in (1, -1, 0.1, -0.1))
        return next(
            (
                point
                for point in points
                if not any(each.ranges(point).check().fault for each in self.fit.setups)
            ),
            theta,
        )

    def _check_parameters(self, name: str, change: Array, stepping_error: Array) -> None:
        """Check `change` against the tolerance, and record the parameter that fares worst."""
        error = self.collocation_error + stepping_error
        if self.fit.is_corrected and self.fit.time_tolerance is not None:
            # Each path's correction is exact at one θ only, and the paths drift apart from there.
            error = error + self.fit.time_tolerance / _SAFETY
        relative = _PARAMETER_FLOOR + _SAFETY * (error / self.size).max()
        tolerance = min(relative, _PARAMETER_CEILING) * self.size
        worst = np.argmax(np.abs(change) / tolerance)
        self._check(name, abs(change[worst]), error[worst], tolerance[worst])

    def _check(self, name: str, value: float, error: float | None, tolerance: float) -> None:
        passed = bool(value <= tolerance)
        self.checks.append(
            Check(name=name, passed=passed, value=value, tolerance=tolerance, time_error=error)
        )

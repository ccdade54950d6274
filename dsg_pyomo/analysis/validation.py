"""Cross-validation: two independent paths and the paper's theorem must agree on an estimate.

Each tolerance is a floor plus a multiple of the time error, which halving the steps estimates.
It has a ceiling too, so that a grid too coarse to tell anything fails and does not pass.
"""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..allatonce.collocation import Prototype, require_no_limiter
from ..allatonce.imported import read_back
from ..allatonce.multipliers import duals
from ..allatonce.outcome import Outcome, Stop
from ..allatonce.solve import run, solve
from ..allatonce.solvers import Options, Solver, find_solver
from ..allatonce.time_elements import choose_prototype
from ..arrays import Array
from ..discretization.attempt import Attempt
from ..discretization.system import System
from ..errors import InputError, SolveError
from ..files import PathLike
from ..problem.schema import Problem
from ..problem.sections import Optimizer
from ..reduced.descent import Descent
from ..reduced.functional import Functional
from ..reduced.stepping import Stepping
from .adjoint_check import collocation_error, disagreement, norm, runge_kutta_duals
from .conclusion import conclude, in_order
from .identify import widening
from .taylor import remainders, uneven
from .verdict import Check, Optimality, Validation

_log = logging.getLogger(__name__)

_SAFETY = 5.0  # before the asymptotic range, halving shows as little as 40% of the error
_PARAMETER_FLOOR, _PARAMETER_CEILING = 1e-4, 1e-2  # relative to the parameter's size
_DUAL_FLOOR, _DUAL_CEILING = 1e-3, 0.5  # relative to p, or to the gradient
_LEAST_TAYLOR_ORDER = 1.9
_OFFSET = 0.1  # of a parameter's size


def validate(
    problem: Problem,
    at: Mapping[str, float] | None = None,
    *,
    solver: PathLike | None = None,
    options: Options | None = None,
    solution: PathLike | None = None,
) -> Validation:
    """Solve by both paths, and check the estimate against the optimality system.

    Args:
        at: test the optimality condition here instead of at the all-at-once estimate.
        solver, options: as for `identify`.
        solution: a ``.sol`` file for the problem's export, in place of the all-at-once solve.
    """
    system, found = System.for_fit(problem), find_solver(solver, options)
    require_no_limiter(system)
    Stepping.of(system)
    system.parameters.vector(at or {}, system.parameters.start)
    if not system.parameters.free.any():
        raise InputError("every parameter is fixed, so there is nothing to validate. Free one.")

    solves: list[tuple[Prototype, Outcome]] = []

    def all_at_once(system: System, start: Array) -> Attempt:
        prototype = choose_prototype(system)
        attempt, outcome = (
            read_back(prototype, Path(solution)) if solution else solve(prototype, found, start)
        )
        solves.append((prototype, outcome))
        return attempt

    first = (
        all_at_once(system, system.parameters.start) if solution else widening(all_at_once, system)
    )
    results = {"all-at-once": conclude(first, "all-at-once")}
    try:
        if not first.converged:
            raise SolveError(first.message)
        _log.info("Solving by the reduced path")
        functional = Functional(first.system)
        second = Descent(functional, Optimizer()).run(system.parameters.start)
        results["reduced"] = conclude(second, "reduced")
        if not second.converged:
            raise SolveError(second.message)
        comparison = _Comparison(*solves[-1], functional, first, second)
        figures = comparison.run(at, found)
        failed = [check.name for check in comparison.checks if not check.passed]
        verdict = f"Failed: {', '.join(failed)}. {_ADVICE}" if failed else "All checks passed."
        figures |= {"passed": not failed, "message": verdict, "checks": comparison.checks}
    except SolveError as error:
        figures = {"passed": False, "message": str(error), "checks": []}
    estimates = {method: result.estimate for method, result in results.items()}
    return Validation(estimates=estimates, warnings=results["all-at-once"].warnings, **figures)


_ADVICE = (
    "If the time error is near the tolerance, raise time_elements and time_steps; "
    "if the estimates differ, look for a second minimum with a multistart study."
)


class _Comparison:
    def __init__(
        self,
        prototype: Prototype,
        outcome: Outcome,
        functional: Functional,
        first: Attempt,
        second: Attempt,
    ) -> None:
        self.prototype, self.outcome, self.functional = prototype, outcome, functional
        self.first, self.second, self.system = first, second, functional.system
        self.parameters, self.free = self.system.parameters, self.system.parameters.free
        self.size = self.system.size_at(first.theta)
        self.collocation_error = (
            np.zeros_like(self.size) if first.time_error is None else first.time_error
        )
        self.checks: list[Check] = []

    def run(self, at: Mapping[str, float] | None, solver: Solver) -> dict[str, Any]:
        ordered, mirror = in_order(self.system, self.first.theta)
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
        ordered, mirror = in_order(self.system, theta)
        difference = (mirror @ (in_order(self.system, self.first.theta)[0] - ordered))[self.free]
        # Along a direction that the cost does not see, the two may differ as they like.
        hessian = linear.jacobian.T @ linear.jacobian + self.parameters.prior_weight * np.eye(
            len(difference)
        )
        seen = linear.inverse_hessian(np.zeros(len(difference), bool)) @ hessian @ difference
        self._check_parameters("estimates", seen, stepping_error)
        errors = {"all-at-once": self.collocation_error, "reduced": stepping_error}
        return {
            "estimate_difference": np.abs(difference).max(),
            "time_error": {method: self.parameters.named_free(e) for method, e in errors.items()},
        }

    def _optimality(self, theta: Array) -> dict[str, Any]:
        _log.info("Evaluating the optimality condition")
        evaluation, parameters = self.functional.evaluate(theta, "continuous"), self.parameters
        if not np.isfinite(evaluation.gradient).all():
            raise SolveError(
                "The forward solve breaks down at the point to test: it is no optimum."
            )
        residual, active = (
            evaluation.gradient[self.free],
            parameters.blocked(theta, evaluation.gradient)[self.free],
        )
        inverse = self.functional.linearize(theta).inverse_hessian(active)
        change = -inverse @ residual
        outside = (np.clip(theta, parameters.lower, parameters.upper) - theta)[self.free]
        stepping_error = np.abs(
            inverse @ self.functional.refinement_change(theta, "continuous", evaluation)
        )
        self._check_parameters(
            "optimality condition", np.where(outside, outside, change), stepping_error
        )
        named = parameters.named_free
        return {
            "optimality_residual": np.linalg.norm(residual[~active]),
            "optimality": Optimality(
                point=parameters.named(theta),
                dynamics=named(evaluation.adjoint.dynamics[self.free]),
                initial=named(evaluation.adjoint.initial[self.free]),
                prior=named(evaluation.penalty_gradient[self.free]),
                residual=named(residual),
                implied_change=named(change),
                active_bounds=np.array(parameters.free_names)[active].tolist(),
            ),
        }

    def _duals(self, offset: Array, solver: Solver) -> dict[str, Any]:
        _log.info("Comparing the multipliers with the adjoint")
        whole, timeline = self.prototype.whole, self.prototype.timeline
        held = run(whole, solver, offset, fixed=True)
        if held.stop is not Stop.SOLVED or held.multipliers is None:
            raise SolveError(
                f"No multipliers with the parameters fixed: {held.message(solver.name)}"
            )
        adjoint = runge_kutta_duals(self.functional, timeline, offset)
        found = disagreement(whole, duals(whole, held.x, held.multipliers), adjoint)
        stepping_error = disagreement(
            whole, adjoint, runge_kutta_duals(self.functional.refined, timeline, offset)
        )
        errors = np.add(stepping_error, collocation_error(self.prototype, offset))
        for name, value, error in zip(("adjoint", "gradient"), found, errors, strict=True):
            self._check(name, value, error, min(_DUAL_FLOOR + _SAFETY * error, _DUAL_CEILING))

        figures = {"adjoint_difference": found.adjoint, "gradient_difference": found.gradient}
        if self.outcome.multipliers is not None:
            theirs = duals(whole, self.outcome.x, self.outcome.multipliers).p
            ours = runge_kutta_duals(self.functional, timeline, self.first.theta).p
            # With exact data p vanishes at the optimum, and has no size to be relative to.
            size = max(norm(whole, ours), 1e-3 * norm(whole, adjoint.p))
            figures["adjoint_difference_at_estimate"] = norm(whole, theirs - ours) / (size or 1)
        return figures

    def _taylor(self, theta: Array) -> dict[str, Any]:
        direction, evaluation = (
            theta - self.first.theta,
            self.functional.evaluate(theta, "discrete"),
        )
        order = remainders(
            lambda h: self.functional.value(theta - h * direction),
            evaluation.value,
            -float(evaluation.gradient @ direction),
            step=0.01,
        ).order
        passed = order >= _LEAST_TAYLOR_ORDER
        self.checks.append(
            Check(name="Taylor order", passed=passed, value=order, tolerance=_LEAST_TAYLOR_ORDER)
        )
        return {"taylor_order": order}

    def _offset(self) -> Array:
        """A point near the estimate, inside the bounds and the formulas' domains."""
        parameters, theta = self.parameters, self.first.theta
        step = _OFFSET * parameters.size * self.free * uneven(len(theta))
        step *= np.where(
            (theta + step < parameters.lower) | (theta + step > parameters.upper), -1, 1
        )
        points = (
            np.clip(theta + share * step, parameters.lower, parameters.upper)
            for share in (1, -1, 0.1, -0.1)
        )
        return next((point for point in points if not self.system.ranges(point).fault), theta)

    def _check_parameters(self, name: str, change: Array, stepping_error: Array) -> None:
        """For the parameter that comes closest to its tolerance."""
        error = self.collocation_error + stepping_error
        relative = _PARAMETER_FLOOR + _SAFETY * (error / self.size).max()
        tolerance = min(relative, _PARAMETER_CEILING) * self.size
        worst = np.argmax(np.abs(change) / tolerance)
        self._check(name, abs(change[worst]), error[worst], tolerance[worst])

    def _check(self, name: str, value: float, error: float, tolerance: float) -> None:
        passed = bool(value <= tolerance)
        self.checks.append(
            Check(name=name, passed=passed, value=value, tolerance=tolerance, time_error=error)
        )

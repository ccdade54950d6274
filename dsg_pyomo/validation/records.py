"""This module defines the records that `validate` returns."""

from typing import Any

from ..estimation.result import Record
from ..support.viewable import Viewable, counted

Named = dict[str, float]


class Check(Record):
    """A check is one comparison. `time_error` is how much of `value` the time grids explain."""

    name: str
    passed: bool
    value: float
    tolerance: float
    time_error: float | None = None


class Optimality(Record):
    """This holds the optimality condition at `point`: dynamics + initial + prior = residual = 0."""

    point: Named
    dynamics: Named  # ∫ ∂(M3 − M2)/∂θ · p dt
    initial: Named  # −∂u(0)/∂θ · M1 p(0)
    prior: Named  # δ (θ − θ_prior)
    residual: Named
    implied_change: Named  # the Gauss-Newton step for that residual
    active_bounds: list[str]  # parameters on a bound, whose residual is a multiplier and ignored


class Validation(Viewable, Record):
    """A validation holds the outcome of `validate`.

    The figures are None if a solve failed; `message` then says why.

    Attributes:
        estimates: by method; for measurements, with the finite-volume reference's as a third.
        estimate_difference: the largest over the parameters, in their units.
        time_error: by method, how far twice the time steps or elements would move the estimate.
        optimality_residual: the norm of the residual, without active bounds.
        adjoint_difference: relative, at a point off the optimum, where p is not small.
        gradient_difference: relative, of the two gradients at that point.
    """

    passed: bool
    message: str
    estimates: dict[str, Named | None]
    estimate_difference: float | None = None
    time_error: dict[str, Named] | None = None
    optimality_residual: float | None = None
    optimality: Optimality | None = None
    adjoint_difference: float | None = None
    adjoint_difference_at_estimate: float | None = None
    gradient_difference: float | None = None
    taylor_order: float | None = None
    checks: list[Check]
    warnings: list[str]
    labels: dict[str, str] = {}  # the problem's, for the tables

    def _brief(self) -> str:
        failed = ", ".join(check.name for check in self.checks if not check.passed)
        passed = f"passed {counted(len(self.checks), 'check')}"
        return passed if self.passed else f"failed ({failed or 'a solve'})"

    def summary(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude={"labels"})

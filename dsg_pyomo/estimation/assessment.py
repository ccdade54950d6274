"""From a path's attempt to the user's result."""

import platform
import sys
from typing import Any

import numpy as np

from .. import __version__
from ..arrays import Array
from ..discretization.attempt import Attempt
from ..discretization.system import System
from ..problem.measurements import Measurements
from .confidence import Confidence, coverage_factor
from .result import Fit, Iteration, Result

_LIBRARIES = ("numpy", "scipy", "casadi", "numba", "pyomo.version")


def assess(attempt: Attempt, method: str) -> Result:
    system = attempt.system
    parameters = system.parameters
    fields: dict[str, Any] = {"estimate": None, "cost": None}
    statement = system.statement
    warnings = [*statement.check_identifiable(), *attempt.warnings]
    warnings += [warning for reading in statement.readings for warning in reading.warnings]

    if attempt.converged:
        as_solved = attempt.theta, np.eye(len(attempt.theta))
        theta, jacobian = in_order(system, attempt.theta) if attempt.may_mirror else as_solved
        fields = {"estimate": parameters.named(theta), "cost": attempt.cost}
        warnings += _estimate_warnings(system, theta)
        if attempt.linearization:
            confidence = Confidence(system, attempt.linearization.reparametrized(theta, jacobian))
            warnings += confidence.warnings()
            if confidence.data:
                fields |= _errors(confidence.data, confidence) | {
                    "fit": _fit(confidence.data, attempt)
                }
            if attempt.time_error is not None:
                error = np.abs(
                    jacobian[np.ix_(parameters.free, parameters.free)] @ attempt.time_error
                )
                fields["time_error"] = parameters.named_free(error)
                warnings += _time_warnings(attempt, error, confidence)

    return Result(
        method=method,
        converged=attempt.converged,
        message=attempt.message,
        iterations=attempt.iterations,
        warnings=warnings,
        history=[
            Iteration(parameters=parameters.named(theta), cost=cost, optimality=norm, trials=trials)
            for theta, cost, norm, trials in attempt.history
        ],
        reading=[reading.line for reading in statement.readings],
        labels=statement.data.reading.labels if isinstance(statement.data, Measurements) else {},
        solver=attempt.solver,
        versions=_versions(),
        problem=system.resolved_problem(**attempt.time_settings),
        **fields,
    )


def in_order(system: System, theta: Array) -> tuple[Array, Array]:
    """θ as it is reported, and the signed permutation that takes θ there.

    Means and spreads cannot tell a law from its mirror image in z, so the conventional one is
    reported, unless a fixed parameter or a bound rules it out.
    """
    parameters, mirror = system.parameters, np.eye(len(theta))
    law = system.statement.law
    if (
        isinstance(system.statement.data, Measurements)
        and law.is_reversed(*theta[:2])
        and law.mirror
    ):
        mirror[:2, :2] = law.mirror
        ordered = mirror @ theta
        inside = (parameters.lower <= ordered) & (ordered <= parameters.upper)
        if np.all(inside & (parameters.free | (ordered == theta))):
            return ordered, mirror
    return theta, np.eye(len(theta))


def _estimate_warnings(system: System, theta: Array) -> list[str]:
    found, law = [], system.statement.law
    if (speed := system.ranges(theta).speed) > system.viscosity * 1.01:
        found.append(
            f"Waves at the estimate reach the speed {speed:.4g}, above the viscosity "
            f"{system.viscosity:.4g}. Raise discretization.viscosity, or remove that key."
        )
    if isinstance(system.statement.data, Measurements) and law.is_reversed(*theta[:2]):
        found.append(f"The estimate of {' and '.join(law.parameters)} describes the law mirrored.")
    return found


def _errors(data: Measurements, confidence: Confidence) -> dict[str, Any]:
    names, errors = confidence.names.tolist(), confidence.standard_error
    known = np.flatnonzero(np.isfinite(errors))
    if not len(known):
        return {"aic": confidence.aic}
    centre = confidence.linearization.theta[confidence.parameters.free]
    ends = centre[:, None] + coverage_factor(data, confidence.freedom) * np.outer(errors, [-1, 1])
    correlation = confidence.correlation
    return {
        "standard_error": dict.fromkeys(names) | {names[k]: errors[k] for k in known},
        "interval": dict.fromkeys(names) | {names[k]: tuple(ends[k]) for k in known},
        "correlation": {names[j]: {names[k]: correlation[j, k] for k in known} for j in known},
        "aic": confidence.aic,
    }


def _fit(data: Measurements, attempt: Attempt) -> Fit:
    assert attempt.linearization
    assert attempt.linearization.moments is not None
    mean, spread = attempt.linearization.moments
    return Fit(
        t=data.t.tolist(),
        x=data.x.tolist(),
        quantity=["std" if is_std else "mean" for is_std in data.is_std],
        observed=data.value.tolist(),
        error=[None if np.isnan(error) else error for error in data.error.tolist()],
        fitted=np.where(data.is_std, spread, mean).tolist(),
        spread=spread.tolist(),
    )


def _time_warnings(attempt: Attempt, error: Array, confidence: Confidence) -> list[str]:
    """Noise excuses an error only up to a point, as that error may itself be the apparent noise."""
    excused = np.nan_to_num(0.25 * confidence.standard_error)
    matters = error > np.clip(excused, 1e-3 * confidence.size, 1e-2 * confidence.size)
    if not (matters := matters & ~confidence.unidentified).any():
        return []
    worst = np.argmax(matters * error / confidence.size)
    key, count = next(iter(attempt.time_settings.items()))
    return [
        f"The time error of {confidence.names[worst]} is about {error[worst]:.1e}. Raise "
        f"discretization.{key} above {count}."
    ]


def _versions() -> dict[str, str]:
    """Of the libraries that this process has used."""
    loaded = {name: sys.modules[name] for name in _LIBRARIES if name in sys.modules}
    libraries = {name.partition(".")[0]: module.__version__ for name, module in loaded.items()}
    return {"dsg-pyomo": __version__, "python": platform.python_version(), **libraries}

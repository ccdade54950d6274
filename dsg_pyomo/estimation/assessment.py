"""From a path's attempt to the user's result."""

import platform
import sys
from typing import Any

import numpy as np

from .. import __version__
from ..arrays import Array
from ..discretization.attempt import Attempt
from ..discretization.misfit import cost_scale
from ..discretization.shocks import has_shocks, wave_warnings
from ..discretization.system import System
from ..errors import InputError, SolveError
from ..problem.measurements import Measurements
from .confidence import Confidence, coverage_factor
from .goodness import goodness, poor_fit_warnings
from .marginals import described
from .pilot.plan import GUESS, Plan, mesh_error_at
from .pilot.refinement import MeshError
from .propagation import Propagation
from .result import Fit, Iteration, Result

_CHANGED_ERRORS = 1.3
_LIBRARIES = ("numpy", "scipy", "casadi", "numba", "pyomo.version")


def assess(
    attempt: Attempt, method: str, plan: Plan | None = None, check_mesh: bool = True
) -> Result:
    system = attempt.system
    parameters, statement = system.parameters, system.statement
    fields: dict[str, Any] = {"estimate": None, "cost": None}
    warnings = [*attempt.warnings, *system.terms.kink_warnings(set(parameters.moved))]
    warnings += [warning for reading in statement.readings for warning in reading.warnings]

    if attempt.converged:
        as_solved = attempt.theta, np.eye(len(attempt.theta))
        theta, mirror = in_order(system, attempt.theta) if attempt.may_mirror else as_solved
        reorder = np.abs(mirror[np.ix_(parameters.free, parameters.free)])
        fields = {"estimate": parameters.named(theta), "cost": attempt.cost}
        warnings += _estimate_warnings(system, theta)
        warnings[:0] = _false_minimum_warnings(system, attempt)
        if linear := attempt.linearization:
            confidence = Confidence(system, linear.reparametrized(theta, mirror))
            if data := confidence.data:
                fields |= _errors(data, confidence) | {"fit": _fit(data, attempt)}
                fields["goodness"] = goodness(data, linear.residuals, confidence.freedom)
                warnings[:0] = poor_fit_warnings(data, linear.residuals)
            if data and check_mesh:
                try:
                    found = mesh_error_at(system, attempt.theta, plan.mesh_error if plan else None)
                    fields["mesh_error"] = parameters.named_free(reorder @ found.error)
                    warnings += _mesh_warnings(system, found, reorder, confidence)
                except (InputError, SolveError) as error:
                    warnings.append(f"The error of the mesh is unknown: {error}")
            warnings += confidence.warnings()
            if attempt.time_error is not None:
                fields["time_error"] = parameters.named_free(reorder @ attempt.time_error)
                warnings += _time_warnings(attempt, reorder @ attempt.time_error, confidence)

    result = Result(
        method=method,
        converged=attempt.converged,
        message=attempt.message,
        iterations=attempt.iterations,
        warnings=warnings,
        history=[
            Iteration(parameters=parameters.named(theta), cost=cost, optimality=norm, trials=trials)
            for theta, cost, norm, trials in attempt.history
        ],
        started_from=plan.started_from if plan else GUESS,
        reading=[reading.line for reading in statement.readings],
        labels=statement.data.reading.labels if isinstance(statement.data, Measurements) else {},
        solver=attempt.solver,
        versions=_versions(),
        problem=system.resolved_problem(**attempt.time_settings),
        **fields,
    )
    law = described(Propagation(result, parameters)) if attempt.converged else None
    return result.model_copy(update={"law": law})


def in_order(system: System, theta: Array) -> tuple[Array, Array]:
    """θ as it is reported, and the signed permutation that takes θ there.

    Means and spreads cannot tell a law from its mirror image in z, so the conventional one is
    reported, unless a fixed parameter or a bound rules it out.
    """
    if system.statement.measurements is None:
        return theta, np.eye(len(theta))
    return system.parameters.in_order(theta)


def _estimate_warnings(system: System, theta: Array) -> list[str]:
    measured = system.statement.measurements is not None
    unlimited = measured and system.settings.limiter == "none" and has_shocks(system, theta)
    found = wave_warnings(system, theta, of_shocks=unlimited)
    if (excess := system.outrunning(theta)) > 1.01:
        found.append(
            f"Waves at the estimate reach the speed {excess * system.viscosity:.4g}, above the "
            f"viscosity {system.viscosity:.4g}. Raise discretization.viscosity, or remove it."
        )
    for each in system.law.reversed_in(theta) if measured else ():
        found.append(f"The estimate of {' and '.join(each.parameters)} describes the law mirrored.")
    return found


def _false_minimum_warnings(system: System, attempt: Attempt) -> list[str]:
    """Data from a `truth` are met exactly there, so no minimum of the cost can lie above that."""
    truth, parameters, linear = system.statement.truth, system.parameters, attempt.linearization
    if truth is None or linear is None:
        return []
    allowed = np.where(parameters.free, parameters.region.clipped(truth), attempt.theta)
    far = np.any(np.abs(attempt.theta - truth) > 1e-2 * parameters.size)
    higher = linear.cost() > 1.01 * parameters.penalty(truth) + 1e-6 * cost_scale(system)
    if not (np.array_equal(allowed, truth) and far and higher):
        return []
    return [
        "Poor fit: this is a false minimum, as the cost is lower at observations.truth. "
        'Start closer, or set discretization.limiter = "smooth" if there are shocks.'
    ]


def _mesh_warnings(
    system: System, found: MeshError, reorder: Array, confidence: Confidence
) -> list[str]:
    """In standard errors that the mesh's own misfit has not inflated."""
    error, errors = reorder @ found.error, reorder @ found.standard_error
    excess = error / np.maximum(0.5 * errors, 5e-4 * confidence.size) * ~confidence.unidentified
    if excess.max(initial=0) > 1:
        worst = np.argmax(excess)
        effect = (
            f"would move {confidence.names[worst]} by about {error[worst]:.2g}, which the "
            "standard errors do not cover"
        )
    elif found.error_ratio > _CHANGED_ERRORS:
        effect = f"would change the standard errors by a factor of {found.error_ratio:.2g}"
    else:
        return []
    elements = [each.elements for each in system.random.resolutions]
    counts = {
        "cells": system.mesh.cells,
        "random_elements": elements if elements[1:] else sum(elements),
    }
    keys = (f"discretization.{key} above {counts[key]}" for key in found.keys)
    return [f"The mesh is too coarse: a finer one {effect}. Raise {' and '.join(keys)}."]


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

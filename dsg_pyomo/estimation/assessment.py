"""From a path's attempt to the user's result."""

import platform
import sys
from typing import Any

import numpy as np

from ..discretization.attempt import Attempt
from ..discretization.stored_problem import resolved_problem
from ..discretization.system import System
from ..problem.measurements import Measurements
from ..support.arrays import Array
from ..support.errors import InputError, SolveError
from ..version import __version__
from .confidence import Confidence, coverage_factor
from .goodness import goodness, poor_fit_warnings
from .marginals import described
from .pilot.plan import GUESS, Plan, mesh_error_at
from .propagation import Propagation
from .result import Fit, Iteration, Result
from .scheme_warnings import estimate_warnings, false_minimum_warnings, mesh_warnings, time_warnings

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
        warnings += estimate_warnings(system, theta)
        warnings[:0] = false_minimum_warnings(system, attempt)
        if linear := attempt.linearization:
            confidence = Confidence(system, linear.reparametrized(theta, mirror))
            if data := confidence.data:
                fields["fit"] = _fit(data, attempt)
                fields["goodness"] = goodness(data, linear.residuals, confidence.freedom)
                warnings[:0] = poor_fit_warnings(data, linear.residuals)
            bias = np.zeros(len(reorder))
            if data and check_mesh:
                try:
                    found = mesh_error_at(system, attempt.theta, plan.mesh_error if plan else None)
                    mesh_error = reorder @ found.error
                    fields["mesh_error"] = parameters.named_free(mesh_error)
                    bias = mesh_error * system.tuned
                    warnings += mesh_warnings(system, found, reorder, confidence)
                except (InputError, SolveError) as error:
                    warnings.append(f"The error of the mesh is unknown: {error}")
            fields |= _errors(data, confidence, bias) if data else {}
            warnings += confidence.warnings()
            if attempt.time_error is not None:
                time_error = reorder @ attempt.time_error
                fields["time_error"] = parameters.named_free(time_error)
                warnings += time_warnings(attempt, time_error, confidence)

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
        problem=resolved_problem(system, **attempt.time_settings),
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


def _errors(data: Measurements, confidence: Confidence, bias: Array) -> dict[str, Any]:
    """A mesh that the user did not choose answers for its `bias`, by which intervals widen."""
    names, errors = confidence.names.tolist(), confidence.standard_error
    known = np.flatnonzero(np.isfinite(errors))
    if not len(known):
        return {"aic": confidence.aic}
    centre = confidence.linearization.theta[confidence.parameters.free]
    reach = coverage_factor(data, confidence.freedom) * errors + bias
    ends = centre[:, None] + np.outer(reach, [-1, 1])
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


def _versions() -> dict[str, str]:
    """Of the libraries that this process has used."""
    loaded = {name: sys.modules[name] for name in _LIBRARIES if name in sys.modules}
    libraries = {name.partition(".")[0]: module.__version__ for name, module in loaded.items()}
    return {"dsg-pyomo": __version__, "python": platform.python_version(), **libraries}

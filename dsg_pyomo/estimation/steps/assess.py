"""The last step: from a path's outcome to the user's result, with its errors and warnings."""

import platform
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...discretization.outcome import Outcome
from ...discretization.stored_problem import resolved_problem
from ...problem.experiment import Experiment
from ...problem.experiment_sections import sections_of
from ...problem.schema import Problem
from ...support.arrays import Array
from ...support.errors import InputError, SolveError
from ...version import __version__
from ..confidence import Confidence, coverage_factor, residual_warnings
from ..disagreement import disagreement_warnings
from ..goodness import goodness, poor_fit_warnings
from ..marginals import described
from ..propagation import Propagation
from ..result import FitTable, Iteration, Result
from ..rough.mesh_error import mesh_error_at
from ..scheme_warnings import false_minimum_warnings, mesh_warnings, scheme_warnings, time_warnings
from .preparation import GUESS, Preparation

_LIBRARIES = ("numpy", "scipy", "casadi", "numba", "pyomo.version")


def assess(
    outcome: Outcome, method: str, prepared: Preparation | None = None, check_mesh: bool = True
) -> Result:
    """The result of a solve. Without `check_mesh`, the error of the mesh is not estimated."""
    fit, parameters = outcome.fit, outcome.fit.parameters
    readings = [reading for each in fit.experiments for reading in each.readings]
    findings = _Findings(outcome)
    findings.warnings += [*outcome.warnings, *fit.kink_warnings]
    findings.warnings += [warning for reading in readings for warning in reading.warnings]
    if outcome.converged:
        findings.add_estimate(prepared, check_mesh)
    problem = resolved_problem(fit, outcome.time_settings)
    result = Result(
        method=method,
        converged=outcome.converged,
        message=outcome.message,
        iterations=outcome.iterations,
        warnings=list(dict.fromkeys(findings.warnings)),
        history=[
            Iteration(parameters=parameters.named(theta), cost=cost, optimality=norm, trials=trials)
            for theta, cost, norm, trials in outcome.history
        ],
        started_from=prepared.started_from if prepared else GUESS,
        reading=list(dict.fromkeys(reading.line for reading in readings)),
        labels=fit.measurements[0].reading.labels if fit.measurements else {},
        solver=outcome.solver,
        versions=_versions(),
        experiments=findings.by_experiment(problem),
        problem=problem,
        **findings.fields,
    )
    law = described(Propagation(result, parameters)) if outcome.converged else None
    return result.model_copy(update={"law": law})


def in_order(fit: Fit, theta: Array) -> tuple[Array, Array]:
    """θ as it is reported, and the signed permutation that takes θ there.

    Means and spreads cannot tell a law from its mirror image in z, so the conventional one is
    reported, unless a fixed parameter or a bound rules it out.
    """
    return fit.parameters.in_order(theta) if fit.measurements else (theta, np.eye(len(theta)))


class _Findings:
    """The fields and the warnings of a result, as they are collected."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome, self.fit, self.parameters = outcome, outcome.fit, outcome.fit.parameters
        self.fields: dict[str, Any] = {"estimate": None, "cost": None}
        self.warnings: list[str] = []
        self._of_each: list[dict[str, Any]] = [{"goodness": None, "noise": None}] * len(
            self.fit.meshes
        )

    def by_experiment(self, resolved: Problem) -> dict[str, dict[str, Any]]:
        stated = sections_of(resolved)
        return {
            each.name: found
            | {
                "discretization": stated[each.name].discretization.model_dump(exclude_none=True),
                "reading": [reading.line for reading in each.readings],
                "labels": data.reading.labels,
            }
            for each, data, found in zip(
                self.fit.experiments, self.fit.measurements, self._of_each, strict=False
            )
            if each.name
        }

    def add_estimate(self, prepared: Preparation | None, check_mesh: bool) -> None:
        outcome, fit, free = self.outcome, self.fit, self.parameters.free
        as_solved = outcome.theta, np.eye(len(free))
        theta, mirror = in_order(fit, outcome.theta) if outcome.may_mirror else as_solved
        self.reorder = np.abs(mirror[np.ix_(free, free)])
        self.fields |= {"estimate": self.parameters.named(theta), "cost": outcome.cost}
        for setup in fit.setups:
            self.warnings += _about(setup.experiment, scheme_warnings(setup, theta))
        for variable in self.parameters.law.reversed_in(theta) if fit.measurements else ():
            names = " and ".join(variable.parameters)
            self.warnings.append(f"The estimate of {names} describes the law mirrored.")
        self.warnings[:0] = false_minimum_warnings(outcome)
        if outcome.linearization is None:
            return
        confidence = Confidence(
            fit, outcome.linearization.reparametrized(theta, mirror).for_errors()
        )
        if fit.measurements:
            self._add_goodness(confidence)
        if not outcome.is_stationary:
            return
        if fit.measurements:
            bias = self._add_mesh_error(confidence, prepared) if check_mesh else 0.0
            self._add_errors(confidence, bias)
        self.warnings += confidence.warnings()
        for each, data, rows in zip(fit.experiments, fit.measurements, fit.rows, strict=False):
            if confidence.noise is not None:
                residuals, freedom = (
                    confidence.linearization.residuals[rows],
                    confidence.freedom_of(rows),
                )
                self.warnings += _about(each, residual_warnings(data, residuals, freedom))
        if outcome.time_error is not None:
            time_error = self.reorder @ outcome.time_error
            self.fields["time_error"] = self.parameters.named_free(time_error)
            self.warnings += time_warnings(outcome, time_error, confidence)

    def _add_goodness(self, confidence: Confidence) -> None:
        fit, linear = self.fit, confidence.linearization
        self.fields["fit"] = _table(fit, linear)
        self.fields["goodness"] = goodness(fit.measurements, linear, confidence.freedom)
        self._of_each = [
            {
                "goodness": goodness([data], linear.part(rows), confidence.freedom_of(rows)),
                "noise": confidence.noise
                and float(np.sqrt(confidence.noise * np.mean(data.weight**-2))),
            }
            for data, rows in zip(fit.measurements, fit.rows, strict=True)
        ]
        self.warnings[:0] = disagreement_warnings(fit, linear)
        self.warnings[:0] = [
            warning
            for each, data, rows in zip(fit.experiments, fit.measurements, fit.rows, strict=True)
            for warning in _about(each, poor_fit_warnings([data], linear.residuals[rows]))
        ]

    def _add_mesh_error(
        self, confidence: Confidence, prepared: Preparation | None
    ) -> Array | float:
        """Returns the error for which the intervals widen: that of a mesh that was not stated."""
        try:
            found = mesh_error_at(
                self.fit, self.outcome.theta, prepared.mesh_error if prepared else None
            )
        except (InputError, SolveError) as error:
            self.warnings.append(f"The error of the mesh is unknown: {error}")
            return 0.0
        self.fields["mesh_error"] = self.parameters.named_free(self.reorder @ found.error)
        self.warnings += mesh_warnings(self.fit, found, self.reorder, confidence)
        return self.reorder @ found.error * any(mesh.tuned for mesh in self.fit.meshes)

    def _add_errors(self, confidence: Confidence, bias: Array | float) -> None:
        names, errors = confidence.names.tolist(), confidence.standard_error
        self.fields["aic"] = confidence.aic
        if not len(known := np.flatnonzero(np.isfinite(errors))):
            return
        centre = confidence.linearization.theta[self.parameters.free]
        reach = coverage_factor(self.fit, confidence.freedom) * errors + bias
        ends, correlation = centre[:, None] + np.outer(reach, [-1, 1]), confidence.correlation
        self.fields |= {
            "standard_error": dict.fromkeys(names) | {names[k]: errors[k] for k in known},
            "interval": dict.fromkeys(names) | {names[k]: tuple(ends[k]) for k in known},
            "correlation": {names[j]: {names[k]: correlation[j, k] for k in known} for j in known},
        }


def _about(experiment: Experiment, warnings: Iterable[str]) -> list[str]:
    """The warnings, each with the experiment's name if it has one."""
    return [f"Experiment {experiment.name}: " * bool(experiment.name) + each for each in warnings]


def _table(fit: Fit, linear: Linearization) -> FitTable:
    t, x, is_std, value, error = (
        np.concatenate([getattr(each, key) for each in fit.measurements])
        for key in ("t", "x", "is_std", "value", "error")
    )
    assert linear.spread is not None
    fitted = value + linear.deviations
    return FitTable(
        t=t.tolist(),
        x=x.tolist(),
        quantity=np.where(is_std, "std", "mean").tolist(),
        observed=value.tolist(),
        error=[None if np.isnan(each) else each for each in error.tolist()],
        fitted=fitted.tolist(),
        spread=np.where(is_std, fitted, linear.spread).tolist(),
        experiment=[
            e.name
            for e, d in zip(fit.experiments, fit.measurements, strict=True)
            if e.name
            for _ in d.t
        ],
    )


def _versions() -> dict[str, str]:
    """The versions of the libraries that this process has used."""
    loaded = {name: sys.modules[name] for name in _LIBRARIES if name in sys.modules}
    libraries = {name.partition(".")[0]: module.__version__ for name, module in loaded.items()}
    return {"dsg-pyomo": __version__, "python": platform.python_version(), **libraries}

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
from ...laws.smooth import Smooth
from ...problem.experiment import Experiment
from ...problem.experiment_sections import sections_of
from ...problem.schema import Problem
from ...problem.statement import Statement
from ...support.arrays import Array
from ...support.errors import InputError, SolveError
from ...support.viewable import listed
from ...version import __version__
from ..confidence import Confidence
from ..disagreement import disagreement_warnings
from ..flaws import Flaws, flaws_at, flaws_without_a_fit, with_units_checked
from ..goodness import NO_BETTER, goodness, poor_fit_warnings
from ..intervals import asymmetry_warnings, interval_ends
from ..marginals import described
from ..propagation import Propagation
from ..result import FitTable, Iteration, Result
from ..rough.mesh_error import mesh_error_at
from ..rough.scan import POOR
from ..scheme_warnings import false_minimum_warnings, mesh_warnings, scheme_warnings, time_warnings
from ..smooth_shape import shape_of, unseen_warnings
from .preparation import GUESS, Preparation

_LIBRARIES = ("numpy", "scipy", "casadi", "numba", "pyomo.version")


def assess(
    outcome: Outcome, method: str, prepared: Preparation | None = None, check_mesh: bool = True
) -> Result:
    """The result of a solve. Without `check_mesh`, no check takes further solves."""
    fit, parameters = outcome.fit, outcome.fit.parameters
    readings = [reading for each in fit.experiments for reading in each.readings]
    findings = _Findings(outcome)
    findings.warnings += [*outcome.warnings, *fit.kink_warnings]
    findings.warnings += [warning for reading in readings for warning in reading.warnings]
    if outcome.converged:
        findings.add_estimate(prepared, check_mesh)
    else:
        findings.add_failure(prepared)
    problem = resolved_problem(fit, outcome.time_settings)
    result = Result(
        method=method,
        converged=outcome.converged,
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
        outliers=[entry for each in findings.flaws for entry in each.outliers],
        problem=problem,
        **findings.fields,
    )
    if not outcome.converged:
        return result
    statistics = described(Propagation(result, parameters))
    law = {name: each | findings.shapes.get(name, {}) for name, each in statistics.items()}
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
        self.fields: dict[str, Any] = {"estimate": None, "cost": None, "message": outcome.message}
        self.warnings: list[str] = []
        self.flaws: list[Flaws] = []
        self.shapes: dict[str, dict[str, Any]] = {}  # of the smooth laws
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

    def add_failure(self, prepared: Preparation | None) -> None:
        """Name what may have caused it. A solver's own advice would blame the numerics."""
        self.flaws = flaws_without_a_fit(self.fit)
        rough = prepared.rough if prepared else None
        lost = bool(prepared and self.flaws) and not (rough and rough.r_squared >= POOR)
        if lost and rough:
            self.flaws = with_units_checked(self.flaws, self.fit, rough.theta, rough.r_squared)
        self.warnings += [w for each in self.flaws for w in _about(each.experiment, each.warnings)]
        if any(each.spiked or each.calibration for each in self.flaws):
            self.fields["message"] = "No minimum was found, probably for a flaw in the data."
        elif lost:
            self.warnings.append(_about_the_guess(self.fit))

    def add_estimate(self, prepared: Preparation | None, check_mesh: bool) -> None:
        outcome, fit, free = self.outcome, self.fit, self.parameters.free
        as_solved = outcome.theta, np.eye(len(free))
        theta, mirror = in_order(fit, outcome.theta) if outcome.may_mirror else as_solved
        self.reorder = np.abs(mirror[np.ix_(free, free)])
        self.fields |= {"estimate": self.parameters.named(theta), "cost": outcome.cost}
        linear = outcome.linearization and outcome.linearization.reparametrized(theta, mirror)
        if linear and fit.measurements and outcome.is_stationary:
            self.flaws = flaws_at(fit, linear, search=check_mesh)
        self.excused = sum((each.shift for each in self.flaws), np.zeros(free.sum()))
        # Where a flaw has taken the fit far astray, its waves and its mesh mean nothing.
        if astray := np.any(self.excused > self.parameters.size_at(theta) / 2):
            self.excused[:] = np.inf
        for setup in () if astray else fit.setups:
            self.warnings += _about(setup.experiment, scheme_warnings(setup, theta))
        for variable in self.parameters.law.reversed_in(theta) if fit.measurements else ():
            names = " and ".join(variable.parameters)
            self.warnings.append(f"The estimate of {names} describes the law mirrored.")
        self.warnings[:0] = false_minimum_warnings(outcome)
        if linear is None:
            return
        confidence = Confidence(fit, linear.for_errors())
        if fit.measurements:
            self._add_goodness(confidence)
        if not outcome.is_stationary:
            return
        if fit.measurements:
            bias = self._add_mesh_error(confidence, prepared) if check_mesh else 0.0
            self._add_errors(confidence, bias, check_mesh)
        self.warnings += confidence.warnings()
        for variable in self.parameters.law.variables:
            if isinstance(variable.law, Smooth):
                shape = shape_of(variable, linear, float(np.sqrt(confidence.noise or 0)))
                self.shapes[variable.name] = shape
                self.warnings += unseen_warnings(variable.name, shape)
        for k, each in enumerate(self.flaws):
            if confidence.noise is not None and not each.spiked:
                self.warnings += _about(each.experiment, confidence.residual_warnings(k))
        if outcome.time_error is not None:
            time_error = self.reorder @ outcome.time_error
            self.fields["time_error"] = self.parameters.named_free(time_error)
            self.warnings += time_warnings(outcome, time_error, confidence, self.excused)

    def _add_goodness(self, confidence: Confidence) -> None:
        fit, linear = self.fit, confidence.linearization
        self.fields["fit"] = _table(fit, linear)
        self.fields["goodness"] = goodness(fit.measurements, linear, confidence.freedom)
        self._of_each = [
            {
                "goodness": goodness([data], linear.part(rows), confidence.freedom_of(rows)),
                "noise": confidence.noise
                and float(np.sqrt(confidence.noise * np.mean(data.weight[data.kept] ** -2))),
            }
            for data, rows in zip(fit.measurements, fit.rows, strict=True)
        ]
        spiked = {each.experiment.name for each in self.flaws if each.spiked}
        self.warnings[:0] = [
            *(
                warning
                for each, data, rows in zip(
                    fit.experiments, fit.measurements, fit.rows, strict=True
                )
                if each.name not in spiked
                for warning in _about(each, poor_fit_warnings([data], linear.residuals[rows]))
            ),
            *(warning for each in self.flaws for warning in _about(each.experiment, each.warnings)),
            *(() if spiked else disagreement_warnings(fit, linear)),
        ]
        explained = spiked or any(each.calibration for each in self.flaws)
        if not explained and (self.fields["goodness"]["r_squared"] or 1) < NO_BETTER:
            self.warnings.append(_about_the_guess(fit))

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
        self.warnings += mesh_warnings(self.fit, found, self.reorder, confidence, self.excused)
        return self.reorder @ found.error * any(mesh.tuned for mesh in self.fit.meshes)

    def _add_errors(self, confidence: Confidence, bias: Array | float, search: bool) -> None:
        names, errors = confidence.names.tolist(), confidence.standard_error
        self.fields["aic"] = confidence.aic
        if not len(known := np.flatnonzero(np.isfinite(errors))):
            return
        ends = interval_ends(confidence, bias)
        self.warnings += asymmetry_warnings(confidence, ends, search)
        for key, values in (
            ("standard_error", errors.tolist()),
            ("interval", list(map(tuple, ends.tolist()))),
            ("interval_factor", confidence.interval_factor.tolist()),
        ):
            self.fields[key] = dict.fromkeys(names) | {names[k]: values[k] for k in known}
        matrices = {"correlation": confidence.correlation, "widening": confidence.widening}
        for key, matrix in matrices.items():
            self.fields[key] = {names[j]: {names[k]: matrix[j, k] for k in known} for j in known}


def _about(experiment: Experiment, warnings: Iterable[str]) -> list[str]:
    """The warnings, each with the experiment's name if it has one."""
    return [f"Experiment {experiment.name}: " * bool(experiment.name) + each for each in warnings]


def _about_the_guess(fit: Fit) -> str:
    stated = Statement(fit.problem).parameters
    guess = listed(stated.named_free(stated.start[stated.free]))
    return (
        f"No good fit was found from the first guess {guess}. "
        "It may be far off, or in another unit than the data. The report's picture compares the "
        "model with the data; if their curves lie far apart, change the guess under prior."
    )


def _table(fit: Fit, linear: Linearization) -> FitTable:
    t, x, is_std, value, error = (
        np.concatenate([getattr(each, key) for each in fit.measurements])
        for key in ("t", "x", "is_std", "value", "total_error")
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

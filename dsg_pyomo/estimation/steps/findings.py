"""Runs the checks on a solve's outcome, and collects the fields and warnings of its result."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...discretization.outcome import Outcome
from ...laws.smooth import Smooth
from ...problem.data.measurements import Measurements
from ...problem.experiment import Experiment
from ...problem.experiment_sections import sections_of
from ...problem.schema import Problem
from ...problem.statement import Statement
from ...support.arrays import Array
from ...support.errors import or_warning
from ...support.viewable import listed
from ..checks.disagreement import disagreement_warnings
from ..checks.flaws import Flaws, flaws_at, flaws_without_a_fit, with_units_checked
from ..checks.intervals import asymmetry_warnings, interval_ends
from ..checks.mesh_error import MeshError
from ..checks.scheme_warnings import (
    false_minimum_warnings,
    mesh_warnings,
    scheme_warnings,
    time_warnings,
)
from ..checks.smooth_shape import shape_of, unseen_warnings
from ..confidence import Confidence
from ..goodness import HALF, NO_BETTER, goodness, poor_fit_warnings
from ..result import FitTable
from ..search.levels import Search, search
from ..search.reference import Reference
from ..search.tolerances import TOLERANCES
from .prepare import FINITE_VOLUME


def in_order(fit: Fit, theta: Array) -> tuple[Array, Array]:
    """Return θ as it is reported, and the signed permutation that takes θ there.

    Means and spreads cannot tell a law from its mirror image in z, so the conventional one is
    reported, unless a fixed parameter or a bound rules it out.
    """
    return fit.parameters.in_order(theta) if fit.measurements else (theta, np.eye(len(theta)))


class Findings:
    """This class collects the fields and the warnings of a result."""

    def __init__(self, outcome: Outcome, method: str, found: Search | None) -> None:
        self.by_volumes, self.search = method == FINITE_VOLUME, found
        self.outcome, self.fit, self.parameters = outcome, outcome.fit, outcome.fit.parameters
        self.fields: dict[str, Any] = {"estimate": None, "cost": None, "message": outcome.message}
        self.warnings: list[str] = []
        self.flaws: list[Flaws] = []
        self.harmless: Array | float = 0.0  # a time error too small to warn of
        self.shapes: dict[str, dict[str, Any]] = {}  # of the smooth laws
        self._of_each: list[dict[str, Any]] = [{"goodness": None, "noise": None}] * len(
            self.fit.meshes
        )

    def by_experiment(self, resolved: Problem) -> dict[str, dict[str, Any]]:
        stated = sections_of(resolved)
        return {
            each.name: found
            | {
                "discretization": stated[each.name].discretization.as_used(self.by_volumes),
                "reading": [reading.line for reading in each.readings],
                "labels": data.reading.labels,
            }
            for each, data, found in zip(
                self.fit.experiments, self.fit.measurements, self._of_each, strict=False
            )
            if each.name
        }

    def add_failure(self, searched: bool) -> None:
        """Name likely causes of a failed solve, which the solver would blame on the numerics."""
        self.flaws = flaws_without_a_fit(self.fit)
        best = self.search and self.search.local
        lost = bool(searched and self.flaws) and not (best and best.r_squared >= TOLERANCES.poor)
        if best and best.r_squared < TOLERANCES.good:
            self.flaws = with_units_checked(self.flaws, self.fit, best.theta, best.r_squared)
        self.warnings += [w for each in self.flaws for w in _about(each.experiment, each.warnings)]
        if any(each.spiked or each.calibration for each in self.flaws):
            self.fields["message"] = "No minimum was found, probably for a flaw in the data."
        elif lost:
            self.warnings.append(_about_the_guess(self.fit))

    def add_estimate(self, check_mesh: bool) -> None:
        outcome, fit, free = self.outcome, self.fit, self.parameters.free
        as_solved = outcome.theta, np.eye(len(free))
        theta, mirror = in_order(fit, outcome.theta) if outcome.may_mirror else as_solved
        self.reorder = np.abs(mirror[np.ix_(free, free)])
        self.fields |= {"estimate": self.parameters.named(theta), "cost": outcome.cost}
        linear = outcome.linearization and outcome.linearization.reparametrized(theta, mirror)
        reference = None
        if linear and fit.measurements and outcome.is_stationary:
            if check_mesh and not self.search:
                with or_warning("The reference could not be fitted", self.warnings):
                    self.search = search(fit, outcome.theta, scan=False)
            if check_mesh and self.search:
                reference = self.search.reference.with_more_work()
            with or_warning("The data were not checked for flaws", self.warnings):
                self.flaws = flaws_at(fit, linear, reference)
        self.excused = sum((each.shift for each in self.flaws), np.zeros(free.sum()))
        # Where a flaw has taken the fit far astray, its waves and its mesh mean nothing.
        if astray := np.any(self.excused > self.parameters.size_at(theta) / 2):
            self.excused[:] = np.inf
        for setup in () if astray else fit.setups:
            self.warnings += _about(
                setup.experiment, scheme_warnings(setup, theta, self.by_volumes)
            )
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
            bias: Array | float = 0.0
            with or_warning("The error of the mesh is unknown", self.warnings):
                bias = self._add_mesh_error(confidence, mirror) if check_mesh else 0.0
            self._add_errors(confidence, bias, reference)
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
            self.warnings += time_warnings(
                outcome, time_error, confidence, np.maximum(self.excused, self.harmless)
            )

    def _add_goodness(self, confidence: Confidence) -> None:
        fit, linear = self.fit, confidence.linearization
        self.fields["fit"] = _table(fit, linear)
        self.fields["goodness"] = goodness(fit.measurements, linear, confidence.freedom)
        self.fields["repeats"] = [
            _of_repeats(data) | ({"experiment": each.name} if each.name else {})
            for each, data in zip(fit.experiments, fit.measurements, strict=True)
            if data.scatter
        ]
        self._of_each = [
            {
                "goodness": goodness([data], linear.part(rows), confidence.freedom_of(rows)),
                "noise": _noise(data, confidence.noise),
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
        by_the_mesh = self.search and self.search.local.r_squared > HALF
        poor = (self.fields["goodness"]["r_squared"] or 1) < NO_BETTER
        poor = poor and bool(poor_fit_warnings(fit.measurements, linear.residuals))
        if poor and not (explained or by_the_mesh):
            self.warnings.append(_about_the_guess(fit))

    def _add_mesh_error(self, confidence: Confidence, mirror: Array) -> Array | float:
        """Record the mesh's error. Return it to widen the intervals, or zero for a stated mesh."""
        if not (self.search and self.search.left):
            self.warnings.append(
                "The error of the mesh is unknown: the reference found no solution on finer cells "
                "within its bound on work. Check the units of the formulas and the estimate."
            )
            return 0.0
        found = MeshError.of(self.outcome, self.search, self.by_volumes)
        # `found` is in the conventional order, which a user's own model need not follow.
        free, ordered = self.parameters.free, self.parameters.in_order(self.outcome.theta)[1]
        reorder = np.abs(mirror @ ordered.T)[np.ix_(free, free)]
        self.fields["mesh_error"] = self.parameters.named_free(reorder @ found.error)
        self.harmless = reorder @ found.standard_error / 4
        chosen = self.by_volumes or any(each.tuned for each in self.fit.meshes)
        self.warnings += mesh_warnings(self.fit, found, reorder, confidence, self.excused, chosen)
        return reorder @ found.error * chosen

    def _add_errors(
        self, confidence: Confidence, bias: Array | float, reference: Reference | None
    ) -> None:
        names, errors = confidence.names.tolist(), confidence.standard_error
        self.fields["aic"] = confidence.aic
        if not len(known := np.flatnonzero(np.isfinite(errors))):
            return
        ends = interval_ends(confidence, bias)
        with or_warning("The intervals were not checked for symmetry", self.warnings):
            self.warnings += asymmetry_warnings(confidence, ends, reference)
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
    """Return the warnings, each with the experiment's name if it has one."""
    return [f"Experiment {experiment.name}: " * bool(experiment.name) + each for each in warnings]


def _about_the_guess(fit: Fit) -> str:
    stated = Statement(fit.problem).parameters
    guess = listed(stated.named_free(stated.start[stated.free]))
    return (
        f"No good fit was found from the first guess {guess}. "
        "It may be far off, or in another unit than the data. The report's picture compares the "
        "model with the data; if their curves lie far apart, change the guess under prior."
    )


def _noise(data: Measurements, weighted: float | None) -> float | None:
    """Return one measurement's noise as a standard deviation, from the `weighted` variance."""
    if data.scatter:
        return float(np.sqrt(data.scatter.absolute_noise))
    return weighted and float(np.sqrt(weighted * np.mean(data.weight[data.kept] ** -2)))


def _of_repeats(data: Measurements) -> dict[str, Any]:
    assert data.scatter
    shared, runs = data.scatter.sharing.name, data.scatter.repeats.runs
    return {"runs": runs, "shared": shared, "noise": _noise(data, None)}


def _table(fit: Fit, linear: Linearization) -> FitTable:
    t, x, is_std = (
        np.concatenate([getattr(each, key) for each in fit.measurements])
        for key in ("t", "x", "is_std")
    )
    parts = []
    for data, rows in zip(fit.measurements, fit.rows, strict=True):
        model, error = data.value + linear.deviations[rows], data.total_error
        if data.repeats:
            error = data.shown(model + error) - data.shown(model)
        parts.append([data.shown(data.value), data.shown(model), error])
    value, fitted, error = np.hstack(parts)
    assert linear.spread is not None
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

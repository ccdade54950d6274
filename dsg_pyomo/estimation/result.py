"""This module defines `Result`, which `identify` returns."""

from typing import Any

from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, computed_field

from ..discretization.solution import as_numbers
from ..problem.schema import Problem
from ..problem.statement import Statement
from ..problem.theta.parameters import Parameters
from ..support.errors import InputError
from ..support.viewable import Plottable, counted, listed
from .density import Density, density, variable_named
from .derived import derived_values, evaluated
from .propagation import Band, Propagation


class Record(BaseModel):
    """A record is plain data, which `model_dump` turns into dicts and lists."""

    model_config = ConfigDict(frozen=True, defer_build=True, ser_json_inf_nan="strings")


class Iteration(Record):
    """This is the state of the optimizer after one iteration."""

    parameters: dict[str, float]
    cost: float
    optimality: float
    trials: int


class FitTable(Record):
    """This table has the data beside the model, as columns with one entry per measurement."""

    t: list[float]
    x: list[float]
    quantity: list[str]  # "mean" or "std"
    observed: list[float]
    error: list[float | None]
    fitted: list[float]
    spread: list[float]  # the model's standard deviation at that time and place
    experiment: list[str] = []  # empty if there is only one

    def of(self, experiment: str) -> "FitTable":
        """Return the rows of one experiment."""
        if not self.experiment:
            return self
        first, count = self.experiment.index(experiment), self.experiment.count(experiment)
        return FitTable(**{key: column[first : first + count] for key, column in self})


class Result(Plottable, Record):
    """A result holds the estimate of a fit and its errors. Check `converged` and `warnings` first.

    `identify` returns it. Its ``plot()`` returns a Matplotlib figure.

    Attributes:
        method: "all-at-once", "reduced" or "finite-volume".
        converged: whether the solve has found a minimum.
        message: why the solve stopped.
        warnings: reasons not to trust the estimate, each with its remedy.
        estimate: every parameter, fixed ones too; None unless `converged`.
        standard_error: for measurements, of each free parameter; None where it has no meaning.
            It assumes independent residuals, except in repeats.
        interval: the 95% confidence intervals. They allow for correlated residuals, and stay
            within the bounds.
        interval_factor: by how much correlated residuals have widened each; 1 if not at all.
        correlation: between the errors of the parameters.
        widening: what correlated residuals add to the covariance, over the products of the
            standard errors.
        outliers: the t, x, value, quantity and row of each measurement that is far out.
        repeats: for each table of repeats: the number of runs, which rows have shared a specimen,
            and the instrument's noise.
        time_error: how far twice the time elements, or time steps, would move the estimate.
            It is zero where the reference decides the estimate, as `mesh_error` then covers it.
        mesh_error: for measurements, how far it may be from the estimate of the exact equation,
            as the finite-volume reference tells.
        goodness: for measurements: count, rmse, r_squared, and reduced_chi_squared.
        law: for each random variable: mean, std, q25, median and q75, and their standard errors
            as mean_error and so on. A smooth law also has its peaks, the range that the data have
            seen, and the unseen_probability outside it.
        cost: half the sum of the squared weighted residuals, plus any penalty.
        aic: Akaike's information criterion, to compare fits to the same measurements.
        iterations: of the last solve; `history` has one entry for each.
        started_from: in words, where the solve's start came from.
        reading: a line for each table: its columns, the rows used and the rows left out.
        labels: the names that the table of measurements has for t, x, mean and so on.
        experiments: for each, if there are several: goodness, noise, discretization, reading
            and labels.
        fit: the measurements beside the model's values, as columns.
        solver: its name and statistics.
        versions: of this package and of the libraries that computed the result.
        problem: with its data inside and with the settings that were chosen for it.

    Examples:
        >>> result = dsg.identify("tracer-column", "reduced")
        >>> low, high = result.interval["sigma"]
        >>> low < result.estimate["sigma"] < high
        True
    """

    method: str
    converged: bool
    message: str
    estimate: dict[str, float] | None
    standard_error: dict[str, float | None] | None = None
    interval: dict[str, tuple[float, float] | None] | None = None
    interval_factor: dict[str, float | None] | None = None
    correlation: dict[str, dict[str, float]] | None = None
    widening: dict[str, dict[str, float]] | None = None
    outliers: list[dict[str, Any]] = []
    repeats: list[dict[str, Any]] = []
    time_error: dict[str, float] | None = None
    mesh_error: dict[str, float] | None = None
    goodness: dict[str, int | float | None] | None = None
    law: dict[str, dict[str, Any]] | None = None
    cost: float | None
    aic: float | None = None
    iterations: int
    started_from: str = "the first guess"
    warnings: list[str]
    reading: list[str] = []
    labels: dict[str, str] = {}
    experiments: dict[str, dict[str, Any]] = {}
    history: list[Iteration]
    fit: FitTable | None = None
    solver: dict[str, Any]
    versions: dict[str, str]
    problem: Problem

    def _brief(self) -> str:
        outcome = "no estimate" if self.estimate is None else listed(self._described())
        return f"{outcome}; {self.method}, {counted(len(self.warnings), 'warning')}"

    def _described(self) -> dict[str, float]:
        """Return the estimate, with a smooth law's mean and spread in place of its splines."""
        parameters = Statement(self.problem).parameters
        hidden = {
            name
            for name, is_spline in zip(parameters.names, parameters.splines, strict=True)
            if is_spline
        }
        smooth = {name: law for name, law in (self.law or {}).items() if "peaks" in law}
        found = {
            f"{key} of {name}": law[key] for name, law in smooth.items() for key in ("mean", "std")
        }
        return found | {k: v for k, v in (self.estimate or {}).items() if k not in hidden}

    def density(self, values: ArrayLike, variable: str | None = None) -> Density:
        """Return the identified probability density, with its 95% band.

        Args:
            values: the values of the random variable at which it is wanted.
            variable: the name of that variable, if there are several.

        Raises:
            InputError: if the result has no estimate, or no such variable.
        """
        errors = self._errors("for a density", Statement(self.problem).parameters)
        chosen = variable_named(errors.parameters.law, variable)
        return density(errors, chosen, as_numbers(values, "values"))

    def evaluate(self, formula: str, /, experiment: str | None = None, **values: ArrayLike) -> Band:
        """Return any formula or definition at the estimate, with its 95% band.

        Args:
            formula: of the parameters, the constants and the symbols in `values`.
            experiment: the one whose own constants and unknowns the formula uses, if any.
            **values: for its other symbols, as in ``u=[0, 1, 2]``. They are broadcast.

        Raises:
            InputError: if the result has no estimate, or a symbol is unknown or has no value.
        """
        statement = Statement(self.problem)
        errors = self._errors("for a formula", statement.parameters)
        return evaluated(statement, errors, formula, values, experiment)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def derived(self) -> dict[str, dict[str, Any]]:
        """For each formula under [derived]: its value, standard_error and 95% interval."""
        if self.estimate is None or not self.problem.derived:
            return {}
        statement = Statement(self.problem)
        return derived_values(statement, Propagation(self, statement.parameters))

    def _errors(self, purpose: str, parameters: Parameters) -> Propagation:
        if self.estimate is None:
            raise InputError(f"this result has no estimate {purpose}. {self.message}")
        return Propagation(self, parameters)

    def summary(self) -> dict[str, Any]:
        """Return what ``--json`` prints, which is all but the bulky parts."""
        bulky = {"widening", "labels", "history", "fit", "solver", "versions", "problem"}
        return self.model_dump(mode="json", exclude=bulky) | {"discretization": self.discretization}

    @property
    def discretization(self) -> dict[str, Any]:
        """The settings of the mesh that was used; with several experiments, those they share."""
        meshes = [each["discretization"] for each in self.experiments.values()]
        first, *others = meshes or [
            self.problem.discretization.as_used(self.method == "finite-volume")
        ]
        return {
            key: value for key, value in first.items() if all(m.get(key) == value for m in others)
        }

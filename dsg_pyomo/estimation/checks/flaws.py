"""This module finds flaws in the data that distort an estimate: outliers, a factor or an offset."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...problem.data.measurements import Measurements
from ...problem.experiment import Experiment
from ...problem.statement import Statement
from ...support.arrays import Array, Mask
from ...support.viewable import counted
from ..goodness import HALF, least_noise, r_squared
from ..residuals.calibration import Calibration, calibration
from ..residuals.outliers import outliers, spikes
from ..residuals.series import neighbour_correlation
from ..search.reference import Reference
from .recalibration import recalibrated

_PATTERN = 0.25  # a lag-one correlation that independent residuals seldom reach
_GROSS_MISS = 0.1  # of the data's range: a model that comes nearer to a spike shows a real peak
_WELL_FITTED = 0.8  # the R² that a calibration must reach; noise of a fifth of a step still does
_GOOD = 0.99  # an R² that data in another unit do not reach
_LEFT = 0.1  # the most misfit that a change of unit may leave; a coarse mesh gains less
_MOST_NAMED = 5


@dataclass(frozen=True, eq=False)
class Flaws:
    """These are the flaws that were found in one experiment's data.

    Attributes:
        outlying: the outliers, whether or not they have lost their weight.
        spiked: whether an outlier that still has weight is too gross to judge anything else.
        shift: about how far the flaws have moved each free parameter.
    """

    experiment: Experiment
    data: Measurements
    outlying: Mask
    spiked: bool
    shift: Array
    calibration: Calibration | None = None

    @property
    def is_miscalibrated(self) -> bool:
        return bool(self.calibration and self.calibration.certain)

    @property
    def outliers(self) -> list[dict[str, Any]]:
        """The entries of `Result.outliers`."""
        data, name = self.data, self.experiment.name
        return [
            {
                "t": float(data.t[k]),
                "x": float(data.x[k]),
                "value": float(data.shown(data.value)[k]),
                "quantity": "std" if data.is_std[k] else "mean",
                "row": int(data.row[k]) if data.reading.from_file and data.row[k] else None,
            }
            | ({"experiment": name} if name else {})
            for k in np.flatnonzero(self.outlying)
        ]

    @property
    def warnings(self) -> list[str]:
        found = [self._of_outliers()] if self.outlying.any() else []
        return found + ([self._of_calibration(self.calibration)] if self.calibration else [])

    def _of_outliers(self) -> str:
        entries, data = self.outliers, self.data
        named = [
            f"row {each['row']}, " * bool(each["row"])
            + "t = {t:.6g}, x = {x:.6g}, {quantity} = {value:.6g}".format(**each)
            for each in entries[:_MOST_NAMED]
        ]
        named += ["and more, which the key outliers lists"] * (len(entries) > _MOST_NAMED)
        found = f"{counted(len(entries), 'outlier')} in {data.reading.source}: {'; '.join(named)}."
        if data.robust:
            return f"The robust fit gives no weight to {found}"
        return (
            f"Found {found} A value so far from the others distorts the estimate. Correct it, "
            f"leave it out, or set {self.experiment.key('observations')}.robust = true."
        )

    def _of_calibration(self, found: Calibration) -> str:
        stated, key = self.experiment.stated, self.experiment.key
        assert stated.observations
        taken = {*stated.constants, *stated.unknowns, *stated.definitions, *stated.random}
        formula, model, causes, unknowns = stated.observations.quantity, "the model", [], {}
        if found.factor is not None:
            unknowns[name := _unused("recovery", taken)] = found.factor
            formula = f"{name} * {formula if formula.isidentifier() else f'({formula})'}"
            model = f"{found.factor:.{2 if abs(found.factor - 1) > 0.05 else 3}g} times {model}"
            causes.append("a factor, as from a loss of tracer or a sensor's calibration")
        if found.offset is not None:
            unknowns[name := _unused("background", taken)] = found.offset
            formula = f"{name} + {formula}"
            model += f" {'plus' if found.offset > 0 else 'minus'} {abs(found.offset):.2g}"
            causes.append("an offset, as from a background")
        lines = " and ".join(f"{name} = {{ prior = {at:.3g} }}" for name, at in unknowns.items())
        return (
            f"The data are about {model}. They seem to have {', and '.join(causes)}; that biases "
            f'the estimate. To fit it, set quantity = "{formula}" under [{key("observations")}], '
            f"and add {lines} under [{key('unknowns')}]. If the data cannot have that, then the "
            "model has the wrong shape. A known unit or background belongs in the key convert."
        )


def flaws_without_a_fit(fit: Fit) -> list[Flaws]:
    """Return the flaws of each experiment that show in its data alone."""
    found = []
    for each, data in zip(fit.experiments, fit.measurements, strict=False):
        outlying = ~data.kept if data.robust else spikes(data)
        spiked = bool(np.any(outlying & data.kept))
        found.append(Flaws(each, data, outlying, spiked, np.zeros(fit.parameters.free.sum())))
    return found


def flaws_at(fit: Fit, linear: Linearization, reference: Reference | None) -> list[Flaws]:
    """Return each experiment's flaws at an estimate. Doubtful cases are refitted on `reference`."""
    found = [
        _with_calibration(_with_outliers(each, linear.part(rows)), linear.part(rows))
        for each, rows in zip(flaws_without_a_fit(fit), fit.rows, strict=True)
    ]
    doubtful = [
        _is_doubtful(each, linear.part(rows)) for each, rows in zip(found, fit.rows, strict=True)
    ]
    if reference and any(doubtful) and not any(each.spiked for each in found):
        again = _refitted(found, fit, reference, linear.theta, linear.theta)
        found = [pair[doubt] for *pair, doubt in zip(found, again, doubtful, strict=True)]
    found = [
        each if each.is_miscalibrated else _uncalibrated(each, linear.part(rows))
        for each, rows in zip(found, fit.rows, strict=True)
    ]
    explained = r_squared(fit.measurements, linear.residuals) or 0
    if reference and any(doubtful) and explained < _GOOD:
        return with_units_checked(found, fit, linear.theta, explained)
    return found


def with_units_checked(found: list[Flaws], fit: Fit, theta: Array, explained: float) -> list[Flaws]:
    """Return the flaws, with any factor or offset too large for a descent from θ to find.

    Such a calibration is sought from the user's guess, on a coarse mesh. It must leave far less of
    the data's variation than the fit at θ, whose R² is `explained`.
    """
    if any(each.spiked or each.calibration for each in found):
        return found
    guess = Statement(fit.problem).parameters.start
    again = _refitted(found, fit, Reference.coarsest(fit, guess, 2), guess, theta)
    least = 1 - _LEFT * (1 - max(explained, HALF))
    return [
        new
        if new.calibration and new.is_miscalibrated and _explained(new, new.calibration) > least
        else old
        for old, new in zip(found, again, strict=True)
    ]


def _refitted(
    found: list[Flaws], fit: Fit, reference: Reference, start: Array, estimate: Array
) -> list[Flaws]:
    """Return the flaws after a refit with free factors and offsets, or `found` if that fails."""
    if (there := recalibrated(fit, reference, start)) is None:
        return found
    moved = np.abs(there.theta - estimate)[fit.parameters.free]
    again = (
        _with_calibration(e, there.part(rows)) for e, rows in zip(found, fit.rows, strict=True)
    )
    return [replace(each, shift=np.maximum(each.shift, moved)) for each in again]


def _is_doubtful(flaws: Flaws, linear: Linearization) -> bool:
    """Tell whether the residuals hint at a factor or an offset, and so call for a refit.

    Even a loss of 10% is too much for a linearization to judge.
    """
    data, kept = flaws.data, ~flaws.outlying
    visible = np.sqrt(np.mean(linear.deviations[kept] ** 2)) > least_noise(data)
    patterned = neighbour_correlation(data, linear.residuals * kept)[0] > _PATTERN
    return bool(flaws.calibration or (visible and patterned))


def _uncalibrated(flaws: Flaws, linear: Linearization) -> Flaws:
    return replace(flaws, calibration=None, shift=_shift(flaws, linear, linear.deviations))


def _with_outliers(flaws: Flaws, linear: Linearization) -> Flaws:
    data = flaws.data
    if data.robust:
        return flaws
    far = outliers(data, data.weight, linear, least_noise(data))
    span = np.ptp(data.value[~flaws.outlying])
    gross = flaws.outlying & (np.abs(linear.deviations) > _GROSS_MISS * span)
    # A spike that the residuals miss has distorted the fit, so they would flag sound values.
    return replace(flaws, outlying=gross if np.any(gross & ~far) else far, spiked=bool(gross.any()))


def _with_calibration(flaws: Flaws, linear: Linearization) -> Flaws:
    observations = flaws.experiment.stated.observations
    assert observations
    if flaws.spiked:
        return flaws
    penalty = linear.parameters.roughness_hessian(linear.theta)
    found = calibration(flaws.data, ~flaws.outlying, linear, penalty)
    # No `quantity` formula could add a constant offset to a cumulative record.
    if not found or (observations.cumulative and found.offset) or not _fits_well(flaws, found):
        return replace(flaws, calibration=None)
    return replace(flaws, calibration=found, shift=_shift(flaws, linear, found.deviations))


def _fits_well(flaws: Flaws, found: Calibration) -> bool:
    """Tell whether the calibration makes the fit good, as flattening helps any wrong shape."""
    return _explained(flaws, found) > _WELL_FITTED and (found.factor or 1) > 0


def _explained(flaws: Flaws, found: Calibration) -> float:
    """Return R² with this calibration, and without the outliers."""
    data = replace(flaws.data, weight=flaws.data.weight * ~flaws.outlying)
    return r_squared([data], data.weight * found.deviations) or 0


def _shift(flaws: Flaws, linear: Linearization, deviations: Array) -> Array:
    """Return how far the estimate would move with these deviations and without the outliers."""
    size, weight = linear.parameters.size_at(linear.theta), flaws.data.weight * ~flaws.outlying
    if flaws.spiked:
        return np.full(len(size), np.inf)
    if deviations is linear.deviations and not np.any(flaws.outlying & flaws.data.kept):
        return 0 * size
    columns = weight[:, None] * linear.slopes * size
    return np.abs(size * np.linalg.lstsq(columns, weight * deviations, 1e-6)[0])


def _unused(name: str, taken: set[str]) -> str:
    return _unused(f"{name}2", taken) if name in taken else name

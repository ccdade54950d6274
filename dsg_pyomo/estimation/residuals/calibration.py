"""This module tests whether the data are the model times a factor, or the model plus an offset."""

from dataclasses import dataclass

import numpy as np

from ...discretization.linearization import Linearization
from ...problem.data.measurements import Measurements
from ...support.arrays import Array, Mask
from .correlation import Sample, inflations

# The chances of a false alarm: if the noise is independent, and with its correlation allowed for.
_FALSE_ALARMS, _FALSE_ALARMS_IF_CORRELATED = 0.002, 0.02
_NOTICEABLE = 0.005  # of the data's range; a mesh may leave as much
_LEFT = 0.15  # a flaw that leaves less than this share of the squares is taken as certain
_CONFOUNDED = 1e-3  # a column with less of its length left is already fitted by the parameters
_LEAST_FREEDOM = 3


@dataclass(frozen=True, eq=False)
class Calibration:
    """The data are about `factor` × the model + `offset`. What is not needed is None.

    Attributes:
        size: the largest change of a fitted value, over the data's range.
        certain: whether it is nearly all of the misfit, or more than correlated noise explains.
        deviations: of the model from the data, once the factor and the offset are applied.
    """

    factor: float | None
    offset: float | None
    size: float
    certain: bool
    deviations: Array


def calibration_columns(data: Measurements, deviations: Array) -> Array:
    """Return the model's slopes in a factor and in an offset. An offset changes no spread."""
    power = 1 + data.is_std * bool(data.repeats)  # these rows hold a variance
    return np.column_stack([power * (data.value + deviations), ~data.is_std])


def calibration(
    data: Measurements, kept: Mask, linear: Linearization, penalty: Array
) -> Calibration | None:
    """Return any factor and offset that a regression of the residuals finds significant."""
    from scipy.special import fdtrc

    sample = Sample.of(data, kept, linear.jacobian, linear.residuals, penalty)
    plain = calibration_columns(data, linear.deviations)
    weighted = plain * (data.weight * kept)[:, None]
    columns = weighted - sample.basis @ (sample.basis.T @ weighted)
    lengths = np.linalg.norm(weighted, axis=0)
    columns /= np.where(lengths > 0, lengths, 1)
    fits = {
        used: np.linalg.lstsq(columns[:, used], -sample.residuals)[:2]
        for used in ((0,), (1,), (0, 1))
        if sample.freedom - len(used) >= _LEAST_FREEDOM
        and np.linalg.svd(columns[:, used], compute_uv=False)[-1] > _CONFOUNDED
    }
    if not fits:
        return None
    squares: dict[tuple[int, ...], float] = {used: float(each[1][0]) for used, each in fits.items()}

    def chance(saved: float, count: int, used: tuple[int, ...]) -> float:
        freedom = sample.freedom - len(used)
        variance = max(squares[used] / freedom, 1.0 if data.errors_are_stated else 1e-300)
        return float(fdtrc(count, freedom, max(saved, 0) / count / variance))

    used = min(fits, key=lambda each: (len(each), squares[each]))
    if (both := (0, 1)) in fits and chance(squares[used] - squares[both], 1, both) < _FALSE_ALARMS:
        used = both
    amounts = np.zeros(2)
    amounts[list(used)] = fits[used][0] / lengths[list(used)]
    size = float(np.abs(plain @ amounts)[kept].max() / (np.ptp(data.value[kept]) or np.inf))
    if (
        size < _NOTICEABLE
        or chance(sample.squares - squares[used], len(used), used) > _FALSE_ALARMS
    ):
        return None

    own = np.linalg.qr(columns[:, used])[0]
    wider = Sample.of(data, kept, np.hstack([sample.basis, own]), sample.residuals)
    root, gain = own.T @ wider.basis @ inflations([wider])[0].root, own.T @ sample.residuals
    saved = float(gain @ np.linalg.solve(root @ root.T, gain))
    return Calibration(
        factor=1 + float(amounts[0]) if 0 in used else None,
        offset=float(amounts[1]) if 1 in used else None,
        size=size,
        certain=squares[used] < _LEFT * sample.squares
        or chance(saved, len(used), used) < _FALSE_ALARMS_IF_CORRELATED,
        deviations=linear.deviations + plain @ amounts,
    )

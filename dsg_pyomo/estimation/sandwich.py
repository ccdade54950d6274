"""This module computes the sandwich covariance for repeats, whose residuals are correlated."""

from dataclasses import dataclass

import numpy as np

from ..discretization.fit import Fit
from ..discretization.linearization import Linearization
from ..problem.data.measurements import Measurements
from ..problem.data.repeats import ASK_FOR_RUN, Repeats
from ..problem.data.scatter import SHARED
from ..support.arrays import Array
from ..support.viewable import few
from .goodness import mean_square

_FALSE_ALARMS = 0.002  # the chance that runs from the model's own law seem to differ more
_OF_SUMMARIES = (
    "Say so with a column run, which is the same for rows of the same specimens; or with run = 1 "
    "beside the file's name, if all are."
)
_FAR_OFF = 6.0  # in mean squares: a few runs from the model's own law rarely leave more


@dataclass(frozen=True, eq=False)
class Sandwich:
    """A sandwich holds the errors of a fit in which some experiment has repeats.

    Attributes:
        freedom: of Student's t. It is about one less than the number of specimens.
        excess: for each free parameter, by which factor the runs themselves show a larger error
            than the model does; 1 where chance explains that.
    """

    covariance: Array
    freedom: float
    excess: Array

    @classmethod
    def of(cls, fit: Fit, linear: Linearization, inverse_hessian: Array) -> "Sandwich":
        """Carry the scatter of the means and the variances through the fit and its noise level."""
        from scipy.special import chdtri

        size = len(inverse_hessian)
        parts, coupling, plain = [], np.zeros((size, size)), inverse_hessian
        for data, rows in zip(fit.measurements, fit.rows, strict=True):
            if scatter := data.scatter:
                repeats, slopes = scatter.repeats, linear.slopes[rows]
                gains = data.weight[:, None] ** 2 * slopes @ inverse_hessian
                plain = plain - inverse_hessian @ slopes.T @ gains
                # The noise's level takes up a part of each variance, and so of each change in θ.
                by_level = repeats.rows(0 * scatter.pull, 1 + 0 * scatter.pull) @ gains
                pull = repeats.rows(0 * scatter.pull, scatter.pull) * repeats.unit**2
                coupling += np.outer(by_level, pull @ slopes)
                parts.append((scatter, gains - np.outer(pull, by_level), by_level, rows))
        feedback = np.linalg.pinv(np.eye(size) - coupling, 1e-300)
        covariance = feedback @ plain @ feedback.T
        var_of_var = np.diag(covariance) ** 2 / max(len(fit.weight) - size, 1)
        unexplained, runs = np.zeros(size), 0
        for scatter, gains, by_level, rows in parts:
            own, own_var_of_var = scatter.covariance(gains @ feedback.T)
            covariance += own + scatter.doubt * np.outer(*[feedback @ by_level] * 2)
            var_of_var += own_var_of_var
            if scatter.repeats.run is not None:
                seen = _between_runs(scatter.repeats, gains @ feedback.T, linear.deviations[rows])
                unexplained, runs = (
                    unexplained + seen - np.diag(own),
                    runs + scatter.repeats.runs - 1,
                )
        variance = np.diag(covariance)
        felt = (variance > 0) & (var_of_var > 0)
        freedom = float(np.min(variance[felt] ** 2 / var_of_var[felt], initial=1e6))
        ratio = 1 + unexplained / np.where(felt, variance, np.inf)
        beyond = ratio * runs > chdtri(max(runs, 1), _FALSE_ALARMS)
        freedom = min(freedom, runs) if beyond.any() else freedom
        return cls(covariance, freedom, np.sqrt(np.where(beyond, ratio, 1)))


def repeat_warnings(
    data: Measurements, linear: Linearization, sandwich: Sandwich | None, names: Array
) -> list[str]:
    """Return warnings that one experiment's repeats are not what their errors assume."""
    assert data.scatter
    assert sandwich
    repeats, found = data.scatter.repeats, []
    if data.scatter.may_share:
        remedy = _OF_SUMMARIES if "n" in repeats.entries else ASK_FOR_RUN
        assumed = (
            f"As the data allow it, the errors assume that {SHARED[data.scatter.sharing.name]} "
            f"come from the same {repeats.runs} specimens."
            if data.scatter.specimens.variance.any()
            else "If the specimens differ, the errors are too small."
        )
        found.append(
            f"The table does not say which rows come from one specimen. {assumed} {remedy}"
        )
    if repeats.run is not None and (wider := sandwich.excess > 1).any():
        found.append(
            f"The runs differ more than the model explains, so the intervals of "
            f"{few(names[wider].tolist())} are up to {sandwich.excess.max():.1f} times as wide as "
            "the standard errors imply. Make random what else varies between the specimens."
        )
    if (excess := mean_square([data], linear.residuals)) > _FAR_OFF:
        found.append(
            f"The means and the spreads of the repeats miss the model by {np.sqrt(excess):.2g} "
            "times their sampling errors, so the intervals may be too narrow. Check the equation "
            "and the law, and whether each value is from one specimen."
        )
    return found


def _between_runs(repeats: Repeats, gains: Array, deviations: Array) -> Array:
    """Return the variances of weighted sums of the rows, from the runs' own scatter alone."""
    (on_means, on_variances), point = repeats.by_point(gains), repeats.point
    count = repeats.count[point]
    off = np.where(count > 1, repeats.entries["value"] - repeats.mean[point], -deviations[point])
    freedom = np.maximum(count - 1, 1)
    squares = off**2 * count / freedom - np.nan_to_num(repeats.variance)[point]
    share = 1 / np.sqrt(count * freedom)
    sums = repeats.by_run(share * off) @ on_means + repeats.by_run(share * squares) @ on_variances
    return np.sum(sums**2, axis=0)

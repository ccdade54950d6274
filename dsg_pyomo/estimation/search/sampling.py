"""This module infers from a fit to repeats the noise, the shared specimens and the weights."""

from dataclasses import replace

import numpy as np

from ...problem.data.measurements import Measurements
from ...problem.data.repeats import Repeats
from ...problem.data.scatter import Scatter, Sharing, Specimens
from ...support.arrays import Array
from ..goodness import least_noise
from ..residuals.series import span

# These shape the weights; see `sampling_weights`. With them, five seeded runs give on average the
# standard deviation of their own speeds, within 1% at a sharp front and 5% above it at a wide one.
_LEAST_OF_MEANS, _LEAST_OF_VARIANCES = 0.25, 0.1  # of the largest error that the specimens cause
# Variances count this much more, as the mean of n runs has only (n − 1) / n of the law's spread.
_VARIANCE_WEIGHT = 2.0
# If no point separates noise from spread, the noise is zero ± this share of the largest variance.
_DOUBT = 0.3
_FAR = 6.0  # in errors; a square of normal noise passes that twice in a thousand times
_REFUTED = 6.0  # in −2 ln L, so odds of twenty to one against more sharing
_MOST_JUDGED = 300  # points that judge the sharing, as their covariance is a full matrix
_SLACK = 0.1  # of each mean's error is taken as independent, as no model's covariance is exact


def first_scatter(data: Measurements, specimens: Specimens) -> Scatter:
    """Return a first scatter with the least noise, where rows share specimens unless stated."""
    repeats = data.repeats
    assert repeats
    sharing = Sharing.stated(repeats) or Sharing.of("all", repeats, 0 * repeats.t)
    noise = np.full(len(repeats.t), least_noise(data) ** 2)
    return Scatter(repeats, specimens, sharing, noise, 0.0, 0 * noise, 0.0)


def rescattered(
    data: Measurements, left: Array, slopes: Array, penalty: Array, anew: bool
) -> Measurements:
    """Return the data with the scatter that the deviations `left` at a minimum imply.

    The sharing and the dispersion change only if `anew` is set, as the noise alone is cheap.
    """
    assert data.scatter
    data = _with_noise(data, data.scatter, left)
    if not (anew and (scatter := data.scatter)):
        return data
    scatter = replace(scatter, sharing=_likely_sharing(scatter, left), dispersion=1.0)
    return replace(data, scatter=replace(scatter, dispersion=_dispersion(scatter, slopes, penalty)))


def sampling_weights(scatter: Scatter) -> Array:
    """Return the weights of the means and of the variances.

    In a tail of the law, a few runs mostly show nothing, so weights from the true errors would
    narrow the estimate. A variance's error counts there as if a rare run had come.
    """
    (of_means, of_variances), own = scatter.by_specimens, scatter.specimens
    of_means = np.maximum(of_means, _LEAST_OF_MEANS**2 * of_means.max())
    rare = own.variance + own.variance_of_squares / np.maximum(own.variance, 1e-150)
    most = of_variances.max()
    of_variances = np.clip(rare**2, _LEAST_OF_VARIANCES**2 * most, most) / _VARIANCE_WEIGHT**2
    return 1 / (scatter.errors((of_means, of_variances)) * np.sqrt(scatter.dispersion))


def _with_noise(data: Measurements, scatter: Scatter, left: Array) -> Measurements:
    """Return the data with the noise that these deviations of a fit imply.

    Its level is the mean excess of the measured variances over the model's. The points at which
    the specimens hardly differ count most.
    """
    repeats, points = scatter.repeats, len(scatter.noise)
    fitted, variance = repeats.mean + left[:points], scatter.specimens.variance
    noise = data.relative_error**2 * (fitted**2 + variance)
    if repeats.stated_noise is not None:
        noise += repeats.stated_noise
    else:
        excess = repeats.by_point(data.offset - left)[1] * repeats.unit**2 - noise
        precision = _weights(excess - scatter.level, scatter.squared_errors()[1])
        precision *= repeats.whole(data.kept) & ~np.isnan(repeats.variance)
        other, known = _within_runs(data, scatter, fitted, noise)
        total = precision.sum() + known
        level = max(float(precision @ excess + known * other) / total, 0.0)
        scatter = replace(scatter, level=level, pull=precision / total, doubt=known / total**2)
        noise += level
    noise = np.maximum(noise, least_noise(data) ** 2)
    return replace(data, scatter=replace(scatter, noise=noise))


def _within_runs(
    data: Measurements, scatter: Scatter, fitted: Array, relative: Array
) -> tuple[float, float]:
    """Return the noise level that successive values in each run show, and one over its variance."""
    repeats, own = scatter.repeats, scatter.specimens
    is_sound = repeats.whole(data.kept)[repeats.point[repeats.neighbours]]
    pairs = repeats.neighbours[:, is_sound.all(axis=0)]
    if not pairs.size:
        return 0.0, float(_DOUBT * own.variance.max() + 2 * scatter.noise.max()) ** -2
    first, second = repeats.point[pairs]
    off = repeats.entries["value"] - fitted[repeats.point]
    distinct, which = np.unique(first * len(fitted) + second, return_inverse=True)
    ends = np.divmod(distinct, len(fitted))
    steps = Specimens(own.shares, own.off[:, ends[1]] - own.off[:, ends[0]])
    expected, noise = steps.variance[which], scatter.noise[first] + scatter.noise[second]
    excess = (off[pairs[1]] - off[pairs[0]]) ** 2 - expected - relative[first] - relative[second]
    variance = steps.variance_of_squares[which] + 4 * expected * noise + 2 * noise**2
    precision = _weights(excess / 2 - scatter.level, variance / 4)
    return float(precision @ excess / precision.sum() / 2), float(precision.sum())


def _weights(off: Array, variance: Array) -> Array:
    """Return Huber's weights, so that a run in a far tail of the law does not pass for noise."""
    return 1 / (variance * np.maximum(np.abs(off) / np.sqrt(variance) / _FAR, 1))


def _likely_sharing(scatter: Scatter, left: Array) -> Sharing:
    """Return which rows share specimens: as stated, or else as many as the deviations allow.

    The means of the same specimens miss the model smoothly, and those of new ones erratically.
    """
    repeats, own = scatter.repeats, scatter.specimens
    if scatter.sharing.name == "stated":
        return scatter.sharing
    some = np.arange(0, len(repeats.t), len(repeats.t) // _MOST_JUDGED + 1)
    between = own.off[:, some].T * np.maximum(own.shares, 0) @ own.off[:, some]
    # Where runs are missing, even the fullest point may lack some.
    slack = _SLACK**2 + repeats.count.std() / repeats.count.max() / 3
    alone = ((scatter.noise + slack * np.fmax(own.variance, repeats.variance)) / repeats.count)[
        some
    ]

    def deviance(sharing: Sharing) -> float:
        matrix = sharing.matrix[:, some]
        covariance = (matrix.T @ matrix).toarray() * between + np.diag(alone)
        squares = left[some] @ np.linalg.solve(covariance, left[some])
        return float(squares + np.linalg.slogdet(covariance)[1])

    candidates = _candidates(repeats)
    return min(candidates, key=lambda each: deviance(each[0]) + _REFUTED * each[1])[0]


def _candidates(repeats: Repeats) -> list[tuple[Sharing, float]]:
    """Return each way in which rows may share specimens, with the evidence that it needs."""
    labels = {"all": 0 * repeats.t, "none": np.arange(len(repeats.t), dtype=float)}
    for name, each in (("same x", repeats.x), ("same t", repeats.t)):
        if 1 < len(np.unique(each)) < len(each):
            labels[name] = each
    needed = {"all": 0.0, "none": 1 + (len(labels) > 2) / 2}
    return [(Sharing.of(name, repeats, e), needed.get(name, 1.0)) for name, e in labels.items()]


def _dispersion(scatter: Scatter, slopes: Array, penalty: Array) -> float:
    """Return by how much a fit with these weights underrates its variances, on average.

    Once the weights allow for that, whatever takes the rows for independent is about right: the
    choice of a mesh or of a smoothness, the checks, and the balance between experiments.
    """
    weight = sampling_weights(scatter)
    basis = span(weight[:, None] * slopes, penalty)
    if not basis.size:
        return 1.0
    return max(float(np.mean(np.diag(scatter.covariance(weight[:, None] * basis)[0]))), 1.0)

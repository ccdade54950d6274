"""This module estimates how much correlated noise adds to the variance of an estimate.

The noise is white, plus a part whose correlation falls exponentially with the distance. A short
record says little of that part, so the answer is averaged over many candidates, each by its
restricted likelihood. docs/method.md has the formulas. All matrices with a row for each
measurement have at most three diagonals, so the cost is linear in the rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...problem.data.measurements import Measurements
from ...support.arrays import Array, Mask
from .series import Series, series_of, span

# The prior of the candidates. It was chosen so that the seeded trials of docs/uncertainty.md hold
# the truth nine times in ten, with intervals that independent noise hardly widens.
_INDEPENDENT = 0.55
_WHITE_SHARES = {1e-8: 0.8, 0.2: 0.08, 0.6: 0.07, 0.9: 0.05}  # of the variance; none is singular
_SHORTEST, _LEAST_LONGEST = 0.7, 16.0  # correlation lengths, in typical gaps
_MOST_LENGTHS = 42  # without white noise; a third as many with it, where the length matters less
_NEGLIGIBLE = 1.05  # a widening that changes the coverage by less than one percent
_LEAST_FREEDOM = 5  # fewer residuals say nothing of their correlation
_AT_ONCE = 200_000  # numbers in one batch of candidates


@dataclass(frozen=True, eq=False)
class Sample:
    """A sample holds one experiment's weighted residuals, and a basis of the fitted directions.

    Attributes:
        basis: orthonormal, and zero for measurements that are not `kept`.
        residuals: orthogonal to the basis.
    """

    data: Measurements
    kept: Mask
    basis: Array
    residuals: Array

    @classmethod
    def of(
        cls,
        data: Measurements,
        kept: Mask,
        jacobian: Array,
        residuals: Array,
        penalty: Array | None = None,
    ) -> "Sample":
        basis, residuals = span(jacobian * kept[:, None], penalty), residuals * kept
        return cls(data, kept, basis, residuals - basis @ (basis.T @ residuals))

    @property
    def freedom(self) -> int:
        return int(self.kept.sum()) - self.basis.shape[1]

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)


class Inflation(NamedTuple):
    """An inflation tells how correlation enlarges the noise's covariance in one sample."""

    root: Array  # R, where R Rᵀ is the noise's covariance in the basis; I for white noise
    independent: float  # the probability that the noise is white


def inflations(samples: Sequence[Sample]) -> list[Inflation]:
    """Return the inflation of each sample. The inflations along t and along x multiply."""
    found = [Inflation(np.eye(each.basis.shape[1]), 1.0) for each in samples]
    series = {
        k: series_of(each.data, each.kept)
        for k, each in enumerate(samples)
        if each.freedom >= _LEAST_FREEDOM and each.squares > 0 and each.basis.size
    }
    for along in "tx":
        if not (own := {k: each[along] for k, each in series.items() if along in each}):
            continue
        lengths, white, prior = _candidates(max(map(_longest_record, own.values())))
        records = [_Record(samples[k], each, lengths, white) for k, each in own.items()]
        posteriors = _posteriors(np.array([each.log_likelihoods for each in records]), prior)
        for k, record, posterior in zip(own, records, posteriors, strict=True):
            root, independent = found[k]
            found[k] = Inflation(root @ record.root(posterior), independent * posterior[0])
    return found


def _typical_gap(series: Series) -> float:
    return float(np.median(series.gaps[series.paired]))


def _longest_record(series: Series) -> float:
    """Return the length of the longest record, in typical gaps."""
    record = np.cumsum(np.isinf(series.gaps))
    return float(np.bincount(record, np.where(series.paired, series.gaps, 0)).max()) / _typical_gap(
        series
    )


def _candidates(record: float) -> tuple[Array, Array, Array]:
    """Return the candidates' correlation lengths, white shares and priors. The first is white."""
    longest = max(record, _LEAST_LONGEST)
    count = min(int(3 * np.log2(longest / _SHORTEST)), _MOST_LENGTHS)
    parts = [np.array([[1.0], [1.0], [_INDEPENDENT]])]
    for white, probability in _WHITE_SHARES.items():
        lengths = np.geomspace(_SHORTEST, longest, count if white < 0.01 else count // 3)
        prior = (1 - _INDEPENDENT) * probability / len(lengths)
        parts.append(np.array(np.broadcast_arrays(lengths, white, prior)))
    lengths, shares, prior = np.hstack(parts)
    return lengths, shares, prior


def _posteriors(log_likelihoods: Array, prior: Array) -> Array:
    """Return the posteriors [experiment, candidate], at even prior odds that all share one."""
    each = log_likelihoods + np.log(prior)
    same = log_likelihoods.sum(axis=0) + np.log(prior)
    of_each, of_same = np.logaddexp.reduce(each, axis=1), np.logaddexp.reduce(same)
    total = np.logaddexp(of_each.sum(), of_same)
    return np.exp(each - of_each[:, None] + of_each.sum() - total) + np.exp(same - total)


class _Record:
    """A record is a sample along t or x, with its likelihood under every candidate.

    With a = exp(−gap / length), the differences y[i] − a[i] y[i − 1] have a tridiagonal covariance.
    """

    def __init__(self, sample: Sample, series: Series, lengths: Array, white: Array) -> None:
        self._gaps, self._lengths, self._white = series.gaps / _typical_gap(series), lengths, white
        size = np.sqrt(sample.squares / sample.freedom)
        columns = np.column_stack([sample.basis, sample.residuals / size])
        self._columns = np.ascontiguousarray(columns[series.order].T)
        parts = [self._likelihoods(*batch) for batch in self._batches(np.full(len(white), True))]
        squares, determinants = np.hstack(parts)
        self.log_likelihoods = -(determinants + sample.freedom * np.log(squares)) / 2
        # Residuals below their stated errors leave room for correlation within those errors.
        within = min(size**2, 1) if sample.data.errors_are_stated else 1
        self._variances = np.append(1, within * squares[1:] / sample.freedom)

    def root(self, posterior: Array) -> Array:
        """Return the inflation that gives the mixture's 95% interval in each main direction."""
        likely = posterior > 1e-4
        weights = posterior[likely] / posterior[likely].sum()
        matrices = np.concatenate([self._covariances(*batch) for batch in self._batches(likely)])
        matrices *= self._variances[likely, None, None]
        directions = np.linalg.eigh(np.tensordot(weights, matrices, 1))[1]
        variances = np.sum(matrices @ directions * directions, axis=1)
        factors = np.maximum(_mixed(weights, np.sqrt(np.maximum(variances, 1e-12))), 1)
        if factors.max() < _NEGLIGIBLE:
            return np.eye(len(factors))
        return directions * factors @ directions.T

    def _batches(self, chosen: Mask) -> Iterator[tuple[Array, Array]]:
        """Yield a[candidate, measurement] and a column of white shares, a batch at a time."""
        lengths, white = self._lengths[chosen, None], self._white[chosen, None]
        count = max(_AT_ONCE // self._columns.size, 1)
        for k in range(0, len(white), count):
            yield np.exp(-self._gaps / lengths[k : k + count]), white[k : k + count]

    def _likelihoods(self, a: Array, white: Array) -> Array:
        """Return each candidate's generalized sum of squares, and ln det C + ln det UᵀC⁻¹U."""
        from scipy.linalg.lapack import dptsv

        columns = self._columns[:, None]
        differences = columns - a * np.roll(columns, 1, axis=2)
        diagonal = (1 - white) * (1 - a**2) + white * (1 + a**2)
        # Each record begins with a = 0, so the candidates can be one long system.
        pivots, _, solved, _ = dptsv(
            diagonal.ravel(), (-white * a).ravel()[1:], differences.reshape(len(columns), -1).T
        )
        gram = differences.transpose(1, 0, 2) @ solved.T.reshape(differences.shape).transpose(
            1, 2, 0
        )
        of_basis = np.linalg.slogdet(gram[:, :-1, :-1])[1]
        squares = np.exp(np.linalg.slogdet(gram)[1] - of_basis)
        return np.array([squares, np.log(pivots).reshape(a.shape).sum(axis=1) + of_basis])

    def _covariances(self, a: Array, white: Array) -> Array:
        """Return UᵀCU for each candidate, where U is the basis and C the noise's correlation."""
        from scipy.linalg.lapack import dtbtrs

        basis = self._columns[:-1]
        bands = np.array([-a.ravel(), np.ones(a.size)])
        sums = dtbtrs(bands, np.tile(basis, len(a)).T, diag="U")[0].T.reshape(-1, *a.shape)
        sums = (sums * np.sqrt((1 - white) * (1 - a**2))).transpose(1, 0, 2)
        return sums @ sums.transpose(0, 2, 1) + white[:, None] * np.eye(len(basis))


def _mixed(weights: Array, deviations: Array) -> Array:
    """Return each column's standard deviation of a normal law with the mixture's central 95%."""
    from scipy.special import ndtr, ndtri

    low, high = deviations.min(axis=0), deviations.max(axis=0)
    for _ in range(16):
        middle = np.sqrt(low * high)
        short = weights @ ndtr(ndtri(0.975) * middle / deviations) < 0.975
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high

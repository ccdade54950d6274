"""This module gives the sampling covariance of the repeats' means and variances under a law.

Let d be a run's deviation from the mean, C its covariance, and let the points p and q have n_p and
n_q runs, of which n_pq are the same. With w = n_pq / (n_p n_q), the covariances are

    of two means                w C_pq
    of a mean and a variance    w E[d_p d_q²]
    of two variances            w (Cov(d_p², d_q²) + 2 C_pq² / √((n_p − 1) (n_q − 1)))

The last term is exact if no run is missing. An instrument's noise adds to the diagonal alone.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Array
from .repeats import Repeats

_MODES = 12  # of C, in the small term with C²; those of a sharp front hold 99.9% of its squares
_LARGEST_ARRAY = 2_000_000  # numbers in one array

# These are the groups of rows that may share specimens, if a table names no runs.
SHARED = {"all": "all rows", "same x": "the rows of one place", "same t": "the rows of one time"}


class Sharing(NamedTuple):
    """A sharing says which points were measured on the same specimens."""

    name: str  # "stated", "none", or a key of `SHARED`
    matrix: Any  # sparse [group, point]; its transpose times itself is w
    sizes: Array  # the number of specimens in each group

    @classmethod
    def of(cls, name: str, repeats: Repeats, labels: Array) -> "Sharing":
        """Let points with the same label share their specimens, with some missing at random."""
        from scipy.sparse import csr_array

        group, count = np.unique(labels, return_inverse=True)[1], repeats.count
        sizes, points = np.zeros(group.max() + 1), np.arange(len(count))
        np.maximum.at(sizes, group, count)
        entries = np.sqrt(np.append(1 / sizes[group], 1 / count - 1 / sizes[group]))
        places = np.append(group, len(sizes) + points), np.tile(points, 2)
        return cls(name, csr_array((entries, places)), np.append(sizes, count))

    @classmethod
    def stated(cls, repeats: Repeats) -> "Sharing | None":
        if repeats.run is not None:
            matrix = repeats.by_run(1 / repeats.count[repeats.point])
            return cls("stated", matrix, np.ones(repeats.runs))
        labels = repeats.entries.get("run")
        return None if labels is None else cls.of("stated", repeats, labels)


@dataclass(frozen=True, eq=False)
class Specimens:
    """This holds the model's values for single specimens, one on each line of the law.

    Attributes:
        shares: the probability of each line. Some may be a little negative, as they interpolate.
        off: [line, point], the deviations from the mean.
    """

    shares: Array
    off: Array

    @cached_property
    def variance(self) -> Array:
        return np.maximum(self.shares @ self.off**2, 0)

    @cached_property
    def variance_of_squares(self) -> Array:
        return np.maximum(self.shares @ (self.off**2 - self.variance) ** 2, 0)

    @cached_property
    def products(self) -> Array:
        """Return F [feature, point] such that FᵀF holds the square of each covariance."""
        weighted = np.sqrt(np.maximum(self.shares, 0))[:, None] * self.off
        _, sizes, modes = np.linalg.svd(weighted, full_matrices=False)
        modes = (sizes[:, None] * modes)[:_MODES]
        pairs = combinations_with_replacement(range(len(modes)), 2)
        return np.array([modes[i] * modes[j] * (1 if i == j else 2**0.5) for i, j in pairs])


@dataclass(frozen=True, eq=False)
class Scatter:
    """This holds the sampling errors of one experiment's repeats.

    Attributes:
        noise: the variance that the instrument adds at each point.
        level: the part of the noise that is the same for all points, and was estimated.
        pull: the slope of `level` with respect to the measured variance at each point.
        doubt: the variance of `level` that does not come from those variances.
        dispersion: the factor by which least squares would underrate an estimate's variances.
    """

    repeats: Repeats
    specimens: Specimens
    sharing: Sharing
    noise: Array
    level: float
    pull: Array
    doubt: float
    dispersion: float = 1.0

    @property
    def may_share(self) -> bool:
        """Whether rows were taken to share specimens, although the table does not say so."""
        return self.sharing.name in SHARED and len(self.noise) > 1

    @property
    def absolute_noise(self) -> float:
        """The instrument's typical variance, without any relative error."""
        stated = self.repeats.stated_noise
        return self.level if stated is None else float(stated.mean())

    @cached_property
    def _freedom(self) -> Array:
        return np.maximum(self.repeats.count - 1, 1)

    @property
    def by_specimens(self) -> tuple[Array, Array]:
        """The specimens' part of the squared errors of each mean and each variance, times n."""
        own = self.specimens
        return own.variance, own.variance_of_squares + 2 * own.variance**2 / self._freedom

    def squared_errors(self, by_specimens: tuple[Array, Array] | None = None) -> Array:
        """Return [mean or variance, point], the squared errors from specimens and noise."""
        return np.divide(by_specimens or self.by_specimens, self.repeats.count) + self._by_noise

    def errors(self, by_specimens: tuple[Array, Array] | None = None) -> Array:
        """Return the roots of `squared_errors`, arranged as the rows that a fit sees."""
        return self.repeats.rows(*np.sqrt(self.squared_errors(by_specimens)))

    @cached_property
    def _by_noise(self) -> tuple[Array, Array]:
        of_variances = 2 * self.noise * (2 * self.specimens.variance + self.noise) / self._freedom
        return self.noise / self.repeats.count, of_variances

    def covariance(self, gains: Array) -> tuple[Array, Array]:
        """Return the covariance of weighted sums of the rows, with the `gains` [row, sum].

        The second array is Satterthwaite's: each variance squared, over its degrees of freedom.
        """
        (on_means, on_variances), own = self.repeats.by_point(gains), self.specimens
        matrix, sizes = self.sharing.matrix, self.sharing.sizes
        products = own.products * np.sqrt(2 / self._freedom)
        shares = np.append(own.shares, np.ones(len(products)))
        of_means = np.vstack([own.off, 0 * products]).T
        of_variances = np.vstack([own.off**2 - own.variance, products]).T
        count = gains.shape[1]
        found, by_group = np.zeros((count, count)), np.zeros((len(sizes), count))
        parts = max(matrix.shape) * count * len(shares) // _LARGEST_ARRAY + 1
        for some in np.array_split(np.arange(len(shares)), min(parts, len(shares))):
            terms = of_means[:, some, None] * on_means[:, None]
            terms += of_variances[:, some, None] * on_variances[:, None]
            sums = (matrix @ terms.reshape(len(terms), -1)).reshape(len(sizes), len(some), count)
            weighted = sums * shares[some, None]
            found += np.tensordot(weighted, sums, ((0, 1), (0, 1)))
            by_group += np.sum(weighted * sums, axis=1)
        pairs = zip((on_means, on_variances), self._by_noise, strict=True)
        of_noise = sum((on.T * variance @ on for on, variance in pairs), 0 * found)
        of_runs = np.diag(found)
        specimens = of_runs**2 / np.maximum((1 / sizes) @ by_group**2, 1e-300)
        # About half of the values tell the noise, and the others the spread of the specimens.
        wobble = of_runs**2 / np.maximum(specimens - 1, 1)
        return found + of_noise, wobble + np.diag(of_noise) ** 2 / (self.repeats.count.sum() / 2)

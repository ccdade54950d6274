"""This module orders measurements into series of neighbours, in time or in space."""

from dataclasses import dataclass

import numpy as np

from ...problem.data.measurements import Measurements
from ...support.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Series:
    """A series holds all sensors' records one after the other, or else all times' profiles.

    Attributes:
        along: "t" or "x".
        order: the measurements that take part.
        gaps: from the one before; infinite where a new record begins.
    """

    along: str
    order: Indices
    gaps: Array

    @property
    def paired(self) -> Mask:
        """Which entries follow a neighbour at another time or place."""
        return (self.gaps > 0) & (self.gaps < np.inf)

    def off_the_line(self, values: Array) -> tuple[Indices, Array]:
        """Return the inner entries, and each value's distance from its neighbours' line.

        That distance is scaled so that independent noise keeps its size.
        """
        inner = np.flatnonzero(self.paired[:-1] & self.paired[1:])
        before, here, after = (values[self.order[inner + k]] for k in (-1, 0, 1))
        share = self.gaps[inner] / (self.gaps[inner] + self.gaps[inner + 1])
        norm = np.sqrt(1 + share**2 + (1 - share) ** 2)
        return inner, (here - (1 - share) * before - share * after) / norm


def series_of(data: Measurements, kept: Mask | None = None) -> dict[str, Series]:
    """Return the series of the `kept` measurements along t and x, that with more pairs first.

    If no two share a time or a place, as with a moving sensor, they are one record in time.
    """
    rows = np.flatnonzero(data.kept if kept is None else kept)

    def arranged(along: str, across: Array) -> Series:
        coordinate = getattr(data, along)
        order = rows[np.lexsort((coordinate[rows], across[rows], data.is_std[rows]))]
        same = (np.diff(across[order]) == 0) & ~np.diff(data.is_std[order])
        gaps = np.append(np.inf, np.where(same, np.diff(coordinate[order]), np.inf))
        return Series(along, order, gaps)

    found = [arranged("t", data.x), arranged("x", data.t)]
    if not any(each.paired.any() for each in found):
        found = [arranged("t", 0 * data.x)]
    found.sort(key=lambda each: -each.paired.sum())
    return {each.along: each for each in found if each.paired.any()}


def neighbour_correlation(data: Measurements, residuals: Array) -> tuple[float, int]:
    """Return the greater lag-one autocorrelation, along t or x, and its number of pairs."""
    best, squares = (0.0, 0), float(np.sum(residuals**2))
    for each in series_of(data).values() if squares else ():
        products = (residuals[each.order] * np.roll(residuals[each.order], 1))[each.paired]
        best = max(best, (min(float(products.sum()) / squares, 0.999), len(products)))
    return best


def span(columns: Array, penalty: Array | None = None) -> Array:
    """Return an orthonormal basis of what a fit of these columns takes out of the residuals.

    It leaves out the directions in which the `penalty`, a Hessian, outweighs the data threefold.
    """
    gram = columns.T @ columns
    whole = gram if penalty is None else gram + penalty
    units = np.sqrt(np.where(np.diag(whole) > 0, np.diag(whole), 1))
    values, vectors = np.linalg.eigh(whole / np.outer(units, units))
    seen = values > 1e-10  # the square of the error of a Jacobian by differences
    whitening = vectors[:, seen] / np.sqrt(values[seen]) / units[:, None]
    shares, vectors = np.linalg.eigh(whitening.T @ gram @ whitening)
    return np.linalg.qr(columns @ (whitening @ vectors[:, shares > 0.25]))[0]

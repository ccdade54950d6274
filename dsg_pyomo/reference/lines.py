"""This module averages an experiment's lines over a law, and keeps them for the next law."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..problem.experiment import Experiment
from ..problem.settings import ReferenceMesh
from ..problem.theta.parameters import Parameters
from ..support.arrays import Array
from .lattice import Weights, lattice_weights
from .solver import Solver

_DIFFERENCE = 1e-7  # of a parameter's size: truncation and rounding then both stay near 1e-7
# The weight of lines without a solution that their neighbours may take over. That is about what
# the coarsest lattice gives to a line beyond the end of a law, where the equation may fail.
_MOST_LOST = 0.05
_CANCELLED = 1e-3  # a mean weight below this share of its mean magnitude gives no weighted mean

Key = tuple[float, ...]  # the values of the unknowns, and then of the random variables


class Moments(NamedTuple):
    """This holds each point's mean and variance, and their slopes [point, free parameter]."""

    mean: Array
    variance: Array
    mean_slopes: Array
    variance_slopes: Array


class Lines:
    """This keeps the lines that one solver has computed, while the unknowns stay the same."""

    def __init__(self, experiment: Experiment, solver: Solver) -> None:
        self.solver, used = solver, solver.terms.names
        self._unknowns = {key: name for key, name in experiment.unknowns.items() if key in used}
        self._known: dict[Key, Array] = {}  # [1 + difference, quantity or weight, point]
        self._differences: dict[str, float] = {}

    def moments(
        self,
        parameters: Parameters,
        thetas: Sequence[Array],
        mesh: ReferenceMesh,
        slopes: bool = False,
    ) -> list[Moments]:
        """Return the moments at each θ; NaN where there is no solution. `slopes` need one θ."""
        law, names = parameters.law, parameters.names
        places = [names.index(name) for name in self._unknowns.values()]
        free = np.flatnonzero(parameters.free & slopes)
        lengths = _DIFFERENCE * parameters.size
        lengths = np.where(thetas[0] + lengths > parameters.upper, -lengths, lengths)
        of_law = free[free < len(law.parameters)]
        steps, used = np.diag(lengths)[of_law], self.solver.terms.names
        laws = [lattice_weights(law, used, mesh, each, steps) for each in thetas]
        keys = [_keys(theta[places], found) for theta, found in zip(thetas, laws, strict=True)]
        moved = {
            key: lengths[k] for key, k in zip(self._unknowns, places, strict=True) if k in free
        }
        variables = next((list(each.values) for each in laws if each), [])
        self._solve({key for own in keys for key in own}, variables, moved)

        found, size = [], len(self.solver.t)
        for own, weights in zip(keys, laws, strict=True):
            values = np.full((2, 1 + len(of_law) + len(moved), size), np.nan)
            if weights:
                values = _averaged(np.array([self._known[key] for key in own]), weights, len(moved))
            changes = np.zeros((len(names), 2, size))
            columns = [*of_law, *(names.index(self._unknowns[key]) for key in moved)]
            taken = np.array([*lengths[of_law], *(self._differences[key] for key in moved)])
            changes[columns] = (values[:, 1:] - values[:, :1]).swapaxes(0, 1) / taken[:, None, None]
            found.append(Moments(*values[:, 0], *changes[free].transpose(1, 2, 0)))
        return found

    @np.errstate(all="ignore")
    def specimens(
        self, parameters: Parameters, theta: Array, mesh: ReferenceMesh
    ) -> tuple[Array, Array]:
        """Return each line's probability, and its deviations from the mean [line, point].

        A sensor's weight scales them, so that they have the variance that `moments` gives.
        """
        law = lattice_weights(
            parameters.law, self.solver.terms.names, mesh, theta, np.empty((0, len(theta)))
        )
        assert law
        keys = _keys(theta[[parameters.names.index(e) for e in self._unknowns.values()]], law)
        self._solve(set(keys), list(law.values), self._differences)
        table, shares = _mended(np.array([self._known[key] for key in keys]), law), law.weights[0]
        off = table[:, 0, 0] - _averaged(table, law, 0)[0, 0]
        if table.shape[2] > 1:
            off *= np.sqrt(np.abs(table[:, 0, 1] / (shares @ table[:, 0, 1])))
        return shares, np.nan_to_num(off)

    def _solve(self, wanted: set[Key], variables: list[str], moved: dict[str, float]) -> None:
        """Solve the lines that are missing, each with one more lane for each `moved` unknown."""
        unknowns = {key[: len(self._unknowns)] for key in wanted}
        self._known = {
            key: each
            for key, each in self._known.items()
            if key[: len(self._unknowns)] in unknowns and moved.keys() == self._differences.keys()
        }
        if not self._known:
            self._differences = moved
        if not (missing := sorted(wanted - self._known.keys())):
            return
        together = 1 + len(moved)
        columns = np.repeat(np.array(missing), together, axis=0).T.copy()
        symbols = dict(zip([*self._unknowns, *variables], columns, strict=True))
        for lane, (key, length) in enumerate(self._differences.items(), 1):
            symbols[key][lane::together] += length
        samples = self.solver(symbols, together)
        self._known |= zip(missing, samples.reshape(-1, together, *samples.shape[1:]), strict=True)


def _keys(unknowns: Array, law: Weights | None) -> list[Key]:
    columns = [each.tolist() for each in law.values.values()] if law else []
    nodes = zip(*columns, strict=True) if columns else [()] * bool(law)
    return [(*unknowns.tolist(), *node) for node in nodes]


def _mended(table: Array, law: Weights) -> Array:
    """Return the table with its neighbour in place of each unsolved line, if those are few."""
    solved = np.isfinite(table).all(axis=(1, 2, 3))
    if solved.all() or np.abs(law.weights[0, ~solved]).sum() >= _MOST_LOST:
        return table
    good = np.flatnonzero(solved)
    nearest = np.searchsorted((good[1:] + good[:-1]) / 2, np.arange(len(table)))
    return table[good[nearest]]


@np.errstate(all="ignore")
def _averaged(table: Array, law: Weights, differences: int) -> Array:
    """Return the mean and the variance: at θ, after each step of the law, and for each difference.

    `table` is [line, 1 + difference, quantity and any weight, point].
    """
    table = _mended(table, law)
    # Taking off the likeliest line keeps a small variance from drowning in rounding.
    centre = table[law.weights[0].argmax(), 0, 0]
    found = []
    for lane in range(1 + differences):
        shares, off = law.weights[: 1 if lane else None], table[:, lane, 0] - centre
        weight = table[:, lane, 1] if table.shape[2] > 1 else np.ones((len(table), 1))
        total = shares @ weight
        total[np.abs(total) <= _CANCELLED * (np.abs(shares) @ np.abs(weight))] = np.nan
        mean = shares @ (weight * off) / total
        found.append([centre + mean, shares @ (weight * off**2) / total - mean**2])
    return np.concatenate(found, axis=1)

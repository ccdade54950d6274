"""This module compares the finite-volume reference with the measurements of all experiments."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...discretization.observing.misfit import Comparison
from ...discretization.setup import Setup
from ...problem.data.scatter import Specimens
from ...problem.settings import ReferenceMesh
from ...problem.theta.parameters import Parameters
from ...reference.lattice import spaced_for
from ...reference.lines import Lines, Moments
from ...reference.solver import Solver, Work
from ...support.arrays import Array
from .tolerances import TOLERANCES

_TIMES_PER_CELL = 16  # of one sensor; a denser record is interpolated, as each time costs a step


def solver_for(setup: Setup, t: Array, x: Array, cells: int, work: Work) -> Solver:
    """Return the reference's solver for an experiment. The mesh only gives its states' sizes."""
    sizes = {name: setup.mesh.ranges[name] or 1.0 for name in setup.terms.states}
    tails = bool(setup.measurements and setup.measurements.relative_error)
    return Solver(setup.experiment, t, x, cells, sizes, work, tails)


class _Experiment:
    """This class solves one experiment's lines on `cells` cells, at its measured points."""

    def __init__(self, setup: Setup, cells: int, work: Work) -> None:
        assert setup.measurements
        self.comparison = comparison = Comparison(setup, setup.measurements)
        order = np.lexsort((comparison.t, comparison.x))
        t, x = comparison.t[order], comparison.x[order]
        first, last = np.searchsorted(x, x), np.searchsorted(x, x, "right") - 1
        stride, index = (last - first) // (_TIMES_PER_CELL * cells) + 1, np.arange(len(t))
        kept = np.flatnonzero(((index - first) % stride == 0) | (index == last))
        before, after = np.searchsorted(kept, index, "right") - 1, np.searchsorted(kept, index)
        span = t[kept[after]] - t[kept[before]]
        share = (t - t[kept[before]]) / np.where(span > 0, span, 1)
        back = np.argsort(order)
        self._before, self._after, self._share = before[back], after[back], share[back]
        self._lines = Lines(setup.experiment, solver_for(setup, t[kept], x[kept], cells, work))

    def moments(
        self, parameters: Parameters, thetas: list[Array], mesh: ReferenceMesh, slopes: bool
    ) -> list[Moments]:
        found = []
        for each in self._lines.moments(parameters, thetas, mesh, slopes):
            sides = (Moments(*(e[at] for e in each)) for at in (self._before, self._after))
            found.append(_blended(next(sides), next(sides), self._share))
        return found

    def specimens(self, parameters: Parameters, theta: Array, mesh: ReferenceMesh) -> Specimens:
        """Return the single lines at the points of the measured means."""
        shares, off = self._lines.specimens(parameters, theta, mesh)
        off = off[:, self._before] * (1 - self._share) + off[:, self._after] * self._share
        return Specimens(shares, off[:, self.comparison.point[~self.comparison.data.is_std]])


@dataclass(frozen=True, eq=False)
class Reference:
    """A reference gives the model minus the data as a function of θ, on one finite-volume mesh.

    References that are derived from one another share their budget of work and their solved lines.
    """

    fit: Fit
    mesh: ReferenceMesh
    work: Work
    _by_cells: dict[int, list[_Experiment]]

    @classmethod
    def of(cls, fit: Fit, mesh: ReferenceMesh) -> "Reference":
        """Return a reference with the budget of work for a whole search."""
        return cls(fit, mesh, Work(TOLERANCES.work * len(fit.experiments)), {})

    @classmethod
    def coarsest(cls, fit: Fit, theta: Array, factor: int = 1) -> "Reference":
        """Return the reference on which a search begins, or one `factor` times as fine."""
        count = len(fit.parameters.law.variables)
        lines = [TOLERANCES.first_lines * (factor if count == 1 else 0.5)] * count
        mesh = ReferenceMesh(cells=factor * TOLERANCES.first_cells, lines=list(map(int, lines)))
        return cls.of(fit, spaced_for(fit.parameters.law, theta, mesh))

    def with_more_work(self) -> "Reference":
        """Return this reference, with its budget of work topped up for a few more solves."""
        self.work.left = max(self.work.left, TOLERANCES.work / 2)
        return self

    def changed(self, **keys: Any) -> "Reference":
        return replace(self, mesh=self.mesh.model_copy(update=keys))

    def with_cells(self, factor: float) -> "Reference":
        return self.changed(cells=round(factor * self.mesh.cells))

    def with_lines(self, variable: int, factor: float) -> "Reference":
        lines, spacing = self.mesh.lines[:], self.mesh.spacing[:]
        lines[variable] = max(round(lines[variable] * factor), 1)
        spacing[variable] /= factor
        return self.changed(lines=lines, spacing=spacing)

    def spaced_for(self, theta: Array) -> "Reference":
        return replace(self, mesh=spaced_for(self.fit.parameters.law, theta, self.mesh))

    @property
    def has_sharp_shocks(self) -> bool:
        """Whether an experiment has no diffusion and no random variable to spread its jumps."""
        return not self.mesh.lines and any(not e.terms.diffusion for e in self.fit.experiments)

    @property
    def near(self) -> float:
        """The step, in standard errors, for which the linear model serves in place of a solve."""
        parameters = self.fit.parameters
        moves_lines = parameters.free[len(parameters.law.parameters) :].any()
        # Under a poor fit, a small step may only be the first of many. So where solves are cheap,
        # the linear model does not replace them.
        if not moves_lines or (self.work.last < TOLERANCES.cheap and not self.has_sharp_shocks):
            return TOLERANCES.close
        return TOLERANCES.near_at_shocks if self.has_sharp_shocks else TOLERANCES.near

    def deviations(self, thetas: list[Array]) -> Array:
        """Return the model minus the data, [θ, measurement]; NaN where there is no solution."""
        parts = []
        for comparison, moments in self._moments(self.fit.parameters, thetas, slopes=False):
            parts.append([comparison.differences(each.mean, each.variance) for each in moments])
        return np.hstack(parts)

    @np.errstate(all="ignore")
    def linearize(self, parameters: Parameters, theta: Array) -> Linearization | None:
        """Return the linearization at θ, or None where there is no solution or no derivative."""
        parts = []
        for compared, ((mean, variance, *slopes),) in self._moments(parameters, [theta], True):
            columns = compared.differences(mean, variance), compared.slopes(variance, *slopes)
            if not all(np.abs(column).max(initial=0) < 1e100 for column in columns):
                return None
            spread, unmarked = np.sqrt(np.abs(variance))[compared.point], 0 * compared.point > 0
            by_row = compared.data.weight, spread, unmarked, compared.data.offset
            parts.append(Linearization(parameters, theta, columns[0], columns[1], *by_row))
        return Linearization.joined(parts)

    def specimens(self, experiment: int, parameters: Parameters, theta: Array) -> Specimens:
        """Return what single specimens give in one experiment, at a θ that has a solution."""
        left = self.work.left
        owed = self.with_more_work().work.left - left  # a solve that is cut short would give NaN
        found = self._experiments(self.mesh.cells)[experiment].specimens(
            parameters, theta, self.mesh
        )
        self.work.left -= owed
        return found

    def _moments(
        self, parameters: Parameters, thetas: list[Array], slopes: bool
    ) -> Iterator[tuple[Comparison, list[Moments]]]:
        """Yield each experiment's moments at each θ, after any extrapolation."""
        factor, asked = self.mesh.extrapolation, (parameters, thetas, self.mesh, slopes)
        for k, each in enumerate(self._experiments(self.mesh.cells)):
            found = each.moments(*asked)
            if factor:
                pairs = zip(
                    found, self._experiments(self.mesh.cells // 2)[k].moments(*asked), strict=True
                )
                found = [_blended(fine, coarse, -factor) for fine, coarse in pairs]
            yield each.comparison, found

    def _experiments(self, cells: int) -> list[_Experiment]:
        if cells not in self._by_cells:
            self._by_cells[cells] = [
                _Experiment(each, cells, self.work) for each in self.fit.setups
            ]
        return self._by_cells[cells]


def _blended(first: Moments, second: Moments, share: Array | float) -> Moments:
    """Return the moments that lie this share of the way from the first to the second."""
    return Moments(*((a.T + share * (b - a).T).T for a, b in zip(first, second, strict=True)))

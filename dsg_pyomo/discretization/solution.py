"""This module holds the solution at the end time, in the form in which users get it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..problem.data.coefficients import Coefficients, origin_of, write_coefficients
from ..problem.schema import Problem, require_inputs_spared
from ..support.arrays import Array
from ..support.errors import InputError, shown
from ..support.files import PathLike, staged
from ..support.viewable import Plottable, Viewable, counted, listed
from .mesh.probes import Probes
from .setup import Setup

SUFFIXES = (".npz", ".csv", ".png")


def require_solution_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"{path.name}: end the name in .npz (coefficients), .csv (mean and std) "
            "or .png (a picture)."
        )


def as_numbers(values: ArrayLike, name: str) -> Array:
    try:
        numbers = np.asarray(values, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    # NumPy would count dates in a unit of its own.
    if not np.isfinite(numbers).all() or np.asarray(values).dtype.kind in "mM":
        raise InputError(f"{name} must be given as finite numbers, not {shown(values)}.")
    return numbers


def inside(places: ArrayLike, domain: tuple[float, float], name: str) -> Array:
    points, (low, high) = as_numbers(places, name), domain
    if not np.all(np.abs(points - np.clip(points, low, high)) <= 1e-9 * (high - low)):
        raise InputError(
            f"{name} must lie in the domain [{low:g}, {high:g}]. To go further, change "
            "equation.domain."
        )
    return np.clip(points, low, high)


@dataclass(frozen=True, eq=False, repr=False)
class Curves(Viewable):
    """Curves hold the observed quantity over `t`. `mean` and `std` have a row for each `x`."""

    t: Array
    x: Array
    mean: Array
    std: Array

    def _brief(self) -> str:
        return f"mean and std at {counted(len(self.x), 'place')} and {len(self.t)} times"


class Solution(Plottable):
    """A solution holds u at the end time, for all values of the random variables.

    `simulate` returns it. Its ``plot()`` returns a Matplotlib figure.

    Attributes:
        coefficients: [cell, random element, h, k], in the orthonormal bases.
        parameters: the values at which it was computed.
        t: the end time.
        x: the centres of the cells.
        warnings: they say where the scheme does not suit the waves, or the mesh is too coarse.
        curves: the observed quantity over time, if places were probed.
        problem: what was solved.

    Examples:
        >>> solution = dsg.simulate("advection-sine")
        >>> round(float(solution.mean(0.25)), 2)
        1.0
    """

    def __init__(
        self,
        problem: Problem,
        setup: Setup,
        theta: Array,
        states: Array,
        warnings: Sequence[str] = (),
        curves: Curves | None = None,
    ) -> None:
        self.problem, self.warnings, self.curves = problem, list(warnings), curves
        self.coefficients = setup.mesh.random.to_coefficients(states)
        self.parameters = setup.parameters.named(theta)
        self.t = setup.end_time
        self.x = setup.mesh.centres
        self._setup, self._stated = setup, setup.experiment.stated
        self._probabilities = setup.probabilities(theta)
        self._lines = states.reshape(-1, *states.shape[2:])

    def mean(self, x: ArrayLike | None = None) -> Array:
        """Return the mean of u at the places `x`, or else at the centres of the cells."""
        return self._sample(x) @ self._probabilities

    def std(self, x: ArrayLike | None = None) -> Array:
        """Return the standard deviation of u at the places `x`, or else at the cells' centres."""
        samples, probabilities = self._sample(x), self._probabilities
        return np.sqrt((samples - (samples @ probabilities)[..., None]) ** 2 @ probabilities)

    def save(self, path: PathLike) -> None:
        """Write the solution to a file.

        Args:
            path: its suffix chooses the coefficients (.npz), a picture (.png), or a table of t, x,
                mean and std (.csv). The table holds the `curves` if there are any, and else u.

        Raises:
            InputError: for any other suffix, or if the file cannot be written.
        """
        path = Path(path)
        require_solution_suffix(path)
        require_inputs_spared(self.problem, [path])
        with staged(path.parent) as scratch:
            if path.suffix.lower() == ".npz":
                origin = origin_of(self._stated) | {"viscosity": self._setup.mesh.viscosity}
                coefficients = Coefficients(self.coefficients, origin, self._scheme())
                write_coefficients(scratch / path.name, coefficients)
            elif path.suffix.lower() == ".png":
                self.plot().savefig(scratch / path.name, format="png")
            else:
                (scratch / path.name).write_text(self._table(), encoding="utf-8")

    def _brief(self) -> str:
        return f"at t = {self.t:g} on {counted(len(self.x), 'cell')}, {listed(self.parameters)}"

    def _table(self) -> str:
        """Return a CSV table that reads back as observations, without any undefined row."""
        header = ["t", "x", "mean", *["std"] * bool(self._setup.law.variables)]
        if curves := self.curves:
            columns = np.broadcast_arrays(curves.t, curves.x[:, None], curves.mean, curves.std)
        else:
            columns = np.broadcast_arrays(self.t, self.x, self.mean(), self.std())
        rows = np.reshape(columns[: len(header)], (len(header), -1)).T
        lines = (map(repr, row) for row in rows[np.isfinite(rows).all(axis=1)].tolist())
        return "".join(",".join(line) + "\n" for line in (header, *lines))

    def _scheme(self) -> dict[str, Any]:
        """Return the settings that a fit to these coefficients cannot infer from their shape."""
        mesh, scheme = self._setup.mesh, dict[str, Any]()
        if len(self._setup.law.variables) > 1:
            scheme |= mesh.settings.model_dump(include={"random_elements", "random_degree"})
        if mesh.captures_shocks:
            scheme |= {"limiter": "smooth", "state_range": mesh.state_range or None}
        return scheme | ({"tuned_at": mesh.settings.tuned_at} if mesh.tuned else {})

    def _sample(self, x: ArrayLike | None) -> Array:
        """Return u at the places `x` on each line: [..., line]."""
        points = self.x if x is None else inside(x, self._setup.mesh.domain, "x")
        samples = Probes.at(self._setup.mesh, points.ravel())(self._lines)
        return samples.T.reshape(*points.shape, len(self._lines))

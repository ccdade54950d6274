"""The state at the end time, as users see it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike, staged
from ..problem.coefficients import Coefficients, origin_of, write_coefficients
from ..problem.schema import require_inputs_spared
from .system import System

SUFFIXES = (".npz", ".csv")


def require_solution_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"{path.name}: end the name in .npz (coefficients) or .csv (mean and std)."
        )


class Solution:
    """u(T, x, ξ), as `simulate` returns it.

    Attributes:
        coefficients: [cell, random element, h, k], in the orthonormal bases.
        parameters: the θ at which it was computed.
        t: the end time.
        x: the cell centres.
        warnings: where the scheme does not suit the waves.
    """

    def __init__(
        self, system: System, theta: Array, states: Array, warnings: Sequence[str] = ()
    ) -> None:
        self.warnings = list(warnings)
        self.coefficients = system.random.to_coefficients(states)
        self.parameters = system.parameters.named(theta)
        self.t = system.end_time
        self.x = system.mesh.centres
        self._system = system
        self._lines = states.reshape(-1, *states.shape[2:])

    def mean(self, x: ArrayLike | None = None) -> Array:
        """E[u] at `x`, by default the cell centres."""
        return self._sample(x) @ self._system.random.probabilities

    def std(self, x: ArrayLike | None = None) -> Array:
        """The standard deviation of u at `x`, by default the cell centres."""
        samples, probabilities = self._sample(x), self._system.random.probabilities
        return np.sqrt((samples - (samples @ probabilities)[..., None]) ** 2 @ probabilities)

    def save(self, path: PathLike) -> None:
        """Write the coefficients (.npz), or t, x, mean and std at the cell centres (.csv)."""
        path = Path(path)
        require_solution_suffix(path)
        require_inputs_spared(self._system.problem, [path])
        with staged(path.parent) as scratch:
            if path.suffix.lower() == ".npz":
                origin = origin_of(self._system.problem) | {"viscosity": self._system.viscosity}
                coefficients = Coefficients(self.coefficients, origin, self._scheme())
                write_coefficients(scratch / path.name, coefficients)
            else:
                rows = np.column_stack(np.broadcast_arrays(self.t, self.x, self.mean(), self.std()))
                lines = ["t,x,mean,std", *(",".join(map(repr, row)) for row in rows.tolist())]
                (scratch / path.name).write_text("\n".join(lines) + "\n")

    def _scheme(self) -> dict[str, Any]:
        """The settings that a fit to these coefficients needs, and cannot tell from their shape."""
        settings = self._system.settings
        keys = ["random_elements", "random_degree"] * (len(self._system.law.variables) > 1)
        keys += ["limiter"] * self._system.captures_shocks + ["tuned_at"] * self._system.tuned
        return {key: getattr(settings, key) for key in keys}

    def _sample(self, x: ArrayLike | None) -> Array:
        """[..., line]."""
        points = self.x if x is None else np.asarray(x, float)
        low, high = self._system.mesh.domain
        if not np.all(np.abs(points - np.clip(points, low, high)) <= 1e-9 * (high - low)):
            raise InputError(f"x must lie in the domain [{low:g}, {high:g}].")
        samples = self._system.mesh.probes(np.clip(points, low, high).ravel())(self._lines)
        return samples.T.reshape(*points.shape, len(self._lines))

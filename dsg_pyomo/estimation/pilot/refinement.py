"""What a finer mesh in x and ξ would do to a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...discretization.system import System
from ...reduced.schedule import work
from ...support.arrays import Array
from .draft import Draft, fitted

# A mesh is fine enough if twice as fine a one stays within these.
_SHIFT_IN_ERRORS = 0.2
_SHIFT_IN_SIZE = 5e-4
_CHANGE_OF_ERRORS = 0.12
_CHANGE_OF_FIT = 0.4  # root mean square, in units of the noise

_RESOLVED = 0.02  # a variable with so little excess needs no more lines beside more cells
_LARGEST_WORK = 4e10  # beyond it, a coarser mesh is compared instead


@dataclass(frozen=True, eq=False)
class Change:
    """From one mesh to another. Arrays have an entry for each free parameter."""

    shift: Array  # of the estimate
    standard_error: Array  # on the mesh that fits better
    error_ratio: float  # of the standard errors that change most; at least one
    excess: float  # the greatest of these changes, in tolerances

    @classmethod
    def between(cls, draft: Draft, other: Draft) -> "Change":
        """Both are at the same θ. A false minimum has a small step, so more is compared."""
        ours, theirs = draft.linearization, other.linearization
        size, noise = ours.parameters.size_at(draft.theta), min(draft.noise, other.noise)
        errors = noise * np.minimum(draft.sensitivity, other.sensitivity)
        seen = errors < size  # a parameter that the data do not determine asks for no mesh
        errors = noise * other.sensitivity
        shift = np.clip(theirs.step(1e-9) - ours.step(1e-9), -size, size)
        ratio = _typical_worst(np.log(other.sensitivity / draft.sensitivity)[seen])
        tolerance = np.maximum(_SHIFT_IN_ERRORS * errors, _SHIFT_IN_SIZE * size)
        excess = max(
            _typical_worst((shift / tolerance)[seen]),
            ratio / _CHANGE_OF_ERRORS,
            np.sqrt(np.mean((theirs.residuals - ours.residuals) ** 2)) / (_CHANGE_OF_FIT * noise),
        )
        return cls(shift, errors, float(np.exp(ratio)), float(excess))


@dataclass(frozen=True, eq=False)
class MeshError:
    """Twice the elements in each random variable alone, and then twice the cells as well."""

    theta: Array
    in_variables: Sequence[Change]
    in_all: Change

    @property
    def error(self) -> Array:
        return np.maximum(
            np.abs(self.in_all.shift), sum(np.abs(c.shift) for c in self.in_variables)
        )

    @property
    def standard_error(self) -> Array:
        return self.in_all.standard_error

    @property
    def error_ratio(self) -> float:
        return max(change.error_ratio for change in (self.in_all, *self.in_variables))

    @property
    def keys(self) -> list[str]:
        """Of [discretization], to be raised. More cells alone would let the lines ripple."""
        in_xi = max((change.excess for change in self.in_variables), default=0)
        if in_xi > max(1, 0.5 * self.in_all.excess):
            return ["random_elements"]
        return ["cells", "random_elements"] if self.in_variables else ["cells"]


def mesh_error(
    draft: Draft, in_variables: Sequence[Change] | None = None, in_all: Change | None = None
) -> MeshError:
    """With the changes that are already known."""
    count = len(draft.system.law.variables)
    if in_variables is None:
        in_variables = [_followed(draft, doubled(draft.system, [j])) for j in range(count)]
    if in_all is None:
        in_all = _followed(draft, doubled(draft.system, unresolved(in_variables), cells=True))
    return MeshError(draft.theta, in_variables, in_all)


def unresolved(in_variables: Sequence[Change]) -> list[int]:
    return [j for j, change in enumerate(in_variables) if change.excess > _RESOLVED]


def doubled(system: System, variables: Sequence[int], cells: bool = False) -> System:
    """Or halved where that would be too much work, which overstates the error."""

    def scaled(factor: float) -> System:
        count = max(int(system.mesh.cells * factor), 1) if cells else system.mesh.cells
        return system.changed(cells=count, **with_elements(system, variables, factor))

    finer = scaled(2)
    return finer if work(finer) <= _LARGEST_WORK else scaled(0.5)


def with_elements(system: System, variables: Sequence[int], factor: float) -> dict[str, Any]:
    """The setting for so many times the elements in these variables."""
    counts = [
        int(np.ceil(each.elements * factor)) if j in variables else each.elements
        for j, each in enumerate(system.random.resolutions)
    ]
    counts = [
        count + -count % each.law.bins
        for count, each in zip(counts, system.law.variables, strict=True)
    ]
    return {"random_elements": counts[0] if len(counts) == 1 else counts} if counts else {}


def _typical_worst(changes: Array) -> float:
    """The largest of a few. Among many, one is always large, and must not decide alone."""
    if not changes.size:
        return 0.0
    return float(min(np.abs(changes).max(), 1.5 * np.sqrt(np.mean(changes**2))))


def _followed(draft: Draft, finer: System) -> Change:
    """One step tells too little where the finer mesh takes the estimate far."""
    change = Change.between(draft, Draft.at(finer, draft.theta))
    if change.error_ratio < 1.25 or work(finer) > _LARGEST_WORK / 50:
        return change
    there = fitted(
        finer, draft.theta, lambda system, theta: system.covering(theta), 6, reweigh=False
    )
    shift = (there.theta - draft.theta)[finer.parameters.free]
    return Change(shift, change.standard_error, change.error_ratio, change.excess)

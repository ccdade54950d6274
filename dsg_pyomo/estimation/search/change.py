"""This module measures how much a fit changes from one mesh to another."""

from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Array
from .local import LocalFit
from .tolerances import TOLERANCES

_SLOWEST = 0.6  # the largest ratio of successive changes that is believed
_LEAST_LEFT = 1 / 3  # the least error, as a share of the last change: what order two leaves


@dataclass(frozen=True, eq=False)
class Change:
    """A change is the effect on a fit of going from one mesh to another."""

    shift: Array  # of each free parameter's estimate, without its sign
    error_ratio: float  # of the standard errors that change most; at least one
    excess: float  # the greatest of these changes, in tolerances

    @classmethod
    def between(cls, first: LocalFit, second: LocalFit, by_values: bool = False) -> "Change":
        """Compare two fits at one θ: their steps, standard errors, fitted values and slopes.

        Steps alone would not do, as a false minimum has a small step too. With `by_values`, slopes
        are ignored: at a kink they differ on any cells, which moves an estimate little.
        """
        size = first.fit.parameters.size_at(first.theta)
        noise = min(first.noise, second.noise)
        moved = LocalFit(first.fit, replace(first.solved, slopes=second.solved.slopes))
        shift = np.abs(second.step - (moved if by_values else first).step)
        # Changes of either sign may cancel by luck, so they also count as noise of their size.
        linear = second.linearization.for_errors()
        pulls = linear.jacobian @ linear.damped_inverse(1e-12) * (second.left - first.left)[:, None]
        shift = np.minimum(np.maximum(shift, np.linalg.norm(pulls, axis=0)), size)
        # A parameter that the data do not determine asks for no mesh.
        seen, ratio = first.determined | second.determined, ratio_of_errors(first, second)
        has_repeats = any(each.repeats for each in first.fit.measurements)
        errors = TOLERANCES.shift_of_repeats if has_repeats else TOLERANCES.shift
        allowed = np.maximum(errors * noise * second.sensitivity, TOLERANCES.shift_in_size * size)
        of_fit = np.sqrt(np.mean((second.left - first.left) ** 2))
        excess = max(
            _capped_maximum((shift / allowed)[seen]),
            np.log(ratio) / TOLERANCES.change_of_errors,
            of_fit / (TOLERANCES.change_of_fit * noise),
        )
        if not by_values:  # rippling slopes may give the right errors at this θ by chance
            other = first.linearization.for_errors().jacobian
            off = linear.influence((other - linear.jacobian) * seen).sum() / max(len(size), 1)
            excess = max(excess, np.sqrt(off) / TOLERANCES.change_of_slopes)
        return cls(shift, ratio, float(excess))

    def left_after(self, earlier: "Change | None", fastest: float = 1 / 12) -> "Change":
        """Return the error that remains after this change, if later changes shrink as it has.

        A change that is less than the share `fastest` of the earlier one is taken for luck.
        """
        before = earlier.excess if earlier else 2 * self.excess
        ratio = min(self.excess / before, _SLOWEST) if before else 0.0
        factor = max(ratio / (1 - ratio), _LEAST_LEFT)
        if earlier and ratio < fastest:
            return earlier._times(fastest * _LEAST_LEFT)
        return self._times(factor)

    def _times(self, factor: float) -> "Change":
        return Change(factor * self.shift, self.error_ratio**factor, factor * self.excess)


def ratio_of_errors(first: LocalFit, second: LocalFit) -> float:
    """Return the factor by which two fits' standard errors differ. It is at least one."""
    logarithms = np.log(second.sensitivity / first.sensitivity)
    return float(np.exp(_capped_maximum(logarithms[first.determined | second.determined])))


def _capped_maximum(changes: Array) -> float:
    """Return the largest change, capped at 1.5 times the RMS, as among many one is always large."""
    if not changes.size:
        return 0.0
    return float(min(np.abs(changes).max(), 1.5 * np.sqrt(np.mean(changes**2))))

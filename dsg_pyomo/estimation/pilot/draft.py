"""A rough fit by Levenberg and Marquardt's method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...discretization.linearization import Linearization
from ...discretization.system import System
from ...problem.measurements import Measurements
from ...reduced.functional import Functional
from ...reduced.schedule import Schedule
from ...support.arrays import Array
from ...support.errors import InputError, SolveError
from ..goodness import NO_BETTER, poor_fit_warnings, r_squared

# The system to use at some θ, given the one used so far. It raises InputError if there is none.
Follow = Callable[[System, Array], System]

_STEPS = 25
_DAMPINGS = 10.0 ** np.array([-9, -4, -3, -2, -1, 0, 1, 2, 3])
_CLOSE_IN_ERRORS = 0.05
_CLOSE_IN_SIZE = 1e-5
_LEAST_NOISE = 1e-3  # of the data's own variation: exact data must not ask for an endless mesh
_SMOOTHNESS = 1e-7, 1e2
_SUPPLE = 3e-4
_CAUTION = 2.0  # one sharp gap would otherwise excuse false humps everywhere


@dataclass(frozen=True, eq=False)
class Draft:
    system: System
    linearization: Linearization

    @classmethod
    def at(cls, system: System, theta: Array) -> "Draft":
        return cls(system, functional_of(system).linearize(theta, central=False))

    @property
    def theta(self) -> Array:
        return self.linearization.theta

    @property
    def cost(self) -> float:
        return self.linearization.cost()

    @property
    def data(self) -> Measurements:
        assert self.system.statement.measurements
        return self.system.statement.measurements

    @property
    def r_squared(self) -> float:
        return r_squared(self.data, self.linearization.residuals) or 0.0

    @cached_property
    def noise(self) -> float:
        """The standard deviation of a weighted residual, at the minimum."""
        data, linear = self.data, self.linearization
        if data.errors_are_stated:
            return 1.0
        left = linear.residuals + linear.jacobian @ self._step_in_reach
        variance = left @ left / max(len(left) - linear.jacobian.shape[1], 1)
        least = _LEAST_NOISE * (np.std(data.value) or np.abs(data.value).max() or 1)
        return float(max(np.sqrt(variance), least))

    @cached_property
    def sensitivity(self) -> Array:
        """The standard errors for a noise of one."""
        return np.sqrt(np.diag(self.linearization.damped_inverse(1e-12)))

    @property
    def is_hopeless(self) -> bool:
        """No better than a constant, and still on its way to nowhere."""
        poor = poor_fit_warnings(self.data, self.linearization.residuals)
        return bool(poor) and self.r_squared < NO_BETTER and not self.is_close

    @property
    def is_close(self) -> bool:
        """To the minimum."""
        step, size = (
            self.linearization.step(_DAMPINGS[0]),
            self.system.parameters.size_at(self.theta),
        )
        return bool(
            step @ self.linearization.hessian() @ step <= (_CLOSE_IN_ERRORS * self.noise) ** 2
            or np.abs(step / size).max(initial=0) <= _CLOSE_IN_SIZE
        )

    @cached_property
    def _step_in_reach(self) -> Array:
        step = self.linearization.step(_DAMPINGS[0])
        return step / np.abs(step / self.system.parameters.size_at(self.theta)).max(initial=1)


def functional_of(system: System) -> Functional:
    """With the kernel that the reduced path would use, so that only one is compiled."""
    return Functional(system, system.problem.optimizer.gradient, Schedule.of(system))


def fitted(
    system: System, theta: Array, follow: Follow, steps: int = _STEPS, reweigh: bool = True
) -> Draft:
    """With `reweigh`, it also chooses a free law's smoothness, unless the problem states it."""
    if not system.law.roughness or not reweigh:
        return _descended(Draft.at(follow(system, theta), theta), follow, steps)

    def weighted(weight: float) -> Draft:
        changed = draft.system.with_parameters(roughness_weight=weight)
        return _descended(Draft.at(changed, draft.theta), follow, max(steps, _STEPS // 2))

    # From stiff to supple, which keeps a law that starts uniform out of false minima.
    draft, scale = Draft.at(follow(system, theta), theta), system.statement.data_scale
    stated, present = system.problem.uncertainty.smoothness, system.parameters.roughness_weight
    uniform = np.ptp(system.parameters.roughness(theta)[0][:-2]) < 1e-9
    weight, least = scale if uniform else present, scale * (_SUPPLE if stated is None else stated)
    while weight > max(least, _SUPPLE * scale):
        draft, weight = weighted(weight), weight / 30
    draft = weighted(least)
    if stated is not None:
        return draft

    # A stiff law's misfit would pass for noise, so the noise is that of the supple one.
    variance = draft.noise**2
    for _ in range(10):
        weight = _likeliest_weight(draft, variance)
        if abs(np.log(weight / draft.system.parameters.roughness_weight)) < 0.25:
            break
        draft = weighted(weight)
    return draft


def _descended(draft: Draft, follow: Follow, steps: int) -> Draft:
    reach, level = 1.0, 0  # the longest step, in sizes; the damping
    for _ in range(steps):
        linear, parameters = draft.linearization, draft.system.parameters
        if draft.is_close:
            break
        size, functional = parameters.size_at(draft.theta), functional_of(draft.system)
        for level in range(max(level - 2, 0), len(_DAMPINGS)):  # noqa: B020
            step = linear.step(_DAMPINGS[level])
            length = np.abs(step / size).max()
            theta = parameters.stepped(draft.theta, step * min(1, reach / (length or 1)))
            if (cost := functional.value(theta)) < draft.cost:
                reach *= 2 if length > reach else 1
                break
            reach = max(min(reach, length) / 2, 0.1)
        else:
            break
        try:
            draft, gain = Draft.at(follow(draft.system, theta), theta), draft.cost - cost
        except (InputError, SolveError):  # out of reach of any affordable solve
            break
        if gain <= ((0.3 if level > 2 else _CLOSE_IN_ERRORS) * draft.noise) ** 2:
            break
    return draft


def _likeliest_weight(draft: Draft, variance: float) -> float:
    """One step of Fellner and Schall's iteration for the greatest marginal likelihood."""
    linear, parameters = draft.linearization, draft.system.parameters
    roughness, _ = parameters.roughness(draft.theta)
    penalized = np.trace(linear.damped_inverse(1e-12) @ parameters.roughness_hessian(draft.theta))
    weight = (
        _CAUTION * variance * max(len(roughness) - penalized, 0) / (roughness @ roughness + 1e-12)
    )
    present, scale = parameters.roughness_weight, draft.system.statement.data_scale
    smoothness = np.clip(np.clip(weight, present / 10, present * 10) / scale, *_SMOOTHNESS)
    return float(f"{smoothness:.2g}") * scale

"""This module runs the Taylor test, which tells whether a gradient is its cost's derivative."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from ..estimation.result import Record
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.viewable import Viewable

_HALVINGS = 4


class Differentiable(Protocol):
    """This is any cost that can give its value and its gradient at a point."""

    def value_and_gradient(self, point: Array, /) -> tuple[float, Array]: ...


class TaylorTest(Viewable, Record):
    """The remainder |J(θ + h d) − J(θ) − h ∇J · d| falls like h² if ∇J is right, else like h.

    `order` is the lowest rate between two successive steps whose remainders exceed rounding.
    """

    steps: list[float]
    remainders: list[float]
    order: float

    def _brief(self) -> str:
        return f"order {self.order:.3g}"


def taylor_test(
    cost: Differentiable,
    point: Sequence[float] | Array,
    direction: Sequence[float] | Array | None = None,
    step: float = 1e-3,
) -> TaylorTest:
    """Test whether a gradient is the derivative of its cost.

    Args:
        cost: anything with ``value_and_gradient``, such as a `ReducedCost`.
        point: where to test.
        direction: of the steps. By default, each parameter changes in proportion to its size.
        step: the length of the first step.

    Returns:
        The remainders of the linear model, and their `order`. It is 2 for a right gradient.

    Raises:
        InputError: if the direction or the step is zero, or the direction has a wrong length.

    Examples:
        >>> round(dsg.taylor_test(dsg.ReducedCost("advection-sine"), [-0.5, 0.7]).order, 1)
        2.0
    """
    theta = np.asarray(point, float)
    sizes = np.where(theta != 0, np.abs(theta), np.abs(theta).max(initial=0) or 1.0)
    along = sizes * uneven(theta.size) if direction is None else np.asarray(direction, float)
    if along.shape != theta.shape or not along.any() or not step > 0:
        raise InputError("the direction must be as long as the point, and it and the step nonzero.")
    value, gradient = cost.value_and_gradient(theta)
    return remainders(
        lambda h: cost.value_and_gradient(theta + h * along)[0],
        value,
        float(gradient @ along),
        step,
    )


def uneven(count: int) -> Array:
    """Return a direction with no symmetry that a problem could share."""
    return (-1.0) ** np.arange(count) / (1 + 0.4 * np.arange(count))


def remainders(
    along: Callable[[float], float], value: float, slope: float, step: float
) -> TaylorTest:
    steps = step / 2.0 ** np.arange(_HALVINGS + 1)
    with np.errstate(all="ignore"):
        left = np.abs(np.array([along(h) for h in steps]) - value - steps * slope)
        rates = np.log2(left[:-1] / left[1:])[~(left[1:] <= 1e-13 * abs(value))]
    return TaylorTest(
        steps=steps.tolist(), remainders=left.tolist(), order=rates.min(initial=np.inf)
    )

"""This module computes the density of an identified law, with its 95% band."""

from dataclasses import dataclass

import numpy as np

from ..laws.free import Free
from ..laws.tilted import Tilted
from ..problem.theta.joint_law import JointLaw, Variable
from ..support.arrays import Array
from ..support.errors import InputError, unknown
from ..support.viewable import Viewable, counted
from .marginals import quantiles
from .propagation import Propagation

_DRAWS = 600  # so the band's ends are known to about a twentieth of its width
_TAIL = 2e-3  # of the probability, which a table or a picture may leave out on either side
_POINTS = 401


@dataclass(frozen=True, eq=False, repr=False)
class Density(Viewable):
    """This is a law's density at some values of its variable. All arrays have one shape.

    Attributes:
        at: those values.
        value: the density.
        low, high: its 95% confidence band, point by point. They are NaN for a free law, and
            where the result has no errors.
    """

    at: Array
    value: Array
    low: Array
    high: Array

    def _brief(self) -> str:
        return f"value, low and high at {counted(self.value.size, 'point')}"


def variable_named(law: JointLaw, name: str | None) -> Variable:
    """Return the random variable that the user means. Only several variables need a `name`."""
    if not law.variables:
        raise InputError("nothing is random in this problem, so it has no density.")
    if name is None and len(law.variables) > 1:
        raise InputError(f"there are several random variables: {', '.join(law.names)}. Name one.")
    if name is not None and name not in law.names:
        raise InputError(unknown("random variable", str(name), law.names))
    return law.variables[law.names.index(name) if name else 0]


@np.errstate(all="ignore")
def density(errors: Propagation, variable: Variable, at: Array) -> Density:
    law, values, parameters = variable.law, errors.theta[variable.place], errors.parameters
    value, own = law.density(values, at), np.eye(len(errors.theta))[variable.place]
    low, high = np.full((2, *at.shape), np.nan)
    if isinstance(law, Tilted):
        # The band is linear in the density; in the logarithm it would explode where no data reach.
        slopes = value[..., None] * law.log_slopes(values, at) @ own
        reach = errors.half_width(slopes[..., parameters.free])
        low, high = np.maximum(value - reach, 0), value + reach
    elif not isinstance(law, Free) and np.sum(errors.standard_error(own[:, parameters.free])) > 0:
        # The band comes from random draws of θ, as a density is not linear in the place of a jump.
        thetas = np.clip(errors.draws(_DRAWS), parameters.lower, parameters.upper)
        drawn = [law.density(theta[variable.place], at) for theta in thetas]
        low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
    return Density(at, value, low, high)


def tabulated(errors: Propagation, variable: Variable) -> Density:
    """Return the density at evenly spaced values that span the law."""
    low, high = quantiles(
        errors.parameters.law, variable, errors.theta, np.array([_TAIL, 1 - _TAIL])
    )
    margin = 0.15 * (high - low or abs(low) or 1.0)
    return density(errors, variable, np.linspace(low - margin, high + margin, _POINTS))

"""This module describes each random variable's law by its moments and quartiles."""

import numpy as np

from ..laws.tilted import Tilted
from ..problem.theta.joint_law import CORRELATION, JointLaw, Variable
from ..support.arrays import Array
from .propagation import Propagation

STATISTICS = ("mean", "std", "q25", "median", "q75")
_QUARTILES = np.array([0.25, 0.5, 0.75])
_DIFFERENCE_STEP = 1e-6  # of a parameter's size


def quantiles(law: JointLaw, variable: Variable, theta: Array, below: Array) -> Array:
    """Return the values of a variable that have these probabilities below them."""
    from scipy.special import ndtri

    if isinstance(variable.law, Tilted):
        return variable.law.tabulation(theta[variable.place]).at_scores(ndtri(below))
    alone = theta.copy()
    if law.correlated:  # a correlation changes no variable's marginal law
        alone[law.parameters.index(CORRELATION)] = 0.0
    sides = (below, 1 - below)[:: -1 if variable.law.is_reversed(theta[variable.place]) else 1]
    z = np.zeros((len(below), len(law.variables)))
    z[:, law.variables.index(variable)] = variable.law.quantile(*sides)
    return law.values(alone, law.features(z, theta))[variable.name]


@np.errstate(all="ignore")
def described(errors: Propagation) -> dict[str, dict[str, float | None]]:
    """Return each variable's `STATISTICS`, and their standard errors as mean_error and so on."""
    parameters, theta, found = errors.parameters, errors.theta, {}
    for variable in parameters.law.variables:
        jacobian = np.zeros((len(STATISTICS), len(theta)))
        for k in range(len(theta))[variable.place]:
            step = _DIFFERENCE_STEP * parameters.size[k] * np.eye(len(theta))[k]
            up, down = (_statistics(parameters.law, variable, theta + s) for s in (step, -step))
            jacobian[:, k] = (up - down) / (2 * step[k])
        values = [
            *_statistics(parameters.law, variable, theta),
            *errors.standard_error(jacobian[:, parameters.free]),
        ]
        keys = (*STATISTICS, *(f"{name}_error" for name in STATISTICS))
        found[variable.name] = {
            key: float(value) if np.isfinite(value) else None
            for key, value in zip(keys, values, strict=True)
        }
    return found


def _statistics(law: JointLaw, variable: Variable, theta: Array) -> Array:
    moments = variable.law.moments(theta[variable.place])
    return np.array([*moments, *quantiles(law, variable, theta, _QUARTILES)])

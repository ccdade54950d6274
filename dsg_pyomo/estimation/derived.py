"""This module evaluates formulas of the fitted parameters, and propagates the errors to them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..discretization.solution import as_numbers
from ..formulas.formula import Formula
from ..problem.equation.vocabulary import SLOPE
from ..problem.experiment import position_of
from ..problem.statement import Statement
from ..support.arrays import Array
from ..support.errors import InputError, shown, unknown
from .propagation import Band, Propagation

# Slopes come from finite differences, since the derivative of u^n in n has no value at u = 0.
_DIFFERENCE_IN_ERRORS, _DIFFERENCE_IN_SIZE = 1e-3, 1e-6


def derived_values(statement: Statement, errors: Propagation) -> dict[str, dict[str, Any]]:
    """Return the value, standard error and interval of each formula under [derived]."""
    found = {}
    for name, formula in statement.derived.items():
        value, slopes = _linearized(formula, statement.constants, {}, errors)
        below, above = errors.band(slopes)
        ends = float(value - below), float(value + above)
        error = float(errors.standard_error(slopes))
        found[name] = {
            "value": float(value) if np.isfinite(value) else None,
            "standard_error": error if np.isfinite(error) else None,
            "interval": ends if np.isfinite(ends).all() else None,
        }
    return found


def evaluated(
    statement: Statement,
    errors: Propagation,
    text: str,
    values: Mapping[str, ArrayLike],
    experiment: str | None,
) -> Band:
    """Return a formula at these values of its other symbols, with its band."""
    if not isinstance(text, str):
        raise InputError(f'give the formula as text, as in "K * u", and not as {shown(text)}.')
    chosen, constants = None, statement.constants
    if experiment is not None:
        chosen = statement.experiments[position_of(experiment, statement.experiments)]
        shared = {key: each for key, each in constants.items() if key not in chosen.unknowns}
        constants = shared | chosen.stated.constants
    formula = statement.formula("the formula", text, chosen)
    aliases = dict(chosen.unknowns) if chosen else {}
    fitted = {*statement.parameters.names, *aliases} - constants.keys()
    open_names = sorted(formula.names - fitted - {SLOPE})
    for name in values:
        if name in fitted:
            raise InputError(f"{name} has its value from the fit. Leave it out.")
        if name not in (*open_names, "u", "x", "t"):
            raise InputError(f"the formula has an {unknown('symbol', name, open_names)}")
    for name in sorted({*open_names} - values.keys() - constants.keys()):
        raise InputError(f"the formula needs values for {name}. Give them as {name}=...")
    given = {name: as_numbers(each, name) for name, each in values.items()}
    try:
        shape = np.broadcast_shapes(*(each.shape for each in given.values()))
    except ValueError:
        raise InputError(f"the shapes of {' and '.join(given)} do not broadcast.") from None
    value, slopes = _linearized(formula, constants | given | {SLOPE: 0.0}, aliases, errors)
    below, above = errors.band(slopes)
    return Band(*(np.full(shape, each) for each in (value, value - below, value + above)))


@np.errstate(all="ignore")
def _linearized(
    formula: Formula, known: Mapping[str, Any], aliases: Mapping[str, str], errors: Propagation
) -> tuple[Array, Array]:
    """Return the formula at the estimate, and its slopes [..., free parameter]."""
    parameters = errors.parameters

    def at(theta: Array) -> Array:
        values = dict(zip(parameters.names, theta, strict=True))
        own = {symbol: values[name] for symbol, name in aliases.items()}
        return np.asarray(formula({**values, **own, **known}), float)

    value, spread = at(errors.theta), np.sqrt(np.diag(errors.covariance))
    sizes = _DIFFERENCE_IN_SIZE * parameters.size[parameters.free]
    lengths = np.where(spread > 0, _DIFFERENCE_IN_ERRORS * spread, sizes)
    slopes = np.zeros((*value.shape, len(lengths)))
    for j, k in enumerate(np.flatnonzero(parameters.free)):
        step = lengths[j] * (np.arange(len(errors.theta)) == k)
        up, down = (
            np.clip(errors.theta + s, parameters.lower, parameters.upper) for s in (step, -step)
        )
        slopes[..., j] = (at(up) - at(down)) / (up[k] - down[k])
    return value, slopes

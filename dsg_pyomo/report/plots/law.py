"""This module draws the fitted distribution of each random variable, with its 95% band."""

from functools import partial
from typing import Any

import numpy as np

from ...estimation.density import Density, tabulated
from ...estimation.propagation import Propagation
from ...estimation.result import Result
from ...laws.free import Free
from ...problem.sections import variables_of
from ...problem.statement import Statement
from ...problem.theta.joint_law import Variable
from ...support.arrays import Array
from ..text.labels import of_variable
from .style import BAND, COLOURS, GUIDE, Panel, caption

_DRAWS = 600
_POINTS = 401
_POINT = 1e-3  # a bin with this share of the law's width is drawn as a point


def law_panels(result: Result) -> list[Panel]:
    if result.estimate is None:
        return []
    errors, panels = Propagation(result, Statement(result.problem).parameters), list[Panel]()
    for variable in errors.parameters.law.variables:
        panels.append(partial(_density, result, variable, errors, tabulated(errors, variable)))
        if isinstance(variable.law, Free):
            name = of_variable(result.problem.labels, variable.name)
            panels.append(partial(_distribution, name, variable, errors))
    return panels


def _density(
    result: Result, variable: Variable, errors: Propagation, found: Density, axes: Any
) -> None:
    at, law, parameters = found.at, variable.law, errors.parameters
    # Without a weight, the key `prior` is no more than the place where the search starts.
    before = parameters.prior if parameters.prior_weight else parameters.start
    with np.errstate(all="ignore"):
        guess = law.density(before[variable.place], at)
    axes.plot(at, found.value, color=COLOURS[0], label="fitted", zorder=3)
    axes.plot(
        at,
        guess,
        linestyle="--",
        label="prior" if parameters.prior_weight else "first guess",
        **GUIDE,
    )
    if np.isfinite(found.high).any():
        axes.fill_between(at, found.low, found.high, color=COLOURS[0], label="95% band", **BAND)
    seen = (result.law or {}).get(variable.name, {}).get("seen") or (at[0], at[-1])
    unseen = [ends for ends in ((at[0], seen[0]), (seen[1], at[-1])) if ends[0] < ends[1]]
    for k, ends in enumerate(unseen):
        axes.axvspan(
            *ends,
            color="0.5",
            alpha=0.15,
            linewidth=0,
            label="" if k else "not resolved by the data",
        )

    points = _point_masses(variable, errors)
    for k, point in enumerate(points):
        axes.axvline(
            point, color=COLOURS[1], linewidth=2.5, zorder=4, label="" if k else "a point mass"
        )
    # Neither a point nor a far narrower guess may flatten the rest.
    apart = np.all(np.abs(at[:, None] - points) > 2 * (at[1] - at[0]), axis=1)
    value, high, guess = (
        np.nan_to_num(each[apart], posinf=0) for each in (found.value, found.high, guess)
    )
    peak = value.max() or guess.max() or 1.0
    axes.set_ylim(0, 1.08 * np.clip(max(high.max(), guess.max()), peak, 2 * peak))
    section = variables_of(result.problem)[variable.name]
    family = "truncated " * bool(law.follows and section.support) + section.distribution
    name = of_variable(result.problem.labels, variable.name)
    title = "The fitted density" if section.density else f"The fitted {family} distribution"
    caption(axes, name, "probability density", title)


def _point_masses(variable: Variable, errors: Propagation) -> Array:
    values = errors.theta[variable.place]
    mean, std = variable.law.moments(values)
    if isinstance(variable.law, Free) and std:
        return np.unique(values[1:][np.diff(values) <= _POINT * np.ptp(values)])
    return np.array([mean] if std <= _POINT**2 * abs(mean) else [])


def _distribution(name: str, variable: Variable, errors: Propagation, axes: Any) -> None:
    """Draw a free law's distribution function, with the band of the edges' random draws."""
    edges, own = np.sort(errors.theta[variable.place]), np.eye(len(errors.theta))[variable.place]
    shares = np.linspace(0, 1, len(edges))
    axes.plot(edges, shares, color=COLOURS[0], label="fitted")
    if np.sum(errors.standard_error(own[:, errors.parameters.free])) > 0:
        at = np.linspace(edges[0], edges[-1], _POINTS)
        drawn = [
            np.interp(at, np.sort(each[variable.place]), shares) for each in errors.draws(_DRAWS)
        ]
        low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
        axes.fill_between(at, low, high, color=COLOURS[0], label="95% band", **BAND)
    caption(axes, name, "probability of a lower value", "The cumulative distribution")

"""Each random variable's law, with the band that the errors of its parameters leave."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...estimation.confidence import LEVEL
from ...estimation.marginals import quantiles
from ...estimation.propagation import Propagation
from ...estimation.result import Result
from ...laws.free import Free
from ...problem.joint_law import Variable
from ...problem.statement import Statement
from ...support.arrays import Array
from .style import BAND, COLOURS, GUIDE, Panel, label

_DRAWS = 600
_INTERVALS = 500
_TAIL = 5e-3  # of the probability, which may lie outside the picture on either side
_POINT = 1e-3  # a bin with this share of the law's width is drawn as a point


@dataclass(frozen=True, eq=False)
class _Curves:
    """The distribution function on a `grid`: of the estimate, the prior, and plausible laws."""

    name: str
    family: str
    grid: Array
    estimate: Array
    prior: Array
    draws: Array | None
    points: Array  # that have a probability of their own


def law_panels(result: Result) -> list[Panel]:
    if result.estimate is None:
        return []
    errors, panels = Propagation(result, Statement(result.problem).parameters), list[Panel]()
    for variable in errors.parameters.law.variables:
        family = result.problem.random.get(variable.name, result.problem.uncertainty).distribution
        curves = _curves(variable, family, errors)
        panels.append(partial(_density, curves))
        if isinstance(variable.law, Free):
            panels.append(partial(_distribution, curves))
    return panels


@np.errstate(all="ignore")
def _curves(variable: Variable, family: str, errors: Propagation) -> _Curves:
    """The band comes from drawn parameters, as a density is not linear in the place of a jump."""
    parameters, free = errors.parameters, isinstance(variable.law, Free)
    below = 1 / (1 + np.exp(-np.linspace(-12, 12, 1500)))
    below = np.linspace(0, 1, variable.law.bins + 1) if free else below

    def values(theta: Array) -> Array:
        return (
            np.sort(theta[variable.place])
            if free
            else quantiles(parameters.law, variable, theta, below)
        )

    found = values(errors.theta)
    low, high = np.interp([_TAIL, 1 - _TAIL], below, found)
    width = high - low or abs(low) or 1.0
    wanted = (
        np.interp([_TAIL, 1 - _TAIL], below, values(parameters.prior))
        + np.array([-0.05, 0.05]) * width
    )
    start = np.clip(np.nan_to_num(wanted[0]), low - width, low - 0.1 * width)
    end = np.clip(np.nan_to_num(wanted[1]), high + 0.1 * width, high + width)
    grid = np.linspace(start, end, _INTERVALS + 1)

    def distribution(theta: Array) -> Array:
        return np.interp(grid, values(theta), below)

    draws, own = None, np.eye(len(errors.theta))[variable.place][:, parameters.free]
    if np.sum(errors.standard_error(own)) > 0:
        thetas = np.clip(errors.draws(_DRAWS), parameters.lower, parameters.upper)
        draws = np.array([distribution(theta) for theta in thetas])
    edges = found if free else found[[0, -1]]
    points = np.unique(edges[1:][np.diff(edges) <= _POINT * width])
    name = "ξ" if variable.name == "xi" else variable.name
    estimate, prior = distribution(errors.theta), distribution(parameters.prior)
    return _Curves(name, family, grid, estimate, prior, draws, points)


def _density(curves: _Curves, axes: Any) -> None:
    grid = curves.grid
    at, step = (grid[1:] + grid[:-1]) / 2, grid[1] - grid[0]
    estimate, prior = np.diff(curves.estimate) / step, np.diff(curves.prior) / step
    band = _draw(
        axes, at, estimate, prior, None if curves.draws is None else np.diff(curves.draws) / step
    )
    for k, point in enumerate(curves.points):
        axes.axvline(
            point, color=COLOURS[1], linewidth=2.5, zorder=4, label="" if k else "a point mass"
        )
    # Neither a point nor a far narrower prior may flatten the rest.
    spread_out = np.all(np.abs(at[:, None] - curves.points) > 2 * step, axis=1)
    peak = estimate[spread_out].max() or prior[spread_out].max() or 1.0
    highest = np.clip(np.nanmax([band[spread_out], prior[spread_out]]), peak, 2 * peak)
    axes.set_ylim(0, 1.08 * highest)
    label(axes, curves.name, "probability density", f"The {curves.family} law of {curves.name}")


def _distribution(curves: _Curves, axes: Any) -> None:
    _draw(axes, curves.grid, curves.estimate, curves.prior, curves.draws)
    label(axes, curves.name, "probability below", f"The distribution function of {curves.name}")


def _draw(axes: Any, at: Array, estimate: Array, prior: Array, draws: Array | None) -> Array:
    """Returns the upper edge of the band."""
    axes.plot(at, estimate, color=COLOURS[0], label="identified", zorder=3)
    axes.plot(at, prior, linestyle="--", label="prior", **GUIDE)
    if draws is None:
        return estimate
    low, high = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    axes.fill_between(at, low, high, color=COLOURS[0], label="95% band", **BAND)
    return high

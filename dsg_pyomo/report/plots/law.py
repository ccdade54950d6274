"""Each random variable's law, with the band that the errors of its parameters leave."""

from functools import partial
from typing import Any

import numpy as np

from ...estimation.density import Density, tabulated
from ...estimation.propagation import Propagation
from ...estimation.result import Result
from ...laws.free import Free
from ...problem.joint_law import Variable
from ...problem.sections import variables_of
from ...problem.statement import Statement
from ...support.arrays import Array
from .style import BAND, COLOURS, GUIDE, Panel, label

_POINT = 1e-3  # a bin with this share of the law's width is drawn as a point


def law_panels(result: Result) -> list[Panel]:
    if result.estimate is None:
        return []
    errors, panels = Propagation(result, Statement(result.problem).parameters), list[Panel]()
    for variable in errors.parameters.law.variables:
        panels.append(partial(_density, result, variable, errors, tabulated(errors, variable)))
        if isinstance(variable.law, Free):
            panels.append(partial(_distribution, variable, errors.theta[variable.place]))
    return panels


def symbol_of(name: str) -> str:
    return "ξ" if name == "xi" else name


def _density(
    result: Result, variable: Variable, errors: Propagation, found: Density, axes: Any
) -> None:
    at, law, name = found.at, variable.law, symbol_of(variable.name)
    with np.errstate(all="ignore"):
        guess = law.density(errors.parameters.prior[variable.place], at)
    axes.plot(at, found.value, color=COLOURS[0], label="identified", zorder=3)
    axes.plot(
        at,
        guess,
        linestyle="--",
        label="prior" if errors.parameters.prior_weight else "first guess",
        **GUIDE,
    )
    if np.isfinite(found.high).any():
        axes.fill_between(at, found.low, found.high, color=COLOURS[0], label="95% band", **BAND)
    seen = (result.law or {}).get(variable.name, {}).get("seen") or (at[0], at[-1])
    unseen = [ends for ends in ((at[0], seen[0]), (seen[1], at[-1])) if ends[0] < ends[1]]
    for k, ends in enumerate(unseen):
        axes.axvspan(*ends, color="0.5", alpha=0.15, linewidth=0, label="" if k else "not seen")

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
    family = variables_of(result.problem)[variable.name].distribution
    label(axes, name, "probability density", f"The {family} law of {name}")


def _point_masses(variable: Variable, errors: Propagation) -> Array:
    values = errors.theta[variable.place]
    mean, std = variable.law.moments(values)
    if isinstance(variable.law, Free) and std:
        return np.unique(values[1:][np.diff(values) <= _POINT * np.ptp(values)])
    return np.array([] if std > _POINT**2 * abs(mean) else [mean])


def _distribution(variable: Variable, edges: Array, axes: Any) -> None:
    name = symbol_of(variable.name)
    axes.plot(np.sort(edges), np.linspace(0, 1, len(edges)), color=COLOURS[0])
    label(axes, name, "probability below", f"The distribution function of {name}")

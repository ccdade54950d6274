"""This module draws a simulation over time at its probes, and over x at the end time."""

from functools import partial
from typing import Any

import numpy as np

from ...discretization.solution import Curves, Solution
from ...support.arrays import Array
from ..text.labels import Labels, named, of_solution
from .style import BAND, COLOURS, Panel, caption, plain

_CURVE_POINTS = 600


def solution_panels(solution: Solution) -> list[Panel]:
    observations, profile = solution._stated.observations, partial(_profile, solution)
    if solution.curves is None:
        return [profile]
    quantity = observations.quantity if observations else "u"
    if observations and observations.cumulative:
        quantity = f"integral of {quantity} over time"
    return [partial(_over_time, solution.curves, solution.problem.labels, quantity), profile]


def _profile(solution: Solution, axes: Any) -> None:
    x = np.linspace(*solution._stated.equation.domain, max(_CURVE_POINTS, 2 * len(solution.x)))
    std = solution.std(x)
    _draw(axes, x, solution.mean(x), std, COLOURS[0], "")
    labels = of_solution(solution)
    title = f"{_title(std)} at {named(labels, 't')} = {solution.t:g}"
    caption(axes, named(labels, "x"), named(labels, "mean", "u"), title)


def _over_time(curves: Curves, labels: Labels, quantity: str, axes: Any) -> None:
    count = min(len(curves.x), len(COLOURS))
    chosen = np.linspace(0, len(curves.x) - 1, count).round().astype(int)
    for k, colour in zip(chosen, COLOURS, strict=False):
        place = plain(f"{named(labels, 'x')} = {curves.x[k]:g}")
        _draw(axes, curves.t, curves.mean[k], curves.std[k], colour, place)
    some = f", at {count} of {len(curves.x)} places" * (count < len(curves.x))
    title = f"{_title(curves.std)} over time{some}"
    caption(axes, named(labels, "t"), named(labels, "mean", quantity), title)


def _draw(axes: Any, at: Array, mean: Array, std: Array, colour: str, name: str) -> None:
    axes.plot(at, mean, color=colour, label=name)
    axes.fill_between(at, mean - std, mean + std, color=colour, **BAND | {"alpha": 0.15})


def _title(std: Array) -> str:
    return "Mean ± one std" if np.any(std > 0) else "The solution"

"""A simulation: over time at its probes, and over x at the end time."""

from functools import partial
from typing import Any

import numpy as np

from ...discretization.solution import Curves, Solution
from ...support.arrays import Array
from .style import BAND, COLOURS, Panel, label, plain

_CURVE_POINTS = 600


def solution_panels(solution: Solution) -> list[Panel]:
    observations, profile = solution._stated.observations, partial(_profile, solution)
    if solution.curves is None:
        return [profile]
    quantity = observations.quantity if observations else "u"
    return [partial(_over_time, solution.curves, plain(quantity)), profile]


def _profile(solution: Solution, axes: Any) -> None:
    x = np.linspace(*solution._stated.equation.domain, max(_CURVE_POINTS, 2 * len(solution.x)))
    std = solution.std(x)
    _draw(axes, x, solution.mean(x), std, COLOURS[0], "")
    label(axes, "x", "u", f"{_title(std)} at t = {solution.t:g}")


def _over_time(curves: Curves, quantity: str, axes: Any) -> None:
    count = min(len(curves.x), len(COLOURS))
    chosen = np.linspace(0, len(curves.x) - 1, count).round().astype(int)
    for k, colour in zip(chosen, COLOURS, strict=False):
        _draw(axes, curves.t, curves.mean[k], curves.std[k], colour, f"x = {curves.x[k]:g}")
    some = f", at {count} of {len(curves.x)} places" * (count < len(curves.x))
    label(axes, "t", quantity, f"{_title(curves.std)} over time{some}")


def _draw(axes: Any, at: Array, mean: Array, std: Array, colour: str, name: str) -> None:
    axes.plot(at, mean, color=colour, label=name)
    axes.fill_between(at, mean - std, mean + std, color=colour, **BAND | {"alpha": 0.15})


def _title(std: Array) -> str:
    return "Mean ± one std" if np.any(std > 0) else "The solution"

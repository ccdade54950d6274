"""This module draws a prediction: as curves with their bands, or as maps over t and x."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...prediction.predict import Prediction
from ...support.arrays import Array
from ...support.errors import InputError
from ..text.labels import named
from .style import BAND, COLOURS, Panel, caption, plain

_MOST_CURVES = 6
_USUAL_QUANTILES = 0.05, 0.95
_DASHES = "--", ":", "-.", (0, (6, 2, 1, 2, 1, 2))
_MOST_MARKED = 12  # a curve with at most this many points gets markers


class _Line(NamedTuple):
    name: str
    value: Array
    band: Sequence[Array] = ()


def prediction_panels(found: Prediction) -> list[Panel]:
    """Return panels with the quantiles and limits asked for, or else the usual quantiles."""
    if not found.mean.size:
        raise InputError("this prediction has no points, so there is nothing to draw.")
    quantity, is_random = named(found._labels, "mean", "u"), bool(np.any(found.std > 0))
    counts = {key: len(np.unique(getattr(found, key))) for key in "xt"}
    as_curves = min(counts.values()) <= _MOST_CURVES
    quantiles = found._quantiles
    if is_random and as_curves and not quantiles:
        quantiles = {q: found.quantile(q) for q in _USUAL_QUANTILES}
        found._quantiles.clear()  # a picture must not change what the table holds
    mean = _Line("mean" if is_random else "value", found.mean, (found.low, found.high))
    lines = [_Line(f"{100 * q:g}% quantile", each.value) for q, each in quantiles.items()]
    chances = [
        _Line(f"chance of exceeding {limit:g}", each.value, (each.low, each.high))
        for limit, each in found._exceedances.items()
    ]
    if as_curves:
        across, along = sorted(counts, key=counts.__getitem__)
        curves = partial(_curves, found, across, along)
        first = partial(curves, [mean, *lines * is_random], quantity)
        return [first, *(partial(curves, [each], "probability") for each in chances)]
    spread = [_Line("standard deviation", found.std)] * is_random
    width = [_Line("width of the 95% band", found.high - found.low)] * _has_band(mean)
    is_grid = counts["t"] * counts["x"] <= 2 * found.mean.size
    return [
        *(
            partial(_map, found, is_grid, each, quantity)
            for each in (mean, *spread, *width, *lines)
        ),
        *(partial(_map, found, is_grid, each, "probability") for each in chances),
    ]


def _has_band(line: _Line) -> bool:
    return bool(np.isfinite(line.band).any())


def _curves(
    found: Prediction, across: str, along: str, lines: list[_Line], unit: str, axes: Any
) -> None:
    places, at, first = getattr(found, across).ravel(), getattr(found, along).ravel(), lines[0]
    for place, colour in zip(np.unique(places), COLOURS, strict=False):
        rows = np.flatnonzero(places == place)
        rows = rows[np.argsort(at[rows])]
        name = plain(f"{named(found._labels, across)} = {place:g}")
        marker = "o" if len(rows) <= _MOST_MARKED else ""
        axes.plot(at[rows], first.value.flat[rows], color=colour, marker=marker, label=name)
        low, high = (each.flat[rows] for each in first.band)
        if marker:
            axes.vlines(at[rows], low, high, color=colour)
        axes.fill_between(at[rows], low, high, color=colour, **BAND)
        for k, line in enumerate(lines[1:]):
            style = {"linestyle": _DASHES[k % len(_DASHES)], "marker": marker and "_"}
            axes.plot(at[rows], line.value.flat[rows], color=colour, linewidth=1, **style)
    for k, line in enumerate(lines[1:]):
        axes.plot(
            [], color="0.3", linewidth=1, linestyle=_DASHES[k % len(_DASHES)], label=line.name
        )
    title = f"The {first.name}" + " (95% band)" * _has_band(first)
    caption(axes, named(found._labels, along), unit, title)
    axes.legend(
        loc="upper left", bbox_to_anchor=(1, 1), fontsize=9, handlelength=1.5, frameon=False
    )


def _map(found: Prediction, is_grid: bool, line: _Line, unit: str, axes: Any) -> None:
    t, x, values = found.t.ravel(), found.x.ravel(), line.value.ravel()
    if is_grid:
        (times, column), (places, row) = (np.unique(e, return_inverse=True) for e in (t, x))
        grid = np.full((len(places), len(times)), np.nan)
        grid[row, column] = values
        shown = axes.pcolormesh(times, places, grid, shading="nearest")
    else:
        shown = axes.scatter(t, x, c=values, s=12)
    axes.grid(False)
    axes.figure.colorbar(shown, ax=axes).set_label(plain(unit, 185))
    caption(axes, named(found._labels, "t"), named(found._labels, "x"), f"The {line.name}")

"""This module tells from the characteristics whether shocks form or waves enter without data."""

import numpy as np

from ...formulas.composition import combined
from ...problem.equation.terms import SIDES
from ...support.arrays import Array, Mask
from .ranges import Ranges

_POINTS = 96
_BETWEEN = 8  # states between two neighbouring data, so that a jump shows all its speeds
_TIMES = 16
_OVERTAKEN = 5e-3  # of the domain: a shock that has swallowed less has barely formed


def shocks_form(ranges: Ranges) -> Mask:
    """Tell for each node whether characteristics cross in the domain before the end time.

    If the characteristics are not straight, any nonlinear flux is taken to form shocks.
    """
    terms = ranges.terms
    speed = terms.speed
    if "u" not in speed.names:
        return np.zeros(ranges.nodes, bool)
    if terms.source or terms.flux_ends or not speed.names.isdisjoint("xt"):
        return np.ones(ranges.nodes, bool)

    (left, right), (_, end_time) = ranges.intervals.values()
    x, t, u = _feet(ranges)
    speeds = speed({**ranges.symbols, "u": u[:, :, None, None]})[..., 0, 0]
    crossed = np.zeros(ranges.nodes, bool)
    for time in np.linspace(0, end_time, _TIMES + 1)[1:]:
        reached = x + speeds * (time - t)
        # A characteristic that has not started, or has left, stays at its end of the domain.
        if not terms.periodic:
            reached = np.where(t > time, x, np.clip(reached, left, right))
        behind = np.maximum.accumulate(reached, axis=1) - reached
        crossed |= behind.max(axis=1) > _OVERTAKEN * (right - left)
    return crossed


def steepening(ranges: Ranges) -> Array:
    """Return for each node the speed c for which diffusion spreads a shock over about D / c.

    In a travelling wave, D u_x is the gap between the flux and its chord over the storage. That gap
    is small for a mild isotherm, however fast the flow. For Burgers' flux, c is the wave speed.
    """
    flux, storage = ranges.terms.flux, ranges.terms.storage
    if storage is None:
        return ranges.rates.speed
    grid = ranges.grid(combined("add", flux, storage), _TIMES)
    values = np.broadcast_arrays(
        *(each(ranges.symbols | grid) for each in (flux, storage)), grid["u"]
    )
    f, m, u = (each - each[:, :1] for each in values)
    with np.errstate(all="ignore"):
        gaps = np.abs(f - f[:, -1:] * m / m[:, -1:]) / u[:, -1:]
    return np.fmin(8 * gaps.max(axis=(1, 2, 3)), ranges.rates.speed)


def is_convex(ranges: Ranges) -> bool:
    """Tell whether the flux is convex or concave in u on every line."""
    speeds = ranges.values(ranges.terms.speed, "the wave speed")
    rises, slight = np.diff(speeds, axis=1), 1e-9 * np.abs(speeds).max()
    return not np.any((rises > slight).any(axis=1) & (rises < -slight).any(axis=1))


def entering_without_data(ranges: Ranges) -> dict[str, Mask]:
    """Tell for each outflow end and node whether waves enter by over 1% of the domain."""
    terms, found = ranges.terms, {}
    (left, right), (_, end_time) = ranges.intervals.values()
    for side, x, inward in zip(SIDES, (left, right), (1, -1), strict=True):
        if not terms.periodic and side not in terms.ends:
            at = {**ranges.symbols, "x": x + inward * 1e-9 * (right - left)}
            at |= {"u": terms.initial(at), "t": ranges.points(terms.flux, "t", _TIMES)}
            speeds = inward * terms.speed(at) * np.ones((ranges.nodes, 1, 1, 1))
            found[side] = (
                np.maximum(speeds, 0).mean(axis=(1, 2, 3)) * end_time > (right - left) / 100
            )
    return found


def _feet(ranges: Ranges) -> tuple[Array, Array, Array]:
    """Return x, t and u[node] where characteristics start: left end, t = 0, then right end."""
    terms, ends, parts = ranges.terms, dict(zip(SIDES, ranges.intervals["x"], strict=True)), []
    for place in ("left", "initial", "right"):
        if signal := terms.places.get(place):
            coordinate = "x" if place == "initial" else "t"
            points = ranges.points(signal, coordinate, _POINTS).ravel()
            points = points[::-1] if place == "left" else points
            at = {"x": ends.get(place, 0.0), "t": 0.0} | {coordinate: points}
            u = signal({**ranges.symbols, **at}) * np.ones((ranges.nodes, 1, 1, len(points)))
            parts.append(np.vstack([*np.broadcast_arrays(at["x"], at["t"]), u[:, 0, 0]]))
    if terms.periodic:
        parts.append(parts[0].copy())
        parts[1][0] += ends["right"] - ends["left"]
    feet, share = np.hstack(parts), np.arange(_BETWEEN) / _BETWEEN
    feet = (feet[:, :-1, None] + np.diff(feet)[..., None] * share).reshape(len(feet), -1)
    return feet[0], feet[1], feet[2:]

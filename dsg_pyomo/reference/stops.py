"""This module chooses the times at which steps must end, so that none skips a change in data."""

from collections.abc import Mapping

import numpy as np

from ..formulas.composition import with_named_tables
from ..formulas.formula import Formula
from ..problem.equation.terms import Terms
from ..support.arrays import Array
from .cells import breaks_by_lane

_SAMPLES = 2049  # of a formula in t, to find where it changes
_PLACES = 5  # at which a term in the cells is sampled
_PARTS = 16  # into which stops divide the variation of each formula


def stop_times(
    terms: Terms, symbols: Mapping[str, Array], domain: tuple[float, float], readings: Array
) -> Array:
    """Return zero, the times of the readings, and the jumps and kinks before the last of them."""
    end, signals = float(readings.max()), (terms.in_cells | terms.ends).values()
    found = [np.zeros(1), readings, *breaks_by_lane(signals, "t", (0.0, end), symbols, kinks=True)]
    # A narrow smooth pulse has no jump, but it holds a share of its formula's variation.
    times = np.linspace(0, end, _SAMPLES)
    known = {name: each[0] for name, each in symbols.items()} | dict.fromkeys(terms.states, 1.0)
    known |= {"t": times[:, None], "x": np.linspace(*domain, _PLACES)}
    for formula in signals:
        if not isinstance(formula, Formula):
            continue
        # A table's own points are stops already.
        if with_named_tables(formula, {k: str(k) for k in formula.tables}).varies_smoothly_with(
            "t"
        ):
            changes = np.nan_to_num(np.abs(np.diff(formula(known), axis=0))).sum(axis=1)
            variation = np.cumsum(changes)
            shares = (np.arange(_PARTS) + 0.5) / _PARTS
            found.append(times[np.searchsorted(variation, shares * variation[-1])])
    return np.unique(np.concatenate(found))

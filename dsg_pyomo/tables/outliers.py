"""Values that are no measurements: a logger's code, a slip of the hand, the wrong unit."""

import re

import numpy as np

from ..support.arrays import Array, Mask
from .columns import Columns

_FAR = 5  # times the size of the range; noise of the signal's own size stays inside
_ISOLATED = 100  # times the span of all other values
_FEWEST_OTHERS = 5
_FILL_VALUE = 1e30
_ADVICE = "If it means 'no value', add missing = [{:.10g}] beside the file's name"


def check_range(table: Columns, low: float, high: float, firm: bool) -> None:
    """Refuse what lies far outside a `firm` range. Otherwise the other values must agree."""
    size = max(high - low, abs(low), abs(high))
    for name in ("mean", "std", "value"):
        if name not in table.values or not size > 0:
            continue
        values, written = table.values[name], table.as_written[name]
        ends = (0, high - low) if name == "std" else (low, high)
        noise = np.nan_to_num(table.values.get(f"{name}_error", 0.0))
        beyond = np.abs(values - np.clip(values, *ends)) - _FAR * noise
        codes = _codes(written, beyond > size)
        far = beyond > _FAR * size
        if not firm:
            codes &= _apart(values, codes, _FAR)
        if (wrong := codes | (far & firm)).any():
            table.refuse(
                wrong,
                name,
                f"is far outside [{ends[0]:.4g}, {ends[1]:.4g}], the range that the equation "
                f"gives. {_ADVICE.format(written[wrong][0])}; otherwise check it and its unit.",
            )
        if far.sum() <= 1 + len(far) // 10 and (lone := far & _apart(values, far, _ISOLATED)).any():
            table.reading.warn(
                f"{table.entry(lone, name)} is far from all other values, and was fitted. "
                f"{_ADVICE.format(written[lone][0])}."
            )


def check_codes(table: Columns, name: str) -> None:
    """Initial and boundary data set the equation's range, so only their own rest can judge them."""
    values = table.as_written[name]
    codes = _codes(values, np.abs(values) >= 99)
    if table.reading.from_file and (wrong := codes & _apart(values, codes, _FAR, 2)).any():
        advice = _ADVICE.format(values[wrong][0])
        if values[wrong][0] < 0 or values[wrong][0] >= _FILL_VALUE:
            table.refuse(wrong, name, f"is far from all other values. {advice}.")
        table.reading.warn(f"{table.entry(wrong, name)} is far from all other values. {advice}.")


def _codes(values: Array, suspect: Mask) -> Mask:
    """Among the suspects, those such as −9999, 999.9, −6999 or 9.97e36."""
    codes = [
        value
        for value in np.unique(values[suspect])
        if abs(value) >= _FILL_VALUE
        or re.fullmatch(r"-99|-?(999+(\.9+)?|99\.9+)|-[67]999", f"{value:.10g}")
    ]
    return np.isin(values, codes)


def _apart(values: Array, suspect: Mask, factor: float, fewest: int = _FEWEST_OTHERS) -> Mask:
    """Which values lie `factor` times the size of the unsuspected ones away from those."""
    others = np.unique(values[~suspect & ~np.isnan(values)])
    if len(others) < fewest:
        return np.zeros(len(values), bool)
    size = max(np.ptp(others), np.abs(others).max())
    return np.abs(values - np.clip(values, others[0], others[-1])) > factor * size

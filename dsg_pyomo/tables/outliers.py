"""This module finds values that are no measurements: loggers' codes, typing slips, wrong units."""

import re

import numpy as np

from ..support.arrays import Array, Mask
from ..support.errors import InputError
from .columns import Columns

_FAR = 5  # times the size of the range; noise as large as the signal stays inside
_OUTSIDE = 0.5  # times the size of the range; noise takes few values this far
_ISOLATED = 100  # times the span of all other values
_FEWEST_OTHERS = 5
_FILL_VALUE = 1e30
_ADVICE = "If it means 'no value', add missing = [{:.10g}] beside the file's name"


def check_range(table: Columns, low: float, high: float, firm: bool, robust: bool) -> None:
    """Refuse values far outside a `firm` range, and otherwise only codes far from the other values.

    A `robust` fit deals with a few such values itself.
    """
    size = max(high - low, abs(low), abs(high))
    for name in ("mean", "std", "value"):
        if name not in table.values or not size > 0:
            continue
        values, written = table.values[name], table.as_written[name]
        ends = (0, high - low) if name == "std" else (low, high)
        noise = np.nan_to_num(table.values.get("std_error" if name == "std" else "mean_error", 0.0))
        beyond = np.abs(values - np.clip(values, *ends)) - _FAR * noise
        codes = _codes(written, beyond > size)
        far = beyond > _FAR * size
        if not firm:
            codes &= _apart(values, codes, _FAR)
        few = 1 + np.sum(~np.isnan(values)) // 5
        outside = (beyond > _OUTSIDE * size) & ~codes
        if firm and name != "std" and outside.sum() > few and np.ptp(values[outside]):
            complaint = _other_unit(table, name, outside, low, high)
            if (far & ~codes).any():
                raise InputError(complaint)
            table.reading.warn(complaint)
        if robust and (codes | far).sum() <= few:
            continue
        if (wrong := codes | (far & firm)).any():
            table.refuse(
                wrong,
                name,
                f"is far outside [{ends[0]:.4g}, {ends[1]:.4g}], the range that the equation "
                f"gives. {_ADVICE.format(written[wrong][0])}; otherwise check it and its unit"
                + (", or set observations.robust = true." if wrong.sum() <= few else "."),
            )
        if far.sum() <= 1 + len(far) // 10 and (lone := far & _apart(values, far, _ISOLATED)).any():
            table.reading.warn(
                f"{table.entry(lone, name)} is far from all other values, and was fitted. "
                f"{_ADVICE.format(written[lone][0])}."
            )


def _other_unit(table: Columns, name: str, outside: Mask, low: float, high: float) -> str:
    """Describe values that are out of range too often to be slips, and give both remedies."""
    values, written = table.values[name], table.as_written[name]
    count = int(np.sum(~np.isnan(values)))
    which = "all" if outside.sum() == count else f"{outside.sum()} of the"

    def offset_and_factor(column: Array) -> tuple[float, float]:
        bottom, top = np.nanquantile(column, [0.05, 0.95])
        factor = (top - bottom) / (high - low or 1) or 1.0
        offset = bottom - factor * low
        return offset * (abs(offset) > 0.02 * (top - bottom)) + 0.0, factor

    (offset, factor), (bg, c0) = offset_and_factor(written), offset_and_factor(values)
    shifted = f"({name} {'-' if offset > 0 else '+'} {abs(offset):.4g})" if offset else name
    return (
        f"{table.source}: {which} {count} values of {name} lie outside [{low:.4g}, {high:.4g}], "
        f"the range that the equation gives; they run from {np.nanmin(values):.4g} to "
        f"{np.nanmax(values):.4g}. They may have another unit or a background. If you know those, "
        f'convert them, as in convert = {{ {name} = "{shifted} / {factor:.4g}" }} beside the '
        f'file\'s name. To fit them, set quantity = "bg + c0 * u" under [observations], and add '
        f"bg = {{ prior = {bg:.4g} }} and c0 = {{ prior = {c0:.4g} }} under [unknowns]."
    )


def check_codes(table: Columns, name: str) -> None:
    """Point out loggers' codes in initial or boundary data, by their distance from other values."""
    values = table.as_written[name]
    codes = _codes(values, np.abs(values) >= 99)
    if table.reading.from_file and (wrong := codes & _apart(values, codes, _FAR, 2)).any():
        advice = _ADVICE.format(values[wrong][0])
        if values[wrong][0] < 0 or values[wrong][0] >= _FILL_VALUE:
            table.refuse(wrong, name, f"is far from all other values. {advice}.")
        table.reading.warn(f"{table.entry(wrong, name)} is far from all other values. {advice}.")


def _codes(values: Array, suspect: Mask) -> Mask:
    """Return which `suspect` values look like a logger's code, as −9999, 999.9 and 9.97e36 do."""
    codes = [
        value
        for value in np.unique(values[suspect])
        if abs(value) >= _FILL_VALUE
        or re.fullmatch(r"-99|-?(999+(\.9+)?|99\.9+)|-[67]999", f"{value:.10g}")
    ]
    return np.isin(values, codes)


def _apart(values: Array, suspect: Mask, factor: float, fewest: int = _FEWEST_OTHERS) -> Mask:
    """Return which values are further from the unsuspected ones than `factor` times their size."""
    others = np.unique(values[~suspect & ~np.isnan(values)])
    if len(others) < fewest:
        return np.zeros(len(values), bool)
    size = max(np.ptp(others), np.abs(others).max())
    return np.abs(values - np.clip(values, others[0], others[-1])) > factor * size

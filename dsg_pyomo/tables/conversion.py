"""This module applies the formulas of the key `convert`, which change a column's unit or origin."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..formulas.parser import parse
from ..support.arrays import Array
from ..support.errors import InputError, unknown


class Conversion:
    """A conversion holds a formula for some columns, each of that column and of the constants."""

    def __init__(
        self,
        texts: Mapping[str, str],
        key: str,
        names: Sequence[str],
        constants: Mapping[str, float],
    ) -> None:
        self.formulas, self._constants = {}, dict(constants)
        for name, text in texts.items():
            if name not in names:
                raise InputError(f"{key}.convert: {unknown('column', name, names)}")
            advice = f'Write a formula of {name} and of constants, such as "({name} - 2) / 60".'
            try:
                self.formulas[name] = parse(text, (name, *constants))
            except InputError as error:
                raise InputError(f"{key}.convert.{name}: {error} {advice}") from None
            if name not in self.formulas[name].names:
                raise InputError(f"{key}.convert.{name} does not use {name}. {advice}")

    def __call__(self, name: str, column: Array) -> Array:
        """Return the converted column. What is missing stays NaN, and a failure is infinite."""
        if name not in self.formulas:
            return column
        found = self.formulas[name](self._constants | {name: column})
        return np.where(np.isnan(column), np.nan, np.where(np.isfinite(found), found, np.inf))

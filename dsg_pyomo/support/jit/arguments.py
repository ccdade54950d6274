"""This module packs a compiled routine's arguments into 64-bit words, for ``unpacking.py``."""

from typing import Any, NamedTuple

import numpy as np


class Field(NamedTuple):
    """A field is an argument's type. A number takes one word, an array its address and shape."""

    dtype: np.dtype[Any]
    ndim: int  # 0 for a number


_REAL, _WHOLE = Field(np.dtype(np.float64), 0), Field(np.dtype(np.int64), 0)


def pack(arguments: tuple[Any, ...]) -> tuple[tuple[tuple[Any, int], ...], bytes]:
    """Return the `Field` of each argument, and the words. The caller keeps the arrays alive."""
    fields: list[tuple[Any, int]] = []
    words: list[int] = []
    for each in arguments:
        if isinstance(each, np.ndarray):
            if not (each.flags.c_contiguous and each.ndim):
                raise TypeError("a compiled routine takes only C-contiguous arrays")
            fields.append((each.dtype, each.ndim))
            words += (each.ctypes.data, *each.shape)
        elif isinstance(each, float):
            fields.append(_REAL)
            words.append(int(np.float64(each).view(np.int64)))
        else:
            fields.append(_WHOLE)
            words.append(each.__index__())
    return tuple(fields), np.array(words, np.int64).tobytes()

"""This module names the array types. Shapes are given at each use, as in ``[line, mode, cell]``."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

"""This module checks a block against the finite-volume reference."""

from typing import Any

import numpy as np

from ..allatonce.plugin.program import HANDLE
from ..estimation.result import Result
from ..prediction.predict import Prediction, predict
from ..support.errors import InputError
from .handle import Handle


def check_block(block: Any) -> Prediction:
    """Predict by the reference at a block's present controls, and compare the block's own values.

    Args:
        block: from `block`, usually once its model is solved. It may be cloned or scaled.

    Returns:
        The prediction at the block's points, in their order. Its first `warnings` say where the
            block's own values are off by over 1% of their range.

    Raises:
        InputError: if this is no such block, or the equation makes no sense at its controls.
        SolveError: if the equation has no solution there.

    Examples:
        >>> feeding = {"constants.feed": 1, "equation.boundary.left": "feed * tanh(t / 3)"}
        >>> column = dsg.block("tracer-column", 20, 20, {"feed": (0, 5)}, changes=feeding)
        >>> dsg.check_block(column).warnings
        []
    """
    if not isinstance(handle := getattr(block, HANDLE, None), Handle):
        raise InputError(
            "this is no block from dsg.block. Give the block itself, as in "
            "check_block(model.column), and not the model that holds it."
        )
    origin, (theta, setting) = handle.origin, handle.present()
    source, scenario, asked = origin.source, origin.controls.scenario, dict(origin.asked)
    asked["changes"] = asked["changes"] | origin.controls.changes(setting)
    if not np.allclose(theta, scenario.theta, 1e-12, 0):  # the fit's bands do not hold there
        source = source.problem if isinstance(source, Result) else source
        asked["at"] = scenario.parameters.named(theta)
    found = predict(source, origin.t, origin.x, **asked)
    found.warnings[:0] = handle.disagreements(found)
    return found

"""This module writes a prediction or a ranking as a table or a picture."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..prediction.compare import Ranking
from ..prediction.predict import Prediction
from ..support.files import staged
from ..support.viewable import Plottable
from .spreadsheets import write_csv
from .text.summaries import prediction_columns


def save_prediction(found: Prediction, path: Path) -> None:
    """Write a picture, or a table with a row for each point and an empty cell for NaN."""
    columns = prediction_columns(found)
    rows = np.transpose([each.ravel() for each in columns.values()]).tolist()
    cells = ([None if math.isnan(each) else each for each in row] for row in rows)
    _save(found, (dict(zip(columns, row, strict=True)) for row in cells), path)


def save_ranking(found: Ranking, path: Path) -> None:
    _save(found, found.rows, path)


def _save(found: Plottable, rows: Iterable[dict[str, Any]], path: Path) -> None:
    with staged(path.parent) as scratch:
        if path.suffix.lower() == ".png":
            found.plot().savefig(scratch / path.name, format="png")
        else:
            write_csv(scratch / path.name, list(rows))

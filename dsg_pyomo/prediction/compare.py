"""This module fits rival models to the same data, and ranks them by Akaike's criterion."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..estimation.identify import identify
from ..estimation.result import Result
from ..problem.loading import ProblemLike, as_problem
from ..problem.schema import Problem, has_measurements
from ..problem.statement import Statement
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.viewable import Plottable, counted

_log = logging.getLogger(__name__)

Rival = Result | ProblemLike

_SAME = 1e-9  # of a column's size: a stored result repeats its data to rounding


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Plottable):
    """A ranking holds rival fits to the same data. Its ``plot()`` lays them over those data.

    Attributes:
        rows: the name, delta_aic, weight and rmse of each, best first. A failed fit comes last,
            with None for its numbers.
        results: the fits by their names, in the same order.
        warnings: those of the fits, and why any has failed.
    """

    rows: list[dict[str, Any]]
    results: dict[str, Result]
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        return {"rows": self.rows, "warnings": self.warnings}

    def _brief(self) -> str:
        return f"of {counted(len(self.rows), 'model')}; the best is {self.rows[0]['name']!r}"


def compare(
    rivals: Iterable[Rival] | Mapping[str, Rival], method: str = "finite-volume"
) -> Ranking:
    """Fit rival problems to the same measurements, and rank them.

    Args:
        rivals: problems, their files or results. The keys of a dict name them; otherwise their
            files or titles do.
        method: as for `identify`. A result is not fitted again.

    Returns:
        The ranking. A weight is Akaike's: the share of the evidence for that model among these.

    Raises:
        InputError: if there are fewer than two, or if their data or their errors differ.

    Examples:
        >>> lossless = {"uncertainty.fixed": ["recovery"]}
        >>> rivals = {"loss": "tracer-column", "no loss": dsg.load("tracer-column", lossless)}
        >>> [row["name"] for row in dsg.compare(rivals).rows]
        ['loss', 'no loss']
    """
    if isinstance(rivals, str | os.PathLike | Problem | Result) or not np.iterable(rivals):
        raise InputError("give the models to compare as a list or a dict.")
    given = list(rivals.values() if isinstance(rivals, Mapping) else rivals)
    if len(given) < 2:
        raise InputError("a comparison needs two models or more. Add another.")
    sources = [each if isinstance(each, Result) else as_problem(each) for each in given]
    problems = [each.problem if isinstance(each, Result) else each for each in sources]
    names = list(map(str, rivals)) if isinstance(rivals, Mapping) else names_of(given)
    _require_same_data(names, problems)
    results = {}
    for name, each in zip(names, sources, strict=True):
        if not isinstance(each, Result):
            _log.info("Fitting %r", name)
        results[name] = each if isinstance(each, Result) else identify(each, method)
    return _ranked(results)


def names_of(rivals: Iterable[Rival]) -> list[str]:
    """Return each rival's file name or else its title, with a number added to duplicates."""
    stated = (each.problem if isinstance(each, Result) else each for each in rivals)
    names = [
        each.title or "model"
        if isinstance(each, Problem)
        else Path(each).name.removesuffix(".toml")
        for each in stated
    ]
    counts = Counter(names)
    return [f"{name} {k}" if counts[name] > 1 else name for k, name in enumerate(names, 1)]


def _require_same_data(names: list[str], problems: list[Problem]) -> None:
    """Refuse rivals whose data or errors differ, since their AIC values are not comparable."""
    first, *others = (_data(name, each) for name, each in zip(names, problems, strict=True))
    for name, other in zip(names[1:], others, strict=True):
        for what, ours, theirs in zip(first, first.values(), other.values(), strict=True):
            slack = _SAME * np.abs(ours).max(axis=-1, keepdims=True)
            if ours.shape != theirs.shape or np.any(np.abs(ours - theirs) > slack):
                raise InputError(
                    f"{names[0]!r} and {name!r} are fits to different data: their {what} differ. "
                    "Give both the same observations, or their likelihoods cannot be compared."
                )


def _data(name: str, problem: Problem) -> dict[str, Array]:
    if not has_measurements(problem):
        raise InputError(
            f"{name!r} has no table of measurements, so it has no likelihood to compare."
        )
    parts = [
        np.broadcast_arrays(
            data.t,
            data.x,
            data.is_std,
            data.value,
            np.nan_to_num(data.error),
            bool(data.relative_error),
        )
        for each in Statement(problem).for_fit()
        if (data := each.measurements)
    ]
    columns = np.hstack(parts)
    columns = columns[:, np.lexsort(columns[::-1])]
    return {"times or places": columns[:2], "values": columns[2:4], "stated errors": columns[4:]}


def _ranked(results: dict[str, Result]) -> Ranking:
    scores = {name: each.aic for name, each in results.items() if each.aic is not None}
    order = sorted(results, key=lambda name: scores.get(name, np.inf))
    deltas = {name: score - min(scores.values()) for name, score in scores.items()}
    evidence = {name: float(np.exp(-delta / 2)) for name, delta in deltas.items()}
    rows = [
        {
            "name": name,
            "delta_aic": deltas.get(name),
            "weight": evidence[name] / sum(evidence.values()) if name in scores else None,
            "rmse": (results[name].goodness or {}).get("rmse"),
        }
        for name in order
    ]
    warnings = [
        f"{name}: {text}"
        for name in order
        for text in [f"It has no rank. {results[name].message}"] * (name not in scores)
        + results[name].warnings
    ]
    return Ranking(rows, {name: results[name] for name in order}, warnings)

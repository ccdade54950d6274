"""This module gives each public object its notebook display and its figure."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ..estimation.result import Result
from ..support.errors import InputError
from .page import fragment
from .text import problem_summary, result_summary, summaries
from .text.blocks import Block

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..prediction.compare import Ranking
    from .plots.style import Panel

# The keys are class names, so that showing one object does not import the solvers of all.
_SUMMARIES: dict[str, Callable[[Any], list[Block]]] = {
    "Band": summaries.density,
    "Curves": summaries.curves,
    "Density": summaries.density,
    "Diagnosis": summaries.diagnosis,
    "Likelihood": summaries.likelihood,
    "Prediction": summaries.prediction,
    "Problem": lambda problem: [*filter(None, [problem.title]), *problem_summary.problem(problem)],
    "Ranking": summaries.ranking,
    "ReducedCost": summaries.reduced_cost,
    "Result": result_summary.result,
    "Samples": summaries.samples,
    "Solution": summaries.solution,
    "Study": summaries.study,
    "TaylorTest": summaries.taylor_test,
    "Validation": summaries.validation,
}


def html(subject: Any) -> str:
    return fragment(_applied(_SUMMARIES, subject))


def figure(subject: Any) -> "Figure":
    from .plots.prediction import prediction_panels
    from .plots.solution import solution_panels
    from .plots.study import study_panels
    from .plots.style import drawn

    panels = {
        "Prediction": prediction_panels,
        "Ranking": _ranking_panels,
        "Result": _result_panels,
        "Solution": solution_panels,
        "Study": study_panels,
    }
    return drawn(_applied(panels, subject))


def _result_panels(result: Result) -> "list[Panel]":
    """Return the panels of the fit and the law, or else of the first guess and the convergence."""
    from .comparison import compared
    from .plots.fit import convergence_panels, fit_panels
    from .plots.law import law_panels

    panels = [*fit_panels(compared(result)), *law_panels(result)]
    if result.estimate is None or not panels:
        panels += convergence_panels(result)
    if not panels:
        raise InputError(f"this result has nothing to draw. {result.message}")
    return panels


def _ranking_panels(ranking: "Ranking") -> "list[Panel]":
    from .comparison import compared
    from .plots.fit import rival_panels

    fitted = {name: compared(each) for name, each in ranking.results.items() if each.estimate}
    if not (panels := rival_panels(fitted)):
        raise InputError("none of the fits has an estimate, so there is nothing to draw.")
    return panels


def _applied(views: Mapping[str, Any], subject: Any) -> Any:
    name = next(each.__name__ for each in type(subject).__mro__ if each.__name__ in views)
    return views[name](subject)

"""This module puts together the pictures and the report page of a result or a study."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..estimation.result import Result
from ..support.viewable import counted
from .comparison import Comparison
from .page import page
from .plots.fit import convergence_panels, fit_panels, residual_panels
from .plots.law import law_panels
from .plots.style import Panel, Pixels, drawn, pixels, tiled
from .text import methods, problem_summary, result_summary, summaries
from .text.blocks import Block, Heading, Note, Pairs, Pictures, inline

if TYPE_CHECKING:
    from ..studies.study import Study


def result_files(result: Result, comparisons: Sequence[Comparison]) -> dict[str, bytes]:
    drawings = {
        "fit": _drawn(fit_panels(comparisons)),
        "residuals": _drawn(residual_panels(comparisons)),
        "density": _drawn(law_panels(result)),
        "convergence": _drawn(convergence_panels(result)),
    }
    problem, solved = result.problem, result.estimate is not None
    laws = [
        *_pictures("The distribution", drawings["density"]),
        *result_summary.law_tables(result).values(),
    ]
    sections: dict[str, Sequence[Block]] = {
        "Estimate": [
            *[f"This comes with {counted(len(result.warnings), 'warning')}, below."]
            * bool(result.warnings),
            *(result_summary.estimates(result) if solved else [result_summary.failure(result)]),
            *map(Note, result.warnings),
        ],
        "What was read": result.reading,
        "Fit": [
            *(result_summary.quality(result) if solved else ()),
            *[f"The solve started from {result.started_from}."] * solved,
            *_pictures(
                "The fit and its residuals" if solved else "The data and the first guess",
                drawings["fit"] + drawings["residuals"],
            ),
        ],
        "Fitted distribution": laws,
        "Correlation of the estimates": result_summary.correlation(result),
        "Model": problem_summary.problem(problem),
        "For a methods section": [methods.paragraph(result)] if solved else [],
        "Convergence": [
            *[f"{result.message} The final cost is {inline(result.cost)}."] * solved,
            *_pictures("Convergence", drawings["convergence"]),
        ],
        "Discretization": result_summary.meshes(result),
        "Versions": [Pairs(result.versions)],
    }
    files = {f"{name}.png": tiled(pictures) for name, pictures in drawings.items() if pictures}
    return files | {"report.html": _page(problem.title or "Identification report", sections)}


def study_files(study: "Study") -> dict[str, bytes]:
    """Return the study's picture and its page, by the suffix of their files."""
    from .plots.study import study_panels

    pictures = _drawn(study_panels(study))
    sections: dict[str, Sequence[Block]] = {
        "Findings": [
            *summaries.findings(study),
            *summaries.study_outcome(study),
            *_pictures(f"The {study.kind}", pictures),
        ],
        "What was read": study.reading,
        "Runs": summaries.runs(study),
    }
    return {".png": tiled(pictures), ".html": _page(f"{study.kind.title()} study", sections)}


def _drawn(panels: Sequence[Panel]) -> list[Pixels]:
    """Draw each panel on its own, so that a page can stack them on a narrow screen."""
    return [pixels(drawn([panel])) for panel in panels]


def _pictures(subject: str, pictures: Sequence[Pixels]) -> list[Block]:
    return [Pictures(subject, [tiled([each]) for each in pictures])] if pictures else []


def _page(title: str, sections: dict[str, Sequence[Block]]) -> bytes:
    blocks = [each for name, body in sections.items() if body for each in (Heading(name), *body)]
    return page(title, blocks).encode(errors="replace")

"""The self-contained HTML report."""

import base64
from collections.abc import Mapping
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ..estimation.result import Result
from ..problem.sections import Ends
from ..tables.source import Table

_CAPTIONS = {
    "fit.png": "Fit",
    "residuals.png": "Residuals",
    "density.png": "Identified law",
    "convergence.png": "Convergence",
}


def render(result: Result, images: Mapping[str, bytes]) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    problem, equation = result.problem, result.problem.equation
    ends = equation.boundary
    boundary = (
        {f"{side} end": end for side, end in ends} if isinstance(ends, Ends) else {"ends": ends}
    )
    stated = {
        "flux": equation.flux,
        "initial data": equation.initial,
        **boundary,
        "domain": list(equation.domain),
        "end time": equation.end_time,
        **problem.constants,
        "law": problem.uncertainty.distribution,
        "prior weight": problem.uncertainty.prior_weight,
    }
    return environment.get_template("report.html").render(
        result=result,
        prior=problem.uncertainty.prior
        | {name: each.prior for name, each in problem.unknowns.items()},
        stated={
            key: "a table" if isinstance(value, Table) else value for key, value in stated.items()
        },
        figures={_CAPTIONS[name]: base64.b64encode(png).decode() for name, png in images.items()},
    )

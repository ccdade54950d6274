"""This module forecasts what a problem's model will cost, and has IDAES check it for faults."""

import ctypes
import io
import logging
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import pyomo.environ as pyo

from ..discretization.fit import Fit
from ..support.errors import InputError, SolveError
from ..support.viewable import Viewable
from .collocation.forecast import Forecast
from .collocation.likely_elements import likely_elements
from .collocation.small_model import small_model

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Finding:
    """A finding is the outcome of one check of `diagnose`."""

    name: str
    status: Literal["ok", "caution", "failed", "skipped"]
    detail: str = ""


_TOO_LONG = Finding("structure", "skipped", "the formulas are too long for a quick inspection")


@dataclass(frozen=True, repr=False)
class Diagnosis(Viewable):
    """A diagnosis holds what `diagnose` found: the cost of a solve, and the model's faults.

    `statistics` and `checks` describe a coarse copy if the model is large.

    Attributes:
        forecast: the size of the NLP, and rough needs in bytes and seconds.
        lower_bound: whether the time elements could not be estimated, and may be many more.
        passed: no check has failed.
    """

    passed: bool
    degrees_of_freedom: int
    forecast: dict[str, float]
    lower_bound: bool
    coarse_copy: bool
    statistics: dict[str, int]
    checks: list[Finding]

    def _brief(self) -> str:
        return f"{'passed' if self.passed else 'failed'}, {self.forecast['variables']:,} variables"

    def summary(self) -> dict[str, Any]:
        return asdict(self)


def diagnose_fit(fit: Fit, preparation_seconds: float = 0) -> Diagnosis:
    """Forecast the all-at-once solve without building its model, and run IDAES's diagnostics."""
    elements, lower_bound = likely_elements(fit)
    forecast = Forecast.of(fit, elements)
    forecast = replace(
        forecast,
        seconds=forecast.seconds + preparation_seconds,
        mumps_seconds=forecast.mumps_seconds + preparation_seconds,
    )
    checks = [
        _capacity(forecast),
        *(Finding("smoothness", "caution", w) for w in fit.kink_warnings),
    ]
    _log.info("Running the diagnostics of IDAES")
    coarse = True
    try:
        model, coarse = small_model(fit, forecast.variables)
        statistics, findings = _inspect(model) if model is not None else ({}, [_TOO_LONG])
    except SolveError as error:
        statistics, findings = {}, [Finding("initialization", "failed", str(error))]
    checks += findings
    return Diagnosis(
        passed=all(check.status != "failed" for check in checks),
        degrees_of_freedom=statistics.get("degrees_of_freedom", forecast.degrees_of_freedom),
        forecast=asdict(forecast),
        lower_bound=lower_bound,
        coarse_copy=coarse,
        statistics=statistics,
        checks=checks,
    )


def _capacity(forecast: Forecast) -> Finding:
    try:
        forecast.require_solvable()
    except InputError as error:
        return Finding("capacity", "caution", str(error))
    try:
        forecast.require_room_for_mumps()
    except InputError:
        return Finding("capacity", "ok", "by elimination only: MUMPS could not take over")
    return Finding("capacity", "ok")


def _inspect(model: Any) -> tuple[dict[str, int], list[Finding]]:
    from idaes.core.util import DiagnosticsToolbox, model_statistics
    from idaes.core.util.scaling import badly_scaled_var_generator

    statistics = {
        "variables": model_statistics.number_variables(model),
        "constraints": model_statistics.number_activated_constraints(model),
        "unused_variables": model_statistics.number_unused_variables(model),
        "degrees_of_freedom": model_statistics.degrees_of_freedom(model),
    }
    # IDAES examines square models, and should see the numbers that IPOPT sees.
    model.theta.fix()
    scaled = pyo.TransformationFactory("core.scale_model").create_using(model, rename=False)
    scaled.del_component("scaling_factor")
    toolbox = DiagnosticsToolbox(scaled)
    residuals = model_statistics.large_residuals_set(scaled)
    huge = [variable for variable, _ in badly_scaled_var_generator(scaled, small=0)]
    return statistics, [
        _from_report("structure", toolbox.report_structural_issues),
        _from_components("residuals at the start", residuals, "are not satisfied"),
        _from_components("scaling", huge, "exceed 1e4 after scaling"),
        _jacobian(toolbox),
    ]


def _jacobian(toolbox: Any) -> Finding:
    from pyomo.contrib.pynumero.asl import AmplInterface

    remedy = (
        "PyNumero's ASL library. Build it in the conda environment with "
        "'python -m pyomo.contrib.pynumero.build', or run 'idaes get-extensions'."
    )
    try:
        if not AmplInterface.available():
            return Finding("Jacobian", "skipped", f"needs {remedy}")
        ctypes.CDLL(AmplInterface.libname)["EXTERNAL_AmplInterface_new_file"]
    except (OSError, AttributeError) as error:  # it will not load, or it is another library
        return Finding("Jacobian", "skipped", f"{error}. Reinstall {remedy}")
    return _from_report("Jacobian", toolbox.report_numerical_issues)


def _from_report(name: str, report: Callable[[io.StringIO], None]) -> Finding:
    text = io.StringIO()
    report(text)
    warnings = re.findall(r"WARNING: (.*)", text.getvalue())
    # States have no bounds, so to IDAES's interval arithmetic every division or root is a risk.
    serious = [warning for warning in warnings if "potential evaluation error" not in warning]
    return Finding(
        name, "failed" if serious else "caution" if warnings else "ok", "; ".join(warnings)
    )


def _from_components(name: str, components: Any, complaint: str) -> Finding:
    if not components:
        return Finding(name, "ok")
    return Finding(
        name, "failed", f"{next(iter(components)).name} and {len(components) - 1} more {complaint}"
    )

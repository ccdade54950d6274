"""This module is the last step of a fit: it makes the result, with its errors and warnings."""

import platform
import sys

from ...discretization.outcome import Outcome
from ...discretization.stored_problem import resolved_problem, with_reference_alone
from ...support.errors import or_warning
from ...version import __version__
from ..marginals import described
from ..propagation import Propagation
from ..result import Iteration, Result
from .findings import Findings
from .prepare import FINITE_VOLUME, GUESS, Preparation

_LIBRARIES = ("numpy", "scipy", "casadi", "numba", "pyomo.version")


def assess(
    outcome: Outcome, method: str, prepared: Preparation | None = None, check_mesh: bool = True
) -> Result:
    """Return the result of a solve. Without `check_mesh`, no check takes further solves."""
    fit, parameters = outcome.fit, outcome.fit.parameters
    readings = [reading for each in fit.experiments for reading in each.readings]
    findings = Findings(outcome, method, prepared.search if prepared else None)
    findings.warnings += outcome.warnings
    findings.warnings += () if outcome.converged else fit.kink_warnings
    findings.warnings += [warning for reading in readings for warning in reading.warnings]
    with or_warning("Some errors or checks are missing", findings.warnings):
        if outcome.converged:
            findings.add_estimate(check_mesh)
        else:
            findings.add_failure(searched=prepared is not None)
    by_volumes = method == FINITE_VOLUME
    problem = (
        with_reference_alone(fit) if by_volumes else resolved_problem(fit, outcome.time_settings)
    )
    result = Result(
        method=method,
        converged=outcome.converged,
        iterations=outcome.iterations,
        warnings=list(dict.fromkeys(findings.warnings)),
        history=[
            Iteration(parameters=parameters.named(theta), cost=cost, optimality=norm, trials=trials)
            for theta, cost, norm, trials in outcome.history
        ],
        started_from=prepared.started_from if prepared else GUESS,
        reading=list(dict.fromkeys(reading.line for reading in readings)),
        labels=fit.measurements[0].reading.labels if fit.measurements else {},
        solver=outcome.solver,
        versions=_versions(),
        experiments=findings.by_experiment(problem),
        outliers=[entry for each in findings.flaws for entry in each.outliers],
        problem=problem,
        **findings.fields,
    )
    if not outcome.converged:
        return result
    with or_warning("The law's moments are unknown", result.warnings):
        statistics = described(Propagation(result, parameters))
        law = {name: each | findings.shapes.get(name, {}) for name, each in statistics.items()}
        return result.model_copy(update={"law": law})
    return result


def _versions() -> dict[str, str]:
    """Return the versions of the libraries that this process has used."""
    loaded = {name: sys.modules[name] for name in _LIBRARIES if name in sys.modules}
    libraries = {name.partition(".")[0]: module.__version__ for name, module in loaded.items()}
    return {"dsg-pyomo": __version__, "python": platform.python_version(), **libraries}

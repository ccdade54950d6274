"""This module is the first step of a fit: it finds the start, the weights and the mesh."""

from dataclasses import dataclass, replace

import numpy as np

from ...discretization.fit import Fit
from ...discretization.meshing import tuned_theta
from ...discretization.observing.readings import Readings
from ...discretization.observing.sensor import Moments
from ...discretization.setup import Setup
from ...discretization.shocks import require_mild_diffusion
from ...problem.schema import Problem, has_measurements
from ...problem.settings import ReferenceMesh
from ...problem.statement import Statement
from ...reduced.schedule import IMPLICIT_METHODS, wanted_steps
from ...support.arrays import Array
from ...support.errors import InputError, SolveError
from ..search.levels import Search, search
from ..search.local import LocalFit
from ..search.reference import Reference
from ..search.support import with_supports
from ..search.tolerances import TOLERANCES
from ..search.weights import has_open_weights, reweighed, with_first_weights
from ..working.correction import corrected, is_stiff, with_recipes
from ..working.ladder import on_working_meshes
from ..working.meshes import on_mesh, open_keys
from ..working.time_grading import graded

FINITE_VOLUME = "finite-volume"
GUESS = "the first guess"
_TUNED_KEYS = ("tuned_at", "viscosity", "time_steps", "time_elements", "correction", "reference")


@dataclass(frozen=True, eq=False)
class Preparation:
    """A preparation holds a fit that is ready to solve, and the search on the reference.

    Attributes:
        search: None for coefficient data, if none was asked for, or if it found no solution.
        failure: why no solve should be tried, if none should.
    """

    fit: Fit
    start: Array
    search: Search | None = None
    started_from: str = GUESS
    failure: str = ""

    def corrected(self, fit: Fit, method: str) -> Fit:
        """Return `fit` with the corrections that it names, for the time scheme of that method."""
        if not fit.is_corrected:
            return fit
        return corrected(fit, method, _stated_reference(fit, self.start, self.search))


def prepare(problem: Problem, method: str, whole_search: bool = True) -> Preparation:
    """Return the problem as that method is to solve it.

    Without `whole_search`, a problem that states its mesh begins at its own start.
    """
    problem = with_supports(_suited(problem, method))
    fit = as_stored(Fit.of(problem))
    if not fit.measurements:
        return Preparation(fit, fit.parameters.start)
    for each in fit.setups:
        _require_weight(each)
    stated, guess = _stated_mesh(fit), _guess(fit)
    chooses = method != FINITE_VOLUME and any(map(open_keys, fit.setups))
    needs_reference = chooses or method == FINITE_VOLUME or (fit.is_corrected and not stated)
    is_unplaced = fit.parameters.law.following and not all(each.tuned for each in fit.meshes)
    found = None
    if whole_search or needs_reference or is_unplaced:
        found = search(fit, guess, whole_search or chooses, None if whole_search else stated)
    if found is None and needs_reference:
        return Preparation(fit, guess, failure=_why_no_start(fit, guess))
    prepared = _from_search(found, guess) if found else Preparation(fit, fit.parameters.start)
    if found and found.is_hopeless:  # a descent would chase ever faster waves
        failure = "No start gives a better fit than a constant, and none leads to a minimum."
        return replace(prepared, failure=failure)

    if found and (untuned := _without_stale_tuning(fit, prepared.start)):
        return prepare(problem.with_overrides(untuned), method, whole_search)
    try:
        return _meshed(prepared, method, chooses, needs_reference, stated)
    except SolveError as error:
        return replace(prepared, failure=f"The solve broke down: {error}")


def _meshed(
    prepared: Preparation,
    method: str,
    chooses: bool,
    needs_reference: bool,
    stated: ReferenceMesh | None,
) -> Preparation:
    """Return the preparation on its DG meshes, with its final weights and any correction."""
    fit, found = prepared.fit, prepared.search
    if found and chooses:
        for each in fit.setups:
            require_mild_diffusion(each, prepared.start)
        fit = on_working_meshes(found)
        require_affordable(fit, method)
    elif method != FINITE_VOLUME or fit.parameters.law.following:
        fit = fit.mapped(lambda each: on_mesh(each, {}, prepared.start))
        fit = fit.mapped(graded) if method == "all-at-once" else fit
    if found and needs_reference and not chooses:  # a correction by DG meshes is made anew
        fit = with_recipes(fit, found, [bool(each.settings.correction) for each in fit.meshes])
    if found and (needs_reference or (has_open_weights(fit) and not stated)):
        fit = fit.with_settings(reference=found.reference.mesh)
    if has_open_weights(fit):
        at = fit.parameters.named_free(prepared.start[fit.parameters.free])
        problem = fit.problem.with_overrides({"uncertainty.weighted_at": at})
        fit = _weighted(replace(fit, problem=problem), found)
    return replace(prepared, fit=prepared.corrected(fit, method))


def as_stored(fit: Fit) -> Fit:
    """Return the fit with the weights that its problem names, or else with first ones."""
    if not fit.measurements:
        return fit
    fit = with_first_weights(fit)
    return _weighted(fit) if fit.problem.uncertainty.weighted_at else fit


def _suited(problem: Problem, method: str) -> Problem:
    """Return the problem without what that method ignores. Refuse what it cannot do."""
    experiments = Statement(problem).experiments
    if method == "all-at-once" and any(
        each.stated.discretization.limiter == "minmod" for each in experiments
    ):
        raise InputError(
            "the all-at-once method cannot use a limiter that is not smooth, as minmod is not. "
            'Set discretization.limiter = "smooth", or use --method reduced.'
        )
    if method != FINITE_VOLUME:
        return problem
    if not has_measurements(problem):
        raise InputError(
            "the finite-volume method fits a table of measurements. Coefficients, whether from a "
            "file or from a truth, belong to a DG mesh. Use --method all-at-once or reduced."
        )
    mesh = experiments[0].stated.discretization.reference
    overrides: dict[str, object] = {each.key("discretization"): {} for each in experiments}
    return problem.with_overrides(
        overrides | {"discretization": {"reference": mesh and mesh.model_dump()}}
    )


def _why_no_start(fit: Fit, guess: Array) -> str:
    """Return why the reference gives no values at the guess, blaming a sensor or the equation."""
    with np.errstate(all="ignore"):
        lacking = ~np.isfinite(Reference.coarsest(fit, guess).deviations([guess])[0])
    for setup, data, rows in zip(fit.setups, fit.measurements, fit.rows, strict=True):
        # A solve that breaks down gives no later values either.
        if (gaps := lacking[rows] & (data.t <= data.t[~lacking[rows]].max(initial=-1))).any():
            place = f"t = {data.t[gaps][0]:g}, x = {data.x[gaps][0]:g}"
            cause = "observations.quantity has no value"
            if "weighted_by" in setup.terms.observed:
                cause = "the mean of observations.weighted_by vanishes"
            return f"At the first guess, {cause} at {place}. Change it, or leave that row out."
    reason = fit.trouble(guess) or "Check the units of the formulas and of the guess."
    return f"The equation has no solution at the first guess, or near it. {reason}"


def _guess(fit: Fit) -> Array:
    """Return the start, or the earlier estimate to which a stored mesh is tuned."""
    parameters = fit.parameters
    earlier = tuned_theta(parameters, fit.meshes[0].settings)
    return parameters.region.clipped(np.where(parameters.free, earlier, parameters.start))


def _without_stale_tuning(fit: Fit, theta: Array) -> dict[str, None]:
    """Return the keys to remove if a stored mesh has its lines far from where the law now lies."""
    parameters = fit.parameters
    placed = (tuned_theta(parameters, each.settings) for each in fit.meshes if each.tuned)
    if all(parameters.law.lines_serve(each, theta) for each in placed):
        return {}
    sections = {"discretization", *(each.key("discretization") for each in fit.experiments)}
    return {f"{section}.{key}": None for section in sections for key in _TUNED_KEYS}


def _from_search(found: Search, guess: Array) -> Preparation:
    fit, theta, began = found.local.fit, found.local.theta, GUESS
    if not np.array_equal(found.origin, guess):  # the poor guess must not set the viscosity
        fit = replace(fit, parameters=replace(fit.parameters, start=theta))
        began = "the best of a scan of starts"
    return Preparation(fit, theta, found, f"a finite-volume fit, which began at {began}")


def _stated_mesh(fit: Fit) -> ReferenceMesh | None:
    """Return the reference's mesh that the problem states, if it suits the random variables."""
    mesh, count = fit.meshes[0].settings.reference, len(fit.parameters.law.variables)
    return mesh if mesh and len(mesh.lines) == len(mesh.spacing) == count else None


def _stated_reference(fit: Fit, theta: Array, found: Search | None) -> Reference:
    """Return the reference that the problem states, or else a fine one."""
    if (mesh := _stated_mesh(fit)) is None:
        return Reference.coarsest(fit, theta, TOLERANCES.cells_to_judge // TOLERANCES.first_cells)
    # The search's lines shared time steps in an order that a stored problem would not reproduce.
    is_known = found and found.reference.mesh == mesh and not mesh.lines
    return found.reference.with_more_work() if found and is_known else Reference.of(fit, mesh)


def _weighted(fit: Fit, found: Search | None = None) -> Fit:
    at, parameters = fit.problem.uncertainty.weighted_at or {}, fit.parameters
    theta = parameters.vector(at, parameters.start, "uncertainty.weighted_at")
    # A study may have fixed a parameter since, and its runs must all have the same weights.
    as_weighted = replace(fit, parameters=parameters.only_free(at))
    reference = _stated_reference(fit, theta, found)
    if (local := LocalFit.at(as_weighted, reference, theta)) is None:
        raise InputError("the equation has no solution at uncertainty.weighted_at. Change it.")
    fit = reweighed(local, reference).fit
    return replace(fit, parameters=replace(fit.parameters, free=parameters.free))


def require_affordable(fit: Fit, method: str) -> None:
    """Refuse the reduced method where a chosen mesh would need far too many explicit steps."""
    if method == "reduced" and fit.time_tolerance is not None and is_stiff(fit):
        steps = max(wanted_steps(each).max() for each in fit.setups)
        raise InputError(
            "the reduced method cannot afford this problem: its explicit scheme needs "
            f"{steps:.2g} time steps for each solve, even on the coarsest mesh. {IMPLICIT_METHODS}"
        )


def _require_weight(setup: Setup) -> None:
    """Refuse a sensor's weight that vanishes, if it is free of the states and so needs no solve."""
    weight, data = setup.terms.observed.get("weighted_by"), setup.measurements
    if data and weight and weight.names.isdisjoint(setup.terms.channels):
        readings = Readings(setup, data.t, data.x)
        samples = np.zeros((len(setup.mesh.random.probabilities), len(readings)))
        try:
            Moments(setup, setup.parameters.start, data.t, data.x, samples).require_weight()
        except SolveError as error:
            raise InputError(f"at the start, {error}") from None

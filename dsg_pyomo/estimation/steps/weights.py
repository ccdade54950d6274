"""The third step: the numbers that a rough fit sets, and that are constant in a solve.

They are the weights of the measurements, the correction of the working mesh, and the spacing of
the time elements. A stored problem names the θ at which they were set, and so gets them again.
"""

from dataclasses import replace

from ...discretization.fit import Fit
from ..rough.reference import Reference, corrected
from ..rough.reweighing import has_open_weights, reweighed, with_first_weights
from ..rough.rough_fit import RoughFit
from ..rough.simulator import on_its_own_meshes
from ..rough.time_grading import graded
from .preparation import Preparation


def weights(prepared: Preparation, method: str) -> Preparation:
    """The preparation with all those numbers in place, ready for the solve by `method`."""
    fit, rough = prepared.fit, prepared.rough
    if not fit.measurements or prepared.hopeless:
        return prepared
    if rough and isinstance(rough.response, Reference):
        fit = corrected(fit, rough.solved)
    if has_open_weights(fit):
        at = fit.parameters.named_free(prepared.start[fit.parameters.free])
        fit = _weighted(
            replace(fit, problem=fit.problem.with_overrides({"uncertainty.weighted_at": at}))
        )
    return replace(prepared, fit=fit if method == "reduced" else fit.mapped(graded))


def as_stored(fit: Fit) -> Fit:
    """The fit with the correction and the weights that its problem names, or else first ones."""
    if not fit.measurements:
        return fit
    fit = with_first_weights(corrected(fit))
    return _weighted(fit) if fit.problem.uncertainty.weighted_at else fit


def _weighted(fit: Fit) -> Fit:
    at, parameters = fit.problem.uncertainty.weighted_at or {}, fit.parameters
    theta = parameters.vector(at, parameters.start, "uncertainty.weighted_at")
    # A study may have fixed a parameter since, and its runs must all have the same weights.
    then = replace(fit, parameters=parameters.only_free(at))
    found = reweighed(RoughFit.at(then, on_its_own_meshes(then), theta)).fit
    return replace(found, parameters=replace(found.parameters, free=parameters.free))

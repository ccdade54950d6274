"""This module warns where the discretization, and not the data, may have decided an estimate."""

import numpy as np

from ...discretization.fit import Fit
from ...discretization.outcome import Outcome
from ...discretization.setup import Setup
from ...discretization.shocks import has_shocks, wave_warnings
from ...support.arrays import Array
from ..confidence import Confidence
from ..search.levels import Stop
from .mesh_error import MeshError

_CHANGED_ERRORS = 1.3  # beyond the 25% to which standard errors are promised


def scheme_warnings(setup: Setup, theta: Array, by_volumes: bool) -> list[str]:
    """Return warnings that one experiment's scheme does not suit its waves at θ."""
    if by_volumes:
        return wave_warnings(setup, theta, of_shocks=False)
    mesh = setup.mesh
    unlimited = setup.measurements is not None and mesh.settings.limiter == "none"
    shocks = unlimited and has_shocks(setup.parameters, setup.experiment, mesh.settings, theta)
    found = wave_warnings(setup, theta, of_shocks=shocks)
    if (excess := setup.outrunning(theta)) > 1.01:
        found.append(
            f"Waves at the estimate reach the speed {excess * mesh.viscosity:.4g}, above the "
            f"viscosity {mesh.viscosity:.4g}. Raise discretization.viscosity, or remove it."
        )
    return found


def false_minimum_warnings(outcome: Outcome) -> list[str]:
    """Return a warning if the data come from a `truth` that has a lower cost than the estimate."""
    parameters, linear = outcome.fit.parameters, outcome.linearization
    if (truth := parameters.truth) is None or linear is None:
        return []
    allowed = np.where(parameters.free, parameters.region.clipped(truth), outcome.theta)
    far = np.any(np.abs(outcome.theta - truth) > 1e-2 * parameters.size)
    higher = linear.cost() > 1.01 * parameters.penalty(truth) + 1e-6 * outcome.fit.cost_scale
    if not (np.array_equal(allowed, truth) and far and higher):
        return []
    return [
        "Poor fit: this is a false minimum, as the cost is lower at observations.truth. "
        'Start closer, or set discretization.limiter = "smooth" if there are shocks.'
    ]


def mesh_warnings(
    fit: Fit,
    found: MeshError,
    reorder: Array,
    confidence: Confidence,
    excused: Array,
    widened: bool,
) -> list[str]:
    """Return a warning if the mesh's error is large beside the reference's standard errors.

    An error up to `excused`, the effect of a flaw in the data, is ignored. Half a standard error is
    allowed, or a whole one if the intervals are `widened` by the error or if it is mostly the
    reference's own.
    """
    error, errors = reorder @ found.error, reorder @ found.standard_error
    allowed = errors if widened or found.stop else errors / 2
    excess = error / np.maximum(allowed, 5e-4 * confidence.size) * ~confidence.unidentified
    excess *= error > excused
    if excess.max(initial=0) > 1:
        worst = np.argmax(excess)
        effect = (
            f"would move {confidence.names[worst]} by about {error[worst]:.2g}, which the "
            "standard errors do not cover"
        )
    elif found.error_ratio > _CHANGED_ERRORS and not excused.any():
        effect = f"would change the standard errors by a factor of {found.error_ratio:.2g}"
    else:
        return []
    return [f"The mesh is too coarse: a finer one {effect}. {mesh_advice(fit, found)}"]


def mesh_advice(fit: Fit, found: MeshError) -> str:
    """Return which keys to raise and above what, or that the reference can do no better."""
    mesh = max(fit.meshes, key=lambda each: each.cells)
    if found.stop is Stop.BROKE_DOWN:
        return "The equation had no solution on finer cells. Check its formulas near the estimate."
    if found.stop is Stop.OUT_OF_WORK:
        return (
            "The search has reached its bound on work. A shorter domain, which ends soon after "
            "the last sensor, lets it go further."
        )
    keys = f"discretization.cells above {mesh.cells}"
    if elements := [each.elements for each in mesh.random.resolutions]:
        keys += (
            f" and discretization.random_elements above {elements if elements[1:] else elements[0]}"
        )
    return f"Raise {keys}, or remove [discretization] to have the mesh chosen."


def time_warnings(
    outcome: Outcome, error: Array, confidence: Confidence, excused: Array
) -> list[str]:
    """Return a warning if the time error matters. Noise excuses little, as it may be that error."""
    noise = np.nan_to_num(0.25 * confidence.standard_error)
    matters = error > np.clip(noise, 1e-3 * confidence.size, 1e-2 * confidence.size)
    if not (matters := matters & (error > excused) & ~confidence.unidentified).any():
        return []
    worst, key = np.argmax(matters * error / confidence.size), next(iter(outcome.time_settings[0]))
    return [
        f"The time error of {confidence.names[worst]} is about {error[worst]:.1e}. Raise "
        f"discretization.{key} above {max(each[key] for each in outcome.time_settings)}."
    ]

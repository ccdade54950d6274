"""Warnings that the discretization, and not the data, may have decided an estimate."""

import numpy as np

from ..discretization.attempt import Attempt
from ..discretization.misfit import cost_scale
from ..discretization.shocks import has_shocks, wave_warnings
from ..discretization.system import System
from ..support.arrays import Array
from .confidence import Confidence
from .pilot.refinement import MeshError

_CHANGED_ERRORS = 1.3


def estimate_warnings(system: System, theta: Array) -> list[str]:
    measured = system.statement.measurements is not None
    unlimited = measured and system.settings.limiter == "none" and has_shocks(system, theta)
    found = wave_warnings(system, theta, of_shocks=unlimited)
    if (excess := system.outrunning(theta)) > 1.01:
        found.append(
            f"Waves at the estimate reach the speed {excess * system.viscosity:.4g}, above the "
            f"viscosity {system.viscosity:.4g}. Raise discretization.viscosity, or remove it."
        )
    for each in system.law.reversed_in(theta) if measured else ():
        found.append(f"The estimate of {' and '.join(each.parameters)} describes the law mirrored.")
    return found


def false_minimum_warnings(system: System, attempt: Attempt) -> list[str]:
    """Data from a `truth` are met exactly there, so no minimum of the cost can lie above that."""
    truth, parameters, linear = system.statement.truth, system.parameters, attempt.linearization
    if truth is None or linear is None:
        return []
    allowed = np.where(parameters.free, parameters.region.clipped(truth), attempt.theta)
    far = np.any(np.abs(attempt.theta - truth) > 1e-2 * parameters.size)
    higher = linear.cost() > 1.01 * parameters.penalty(truth) + 1e-6 * cost_scale(system)
    if not (np.array_equal(allowed, truth) and far and higher):
        return []
    return [
        "Poor fit: this is a false minimum, as the cost is lower at observations.truth. "
        'Start closer, or set discretization.limiter = "smooth" if there are shocks.'
    ]


def mesh_warnings(
    system: System, found: MeshError, reorder: Array, confidence: Confidence
) -> list[str]:
    """In standard errors that the mesh's own misfit has not inflated."""
    error, errors = reorder @ found.error, reorder @ found.standard_error
    excess = error / np.maximum(0.5 * errors, 5e-4 * confidence.size) * ~confidence.unidentified
    if excess.max(initial=0) > 1:
        worst = np.argmax(excess)
        effect = (
            f"would move {confidence.names[worst]} by about {error[worst]:.2g}, which the "
            "standard errors do not cover"
        )
    elif found.error_ratio > _CHANGED_ERRORS:
        effect = f"would change the standard errors by a factor of {found.error_ratio:.2g}"
    else:
        return []
    elements = [each.elements for each in system.random.resolutions]
    counts = {
        "cells": system.mesh.cells,
        "random_elements": elements if elements[1:] else sum(elements),
    }
    keys = (f"discretization.{key} above {counts[key]}" for key in found.keys)
    return [f"The mesh is too coarse: a finer one {effect}. Raise {' and '.join(keys)}."]


def time_warnings(attempt: Attempt, error: Array, confidence: Confidence) -> list[str]:
    """Noise excuses an error only up to a point, as that error may itself be the apparent noise."""
    excused = np.nan_to_num(0.25 * confidence.standard_error)
    matters = error > np.clip(excused, 1e-3 * confidence.size, 1e-2 * confidence.size)
    if not (matters := matters & ~confidence.unidentified).any():
        return []
    worst = np.argmax(matters * error / confidence.size)
    key, count = next(iter(attempt.time_settings.items()))
    return [
        f"The time error of {confidence.names[worst]} is about {error[worst]:.1e}. Raise "
        f"discretization.{key} above {count}."
    ]

"""A fit, written back as a problem that holds its data and needs no file."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..problem.coefficients import Coefficients
from ..problem.experiment import Experiment
from ..problem.interpolant import Interpolant
from ..problem.measurements import Measurements
from ..problem.schema import Problem
from ..support.arrays import Array
from .fit import Fit


def resolved_problem(fit: Fit, time_settings: Sequence[Mapping[str, int]] = ()) -> Problem:
    """The problem with all the settings that were chosen for it, so that it solves alike again."""
    overrides = _inline_data(fit)
    for k, (experiment, mesh) in enumerate(zip(fit.experiments, fit.meshes, strict=True)):
        in_time = dict(time_settings[k]) if time_settings else {}
        overrides[experiment.key("discretization")] = mesh.settings.model_dump() | in_time
    if fit.parameters.law.roughness and fit.measurements:
        smoothness = fit.parameters.roughness_weight / fit.data_scale
        overrides["uncertainty.smoothness"] = float(f"{smoothness:.12g}")
    return fit.problem.with_overrides(overrides)


def portable_problem(fit: Fit) -> Problem:
    """The problem with no more settings than its data fix."""
    data, overrides = fit.experiments[0].data, _inline_data(fit)
    if isinstance(data, Coefficients):
        if (viscosity := fit.meshes[0].viscosity) == data.origin.get("viscosity"):
            overrides["discretization.viscosity"] = viscosity
        stated = fit.problem.discretization.model_fields_set
        overrides |= {
            f"discretization.{key}": data.scheme[key] for key in data.scheme if key not in stated
        }
    return fit.problem.with_overrides(overrides)


def observations_of(experiment: Experiment, values: Array | None = None) -> dict[str, Any]:
    """The section [observations] with the measurements written out, or these `values` instead."""
    observations = experiment.stated.observations
    assert observations
    assert experiment.measurements
    return experiment.measurements.as_section(values) | observations.sensor


def _inline_data(fit: Fit) -> dict[str, Any]:
    inline: dict[str, Any] = {"observations": None} if fit.problem.experiments else {}
    for each in fit.experiments:
        for place, signal in each.terms.places.items():
            if isinstance(signal, Interpolant):
                table = {signal.coordinate: signal.points, "value": signal.values}
                inline[each.key(each.terms.key(place))] = table
        if isinstance(each.data, Measurements):
            inline[each.key("observations")] = observations_of(each)
        elif each.data:
            inline["observations"] = {"coefficients": each.data.values}
    return inline

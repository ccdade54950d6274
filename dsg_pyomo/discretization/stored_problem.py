"""This module writes a fit back as a problem that holds its data and needs no file."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..problem.data.coefficients import Coefficients
from ..problem.data.measurements import Measurements
from ..problem.equation.interpolant import Interpolant
from ..problem.experiment import Experiment
from ..problem.schema import Problem
from ..support.arrays import Array
from .fit import Fit


def resolved_problem(fit: Fit, time_settings: Sequence[Mapping[str, int]] = ()) -> Problem:
    """Return the problem with every setting that was chosen, so that it solves the same again."""
    overrides = _inline_data(fit) | _smoothness(fit)
    for k, (experiment, mesh) in enumerate(zip(fit.experiments, fit.meshes, strict=True)):
        in_time = dict(time_settings[k]) if time_settings else {}
        overrides[experiment.key("discretization")] = mesh.settings.model_dump() | in_time
    return fit.problem.with_overrides(overrides)


def with_reference_alone(fit: Fit) -> Problem:
    """Return the problem as finite volumes solved it, with the DG mesh left open."""
    mesh = {"discretization": fit.meshes[0].settings.model_dump(include={"reference"})}
    return fit.problem.with_overrides(_inline_data(fit) | _smoothness(fit) | mesh)


def portable_problem(fit: Fit) -> Problem:
    """Return the problem with its data inline, and no further settings than those data fix."""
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
    """Return the section [observations] with the measurements, or these `values`, written out."""
    observations = experiment.stated.observations
    assert observations
    assert experiment.measurements
    return experiment.measurements.as_section(values) | observations.sensor


def _smoothness(fit: Fit) -> dict[str, Any]:
    if not (fit.parameters.law.roughness and fit.measurements):
        return {}
    smoothness = fit.parameters.roughness_weight / fit.data_scale
    return {"uncertainty.smoothness": float(f"{smoothness:.12g}")}


def _inline_data(fit: Fit) -> dict[str, Any]:
    inline: dict[str, Any] = {"observations": None} if fit.problem.experiments else {}
    for each in fit.experiments:
        signals = {each.key(each.terms.key(k)): signal for k, signal in each.terms.places.items()}
        for name, table in each.terms.tables.items():
            signals[each.key(f"definitions.{name}")] = table
        for key, signal in signals.items():
            if isinstance(signal, Interpolant):
                inline[key] = {signal.coordinate: signal.points, "value": signal.values}
        if isinstance(each.data, Measurements):
            inline[each.key("observations")] = observations_of(each)
        elif each.data:
            inline["observations"] = {"coefficients": each.data.values}
    return inline

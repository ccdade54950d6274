"""Finds when the solution changes, so that time elements are short there and long elsewhere."""

from dataclasses import replace

import numpy as np

from ...discretization.mesh.mesh import TimeGrading
from ...discretization.setup import Setup, remeshed
from ...formulas.formula import COMPARISONS
from ...problem.terms import Terms
from ...reduced.integrator import Integrator
from ...reduced.schedule import Schedule
from ...support.arrays import Array

# These were tuned on the public tracer data, for the fewest elements at a given time error.
_TIMES, _PLACES, _LINES = 512, 24, 16
_EVEN_SHARE = 0.2  # of the elements, which are spread evenly
_SWITCH_MARGIN = 1.2
_REACH = 4  # in sampled times: how far the activity may move with θ


def graded(setup: Setup) -> Setup:
    """`setup` with its time elements graded at the θ to which its mesh is tuned, if it is."""
    data, at = setup.measurements, setup.mesh.settings.tuned_at
    if data is None or at is None:
        return setup
    of_u = replace(setup.experiment, terms=setup.terms.without_sensor())
    few = remeshed(
        replace(setup, experiment=of_u),
        random_elements=round(_LINES ** (1 / max(len(setup.law.variables), 1))),
        random_degree=0,
        **dict.fromkeys(("random_points", "viscosity", "time_steps", "rk_order")),
    )
    times = np.linspace(0, setup.end_time, _TIMES + 1)
    shocks = setup.mesh.captures_shocks
    places = setup.mesh.centres if shocks else np.linspace(*setup.mesh.domain, _PLACES + 1)
    t, x = (each.ravel() for each in np.meshgrid(times, places))
    integrator = Integrator(Schedule.of(few), t, x)
    theta = setup.parameters.vector(at, setup.parameters.start)
    _, samples = integrator.forward(theta)
    changes = np.abs(np.diff(samples.reshape(len(samples), len(places), -1)))
    # Every element must be short enough for the fastest shock; else the mean error counts.
    activity = (
        changes.max(axis=(0, 1)) if shocks else few.mesh.random.probabilities @ changes.mean(axis=1)
    )
    jumps = float(activity.sum() / setup.mesh.state_range) if shocks else None
    activity *= shocks | (times[:-1] < data.t.max())
    if not 0 < activity.sum() < np.inf:
        return setup
    switching = _switching(few, theta)
    activity[
        (times[1:] >= switching[0]) & (times[:-1] <= switching[1]) & np.isfinite(switching[0])
    ] = activity.max()
    windows = np.lib.stride_tricks.sliding_window_view
    activity = windows(np.pad(activity, _REACH), 2 * _REACH + 1).max(axis=1) ** 0.7
    activity = windows(np.pad(activity, _REACH, "edge"), 2 * _REACH + 1).mean(axis=1)
    density = _EVEN_SHARE + (1 - _EVEN_SHARE) * activity / activity.mean()
    return replace(setup, mesh=replace(setup.mesh, grading=TimeGrading(density, switching, jumps)))


def _switching(setup: Setup, theta: Array) -> tuple[float, float]:
    """When the switches that move with θ occur, if they have times of their own."""
    experiment, symbols, found = setup.experiment, setup.symbols(theta), []
    formulas = Terms.of(experiment.stated, setup.law.names).formulas.values()  # not smoothed
    for switch in (each for formula in formulas for each in formula.switches(COMPARISONS)):
        if "t" in switch.names and switch.names & experiment.variables(setup.parameters):
            if "x" in switch.names:
                return -np.inf, np.inf
            t = np.linspace(0, setup.end_time, 4 * _TIMES + 1)
            signs = np.sign(switch(symbols | {"t": t})).reshape(-1, len(t))
            found += t[1:][np.diff(signs).any(axis=0)].tolist()
    if not found:
        return -np.inf, np.inf
    return min(found) / _SWITCH_MARGIN, max(found) * _SWITCH_MARGIN

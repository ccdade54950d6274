"""When the solution changes, so that time elements are short there and long elsewhere."""

import numpy as np

from ...discretization.system import System
from ...formulas.formula import COMPARISONS
from ...reduced.integrator import Integrator
from ...reduced.schedule import Schedule
from ...support.arrays import Array

_TIMES, _PLACES = 512, 24
_LINES = 16
_EVEN_SHARE = 0.2  # of the elements, which are spread evenly
_SWITCH_MARGIN = 1.2
_REACH = 4  # in sampled times: how far the activity may move with θ


def with_time_advice(system: System) -> System:
    """At the θ to which the system is tuned, if it is; so a stored problem gets the same again."""
    data, at = system.statement.measurements, system.settings.tuned_at
    if data is None or at is None:
        return system
    elements = round(_LINES ** (1 / max(len(system.law.variables), 1)))
    few = system.changed(
        random_elements=elements,
        random_degree=0,
        random_points=None,
        viscosity=None,
        time_steps=None,
        rk_order=None,
    )
    times = np.linspace(0, system.end_time, _TIMES + 1)
    places = np.linspace(*system.mesh.domain, _PLACES + 1)
    t, x = (each.ravel() for each in np.meshgrid(times, places))
    integrator = Integrator(Schedule.of(few), t, x, system.problem.optimizer.gradient)
    theta = system.parameters.vector(at, system.parameters.start)
    _, samples = integrator.forward(theta)
    changes = np.abs(np.diff(samples.reshape(len(samples), len(places), -1)))
    activity = few.random.probabilities @ changes.mean(axis=1) * (times[:-1] < data.t.max())
    if not 0 < activity.sum() < np.inf:
        return system
    switching = _switching(few, theta)
    activity[
        (times[1:] >= switching[0]) & (times[:-1] <= switching[1]) & np.isfinite(switching[0])
    ] = activity.max()
    windows = np.lib.stride_tricks.sliding_window_view
    activity = windows(np.pad(activity, _REACH), 2 * _REACH + 1).max(axis=1) ** 0.7
    activity = windows(np.pad(activity, _REACH, "edge"), 2 * _REACH + 1).mean(axis=1)
    density = _EVEN_SHARE + (1 - _EVEN_SHARE) * activity / activity.mean()
    return system.advised(system.advice._replace(density=density, switching=switching))


def _switching(system: System, theta: Array) -> tuple[float, float]:
    """When the switches that move with θ occur, if they have times of their own."""
    statement, found = system.statement, []
    symbols = system.symbols(theta, system.bundles)
    formulas = statement.terms.formulas.values()
    for switch in (each for formula in formulas for each in formula.switches(COMPARISONS)):
        if "t" in switch.names and switch.names & statement.variables:
            if "x" in switch.names:
                return -np.inf, np.inf
            t = np.linspace(0, system.end_time, 4 * _TIMES + 1)
            signs = np.sign(switch(symbols | {"t": t})).reshape(-1, len(t))
            found += t[1:][np.diff(signs).any(axis=0)].tolist()
    if not found:
        return -np.inf, np.inf
    return min(found) / _SWITCH_MARGIN, max(found) * _SWITCH_MARGIN

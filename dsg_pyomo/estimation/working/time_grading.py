"""This module finds when the solution changes, so that time elements are short only then."""

from dataclasses import replace

import numpy as np

from ...discretization.mesh.elements import RandomMesh, Resolution
from ...discretization.mesh.mesh import TimeGrading
from ...discretization.setup import Setup
from ...formulas.formula import COMPARISONS
from ...reference.solver import Work
from ...support.arrays import Array
from ..search.reference import solver_for
from ..search.tolerances import TOLERANCES

# These were tuned on the public tracer data, for the fewest elements at a given time error.
_TIMES, _PLACES, _LINES, _CELLS = 512, 32, 16, 64
_EVEN_SHARE = 0.2  # of the elements, which are spread evenly
_SWITCH_MARGIN = 1.2
_REACH = 4  # in sampled times: how far the activity may move with θ


def graded(setup: Setup) -> Setup:
    """Return `setup` with its time elements graded at the θ to which its mesh is tuned, if any."""
    data, at = setup.measurements, setup.mesh.settings.tuned_at
    if data is None or at is None:
        return setup
    law, shocks = setup.law, setup.mesh.captures_shocks
    few = Resolution(round(_LINES ** (1 / max(len(law.variables), 1))), 0, 1)
    theta = setup.parameters.vector(at, setup.parameters.start)
    lines = RandomMesh(law, [few] * len(law.variables), graded=True, theta=theta)
    count = len(lines.probabilities)
    found = setup.experiment.symbols(setup.parameters, theta, lines.bundles.z)
    variables = setup.experiment.variables(setup.parameters)
    symbols = {name: np.resize(found[name], count) for name in variables}
    times = np.linspace(0, setup.end_time, _TIMES + 1)
    places = setup.mesh.centres[:: -(-setup.mesh.cells // _PLACES)]
    t, x = (each.ravel() for each in np.meshgrid(times, places))
    of_u = replace(setup, experiment=replace(setup.experiment, terms=setup.terms.without_sensor()))
    work = Work(TOLERANCES.share_of_a_scan * TOLERANCES.work)
    samples = solver_for(of_u, t, x, _CELLS, work)(symbols)
    changes = np.abs(np.diff(samples.reshape(len(samples), len(places), -1)))
    # With shocks, the fastest change sets the elements' length; otherwise the mean change does.
    fastest = changes.max(axis=(0, 1))
    activity = fastest if shocks else lines.probabilities @ changes.mean(axis=1)
    jumps = float(fastest.sum() / setup.mesh.state_range * setup.mesh.cells / len(places))
    activity *= shocks | (times[:-1] < data.t.max())
    if not 0 < activity.sum() < np.inf:
        return setup
    switching = _switching(setup, symbols)
    activity[
        (times[1:] >= switching[0]) & (times[:-1] <= switching[1]) & np.isfinite(switching[0])
    ] = activity.max()
    windows = np.lib.stride_tricks.sliding_window_view
    activity = windows(np.pad(activity, _REACH), 2 * _REACH + 1).max(axis=1) ** 0.7
    activity = windows(np.pad(activity, _REACH, "edge"), 2 * _REACH + 1).mean(axis=1)
    density = _EVEN_SHARE + (1 - _EVEN_SHARE) * activity / activity.mean()
    return replace(setup, mesh=replace(setup.mesh, grading=TimeGrading(density, switching, jumps)))


def _switching(setup: Setup, symbols: dict[str, Array]) -> tuple[float, float]:
    """Return the span of time in which switches that move with θ occur, or else all time."""
    known = setup.constants | {name: each[:, None] for name, each in symbols.items()}
    formulas, found = (setup.terms.sharp or setup.terms).formulas.values(), []
    for switch in (each for formula in formulas for each in formula.switches(COMPARISONS)):
        if "t" in switch.names and switch.names & symbols.keys():
            if "x" in switch.names:
                return -np.inf, np.inf
            t = np.linspace(0, setup.end_time, 4 * _TIMES + 1)
            signs = np.sign(switch(known | {"t": t})).reshape(-1, len(t))
            found += t[1:][np.diff(signs).any(axis=0)].tolist()
    if not found:
        return -np.inf, np.inf
    return min(found) / _SWITCH_MARGIN, max(found) * _SWITCH_MARGIN

"""This module builds the block that a user puts into a Pyomo model."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from ..allatonce.collocation.full_model import add_experiment, known_rows
from ..allatonce.collocation.pattern import collector_paused
from ..allatonce.model.scaling import add_suffix, sizes_in
from ..allatonce.plugin import pyomo_solver as pyomo_solver  # which registers "dsg-ipopt"
from ..allatonce.plugin.program import HANDLE
from ..estimation.result import Result
from ..prediction.predict import points_in
from ..prediction.scenario import Changes, Scenario
from ..problem.loading import ProblemLike, as_problem
from ..support.errors import InputError
from .controls import Bounds, Controls
from .handle import Handle, Origin
from .ladder import Choice, chosen
from .meshes import Meshes, split_off_mesh
from .outputs import add_outputs
from .survey import surveyed

_log = logging.getLogger(__name__)

_MOST_POINTS = 2000
_FAR_OFF = 0.03  # of the range; a smaller error at some bound is left to the check of the optimum


def block(
    result: Result | ProblemLike,
    t: ArrayLike,
    x: ArrayLike,
    controls: Bounds | None = None,
    *,
    experiment: str | None = None,
    changes: Changes | None = None,
    quantity: str | None = None,
    at: Mapping[str, float] | None = None,
) -> Any:
    """Build the transport model as a block for your own Pyomo model, to choose its operation.

    Its mesh is chosen against the reference, across the bounds of the controls. Building it also
    makes the solver ``"dsg-ipopt"`` known to Pyomo.

    Args:
        result: from `identify` or `load_result`; or a problem, which needs no data.
        t: the times at which the block gives the quantity.
        x: the places, which are broadcast against `t`. Point k is the kth of the flattened pairs.
        controls: the bounds of each constant or tabulated definition that is to be chosen.
        experiment: the name of the experiment, if the problem has several.
        changes: new values by dotted key, as for `predict`. They may also state parts of the
            mesh, as ``"discretization.cells"`` does.
        quantity: a formula to give in place of ``observations.quantity``.
        at: values for the parameters of a problem. The others are its truth, or else its prior.

    Returns:
        A ``Block`` that is discretized, and feasible at the controls' present values. It has
            ``control[name]``, ``profile[name, j]``, the fixed ``theta[name]``, ``mean[k]``,
            ``variance[k]``, ``std[k]`` and ``exceedance(k, limit)``.

    Raises:
        InputError: if a control is no constant or table, if the equation makes no sense at a
            bound, or for what `predict` refuses.
        SolveError: if the discretized equations have no solution at the start.

    Examples:
        >>> import pyomo.environ as pyo
        >>> feeding = {"constants.feed": 1, "equation.boundary.left": "feed * tanh(t / 3)"}
        >>> model = pyo.ConcreteModel()
        >>> model.column = dsg.block("tracer-column", 20, 20, {"feed": (0, 5)}, changes=feeding)
        >>> model.aim = pyo.Constraint(expr=model.column.mean[0] == 2)
        >>> pyo.assert_optimal_termination(pyo.SolverFactory("dsg-ipopt").solve(model))
        >>> round(model.column.control["feed"].value, 1)
        2.1
    """
    source = result if isinstance(result, Result) else as_problem(result)
    changes, mesh = split_off_mesh(changes or {})
    changes |= {} if quantity is None else {"observations.quantity": quantity}
    scenario = Scenario.of(source, experiment, changes, at)
    times, places = (each.ravel() for each in points_in(scenario, t, x))
    if not 0 < len(times) <= _MOST_POINTS:
        raise InputError(
            f"a block needs 1 to {_MOST_POINTS:,} points, not {len(times):,}. Give those in t and "
            "x at which a constraint or the objective needs the quantity."
        )
    chosen_from = Controls.of(scenario.until(times.max()), controls or {})
    controlled = chosen_from.experiment(times.max() or scenario.experiment.end_time)
    points, point = np.unique(times + 1j * places, return_inverse=True)  # as the model sorts them
    distinct = points.real.copy(), points.imag.copy()
    cases = surveyed(chosen_from, controlled, *distinct)
    meshes = Meshes(chosen_from, controlled, *distinct, cases, mesh)
    choice = chosen(meshes, cases)
    if choice.error > _FAR_OFF:
        _log.warning(
            "Warning: with %s, the block is off by %.1f%% of the range. Narrower bounds or fewer "
            "points may help. check_block tells how far off an optimum is.",
            chosen_from.described(choice.worst),
            100 * min(choice.error, 1),
        )
    asked = {"experiment": experiment, "changes": changes, "at": at}
    return _built(Origin(source, asked, chosen_from, times, places, point, choice.samples), choice)


@collector_paused()
def _built(origin: Origin, choice: Choice) -> Any:
    _log.info("Building the Pyomo block")
    controls, setup = origin.controls, choice.part.setup
    parameters, own = controls.parameters, controls.scenario.parameters
    made = pyo.Block(concrete=True)
    made.theta = pyo.Var(own.names, initialize=own.named(controls.scenario.theta))
    made.theta.fix()
    made.control = pyo.Var([each.name for each in controls.entries if each.row is None])
    rows = [(each.name, each.row) for each in controls.entries if each.row is not None]
    made.profile = pyo.Var(pyo.Set(initialize=rows, dimen=2))
    inputs = dict(made.theta.items())
    for each in controls.entries:
        variable = made.control[each.name] if each.row is None else made.profile[each[:2]]
        variable.bounds, variable.value = (each.low, each.high), each.start
        inputs[each.parameter] = variable

    made.transport = pyo.Block()
    add_experiment(made.transport, inputs, choice.part, parameters.start)
    known = known_rows(made.transport, inputs, choice.part)
    sizes = sizes_in(made.transport, setup)
    sizes += list(zip(inputs.values(), parameters.scale, strict=True))[len(own.names) :]
    outputs, own_sizes = add_outputs(made, choice, origin.point)
    add_suffix(made, sizes + own_sizes)
    handle = Handle(origin, made.transport, list(inputs.values()), known, outputs)
    setattr(made, HANDLE, handle)
    made.exceedance = handle.exceedance
    return made

"""The first step: from the user's guess to a start near the best minimum."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...discretization.fit import Fit
from ...discretization.readings import Readings
from ...discretization.sensor import Moments
from ...discretization.setup import Setup
from ...reduced.schedule import stiffness_advice
from ...support.arrays import Array
from ...support.errors import InputError, SolveError
from ..rough.budget import Budget, OutOfWorkError
from ..rough.mesh_request import MeshRequest, unstated
from ..rough.reweighing import settled
from ..rough.rough_fit import STEPS, RoughFit
from ..rough.scan import POOR, Scan, is_better, scan, with_some_spread
from ..rough.simulator import Simulator
from .preparation import GUESS, Preparation

_log = logging.getLogger(__name__)

# The work of all searches, for each experiment and each solve of its linearization. It lets the
# fits with shocks in docs/performance.md reach their accuracy.
_SECONDS = 4.0
_SHARE_OF_SCAN = 0.4
_GOOD = 0.995  # an R² that calls for no other start; the paper's cases reach it
_ASIDE = 0.05  # of a parameter's size: far enough from an estimate for a solver to do some work


def start(fit: Fit, search: bool = True, effort: float = 1.0) -> Preparation:
    """A rough fit from the guess, or from a better start if a scan finds one.

    Without `search`, a stated mesh keeps to its start. `effort` scales the bound on the work.
    """
    guess = fit.parameters.start
    budget = Budget(effort * _SECONDS * sum(max(1 + len(each.moved), 3) for each in fit.setups))
    if not fit.measurements:
        return Preparation(fit, guess, guess, budget)
    for each in fit.setups:
        _require_weight(each)
    simulator = Simulator(fit, [_first_mesh(each) for each in fit.setups], budget)
    unmoved = Preparation(simulator.working_fit(fit, guess), guess, guess, budget)
    chosen = any(map(unstated, fit.setups))
    if not (search or chosen):
        return unmoved
    if not any("cells" in unstated(each) for each in fit.setups):  # their cost is the user's choice
        budget.limit += 2 * STEPS * simulator.seconds(guess)
    scanning = chosen and not fit.parameters.law.is_tilted  # a smooth law has few false minima
    try:
        rough, origin, rescued = (
            _scanned(simulator, guess) if scanning else _from_the_guess(simulator)
        )
    except (InputError, SolveError) as error:  # unless the work is the cause, a path may succeed
        too_long = isinstance(error, OutOfWorkError)
        stiff = next(filter(None, map(stiffness_advice, unmoved.fit.setups)), "") * too_long
        return replace(unmoved, obstacle=stiff or str(error), hopeless=chosen and too_long)
    began = "the best of a scan of starts" if rescued else GUESS
    source = f"a rough Runge-Kutta fit, which began at {began}"
    assert isinstance(rough.response, Simulator)
    return Preparation(
        rough.response.working_fit(rough.fit, rough.theta),
        rough.theta,
        origin,
        budget,
        source,
        rough,
    )


def _first_mesh(setup: Setup) -> MeshRequest:
    """The stated mesh, with the coarsest values for the keys that are left open."""
    keys = unstated(setup)
    return replace(MeshRequest.coarsest(setup, keys), tune=bool(keys), reads_means="cells" in keys)


def _from_the_guess(simulator: Simulator) -> Scan:
    """On a stated mesh, a guess that leads to a good fit keeps the viscosity that it implies."""
    fit, parameters = simulator.fit, simulator.fit.parameters
    guess = origin = parameters.start
    if tuned_at := fit.meshes[0].settings.tuned_at:  # an earlier estimate, so the better guess
        earlier = parameters.vector(tuned_at, guess)
        guess = parameters.region.clipped(np.where(parameters.free, earlier, guess))
        origin = beside(fit, guess, origin)
    try:
        found = Scan(settled(RoughFit.at(fit, simulator, guess)), origin, rescued=False)
    except (InputError, SolveError):
        return _scanned(simulator, guess, restart=True)
    if found.rough.r_squared < (POOR if parameters.law.is_tilted else _GOOD):
        with suppress(InputError, SolveError):
            other = _scanned(simulator, guess, restart=True)
            return other if is_better(other.rough, found.rough) else found
    return found


def beside(fit: Fit, theta: Array, towards: Array) -> Array:
    """A start a little way from an estimate θ."""
    parameters = fit.parameters
    step = _ASIDE * parameters.size_at(theta) * np.sign((towards - theta)[parameters.free])
    return parameters.stepped(theta, step)


def _scanned(simulator: Simulator, guess: Array, restart: bool = False) -> Scan:
    """The best fit on a coarse mesh, continued on the simulator's.

    With `restart`, it takes the place of the guess in the choice of the viscosity.
    """
    _log.info("Scanning for a start")
    fit = simulator.fit
    coarse = simulator.on([MeshRequest.for_scan(each) for each in simulator.fit_at(guess).setups])
    rough, origin, rescued = scan(fit, coarse, guess, _SHARE_OF_SCAN)
    if rough.fit.parameters.start is not fit.parameters.start:  # the guess was far off
        guess = rough.fit.parameters.start
    theta = fit.parameters.in_order(with_some_spread(fit.parameters, rough.theta, guess))[0]
    if restart:
        fit = replace(rough.fit, parameters=replace(rough.fit.parameters, start=theta))
        simulator = Simulator(fit, simulator.requests, simulator.budget)
    there = RoughFit.at(fit if restart else rough.fit, simulator, theta)
    return Scan(settled(there) if restart else there, origin, rescued or restart)


def _require_weight(setup: Setup) -> None:
    """A sensor's weight that does not depend on u can be judged before any solve."""
    weight, data = setup.terms.observed.get("weighted_by"), setup.measurements
    if data and weight and weight.names.isdisjoint(setup.terms.channels):
        readings = Readings(setup, data.t, data.x)
        samples = np.zeros((len(setup.mesh.random.probabilities), len(readings)))
        try:
            Moments(setup, setup.parameters.start, data.t, data.x, samples).require_weight()
        except SolveError as error:
            raise InputError(f"at the start, {error}") from None

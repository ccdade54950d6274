"""The second step: a working mesh for the solve, and finer ones that correct it.

The cells are doubled, with a rough fit on each mesh, until twice as many change little. If the
last mesh is modest, the path solves on it. Otherwise it gets the finest modest one, corrected by
the last two. So a fine mesh costs forward solves only, and never enters an optimizer.
"""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...allatonce.collocation.size_limits import is_modest
from ...discretization.fit import Fit
from ...reduced.schedule import Schedule
from ...support.errors import InputError, SolveError
from ..goodness import poor_fit_warnings
from ..rough.mesh_error import GAIN_OF_LINES, Change, MeshError, by_lines, of_reference
from ..rough.mesh_request import unstated
from ..rough.on_shocks import has_sharp_shocks
from ..rough.reference import Reference, recipe
from ..rough.reweighing import settled
from ..rough.rough_fit import RoughFit
from ..rough.scan import POOR, is_better, scan, with_some_spread
from ..rough.simulator import Simulator
from ..rough.valley import along_the_valley, is_worth_a_scan
from .preparation import Preparation

_log = logging.getLogger(__name__)

_STEPS = 6  # of a rough fit on one mesh, which starts from the estimate of the last
_NEAR = 2.0  # in standard errors: within it, the linearization gives the rest of the way
# Lines with more than this share of the tolerance as error would ripple on twice the cells.
_RIPPLING = 1 / GAIN_OF_LINES
_ENOUGH_TO_JUDGE = 32  # cells, on which no sound model is as poor as a constant
_DEARER = 4  # a trial step may cost so many times a linearization; more is a singular formula
_CHEAP = 0.15  # seconds for a linearization, up to which a whole search may be repeated
_TIME_ERROR_IN_ERRORS = 0.15  # a little below the tolerance of the mesh
_TIME_ERROR_IN_SIZE = 3e-3  # well within what `validate` accepts


def mesh(prepared: Preparation) -> Preparation:
    """The preparation with the keys of the mesh chosen that the problem leaves open."""
    if prepared.rough and any(map(unstated, prepared.fit.setups)):
        prepared = _Refinement(prepared, prepared.rough).run()
    if prepared.rough and prepared.rough.is_hopeless:  # a descent would chase ever faster waves
        residuals = prepared.rough.linearization.residuals
        (warning,) = poor_fit_warnings(prepared.fit.measurements, residuals)
        return replace(prepared, obstacle=warning, hopeless=True)
    return prepared


class _Refinement:
    """The search through ever finer meshes. Whenever it is cut short, its state is usable."""

    def __init__(self, prepared: Preparation, rough: RoughFit) -> None:
        assert isinstance(rough.response, Simulator)
        self.prepared, self.rough, self.law = prepared, rough, rough.fit.parameters.law
        self.open_keys = [unstated(each) for each in prepared.fit.setups]
        self.visited = [rough.response]  # the candidates for the working mesh
        self.reference = Reference(self.visited[:])
        self.error: MeshError | None = None
        self.ripples: list[Change] = []
        self.scanned = False  # whether the last mesh could still afford to look for other minima

    def run(self) -> Preparation:
        try:
            levels = [self._with_enough_lines(self.visited[0])]
            self._refit(levels)
            while finer := self._finer(levels[-1], cells=True):
                if change := self._change_if_fine_enough(levels[-1], finer):
                    return self._as_it_is(levels[-1], change)
                self._inherit_ripples()
                self.visited.append(finer)
                self._refit([*levels, finer])
                if self._is_done(finer):
                    break
                levels.append(self._with_enough_lines(finer))
            return self._corrected()
        except (InputError, SolveError) as error:  # the work is spent, or a mesh breaks down
            _log.debug("The search for a mesh ends here: %s", error)
            return replace(self._corrected(), unfinished=self._is_modest(self.visited[-1]))

    def _with_enough_lines(self, simulator: Simulator) -> Simulator:
        """Where a front is narrower than the gap between the lines' arrivals, the mean ripples.

        The cost then has false minima, so the lines are refined first, with a fit each time.
        """
        while True:
            self.ripples = by_lines(self.rough, simulator)
            if (finer := self._finer(simulator, cells=False)) is None:
                return simulator
            self.visited.append(simulator := finer)
            if len(self.reference.levels) == 1:
                self.rough = self._fitted([simulator])
                self.reference, self.error = Reference([simulator]), None

    def _inherit_ripples(self) -> None:
        """On twice the cells, the same lines ripple as half as many did on the last mesh."""
        self.ripples = [
            each if each.excess > _RIPPLING else each.times(GAIN_OF_LINES) for each in self.ripples
        ]

    def _refit(self, levels: list[Simulator]) -> None:
        rough = self._fitted(levels)
        finest, seconds = levels[-1], levels[-1].seconds(rough.theta)
        if len(levels) > 1 and seconds < _CHEAP and rough.r_squared < POOR and rough.is_poor:
            with suppress(InputError, SolveError):  # a coarser mesh may have hidden the minimum
                other = scan(rough.fit, finest, self.prepared.fit.parameters.start, 0.3)
                if is_better(other.rough, rough):
                    rough, self.prepared = other.rough, replace(self.prepared, origin=other.origin)
        rough = self._on(levels, rough)
        sharp = len(levels) > 1 and has_sharp_shocks(finest.fit_at(rough.theta))
        self.scanned = sharp and is_worth_a_scan(rough, seconds, finest.budget)
        if self.scanned:
            rough = self._on(levels, along_the_valley(rough, finest))
        reference = rough.response
        assert isinstance(reference, Reference)
        error = of_reference(rough, reference, self.ripples) if len(levels) > 1 else None
        self.rough, self.reference, self.error = rough, reference, error

    @staticmethod
    def _on(levels: list[Simulator], rough: RoughFit) -> RoughFit:
        return rough.on(Reference.observed(levels, rough.fit, rough.theta).marked(rough.theta))

    def _fitted(self, levels: list[Simulator]) -> RoughFit:
        rough, parameters = self.rough, self.prepared.fit.parameters
        theta = rough.theta
        # The last mesh's remaining step is free here, and would cost a solve on the next.
        if len(levels) > 1 and self.law.variables and self._has_shocks(levels[-2]):
            theta = parameters.stepped(theta, rough.step) if rough.is_within(_NEAR) else theta
        theta = parameters.in_order(with_some_spread(parameters, theta, parameters.start))[0]
        rough = RoughFit.at(rough.fit, Reference.observed(levels, rough.fit, theta), theta)
        cheap = levels[-1].seconds(theta) < _CHEAP * len(levels[-1].requests)
        return settled(
            rough,
            _STEPS,
            _NEAR / 8 if cheap else _NEAR,
            smoothness=cheap or not any(each.driving for each in self.prepared.fit.setups),
        )

    def _is_done(self, finest: Simulator) -> bool:
        if finest.requests[0].settings.cells >= _ENOUGH_TO_JUDGE and self.rough.is_hopeless:
            return True
        # The first few meshes of a shock may agree by chance, and the next one costs little.
        cheap = finest.seconds(self.rough.theta) < _CHEAP * len(finest.requests)
        early = self.scanned or (cheap and self._has_shocks(finest))
        # A finer mesh may free some measurements from a shock, and so let them count in the errors.
        early |= self.reference.on_shocks is not None and bool(self.reference.on_shocks.any())
        return not early and self.error is not None and self.error.in_all[0].excess <= 1

    def _finer(self, simulator: Simulator, cells: bool) -> Simulator | None:
        """The next mesh: with more `cells`, or else with more lines where they are too few."""
        worst = _RIPPLING if cells else 1
        variables = [j for j, each in enumerate(self.ripples) if each.excess > worst]
        requests = [
            each.with_lines(self.law, variables, 2, keys).with_cells(
                1 + (cells and "cells" in keys)
            )
            for each, keys in zip(simulator.requests, self.open_keys, strict=True)
        ]
        if all(
            new.settings.cells == old.settings.cells
            if cells
            else new.size(self.law) == old.size(self.law)
            for new, old in zip(requests, simulator.requests, strict=True)
        ):
            return None
        finer, budget = simulator.on(requests), self.prepared.budget
        seconds = finer.seconds(self.rough.theta)
        finer = Simulator(finer.fit, requests, budget.part(1, _DEARER * seconds))
        if not 1.5 * seconds <= budget.left:  # half as much again pays for finding its error
            self.prepared = replace(self.prepared, unfinished=self._is_modest(finer))
            return None
        lines = requests[0].size(self.law)
        _log.info(
            "Trying %d cells%s",
            requests[0].settings.cells,
            f" and {lines} values of xi" * (lines > 1),
        )
        return finer

    def _change_if_fine_enough(self, simulator: Simulator, finer: Simulator) -> Change | None:
        """What `finer` changes, if that is little and a path can solve on `simulator` as it is."""
        theta = self.rough.theta
        meshes = zip(simulator.fit_at(theta).meshes, self._working(simulator).meshes, strict=True)
        if any(a.reads_means or a.settings.tuned_at != b.settings.tuned_at for a, b in meshes):
            return None
        change = Change.between(self.rough.on(simulator), self.rough.on(finer))
        return change if change.excess <= 1 and self._is_modest(simulator) else None

    def _as_it_is(self, simulator: Simulator, change: Change) -> Preparation:
        error = MeshError(self.rough.theta, self.ripples, [change])
        return self._result(self._working(simulator), self.rough.on(simulator), error)

    def _corrected(self) -> Preparation:
        """The finest modest mesh, with the recipe of its correction by the reference."""
        chosen = next(filter(self._is_modest, reversed(self.visited)), self.visited[0])
        if self.reference.levels == [chosen] and not any(r.reads_means for r in chosen.requests):
            return self._result(self._working(chosen), self.rough, None)
        fit, meshes = self._working(chosen), []
        for k, (each, keys) in enumerate(zip(fit.meshes, self.open_keys, strict=True)):
            correction = recipe(self.reference, self.rough, k) if keys else None
            meshes.append(
                replace(each, settings=each.settings.model_copy(update={"correction": correction}))
            )
        return self._result(replace(fit, meshes=tuple(meshes)), self.rough, self.error)

    def _result(self, fit: Fit, rough: RoughFit, error: MeshError | None) -> Preparation:
        size, errors = fit.parameters.size_at(rough.theta), rough.noise * rough.sensitivity
        tolerance = np.minimum(_TIME_ERROR_IN_ERRORS * errors, _TIME_ERROR_IN_SIZE * size)
        parameters = replace(fit.parameters, start=rough.theta)
        fit = replace(fit, parameters=parameters, time_tolerance=tolerance)
        return replace(self.prepared, fit=fit, start=rough.theta, rough=rough, mesh_error=error)

    def _working(self, simulator: Simulator) -> Fit:
        return simulator.working_fit(self.rough.fit, self.rough.theta)

    def _has_shocks(self, simulator: Simulator) -> bool:
        return any(each.captures_shocks for each in simulator.fit_at(self.rough.theta).meshes)

    def _is_modest(self, simulator: Simulator) -> bool:
        fit = self._working(simulator)
        try:
            for each in fit.setups:
                Schedule.of(each)  # the user's own time steps must be stable
        except InputError:
            return False
        return is_modest(fit)

"""The mesh of a fit to measurements: from coarse to fine, until its error is small beside noise.

Where a front is narrower than the gap between neighbouring lines' arrivals, the mean ripples and
the cost has false minima. So ξ is refined before x is, and again after it.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ...discretization.system import System
from ...reduced.schedule import work
from ...support.arrays import Array
from ...support.errors import InputError, SolveError
from .draft import Draft, fitted
from .refinement import Change, MeshError, doubled, mesh_error, unresolved, with_elements
from .starts import POOR, Search, best_fit, is_better, with_some_spread
from .tuning import SCAN_WORK, Follower, scan_work, tuned

_log = logging.getLogger(__name__)

COARSEST = {"cells": 8, "degree": 2, "random_elements": 10, "random_degree": 1}
_SEVERAL = {"random_elements": 1, "random_degree": 2}  # a variable may need no more
_STEPS_PER_MESH = 4
_SLIGHT = 4.0  # ripples, in tolerances
_ENOUGH_TO_JUDGE = 32  # cells
_CLIMBS = 3


def unstated(system: System) -> set[str]:
    keys = {*COARSEST} if system.law.variables else {"cells", "degree"}
    return keys - system.problem.discretization.model_fields_set


def coarsest(system: System, keys: set[str]) -> System:
    first = COARSEST | _SEVERAL if len(system.law.variables) > 1 else COARSEST
    settings: dict[str, Any] = {key: first[key] for key in keys}
    if not system.law.variables:
        settings |= {"random_elements": 1, "random_degree": 0}
    if system.settings.random_points and "random_degree" in keys:
        settings["random_degree"] = min(first["random_degree"], system.settings.random_points - 1)
    return system.changed(**settings)


class Ladder:
    """`affordable` tells whether the path can solve on a mesh. `system` is on the latest one."""

    def __init__(self, system: System, affordable: Callable[[System], bool]) -> None:
        self.keys, self.affordable = unstated(system), affordable
        stated = system.problem.discretization
        self.tune = not (stated.viscosity or stated.time_steps or stated.tuned_at)
        self.guess = system.parameters.start
        self.system = coarsest(system, self.keys)

    def climb(self) -> tuple[Search, MeshError | None]:
        """The error is None if the fit is hopeless."""
        follow = Follower(scan_work(self.system, self.guess), self.tune)
        self.search = best_fit(self.system, self.guess, follow)
        draft, self.in_x = self.search.draft, 0.0
        if self.tune and draft.system.law.reversed_in(draft.theta):
            draft = self._refit(draft.system, draft.theta)
        for _ in range(_CLIMBS):
            draft, in_variables, in_all = self._refined(draft)
            # The mesh was judged at a θ that a few steps gave; that must be near the minimum.
            follow, judged = Follower(10 * work(draft.system), self.tune), draft.theta
            draft = fitted(draft.system, judged, follow, reweigh=False)
            if draft.is_hopeless:
                return self.search._replace(draft=draft), None
            moved = np.abs(draft.theta - judged)[draft.system.parameters.free]
            if np.all(moved <= 2 * draft.noise * draft.sensitivity):
                break
        if self.tune:
            draft = Draft.at(tuned(draft.system, draft.theta), draft.theta)
        return self.search._replace(draft=draft), mesh_error(draft, in_variables, in_all)

    def _refined(self, draft: Draft) -> tuple[Draft, list[Change], Change]:
        """On the first fine or the last affordable mesh; and what finer ones change."""
        while True:
            system, variables = draft.system, range(len(self.system.law.variables))
            _log.debug("Mesh: %s", system.settings.model_dump(include={*COARSEST}))
            in_variables = [self._change(draft, doubled(system, [j])) for j in variables]
            in_xi = np.array([change.excess for change in in_variables])
            if (finer := self._finer_in_xi(system, in_xi)) is None:
                in_all = self._change(draft, doubled(system, unresolved(in_variables), cells=True))
                self.in_x = in_all.excess
                finer = self._finer_in_xi(system, in_xi) or self._finer_in_x(system, in_xi)
                if finer is None or (system.mesh.cells >= _ENOUGH_TO_JUDGE and draft.is_hopeless):
                    return draft, in_variables, in_all
            try:
                draft = self._refit(finer, draft.theta)
            except (InputError, SolveError):  # keep what has been reached
                self.affordable = lambda _: False

    @staticmethod
    def _change(draft: Draft, finer: System) -> Change:
        return Change.between(draft, Draft.at(finer, draft.theta))

    def _refit(self, system: System, theta: Array) -> Draft:
        self.system, follow = system, Follower(10 * work(system), self.tune)
        theta = with_some_spread(system.parameters, theta, self.guess)
        draft = fitted(
            system,
            system.parameters.in_order(theta)[0],
            follow,
            _STEPS_PER_MESH,
            reweigh=work(system) < SCAN_WORK,
        )
        if draft.r_squared < POOR and work(system) < SCAN_WORK / 3:
            with suppress(InputError, SolveError):
                other = best_fit(
                    system, self.guess, Follower(max(SCAN_WORK, 10 * work(system)), self.tune)
                )
                if is_better(other.draft, draft):
                    draft, self.search = other.draft, other
        return draft

    def _finer_in_xi(self, system: System, in_xi: Array) -> System | None:
        """While x leaves a far greater error, slight ripples can wait."""
        chosen = np.flatnonzero(in_xi > np.clip(self.in_x / 8, 1, _SLIGHT)).tolist()
        if not chosen:
            return None
        if "random_elements" in self.keys:
            candidates = [with_elements(system, chosen, factor) for factor in _factors(in_xi.max())]
            return self._first_affordable(system, candidates)
        degrees = [
            each.degree + 2 * (j in chosen) for j, each in enumerate(system.random.resolutions)
        ]
        if "random_degree" not in self.keys or max(degrees) >= (system.settings.random_points or 9):
            return None
        return self._first_affordable(
            system, [{"random_degree": degrees if degrees[1:] else degrees[0]}]
        )

    def _finer_in_x(self, system: System, in_xi: Array) -> System | None:
        """Lines that already ripple would ripple more, so they are refined along with the cells."""
        if self.in_x <= max(1, 2 * in_xi.max(initial=0)) or "cells" not in self.keys:
            return None
        chosen = np.flatnonzero(in_xi > 1).tolist() if "random_elements" in self.keys else []
        candidates = [
            {"cells": int(np.ceil(factor * system.mesh.cells))}
            | (with_elements(system, chosen, factor**0.5) if chosen else {})
            for factor in _factors(self.in_x)
        ]
        return self._first_affordable(system, candidates)

    def _first_affordable(self, system: System, candidates: list[dict[str, Any]]) -> System | None:
        for settings in candidates:
            with suppress(InputError):
                if self.affordable(finer := system.changed(**settings)):
                    return finer
        return None


def _factors(excess: float) -> tuple[float, ...]:
    return (2, 1.5, 1.25) if excess > 2 else (1.5, 1.25)

"""This module tries ever larger DG meshes, until one agrees with the reference or is too costly."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...allatonce.collocation.size_limits import relative_size
from ...discretization.fit import Fit
from ...support.errors import InputError, SolveError
from ..search.change import Change
from ..search.levels import Search
from ..search.local import LocalFit
from .correction import is_stiff, linearized, with_recipes
from .meshes import Keys, coarsest, on_mesh, on_the_layers, refinements
from .time_grading import graded

_log = logging.getLogger(__name__)

_NO_GAIN = 0.25  # in tolerances: where a finer mesh changes less, refining will not bring agreement
_FOR_A_CORRECTION = 0.1  # of the largest modest size, as a corrected mesh need not be accurate
_TIME_ERROR_IN_ERRORS = 0.15  # a little below the tolerance of the mesh
_TIME_ERROR_IN_SIZE = 3e-3  # well within what `validate` accepts


@dataclass(frozen=True, eq=False)
class _Rung:
    """A rung is the fit on one mesh for each experiment, at the reference's θ."""

    truth: LocalFit
    keys: list[Keys]

    @cached_property
    def fit(self) -> Fit:
        pairs = zip(self.truth.fit.setups, self.keys, strict=True)
        meshes = (graded(on_mesh(setup, keys, self.truth.theta)).mesh for setup, keys in pairs)
        return replace(self.truth.fit, meshes=tuple(meshes))

    @cached_property
    def local(self) -> LocalFit | None:
        mesh, method = self.fit.meshes[0], "all-at-once" if is_stiff(self.fit) else "reduced"
        lines = len(mesh.random.probabilities)
        _log.info("Trying %d cells%s", mesh.cells, f" and {lines} values of xi" * (lines > 1))
        try:
            solved = linearized(self.fit, method, self.truth.theta)
        except (InputError, SolveError):  # as when the user's own time steps are unstable on it
            return None
        return LocalFit(self.fit, replace(solved, on_shocks=self.truth.solved.on_shocks))

    def distance(self, other: LocalFit | None) -> float:
        """Return how far another fit is from this one, in tolerances."""
        return Change.between(self.local, other).excess if self.local and other else np.inf

    def next(self) -> "_Rung | None":
        """Return the affordable refinement that changes the fit most, if any changes it."""
        each = map(refinements, self.fit.setups, self.keys)
        finer = [_Rung(self.truth, list(keys)) for keys in zip(*each, strict=True)]
        finer = [rung for rung in finer if rung.keys != self.keys and rung.is_modest(self)]
        # If this mesh has no solution, a finer one is taken even if it has none either.
        gains = {rung: self.distance(rung.local) for rung in finer if rung.local or not self.local}
        best = max(gains, key=gains.__getitem__, default=None)
        return best if best and gains[best] > _NO_GAIN else None

    def is_modest(self, coarser: "_Rung") -> bool:
        """Tell whether each path that can afford the `coarser` mesh solves this one in seconds."""
        return relative_size(self.fit) <= 1 and is_stiff(self.fit) == is_stiff(coarser.fit)


def on_working_meshes(found: Search) -> Fit:
    """Return the fit on the smallest meshes that agree with the reference, or on corrected ones.

    Cells that the user has stated are not corrected, so that their error can be seen.
    """
    local, parameters = found.local, found.local.fit.parameters
    errors, size = local.errors, parameters.size_at(local.theta)
    tolerance = np.minimum(_TIME_ERROR_IN_ERRORS * errors, _TIME_ERROR_IN_SIZE * size)
    parameters = replace(parameters, start=local.theta)
    fit = replace(local.fit, parameters=parameters, time_tolerance=tolerance)
    truth = LocalFit(fit, local.solved)

    first = _Rung(truth, list(map(coarsest, fit.setups)))
    layered = _Rung(truth, list(map(on_the_layers, fit.setups, first.keys)))
    tried = [layered if layered.keys != first.keys and layered.is_modest(first) else first]
    while (excess := tried[-1].distance(truth)) > 1 and (finer := tried[-1].next()):
        _log.debug("That mesh is %.2g tolerances from the reference", excess)
        tried.append(finer)
    if excess <= 1 or not any("cells" in keys for keys in first.keys):
        return tried[-1].fit
    solved = [rung for rung in tried if rung.local] or tried[:1]
    small = (rung for rung in reversed(solved) if relative_size(rung.fit) <= _FOR_A_CORRECTION)
    return with_recipes(next(small, solved[0]).fit, found, ["cells" in keys for keys in first.keys])

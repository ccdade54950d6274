"""This module fits on ever finer meshes of the reference, until the estimate has settled."""

import logging
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ...discretization.fit import Fit
from ...discretization.outcome import Iterate
from ...problem.settings import ReferenceMesh
from ...support.arrays import Array
from ..goodness import NO_BETTER
from .change import Change
from .local import LocalFit
from .reference import Reference
from .shocks import along_the_valley, marked
from .sizes import resized, with_first_sizes
from .starts import best_start, with_some_spread
from .tolerances import TOLERANCES
from .weights import settled

_log = logging.getLogger(__name__)

_GROWTH = 4  # of the work, from twice the cells and twice the steps
_FASTEST_BY_LINES = 1 / 5  # at a shock between two lines, their error falls slowly and erratically
_GAIN = 4  # by which twice the cells are expected to lessen their error


class Stop(Enum):
    """This is the reason why a search ended."""

    SETTLED = auto()
    STATED = auto()  # the problem states the mesh, so it was not refined
    HOPELESS = auto()  # no better than a constant, and no minimum in sight
    OUT_OF_WORK = auto()
    BROKE_DOWN = auto()  # the equation had no solution on the next mesh


@dataclass(frozen=True, eq=False)
class Search:
    """A search holds the best fit that was found on the reference.

    Attributes:
        origin: the start from which a descent led there.
        left: the errors that the cells and each variable's lines leave, as far as they are known.
    """

    local: LocalFit
    reference: Reference
    origin: Array
    stop: Stop = Stop.STATED
    left: tuple[Change, ...] = ()
    history: tuple[Iterate, ...] = ()

    @property
    def is_hopeless(self) -> bool:
        """Whether the fit is no better than a constant, and not near any minimum either."""
        local = self.local
        at_minimum = local.is_short(local.step, TOLERANCES.close)
        return local.is_poor and local.r_squared < NO_BETTER and not at_minimum


def search(
    fit: Fit, guess: Array, scan: bool = True, mesh: ReferenceMesh | None = None
) -> Search | None:
    """Return the minimum near the guess, or with `scan` the best that can be found.

    A stated `mesh` is not refined. The result is None if no solution of the equation was found.
    """
    reference = Reference.of(fit, mesh) if mesh else Reference.coarsest(fit, guess)
    fit = with_first_sizes(fit, reference, guess)
    if mesh:
        local = LocalFit.at(fit, reference, guess)
        return Search(settled(local, reference), reference, guess) if local else None
    if (start := best_start(fit, reference, guess, scan)) is None:
        return None
    first_sizes = start.local.fit.parameters.size
    found = Search(resized(start.local, first_sizes), reference, start.origin)
    change: Change | None = None
    stop = None
    while stop is None:
        work = reference.work.left
        if (finer := _on_more_cells(found, fit, scan)) is None:
            return replace(found, stop=Stop.BROKE_DOWN if _has_work(found, 0) else Stop.OUT_OF_WORK)
        earlier, (change, *by_lines) = change, finer.left
        local, left = resized(finer.local, first_sizes), (change.left_after(earlier), *by_lines)
        _log.debug("The mesh leaves %.2g times its tolerance", max(each.excess for each in left))
        iterate = Iterate(local.theta, local.linearization.cost(), left[0].excess, 0)
        found = replace(finer, local=local, left=left, history=(*found.history, iterate))
        stop = _reason_to_stop(found, work - reference.work.left)
    return replace(found, stop=stop)


def _reason_to_stop(found: Search, last_work: float) -> Stop | None:
    cells, local = found.reference.mesh.cells, found.local
    is_judged = cells >= TOLERANCES.cells_to_judge
    # Two coarse meshes may agree only because both are blind to a feature.
    is_doubted = not is_judged and (local.is_poor or np.any(local.solved.on_shocks))
    if is_judged and found.is_hopeless:
        return Stop.HOPELESS
    if max(each.excess for each in found.left) <= 1 and not is_doubted:
        return Stop.SETTLED
    may_go_on = _has_work(found, _GROWTH * last_work) and 2 * cells <= TOLERANCES.most_cells
    return None if may_go_on else Stop.OUT_OF_WORK


def _has_work(found: Search, wanted: float) -> bool:
    """Tell whether the `wanted` work is left, and more than an aborted solve leaves over."""
    return found.reference.work.left > max(wanted, TOLERANCES.share_of_a_scan * TOLERANCES.work)


def _on_more_cells(found: Search, first: Fit, scan: bool) -> Search | None:
    """Return the search on twice the cells, with the errors of the cells and of the lines."""
    parameters, guess = found.local.fit.parameters, first.parameters.start
    theta = parameters.in_order(with_some_spread(parameters, found.local.theta, guess))[0]
    reference = found.reference.with_cells(2).spaced_for(theta)
    _log.info("Fitting on %d cells of the reference", reference.mesh.cells)
    if (local := LocalFit.at(found.local.fit, reference, theta)) is None:
        return None
    # Where a front is narrower than the gap between the lines' arrivals, the cost has false minima.
    coarse = _coarser(found, local, reference)
    allowed = max(1, Change.between(coarse, local, by_values=True).excess / _GAIN) if coarse else 1
    local, reference, _ = _with_enough_lines(local, reference, allowed)
    local, reference = _extrapolated(local, reference)
    local, origin = settled(local, reference, reference.near), found.origin
    may_hide = reference.mesh.cells < TOLERANCES.cells_to_judge  # coarser cells may hide a minimum
    if scan and may_hide and local.is_poor:
        other = best_start(first, reference, guess, scan)
        if other and other.local.beats(local):
            origin, reference = other.origin, reference.spaced_for(other.local.theta)
            local = LocalFit.at(other.local.fit, reference, other.local.theta) or local
    local, reference, by_lines = _with_enough_lines(local, reference, allowed)
    coarse = _coarser(found, local, reference)
    if coarse and reference.has_sharp_shocks and scan and may_hide:
        local = along_the_valley(marked(coarse, local)[1], reference)
        coarse = _coarser(found, local, reference)
    if coarse is None:
        return None
    if reference.has_sharp_shocks:
        coarse, local = marked(coarse, local)
    left = Change.between(coarse, local, by_values=True), *by_lines
    return replace(found, local=local, reference=reference, origin=origin, left=left)


def _extrapolated(local: LocalFit, reference: Reference) -> tuple[LocalFit, Reference]:
    """Return the fit and the reference, extrapolated if the last three meshes converge evenly.

    At fans and shocks the error only halves with twice the cells, so Richardson's extrapolation
    saves about two meshes.
    """
    plain, factor = reference.changed(extrapolation=0.0), 0.0
    if reference.mesh.cells >= 4 * TOLERANCES.first_cells and not reference.has_sharp_shocks:
        fits = [LocalFit.at(local.fit, plain.with_cells(k), local.theta) for k in (0.25, 0.5, 1)]
        values = [each.linearization.residuals for each in fits if each]
        if len(values) == 3:
            earlier, later = np.diff(values, axis=0)
            product, squares = earlier @ later, earlier @ earlier
            if product > TOLERANCES.alike * np.sqrt(squares * (later @ later)):
                ratio = min(product / squares, 0.5)
                factor = round(float(ratio / (1 - ratio)), 2)
    changed = reference.changed(extrapolation=factor)
    found = LocalFit.at(local.fit, changed, local.theta)
    return (found, changed) if found else (local, reference)


def _coarser(found: Search, local: LocalFit, reference: Reference) -> LocalFit | None:
    """Return the fit on the cells of the last level, at the same θ and on the same lines."""
    coarser = found.reference.changed(lines=reference.mesh.lines, spacing=reference.mesh.spacing)
    return LocalFit.at(local.fit, coarser, local.theta)


def _with_enough_lines(
    local: LocalFit, reference: Reference, allowed: float
) -> tuple[LocalFit, Reference, list[Change]]:
    """Double each variable's lines until their error is `allowed`, and return those errors too."""
    left = []
    for variable in range(len(reference.mesh.lines)):
        fewer = (reference.with_lines(variable, each) for each in (0.25, 0.5))
        coarsest, coarse = (LocalFit.at(local.fit, each, local.theta) for each in fewer)
        earlier = Change.between(coarsest, coarse) if coarsest and coarse else None
        while coarse:
            last = Change.between(coarse, local)
            change, earlier = last.left_after(earlier, _FASTEST_BY_LINES), last
            finer = reference.with_lines(variable, 2)
            wanted = change.excess > allowed and finer.mesh.lines[variable] <= TOLERANCES.most_lines
            if not (fine := LocalFit.at(local.fit, finer, local.theta) if wanted else None):
                left.append(change)
                break
            coarse, local, reference = local, fine, finer
    return local, reference, left

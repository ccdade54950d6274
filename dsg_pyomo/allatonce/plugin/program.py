"""This module reads a user's Pyomo model as an NLP whose blocks' equations can be eliminated."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import SubclassOf
from pyomo.opt import Solution, SolutionStatus, SolverResults

from ...problem.theta.parameters import power_of_ten
from ...support.arrays import Array, Indices, Mask
from ...support.errors import InputError, SolveError
from ...support.viewable import few
from ..collocation.full_model import origin_of
from ..collocation.pattern import collector_paused
from ..edits import Theta, require_room, unused_columns
from ..elimination.marching import Marching
from ..solver_exit import SolverExit, Stop
from ..translation.assembly import pattern_of
from ..translation.known import KnownRows
from ..translation.nesting import with_deep_stack
from ..translation.nlp import Nlp, Translation
from .attempts import VIOLATED
from .feasible_path import Path

HANDLE = "_dsg_pyomo_handle"  # the attribute in which a block keeps its `Handle`

_PUSH = 0.02  # of the distance between two bounds, twice what IPOPT's own default is
_OTHER_STARTS = _PUSH, 0.5, 1 - _PUSH
_SMALL_BORDER = 400  # variables and rows, whose dense factorization takes about 20 ms


class Handle(Protocol):
    """This protocol says what the solver needs of a block."""

    inputs: list[Any]  # the variables from which its `rows` determine all its others
    known: KnownRows

    @property
    def rows(self) -> list[Any]: ...

    def warnings(self) -> list[str]: ...


class Program:
    """A program is a model's NLP, without the variables and constraints that have no part in it.

    Attributes:
        handles: the handles of its active blocks.
        known: the rows of those blocks that are as they were built.
        free: which variables are solved for.
    """

    @collector_paused()
    def __init__(self, model: Any) -> None:
        self.model = model
        self._blocks = list(
            model.block_data_objects(active=True, descend_into=SubclassOf(pyo.Block))
        )
        self.handles: list[Handle] = [vars(e)[HANDLE] for e in self._blocks if HANDLE in vars(e)]
        known = [each.known for each in self.handles]
        read = with_deep_stack(partial(Translation, model, as_it_stands=True, known=known))
        self._translation, self.known = read, read.known
        nlp = read.whole()
        require_room(read, nlp)
        limits, unused = nlp.variable_limits, unused_columns(nlp)
        self._values = np.clip(read.values(), limits.lower, limits.upper)
        self.free = limits.lower < limits.upper
        self.free[unused] = False
        self._unused = unused

        self._own: Mask = np.zeros(len(read.constraints), bool)  # the rows of the blocks
        rows = (read.row_of.get(id(row)) for each in self.handles for row in each.rows)
        self._own[[row for row in rows if row is not None]] = True
        self._reads = pattern_of(nlp.constraints.jacobian_pattern())
        self._idle = ~(self._reads @ self.free)
        self._as_read = nlp.fixing(unused, self._values[unused])
        self.nlp = self._scaled(self._as_read.without(self._idle))

    def unsolvable(self) -> SolverExit | None:
        """Return the answer at once if nothing is free, or a constraint on fixed values fails."""
        if self._violations(self._values)[self._idle].max(initial=0) > VIOLATED:
            return SolverExit(Stop.INFEASIBLE, "", self._values)
        if not self.free.any():
            return SolverExit(Stop.SOLVED, "", self._values, np.zeros(len(self._idle)))
        return None

    def starts(self) -> Iterator[Array]:
        """Yield the present values, and then others with the inputs elsewhere within their bounds.

        An input on its bound moves a little inside: at a feed of zero, the spread has no slope.
        """
        limits = self.nlp.variable_limits
        bounded = self._inputs & self.free & np.isfinite(limits.upper - limits.lower)
        bounded &= bool(self.handles)  # nothing else could be solved anew
        low, width = limits.lower[bounded], (limits.upper - limits.lower)[bounded]
        present = np.clip((self._values[bounded] - low) / width, _PUSH, 1 - _PUSH)
        for shares in (present, *(np.full(len(low), each) for each in _OTHER_STARTS)):
            x = self._values.copy()
            x[bounded] = low + shares * width
            yield self._with_states(x)

    def _with_states(self, x: Array) -> Array:
        """Return x with the blocks solved for its inputs, as far as that is possible."""
        nlp, rows = self.nlp, self._own & ~self._idle
        if self._violations(x)[rows].max(initial=0) <= VIOLATED:
            return x
        given = ~self._states
        if self.known and np.isfinite(marched := Path(nlp, self.known).point(x)).all():
            x, states = marched, np.concatenate([each.states for each in self.known])
            given[states], rows[-len(states) :] = True, False
        with suppress(SolveError), np.errstate(all="ignore"):
            x = Marching.resumed(
                nlp.constraints, nlp.constraint_limits, rows, np.flatnonzero(given), x
            )
        return x

    def border(self) -> tuple[Indices, Indices]:
        """Return the columns and the rows that are not to be eliminated.

        Everything outside the blocks is kept if it is small. Otherwise only what joins the blocks
        to the rest is kept, and the elimination looks for stages in that rest too.
        """
        columns, rows = self.free & ~self._states, ~self._own & ~self._idle
        if columns.sum() + rows.sum() > _SMALL_BORDER:
            columns, rows = self._inputs, rows & (self._reads @ self._states)
        return np.flatnonzero(columns), np.flatnonzero(rows)

    def obstacles(self, x: Array) -> str:
        """Name the constraints that fail at x, and the bounds that are reached there."""
        read, limits = self._translation, self.nlp.variable_limits
        violations, values = self._violations(x), self._as_read.constraints.value(x)
        failing = np.flatnonzero((violations > VIOLATED) & ~self._own)
        bounds = self._as_read.constraint_limits
        misses = np.maximum(bounds.lower - values, values - bounds.upper)
        named = [
            f"{read.constraints[k].name} fails by {misses[k]:.3g}"
            for k in failing[np.argsort(-violations[failing])]
        ]
        room = limits.scaling * np.minimum(x - limits.lower, limits.upper - x)
        reached = np.flatnonzero(self._inputs & self.free & (room < 1e-3))
        named += [f"{read.variables[k].name} is at its bound {x[k]:.3g}" for k in reached]
        return (
            f"At the closest point that it found, {few(named)}. "
            * bool(named)
            + "Loosen a constraint or widen the bounds of a control. The search is local, so "
            "another start of the controls may also help."
        )

    @contextmanager
    def loaded(self, answer: SolverExit, into: SolverResults | None) -> Iterator[None]:
        """Put a solution into the model. With `into`, it only stays there during the context."""
        read = self._translation
        variables = [*read.variables, *read.eliminated]
        before = [each.value for each in variables] if into else []
        read.load(answer.x, self._unused)
        suffixes = self._suffixes(answer)
        if into is None:
            for suffix in self.model.component_objects(pyo.Suffix, descend_into=False):
                if suffix.import_enabled() and suffix.local_name in suffixes:
                    suffix.clear()
                    suffix.update(suffixes[suffix.local_name])
            yield
            return
        try:
            _store(into, [each for each in variables if not each.fixed], suffixes)
            yield
        finally:
            for variable, value in zip(variables, before, strict=True):
                variable.set_value(value, skip_validation=True)

    @cached_property
    def _inputs(self) -> Mask:
        """The columns of the blocks' inputs, and of θ in any model from `build_model`."""
        variables = [variable for each in self.handles for variable in each.inputs]
        for block in self._blocks:
            with suppress(InputError):
                variables += Theta.of(block, origin_of(block).fit.parameters.names).variables
        columns = [self._translation.column_of.get(id(each), -1) for each in variables]
        return np.isin(np.arange(len(self.free)), columns)

    @cached_property
    def _states(self) -> Mask:
        """The columns that the blocks' equations determine."""
        return (self._own @ self._reads) & self.free & ~self._inputs

    def _violations(self, x: Array) -> Array:
        limits = self._as_read.constraint_limits
        with np.errstate(all="ignore"):
            values = self._as_read.constraints.value(x)
        return self.nlp.constraint_limits.scaling * np.maximum(
            limits.lower - values, values - limits.upper
        )

    def _scaled(self, nlp: Nlp) -> Nlp:
        """Scale up the user's rows and objective if they are tiny, as they may be in mol/L.

        IPOPT's tolerances would otherwise hold before the first step. It shrinks large ones itself.
        """
        sizes, limits = self.free / nlp.variable_limits.scaling, nlp.constraint_limits
        rows, scaling = np.flatnonzero(~self._own), limits.scaling.copy()
        if len(rows):
            terms = (abs(nlp.constraints.linear[rows]) * sizes).max(axis=1).toarray().ravel()
            bounds = np.nan_to_num(np.abs([limits.lower, limits.upper])[:, rows], posinf=0)
            scaling[rows] *= _magnified(scaling[rows] * np.maximum(terms, bounds.max(axis=0)))
        with np.errstate(all="ignore"):
            slopes, cost = np.abs(nlp.cost_gradient(self._values)) * sizes, nlp.cost(self._values)
        (factor,) = _magnified([abs(nlp.objective_scaling) * np.max([*slopes, abs(cost)])])
        return replace(
            nlp,
            constraint_limits=replace(limits, scaling=scaling),
            objective_scaling=nlp.objective_scaling * factor,
        )

    def _suffixes(self, answer: SolverExit) -> dict[str, list[tuple[Any, float]]]:
        """Return the duals by their suffixes' names: each is ∂objective/∂(its bound)."""
        read, nlp = self._translation, self.nlp
        assert answer.multipliers is not None
        slopes = nlp.lagrangian_gradient(answer.x, answer.multipliers)
        found = {"dual": list(zip(read.constraints, (-answer.multipliers).tolist(), strict=True))}
        for name, bounds, sign in (
            ("ipopt_zL_out", nlp.variable_limits.lower, 1),
            ("ipopt_zU_out", nlp.variable_limits.upper, -1),
        ):
            values = slopes * (sign * nlp.objective_scaling * slopes > 0)
            bounded = np.flatnonzero(self.free & np.isfinite(bounds))
            found[name] = [(read.variables[k], float(values[k])) for k in bounded]
        return found


def _magnified(sizes: Any) -> Array:
    return np.array([1 / min(power_of_ten(float(each)), 1) for each in sizes])


def _store(
    results: SolverResults, variables: list[Any], suffixes: dict[str, list[tuple[Any, float]]]
) -> None:
    """Add the variables' values to the results, in the form that ``solutions.load_from`` reads."""
    solution, symbols = Solution(), pyo.SymbolMap()
    solution.status = SolutionStatus.optimal
    for name, pairs in {"Value": [(each, each.value) for each in variables], **suffixes}.items():
        table = solution.constraint if name == "dual" else solution.variable
        for entry, value in pairs:
            symbol = symbols.getSymbol(entry, lambda each: f"entry{id(each)}")
            table.setdefault(symbol, {})[name.replace("dual", "Dual")] = value
    results.solution.insert(solution)
    results._smap = symbols

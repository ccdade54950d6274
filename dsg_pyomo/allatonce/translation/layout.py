"""This module finds where rows and columns lie once a block and a time element are repeated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Axis:
    """An axis gives the order of the rows, or of the columns, of the repeated model.

    First come the entries outside the block, and then those of each copy of it in turn. The entries
    of one *group*, such as a Pyomo component, stay together, in the order of time. An entry at the
    start of time is not repeated: a later element uses the end of the previous one in its place.
    """

    in_block: Mask  # [entry]: each copy of the block has its own
    in_element: Mask  # [entry]: each time element has its own
    group: Indices  # [entry], ascending
    elements: int = 1

    @classmethod
    def single(cls) -> "Axis":
        return cls(np.zeros(1, bool), np.zeros(1, bool), np.zeros(1, np.intp))

    def over(self, elements: int) -> "Axis":
        return replace(self, elements=elements)

    def widened(self, width: int) -> "Axis":
        """Return the axis in which each entry is replaced by `width` entries."""
        arrays = (np.repeat(each, width) for each in (self.in_block, self.in_element, self.group))
        return Axis(*arrays, self.elements)  # type: ignore[call-arg, arg-type]

    @cached_property
    def shared(self) -> int:
        return self._count(~self.in_block)

    @cached_property
    def local(self) -> int:
        return self._count(self.in_block)

    def size(self, copies: int) -> int:
        return self.shared + self.local * copies

    @cached_property
    def step(self) -> Indices:
        """For each entry, the distance to its copy in the next time element, or else zero."""
        return self._per_element[self.group]

    def at(self, entries: Indices, element: Indices, copies: int) -> Indices:
        """Return the positions [copy, time, entry] of `entries` in `element`[time, entry]."""
        in_first = (self._start[entries] + element * self.step[entries]).astype(np.int32)
        shift = np.outer(np.arange(copies), self.local * self.in_block[entries]).astype(np.int32)
        return in_first + shift[:, None]

    def positions(self, entries: Indices, copies: int) -> Indices:
        """Return the positions [copy, position] of `entries` and of their repetitions in time."""
        found = self._start[entries]
        if self.in_element[entries].any():
            found = np.flatnonzero(np.isin(self.sources.entry, entries))
        return found + np.outer(np.arange(copies), self.local * (found >= self.shared))

    @cached_property
    def sources(self) -> "Sources":
        """The entry and the time element at each position, up to the end of the first copy."""
        entries = np.arange(len(self.group))
        repeated, later = entries[self.in_element], np.arange(self.elements)[:, None]
        entry, element = np.zeros((2, self.size(1)), np.intp)
        entry[self._start] = entries
        places = self.at(repeated, later, 1)[0]
        entry[places], element[places] = repeated, later
        return Sources(entry, element)

    def repeat(self, values: Array, copies: int) -> Array:
        """Return a value for each position, given one for each entry."""
        values = values[self.sources.entry]
        return np.concatenate([values[: self.shared], np.tile(values[self.shared :], copies)])

    @cached_property
    def _per_element(self) -> Indices:
        return np.bincount(self.group, self.in_element).astype(np.intp)

    @cached_property
    def _start(self) -> Indices:
        earlier = np.cumsum(self._per_element) - self._per_element
        return np.arange(len(self.group)) + (self.elements - 1) * earlier[self.group]

    def _count(self, chosen: Mask) -> int:
        return int(chosen.sum() + (self.elements - 1) * self.in_element[chosen].sum())


class Sources(NamedTuple):
    """This gives, for each position on an axis, the entry that it copies and its time element."""

    entry: Indices
    element: Indices


class Repeated(NamedTuple):
    """This names what to repeat in a model: a block, and the one element of a ``ContinuousSet``."""

    block: Any
    time: Any
    # By ``id``, the time that a constraint or the objective refers to, if it has no time index. The
    # default is the start.
    moments: dict[int, float]

    def in_time(self, component: Any) -> bool:
        """Tell whether time is the component's first index."""
        return component.is_indexed() and next(iter(component.index_set().subsets())) is self.time

    def arranged(self, entries: list[Any]) -> tuple[list[Any], Axis]:
        """Return variables or constraints with those outside the block first, and their axis."""
        entries = sorted(entries, key=lambda each: each.parent_block() is self.block)
        in_block, in_element = np.zeros((2, len(entries)), bool)
        group, parent, count, timed = np.zeros(len(entries), np.intp), None, -1, False
        for k, entry in enumerate(entries):
            if entry.parent_component() is not parent:
                parent, count = entry.parent_component(), count + 1
                timed = self.in_time(parent)
            group[k], in_block[k] = count, parent.parent_block() is self.block
            in_element[k] = timed and time_of(entry) > 0
        return entries, Axis(in_block, in_element, group)


NOTHING = Repeated(None, None, {})


def time_of(entry: Any) -> float:
    index = entry.index()
    return index[0] if isinstance(index, tuple) else index

"""The names that Pyomo gives to the whole model's variables and constraints."""

from typing import Any

from ..translation.layout import Axis, Repeated, time_of


def names_of(entries: list[Any], axis: Axis, repeated: Repeated, copies: int) -> list[str]:
    """In the order of `axis`, for the `entries` of one block on one time element."""
    own = [each.getname() for each in entries]
    names = [own[k] for k in axis.sources.entry.tolist()]
    for position in axis.sources.element.nonzero()[0].tolist():
        entry = entries[axis.sources.entry[position]]
        # As pyomo.dae rounds it.
        time = round(time_of(entry) + int(axis.sources.element[position]), 6)
        names[position] = names[position].replace(f"[{time_of(entry)}", f"[{time}", 1)
    block = repeated.block.parent_component().name
    local = names[axis.shared :]
    return names[: axis.shared] + [f"{block}[{b}].{name}" for b in range(copies) for name in local]

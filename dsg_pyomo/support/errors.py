"""This module defines the two exceptions, and helps to word their messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The problem, its data or an option cannot be used. The message names cause and remedy.

    Examples:
        >>> try:
        ...     dsg.load("tracer-column", {"discretization.cells": 0})
        ... except dsg.InputError as error:
        ...     print(str(error).split(":")[0])
        discretization.cells
    """


class SolveError(RuntimeError):
    """A computation on valid input broke down. The message says why.

    `identify` never raises it: a failed fit is returned with ``converged=False``.

    Examples:
        >>> blowing_up = {"equation.source": "50 * u^2", "equation.end_time": 1}
        >>> try:
        ...     dsg.simulate(dsg.load("advection-sine", blowing_up))
        ... except (dsg.SolveError, dsg.InputError):
        ...     print("no solution")
        no solution
    """


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Return the message for an unknown `name`, which suggests the nearest of `known`."""
    choices = list(known)
    nearest = get_close_matches(name.lower(), choices, n=1)
    guess = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return f"unknown {kind} {shown(name)}.{guess} Known: {', '.join(choices) or 'none'}."


def shown(value: object) -> str:
    """Return a user's value for a message, shortened and free of control characters."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."

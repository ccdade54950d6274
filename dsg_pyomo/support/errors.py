"""This module defines the two exceptions, and helps to word their messages."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_log = logging.getLogger(__name__)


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


@contextmanager
def or_warning(consequence: str, warnings: list[str]) -> Iterator[None]:
    """Turn any failure into a warning. What follows a solve is never worth losing its result."""
    try:
        yield
    except Warning:  # the user has asked for warnings to be raised
        raise
    except Exception as error:
        _log.debug(consequence, exc_info=True)
        is_ours = isinstance(error, InputError | SolveError)
        reason = error if is_ours else f"{error!r}. Please report this, with the problem file."
        warnings.append(f"{consequence}: {reason}")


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

"""The two ways in which a call can fail."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The problem, its data or an option cannot be used. The message names cause and remedy."""


class SolveError(RuntimeError):
    """A computation on valid input broke down."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and suggest the nearest that is."""
    choices = list(known)
    nearest = get_close_matches(name.lower(), choices, n=1)
    guess = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return f"unknown {kind} {shown(name)}.{guess} Known: {', '.join(choices) or 'none'}."


def shown(value: object) -> str:
    """A user's value, short and free of control characters, for a message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."

"""This module lets public objects show themselves without importing the code that draws them.

Pages and figures are made in a layer above these objects, so the package `provide`s that layer.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 4


class Views(Protocol):
    """These functions draw public objects. The package provides them on first use."""

    def html(self, subject: Any) -> str: ...

    def figure(self, subject: Any) -> "Figure": ...


_views: Callable[[], Views]


def provide(views: Callable[[], Views]) -> None:
    global _views
    _views = views


class Viewable:
    """A viewable object shows itself as one line of text, or as tables in a notebook."""

    def _brief(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._brief()}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return _views().html(self)


class Plottable(Viewable):
    """A plottable object can also be drawn as a figure."""

    def plot(self) -> "Figure":
        """Return a Matplotlib figure. No window opens: save it, or end a notebook cell with it."""
        return _views().figure(self)


def listed(values: Mapping[str, float]) -> str:
    return few([f"{name} = {value:.6g}" for name, value in values.items()])


def few(items: list[str]) -> str:
    if len(items) > _MOST_NAMED:
        items = [*items[: _MOST_NAMED - 1], f"and {len(items) - _MOST_NAMED + 1} more"]
    return ", ".join(items) or "no parameters"


def counted(count: int, unit: str) -> str:
    return f"{count:,} {unit}{'s' * (count != 1)}"

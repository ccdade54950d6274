"""This module gives all figures one look, without touching pyplot's state or opening a window."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.image import imsave
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.textpath import text_to_path
from numpy.typing import NDArray

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BAND: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 1}

_INCHES = 5.4, 3.8  # of a panel, whose lettering is still legible at a phone's width
_ROOM = {"x": 280, "y": 185, "title": 300}  # for a line of text, in points
_SIZES = 13, 11, 9, 7  # of the lettering, which shrinks if a label would take over three lines
_MOST_LINES = 8  # any more would leave no room for the plot

Panel = Callable[[Any], None]  # draws on an Axes
Pixels = NDArray[np.uint8]


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Return a PNG for a notebook, which cannot show a figure itself until pyplot is used."""
        return as_png(self)


def new_figure(count: int = 1) -> tuple[Figure, list[Any]]:
    rows, columns = _grid(count)
    figure = _Figure(
        (_INCHES[0] * columns, _INCHES[1] * rows),
        dpi=150,
        layout=ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.1),
    )
    all_axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for axes in all_axes:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=11)
        axes.locator_params(nbins=6)
    return figure, all_axes


def drawn(panels: Sequence[Panel]) -> Figure:
    figure, all_axes = new_figure(len(panels))
    for panel, axes in zip(panels, all_axes, strict=True):
        panel(axes)
    return figure


def label(axes: Any, x: str, y: str, title: str = "") -> None:
    axes.set_xlabel(x, fontsize=13)
    axes.set_ylabel(y, fontsize=13)
    axes.set_title(title, fontsize=13)
    if x == "iteration":
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=10, edgecolor="0.85", framealpha=0.8)


def caption(axes: Any, x: str, y: str, title: str) -> None:
    """Label the axes with texts that may hold a user's words. Long ones are wrapped."""
    label(axes, x, y, title)
    texts = {"x": axes.xaxis.label, "y": axes.yaxis.label, "title": axes.title}
    for place, text in texts.items():
        for size in _SIZES:
            if (wrapped := plain(text.get_text(), _ROOM[place], size)).count("\n") < 3:
                break
        text.set(text=wrapped, fontsize=size)


def plain(text: str, room: float = 150, size: float = 10) -> str:
    """Wrap a user's text to `room` points, so that Matplotlib shows it as it was typed.

    A dollar sign would start mathematics, and a leading underscore would hide it in a legend.
    """
    text = "".join(c if c.isprintable() else " " for c in text)
    font, lines = FontProperties(size=size), [text]
    with warnings.catch_warnings(action="ignore"):  # about a glyph that the font lacks
        for count in range(int(2.5 * room / size), 0, -2):
            lines = textwrap.wrap(text, count, max_lines=_MOST_LINES, placeholder="…")
            sizes = (text_to_path.get_text_width_height_descent(s, font, False) for s in lines)
            if all(width <= room for width, _, _ in sizes):
                break
    return " " * text.startswith("_") + "\n".join(lines).replace("$", r"\$")


def pixels(figure: Figure) -> Pixels:
    canvas = FigureCanvasAgg(figure)
    # The warnings are about a missing glyph, or an axis without range, as for a zero cost.
    with warnings.catch_warnings(action="ignore"):
        canvas.draw()
    return np.array(canvas.buffer_rgba())


def tiled(pictures: Sequence[Pixels]) -> bytes:
    """Return one PNG, with the pictures laid out as the panels of a figure would be."""
    rows, columns = _grid(len(pictures))
    blanks = [np.full_like(pictures[0], 255)] * (rows * columns - len(pictures))
    cells, buffer = [*pictures, *blanks], io.BytesIO()
    whole = np.vstack([np.hstack(cells[k : k + columns]) for k in range(0, len(cells), columns)])
    imsave(buffer, whole, format="png", dpi=150)
    return buffer.getvalue()


def as_png(figure: Figure) -> bytes:
    return tiled([pixels(figure)])


def _grid(count: int) -> tuple[int, int]:
    columns = 2 if count == 4 else min(count, max(3, math.isqrt(count)))
    return math.ceil(count / columns), columns

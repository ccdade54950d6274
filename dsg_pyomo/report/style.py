"""The look of all figures. They never touch pyplot's state or open a window."""

import io
import warnings
from typing import Any

from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")


def new_figure(columns: int = 1) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(1.2 + 5.2 * columns, 4.2), layout="constrained")
    panels = list(figure.subplots(1, columns, squeeze=False)[0])
    for panel in panels:
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.tick_params(labelsize=11)
    return figure, panels


def label(panel: Any, x: str, y: str, title: str = "") -> None:
    panel.set_xlabel(x, fontsize=13)
    panel.set_ylabel(y, fontsize=13)
    panel.set_title(title, fontsize=13)
    if x == "iteration":
        panel.xaxis.get_major_locator().set_params(integer=True)
    if panel.get_legend_handles_labels()[0]:
        panel.legend(frameon=False, fontsize=10)


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(
        action="ignore"
    ):  # about an axis without range, as for a zero cost
        figure.savefig(buffer, format="png", dpi=150)
    return buffer.getvalue()

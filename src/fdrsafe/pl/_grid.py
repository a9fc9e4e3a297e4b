"""The layout of a plot with a column for each group. Lengths are in inches, so that keys keep their size."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import ScaledTranslation, Transform

from .._types import Floats
from ..result import Result
from ._axes import axes
from ._style import COLUMN, GREY, SMALL, TWO_COLUMNS
from ._wording import text

#: A row or column that just holds a line of text.
LINE = 0.125
_LONGEST_LABEL = 30
_BAR = 1.5, 0.07
#: What the key leaves free above it, and what a colour bar takes with its ticks and label.
_GAP, BAR_HEIGHT = 0.17, 0.42
#: A new figure has room to spare until it is fitted to its grid.
_SPARE = 6


def group_labels(names: Sequence[str], results: Sequence[Result]) -> list[str]:
    return [
        text(name, _LONGEST_LABEL) if each.n_tests else f"{text(name, 16)} (no estimate)"
        for name, each in zip(names, results, strict=True)
    ]


def grid_axes(ax: Axes | None, rows: Sequence[str], labels: Sequence[str], results: Sequence[Result]) -> Axes:
    """Axes with a unit for each row and group, from the top left."""
    ax = axes(ax, (_SPARE, _SPARE))
    ax.set_xticks(range(len(labels)), labels, rotation=0 if _lie_flat(labels) else 90)
    ax.set_yticks(range(len(rows)), rows)
    ax.set(xlim=(-0.5, len(labels) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    ax.tick_params(length=0, pad=3)
    ax.spines[:].set_visible(False)
    for label, each in zip(ax.get_xticklabels(), results, strict=True):
        if not each.n_tests:
            label.set_color(GREY)
    return ax


def from_corner(ax: Axes, y: float, down: float = 0) -> Transform:
    """Inches from the right edge of the axes at the height `y`, which leaves keys the room under the rows' labels."""
    inches = ax.figure.dpi_scale_trans
    corner = ScaledTranslation(1, y, ax.transAxes)  # type: ignore[arg-type]
    return inches + corner + ScaledTranslation(0, -down, inches)


def under_labels(ax: Axes) -> Transform:
    """Inches from where the key starts."""
    labels = [each.get_text() for each in ax.get_xticklabels()]
    return from_corner(ax, 0, _GAP + (LINE if _lie_flat(labels) else text_width(labels)))


def colour_bar(ax: Axes, colours: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """Under the groups' labels."""
    width, height = _BAR
    place = ax.inset_axes((-width - 0.1, -height, width, height), transform=under_labels(ax))
    bar = ax.figure.colorbar(colours, cax=place, orientation="horizontal", **options)
    bar.set_label(label, fontsize=SMALL, loc="right", labelpad=2)
    place.tick_params(labelsize=SMALL, length=2, width=0.5, pad=2)
    place.spines[:].set_linewidth(0.5)
    return bar


def cell_size(ax: Axes) -> Floats:
    """The width and height of a cell, once the figure is laid out."""
    whole = ax.figure.figure
    whole.draw_without_rendering()
    return np.array(ax.bbox.size) / whole.dpi / _shape(ax)


def fit_figure(ax: Axes, *, row_height: float, tallest_square: float = 0) -> None:
    """Make our own figure one journal column wide if its columns can be read so, and as tall as its rows need."""
    whole, (n_columns, n_rows) = ax.figure.figure, _shape(ax)
    across, down = _SPARE - cell_size(ax) * (n_columns, n_rows)
    width, labels = COLUMN, [each.get_text() for each in ax.get_xticklabels()]
    if (least := across + n_columns * max(LINE, _lie_flat(labels) * text_width(labels))) > COLUMN:
        width = max(min(across + n_columns * 1.5 * LINE, TWO_COLUMNS), least)
    row_height = max(row_height, min((width - across) / n_columns, tallest_square))
    whole.set_size_inches(width, down + n_rows * row_height)  # type: ignore[union-attr]


def _shape(ax: Axes) -> tuple[int, int]:
    return len(ax.get_xticks()), len(ax.get_yticks())


def _lie_flat(labels: Sequence[str]) -> bool:
    """Whether they fit side by side in half a journal column."""
    return len(labels) * (text_width(labels) + 0.05) < COLUMN / 2


def text_width(labels: Sequence[str], size: float = SMALL) -> float:
    """Of the widest."""
    font = FontProperties(size=size)
    return max(text_to_path.get_text_width_height_descent(each, font, ismath=False)[0] for each in labels) / 72

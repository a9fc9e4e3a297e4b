"""Figures and axes in one style, and what several plots draw on them."""

from collections.abc import Iterable
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator
from numpy.typing import ArrayLike

from ..result import Result
from ._style import COLUMN, GREY, MEDIUM, SMALL
from ._wording import heading

Drawn = TypeVar("Drawn")
#: More dots than this are one image in a PDF or SVG, which keeps it small.
_MOST_VECTOR_DOTS = 2000


def figure(size: tuple[float, float]) -> Figure:
    """A figure of its size in print, with enough dots an inch to be read on a screen."""
    return plt.figure(figsize=size, dpi=max(plt.rcParams["figure.dpi"], 150), layout="constrained")


def axes(ax: Axes | None, size: tuple[float, float] = (COLUMN, 2.8)) -> Axes:
    """The user's axes or new ones, without the box, and lettered for print."""
    if ax is None:
        ax = figure(size).subplots()
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(False)
    ax.tick_params(which="both", labelsize=SMALL)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(MEDIUM)
        axis.get_offset_text().set_fontsize(SMALL)
        if isinstance(ticks := axis.get_major_locator(), AutoLocator):
            # Steps of 2.5 make labels that touch in one column.
            ticks.set_params(steps=[1, 2, 5, 10])
    return ax


def finish(drawn: Drawn, show: bool | None) -> Drawn:
    """What every plot ends with. scanpy's `autoshow` is not followed: it would block a script before its savefig."""
    if show:
        plt.show()
    return drawn


def title(ax: Axes, found: Result, what: str, *, name: str | None = None) -> None:
    name = heading(found, 30, name)
    between = ": " if len(name) + len(what) < 44 and ":" not in name else "\n"
    name = name if len(name) < 44 else name.replace(": ", "\n", 1)
    ax.set_title(f"{name}{between}{what}" if name else what, loc="left", fontsize=MEDIUM, wrap=True)


def note(ax: Axes, words: str) -> None:
    """Say why the axes are empty."""
    ax.text(0.5, 0.7, words, transform=ax.transAxes, ha="center", color=GREY, fontsize=SMALL)


def dots(ax: Axes, x: ArrayLike, y: ArrayLike, **style: Any) -> None:
    ax.scatter(x, y, linewidths=0, rasterized=np.size(x) > _MOST_VECTOR_DOTS, **style)


def counts_beside(ax: Axes, rows: Iterable[float], counts: list[str], label: str, size: float = SMALL) -> None:
    """A column of numbers to the right of the rows."""
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(list(rows), counts, fontsize=size)
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    beside.set_ylabel(label, fontsize=MEDIUM)


def legend_below(ax: Axes, columns: int, **options: Any) -> None:
    """A legend under the axis label, where it covers no data."""
    spacing = {"borderaxespad": 4.5, "borderpad": 0, "handlelength": 1.4, "handletextpad": 0.4, "columnspacing": 1.1}
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, frameon=False, fontsize=SMALL, **spacing, **options
    )

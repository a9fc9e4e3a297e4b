"""What the plots share: their input, axes, colours and labels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator
from numpy.typing import ArrayLike

from .. import get
from .._docs import with_parameters
from ..result import GroupedResult, Result

if TYPE_CHECKING:
    from anndata import AnnData

Data: TypeAlias = "AnnData | Result | GroupedResult"
Drawn = TypeVar("Drawn")

# Okabe and Ito's palette, which all common kinds of colour blindness tell apart.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
GREY, LIGHT_GREY = "#6E6E6E", "#CFCFCF"
#: Sizes of letters, in points.
TINY, SMALL, MEDIUM = 6, 7, 8
#: Widths in a journal, in inches.
COLUMN, TWO_COLUMNS = 3.4, 7.0
#: More dots than this are one image in a PDF or SVG, which keeps it small.
_MOST_VECTOR_DOTS = 2000

_PARAMETERS = """\
adata
    An AnnData that :func:`fdrsafe.tl.fdr` or :func:`fdrsafe.tl.compare` has run on, or a result of
    :func:`fdrsafe.estimate`.
group
    The group to show; it can be left out where there is only one.
key
    The `key_added` of that run.
show
    True calls ``pyplot.show()``, as in scanpy. By default, as with False, the figure stays open to be changed or
    saved, and a notebook displays it. What is returned does not depend on this.
"""
with_plot_parameters = with_parameters(_PARAMETERS)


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


def text(label: object, most: int = 40) -> str:
    """A label that is short enough, and that matplotlib will not read as mathematics."""
    label = " ".join(str(label).split())
    if len(label) > most:
        # Long labels tend to differ at their ends.
        label = f"{label[: most * 2 // 3 - 1]}…{label[-(most // 3) :]}"
    return label.replace("$", r"\$")


def title(ax: Axes, found: Result, what: str, *, name: str | None = None) -> None:
    name = heading(found, 30, name)
    between = ": " if len(name) + len(what) < 44 and ":" not in name else "\n"
    name = name if len(name) < 44 else name.replace(": ", "\n", 1)
    ax.set_title(f"{name}{between}{what}" if name else what, loc="left", fontsize=MEDIUM, wrap=True)


def heading(found: Result, most: int, name: str | None = None) -> str:
    """`name`, or else the group unless it is the only one; and its donors."""
    name = name or ("" if found.group == "all" else text(found.group, most))
    return f"{name} ({found.donors} donors)" if name and found.donors else name


def note(ax: Axes, words: str) -> None:
    """Say why the axes are empty."""
    ax.text(0.5, 0.7, words, transform=ax.transAxes, ha="center", color=GREY, fontsize=SMALL)


def dots(ax: Axes, x: ArrayLike, y: ArrayLike, **style: Any) -> None:
    ax.scatter(x, y, linewidths=0, rasterized=np.size(x) > _MOST_VECTOR_DOTS, **style)


def counts_beside(ax: Axes, rows: Iterable[int], counts: list[str], label: str, size: float = SMALL) -> None:
    """A column of numbers to the right of the rows."""
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(list(rows), counts, fontsize=size)
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    beside.set_ylabel(label, fontsize=MEDIUM)


def var_of(adata: Data) -> pd.DataFrame | None:
    """The `var` of an AnnData or a DeseqStats."""
    return None if isinstance(adata, Result | GroupedResult) else getattr(adata, "dds", adata).var


def symbols(adata: Data, names: pd.Index | None, column: str) -> pd.Index:
    """Each gene's entry in a column of `var`, or else its name."""
    var = var_of(adata)
    if var is None or names is None or column not in var:
        raise KeyError(f"`gene_symbols` names no column of adata.var: {column!r}.")
    entries = var[column].dropna()
    known = dict(zip(entries.index, entries.astype(str), strict=True))
    return pd.Index([known.get(name) or name for name in names])


def estimated(adata: Data, group: str | None, key: str) -> Result:
    """The result to draw."""
    found = get.result(adata, group, key=key)
    if not found.n_tests:
        raise ValueError(f"There is nothing to draw for {found.group!r}. {' '.join(found.warnings)}")
    return found


def z_label(found: Result, *, absolute: bool = False) -> str:
    calibrated = found.diagnostics["calibration"] != "none"
    label = "statistic" if found.method == "paper" else "calibrated z" if calibrated else "z"
    return f"|{label}|" if absolute else label


def legend_below(ax: Axes, columns: int, **options: Any) -> None:
    """A legend under the axis label, where it covers no data."""
    spacing = {"borderaxespad": 4.5, "borderpad": 0, "handlelength": 1.4, "handletextpad": 0.4, "columnspacing": 1.1}
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, frameon=False, fontsize=SMALL, **spacing, **options
    )

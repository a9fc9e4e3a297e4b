"""What the plots share: their input, axes, colours and labels."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias, TypeVar

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
SMALL, MEDIUM = 7, 8
#: Widths in a journal, in inches.
COLUMN, TWO_COLUMNS = 3.4, 7.0

_PARAMETERS = """\
adata
    An AnnData that :func:`fdrsafe.tl.fdr` has run on, or a result of :func:`fdrsafe.estimate`.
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


def title(ax: Axes, found: Result, what: str) -> None:
    name = heading(found, 30)
    ax.set_title(f"{name}: {what}" if name else what, loc="left", fontsize=MEDIUM)


def heading(found: Result, most: int) -> str:
    """The group, unless it is the only one, and its donors."""
    name = "" if found.group == "all" else text(found.group, most)
    return f"{name} ({found.donors} donors)" if name and found.donors else name


def estimated(adata: Data, group: str | None, key: str) -> Result:
    """The result to draw."""
    found = get.result(adata, group, key=key)
    if not found.n_tests:
        raise ValueError(f"There is nothing to draw for {found.group!r}. {' '.join(found.warnings)}")
    return found


def z_label(found: Result) -> str:
    if found.method == "paper":
        return "statistic"
    return "z" if found.diagnostics["calibration"] == "none" else "calibrated z"


def legend_below(ax: Axes, columns: int) -> None:
    """A legend under the axis label, where it covers no data."""
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.6, ncols=columns, frameon=False, fontsize=SMALL
    )

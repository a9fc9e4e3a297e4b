"""What the plots share: their input, axes, colours and labels."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from .. import get
from .._docs import with_parameters
from ..result import GroupedResult, Result

if TYPE_CHECKING:
    from anndata import AnnData

Data: TypeAlias = "AnnData | Result | GroupedResult"

# Okabe and Ito's palette, which all common kinds of colour blindness tell apart.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
GREY, LIGHT_GREY = "#6E6E6E", "#CFCFCF"
SMALL = 8

_PARAMETERS = """\
adata
    An AnnData that :func:`fdrsafe.tl.fdr` has run on, or a result of :func:`fdrsafe.estimate`.
group
    The group to show; it can be left out where there is only one.
key
    The `key_added` of that run.
"""
with_plot_parameters = with_parameters(_PARAMETERS)


def axes(ax: Axes | None, size: tuple[float, float] = (5.6, 3.9)) -> Axes:
    """The user's axes or new ones, without the box."""
    if ax is None:
        _, ax = plt.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(False)
    return ax


def text(label: object, most: int = 40) -> str:
    """A label that is short enough, and that matplotlib will not read as mathematics."""
    label = " ".join(str(label).split())
    if len(label) > most:
        # Long labels tend to differ at their ends.
        label = f"{label[: most * 2 // 3 - 1]}…{label[-(most // 3) :]}"
    return label.replace("$", r"\$")


def title(ax: Axes, found: Result, what: str) -> None:
    name = heading(found, 30)
    ax.set_title(f"{name}: {what}" if name else what, loc="left", fontsize=10)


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

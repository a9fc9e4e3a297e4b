"""Our list against that of the adjusted p-values."""

import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .._decisions import SUMMARY_LEVEL
from .._stats import benjamini_hochberg
from .._types import Floats
from ..result import Result
from ..storage import DEFAULT_KEY
from ._axes import axes, finish, legend_below, note, title
from ._input import Data, estimated, per_test, with_panel_parameters
from ._style import BLUE, LIGHT_GREY, ORANGE
from ._wording import is_shared, min_effect, text, widened_null, z_label

_ADJUSTED = re.compile(r"adj|fdr|fwer|q.?val", re.IGNORECASE)
#: An axis is logarithmic where the largest value is this many times the median.
_SKEWED = 5


@with_panel_parameters
def compare_padj(
    adata: Data,
    group: str | None = None,
    *,
    contrast: str | None = None,
    key: str = DEFAULT_KEY,
    cutoff: float = SUMMARY_LEVEL,
    padj: ArrayLike | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Our list against `padj`'s: the genes on both, and those gained and lost, along the covariate.

    Gained genes stand on top of those on both lists, and lost ones hang below zero. Without a covariate, the genes are
    counted along their statistic. The source's `padj` tests for any change in one group alone, and the title says so
    where ours does not.

    Parameters
    ----------
    {shared}
    cutoff
        The lists are ``qvalue <= cutoff`` and ``padj < cutoff``.
    padj
        An adjusted p-value for each test. By default the source's, or else Benjamini and Hochberg's from its p-values.
    """
    if not 0 <= cutoff <= 1:
        raise ValueError(f"`cutoff` is a probability between 0 and 1, not {cutoff!r}.")
    found = estimated(adata, group, contrast, key)
    name, adjusted = _adjusted(found, padj)
    ours, theirs, tested = found.qvalue <= cutoff, adjusted < cutoff, ~np.isnan(found.fdr)
    along = found.z if found.covariate is None else found.covariate

    ax = axes(ax)
    x_label = z_label(found, absolute=not found.diagnostics["signed"])
    if found.covariate is not None:
        x_label = text(found.diagnostics["covariate"])
        _scale(ax, along[tested & np.isfinite(along)])
    edges = _bins(ax, along[tested], 30 if found.n_tests >= 2000 else 15)
    lists = ours & theirs, ours & ~theirs, theirs & ~ours
    both, gained, lost = (np.histogram(along[each & tested].clip(edges[0], edges[-1]), edges)[0] for each in lists)
    ax.stairs(both, edges, fill=True, color=LIGHT_GREY, label=f"{lists[0].sum():,} on both")
    ax.stairs(both + gained, edges, baseline=both, fill=True, color=BLUE, label=f"{lists[1].sum():,} gained")
    ax.stairs(-lost, edges, fill=True, color=ORANGE, label=f"{lists[2].sum():,} lost")
    ax.axhline(0, color="black", lw=0.6)
    if not (ours | theirs).any():
        note(ax, "both lists are empty")
    if untested := np.count_nonzero(theirs & ~tested):
        x_label += f" ({untested:,} lost tests have none)"
    top, bottom = (both + gained).max(), lost.max()
    room = 0.05 * (top + bottom) or 1
    ax.set(xlabel=x_label, ylabel="tests", xlim=edges[[0, -1]], ylim=(-bottom - room, top + room))
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda count, _: f"{abs(count):,.0f}")
    name = text(name, 16)
    counted = f"{ours.sum():,} by fdrsafe, {theirs.sum():,} by {name}, at {100 * cutoff:g}%"
    title(ax, found, "\n".join([counted, *_unlike(found, name if padj is None else None)]))
    legend_below(ax, 3)
    return finish(ax, show)


def _unlike(found: Result, name: str | None) -> list[str]:
    """How the two lists' questions differ. Without a `name`, the other list is the user's, and its null unknown."""
    threshold = min_effect(found)
    theirs = " ".join(["for any change"] * bool(threshold) + ["in this group alone"] * is_shared(found))
    lines = [f"fdrsafe's null: {widened_null(found)}"] if threshold else []
    return [*lines, f"{name} tests {theirs}"] if name and theirs else lines


def source_padj(found: Result) -> tuple[str, Floats] | None:
    """The source's adjusted p-values with their name, or failing those its p-values, adjusted here."""
    # A source reports its fold change, its p-values and its adjusted ones, in this order and as far as it has them.
    columns = [
        (name, values)
        for name, values in found.reported.items()
        if name != found.diagnostics["fold_change"] and not np.isnan(values).all()
    ]
    if not columns:
        return None
    name, values = columns[-1]
    if len(columns) > 1 or _ADJUSTED.search(name):
        return name.removesuffix("_source"), values
    if np.any((values < 0) | (values > 1)):
        return None
    adjusted, known = np.full(len(values), np.nan), ~np.isnan(values)
    adjusted[known] = benjamini_hochberg(values[known])
    return "BH", adjusted


def _adjusted(found: Result, given: ArrayLike | None) -> tuple[str, Floats]:
    if given is None:
        if (reported := source_padj(found)) is None:
            raise ValueError("These results have no p-values. Pass an adjusted one for each test with `padj`.")
        return reported
    adjusted = per_test(found, given, "padj", "adjusted p-values")
    if np.any((adjusted < 0) | (adjusted > 1)):
        raise ValueError("`padj` must lie between 0 and 1.")
    return "padj", adjusted


def _scale(ax: Axes, values: Floats) -> None:
    """A logarithmic axis for counts and the like."""
    if values.min() >= 0 and values.max() > _SKEWED * np.median(values) > 0:
        if values.min() > 0:
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=np.quantile(values[values > 0], 0.01))


def _bins(ax: Axes, values: Floats, count: int) -> Floats:
    """Edges that divide the axis evenly, and pass over a few extreme values. Whole numbers get whole bins."""
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.0005, 0.9995], method="nearest")
    scale = ax.xaxis.get_transform()
    start, stop = scale.transform(np.array([low, high]))
    edges = scale.inverted().transform(np.linspace(start, stop, count + 1))
    if low == high or np.array_equal(values, np.round(values)):
        return np.append(np.unique(np.round(edges[:-1])) - 0.5, high + 0.5)
    return edges

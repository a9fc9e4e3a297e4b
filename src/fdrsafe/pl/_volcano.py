"""Fold change against evidence."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._stats import as_vector
from .._types import Floats, Ints
from ..result import Result
from ..storage import DEFAULT_KEY
from ._common import GREY, SMALL, Data, axes, estimated, finish, text, title, with_plot_parameters, z_label

#: scanpy reports about ±25 for a gene that is absent from one side.
_ABSURD_FOLD_CHANGE = 15
_LABELLED_FDR = 0.2
_MOST_MARGIN = 0.6


@with_plot_parameters
def volcano(
    adata: Data,
    group: str | None = None,
    *,
    key: str = DEFAULT_KEY,
    show: bool | None = None,
    n_labels: int = 12,
    fold_change: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Fold change against evidence, coloured by fdr. A triangle marks a value beyond its axis.

    Parameters
    ----------
    {shared}
    n_labels
        Name up to this many of the top genes with an fdr of at most 0.2, as far as they fit.
    fold_change
        A log2 fold change for each test, where the source reported none.
    ax
        Where to draw; by default a new figure.
    """
    found = estimated(adata, group, key)
    change = _fold_change(found, fold_change)
    ax = axes(ax, (6, 4.2))
    shown = np.flatnonzero(~np.isnan(change) & ~np.isnan(found.fdr))
    shown = shown[np.lexsort((np.abs(found.z[shown]), -found.fdr[shown]))]
    change, evidence, fdr = change[shown], np.abs(found.z[shown]), found.fdr[shown]
    width = np.abs(change[np.abs(change) < _ABSURD_FOLD_CHANGE]).max(initial=0) * 1.05 or _ABSURD_FOLD_CHANGE
    finite = evidence[np.isfinite(evidence)]
    height = min(finite.max(initial=1), 8 * np.quantile(finite, 0.95) + 10) if finite.size else 1
    x, y = np.clip(change, -width, width), np.minimum(evidence, height)

    markers = np.select([evidence > height, change > width, change < -width], ["^", ">", "<"], "o")
    for marker in "<>^o":
        chosen = markers == marker
        points = ax.scatter(
            x[chosen],
            y[chosen],
            c=fdr[chosen],
            marker=marker,
            s=9,
            cmap="cividis",
            vmin=0,
            vmax=1,
            linewidths=0,
            rasterized=True,
        )
    ax.figure.colorbar(points, ax=ax, label="fdr", shrink=0.8, pad=0.02)
    name = found.diagnostics["fold_change"]
    ax.set(xlabel="difference in means" if name == "meanchange" else "log2 fold change", ylabel=f"|{z_label(found)}|")
    ax.set(xlim=(-1.05 * width, 1.05 * width), ylim=(0, 1.05 * height))
    top = np.flatnonzero(fdr <= _LABELLED_FDR)[::-1][: max(n_labels, 0)]
    if found.names is not None and top.size:
        _label_in_margins(ax, x, y, top, [text(name, 18) for name in found.names[shown[top]]], width)
    title(ax, found, f"{found.n_discoveries:,} at qvalue ≤ 0.05")
    return finish(ax, show)


def has_fold_change(found: Result) -> bool:
    name = found.diagnostics["fold_change"]
    return bool(name) and not np.isnan(found.reported[name]).all()


def _fold_change(found: Result, given: ArrayLike | None) -> Floats:
    if given is None:
        if not has_fold_change(found):
            raise ValueError("These results have no fold changes. Pass one for each test with `fold_change`.")
        return found.reported[found.diagnostics["fold_change"]]
    change = as_vector(given, "fold changes")
    if len(change) != len(found.fdr):
        raise ValueError(f"`fold_change` has {len(change)} values, but there are {len(found.fdr)} tests.")
    return change


def _label_in_margins(ax: Axes, x: Floats, y: Floats, top: Ints, names: list[str], width: float) -> None:
    """Stack the names in a column beside the points, one line apart, so that they cover nothing."""
    box = ax.get_position()
    figure_width, figure_height = 72 * np.array(ax.figure.bbox.size) / ax.figure.dpi
    line = 1.6 * SMALL / (box.height * figure_height)
    sides = {side: np.flatnonzero((x[top] >= 0) == (side > 0))[: int(0.95 / line)] for side in (-1, 1)}
    # Margins as shares of the axes. Where long names would leave the points no room, the letters shrink.
    wanted = {
        side: (0.72 * SMALL * max(len(names[i]) for i in chosen) + 14) / (box.width * figure_width)
        if chosen.size
        else 0.02
        for side, chosen in sides.items()
    }
    shrink = min(_MOST_MARGIN / sum(wanted.values()), 1)
    margins = {side: shrink * margin for side, margin in wanted.items()}
    span = 2 * width / (1 - sum(margins.values()))
    ax.set_xlim(-width - margins[-1] * span, width + margins[1] * span)
    for side, chosen in sides.items():
        chosen = chosen[np.argsort(-y[top][chosen], kind="stable")]
        steps = line * np.arange(len(chosen))
        # Each name sits level with its point, or else one line under the name above.
        places = np.minimum.accumulate(np.minimum(y[top][chosen] / ax.get_ylim()[1], 0.97) + steps) - steps
        places = np.maximum(places, line / 2 + steps[::-1])
        edge = side * (width + 0.02 * span)
        for index, place in zip(chosen, places * ax.get_ylim()[1], strict=True):
            ax.plot([x[top][index], edge], [y[top][index], place], color=GREY, lw=0.4)
            ax.text(edge, place, names[index], ha="left" if side > 0 else "right", va="center", size=shrink * SMALL)

"""The observed FDR against the stated one, and the power, on the user's own counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._decisions import SUMMARY_LEVEL
from ..check import mean_count, sides_in_words
from ..storage import DEFAULT_KEY, find_check
from ._axes import axes, figure, finish
from ._style import BLUE, COLUMN, GREY, MEDIUM, SMALL, VERMILION
from ._wording import min_effect, text, with_null

_COLOURS = {"fdrsafe": BLUE, "padj": VERMILION}
_STYLES: dict[str, dict[str, Any]] = {
    "sparse": {"ls": "-", "marker": "o"},
    "dense": {"ls": "--", "marker": "s", "mfc": "white"},
}
#: Changes below this part of the largest are one point, and a point needs this many.
_SMALLEST, _FEWEST = 1 / 20, 10


def check(
    adata: Any,
    group: str | list[str] | None = None,
    *,
    key: str = DEFAULT_KEY,
    show: bool | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Axes:
    """The proportion of false discoveries that :func:`fdrsafe.tl.check` observed, against the stated FDR.

    A method keeps its promise on or below the diagonal. The legend gives the mean numbers of true and false
    discoveries at a stated 5%. With nothing planted every discovery is false, so there is a count and no curve.
    With `min_effect`, a smaller change counts as false, and the list of `padj` is cut at that fold change.

    A second panel has the share of the planted changes that were found at a stated 5%, by their size in the units of
    `effect`. A check from before fdrsafe 0.4 has none.

    Parameters
    ----------
    adata
        An AnnData or a ``DeseqStats`` that :func:`fdrsafe.tl.check` has run on.
    group
        One group, or several to average over; by default all that were checked. A cell type or a contrast stands for
        all its groups.
    key
        The `key_added` of the run that was checked.
    show
        True calls ``pyplot.show()``. By default the figure stays open.
    ax
        Where to draw the first panel alone, or two Axes for both; by default a new figure.

    Returns
    -------
    The first panel.
    """
    record, groups = find_check(adata, key, group)
    rows = record["curves"][record["curves"]["group"].isin(groups)]
    means = rows.groupby(["method", "scenario", "level"], observed=True)[["true", "false", "fdp"]].mean()
    if ax is None and "power" in record:
        ax = list(figure((COLUMN, 5.4)).subplots(2, height_ratios=[3, 2]))
    ax, *second = np.ravel(np.array(ax, dtype=object))
    if second and "power" not in record:
        raise ValueError("This check is from before fdrsafe 0.4, and has no second panel. Run fdrsafe.tl.check again.")
    if second:
        _power(axes(second[0]), record["power"][record["power"]["group"].isin(groups)], min_effect(record["params"]))
    ax = axes(ax, (COLUMN, 3.6))
    right = rows["level"].max() * 1.04
    top = min(max(means["fdp"].drop("null", level="scenario").max(), right) * 1.04, 1.03)
    ax.fill_between([0, right], 0, [0, right], color=GREY, alpha=0.12, lw=0)
    ax.plot([0, right], [0, right], color=GREY, lw=0.7)

    handles, threshold = [], min_effect(record["params"])
    for method, colour in _COLOURS.items():
        name = "padj, cut by size" if threshold and method == "padj" else method
        handles.append(Line2D([], [], ls="", label=name))
        for scenario, style in _STYLES.items():
            curve = means.loc[method, scenario]
            true, false = (mean_count(curve.loc[SUMMARY_LEVEL, kind]) for kind in ("true", "false"))
            label, layer = f"{scenario}: {true} / {false}", 3 + (method == "fdrsafe")
            handles += ax.plot(curve["fdp"], color=colour, lw=1.1, ms=3.2, mew=0.8, label=label, zorder=layer, **style)
        false = mean_count(means.loc[(method, "null", SUMMARY_LEVEL), "false"])
        handles.append(Line2D([], [], ls="", label=f"null: 0 / {false}"))
    ax.set(xlabel="stated FDR", ylabel="observed FDR", xlim=(0, right), ylim=(-0.025 * top, top))
    ax.set_xticks([0, 0.05, 0.1, 0.15, 0.2])
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(lambda value, _: f"{100 * value:.3g}%")
    legend = ax.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.45, 0), borderaxespad=4.2, ncols=2, frameon=False,
        fontsize=SMALL, title="true / false discoveries at a stated 5%", title_fontsize=SMALL,
    )  # fmt: skip
    for entry, colour in zip(legend.get_texts()[:: len(handles) // 2], _COLOURS.values(), strict=True):
        entry.set(color=colour, fontweight="bold")
    ax.set_title(with_null(_title(record, groups), record["params"]), loc="left", fontsize=MEDIUM)
    return finish(ax, show)


def _power(ax: Axes, rows: pd.DataFrame, threshold: float) -> None:
    rows = rows.assign(total=rows["size"] * rows["planted"], bin=rows["size"].clip(rows["size"].max() * _SMALLEST))
    for method, colour in _COLOURS.items():
        sums = rows[rows["method"] == method].groupby("bin")[["total", "found", "planted"]].sum()
        means = sums.div(sums["planted"], axis=0)[sums["planted"] >= _FEWEST]
        style: dict[str, Any] = {"lw": 1.1, "ms": 3.2, "label": method, "zorder": 3 + (method == "fdrsafe")}
        ax.plot(means["total"], means["found"], "o-", color=colour, **style)
    ax.axhline(0.5, color=GREY, lw=0.7, ls=":")
    if threshold:
        ax.axvspan(0, threshold, color=GREY, alpha=0.12, lw=0, label="counts as null")
    ax.set(
        xlabel="size of the planted change (log2)", ylabel="found at a stated 5%", xlim=(0, None), ylim=(-0.04, 1.04)
    )
    ax.set_yticks([0, 0.5, 1], ["0%", "50%", "100%"])
    ax.legend(frameon=False, fontsize=SMALL)


def _title(record: Any, groups: list[str]) -> str:
    params, first = record["params"], record["groups"].loc[groups[0]]
    test = params["source"].partition(":")[0].removeprefix("scanpy's ")
    if record["params"]["call"] == "compare":
        test = "tl.compare"
    count = params["n_repetitions"]
    kind = "split" if first["n_reference"] else "permutation"
    drawn = f"{count} {kind}{'s' if count > 1 else ''}{' by donor' if params['labels_by'] else ''}"
    if len(groups) > 1:
        return f"mean of {len(groups)} groups, {test}\n{drawn} each"
    sizes = f"{sides_in_words(first['n_group_used'], first['n_reference_used'])} {first['unit']}"
    return f"{text(groups[0], 42 - len(test))}, {test}\n{sizes}, {drawn}"

"""Sets of genes by groups."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._decisions import SUMMARY_LEVEL
from .._messages import listing
from .._settings import as_count
from ..storage import DEFAULT_KEY, find_sets, to_result
from ._axes import finish
from ._dotplot import _RINGS, _ROW_HEIGHT, _UNTESTED, _colour, _diameter, _key
from ._grid import BAR_HEIGHT, LINE, cell_size, fit_figure, grid_axes, group_labels
from ._style import MEDIUM
from ._wording import change_label, is_coefficient, text


def gene_sets(
    adata: Any,
    sets: Iterable[str] | str | None = None,
    *,
    group: str | Iterable[str] | None = None,
    contrast: str | Iterable[str] | None = None,
    key: str = DEFAULT_KEY,
    n_sets: int = 15,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The results of :func:`fdrsafe.tl.gene_sets` by group, with the `effect` as colour and the `qvalue` as size.

    A discovery has a black ring, and a cross marks a set with too few tested genes. Where the effects are not all on
    one scale, the colour is z. An F test has no direction: its dots are grey beside signed ones.

    Parameters
    ----------
    adata
        An AnnData or a ``DeseqStats`` that :func:`fdrsafe.tl.gene_sets` has run on.
    sets
        The sets to show, in this order. By default the groups take turns to choose their surest, discoveries first.
    group, contrast, key
        As in :func:`fdrsafe.get.sets_df`.
    n_sets
        How many sets are shown by default.
    show
        True calls ``pyplot.show()``. By default the figure stays open.
    ax
        Where to draw; by default a new figure, as large as the sets and groups need.
    """
    table, groups, run = find_sets(adata, key, group, contrast)
    table = table.astype({"set": object}).assign(missed=table["qvalue"] > SUMMARY_LEVEL)
    if sets is None:
        turns = table.assign(turn=table.groupby("group", observed=True).cumcount())
        chosen = turns.sort_values(["missed", "turn", "pvalue"])["set"].unique()[: as_count("n_sets", n_sets, 1)]
        sets = table[table["set"].isin(chosen)].groupby("set")["z"].sum().sort_values(ascending=False).index
    names = list(dict.fromkeys([sets] if isinstance(sets, str) else sets))
    if (missing := sorted(set(names).difference(table["set"]))) or not names:
        raise KeyError(f"`sets` must name sets that were tested in these groups, unlike {listing(missing)}.")
    table = table[table["set"].isin(names)]
    x, y = table["group"].cat.codes.to_numpy(), table["set"].map(names.index).to_numpy()

    results, signed = [to_result(run, each) for each in groups.index], (table["direction"] != "none").to_numpy()
    shown = [results[each] for each in np.unique(x[signed])]
    scales = {each.contrast if is_coefficient(each) else None for each in shown}
    if len(scales) == 1 and table["effect"][signed].notna().all():
        own = shown[0].diagnostics["fold_change"] and run["params"]["call"] == "compare"
        values = table["effect"].to_numpy()
        label = f"mean {change_label(shown[0], shrunken=False) if own else 'effect'} against like genes"
    else:
        values, label = np.where(signed | ~signed.any(), table["z"], np.nan), "z" if signed.any() else "|z|"

    own_figure, types, contrasts = ax is None, groups["cell_type"], groups["contrast"].unique()
    labels = list(groups.index)
    if types.ne("").all():
        labels = list(types if len(contrasts) == 1 else types.astype(str) + ": " + groups["contrast"].astype(str))
    ax = grid_axes(ax, [text(name, 64) for name in names], group_labels(labels, results), results)
    edges, widths = zip(*(_RINGS[not each] for each in table["missed"]), strict=True)
    dots = ax.scatter(x, y, edgecolors=edges, linewidths=widths, zorder=2)
    untested = np.ones((len(groups), len(names)), dtype=bool)
    untested[x, y] = False
    ax.plot(*np.nonzero(untested), **_UNTESTED)
    _colour(ax, dots, values, float(np.nanmax(np.abs(values))) or 1, label, signed=bool(signed.any()))
    is_named = len(contrasts) == 1 and contrasts[0] not in ("", *labels)
    ax.set_title(text(contrasts[0], 50) if is_named else "gene sets", loc="right", fontsize=MEDIUM)

    # The key takes its room before the layout, and its dots' size from it.
    marks = {"untested": bool(untested.any()), "borrowed": False, "unsigned": bool(signed.any() and not signed.all())}
    _key(ax, (0, -BAR_HEIGHT), 1, **marks, why="too few genes")
    if own_figure:
        fit_figure(ax, row_height=_ROW_HEIGHT)
    scale = min(cell_size(ax).min() / LINE, 1)
    dots.set_sizes((scale * _diameter(table["qvalue"].to_numpy())) ** 2)
    _key(ax, (0, -BAR_HEIGHT), scale, **marks, why="too few genes")
    return finish(ax, show)

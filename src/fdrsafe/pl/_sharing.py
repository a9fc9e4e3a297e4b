"""How far each pair of groups agrees."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import blended_transform_factory
from scipy.cluster import hierarchy

from .._decisions import SUMMARY_LEVEL
from .._messages import listing
from .._types import Floats, Ints
from ..result import no_direction
from ..storage import DEFAULT_KEY
from ._axes import finish
from ._grid import LINE, cell_size, colour_bar, fit_figure, from_corner, grid_axes, group_labels, text_width
from ._groups import GenesByGroups
from ._input import Data, with_groups_parameters
from ._style import BLUE, GREY, MEDIUM, SMALL, TINY, VERMILION
from ._wording import contrast_of, is_shared, with_null

#: A pair with fewer genes to judge by has no value.
_LEAST_GENES = 10
_FACTOR = 2
_MEASURES = {"size": "same direction, and within twofold in size", "sign": "same direction (50% by chance)"}
#: In inches.
_BARS_HEIGHT, _LARGEST_CELL = 1.15, 0.4
#: From this proportion on, a cell is too dark for black letters.
_DARK = 0.55
_NO_VALUE = "#E8E8E8"


@with_groups_parameters
def sharing(
    adata: Data,
    group: Iterable[str] | None = None,
    *,
    contrast: str | None = None,
    key: str = DEFAULT_KEY,
    by: Literal["size", "sign"] | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How far each pair of groups agrees, under each group's discoveries up and down.

    A pair is judged on the genes that both have tested and that are a discovery in either, if there are ten. The pale
    part of a bar was found only with sharing.

    Parameters
    ----------
    {shared}
    group
        The groups to show, in this order; by default all, with like ones side by side.
    contrast
        The name of the contrast, where the cell types have several.
    by
        ``"size"``: the proportion of those genes whose two `effect` have one sign and are within a factor of two. A
        small group's joint effects lean on the others', so it tends to agree. ``"sign"``: the proportion whose own
        statistics have one sign. The default is ``"size"`` where the groups have shared their effects. Otherwise it is
        ``"sign"``, as a small group's own effects shrink more than a large one's.
    ax
        Where to draw the pairs, with the bars above; by default a new figure, as large as the groups need.
    """
    if by not in (None, *_MEASURES):
        raise ValueError(f"`by` must be 'size' or 'sign', not {by!r}.")
    table = GenesByGroups(adata, group, contrast, key)
    if table.is_nested:
        raise ValueError(
            f"pl.sharing shows one contrast at a time. Name it with `contrast`: {listing(table.contrasts)}."
        )
    if table.contrasts:
        raise ValueError(
            "pl.sharing compares the cell types in one contrast. Contrasts that have samples in common agree by "
            "chance; pl.dotplot shows them side by side."
        )
    if len(table.results) < 2:
        raise ValueError("pl.sharing needs several groups, such as those of tl.compare with `groupby`.")
    if unsigned := [each.diagnostics for each in table.estimated if not each.diagnostics["signed"]]:
        raise ValueError(f"The groups cannot be said to agree, as {no_direction(unsigned[0])}. pl.dotplot shows them.")
    if by == "size" and not table.has_effects:
        raise ValueError('These results have no effects to compare in size. Pass by="sign".')
    by = by or ("size" if table.has_effects and is_shared(table.estimated[0]) else "sign")
    agreement = _agreement(table, table.of(lambda each: each.effect) if by == "size" else table.direction)
    order = _like_together(agreement, table) if group is None else np.arange(len(agreement))
    agreement, results = agreement[np.ix_(order, order)], [table.results[each] for each in order]

    own_figure = ax is None
    labels = group_labels([table.labels[each] for each in order], results)
    ax = grid_axes(ax, labels, labels, results)
    for row, column in zip(ax.get_yticklabels(), ax.get_xticklabels(), strict=True):
        row.set_color(column.get_color())
    edges, colours = np.arange(len(order) + 1) - 0.5, colormaps["YlGnBu"].with_extremes(bad=_NO_VALUE)
    cells = ax.pcolormesh(edges, edges, agreement, cmap=colours, vmin=0, vmax=1, edgecolors="white", lw=0.4)
    label = f"of the discoveries in either group:\n{_MEASURES[by]}"
    colour_bar(ax, cells, label, format=PercentFormatter(1), ticks=[0, 0.5, 1])
    bars = _bars(ax, table, order)
    heading = with_null(contrast_of(adata, key, table.estimated) or "agreement of groups", table.estimated[0])
    bars.set_title(heading, loc="right", fontsize=MEDIUM)

    if own_figure:
        fit_figure(ax, row_height=LINE, tallest_square=_LARGEST_CELL)
    width, height = cell_size(ax)
    _write_percentages(ax, agreement, width if height > 0.9 * LINE else 0)
    if text_width([each.get_text() for each in bars.texts]) < width:
        for count in bars.texts:
            count.set_rotation(0)
    return finish(ax, show)


def _agreement(table: GenesByGroups, values: Floats) -> Floats:
    """Groups × groups, with NaN on the diagonal. For signs, the bounds on their ratio just ask that they are equal."""
    anywhere = table.called.any(axis=1)
    values, called = values[anywhere], table.called[anywhere]
    known, sizes = ~np.isnan(values), np.abs(values)
    proportions = np.full((values.shape[1],) * 2, np.nan)
    for group in range(len(proportions)):
        judged = known & known[:, [group]] & (called | called[:, [group]])
        near = (sizes <= _FACTOR * sizes[:, [group]]) & (sizes[:, [group]] <= _FACTOR * sizes)
        alike, count = np.sum(judged & near & (values * values[:, [group]] > 0), axis=0), judged.sum(axis=0)
        np.divide(alike, count, out=proportions[group], where=count >= _LEAST_GENES)
    np.fill_diagonal(proportions, np.nan)
    return proportions


def _write_percentages(ax: Axes, agreement: Floats, room: float) -> None:
    """Each cell's number, if all fit."""
    known = ~np.isnan(agreement)
    numbers = [f"{100 * each:.0f}" for each in agreement[known]]
    if not numbers:
        ax.text(0.5, 0.5, "too few\ndiscoveries", transform=ax.transAxes, ha="center", va="center", c=GREY, size=SMALL)
    elif text_width([max(numbers, key=len)], TINY) < room:
        for (row, column), number in zip(np.argwhere(known), numbers, strict=True):
            colour = "white" if agreement[row, column] > _DARK else "black"
            ax.text(column, row, number, ha="center", va="center_baseline", size=TINY, color=colour, in_layout=False)


def _like_together(agreement: Floats, table: GenesByGroups) -> Ints:
    """The leaves of a tree of the groups, and then those without an estimate."""
    estimated = table.tested.any(axis=0)
    order = np.flatnonzero(estimated)
    if len(order) > 2 and not np.isnan(agreement).all():
        distances = 1 - np.nan_to_num(agreement[np.ix_(order, order)])[np.triu_indices(len(order), 1)]
        order = order[hierarchy.leaves_list(hierarchy.linkage(distances, "average", optimal_ordering=True))]
    return np.append(order, np.flatnonzero(~estimated))


def _bars(ax: Axes, table: GenesByGroups, order: Ints) -> Axes:
    """Each group's discoveries above its column."""
    above = blended_transform_factory(ax.transAxes, from_corner(ax, 1))
    bars = ax.inset_axes((0, 0.04, 1, _BARS_HEIGHT), transform=above, xlim=ax.get_xlim())
    results = [table.results[each] for each in order]
    heights = []
    for sign, colour in ((1, VERMILION), (-1, BLUE)):
        style: dict[str, Any] = {"ha": "center", "va": "bottom" if sign > 0 else "top", "size": TINY, "rotation": 90}
        called = [(each.qvalue <= SUMMARY_LEVEL) & (sign * each.statistic > 0) for each in results]
        alone = [each.qvalue if each.qvalue_alone is None else each.qvalue_alone for each in results]
        counts = np.array([each.sum() for each in called])
        also_alone = np.array([np.sum(own[each] <= SUMMARY_LEVEL) for each, own in zip(called, alone, strict=True)])
        bars.bar(range(len(order)), sign * counts, 0.7, color=colour, alpha=0.4, lw=0)
        bars.bar(range(len(order)), sign * also_alone, 0.7, color=colour, lw=0)
        for place, (count, each) in enumerate(zip(counts, results, strict=True)):
            if each.n_tests:
                bars.annotate(f"{count:,}", (place, sign * count), (0, 2 * sign), textcoords="offset points", **style)
        heights.append(counts.max())
    # The counts stand on end beyond their bars.
    room = (text_width([f"{max(heights):,}"]) + 0.02) / _BARS_HEIGHT
    margin = max(sum(heights), 1) * room / (1 - 2 * room)
    bars.set(ylim=(-heights[1] - margin, heights[0] + margin), xticks=[], yticks=[])
    bars.axhline(0, color="black", lw=0.5)
    pale = "\npale: only\nwith sharing" * any(map(is_shared, results))
    bars.set_ylabel(f"discoveries\n↑ up, ↓ down{pale}", fontsize=SMALL, rotation=0, ha="right", va="center")
    bars.spines[:].set_visible(False)
    bars.grid(False)
    return bars

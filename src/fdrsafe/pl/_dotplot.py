"""Genes by groups."""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import zip_longest
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import AsinhNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from .._decisions import SUMMARY_LEVEL
from .._messages import listing
from .._types import Floats, Ints
from ..storage import DEFAULT_KEY
from ._axes import finish
from ._grid import (
    BAR_HEIGHT,
    LINE,
    cell_size,
    colour_bar,
    fit_figure,
    grid_axes,
    group_labels,
    text_width,
    under_labels,
)
from ._groups import GenesByGroups
from ._input import Data, symbols, with_groups_parameters
from ._style import GREY, LIGHT_GREY, MEDIUM, SMALL
from ._top_genes import top_genes
from ._wording import change_label, contrast_of, has_fold_change, is_coefficient, text, with_null, z_label

_ROW_HEIGHT = 1.1 * LINE
#: Diameters in points: of a q-value of 1, and of one of `_SUREST` or less.
_SMALLEST, _LARGEST = 2.2, 8.2
_SUREST = 1e-4
#: Colours follow a change evenly up to this size and then its logarithm, so that large ones do not bleach the rest.
_LINEAR = 1
_LONGEST_LINE = 10
#: The inches that the columns have at least, beside long names.
_LEAST_WIDTH = 1.7
_NO_DIRECTION = "#8C8C8C"
_RINGS = {True: ("black", 0.7), False: ("#969696", 0.3)}
_DOTTED = (0, (1, 1.3))
_UNTESTED: dict[str, Any] = {"marker": "x", "ls": "", "ms": 2.6, "mew": 0.5, "color": GREY, "label": "not tested"}


@with_groups_parameters
def dotplot(
    adata: Data,
    genes: Iterable[str] | Mapping[str, Iterable[str] | str] | str | None = None,
    *,
    group: str | Iterable[str] | None = None,
    contrast: str | Iterable[str] | None = None,
    key: str = DEFAULT_KEY,
    n_genes: int = 12,
    gene_symbols: str | None = None,
    vmax: float | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Genes by groups, by contrasts or by both, with the `effect` as colour and the `qvalue` as size.

    A discovery has a black ring, which is dotted if it rests mainly on other groups. A cross marks a gene that a group
    has not tested, and :func:`gene` says why. Without effects, the colour is the source's fold change, or else z. The
    colour scale is linear up to ±1, and logarithmic beyond. Slopes and interactions have scales of their own, so beside
    another contrast all show z. An F test has no direction: its dots are grey beside signed ones, and otherwise show
    the size of z.

    Parameters
    ----------
    {shared}
    genes
        The genes to show, or a dictionary of labelled sets of them. By default there are two sets. *Shared* genes are
        discoveries in the most groups, all in one direction. *Specific* ones have the highest `specificity`, of over a
        half. Where no gene has that, those that are *clearest in one* group stand in: their z is over twice any other
        group's, which may only mean that the group is larger. Several contrasts each get a set of their
        strongest discoveries instead.
    group
        The groups to show, in this order; by default all.
    contrast
        The contrasts to show, in this order; by default all.
    n_genes
        The most genes in each default set, and half the most in all. The groups take turns to choose them.
    gene_symbols
        A column of `var` with the names to show, which `genes` then refers to.
    vmax
        The size of change at which the colours end; by default the largest shown.
    ax
        Where to draw; by default a new figure, as large as the genes and groups need.
    """
    if n_genes < 1:
        raise ValueError(f"`n_genes` must be at least 1, not {n_genes!r}.")
    if vmax is not None and not vmax > 0:
        raise ValueError(f"`vmax` must be above 0, not {vmax!r}.")
    table = GenesByGroups(adata, group, contrast, key)
    names = table.genes if gene_symbols is None else symbols(adata, table.genes, gene_symbols)
    sets = top_genes(table, n_genes) if genes is None else _named(names, genes)
    rows = np.concatenate(list(sets.values()))
    tested, called, qvalue = table.tested[rows], table.called[rows], table.qvalue[rows]

    own_figure = ax is None
    ax = grid_axes(
        ax, [text(name, 22) for name in names[rows]], group_labels(table.labels, table.results), table.results
    )
    y, x = np.nonzero(tested)
    edges, widths = zip(*(_RINGS[each] for each in called[tested].tolist()), strict=True) if y.size else ((), ())
    dots = ax.scatter(x, y, edgecolors=edges or "none", linewidths=widths or 0, zorder=2)
    borrowed = table.of(lambda each: each.borrowed.astype(float))[rows][tested] > 0
    dots.set_linestyle([_DOTTED if each else "-" for each in borrowed] or "-")
    ax.plot(*np.nonzero(~tested)[::-1], **_UNTESTED)
    values, raw, label = _colouring(table)
    limit = vmax or _limit(values[rows], raw[rows])
    _colour(ax, dots, values[rows][tested], limit, label, signed=bool(table.signed))
    overhang = _label_sets(ax, sets)
    heading = contrast_of(adata, key, table.results) or f"genes by {'contrast' if table.contrasts else 'group'}"
    heading = f"{text(table.cell_type, 30)}: {heading}" if table.cell_type else heading
    pad = plt.rcParams["axes.titlepad"] + 72 * (_label_contrasts(ax, table) if table.is_nested else 0)
    ax.set_title(with_null(heading, table.estimated[0]), loc="right", fontsize=MEDIUM, pad=pad)

    # The key takes its room before the layout, and its dots' size from it.
    draw_key = partial(
        _key,
        ax,
        (overhang, -BAR_HEIGHT),
        untested=not tested.all(),
        borrowed=bool(borrowed.any()),
        unsigned=0 < len(table.signed) < len(table.estimated),
    )
    draw_key(1)
    if own_figure:
        fit_figure(ax, row_height=_ROW_HEIGHT)
    scale = min(cell_size(ax).min() / LINE, 1)
    dots.set_sizes((scale * _diameter(qvalue[tested])) ** 2)
    draw_key(scale)
    return finish(ax, show)


def _named(names: pd.Index, genes: Iterable[str] | Mapping[str, Iterable[str] | str] | str) -> dict[str, Ints]:
    labelled = genes if isinstance(genes, Mapping) else {"": genes}
    lists = {str(label): [each] if isinstance(each, str) else list(each) for label, each in labelled.items()}
    if missing := [gene for each in lists.values() for gene in each if gene not in names]:
        raise KeyError(f"`genes` names {listing(missing)}, which these results lack. For symbols, pass `gene_symbols`.")
    if not any(lists.values()):
        raise ValueError("`genes` is empty. Leave it out to show the top ones.")
    return {label: names.get_indexer_for(each) for label, each in lists.items() if each}


def _colouring(table: GenesByGroups) -> tuple[Floats, Floats, str]:
    """The values, the same before shrinkage, and their name. Beside signed results, unsigned ones have NaN."""
    if not table.signed:
        z = np.abs(table.of(lambda each: each.z))
        return z, z, z_label(table.estimated[0], absolute=True)
    first = table.signed[0]
    scales = {each.contrast if is_coefficient(each) else None for each in table.signed}
    if len(scales) == 1 and all(map(has_fold_change, table.signed)):
        raw = table.of(lambda each: each.reported[each.diagnostics["fold_change"]] if each in table.signed else None)
        values = table.of(lambda each: each.effect) if table.has_effects else raw
        return values, raw, change_label(first, shrunken=table.has_effects)
    z = table.of(lambda each: each.z if each in table.signed else None)
    return z, z, z_label(first)


def _limit(values: Floats, raw: Floats) -> float:
    """The largest change, or else the typical raw one: effects that have shrunk to nothing must not be magnified."""
    largest, raw = np.abs(values[np.isfinite(values)]).max(initial=0), np.abs(raw[np.isfinite(raw)])
    return float(max(largest, np.median(raw) if raw.size else 0)) or 1


def _colour(ax: Axes, dots: Collection, values: Floats, limit: float, label: str, *, signed: bool) -> None:
    dots.set(
        array=values.clip(-limit, limit), norm=AsinhNorm(_LINEAR, -limit, limit) if signed else Normalize(0, limit)
    )
    dots.set_cmap(colormaps["RdBu_r" if signed else "Purples"].with_extremes(bad=_NO_DIRECTION))
    unit = 10 ** np.floor(np.log10(limit))
    top = unit * np.floor(limit / unit + 1e-9)
    ticks = [-top, 0, top, *((-_LINEAR, _LINEAR) if top > 2 * _LINEAR else ())] if signed else [0, top]
    extend = ("both" if signed else "max") if np.any(np.abs(values) > limit) else "neither"
    bar = colour_bar(ax, dots, label, ticks=sorted(ticks), format="{x:g}", extend=extend)
    bar.minorticks_off()


def _diameter(qvalue: Floats) -> Floats:
    """The area grows evenly with the logarithm."""
    evidence = np.log(np.clip(qvalue, _SUREST, 1)) / np.log(_SUREST)
    return np.sqrt(_SMALLEST**2 + evidence * (_LARGEST**2 - _SMALLEST**2))


def _label_sets(ax: Axes, sets: dict[str, Ints]) -> float:
    """A bracket and a name to the right of each, along it if all fit so. Returns the inches that they take."""
    labels, sizes = [text(label, 20) for label in sets], np.array([len(rows) for rows in sets.values()])
    upright = all(text_width([label]) < size * _ROW_HEIGHT for label, size in zip(labels, sizes, strict=True))
    if not upright:
        labels = [_two_lines(label) if size > 1 else label for label, size in zip(labels, sizes, strict=True)]
    style: dict[str, Any] = {"va": "center", "size": SMALL, "rotation": 270 * upright}
    beside = ax.get_yaxis_transform() + ScaledTranslation(0.03, 0, ax.figure.dpi_scale_trans)
    for label, size, end in zip(labels, sizes, sizes.cumsum() - 0.5, strict=True):
        if end - size > 0:
            ax.axhline(end - size, color=LIGHT_GREY, lw=0.5, zorder=1)
        if label:
            ax.plot([1, 1], [end - size + 0.2, end - 0.2], transform=beside, color="black", lw=0.7, clip_on=False)
            ax.annotate(label, (1, end - size / 2), (5, 0), ax.get_yaxis_transform(), "offset points", **style)
    return 0 if upright else text_width("\n".join(labels).split("\n"))


def _label_contrasts(ax: Axes, table: GenesByGroups) -> float:
    """A bracket and a name above each one's cell types, on end unless all fit. Returns the inches that they take."""
    sizes = np.array([sum(each.contrast == name for each in table.results) for name in table.contrasts])
    labels = [text(name, 20) for name in table.contrasts]
    room = max(LINE, _LEAST_WIDTH / sizes.sum())
    flat = all(text_width([label]) < size * room for label, size in zip(labels, sizes, strict=True))
    style: dict[str, Any] = {"ha": "center", "va": "bottom", "size": SMALL, "rotation": 0 if flat else 90}
    above = ax.get_xaxis_transform() + ScaledTranslation(0, 0.03, ax.figure.dpi_scale_trans)
    for label, size, end in zip(labels, sizes, sizes.cumsum() - 0.5, strict=True):
        if end - size > 0:
            ax.axvline(end - size, color=LIGHT_GREY, lw=0.5, zorder=1)
        ax.plot([end - size + 0.2, end - 0.2], [1, 1], transform=above, color="black", lw=0.7, clip_on=False)
        ax.annotate(label, (end - size / 2, 1), (0, 4), ax.get_xaxis_transform(), "offset points", **style)
    return 0.04 + (LINE if flat else text_width(labels))


def _two_lines(label: str) -> str:
    return "\n".join(label.rsplit(" ", 1)) if len(label) > _LONGEST_LINE else label


def _key(
    ax: Axes,
    corner: tuple[float, float],
    scale: float,
    *,
    untested: bool,
    borrowed: bool,
    unsigned: bool,
    why: str = "why: pl.gene",
) -> None:
    levels = {"0.5": 0.5, f"{SUMMARY_LEVEL}: discovery": SUMMARY_LEVEL, f"≤ {_SUREST:g}": _SUREST}
    handles = [Line2D([], [], ls="", label="qvalue")]
    for label, level in levels.items():
        colour, width = _RINGS[level <= SUMMARY_LEVEL]
        size = scale * float(_diameter(np.array(level)))
        handles.append(Line2D([], [], ls="", marker="o", ms=size, mfc="white", mec=colour, mew=width, label=label))
    size, marks = scale * _LARGEST * 0.8, list[Any]()
    if borrowed:
        marks += [ax.scatter([], [], size**2, "white", edgecolors="k", lw=0.7, ls=_DOTTED, label="from other groups")]
        marks[0].remove()
    marks += [Line2D([], [], ls="", marker="o", ms=size, mfc=_NO_DIRECTION, mew=0, label="no direction")] * unsigned
    # Further rows, as the first fills a journal column. A legend is filled column by column.
    blank, columns = Line2D([], [], ls="", label=" "), len(handles)
    cross = [Line2D([], [], **_UNTESTED), Line2D([], [], ls="", label=f"({why})")] * untested
    rows = [handles, *zip_longest([], [], marks, cross, fillvalue=blank)]
    handles = [each for column in zip(*rows, strict=True) for each in column]
    ax.legend(
        handles=handles, loc="upper right", bbox_to_anchor=corner, bbox_transform=under_labels(ax), ncols=columns,
        frameon=False, fontsize=SMALL, borderpad=0, borderaxespad=0, handlelength=0.8, handletextpad=0.5,
        columnspacing=0.7,
    )  # fmt: skip

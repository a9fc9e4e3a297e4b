"""The data behind a gene's number."""

import difflib
import textwrap
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._decisions import SUMMARY_LEVEL
from .._messages import listing
from .._rerun import changed, read_again
from .._types import Floats, Ints
from ..counts import UNMATCHED, find_counts
from ..de.samples import LEAST_COUNTS, MOSTLY
from ..engine import Engine
from ..result import Result, choose_labels
from ..storage import DEFAULT_KEY, to_result
from ._axes import axes, figure, finish
from ._gene_data import MOST_LEVELS, Shown, of_cells, of_samples, with_conditions
from ._grid import LINE, text_width
from ._input import symbols
from ._style import BLUE, COLUMN, GREEN, GREY, LIGHT_GREY, MEDIUM, ORANGE, PURPLE, SMALL, TINY, TWO_COLUMNS, VERMILION
from ._wording import change_label, contrast_of, is_f_test, text, versus, with_null

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, GREY)
#: A panel's width in inches, for two sides and for more conditions; and its height.
_NARROW, _WIDE, _HEIGHT = 0.92, 1.6, 1.5
_MOST_PANELS = 200
#: An ambient part of this size is mentioned.
_NOTABLE_AMBIENT = 0.1


def gene(
    adata: Any,
    genes: Iterable[str] | str,
    *,
    group: str | Iterable[str] | None = None,
    contrast: str | Iterable[str] | None = None,
    key: str = DEFAULT_KEY,
    gene_symbols: str | None = None,
    design: str | None = None,
    show: bool | None = None,
) -> Figure:
    """The data behind each gene's result, with a panel for each group and contrast.

    A point is a sample, or the sum of a donor's cells, and is smaller if it has fewer counts. Lines join a subject's
    samples, and a bar is the mean. Where cells were the replicates, their two distributions are drawn. Values are
    normalised for depth, but not adjusted for covariates or ambient RNA. Above them are the `effect` ± 2 `effect_sd`
    and the `fdr`, in bold for a discovery at ``qvalue <= 0.05``; or why the gene was not tested. Why a whole group
    has no estimate is among the warnings of :func:`fdrsafe.get.summary_df`.

    Parameters
    ----------
    adata
        An AnnData or a ``DeseqStats`` that :func:`fdrsafe.tl.fdr` or :func:`fdrsafe.tl.compare` has run on, and that
        still has those rows and genes. A table must have been given its `contrast`.
    genes
        One gene or several.
    group, contrast
        The groups and the contrasts to show, in this order; by default all.
    key
        The `key_added` of that run.
    gene_symbols
        A column of `var` with the names to show, which `genes` then refers to.
    design
        The formula that the run stored, as in :func:`fdrsafe.tl.check`.
    show
        True calls ``pyplot.show()``. By default the figure stays open.
    """
    if not (genes := list(dict.fromkeys([genes] if isinstance(genes, str) else map(str, genes)))):
        raise ValueError("`genes` is empty.")
    record, source = read_again(adata, key, design, call="pl.gene(adata, genes")
    params, labels = record["params"], choose_labels(record["groups"], group, contrast)
    if len(genes) * len(labels) > _MOST_PANELS:
        raise ValueError(
            f"That would be {len(genes) * len(labels)} panels. Name fewer `genes`, or pick with `group` and "
            "`contrast`; fdrsafe.pl.dotplot shows many at once."
        )
    if (study := (source := with_conditions(source, getattr(adata, "dds", adata).obs, params)).study) is None:
        raise ValueError(
            "These results are from a table alone, so its samples are not known. Keep the table beside its counts, and "
            "pass `contrast` to fdrsafe.tl.fdr."
        )
    # A table may be a test of logarithms, which are then shown as they are.
    found = find_counts(source, Engine())
    if (found := found or find_counts(replace(source, study=replace(study, counts_layer=False)), Engine())) is None:
        raise changed(key, params["call"], UNMATCHED)
    names = found.expression.genes
    columns = _find(names if gene_symbols is None else symbols(adata, names, gene_symbols), genes)
    asked, results = {each.group: each for each in source.comparisons}, [to_result(record, each) for each in labels]
    read = of_samples if study.has_samples else of_cells
    shown = list(read(source, [asked[each] for each in labels], found, columns))

    unit = "value" if found.scale.kind == "values" else f"log2(1 + {'CPM' if study.has_samples else 'CP10k'})"
    fig = _figure(dict(zip(genes, names[columns], strict=True)), shown, results, unit)
    heading = contrast_of(adata, key, results) if len(results) > 1 else versus(adata, results[0], key)
    fig.suptitle(with_null(heading or "", results[0]), size=MEDIUM, wrap=True)
    sizes = dict.fromkeys(change_label(each, shrunken=True) for each in results if np.isfinite(each.effect).any())
    caption = f"Above: {' or '.join(sizes)} ± 2 sd. " * bool(sizes) + f"Bold: q\xa0≤\xa0{SUMMARY_LEVEL}. Bars: means."
    caption += " Below: cells with a count." * (not study.has_samples and unit != "value")
    fig.supxlabel(textwrap.fill(caption, int(fig.get_figwidth() * 20)), x=0.01, ha="left", size=TINY, color=GREY)
    return finish(fig, show)


def _find(names: pd.Index, genes: list[str]) -> Ints:
    if missing := [each for each in genes if each not in names]:
        by_case = {str(name).casefold(): name for name in names}
        near = [by_case[each] for name in missing for each in difflib.get_close_matches(name.casefold(), by_case)]
        way_out = f"Did you mean {listing(dict.fromkeys(near), 9)}?" if near else "For symbols, pass `gene_symbols`."
        raise KeyError(f"There is no gene {listing(missing)}. {way_out}")
    if repeated := [each for each in genes if np.sum(names == each) > 1]:
        raise ValueError(f"Several genes are called {listing(repeated)}. Use names that tell them apart.")
    return names.get_indexer_for(genes)


def _figure(genes: dict[str, str], shown: list[Shown], results: list[Result], unit: str) -> Figure:
    """A gene's panels share their scale and begin a row; with a single result, the genes stand side by side."""
    is_single, has_contrasts = len(results) == 1, len({each.contrast for each in results}) > 1
    width = (_WIDE if any(each.xlabel for each in shown) else _NARROW) + 0.3 * is_single
    n_wrapped, n_blocks = (len(genes), 1) if is_single else (len(results), len(genes))
    n_lines = -(-n_wrapped // int((TWO_COLUMNS - 0.5) / width))
    n_columns, hues = -(-n_wrapped // n_lines), sorted({hue for each in shown for hue in each.rows["hue"]})
    fig = figure((max(0.55 + n_columns * width + 0.9 * (len(hues) > 1), 0.7 * COLUMN), 1))
    grid, height = fig.add_gridspec(n_lines * n_blocks, n_columns), _HEIGHT
    for number, (label, name) in enumerate(genes.items()):
        start, ax = number * (1 if is_single else n_lines * n_columns), None
        for place, (data, result) in enumerate(zip(shown, results, strict=True), start):
            ax = axes(fig.add_subplot(grid[place], sharey=ax))
            below = _draw(ax, data, number, hues, width)
            words, is_found = _verdict(result, name, data, number)
            style: dict[str, Any] = {"weight": "bold"} if is_found else {"color": GREY}
            ax.annotate(
                words, (0.5, 1), (0, 25), "axes fraction", "offset points", ha="center", va="top", size=TINY, **style
            )
            heading = [result.cell_type or result.group * (not result.contrast), result.contrast * has_contrasts]
            lines = [
                each
                for part in ([label] if is_single else heading)
                for each in textwrap.wrap(text(part, 34), int(17 * width))
            ]
            ax.set_title("\n".join(lines), size=SMALL, pad=28, style="italic" if is_single else "normal")
            height = max(height, _HEIGHT + below + LINE * (len(lines) - 1))
            ax.tick_params(labelleft=is_single or not place % n_columns)
            if not place % n_columns:
                beside = ax.set_ylabel(unit, size=SMALL)
                style = {
                    "rotation": 90,
                    "ha": "right",
                    "va": "center",
                    "size": MEDIUM,
                    "style": "italic",
                    "weight": "bold",
                }
                ax.annotate("" if is_single else text(label, 18), (-0.2, 0.5), xycoords=beside, **style)
    if len(hues) > 1:
        handles = [Line2D([], [], ls="", marker="o", ms=3, c=_colour(hues.index(h)), label=text(h)) for h in hues if h]
        fig.legend(handles=handles, loc="outside right center", frameon=False, fontsize=SMALL, handletextpad=0)
    fig.set_figheight(0.6 + height * n_lines * n_blocks)
    return fig


def _colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def _draw(ax: Axes, data: Shown, gene: int, hues: list[str], width: float) -> float:
    """Returns the inches that labels take if they must stand on end."""

    def scaled(values: Any) -> Any:
        return values if data.counts is None else np.log2(1 + np.maximum(values, 0))

    rows = data.rows.assign(value=data.values[:, gene]).dropna(subset="value")
    ticks = [text(each, 24) for each in rows["x"].cat.categories] if rows["x"].dtype == "category" else []
    rows["x"] = rows["x"].cat.codes if ticks else rows["x"]
    is_levels = bool(ticks) or data.rows["x"].nunique() <= min(MOST_LEVELS, len(data.rows) / 2)
    rows = rows.assign(y=scaled(rows["value"]), place=rows["x"].astype(float))
    if "subject" in rows:
        if ticks:
            # A subject keeps its offset in all conditions, and the order of the rows does not decide it.
            turn = (rows.groupby("subject")["y"].transform("mean") + 1e-9 * rows["subject"]).rank(method="dense")
            rows["place"] += 0.36 * (turn * 0.618 % 1 - 0.5)
        for _, own in rows.groupby(["subject", "hue"]):
            if len(own := own.groupby("place")["y"].mean()) > 1:
                ax.plot(own, color=LIGHT_GREY, lw=0.5, zorder=1)
        colours = [_colour(each) for each in (rows["hue"].map(hues.index) if data.xlabel else rows["x"])]
        sizes = 3 + 8 * rows["weight"] / rows["weight"].max()
        ax.scatter(rows["place"], rows["y"], sizes, colours or None, alpha=0.85, lw=0, zorder=2)
    else:
        for x, own in rows.groupby("x")["y"]:
            if own.nunique() > 1:
                body: Any = ax.violinplot(own.quantile(np.linspace(0, 1, 500)), [x], widths=0.85, showextrema=False)
                body["bodies"][0].set(facecolor=_colour(x), alpha=0.7, edgecolor=_colour(x), lw=0.5)
            share = np.mean(own > 0)
            ticks[x] += "" if data.counts is None else "\n<1%" if 0 < share < 0.01 else f"\n{share:.0%}"
    rows["total"] = rows["value"] * (weight := rows.get("weight", 1.0))
    for hue, own in rows.assign(weight=weight).groupby("hue") if is_levels else ():
        sums = own.groupby("x")[["total", "weight"]].sum()
        means, colour = scaled(sums["total"] / sums["weight"]), _colour(hues.index(hue)) if hue else "black"
        ax.plot(means, marker="_", ms=9 if data.xlabel else 15, lw=0.8 * bool(hue or not ticks), color=colour, zorder=3)
    longest = text_width("\n".join(ticks).split("\n"), TINY)
    is_crowded = longest * len(ticks) > 0.8 * width
    if ticks:
        ax.set_xticks(range(len(ticks)), ticks, rotation=90 * is_crowded)
        ax.set_xlim(-0.6, len(ticks) - 0.4)
    ax.set_xlabel(text(data.xlabel, 26), size=SMALL, labelpad=1)
    ax.tick_params(labelsize=TINY, length=2, pad=2)
    return longest * is_crowded


def _verdict(result: Result, name: str, data: Shown, gene: int) -> tuple[str, bool]:
    """The gene's numbers, or why it has none; and whether it is a discovery."""
    assert result.names is not None
    if not result.n_tests:
        return "not tested:\nno estimate" + f"\n({result.donors} donors)" * bool(result.donors), False
    if name not in result.names:
        return "not tested:\nleft out of\nthe test", False
    at = int(np.argmax(result.names == name))
    ambient = np.nan if result.ambient is None else result.ambient[at]
    if np.isnan(fdr := result.fdr[at]):
        counts = None if data.counts is None else data.counts[:, gene]
        return f"not tested:\n{_why_not(data.values[:, gene], counts, ambient)}", False
    effect, reach = result.effect[at], 2 * result.effect_sd[at]
    digits = int(np.clip(-np.floor(np.log10(max(abs(effect), reach, 1e-9))), 1, 6)) if np.isfinite(effect) else 0
    size = f"{effect:+z.{digits}f} ± {reach:.{digits}f}" if digits else f"z {result.z[at]:+.1f}"
    size = size if result.diagnostics["signed"] else "F test" if is_f_test(result) else "no direction"
    note = "from other groups" if result.borrowed[at] else f"{ambient:.0%} ambient" * bool(ambient >= _NOTABLE_AMBIENT)
    lines = [size.replace("-", "−"), "fdr < 0.001" if fdr < 0.001 else f"fdr {fdr:.2g}", note]
    return "\n".join(lines), bool(result.qvalue[at] <= SUMMARY_LEVEL)


def _why_not(values: Floats, counts: Floats | None, ambient: float) -> str:
    if np.isnan(values).any():
        return "too few values" if counts is None else "missing counts"
    if counts is not None and counts.sum() < LEAST_COUNTS:
        return f"too few\ncounts ({counts.sum():.0f})" if counts.any() else "no counts"
    if ambient > MOSTLY:
        return f"mostly ambient\nRNA ({ambient:.0%})"
    return "the test gave\nno statistic" if np.ptp(values if counts is None else counts) else "it does not vary"

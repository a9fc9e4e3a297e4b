"""Fold change against evidence."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._decisions import SUMMARY_LEVEL
from .._messages import listing
from .._types import Floats, Ints, Mask
from ..result import Result
from ..storage import DEFAULT_KEY
from ._axes import axes, dots, finish, legend_below, title
from ._input import Data, estimated, per_test, symbols, with_panel_parameters
from ._labels import label_points
from ._style import BLUE, COLUMN, GREY, LIGHT_GREY, VERMILION
from ._wording import (
    change_label,
    follows_z,
    has_fold_change,
    is_coefficient,
    is_f_test,
    is_shared,
    min_effect,
    text,
    versus,
    with_null,
    z_label,
)

#: scanpy reports about ±25 for a gene that is absent from one side.
_ABSURD_FOLD_CHANGE = 15
_LEAST_SHRUNKEN = 0.5
#: The axes reach this much beyond the points, which leaves room for names.
_ROOM = 1.15


@with_panel_parameters
def volcano(
    adata: Data,
    group: str | None = None,
    *,
    contrast: str | None = None,
    key: str = DEFAULT_KEY,
    n_labels: int = 12,
    genes: Iterable[str] | str | None = None,
    gene_symbols: str | None = None,
    shrunken: bool = True,
    fold_change: ArrayLike | None = None,
    sides: tuple[str, str] | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Fold change against evidence, with the discoveries at ``qvalue <= 0.05`` marked as up or down.

    The evidence is the size of z. With sharing or `min_effect` it is the fdr, which z then no longer decides; and a
    band marks the changes that count as null.

    A triangle marks a value beyond its axis. A gene that is absent from one side has no usable raw fold change: without
    a shrunken one it is shown only if it is a discovery, and the axis label counts the rest.

    Parameters
    ----------
    {shared}
    n_labels
        Name up to this many of the top discoveries, up and down in turn, as far as they fit.
    genes
        Name these genes instead.
    gene_symbols
        A column of `var` with the names to show, which `genes` then refers to.
    shrunken
        Whether to use the shrunken `effect`, where the result has one, or else the source's fold change.
    fold_change
        A log2 fold change for each test, to use in place of both.
    sides
        For the title: what was compared with what. An AnnData knows, but a table does not.
    """
    found = estimated(adata, group, contrast, key)
    change, x_label = _fold_change(found, fold_change, shrunken=shrunken)
    names = found.names if gene_symbols is None else symbols(adata, found.names, gene_symbols)
    compared, (evidence, y_label) = versus(adata, found, key, sides), _evidence(found)
    tested, called = ~np.isnan(found.fdr), found.qvalue <= SUMMARY_LEVEL
    # The direction is that of get.genes, where there is one.
    up = (found.statistic if found.diagnostics["signed"] else change) > 0
    wanted = _top(evidence, called, up, n_labels) if genes is None else _positions(names, tested, genes)

    least, reach = (_least_width(found), np.inf) if change is found.effect else (0, _ABSURD_FOLD_CHANGE)
    within = tested & (np.abs(change) < reach)
    width, height = np.abs(change[within]).max(initial=max(least, min_effect(found))) or 1, _height(evidence[tested])
    shown = (within | called | np.isin(np.arange(len(change)), wanted)) & ~np.isnan(change)
    points = np.column_stack([np.clip(change, -width, width), np.minimum(evidence, height)])
    markers = np.select([evidence > height, change > width, change < -width], ["^", ">", "<"], "o")

    ax = axes(ax, (COLUMN, 3.2))
    kinds = ("down", called & ~up, BLUE), ("other", tested & ~called, LIGHT_GREY), ("up", called & up, VERMILION)
    for kind, members, colour in kinds:
        size, layer = (3, 1) if kind == "other" else (6, 2)
        for marker in "o^<>":
            label = f"{members.sum():,} {kind}" if marker == "o" else None
            chosen = points[members & shown & (markers == marker)]
            dots(ax, *chosen.T, s=size if marker == "o" else 11, marker=marker, color=colour, zorder=layer, label=label)
    if threshold := min_effect(found):
        ax.axvspan(-threshold, threshold, color=GREY, alpha=0.1, lw=0, zorder=0)
        for edge in (-threshold, threshold):
            ax.axvline(edge, color=GREY, lw=0.6, ls="--", zorder=0)
    if missing := np.count_nonzero(tested & ~shown):
        x_label += f" ({missing:,} not shown)"
    ax.set(xlabel=x_label, ylabel=y_label, xlim=(-_ROOM * width, _ROOM * width), ylim=(0, _ROOM * height))
    # A slope can be so small that its ticks' labels would run together.
    ax.ticklabel_format(axis="x", scilimits=(-2, 4), useMathText=True)
    counted = f"{found.n_discoveries:,} discoveries at qvalue ≤ {SUMMARY_LEVEL}"
    title(ax, found, with_null(counted, found), name=compared)
    legend_below(ax, 3, markerscale=2)
    if names is not None and (wanted := wanted[shown[wanted]]).size:
        labels, avoid = [text(name, 20) for name in names[wanted]], called & shown
        avoid[wanted] = True
        label_points(ax, points[wanted], labels, points[avoid], insist=genes is not None)
    return finish(ax, show)


def _fold_change(found: Result, given: ArrayLike | None, *, shrunken: bool) -> tuple[Floats, str]:
    """The values along x, and their name. Shrunken and raw ones never share the axis."""
    if given is not None:
        return per_test(found, given, "fold_change", "fold changes"), "log2 fold change"
    if is_f_test(found):
        raise ValueError(
            f"{found.group!r} is an F test, which has no single fold change. Compare two conditions for a volcano, or "
            "pass a value for each test with `fold_change`."
        )
    if not has_fold_change(found):
        raise ValueError("These results have no fold changes. Pass one for each test with `fold_change`.")
    shrunken = shrunken and not np.isnan(found.effect).all()
    change = found.effect if shrunken else found.reported[found.diagnostics["fold_change"]]
    return change, change_label(found, shrunken=shrunken)


def _evidence(found: Result) -> tuple[Floats, str]:
    """The values along y, and their name."""
    if follows_z(found):
        return np.abs(found.z), z_label(found, absolute=True)
    with np.errstate(divide="ignore"):
        return -np.log10(found.fdr), f"−log10 {'joint ' * is_shared(found)}fdr"


def _least_width(found: Result) -> float:
    """In noise all effects shrink to about 0, and the axis must not magnify them."""
    if is_coefficient(found):
        return float(np.nanmedian(np.abs(found.reported[found.diagnostics["fold_change"]])))
    return _LEAST_SHRUNKEN


def _height(evidence: Floats) -> float:
    """The top of the points: a few extreme tests must not flatten the rest."""
    finite = evidence[np.isfinite(evidence)]
    return float(min(finite.max(initial=1), 8 * np.quantile(finite, 0.95) + 10)) if finite.size else 1


def _top(evidence: Floats, called: Mask, up: Mask, count: int) -> Ints:
    """The strongest discoveries, from each side in turn."""
    order = np.flatnonzero(called)
    order = order[np.argsort(-evidence[order], kind="stable")]
    turn = np.where(up[order], np.cumsum(up[order]), np.cumsum(~up[order]))
    return order[np.argsort(turn, kind="stable")][: max(count, 0)]


def _positions(names: pd.Index | None, tested: Mask, genes: Iterable[str] | str) -> Ints:
    genes = [genes] if isinstance(genes, str) else list(genes)
    known = pd.Index([]) if names is None else names[tested]
    if missing := [gene for gene in genes if gene not in known]:
        raise KeyError(f"`genes` names {listing(missing)}, but no tested gene is called that.")
    return np.flatnonzero(tested)[np.flatnonzero(known.isin(genes))]

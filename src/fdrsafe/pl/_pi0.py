"""All groups at a glance."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from ..result import GroupedResult, Result, count_donors, summarise
from ..sources import choose_groups
from ..storage import DEFAULT_KEY, find_groups
from ._common import BLUE, LIGHT_GREY, SMALL, Data, axes, finish, text

_MAX_LABELLED = 120


def pi0(
    adata: Data,
    group: str | Iterable[str] | None = None,
    *,
    key: str = DEFAULT_KEY,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each group's π0, with the members' standard deviation and the number of discoveries.

    Parameters
    ----------
    adata
        An AnnData that :func:`fdrsafe.tl.fdr` has run on, or a result of :func:`fdrsafe.estimate`.
    group
        The groups to show; by default all. Of more than 120, evenly spaced ones are named.
    key
        The `key_added` of that run.
    show
        True calls ``pyplot.show()``. By default the figure stays open.
    ax
        Where to draw; by default a new figure, as tall as the groups need.
    """
    if isinstance(adata, Result | GroupedResult):
        results = [adata] if isinstance(adata, Result) else list(adata.values())
        table = summarise(results).assign(donors=[each.donors for each in results])
        groups = choose_groups(list(table.index), group)
    else:
        record, groups = find_groups(adata, key, group)
        table = record["pi0"].assign(donors=record["diagnostics"].apply(count_donors, axis=1))
    table = table.loc[groups].sort_values("pi0", kind="stable")
    rows = np.arange(len(table))
    named = rows[:: -(-len(rows) // _MAX_LABELLED)]
    ax = axes(ax, (6, 1.2 + 0.18 * max(len(named), 4)))

    ax.hlines(named, 0, 1, color=LIGHT_GREY, lw=0.5, zorder=0)
    shares = table["pi0"].to_numpy()
    spread = np.minimum(table["pi0_sd"].to_numpy(), [shares, 1 - shares])
    ax.errorbar(shares, rows, xerr=spread, fmt="o", ms=4, color=BLUE, lw=1.2)
    labels = [
        f"{text(name)} ({donors})" if donors else text(name) for name, donors in table["donors"].iloc[named].items()
    ]
    ax.set_yticks(named, labels, fontsize=SMALL)
    if table["donors"].ne("").any():
        ax.set_title("in brackets: donors in the group v its reference", loc="left", fontsize=SMALL)
    ax.set(xlabel="π0, the share of null tests (± members' sd)", xlim=(0, 1.02), ylim=(len(rows) - 0.4, -0.6))
    counts = ax.secondary_yaxis("right")
    found = [f"{row.n_discoveries:,}" if row.n_tests else "no estimate" for row in table.iloc[named].itertuples()]
    counts.set_yticks(named, found, fontsize=SMALL)
    counts.tick_params(length=0)
    counts.spines["right"].set_visible(False)
    counts.set_ylabel("discoveries (qvalue ≤ 0.05)" if len(rows) > 8 else "discoveries", fontsize=SMALL + 1)
    return finish(ax, show)

"""All groups at a glance."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..result import GroupedResult, Result, choose_results, count_donors, groups_table, summarise
from ..storage import DEFAULT_KEY, find_groups
from ._axes import axes, counts_beside, finish
from ._grid import text_width
from ._input import Data, with_groups_parameters
from ._style import BLUE, COLUMN, LIGHT_GREY, SMALL
from ._wording import against_reference, full_name, is_shared, min_effect, widened_null

_MAX_LABELLED = 120
#: The inches that the axis and the counts need.
_BESIDE_LABELS = 1.7


@with_groups_parameters
def pi0(
    adata: Data,
    group: str | Iterable[str] | None = None,
    *,
    contrast: str | Iterable[str] | None = None,
    key: str = DEFAULT_KEY,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each group's π0, with the members' standard deviation unless groups share, and the number of discoveries.

    Parameters
    ----------
    {shared}
    group
        The groups to show; by default all. Of more than 120, evenly spaced ones are named.
    contrast
        The contrasts to show; by default all.
    ax
        Where to draw; by default a new figure, as tall as the groups need.
    """
    if isinstance(adata, Result | GroupedResult):
        results = choose_results(adata, group, contrast)
        table, names = summarise(results), groups_table(results)
        facts = pd.DataFrame([each.diagnostics for each in results], table.index)
        groups, compared = list(table.index), None
    else:
        record, groups = find_groups(adata, key, group, contrast)
        table, facts, names = record["pi0"], record["diagnostics"], record["groups"]
        compared = against_reference(record["params"])
    facts = facts.loc[groups]
    # The members' spread is that of a group alone, and says nothing of a joint π0.
    joint = facts.apply(is_shared, axis=1)
    table = table.assign(donors=facts.apply(count_donors, axis=1), pi0_sd=table["pi0_sd"].drop(facts.index[joint]))
    x_label = "share of nulls, joint π0" if joint.any() else "share of nulls, π0 ± sd"
    if joint.any() and table["pi0_sd"][facts.index[~joint]].notna().any():
        x_label += "\n(π0 ± sd where not shared)"
    if (thresholds := facts.apply(min_effect, axis=1)).any():
        x_label += f"\nnull: {widened_null(facts.iloc[thresholds.argmax()])}"
    table = table.loc[groups].sort_values("pi0", kind="stable")
    rows = np.arange(len(table))
    named = rows[:: -(-len(rows) // _MAX_LABELLED)]
    labels = [
        full_name(str(name), names.loc[name], 28) + (f" ({donors})" if donors else "")
        for name, donors in table["donors"].iloc[named].items()
    ]
    ax = axes(ax, (max(COLUMN, text_width(labels) + _BESIDE_LABELS), 0.8 + 0.14 * max(len(named), 4)))

    ax.hlines(named, 0, 1, color=LIGHT_GREY, lw=0.5, zorder=0)
    estimates = table["pi0"].to_numpy()
    spread = np.minimum(table["pi0_sd"].to_numpy(), [estimates, 1 - estimates])
    ax.errorbar(estimates, rows, xerr=spread, fmt="o", ms=3, color=BLUE, lw=1.2)
    ax.set_yticks(named, labels, fontsize=SMALL)
    brackets = "in brackets: donors in the group v its reference" if table["donors"].ne("").any() else None
    ax.set_title("\n".join(filter(None, (compared, brackets))), loc="right", fontsize=SMALL)
    ax.set(xlabel=x_label, xlim=(0, 1.04), ylim=(len(rows) - 0.4, -0.6))
    found = [f"{row.n_discoveries:,}" if row.n_tests else "no estimate" for row in table.iloc[named].itertuples()]
    counts_beside(ax, named, found, "discoveries (qvalue ≤ 0.05)" if len(rows) > 10 else "discoveries")
    return finish(ax, show)

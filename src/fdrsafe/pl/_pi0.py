"""All groups at a glance."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._decisions import SUMMARY_LEVEL
from .._stats import staggered
from ..result import GroupedResult, Result, choose_results, count_donors, groups_table, summarise
from ..storage import DEFAULT_KEY, find_groups
from ._axes import axes, counts_beside, dots, finish
from ._grid import text_width
from ._input import Data, with_groups_parameters
from ._style import BLUE, COLUMN, GREY, LIGHT_GREY, SMALL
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
        The groups to show; by default all. Of more than 120, as in a screen, those with ``group_fdr <= 0.05`` are
        named, and the others share a row.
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
    table, strips = _gather_a_screen(table, facts)
    named, n_rows = np.arange(len(table)), len(table) + 2 * len(strips)
    labels = [
        full_name(str(name), names.loc[name], 28) + (f" ({donors})" if donors else "")
        for name, donors in table["donors"].items()
    ] + list(strips)
    ax = axes(ax, (max(COLUMN, text_width(labels) + _BESIDE_LABELS), 0.8 + 0.14 * max(n_rows, 4)))
    ticks = [*named, *(len(table) + 0.5 + 2 * np.arange(len(strips)))]
    for row, strip in zip(ticks[len(table) :], strips.values(), strict=True):
        dots(ax, strip["pi0"], row + 1.4 * (staggered(len(strip)) - 0.5), s=4, color=GREY)

    ax.hlines(ticks, 0, 1, color=LIGHT_GREY, lw=0.5, zorder=0)
    estimates = table["pi0"].to_numpy()
    spread = np.minimum(table["pi0_sd"].to_numpy(), [estimates, 1 - estimates])
    ax.errorbar(estimates, named, xerr=spread, fmt="o", ms=3, color=BLUE, lw=1.2)
    ax.set_yticks(ticks, labels, fontsize=SMALL)
    idle = (facts.reindex(columns=["group_fdr"])["group_fdr"][table.index] > SUMMARY_LEVEL).to_numpy()
    for label, is_idle in zip(ax.get_yticklabels(), idle, strict=False):
        label.set(color=GREY if is_idle else "black", style="italic" if is_idle else "normal")
    greyed = f"in italics: not shown active (group_fdr > {SUMMARY_LEVEL})" if idle.any() else None
    brackets = "in brackets: donors in the group v its reference" if table["donors"].ne("").any() else None
    ax.set_title("\n".join(filter(None, (compared, brackets, greyed))), loc="right", fontsize=SMALL)
    # A screen's arms change a few genes each, which the whole axis would not show.
    span = np.nanmax([0.01, *(1.25 * (1 - each["pi0"].min()) for each in (table, *strips.values()))]) if strips else 1
    ax.set(xlabel=x_label, xlim=(1 - min(span, 1), 1 + 0.04 * span), ylim=(n_rows - 0.4, -0.6))
    found = [f"{row.n_discoveries:,}" if row.n_tests else "no estimate" for row in table.itertuples()]
    found += [f"{strip['n_discoveries'].sum():,} in all" for strip in strips.values()]
    counts_beside(ax, ticks, found, "discoveries (qvalue ≤ 0.05)" if n_rows > 10 else "discoveries")
    return finish(ax, show)


def _gather_a_screen(table: pd.DataFrame, facts: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The groups that get a row each; and the others, under the label of the row that they share."""
    if len(table) <= _MAX_LABELLED:
        return table, {}
    # Earlier releases stored no group_fdr.
    active = facts["group_fdr"][table.index] <= SUMMARY_LEVEL if "group_fdr" in facts else table["n_discoveries"] > 0
    named = table.index.isin(table["n_discoveries"][active].nlargest(_MAX_LABELLED).index)
    has_estimate = table["n_tests"] > 0
    rest = {"more active": active & ~named, "not shown active": ~active & has_estimate, "untested": ~has_estimate}
    return table[named], {f"{rows.sum():,} {words}": table[rows] for words, rows in rest.items() if rows.any()}

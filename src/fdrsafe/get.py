"""Tables and gene lists from stored results. Nothing here repeats the estimate."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ._decisions import discoveries
from ._types import FdrWarning
from .result import (
    DETAILS,
    EFFECTS,
    LAST,
    OVERALL,
    SHARED,
    GroupedResult,
    Result,
    changed,
    choose_results,
    groups_table,
    in_all,
    is_borrowed,
    no_direction,
    only_label,
    with_overall,
)
from .sets import sets_df
from .storage import DEFAULT_KEY, find_groups, to_result

if TYPE_CHECKING:
    from anndata import AnnData

__all__ = ["combine", "fdr_df", "gene_lists", "genes", "models_df", "result", "sets_df", "summary_df"]

Groups = str | Iterable[str] | None
Rule = Literal["local", "global", "pi0"]
Direction = Literal["both", "up", "down"]
#: Diagnostics that only messages and plots need.
_FOR_WORDING = ["source", "fold_change", "signed", "contrast_kind", "compared"]


def fdr_df(
    adata: AnnData | Result | GroupedResult,
    group: Groups = None,
    *,
    contrast: Groups = None,
    key: str = DEFAULT_KEY,
    details: bool = False,
    tested_only: bool = False,
) -> pd.DataFrame:
    """Every gene's results, sorted by fdr within each group and contrast.

    Parameters
    ----------
    adata
        An AnnData with fdrsafe's results, or a result of :func:`fdrsafe.estimate` or :func:`combine`.
    group
        One group or several; by default all. A cell type gives all its contrasts, and ``<type>_<contrast>`` one.
    contrast
        The name of one contrast or several; by default all.
    key
        The `key_added` of that run.
    details
        Add the calibrated `z` and the `covariate`.
    tested_only
        Leave out the genes that were not tested.

    Returns
    -------
    The columns `group`, `names`, `statistic`, `fdr`, `Fdr_tail`, `qvalue` and `fdr_sd`, then the source's fold change
    and p-values, then `lfsr`, `effect` and `effect_sd`; and where groups may share, `qvalue_alone`,
    `specificity`, and `borrowed`, which marks the discoveries that rest mainly on other groups.
    Where there is a contrast, its name follows as `contrast`; with `groupby`, `group` is then
    the cell type, and :doc:`ambient </ambient>` follows. Where the matrix was read and there are two sides,
    `mean_group` and `mean_reference` are their mean counts per million, or without counts their mean values.
    The last column, `qvalue_overall`, gives :doc:`one list </tutorials/screen>`
    over all the run's groups and contrasts. Genes that were not tested come last, with NaN.
    """
    if isinstance(adata, Result | GroupedResult):
        table, groups = _stacked(choose_results(adata, group, contrast))
        n_groups = 1 if isinstance(adata, Result) else len(adata)
    else:
        table, groups = _rows(adata, "results", group, contrast, key)
        n_groups = len(getattr(adata, "dds", adata).uns[key]["pi0"])
    table = table[table["fdr"].notna()] if tested_only else table
    order = np.lexsort((-table["statistic"].abs(), table["fdr"], table["group"].cat.codes))
    columns = [name for name in table.columns if name not in (*EFFECTS, *SHARED, *DETAILS)]
    columns += [*EFFECTS, *(name for name in SHARED if name in table), *(DETAILS if details else ())]
    if "qvalue_alone" in table:
        table = table.assign(
            borrowed=is_borrowed(*(table[name].to_numpy() for name in ("qvalue", "qvalue_alone", "z")))
        )
        columns.append("borrowed")
    table = _with_contrasts(table[columns].iloc[order].reset_index(drop=True).astype({"names": str}), groups)
    for name in (name for name in LAST if name in table):
        table[name] = table.pop(name)
    if OVERALL not in table and n_groups == 1:
        table[OVERALL] = table["qvalue"]
    return table


def genes(
    adata: AnnData | Result | GroupedResult,
    group: Groups = None,
    *,
    contrast: str | None = None,
    rule: Rule = "local",
    cutoff: float | None = None,
    direction: Direction = "both",
    specificity: float | None = None,
    n_genes: int | None = None,
    key: str = DEFAULT_KEY,
) -> list[str]:
    """One group's discoveries by one of the paper's rules, lowest fdr first.

    Parameters
    ----------
    adata
        An AnnData with fdrsafe's results, or a result of :func:`fdrsafe.estimate`. One without names gives positions.
    group
        The group; it can be left out where there is only one. Several give the genes that are discoveries in all of
        them that have tested the gene.
    contrast
        The name of the contrast, where the group has several.
    rule
        ``"local"``: genes with an fdr of at most `cutoff`. ``"global"``: the longest list whose estimated FDR is at
        most `cutoff`. ``"pi0"``: the share ``1 − π0`` of the genes with the lowest fdr.
    cutoff
        By default 0.2 for the local rule and 0.05 for the global one.
    direction
        Keep only genes that are higher (``"up"``) or lower (``"down"``) in the group. This and the next two act
        after the rule, so a global FDR refers to the list before them.
    specificity
        Where groups have shared: keep only genes with at least this `specificity`, such as 0.8. For several
        groups, that is the chance that the gene changes in them, and by under half as much in every other group.
    n_genes
        Keep at most this many.
    key
        The `key_added` of the run.
    """
    if direction not in ("both", "up", "down"):
        raise ValueError(f"`direction` must be 'both', 'up' or 'down', not {direction!r}.")
    if n_genes is not None and n_genes < 0:
        raise ValueError(f"`n_genes` must not be negative, but is {n_genes}.")
    if specificity is not None and not 0 <= specificity <= 1:
        raise ValueError(f"`specificity` is a probability between 0 and 1, not {specificity!r}.")
    labels: list[Any] = (
        list(dict.fromkeys(group)) if isinstance(group, Iterable) and not isinstance(group, str) else [group]
    )
    if not labels:
        raise ValueError("No group was asked for.")
    if len(labels) > 1:
        members = [result(adata, each, contrast=contrast, key=key) for each in labels]
        found_in = [genes(each, rule=rule, cutoff=cutoff, direction=direction) for each in members]
        others = [] if specificity is None else _beside(adata, members, key)
        return in_all(members, found_in, others, specificity)[:n_genes]
    found = result(adata, labels[0], contrast=contrast, key=key)
    if not found.n_tests:
        message = f"Group {found.group!r} has no estimate, so its empty list does not mean that nothing differs."
        warnings.warn(" ".join([message, *found.warnings]), FdrWarning, stacklevel=2)
        return []
    chosen = discoveries(found.fdr, rule=rule, cutoff=cutoff, pi0=found.pi0)
    if direction != "both":
        if not found.diagnostics["signed"]:
            raise ValueError(
                f"The genes of {found.group!r} are neither up nor down, as {no_direction(found.diagnostics)}."
            )
        chosen &= found.statistic > 0 if direction == "up" else found.statistic < 0
    if specificity is not None:
        if not found.diagnostics["signed"]:
            raise ValueError(f"{found.group!r} has no `specificity`, as {no_direction(found.diagnostics)}.")
        if found.specificity is None or np.isnan(found.specificity).all():
            raise ValueError("`specificity` needs groups that have shared: tl.compare with `groupby`, or share=True.")
        chosen &= found.specificity >= specificity
    positions = np.flatnonzero(chosen)
    positions = positions[np.lexsort((-np.abs(found.statistic[positions]), found.fdr[positions]))][:n_genes]
    return pd.Index(positions if found.names is None else found.names[positions]).tolist()


def _beside(adata: AnnData | Result | GroupedResult, members: list[Result], key: str) -> list[Result]:
    """The other groups that these have shared with."""
    contrast = members[0].contrast or None
    if isinstance(adata, Result | GroupedResult):
        everyone = choose_results(adata, None, contrast)
    else:
        record, labels = find_groups(adata, key, None, contrast)
        everyone = [to_result(record, label) for label in labels]
    return [each for each in everyone if each.group not in {member.group for member in members}]


def gene_lists(
    adata: AnnData,
    groups: Groups = None,
    *,
    contrast: Groups = None,
    rule: Rule = "local",
    cutoff: float | None = None,
    direction: Direction = "both",
    specificity: float | None = None,
    n_genes: int | None = None,
    key: str = DEFAULT_KEY,
) -> dict[str, list[str]]:
    """:func:`genes` for several groups, by default all, as ``scanpy.pl.dotplot`` takes them.

    A group without discoveries is left out. Where cell types have several contrasts, a list is under
    ``<type>_<contrast>``; or under its type, if `contrast` is a single name.
    """
    record, labels = find_groups(adata, key, groups, contrast)
    by_type = contrast is not None and not pd.api.types.is_list_like(contrast)
    lists = {
        (by_type and record["groups"].loc[group, "cell_type"]) or group: genes(
            to_result(record, group),
            rule=rule,
            cutoff=cutoff,
            direction=direction,
            specificity=specificity,
            n_genes=n_genes,
        )
        for group in labels
    }
    return {group: names for group, names in lists.items() if names}


def models_df(
    adata: AnnData, group: Groups = None, *, contrast: Groups = None, key: str = DEFAULT_KEY, selected: bool = True
) -> pd.DataFrame:
    """The selected models of each group, best first, with `pi0`, `loss` and `weight`.

    With ``selected=False``, every model of the grid, with the `reason` where it was dropped. `group` and `contrast`
    are as in :func:`fdr_df`, as arguments and as columns.
    """
    table, groups = _rows(adata, "models" if selected else "grid", group, contrast, key)
    return _with_contrasts(table.sort_values(["group", "loss"], kind="stable", ignore_index=True), groups)


def summary_df(
    adata: AnnData, group: Groups = None, *, contrast: Groups = None, key: str = DEFAULT_KEY
) -> pd.DataFrame:
    """One row a label: π0, the number of discoveries at ``qvalue <= 0.05``, the diagnostics and any warnings.

    `group_fdr` is the chance that a group changes no gene at all, learned from all the run's groups.
    `detectable_effect` is the log2 fold change at which half of the expressed genes would be found in the group alone.
    With `groupby`, `ambient_rate` is the part of a type's counts that leaked in from other cells, and `ambient` says
    whether that was corrected, or why not. `cell_type` and `contrast` come last, where there are any. The arguments
    pick rows as in :func:`fdr_df`.
    """
    record, labels = find_groups(adata, key, group, contrast)
    summary = record["pi0"].loc[labels, ["pi0", "pi0_sd", "n_tests", "n_discoveries"]]
    diagnostics = record["diagnostics"].drop(columns=_FOR_WORDING, errors="ignore")
    # Programs take the older columns by position.
    newer = diagnostics.reindex(columns=["group_pvalue", "group_fdr", "detectable_effect"])
    diagnostics = diagnostics.drop(columns=newer.columns, errors="ignore")
    said, groups = record["warnings"], record["groups"]
    return summary.join(diagnostics).assign(
        warnings=[" ".join(said["message"][said["group"] == label]) for label in labels],
        **newer.loc[labels],
        **{name: groups.loc[labels, name] for name in ("cell_type", "contrast") if groups[name].ne("").any()},
    )


def result(
    adata: AnnData | Result | GroupedResult,
    group: str | None = None,
    *,
    contrast: str | None = None,
    key: str = DEFAULT_KEY,
) -> Result:
    """One group's results as a :class:`~fdrsafe.Result`. `group` and `contrast` can be left out where there is one."""
    if isinstance(adata, Result | GroupedResult):
        results = {each.group: each for each in choose_results(adata, group, contrast)}
        return results[only_label(groups_table(results.values()), list(results))]
    record, labels = find_groups(adata, key, group, contrast)
    return to_result(record, only_label(record["groups"], labels))


def combine(
    runs: Mapping[Any, AnnData | Result],
    group: str | None = None,
    *,
    contrast: str | None = None,
    key: str = DEFAULT_KEY,
) -> GroupedResult:
    """Separate runs as the groups of one result, for :func:`fdr_df`, :func:`genes` and the plots.

    Parameters
    ----------
    runs
        Each run under its label, which takes the place of a cell type. `qvalue` stays that within each run, and
        `qvalue_overall` is over all of them.
    group, contrast
        The group and the contrast to take from each; they can be left out where each has only one.
    key
        The `key_added` of the runs.
    """
    if len({str(label) for label in runs}) < max(len(runs), 1):
        raise ValueError("`runs` must hold at least one run, each under a label of its own.")
    results = {str(label): result(run, group, contrast=contrast, key=key) for label, run in runs.items()}
    return GroupedResult(with_overall([changed(each, group=label, cell_type=label) for label, each in results.items()]))


def _stacked(results: list[Result]) -> tuple[pd.DataFrame, pd.DataFrame]:
    labels = [each.group for each in results]
    frames = [each.to_frame(details=True).rename_axis(None) for each in results]
    table = pd.concat(frames, keys=labels, names=["group", "names"]).reset_index()
    return table.assign(group=pd.Categorical(table["group"], labels)), groups_table(results)


def _rows(adata: AnnData, name: str, group: Groups, contrast: Groups, key: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The chosen labels' rows of a stored table, and of `groups`."""
    record, labels = find_groups(adata, key, group, contrast)
    table = record[name][record[name]["group"].isin(labels)]
    return table.assign(group=table["group"].cat.set_categories(labels)), record["groups"].loc[labels]


def _with_contrasts(table: pd.DataFrame, groups: pd.DataFrame) -> pd.DataFrame:
    """Each label as its cell type and its contrast. The new column is last, as programs take the others by position."""
    if groups["contrast"].eq("").all():
        return table

    def column(values: list[str]) -> pd.Categorical:
        return pd.Categorical(values, list(dict.fromkeys(values))).take(table["group"].cat.codes.to_numpy())

    types = [cell_type or str(label) for label, cell_type in groups["cell_type"].items()]
    table = table.rename(columns={"contrast": "contrast_source"})
    return table.assign(group=column(types), contrast=column(list(groups["contrast"])))

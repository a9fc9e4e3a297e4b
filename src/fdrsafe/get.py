"""Tables and gene lists from stored results. Nothing here fits anything."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ._decisions import discoveries
from ._messages import choose_groups, listing
from ._types import FdrWarning
from .result import DETAILS, EFFECTS, SHARED, GroupedResult, Result
from .storage import DEFAULT_KEY, find_groups, to_result

if TYPE_CHECKING:
    from anndata import AnnData

__all__ = ["combine", "fdr_df", "gene_lists", "genes", "models_df", "result", "summary_df"]

Groups = str | Iterable[str] | None
Rule = Literal["local", "global", "pi0"]
Direction = Literal["both", "up", "down"]


def fdr_df(
    adata: AnnData | Result | GroupedResult, group: Groups = None, *, key: str = DEFAULT_KEY, details: bool = False
) -> pd.DataFrame:
    """Every gene's results, sorted by fdr within each group.

    Parameters
    ----------
    adata
        An AnnData with fdrsafe's results, or a result of :func:`fdrsafe.estimate` or :func:`combine`.
    group
        One group or several; by default all.
    key
        The `key_added` of that run.
    details
        Add the calibrated `z` and the `covariate`.

    Returns
    -------
    The columns `group`, `names`, `statistic`, `fdr`, `Fdr_tail`, `qvalue` and `fdr_sd`, then the source's fold change
    and p-values, then `lfsr`, `effect` and `effect_sd`; and where groups may share, `qvalue_alone` and
    `specificity`. Genes that were not tested come last, with NaN.
    """
    table = _stacked(adata, group) if isinstance(adata, Result | GroupedResult) else _rows(adata, "results", group, key)
    order = np.lexsort((-table["statistic"].abs(), table["fdr"], table["group"].cat.codes))
    columns = [name for name in table.columns if name not in (*EFFECTS, *SHARED, *DETAILS)]
    columns += [*EFFECTS, *(name for name in SHARED if name in table), *(DETAILS if details else ())]
    return table[columns].iloc[order].reset_index(drop=True).astype({"names": str})


def genes(
    adata: AnnData | Result | GroupedResult,
    group: str | None = None,
    *,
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
        The group; it can be left out where there is only one.
    rule
        ``"local"``: genes with an fdr of at most `cutoff`. ``"global"``: the longest list whose estimated FDR is at
        most `cutoff`. ``"pi0"``: the share ``1 − π0`` of the genes with the lowest fdr.
    cutoff
        By default 0.2 for the local rule and 0.05 for the global one.
    direction
        Keep only genes that are higher (``"up"``) or lower (``"down"``) in the group. This and the next two act
        after the rule, so a global FDR refers to the list before them.
    specificity
        Where groups have shared: keep only genes with at least this `specificity`, such as 0.8.
    n_genes
        Keep at most this many.
    key
        The `key_added` of the run.
    """
    if direction not in ("both", "up", "down"):
        raise ValueError(f"`direction` must be 'both', 'up' or 'down', not {direction!r}.")
    if n_genes is not None and n_genes < 0:
        raise ValueError(f"`n_genes` must not be negative, but is {n_genes}.")
    found = result(adata, group, key=key)
    if not found.n_tests:
        message = f"Group {found.group!r} has no estimate, so its empty list does not mean that nothing differs."
        warnings.warn(" ".join([message, *found.warnings]), FdrWarning, stacklevel=2)
        return []
    chosen = discoveries(found.fdr, rule=rule, cutoff=cutoff, pi0=found.pi0)
    if direction != "both":
        if not found.diagnostics["signed"]:
            raise ValueError("These results come from p-values alone, so they have no direction.")
        chosen &= found.statistic > 0 if direction == "up" else found.statistic < 0
    if specificity is not None:
        if not 0 <= specificity <= 1:
            raise ValueError(f"`specificity` is a probability between 0 and 1, not {specificity!r}.")
        if found.specificity is None or np.isnan(found.specificity).all():
            raise ValueError("`specificity` needs groups that have shared: tl.compare with `groupby`, or share=True.")
        chosen &= found.specificity >= specificity
    positions = np.flatnonzero(chosen)
    positions = positions[np.lexsort((-np.abs(found.statistic[positions]), found.fdr[positions]))][:n_genes]
    return pd.Index(positions if found.names is None else found.names[positions]).tolist()


def gene_lists(
    adata: AnnData,
    groups: Groups = None,
    *,
    rule: Rule = "local",
    cutoff: float | None = None,
    direction: Direction = "both",
    specificity: float | None = None,
    n_genes: int | None = None,
    key: str = DEFAULT_KEY,
) -> dict[str, list[str]]:
    """:func:`genes` for several groups, by default all, as ``scanpy.pl.dotplot`` takes them.

    A group without discoveries is left out.
    """
    record, labels = find_groups(adata, key, groups)
    lists = {
        group: genes(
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


def models_df(adata: AnnData, group: Groups = None, *, key: str = DEFAULT_KEY, selected: bool = True) -> pd.DataFrame:
    """The selected models of each group, best first, with `pi0`, `loss` and `weight`.

    With ``selected=False``, every model of the grid, with the `reason` where it was dropped.
    """
    table = _rows(adata, "models" if selected else "grid", group, key)
    return table.sort_values(["group", "loss"], kind="stable", ignore_index=True)


def summary_df(adata: AnnData, *, key: str = DEFAULT_KEY) -> pd.DataFrame:
    """One row a group: π0, the number of discoveries at ``qvalue <= 0.05``, the diagnostics and any warnings."""
    record, _ = find_groups(adata, key, None)
    summary = record["pi0"][["pi0", "pi0_sd", "n_tests", "n_discoveries"]]
    diagnostics = record["diagnostics"].drop(columns=["source", "fold_change", "signed"], errors="ignore")
    said = record["warnings"]
    return summary.join(diagnostics).assign(
        warnings=[" ".join(said["message"][said["group"] == g]) for g in summary.index]
    )


def result(adata: AnnData | Result | GroupedResult, group: str | None = None, *, key: str = DEFAULT_KEY) -> Result:
    """One group's results as a :class:`~fdrsafe.Result`. `group` can be left out where there is only one."""
    if isinstance(adata, Result | GroupedResult):
        results = _by_group(adata)
        return results[_only(choose_groups(list(results), group))]
    record, groups = find_groups(adata, key, group)
    return to_result(record, _only(groups))


def combine(runs: Mapping[Any, AnnData | Result], group: str | None = None, *, key: str = DEFAULT_KEY) -> GroupedResult:
    """Separate runs as the groups of one result, for :func:`fdr_df`, :func:`genes` and the plots.

    Parameters
    ----------
    runs
        Each run under its label, such as a cell type. Q-values stay those within each run.
    group
        The group to take from each; it can be left out where each has only one.
    key
        The `key_added` of the runs.
    """
    if len({str(label) for label in runs}) < max(len(runs), 1):
        raise ValueError("`runs` must hold at least one run, each under a label of its own.")
    return GroupedResult([replace(result(run, group, key=key), group=str(label)) for label, run in runs.items()])


def _by_group(results: Result | GroupedResult) -> Mapping[str, Result]:
    return {results.group: results} if isinstance(results, Result) else results


def _stacked(results: Result | GroupedResult, group: Groups) -> pd.DataFrame:
    groups = choose_groups(list(by_group := _by_group(results)), group)
    frames = [by_group[each].to_frame(details=True).rename_axis(None) for each in groups]
    table = pd.concat(frames, keys=groups, names=["group", "names"]).reset_index()
    return table.assign(group=pd.Categorical(table["group"], groups))


def _only(groups: list[str]) -> str:
    if len(groups) > 1:
        raise ValueError(f"Name one group with `group`: {listing(groups)}.")
    return groups[0]


def _rows(adata: AnnData, name: str, group: Groups, key: str) -> pd.DataFrame:
    record, groups = find_groups(adata, key, group)
    table = record[name][record[name]["group"].isin(groups)]
    return table.assign(group=table["group"].cat.set_categories(groups))

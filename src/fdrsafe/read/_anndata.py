"""Finding the results that `key` names in an AnnData, or in a DeseqStats."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._lazy import is_a, loaded
from .._messages import listing
from ._comparison import Source
from ._scanpy import is_ranking, is_usable_ranking, read_ranking
from ._unshrunk import before_shrinkage
from .tables import THRESHOLD_TEST, Columns, holds_results, read_table

if TYPE_CHECKING:
    from anndata import AnnData

DEFAULT_KEY = "rank_genes_groups"


def read_deseq_stats(stats: Any, named: Columns, *, groups: Iterable[object] | None, covariate: Any) -> Source:
    """The one comparison of a ``pydeseq2.ds.DeseqStats``."""
    if getattr(stats, "results_df", None) is None:
        raise ValueError(
            "This DeseqStats holds no results yet. Call stats.summary() first, then fdrsafe.tl.fdr(stats)."
        )
    if stats.alt_hypothesis is not None or stats.lfc_null != 0:
        raise ValueError(THRESHOLD_TEST)
    compared = deseq_compared(stats)
    label = "{}: {} vs {}".format(*compared["contrast"]) if isinstance(compared["contrast"][0], str) else "contrast"
    table = before_shrinkage(stats) if stats.shrunk_LFCs else stats.results_df
    source = _read_beside(stats.dds, table, named, groups=groups, covariate=covariate, label=label)
    source = source if table.index.equals(stats.dds.var_names) else _by_name(source, stats.dds, "results_df")
    tool = "PyDESeq2, as before lfc_shrink" if stats.shrunk_LFCs else "PyDESeq2"
    return replace(source, description=source.description.replace("DESeq2 table", tool), compared=compared)


def deseq_compared(stats: Any) -> dict[str, Any]:
    """The contrast, as a factor and two levels or as numbers; and the design, as a formula or its matrix's columns."""
    kind = str if isinstance(stats.contrast[0], str) else float
    design = stats.dds.design
    return {
        "contrast": [kind(part) for part in stats.contrast],
        "design": design if isinstance(design, str) else ", ".join(map(str, stats.dds.obsm["design_matrix"].columns)),
    }


def read_anndata(
    adata: AnnData, key: str | None, named: Columns, *, groups: Iterable[object] | None, covariate: Any
) -> Source:
    """The comparisons in ``uns[key]``, ``varm[key]`` or, for ``key="var"``, the columns of `var`."""
    if key is None:
        key = DEFAULT_KEY if replace(named, trust=False) == Columns() else "var"
    return replace(_read_key(adata, key, named, groups=groups, covariate=covariate), key=key)


def _read_key(adata: AnnData, key: str, named: Columns, **options: Any) -> Source:
    in_uns, in_varm = loaded(adata.uns.get(key)), loaded(adata.varm.get(key))
    if getattr(getattr(in_varm, "dtype", None), "names", None):
        # pegasus stores a record array, to which anndata adds an axis.
        in_varm = pd.DataFrame(np.ravel(in_varm), index=adata.var_names)
    if is_ranking(in_uns):
        if replace(named, trust=False) != Columns():
            raise ValueError(f"uns[{key!r}] holds scanpy's results, not a table, so there are no columns to name.")
        return read_ranking(adata, key, **options)
    if isinstance(in_uns, pd.DataFrame) and isinstance(in_varm, pd.DataFrame) and not in_uns.equals(in_varm):
        raise ValueError(f"uns and varm hold different tables under {key!r}. Remove or rename one of them.")
    if isinstance(in_varm, pd.DataFrame):
        return _read_beside(adata, in_varm, _row_names(named), label=key, **options)
    if isinstance(in_uns, pd.DataFrame):
        named = _row_names(named) if _has_any(adata, in_uns.index) and named.names is None else named
        return _by_name(_read_beside(adata, in_uns, named, label=key, **options), adata, f"uns[{key!r}]")
    if key == "var":
        # A "group" or "cluster" in var describes genes, not comparisons, unless the user says so.
        return read_table(loaded(adata.var), replace(_row_names(named), group=named.group or False), **options)
    raise _nothing_under(adata, key)


def _has_any(adata: AnnData, names: pd.Index) -> bool:
    return not set(adata.var_names.tolist()).isdisjoint(names.tolist())


def _row_names(named: Columns) -> Columns:
    return replace(named, names=False)


def _read_beside(adata: AnnData, table: pd.DataFrame, named: Columns, *, covariate: Any, **options: Any) -> Source:
    """Read a table whose covariate may be a column of `var`."""
    if isinstance(covariate, str) and covariate not in table and covariate in adata.var:
        column = loaded(adata.var)[covariate]
        if not table.index.equals(adata.var_names):
            column = column.reindex(table.index)
        table = table.assign(**{covariate: column.array})
    return read_table(table, named, covariate=covariate, **options)


def _by_name(source: Source, adata: AnnData, where: str) -> Source:
    """Have the results matched to `var` by gene name, as the table's rows are in an order of their own."""
    comparisons = []
    for comparison in source.comparisons:
        names = pd.Index(comparison.names).astype(str)
        if not names.is_unique:
            raise ValueError(
                f"Gene names repeat in {where}, so results cannot be matched to genes. Call "
                "adata.var_names_make_unique() before the test, or name the column of groups with `group_col`."
            )
        if not _has_any(adata, names):
            raise ValueError(
                f"No gene of {where} ({listing(names, 3)}) is in adata.var_names. Index the table by gene, or name the "
                "column of genes with `names_col`."
            )
        comparisons.append(replace(comparison, names=names, rows=None))
    return replace(source, comparisons=comparisons)


def _nothing_under(adata: AnnData, key: str) -> Exception:
    usable = [name for name, entry in adata.uns.items() if is_usable_ranking(entry) or holds_results(loaded(entry))]
    usable += [name for name, entry in adata.varm.items() if holds_results(loaded(entry))]
    usable += ["var"] if holds_results(loaded(adata.var)) else []
    if is_a(adata, "DeseqDataSet") and not usable:
        return ValueError(
            "A DeseqDataSet holds no test results. Call dds.deseq2(); stats = DeseqStats(dds, contrast=[...]); "
            "stats.summary(); then fdrsafe.tl.fdr(stats)."
        )
    way_out = f"Usable keys: {listing(usable)}." + ("" if usable else " Run sc.tl.rank_genes_groups first.")
    if isinstance(entry := adata.uns.get(key), Mapping) and set(entry) == {"params"}:
        return ValueError(f"uns[{key!r}] holds only parameters: rank_genes_groups did not finish. {way_out}")
    if key in adata.uns or key in adata.varm:
        return ValueError(f"{key!r} holds neither scanpy's results nor a DataFrame. {way_out}")
    return KeyError(f"Neither uns nor varm has the key {key!r}. {way_out}")

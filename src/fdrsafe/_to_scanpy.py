"""Stored results in the layout of ``scanpy.tl.rank_genes_groups``."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ._decisions import SUMMARY_LEVEL
from ._messages import listing
from ._types import FdrWarning
from .read import formula_terms
from .result import Result, effect_name
from .storage import DEFAULT_KEY, find_groups, to_result

if TYPE_CHECKING:
    from anndata import AnnData
    from pydeseq2.ds import DeseqStats

_METHOD = "fdrsafe"
#: In counts per million. Below it, under a fifth of typical cells have the gene.
_VISIBLE = 100
#: What scanpy writes for a gene without counts. Its plots would draw a missing fold change as 1.
_UNTESTED = {"scores": 0.0, "logfoldchanges": 0.0, "pvals": 1.0, "pvals_adj": 1.0}


def to_scanpy(
    adata: AnnData | DeseqStats,
    *,
    contrast: str | None = None,
    groupby: str | None = None,
    key: str = DEFAULT_KEY,
    key_added: str | None = None,
) -> None:
    """Write the results as ``rank_genes_groups`` would, for ``sc.pl.rank_genes_groups_*`` and ``rank_genes_groups_df``.

    Genes are ranked by a large and sure change: the discoveries at ``qvalue <= 0.05``, by their shrunken `effect`.
    In cells, a gene with under one count in 10,000 on its higher side would not show in a plot, and its score is
    lowered in proportion.
    Those that rise come first, those that fall last, and all other genes between them. Where there is no `effect`, as
    in an F test, z takes its place.

    Parameters
    ----------
    adata
        An AnnData or a ``DeseqStats`` that :func:`fdr` or :func:`compare` has run on.
    contrast
        The name of the contrast to write. Cell types that have several need it.
    groupby
        The column of ``obs`` that scanpy's plots split the rows by. By default the cell types, or else what was
        compared, which must then be categories.
    key
        The `key_added` of that run.
    key_added
        Where to write in ``uns``; by default ``key + "_ranks"``.

    Returns
    -------
    None. ``uns["fdrsafe_ranks"]`` is set, which scanpy takes as ``key="fdrsafe_ranks"``. Its groups are the cell types,
    or else the levels that were set against a reference, or else the contrasts. It does not follow a later run.

    ``scores``
        A discovery's `effect`, lowered as above, and 0 for any other gene.
    ``logfoldchanges``
        The `effect`, or else the test's own fold change; 0 where there is neither.
    ``pvals``, ``pvals_adj``
        The two-sided p-value of the calibrated z, and the `qvalue`; 1 for a gene that was not tested.
    """
    record, labels = find_groups(adata, key, None, contrast)
    data: Any = getattr(adata, "dds", adata)
    key_added, results = key_added or f"{key}_ranks", [to_result(record, label) for label in labels]
    if key_added in data.uns and _params(data, key_added).get("method") != _METHOD:
        raise ValueError(
            f"uns[{key_added!r}] holds something else, and will not be overwritten. Pass another `key_added`."
        )
    groups, columns, reference = _sides(record["params"], results, data.obs.columns)
    columns = columns if groupby is None else [groupby]
    if not (usable := [name for name in columns if name in data.obs and data.obs[name].dtype.kind not in "iuf"]):
        raise ValueError(
            "scanpy's plots need the rows in groups. Pass a column of obs that holds categories as `groupby`"
            + (f", which {listing(dict.fromkeys(columns))} is not." if columns else ".")
        )
    genes = pd.Index(list(dict.fromkeys([*record["results"]["names"].cat.categories, *data.var_names])), dtype=object)
    tables = [_ranked(each, genes.sort_values(), of_cells="cells" in record) for each in results]
    if empty := [group for group, each in zip(groups, results, strict=True) if not each.n_discoveries]:
        message = f"There is no discovery for {listing(empty, 5)}, so the top genes there mean nothing. Leave that out"
        warnings.warn(f"{message} of scanpy's plots with `groups`.", FdrWarning, stacklevel=2)

    tested = _params(data, record["params"]["key"])
    use_raw = bool(tested.get("use_raw", not genes.isin(data.var_names).all() and data.raw is not None))
    params = {"groupby": usable[0], "reference": reference, "method": _METHOD, "use_raw": use_raw}
    fields = {
        name: np.rec.fromarrays([each[name].to_numpy() for each in tables], [(label, kind) for label in groups])
        for name, kind in ({"names": object} | dict.fromkeys(_UNTESTED, float)).items()
    }
    # Another AnnData may share this `uns`; and a view becomes an object of its own.
    data.uns = {**data.uns, key_added: {"params": params, **fields}}


def _params(adata: AnnData, key: str) -> Mapping[str, Any]:
    return entry.get("params", {}) if isinstance(entry := adata.uns.get(key), Mapping) else {}


def _sides(params: Mapping[str, Any], results: list[Result], obs: pd.Index) -> tuple[list[str], list[str], str]:
    """What scanpy is to call the results, the columns of `obs` that they are about, and their reference."""
    labels = [each.cell_type or each.group for each in results]
    if len(set(labels)) < len(labels):
        contrasts = listing(dict.fromkeys(each.contrast for each in results))
        raise ValueError(f"scanpy has room for one result a cell type. Name one contrast with `contrast`: {contrasts}.")
    stored = json.loads(params["contrasts"]) if "contrasts" in params else list(params.get("contrast", [0]))
    forms = [stored[each.contrast] if isinstance(stored, dict) else stored for each in results]
    pairs = [tuple(map(str, form)) for form in forms if len(form) == 3 and isinstance(form[0], str)]
    has_reference = len(pairs) == len(forms) and len({each[::2] for each in pairs}) == 1
    if "groupby" in params:
        reference = params.get("reference", pairs[0][2] if has_reference else "no change")
        return labels, [str(params["groupby"])], str(reference)
    if has_reference and len(set(pairs)) == len(pairs):
        return [each[1] for each in pairs], [pairs[0][0]], pairs[0][2]
    columns: list[str] = []
    for first, *_ in forms:
        if isinstance(first, str):
            columns += [first] if first in obs else sorted(frozenset().union(*formula_terms(first).values()))
        elif isinstance(first, dict):
            columns += first
    # No row has such a label. With any other reference, scanpy's violins would have nothing to draw, and fail.
    return labels, columns, "rest"


def _ranked(result: Result, genes: pd.Index, *, of_cells: bool) -> pd.DataFrame:
    """All the `genes`, which scanpy needs of every group, from the highest score to the lowest."""
    z = result.z if result.diagnostics["signed"] else np.abs(result.z)
    own = result.reported.get(result.diagnostics["fold_change"], np.nan)
    size = z if np.isnan(result.effect).all() else result.effect
    is_log2 = size is result.effect and effect_name(result.diagnostics).startswith("log2")
    if of_cells and is_log2 and result.mean_group is not None and result.mean_reference is not None:
        size = size * np.minimum(np.fmax(result.mean_group, result.mean_reference) / _VISIBLE, 1)
    columns = {
        "scores": np.where(result.qvalue <= SUMMARY_LEVEL, size, 0),
        "logfoldchanges": np.where(np.isnan(result.effect), own, result.effect),
        "pvals": 2 * special.ndtr(-np.abs(z)),
        "pvals_adj": result.qvalue,
    }
    table = pd.DataFrame(columns | {"size": size, "z": z}, result.names)[~np.isnan(result.qvalue)]
    if not table.index.is_unique:
        raise ValueError("scanpy finds genes by name, and names repeat. Call adata.var_names_make_unique(), and rerun.")
    table = table.reindex(genes).fillna(_UNTESTED | {"size": 0, "z": 0}).assign(names=genes)
    return table.sort_values(["scores", "size", "z"], ascending=False, kind="stable")

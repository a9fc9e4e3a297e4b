"""The source of a stored run, read again from the user's object with the stored arguments."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._lazy import is_a
from ._messages import listing
from ._types import Floats
from .read import Reported, Source, read_anndata, read_conditions, refuse_mudata, with_study
from .read.tables import Columns
from .storage import DEFAULT_KEY, compared_types, confirmed_formula, find_groups


def read_again(data: Any, key: str, design: str | None, *, call: str) -> tuple[Mapping[str, Any], Source]:
    """The record in ``uns[key]``, and its source, with a comparison for each group under its present label.

    `data` is an AnnData or a DeseqStats. `design` confirms a stored formula, and `call`, such as ``"tl.gene_sets(adata,
    sets"``, begins the call that would. A table that was run without its counts has no study. No matrix is read, so
    only changes to the genes and the labels are noticed. The covariate is left out.
    """
    refuse_mudata(data, "fdr")
    record, groups = find_groups(data, key, None)
    # A file gives back arrays and numpy's scalars.
    params = {name: np.asarray(each).tolist() for name, each in record["params"].items()}
    formula = confirmed_formula(params, design, f"fdrsafe.{call}" + ("" if key == DEFAULT_KEY else f", key={key!r}"))
    try:
        if params["call"] == "compare":
            source = _of_compare(data, key, params, formula)
        elif params["source"].startswith("scanpy's") and "groupby" in params:
            source = _of_ranking(data, record, params)
        else:
            source = _of_table(data, record, params)
        found = {each.group: each for each in source.comparisons}
        if gone := [each for each in groups if each not in found]:
            raise ValueError(f"{listing(gone, 5)} can no longer be compared.")
        source = replace(source, comparisons=[found[each] for each in groups])
        _require_same(source, record)
    except (KeyError, ValueError) as error:
        raise changed(key, params["call"], str(error.args[0])) from error
    return record, source


def changed(key: str, call: str, how: str) -> ValueError:
    """The error for data that are not those of the run."""
    return ValueError(
        f"The data no longer match the run in uns[{key!r}]. {how} Use the object as it was, or rerun fdrsafe.tl.{call}."
    )


class _Standing:
    """Stands in for an object, with some attributes of its own."""

    def __init__(self, original: Any, **own: Any) -> None:
        vars(self).update(own, _original=original)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


class DeseqStats(NamedTuple):
    """What is read of PyDESeq2's class, which is known by this name and is not saved with its data set."""

    dds: Any
    contrast: list[Any]
    contrast_vector: Floats


def _of_compare(adata: Any, key: str, params: dict[str, Any], formula: str | None) -> Source:
    named = ("sample_key", "groupby", "adjust_for", "n_cells_key", "counts_layer", "library_key")
    source = read_conditions(
        adata,
        json.loads(params["contrasts"]) if "contrasts" in params else params["contrast"],
        design=formula,
        groups=compared_types(adata, key) if "groupby" in params else None,
        covariate=None,
        ambient=params.get("ambient", False),
        **{name: params.get(name) for name in named},
    )
    # Without a `design`, stored names of columns are quoted into a formula, and must not be able to end the quote.
    names = {name for each in source.comparisons if each.contrast for name in each.contrast.variables}
    is_quoted = formula is None and source.study is not None and source.study.formula
    if is_quoted and (unsafe := sorted(name for name in names if "`" in name or "\\" in name)):
        raise ValueError(f"{listing(unsafe)} could be read as code in a formula, and must be renamed.")
    return source


def _of_ranking(adata: Any, record: Mapping[str, Any], params: dict[str, Any]) -> Source:
    groups, ranking = record["groups"], adata.uns.get(params["key"])
    if not isinstance(ranking, Mapping) or ranking.get("params", {}).get("groupby") != params["groupby"]:
        raise ValueError(f"uns[{params['key']!r}] no longer holds scanpy's results for {params['groupby']!r}.")
    # Renaming the groups in `obs` may or may not have reached scanpy's results, so they are known by their numbers.
    # Two groups have the same p-values, and differ in the fold changes.
    fields = [name for name in ("pvals", "logfoldchanges") if name in ranking and name in record["results"]]
    theirs = {_fingerprint([ranking[name][label] for name in fields]): label for label in ranking["names"].dtype.names}
    ours = record["results"].groupby("group", observed=True)[fields]
    labels = [theirs.get(_fingerprint(ours.get_group(group))) for group in groups.index]
    if None in labels:
        raise ValueError(f"uns[{params['key']!r}] now holds the results of another test.")
    renamed: dict[str, Any] = {
        name: np.rec.fromarrays([each[label] for label in labels], names=list(groups.index))
        for name, each in ranking.items()
        if isinstance(each, np.ndarray) and each.dtype.names
    }
    renamed["params"] = {**ranking["params"], "reference": params.get("reference", "rest")}
    standing: Any = _Standing(adata, uns={params["key"]: renamed})
    source = read_anndata(standing, params["key"], Columns(), groups=None, covariate=None)
    return with_study(
        source, adata, **{name: params.get(name) for name in ("sample_key", "adjust_for", "counts_layer")}
    )


def _fingerprint(numbers: Any) -> int:
    """The same for the same numbers in any order."""
    values = np.asarray(numbers, dtype=float)
    return int(pd.util.hash_array(values[~np.isnan(values)]).sum())


def _of_table(data: Any, record: Mapping[str, Any], params: dict[str, Any]) -> Source:
    """The table itself may be gone, so the statistics are the record's."""
    adata, comparisons = data.dds if is_a(data, "DeseqStats") else data, []
    for group, rows in record["results"].groupby("group", observed=True):
        names = pd.Index(rows["names"].astype(str), dtype=object).rename(None)
        places = np.arange(len(names)) if names.equals(adata.var_names.astype(object)) else None
        comparisons.append(Reported(str(group), rows["statistic"].to_numpy(), names=names, rows=places))
    source = Source(comparisons, params["source"], len(comparisons) > 1, key=params["key"])
    if "contrast" not in params:
        return source
    named, contrast = {name: params.get(name) for name in ("sample_key", "counts_layer")}, params["contrast"]
    if params["key"]:
        adjusted = [name for name in params["design"].removeprefix("~").split(" + ") if name != contrast[0]]
        source = with_study(source, adata, contrast=contrast, adjust_for=adjusted, **named)
    elif data is adata:
        dds = _Standing(adata, control_genes=getattr(adata, "control_genes", None))
        source = with_study(source, DeseqStats(dds, contrast, _weights(adata, contrast)), **named)
    else:
        source = with_study(source, data, **named)
    if source.study is not None and not source.study.matrices:
        raise ValueError("No matrix has all the tested genes.")
    return source


def _weights(adata: Any, contrast: list[Any]) -> Floats:
    """PyDESeq2's contrast of two levels, from the names that formulaic gives their columns. The first has none."""
    if not isinstance(contrast[0], str):
        return np.array(contrast)
    name, columns = contrast[0], pd.DataFrame(adata.obsm["design_matrix"]).columns
    group, reference = (columns.isin([f"{name}[T.{level}]", f"{name}[{level}]"]) for level in contrast[1:])
    if not (group | reference).any():
        raise ValueError(f"The design matrix has no plain columns for {name!r}, so pass the DeseqStats itself.")
    return group.astype(float) - reference


def _require_same(source: Source, record: Mapping[str, Any]) -> None:
    if (study := source.study) is None:
        return
    then, now = set(record["results"]["names"].cat.categories), pd.Index(source.comparisons[0].names).astype(str)
    if differing := sorted(then.symmetric_difference(now)):
        raise ValueError(f"Genes were added, removed or renamed: {listing(differing, 3)}.")
    for each in source.comparisons:
        sizes = record["groups"].loc[each.group, ["n_group", "n_reference"]].to_numpy(float)
        if (np.abs(sizes - each.sizes) > 0).any() or (source.test and each.split is None and sizes[0] > 0):
            raise ValueError(f"{each.group!r} had {sizes[0]:.0f} v {sizes[1]:.0f} rows of obs, and no longer has.")
    if "cells" in record and study.group is not None:
        before, after = record["cells"]["group"].value_counts(), study.group.value_counts()
        if moved := [label for label, count in before.items() if after.get(label) != count]:
            raise ValueError(f"The rows labelled {listing(moved, 5)} are not those that were compared.")

"""What the replicates of a source are: samples with a design, donors, or cells."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._lazy import columns_of, is_a
from .._messages import listing
from .._types import Ints, Mask
from ._bulk import with_deseq_samples, with_table_samples
from ._comparison import Donors, Source
from ._design import combinations, is_continuous, is_missing, level_codes, obs_columns
from ._nesting import coarser_units, individual_columns, repeats_caution, with_nesting_caution

#: A numeric column with fewer cells a value than this is a measurement, and not a label.
_LEAST_CELLS = 5


def with_replicates(
    source: Source,
    data: Any,
    *,
    sample_key: str | bool | None,
    contrast: Sequence[Any] | str | None,
    adjust_for: Iterable[str] | str | None,
) -> Source:
    """Add what `data`, an AnnData or a DeseqStats, holds of the replicates."""
    if sample_key is True or not isinstance(sample_key, str | bool | None):
        raise TypeError(f"`sample_key` must name a column of adata.obs, or be False, not {sample_key!r}.")
    named = {} if sample_key is None else {"sample_key": sample_key}
    if is_a(data, "DeseqStats"):
        if contrast is not None or adjust_for is not None:
            raise ValueError("A DeseqStats has its own design, so it takes no `contrast` or `adjust_for`.")
        return replace(with_deseq_samples(source, data, sample_key), compared=source.compared | named)
    if source.test and contrast is not None:
        raise ValueError(
            "`contrast` is for a table beside its counts. For scanpy's results, pass `sample_key`; to compare "
            "conditions without them, call fdrsafe.tl.compare."
        )
    if sample_key and not source.test and contrast is None:
        raise ValueError("`sample_key` is for the results of rank_genes_groups, or for a table with its `contrast`.")
    covariates = obs_columns(data.obs, adjust_for, "adjust_for")
    if contrast is not None:
        source = with_table_samples(source, data, contrast, covariates, sample_key)
        return replace(source, compared=source.compared | named)
    if isinstance(sample_key, str):
        return _with_donors(source, data.obs, sample_key, covariates)
    if len(covariates.columns):
        if not source.test:
            raise ValueError("For a table, `adjust_for` describes the samples, so it needs `contrast`.")
        source = _with_batches(source, covariates)
    return with_nesting_caution(source, data.obs) if source.test and sample_key is None else source


def _compared(source: Source, covariates: pd.DataFrame, option: str) -> Mask:
    """The cells that any comparison uses. They must have all the `covariates`."""
    splits = [each.split for each in source.comparisons if each.split is not None]
    if not splits or not source.expressions:
        raise ValueError(
            f"`{option}` needs the tested matrix and the groups' labels, and this AnnData no longer has both. "
            "Rerun rank_genes_groups on it."
        )
    compared = np.zeros(len(covariates), dtype=bool)
    for split in splits:
        compared[split.group] = compared[slice(None) if split.reference is None else split.reference] = True
    require_complete(covariates[compared])
    return compared


def require_complete(covariates: pd.DataFrame) -> None:
    if incomplete := covariates.columns[covariates.isna().any()].tolist():
        raise ValueError(
            f"{listing(incomplete)} is missing for some cells. Fill it in, or leave it out of `adjust_for`."
        )


def _with_batches(source: Source, covariates: pd.DataFrame) -> Source:
    compared = _compared(source, covariates, "adjust_for")
    for name, column in covariates[compared].items():
        if is_continuous(column) and column.nunique() > len(column) / _LEAST_CELLS:
            raise ValueError(
                f"Without `sample_key`, cells are compared within the levels of `adjust_for`, but {name!r} is "
                f"continuous. {_cut_first(name)}"
            )
    stored = {"adjust_for": list(map(str, covariates))}
    return replace(source, batches=_batches(covariates, compared), compared=source.compared | stored)


def _batches(covariates: pd.DataFrame, compared: Mask) -> Ints:
    """A batch is the cells that agree in all the columns."""
    batches = np.where(compared, 0, -1)
    batches[compared] = combinations(
        batches[compared], *(level_codes(each) for _, each in covariates[compared].items())
    )
    return batches


def _with_donors(source: Source, obs: pd.DataFrame, sample_key: str, covariates: pd.DataFrame) -> Source:
    compared = _compared(source, covariates, "sample_key")
    donors = read_donors(obs, sample_key, covariates, compared)
    refuse_measurements(covariates[compared], donors.codes[compared])
    cautious, labels = [], columns_of(obs, individual_columns(obs))
    for each in source.comparisons:
        cautions: tuple[str, ...] = ()
        if each.split is not None and len(labels.columns.difference([sample_key])):
            side = np.zeros(len(compared), dtype=np.intp)
            side[slice(None) if each.split.reference is None else each.split.reference] = 1
            side[each.split.group] = 2
            cautions = nested_donors_caution(labels, donors, np.flatnonzero(side), side[side > 0])
        cautious.append(replace(each, cautions=(*each.cautions, *cautions)))
    stored = {"sample_key": sample_key} | ({"adjust_for": list(map(str, covariates))} if covariates.size else {})
    return replace(source, comparisons=cautious, donors=donors, compared=source.compared | stored)


def read_donors(obs: pd.DataFrame, sample_key: str, covariates: pd.DataFrame, compared: Mask) -> Donors:
    """The donors of the `compared` cells, each of which must have one."""
    labels = obs_columns(obs, sample_key, "sample_key")[sample_key]
    if lacking := np.count_nonzero(is_missing(labels) & compared):
        raise ValueError(
            f"obs[{sample_key!r}] is missing for {lacking:,} of the compared cells. Fill it in, or drop those cells "
            "before the test."
        )
    codes = level_codes(labels)
    names = pd.Index(labels.iloc[np.unique(codes, return_index=True)[1]].astype(str))
    return donors_of(np.where(compared, codes, -1), names, covariates)


def donors_of(codes: Ints, labels: pd.Index, covariates: pd.DataFrame) -> Donors:
    return Donors(codes, labels, covariates, _batches(covariates, codes >= 0))


def nested_donors_caution(labels: pd.DataFrame, donors: Donors, cells: Ints, condition: Ints) -> tuple[str, ...]:
    """A warning if the "donors" of these `cells` are themselves repeats, by one of the columns of `labels`."""
    labels = labels.drop(columns=donors.covariates.columns, errors="ignore").iloc[cells]
    return tuple(repeats_caution(name) for name, _ in islice(coarser_units(labels, donors.codes[cells], condition), 1))


def refuse_measurements(columns: pd.DataFrame, donor: Ints) -> None:
    """Refuse a number that is measured in each cell, as it would make every cell a sample."""
    for name, column in columns.items():
        most = max(len(column) / _LEAST_CELLS, _LEAST_CELLS * len(np.unique(donor)))
        if is_continuous(column) and combinations(donor, pd.factorize(column)[0]).max() >= most:
            raise ValueError(
                f"{name!r} varies between the cells of a donor, with a value of its own for most, so it does not "
                f"describe a sample. {_cut_first(name)}"
            )


def _cut_first(name: object) -> str:
    return f"Cut it into a few levels first, as pd.qcut(adata.obs[{name!r}], 5) does."

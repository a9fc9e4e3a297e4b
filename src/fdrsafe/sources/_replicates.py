"""What the replicates of a source are: samples with a design, donors, or cells."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Mask
from ._bulk import with_deseq_samples, with_table_samples
from ._checks import listing
from ._comparison import Donors, Source
from ._design import is_continuous, obs_columns
from ._lazy import is_a
from ._nesting import with_nesting_caution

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
    if is_a(data, "DeseqStats"):
        if sample_key or contrast is not None or adjust_for is not None:
            raise ValueError(
                "A DeseqStats has its own design, so it takes no `sample_key`, `contrast` or `adjust_for`."
            )
        return with_deseq_samples(source, data)
    if source.test and contrast is not None:
        raise ValueError("`contrast` is for a table beside its counts. For scanpy's results, pass `sample_key`.")
    if sample_key and not source.test:
        raise ValueError(
            "`sample_key` is for the results of rank_genes_groups. For a table of samples, pass `contrast`."
        )
    covariates = obs_columns(data.obs, adjust_for, "adjust_for")
    if contrast is not None:
        return with_table_samples(source, data, contrast, covariates)
    if isinstance(sample_key, str):
        return _with_donors(source, obs_columns(data.obs, sample_key, "sample_key")[sample_key], covariates)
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
    if incomplete := covariates.columns[covariates[compared].isna().any()].tolist():
        raise ValueError(
            f"{listing(incomplete)} is missing for some cells. Fill it in, or leave it out of `adjust_for`."
        )
    return compared


def _with_batches(source: Source, covariates: pd.DataFrame) -> Source:
    """A batch is the cells that agree in all the columns."""
    compared, batches = _compared(source, covariates, "adjust_for"), np.full(len(covariates), -1)
    batches[compared] = 0
    for name, column in covariates[compared].items():
        if is_continuous(column) and column.nunique() > len(column) / _LEAST_CELLS:
            raise ValueError(
                f"Without `sample_key`, cells are compared within the levels of `adjust_for`, but {name!r} is "
                f"continuous. Cut it into a few levels first, as pd.qcut(adata.obs[{name!r}], 5) does."
            )
        codes, levels = pd.factorize(column.astype(str), sort=True)
        batches[compared] = np.unique(batches[compared] * len(levels) + codes, return_inverse=True)[1]
    return replace(source, batches=batches, compared=source.compared | {"adjust_for": list(map(str, covariates))})


def _with_donors(source: Source, labels: pd.Series, covariates: pd.DataFrame) -> Source:
    compared = _compared(source, covariates, "sample_key")
    missing = (labels.isna() | (labels.astype(str).str.strip() == "")).to_numpy()
    if lacking := np.count_nonzero(missing & compared):
        raise ValueError(
            f"obs[{labels.name!r}] is missing for {lacking:,} of the compared cells. Fill it in, or drop those cells "
            "and rerun rank_genes_groups."
        )
    codes = np.where(compared, pd.factorize(labels.astype(str), sort=True)[0], -1)
    stored = {"sample_key": str(labels.name)} | ({"adjust_for": list(map(str, covariates))} if covariates.size else {})
    return replace(source, donors=Donors(codes, covariates), compared=source.compared | stored)

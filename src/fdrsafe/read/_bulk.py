"""The counts and the design behind a table of results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._lazy import loaded
from .._messages import listing
from .._types import Ints
from ._comparison import Comparison, Design, Expression, Samples, Source
from ._design import accounts_for, build_design, encode, is_missing, level_codes, obs_columns, read_contrast, with_units
from ._nesting import coarser_units, groupings, repeats_caution
from ._scanpy import holders_of

if TYPE_CHECKING:
    from anndata import AnnData


def with_deseq_samples(source: Source, stats: Any, sample_key: str | bool | None) -> Source:
    """Add the counts, size factors and design of a DeseqStats' data set."""
    dds = stats.dds
    matrix, contrast = (
        np.asarray(dds.obsm["design_matrix"], dtype=float),
        np.asarray(stats.contrast_vector, dtype=float),
    )
    design = build_design(np.arange(dds.n_obs), matrix, contrast.ravel())
    # PyDESeq2 has kept these in either place.
    factors = dds.obs["size_factors"] if "size_factors" in dds.obs else dds.obsm.get("size_factors")
    side = None
    if isinstance(stats.contrast[0], str) and stats.contrast[0] in dds.obs:
        labels = dds.obs[stats.contrast[0]].astype(str)
        side = np.asarray(labels == str(stats.contrast[1]), dtype=int) - np.asarray(labels == str(stats.contrast[2]))

    samples: Samples | str = "the design cannot estimate the contrast"
    if design is not None:
        condition = np.unique(matrix[:, contrast.ravel() != 0], axis=0, return_inverse=True)[1].ravel()
        samples = Samples(design, size_factors=None if factors is None else np.asarray(factors), side=side)
        samples = _with_units(samples, dds.obs, condition if side is None else level_codes(labels), sample_key)
    return _with_samples(source, samples, dds, {"X": (dds.X, dds.var_names)})


def with_table_samples(
    source: Source,
    adata: AnnData,
    contrast: Sequence[Any] | str,
    covariates: pd.DataFrame,
    sample_key: str | bool | None,
) -> Source:
    """Add the counts of `adata`, and the design that `contrast` and the `covariates` describe."""
    if len(source.comparisons) > 1:
        raise ValueError("`contrast` describes one comparison, but the table holds several. Pick one with `groups`.")
    parts, column = read_contrast(adata.obs, contrast)
    design, side = _table_design(parts, column, covariates)
    samples = _with_units(Samples(design, side=side), adata.obs, level_codes(column.iloc[design.rows]), sample_key)
    holders = dict(sorted(holders_of(adata, {}).items(), key=lambda item: item[0] != "layers['counts']"))
    compared = {
        "contrast": parts,
        "design": "~" + " + ".join(map(str, [*covariates.columns, parts[0]])),
    }
    return replace(_with_samples(source, samples, adata, holders), compared=compared)


def _with_units(samples: Samples, obs: pd.DataFrame, condition: Ints, sample_key: str | bool | None) -> Samples:
    """Add the units that the user has named, and what else `obs` says of them."""
    design = samples.design
    samples = replace(samples, names=list(map(str, obs.index)), condition=condition)
    if sample_key is False:
        return samples
    obs = loaded(obs).iloc[design.rows]
    if isinstance(sample_key, str):
        labels = obs_columns(obs, sample_key, "sample_key")[sample_key]
        if lacking := np.count_nonzero(is_missing(labels)):
            raise ValueError(f"obs[{sample_key!r}] is missing for {lacking:,} of the samples. Fill it in.")
        samples = replace(samples, design=with_units(design, level_codes(labels), condition))
        if min(samples.sides or (samples.design.units.max() + 1,)) < 2:
            raise ValueError(
                f"obs[{sample_key!r}] has only one level on a side, so nothing tells the contrast from the difference "
                "between its levels. `sample_key` names the independent units, such as donors or animals."
            )
    else:
        samples = replace(samples, groupings=dict(groupings(obs, obs.columns)))
    unheeded = (
        name for name, codes in coarser_units(obs, samples.design.units, condition) if not accounts_for(design, codes)
    )
    return replace(samples, cautions=tuple(map(repeats_caution, islice(unheeded, 1))))


def _table_design(parts: list[str], column: pd.Series, covariates: pd.DataFrame) -> tuple[Design, Ints | None]:
    rows, n_samples = np.flatnonzero(column.notna()), len(column)
    column, covariates = column.iloc[rows], covariates.iloc[rows]
    if incomplete := covariates.columns[covariates.isna().any()].tolist():
        raise ValueError(
            f"{listing(incomplete)} is missing for some samples. Fill it in, or leave it out of `adjust_for`."
        )
    side = None
    if len(parts) == 1:
        tested, weights = encode(column.to_frame())[:, 1:], np.ones(1)
    else:
        codes, levels = pd.factorize(column.astype(str), sort=True)
        first, second = levels.get_indexer(pd.Index(parts[1:], dtype=object))
        identity = np.eye(len(levels))
        tested, weights = identity[codes], identity[first] - identity[second]
        side = np.zeros(n_samples, dtype=int)
        side[rows] = weights[codes]
    others = encode(covariates)
    design = build_design(rows, np.hstack([others, tested]), np.append(np.zeros(others.shape[1]), weights))
    if design is None:
        raise ValueError(
            f"{parts[0]!r} is constant, or confounded with {listing(covariates.columns)}, so its effect cannot be "
            "estimated. Give `adjust_for` the covariates of the design that made the table, and no others."
        )
    return design, side


def _with_samples(
    source: Source, samples: Samples | str, adata: AnnData, holders: Mapping[str, tuple[Any, pd.Index]]
) -> Source:
    """Add the samples, and the matrices that have all the tested genes."""
    (comparison,), expressions = source.comparisons, []
    for name, (matrix, names) in holders.items():
        columns = _columns(comparison, adata, names)
        if matrix is not None and columns is not None and (columns[comparison.tested] >= 0).all():
            expressions.append(Expression(name, matrix, columns, names))
    return replace(source, comparisons=[replace(comparison, samples=samples)], expressions=tuple(expressions))


def _columns(comparison: Comparison, adata: AnnData, names: pd.Index) -> Ints | None:
    if comparison.rows is not None and names.equals(adata.var_names):
        return comparison.rows
    return names.astype(object).get_indexer(pd.Index(comparison.names, dtype=object)) if names.is_unique else None

"""The counts and the design behind a table of results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._types import Ints
from ._checks import listing
from ._comparison import Comparison, Design, Expression, Samples, Source
from ._design import build_design, encode, is_continuous, obs_columns
from ._scanpy import holders_of

if TYPE_CHECKING:
    from anndata import AnnData


def with_deseq_samples(source: Source, stats: Any) -> Source:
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
        samples = Samples((design,), size_factors=None if factors is None else np.asarray(factors), side=side)
    return _with_samples(source, samples, dds, {"X": (dds.X, dds.var_names)})


def with_table_samples(
    source: Source, adata: AnnData, contrast: Sequence[Any] | str, covariates: pd.DataFrame
) -> Source:
    """Add the counts of `adata`, and the design that `contrast` and the `covariates` describe."""
    if len(source.comparisons) > 1:
        raise ValueError("`contrast` describes one comparison, but the table holds several. Pick one with `groups`.")
    parts = [contrast] if isinstance(contrast, str) else list(contrast)
    design, side = _read_contrast(adata.obs, parts, covariates)
    holders = dict(sorted(holders_of(adata, {}).items(), key=lambda item: item[0] != "layers['counts']"))
    compared = {
        "contrast": list(map(str, parts)),
        "design": "~" + " + ".join(map(str, [*covariates.columns, parts[0]])),
    }
    return replace(_with_samples(source, Samples((design,), side=side), adata, holders), compared=compared)


def _read_contrast(obs: pd.DataFrame, parts: list[Any], covariates: pd.DataFrame) -> tuple[Design, Ints | None]:
    if len(parts) not in (1, 3) or not isinstance(parts[0], str):
        raise ValueError(
            '`contrast` is a column of obs and two of its levels, such as ["condition", "treated", "control"], or the '
            f"name of a numeric column; not {parts!r}."
        )
    column = obs_columns(obs, parts[0], "contrast")[parts[0]]
    rows = np.flatnonzero(column.notna())
    column, covariates = column.iloc[rows], covariates.iloc[rows]
    if incomplete := covariates.columns[covariates.isna().any()].tolist():
        raise ValueError(
            f"{listing(incomplete)} is missing for some samples. Fill it in, or leave it out of `adjust_for`."
        )
    side = None
    if len(parts) == 1:
        if not is_continuous(column):
            raise ValueError(f"{parts[0]!r} is not numeric, so `contrast` needs two of its levels after it.")
        tested, weights = encode(column.to_frame())[:, 1:], np.ones(1)
    else:
        codes, levels = pd.factorize(column.astype(str), sort=True)
        first, second = levels.get_indexer(pd.Index([str(part) for part in parts[1:]], dtype=object))
        if min(first, second) < 0 or first == second:
            raise ValueError(f"`contrast` needs two levels of {parts[0]!r}, which has {listing(levels)}.")
        identity = np.eye(len(levels))
        tested, weights = identity[codes], identity[first] - identity[second]
        side = np.zeros(len(obs), dtype=int)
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

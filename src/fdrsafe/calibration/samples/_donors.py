"""scanpy's comparisons of cells, judged by the donors that the cells came from."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._types import Floats, Ints, Mask
from ...engine import Engine
from ...sources import Comparison, Donors, Samples, Source
from .._calibrated import Calibrated, Calibrator, Refusal, choose_covariate, within_limits
from .._depth import depth_caution, depth_ratio
from .._fold_changes import NOT_SHARES
from ..matrix import Matrix, compared_cells, read_matrix, sum_cells
from ._evidence import compare_samples
from ._pairing import plan
from ._response import levelled, size_factors

_LEAST_GENES = 20
#: A few genes can share a pattern that is no leading factor. Unlike bulk, donors have no table to bear them out.
_SAFE_WIDTH = 1.1
_CHANGED = (
    "No matrix of this AnnData gives the stored scores, so cells, labels or values have changed since the test, and "
    "the donors would be compared on other data. Rerun rank_genes_groups."
)


class _Units(NamedTuple):
    """Sums of each donor's cells in each group, from which every comparison's samples are added up."""

    donors: Donors
    matrix: Matrix
    of_cell: Ints
    sums: sparse.csr_array


def from_donors(source: Source, engine: Engine) -> Calibrator:
    """What calibrates a comparison by its donors, after two passes over the matrix."""
    assert source.donors is not None
    if (matrix := read_matrix(source, engine)) is None:
        raise ValueError(_CHANGED)
    splits = [each.split for each in source.comparisons if each.split is not None]
    group = np.zeros(len(source.donors.codes), dtype=np.intp)
    for number, split in enumerate(splits, start=2):
        group[split.group] = number
        if split.reference is not None:
            group[split.reference] = 1
    kept = source.donors.codes >= 0
    of_cell = np.full(len(group), -1)
    of_cell[kept] = np.unique((source.donors.codes * (len(splits) + 2) + group)[kept], return_inverse=True)[1]
    sums = sum_cells(matrix.expression, matrix.scale, of_cell, engine)
    return partial(_calibrate, _Units(source.donors, matrix.without_cells(), of_cell, sums))


def _calibrate(units: _Units, comparison: Comparison) -> Calibrated | Refusal:
    if (split := comparison.split) is None:
        return Refusal("The group's cells are no longer labelled in adata.obs. Rerun rank_genes_groups.")
    codes, matrix = units.donors.codes, units.matrix
    if not matrix.gives(comparison):
        return Refusal(_CHANGED)
    cells = compared_cells(split, len(codes))
    labels, first, sample, n_cells = np.unique(
        2 * codes[cells] + np.isin(cells, split.group), return_index=True, return_inverse=True, return_counts=True
    )
    donor, in_group = labels // 2, labels % 2 == 1
    covariates = units.donors.covariates.iloc[cells]
    _refuse_varying(covariates, first, sample)
    designs = plan(donor, in_group, n_cells, covariates.iloc[first])
    used = slice(None) if isinstance(designs, str) else np.concatenate([design.rows for design in designs])
    sides = np.count_nonzero(in_group[used]), np.count_nonzero(~in_group[used])
    facts = {"n_donors": sides[0], "n_reference_donors": sides[1]}
    if isinstance(designs, str):
        return Refusal(designs, facts)

    parts, at = np.unique(units.of_cell[cells], return_index=True)
    members = sparse.csr_array((np.ones(len(parts)), (sample[at], parts)), (len(labels), units.sums.shape[0]))
    values = (members @ units.sums).toarray()
    are_counts, factors = matrix.scale.kind != "values", None
    if not are_counts:
        values /= n_cells[:, None]
    elif matrix.scale.own_depth:
        factors = _size_factors(values, in_group)
    else:
        factors = np.maximum(np.bincount(sample, matrix.scale.depth[cells]), 1)
    samples = Samples(designs, are_counts, factors, n_cells, 2 * in_group - 1)
    evidence = compare_samples(values[:, matrix.expression.columns[comparison.tested]], samples)
    if np.count_nonzero(evidence.varies) < _LEAST_GENES:
        return Refusal(f"Fewer than {_LEAST_GENES} genes vary between the donors. Test more genes or cells.", facts)
    z = within_limits(evidence.z)
    n_paired = np.count_nonzero(np.bincount(donor[used]) == 2)
    pairing = "" if not n_paired else ", paired" if n_paired == max(sides) else f", {n_paired} of them paired"
    ratio = depth_ratio(matrix, split)
    return Calibrated(
        z,
        np.where(evidence.varies, z, np.nan),
        f"{sides[0]} v {sides[1]} donors{pairing}, from {matrix}",
        replace(evidence.prior, safe_width=_SAFE_WIDTH),
        *choose_covariate(comparison, evidence.mean, "mean count" if are_counts else "mean value"),
        statistic=z,
        cautions=matrix.cautions or depth_caution(matrix, split, ratio),
        fold_changes=evidence.sides.ratio("donors") if are_counts and evidence.sides else NOT_SHARES,
        facts=facts | {"depth_ratio": ratio},
    )


def _size_factors(counts: Floats, in_group: Mask) -> Floats:
    """From all the matrix's genes, as the tested ones may be a chosen few."""
    counts = counts[:, counts.any(axis=0)]
    return levelled(size_factors(counts), counts, in_group)


def _refuse_varying(covariates: pd.DataFrame, first: Ints, sample: Ints) -> None:
    for name, column in covariates.items():
        values = pd.factorize(column)[0]
        if (values != values[first][sample]).any():
            raise ValueError(
                f"{name!r} varies between the cells that one donor has on one side, so it does not describe a sample. "
                "Leave it out of `adjust_for`, or give each sample one value, such as its mean."
            )

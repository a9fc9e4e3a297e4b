"""scanpy's comparisons of cells, judged by the donors that the cells came from."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...counts import UNMATCHED, Matrix, compared_cells, read_matrix
from ...engine import Engine
from ...read import Comparison, Donors, Source, combinations, plan_samples
from .._depth import depth_caution, depth_ratio
from .._evidence import Calibrator, Evidence, Refusal
from ._pseudobulk import Sums, count_sides, from_sums


def from_donors(source: Source, engine: Engine) -> Calibrator:
    """What calibrates a comparison by its donors, after two passes over the matrix."""
    donors = source.donors
    assert donors is not None
    if (matrix := read_matrix(source, engine)) is None:
        raise ValueError(UNMATCHED)
    group = np.zeros(len(donors.codes), dtype=np.intp)
    for number, split in enumerate((each.split for each in source.comparisons if each.split is not None), start=2):
        group[split.group] = number
        if split.reference is not None:
            group[split.reference] = 1
    kept, of_cell = donors.codes >= 0, np.full(len(group), -1)
    of_cell[kept] = combinations(donors.codes[kept], donors.batches[kept], group[kept])
    sums = Sums.read(matrix.expression, matrix.scale, of_cell, engine)
    return partial(_calibrate, donors, matrix.without_cells(), sums)


def _calibrate(donors: Donors, matrix: Matrix, sums: Sums, comparison: Comparison) -> Evidence | Refusal:
    if (split := comparison.split) is None:
        return Refusal("The group's cells are no longer labelled in adata.obs. Rerun rank_genes_groups.")
    if not matrix.gives(comparison):
        return Refusal(UNMATCHED)
    cells = compared_cells(split, len(donors.codes))
    side = np.where(np.isin(cells, split.group), 1.0, -1.0)
    sample, samples = plan_samples(donors, cells, side, two_sided=True)
    if isinstance(samples, str):
        return Refusal(samples, count_sides(donors.codes[cells], side))
    found = from_sums(sums, cells, sample, samples, comparison, matrix.expression.columns[comparison.tested])
    if isinstance(found, Refusal):
        return found
    ratio = depth_ratio(matrix, split)
    return replace(
        found,
        how=f"{found.how}, from {matrix}",
        cautions=matrix.cautions or depth_caution(matrix, split, ratio),
        facts=found.facts | {"depth_ratio": ratio},
    )

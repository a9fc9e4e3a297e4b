"""Each side's mean expression, with the samples weighted as the linear model weights them.

The model's own estimate is linearised at no change, and would cap a large one. Its weights sum to 1 on each side and
balance the donors and batches between the sides, so the ratio of the two means is free of those.
"""

from collections.abc import Sequence

import numpy as np

from ..._types import Floats, Ints
from .._fold_changes import SideMeans
from ._linear import Tested


def side_means(values: Floats, depth: Floats, noise: Floats, side: Ints, tested: Tested, *, are_counts: bool) -> Floats:
    """Rows of the two sides' means m, then their a, then their b, where a mean has the variance ``a m + b m²``.

    `noise` is each sample's squared coefficient of variation beyond counting; or, without counts, its variance.
    """
    rows = np.zeros((3, 2, values.shape[1]))
    members = np.array([side > 0, side < 0])
    for genes, weights in tested.weights:
        shares = members * weights / (members @ weights)[:, None]
        # Summed in one order for all genes, so that not even rounding depends on a gene's place.
        rows[0, :, genes] = np.einsum("si,ig->sg", shares / depth, values[:, genes])
        rows[1:, :, genes] = np.array([shares**2 @ (1 / depth), shares**2 @ noise])[..., None]
    rows[1:] *= tested.variance
    if not are_counts:
        rows[1], rows[2] = rows[2] / np.maximum(np.abs(values).mean(axis=0), 1e-300), 0
    else:
        # A covariate that is badly out of balance gives some samples negative weights.
        rows[0] = np.maximum(rows[0], 0)
    return rows.reshape(6, -1)


def combine_sides(designs: Sequence[tuple[Ints, Floats, Floats]], precision: Floats) -> SideMeans:
    """Average each design's genes and rows of `side_means` by its share of the whole `precision`."""
    means, counting, beyond = np.zeros((3, 2, len(precision)))
    for genes, own_precision, rows in designs:
        share = own_precision / precision[genes]
        means[:, genes] += share * rows[:2]
        counting[:, genes] += share**2 * rows[2:4]
        beyond[:, genes] += share**2 * rows[4:]
    return SideMeans(means, counting + beyond * means)

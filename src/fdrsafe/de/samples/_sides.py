"""Each side's mean expression, with the samples weighted as the linear model weights them.

The model's own estimate is linearised at no change, and would cap a large one. Its weights sum to 1 on each side and
balance the donors and batches between the sides, so the ratio of the two means is free of those.
"""

import numpy as np

from ..._types import Ints
from .._fold_changes import SideMeans
from ._ambient import dilution
from ._fit import Fit
from ._linear import Estimate


def side_means(fit: Fit, estimates: list[Estimate], side: Ints) -> SideMeans:
    """For genes of the expected variance."""
    values, depth, covariance = fit.values, fit.samples.depth, fit.variances.covariance
    noise = covariance.variances[0] + fit.samples.per_cell
    (means, leaks, counting, beyond), leaked = np.zeros((4, 2, values.shape[1])), fit.leaked
    members = np.array([side > 0, side < 0])
    for each, estimate in zip(fit.bins, estimates, strict=True):
        weights = each.whitening.matrix.T @ estimate.directions[:, 0]
        scaled = members * weights / (members @ weights)[:, None]
        # Summed in one order for all genes, so that not even rounding depends on a gene's place.
        means[:, each.genes] = np.einsum("si,ig->sg", scaled / depth, values[:, each.genes])
        if leaked is not None:
            leaks[:, each.genes] = np.einsum("si,ig->sg", scaled / depth, leaked[:, each.genes])
        counting[:, each.genes] = (scaled**2 @ (1 / depth))[:, None]
        beyond[:, each.genes] = (scaled**2 @ noise + covariance.shared(weights / (members[0] @ weights)) / 2)[:, None]
    # A covariate that is badly out of balance gives some samples negative weights.
    means = np.maximum(means, 0)
    # What is left without ambient RNA has the variance of the whole.
    return SideMeans(np.maximum(means - leaks, 0), (counting + beyond * means) * dilution(fit))

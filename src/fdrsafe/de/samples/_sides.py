"""Each side's mean expression, with the samples weighted as the linear model weights them.

The model's own estimate is linearised at no change, and would cap a large one. Its weights sum to 1 on each side and
balance the donors and batches between the sides, so the ratio of the two means is free of those.
"""

import numpy as np

from ..._types import Floats, Ints
from ...read import Samples
from .._fold_changes import SideMeans
from ._covariance import Covariance
from ._linear import Bin


def side_means(
    values: Floats, depth: Floats, noise: Floats, side: Ints, bins: list[Bin], covariance: Covariance, samples: Samples
) -> SideMeans:
    """For genes of the expected variance. `noise` is each sample's own squared coefficient of variation."""
    means, counting, beyond = np.zeros((3, 2, values.shape[1]))
    members = np.array([side > 0, side < 0])
    for each in bins:
        weights = each.weights
        shares = members * weights / (members @ weights)[:, None]
        # Summed in one order for all genes, so that not even rounding depends on a gene's place.
        means[:, each.genes] = np.einsum("si,ig->sg", shares / depth, values[:, each.genes])
        counting[:, each.genes] = (shares**2 @ (1 / depth))[:, None]
        beyond[:, each.genes] = (shares**2 @ noise + covariance.shared(weights / (members[0] @ weights)) / 2)[:, None]
    if not samples.are_counts:
        return SideMeans(means, beyond / np.maximum(np.abs(values).mean(axis=0), 1e-300))
    # A covariate that is badly out of balance gives some samples negative weights.
    means = np.maximum(means, 0)
    return SideMeans(means, counting + beyond * means)

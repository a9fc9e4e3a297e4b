"""A quasi-likelihood test, for changes too large for a response that is linearised at the null."""

import numpy as np
from scipy import linalg, special

from ..._types import Floats
from ...sources import Design

_STEPS = 10
#: No step moves a log mean further than this, which keeps scoring from overshooting where one side is all zeros.
_LONGEST_STEP = 2.0
_RIDGE = 1e-8


def deviances(counts: Floats, depth: Floats, dispersions: Floats, design: Design) -> tuple[Floats, Floats]:
    """For each gene, what the contrast takes off the negative binomial deviance, and what is left.

    `counts` is samples × genes; `depth` and `dispersions` have one value a sample.
    """
    without = design.matrix @ linalg.null_space(design.contrast[None])
    full, reduced = (_deviance(counts.T, np.log(depth), dispersions, matrix) for matrix in (design.matrix, without))
    return np.maximum(reduced - full, 0), full


def _deviance(counts: Floats, offset: Floats, dispersions: Floats, matrix: Floats) -> Floats:
    """Fisher scoring for all genes at once. `matrix` has orthonormal columns."""
    size = matrix.shape[1]
    products = (matrix[:, :, None] * matrix[:, None, :]).reshape(len(matrix), -1)
    level = np.log(counts.sum(axis=1, keepdims=True) / np.exp(offset).sum())
    linear = offset + level * (np.ones(len(matrix)) @ matrix @ matrix.T)
    for _ in range(_STEPS if size else 0):
        mean = np.exp(linear)
        information = ((mean / (1 + dispersions * mean)) @ products).reshape(-1, size, size) + _RIDGE * np.eye(size)
        score = ((counts - mean) / (1 + dispersions * mean)) @ matrix
        step = np.linalg.solve(information, score[..., None])[..., 0] @ matrix.T
        linear += step * _LONGEST_STEP / np.maximum(np.abs(step).max(axis=1, keepdims=True), _LONGEST_STEP)
    mean, shape = np.exp(linear), 1 / dispersions
    terms = special.xlogy(counts, counts / mean) - (counts + shape) * np.log1p((counts - mean) / (mean + shape))
    return np.maximum(2 * terms.sum(axis=1), 0)

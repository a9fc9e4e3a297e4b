"""Genes that some samples lack, as in proteomics: each is tested on the samples that have it.

A missing value gets a coefficient of its own, which takes it out of the fit exactly and costs one degree of freedom.
These genes have the samples' weights and a moderated variance, but no adjustment for hidden factors.
"""

import numpy as np
from scipy import linalg

from ..._types import Floats
from ...design import Hypothesis
from ._fit import Fit
from ._moderation import moderate
from ._statistic import as_z

_TOLERANCE = 1e-7


def incomplete_test(fit: Fit, hypothesis: Hypothesis, *, signed: bool) -> Floats:
    """Each gene's z, and the estimate and error of a single contrast; NaN where too few samples have the gene."""
    values, fitted = fit.samples.values, fit.bins[0]
    whitening, contrasts, is_missing = (
        fitted.whitening.matrix.toarray(),
        hypothesis.weights @ fitted.inverse,
        np.isnan(values),
    )
    white = whitening @ np.nan_to_num(values)
    effects, (unit, squares, df) = np.zeros((len(contrasts), values.shape[1])), np.zeros((3, values.shape[1]))
    patterns, pattern = np.unique(is_missing, axis=1, return_inverse=True)
    by_pattern = np.split(np.argsort(pattern.ravel(), kind="stable"), np.cumsum(np.bincount(pattern.ravel()))[:-1])
    for lacking, genes in zip(patterns.T, by_pattern, strict=True):
        if hypothesis.side is not None and min(np.sum(hypothesis.side[~lacking] == each) for each in (1, -1)) < 2:
            continue
        spent = linalg.orth(whitening[:, lacking], _TOLERANCE) if lacking.any() else whitening[:, :0]
        basis, own = (each - spent @ (spent.T @ each) for each in (fitted.basis, white[:, genes]))
        left, lengths, right = np.linalg.svd(basis, full_matrices=False)
        left, lengths, right = left[:, (kept := lengths > _TOLERANCE)], lengths[kept], right[kept]
        if np.linalg.norm(contrasts - contrasts @ right.T @ right) > 1e-6 * np.linalg.norm(contrasts):
            continue
        turn, errors, directions = np.linalg.svd(contrasts @ right.T / lengths, full_matrices=False)
        effects[:, genes], unit[genes] = turn @ directions @ (coordinates := left.T @ own), errors[0]
        squares[genes], df[genes] = (
            np.sum((own - left @ coordinates) ** 2, axis=0),
            len(own) - spent.shape[1] - kept.sum(),
        )

    found, tested = np.full((3, len(df)), np.nan), np.flatnonzero(df > 0)
    if tested.size:
        tested = tested[np.lexsort((squares[tested], np.nanmean(values[:, tested], axis=0)))]
        variance, prior_df = moderate(squares[tested] / df[tested], df[tested], np.zeros(len(tested)))
        z = as_z(effects[:, tested] / np.sqrt(variance), df[tested] + prior_df, signed=signed)
        found[:, tested] = z, effects[0, tested] * unit[tested], np.sqrt(variance) * unit[tested]
    return found

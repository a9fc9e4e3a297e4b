"""Noticing that the genes fall into two blocks, either of which could be the unchanged one."""

import numpy as np
from scipy import ndimage

from .._types import Floats, Mask

_LEAST_GENES = 200
#: A smaller block than this proportion of the genes hardly moves a robust centre.
_LEAST_BLOCK = 0.15
#: Beyond this proportion, it is in doubt which block is the unchanged one.
_RIVAL = 0.27
#: Between two blocks, the density falls to under this part of the lower peak.
_VALLEY = 0.6


def larger_block(log_ratios: Floats) -> Mask | None:
    """The genes of the larger mode, if the `log_ratios` of well-expressed genes have two clear ones."""
    if len(log_ratios) < _LEAST_GENES:
        return None
    low, first, third, high = np.quantile(log_ratios, [0.02, 0.25, 0.75, 0.98])
    if not third > first:
        return None
    counts, edges = np.histogram(log_ratios, 200, (low, high))
    # Silverman's bandwidth, which smooths away the modes of noise.
    bandwidth = 0.9 * (third - first) / 1.34 * len(log_ratios) ** -0.2 / (edges[1] - edges[0])
    density = ndimage.gaussian_filter1d(counts.astype(float), bandwidth, mode="constant")
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    below = np.searchsorted(np.sort(log_ratios), edges[1:]) / len(log_ratios)
    valleys = np.flatnonzero((np.minimum(below, 1 - below) >= _LEAST_BLOCK) & (density < _VALLEY * peaks))
    if not valleys.size:
        return None
    lower = log_ratios < edges[valleys[np.argmin(density[valleys])] + 1]
    return lower if lower.mean() > 0.5 else ~lower


def two_levels_caution(log_ratios: Floats) -> tuple[str, ...]:
    if (larger := larger_block(log_ratios)) is None or np.mean(~larger) < _RIVAL:
        return ()
    fold = np.exp(abs(np.median(log_ratios[larger]) - np.median(log_ratios[~larger])))
    return (
        f"About {10 * round(10 * np.mean(~larger))}% of the genes move together, some {fold:.1f}-fold against the "
        'others, so the level of "no change" is ambiguous. The larger block was taken for unchanged. If the blocks '
        "are two species, or two kinds of feature, analyse each by itself, as adata[:, genes].",
    )

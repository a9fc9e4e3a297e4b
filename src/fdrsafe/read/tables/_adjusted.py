"""Telling adjusted p-values from raw ones, by what only an adjustment produces. Ties alone say nothing."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special

from ..._stats import benjamini_hochberg
from ..._types import Floats, Ints
from ._intervals import grid_step

_MIN_TESTS = 20
#: Columns agree if this share of their values is within this relative error, which allows for three digits.
_AGREEING = 0.95
_RELATIVE_ERROR = 0.01
#: Plateaus are judged in stretches of this many distinct values, and there must be this many.
_STRETCH = 30
_FEWEST_PLATEAUS = 4
#: A stretch's deviance is about χ²(1), and counts as at most this, since the growth varies in the farthest tail.
_WORST_DEVIANCE = 12
#: The law holds within this many standard errors, and these margins for the mean deviance and the share of ties.
_STANDARD_ERRORS = 3
_DEVIANCE_MARGIN, _TIES_MARGIN = 0.5, 0.03
#: Rounding makes few ties, beside the law's, where its step is under this share of 1 / rank in relative terms.
_COARSEST_STEP = 0.4
#: With this share of the plateaus at one fold change each, the ties are of genes with the same data.
_SAME_DATA = 0.4
_MOST_DIGITS = 6
#: No p-value above this is refined beyond its grid, from which rounding moves it by at most this share of a step.
_REFINED, _OFF_GRID = 0.1, 0.01
#: Nearer to underflow, floats have few digits.
_SMALLEST = 1e-290
#: Capped at 1 are at least this share of all tests. Between a half and 1 lie under these shares of those and the rest.
_CAPPED = 0.5
_NEAR_CAP, _NEAR_CAP_OF_REST = 0.05, 0.2
#: Above this p-value, at least this share of the values are distinct unless the test is discrete.
_MIDDLING, _DISTINCT = 0.05, 0.8


def is_adjustment_of(pvalues: Floats, others: Iterable[Floats]) -> bool:
    """Whether these are the Benjamini-Hochberg or Bonferroni adjustment of one of the other columns."""
    for raw in others:
        both = ~np.isnan(pvalues + raw)
        given, raw = pvalues[both], raw[both]
        if len(raw) < _MIN_TESTS or _agree(given, raw):
            continue
        if _agree(given, benjamini_hochberg(raw)) or _agree(given, np.minimum(raw * len(raw), 1)):
            return True
    return False


def _agree(first: Floats, second: Floats) -> bool:
    close = np.isclose(first, second, rtol=_RELATIVE_ERROR, atol=grid_step(first))
    return bool(close.mean() >= _AGREEING)


def has_step_up_plateaus(pvalues: Floats, fold_change: Floats | None) -> bool:
    """Whether ties and gaps keep the proportion that Benjamini-Hochberg, and Storey's q-value, give them.

    Those take the running minimum of ``p m / rank``. Where the number of raw p-values below p grows as ``p^r``, the
    log of that is a random walk with exponential steps. So from one distinct value to the next, the gap in the log,
    times the rank, is exponential with mean ``1 / r``, and the number of tests that share a value is Borel(r): 1 with
    probability ``exp(−r)``, and ``1 / (1 − r)`` on average. The gaps thus predict the ties, all along the range.
    """
    values, counts = np.unique(pvalues[pvalues < 1], return_counts=True)
    ranks, positive = np.cumsum(counts), values > _SMALLEST
    values, counts, ranks = values[positive], counts[positive], ranks[positive]
    if np.count_nonzero(counts > 1) < _FEWEST_PLATEAUS or _ties_have_the_same_data(pvalues, fold_change):
        return False
    gaps: Floats = np.log1p(np.diff(values) / values[:-1]) * ranks[:-1]
    steps = (_rounding_steps(values) / values * ranks)[:-1]
    stretches = np.array_split(np.arange(len(gaps)), max(len(gaps) // _STRETCH, 1))
    telling = [each for each in stretches if steps[each].mean() < _COARSEST_STEP]
    if not telling:
        return False
    sizes, tied, deviance, expected = np.transpose([_fit_stretch(gaps[each], counts[each]) for each in telling])
    most_deviance = 1 + _DEVIANCE_MARGIN + _STANDARD_ERRORS * np.sqrt(2 / len(telling))
    most_error = _TIES_MARGIN * sizes.sum() + _STANDARD_ERRORS * np.sqrt(np.sum(expected * (1 - expected / sizes)))
    fits = deviance.mean() < most_deviance and abs(np.sum(tied - expected)) < most_error
    return bool(fits and tied.sum() >= max(_FEWEST_PLATEAUS, expected.sum() / 2))


def _fit_stretch(gaps: Floats, counts: Ints) -> tuple[int, int, float, float]:
    """The numbers of values and of plateaus, the deviance of one `r` for gaps and ties, and the plateaus it expects."""
    size, gap, tests = len(gaps), gaps.sum(), counts.sum()

    def log_likelihood(from_gaps: float, from_ties: float) -> float:
        return size * np.log(from_gaps) - from_gaps * gap + special.xlogy(tests - size, from_ties) - from_ties * tests

    shared = tests / (gap + tests)
    deviance = 2 * (log_likelihood(size / gap, 1 - size / tests) - log_likelihood(shared, shared))
    return size, int(np.sum(counts > 1)), min(deviance, _WORST_DEVIANCE), size * (1 - np.exp(-shared))


def _ties_have_the_same_data(pvalues: Floats, fold_change: Floats | None) -> bool:
    """An adjustment ties genes with different evidence. Repeated rows and equal counts have one fold change."""
    if fold_change is None:
        return False
    sizes = pd.Series(np.abs(fold_change).round(6)).groupby(pvalues).agg(["size", "nunique"])
    return bool(np.mean(sizes["nunique"][sizes["size"] > 1] == 1) > _SAME_DATA)


def _rounding_steps(values: Floats) -> Floats:
    """How far each value is from the next one that its decimals, or its significant digits, could show."""
    decade = 10 ** np.floor(np.log10(values))
    shown = values / decade
    digits = (places for places in range(_MOST_DIGITS) if np.allclose(shown, np.round(shown, places), 1e-9, 0))
    steps = np.maximum(grid_step(values), decade * 10.0 ** -next(digits, 15))
    # A permutation test may take its small p-values from a fitted tail, or from more permutations.
    if (step := grid_step(values[values > _REFINED])) > 1.5 * steps[-1]:
        steps[np.abs(values / step - np.rint(values / step).clip(min=1)) < _OFF_GRID] = step
    return steps


def is_capped(pvalues: Floats) -> bool:
    """Whether most values are 1 and the others thin out towards it, as after Bonferroni's or Holm's adjustment.

    A discrete test has many at 1 too, but then others repeat; and beside untested genes the rest is about even.
    """
    present = pvalues[~np.isnan(pvalues)]
    rest = present[present < 1]
    n_capped, near = len(present) - len(rest), np.count_nonzero(rest >= 0.5)
    middling = rest[rest > _MIDDLING]
    repeats = len(np.unique(middling)) < _DISTINCT * len(middling)
    thins_out = near < _NEAR_CAP * n_capped and (near < _NEAR_CAP_OF_REST * len(rest) or len(rest) < _MIN_TESTS)
    return bool(len(present) >= _MIN_TESTS and n_capped > _CAPPED * len(present) and thins_out and not repeats)

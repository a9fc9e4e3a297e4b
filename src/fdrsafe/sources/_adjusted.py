"""Telling adjusted p-values from raw ones, by what only an adjustment produces. Ties alone say nothing."""

from collections.abc import Iterable

import numpy as np

from .._stats import benjamini_hochberg
from .._types import Floats
from ._intervals import grid_step

_MIN_TESTS = 20
#: Columns agree if this share of their values is within this relative error, which allows for three digits.
_AGREEING = 0.95
_RELATIVE_ERROR = 0.01
#: The plateaus are judged in up to this many stretches of at least this many distinct values.
_MOST_STRETCHES = 10
_STRETCH = 40
_FEWEST_PLATEAUS = 12
#: A stretch fits within this many standard errors and this much besides, and this share of the stretches must.
_STANDARD_ERRORS = 2.5
_SLACK = 0.06
_FITTING = 0.75
#: Ties are not from rounding where neighbouring values are this many rounding steps apart.
_STEPS_APART = 8
_MOST_DIGITS = 6
#: Capped at 1 are at least this share of all tests; under this share of those lie between a half and 1.
_CAPPED = 0.5
_NEAR_CAP = 0.05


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


def has_step_up_plateaus(pvalues: Floats) -> bool:
    """Whether ties and gaps keep the proportion that Benjamini-Hochberg, and Storey's q-value, give them.

    Those take the running minimum of ``p m / rank``. Where the number of raw p-values below p grows as ``p^r``, the
    log of that is a random walk with exponential steps. So from one distinct value to the next, the gap in the log,
    times the rank, is exponential with mean ``1 / r``, and the number of tests that share a value is Borel(r): 1 with
    probability ``exp(−r)``, and ``1 / (1 − r)`` on average. The gaps thus predict the ties, all along the range.
    """
    values, counts = np.unique(pvalues[pvalues < 1], return_counts=True)
    ranks, positive = np.cumsum(counts), values > 0
    values, counts, ranks = values[positive], counts[positive], ranks[positive]
    if len(values) <= _FEWEST_PLATEAUS:
        return False
    gaps, counts = np.diff(np.log(values)) * ranks[:-1], counts[:-1]
    steps_apart = np.diff(values) / _rounding_steps(values)[:-1]
    fits, tied, expected = [], 0, 0.0
    for stretch in np.array_split(np.arange(len(gaps)), np.clip(len(gaps) // _STRETCH, 1, _MOST_STRETCHES)):
        if np.median(steps_apart[stretch]) < _STEPS_APART:
            continue
        rate, ties = min(np.log(2) / np.median(gaps[stretch]), 1), counts[stretch]
        errors = np.array([np.mean(ties == 1) - np.exp(-rate), 1 / ties.mean() - (1 - rate)])
        standard_errors = np.array([0.6, 1.5]) * np.sqrt(rate / len(stretch))
        fits.append(np.all(np.abs(errors) < _SLACK + _STANDARD_ERRORS * standard_errors))
        tied, expected = tied + int(np.count_nonzero(ties > 1)), expected + len(stretch) * (1 - np.exp(-rate))
    return bool(fits and np.mean(fits) >= _FITTING and tied > max(expected * 0.6, _FEWEST_PLATEAUS / 2))


def _rounding_steps(values: Floats) -> Floats:
    """How far each value is from the next one that its decimals, or its significant digits, could show."""
    decade = np.maximum(10 ** np.floor(np.log10(values)), 1e-290)
    shown = (values / decade)[values > 1e-290]
    digits = (places for places in range(_MOST_DIGITS) if np.allclose(shown, np.round(shown, places), 1e-9, 0))
    return np.maximum(grid_step(values), decade * 10.0 ** -next(digits, 15))


def is_capped(pvalues: Floats) -> bool:
    """Whether most values are 1 and the others thin out towards it, as after Bonferroni's or Holm's adjustment.

    A discrete test has many at 1 too, but then others repeat; and beside untested genes the rest is about even.
    """
    present = pvalues[~np.isnan(pvalues)]
    rest = present[present < 1]
    n_capped, near = len(present) - len(rest), np.count_nonzero(rest >= 0.5)
    middling = rest[rest > 0.1]
    repeats = len(np.unique(middling)) < len(middling) / 2
    thins_out = near < _NEAR_CAP * n_capped and (near < len(rest) / 5 or len(rest) < _MIN_TESTS)
    return bool(len(present) >= _MIN_TESTS and n_capped > _CAPPED * len(present) and thins_out and not repeats)

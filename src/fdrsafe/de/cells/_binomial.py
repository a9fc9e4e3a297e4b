"""The z of a gene's counts in the group, given its counts on both sides: a binomial test with overdispersion.

Of the total T, the group's count is taken to vary as ``b · Binomial(φ T / b², p)`` does. That has the quasi-binomial
variance ``φ T p (1 − p)``, and the scale b sets its skewness.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats
from ._contrast import Contrast

#: With this many successes expected on each side, the root of the deviance is as good as the exact tail.
_MANY = 5
_TINY = 1e-280
#: The counts were rounded to single precision, so this is ample.
_LAST_TERM = 1e-10


def expected_part(found: Contrast, shift: Floats | float) -> Floats:
    """The group's expected part of the counts if the log ratio of the proportions is `shift`."""
    odds = found.chance * np.exp(shift * found.slope) if np.any(shift) else found.chance
    return odds / (odds + 1 - found.chance)


class _Binomial(NamedTuple):
    """Seen from the side that has more than its due."""

    side: Floats
    successes: Floats
    trials: Floats
    chance: Floats

    @classmethod
    def of(cls, found: Contrast, shift: Floats | float) -> "_Binomial":
        """The binomial with the null's variance, in steps of the size that gives it its tail."""
        chance, total = expected_part(found, shift), found.counts.sum(axis=0)
        excess = found.counts[0] - chance * total
        # Where the skewness is negative the long tail is a small side's lack, so the binomial is mirrored.
        chance = np.where((excess >= 0) == (found.skew_scale >= 0), chance, 1 - chance)
        # Skewness lengthens the tail of a small side. A large side's excess is the other's lack, where it does not.
        scale = np.maximum(np.abs(found.skew_scale), 1e-3 * found.dispersion)
        scale *= np.minimum(found.dispersion / scale, 1) ** chance
        trials = np.maximum(found.dispersion * total / scale**2, 1e-9)
        successes = np.minimum(chance * trials + np.abs(excess) / scale, trials)
        return cls(np.where(excess >= 0, 1.0, -1.0), successes, trials, chance)

    def root(self) -> Floats:
        return deviance_root(self.successes, self.trials, self.chance)


def binomial_z(found: Contrast, shift: Floats | float, along: Floats | float = 0.5) -> Floats:
    """The normal quantile of each gene's count in the group, if the log ratio of the proportions is `shift`.

    The counts are discrete, so a value stands for a range of p-values, and is read this far `along` it.
    """
    side, successes, trials, chance = binomial = _Binomial.of(found, shift)
    # The root of the deviance is all but normal, once its bias is taken off.
    z = binomial.root() + ((1 - 2 * chance) / 6 + 0.5 - along) / np.sqrt(trials * chance * (1 - chance))
    few = np.flatnonzero(trials * np.minimum(chance, 1 - chance) < _MANY)
    at_least, exactly = _exact_tail(successes[few], trials[few], chance[few])
    tail = at_least - exactly * (1 - np.broadcast_to(along, len(z))[few])
    z[few] = np.where(tail > _TINY, -special.ndtri(np.clip(tail, _TINY, 1 - 1e-9)), z[few])
    return side * z


def _exact_tail(successes: Floats, trials: Floats, chance: Floats) -> tuple[Floats, Floats]:
    """The chances of at least and of exactly so many successes, which need not be whole and exceed their due.

    The first is the incomplete beta function. Where one side expects few counts, its power series (DLMF 8.17.8) in
    the smaller chance ends soon, and is several times quicker than scipy's general method.
    """
    failures = trials - successes
    log_ways = special.gammaln(trials + 1) - special.gammaln(successes + 1) - special.gammaln(failures + 1)
    exactly = np.exp(log_ways + successes * np.log(chance) + failures * np.log1p(-chance))

    is_small, rate = chance <= 0.5, np.minimum(chance, 1 - chance)
    above, below = (trials + 1) * rate, np.where(is_small, successes + 1, failures + 2)
    term, series = np.ones((2, len(rate)))
    while (term > _LAST_TERM).any():
        term *= above / below
        series += term
        above += rate
        below += 1
    series *= exactly * (1 - chance)
    return np.where(is_small, series, 1 - series * successes / (failures + 1)), exactly


def z_lost(found: Contrast, shift: Floats) -> Floats:
    """How much lower z is against this `shift` than against none."""
    before, after = _Binomial.of(found, 0), _Binomial.of(found, shift)
    return before.side * before.root() - after.side * after.root()


def deviance_root(successes: Floats, trials: Floats, chance: Floats) -> Floats:
    expected, failures = trials * chance, np.maximum(trials - successes, 0)
    deviance = successes * np.log((successes + _TINY) / expected)
    deviance += failures * np.log((failures + _TINY) / (trials - expected))
    return np.sqrt(2 * np.maximum(deviance, 0))

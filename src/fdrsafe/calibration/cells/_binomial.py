"""The z of a gene's counts in the group, given its counts on both sides."""

import numpy as np
from scipy import special

from ..._types import Floats
from ._contrast import Contrast

#: With this many bursts expected on each side, the root of the deviance is as good as the exact tail.
_MANY = 20
_TINY = 1e-300


def shifted(chance: Floats, shift: Floats | float) -> Floats:
    """The group's part of the counts if the log ratio of the shares is `shift`."""
    odds = chance * np.exp(shift)
    return odds / (odds + 1 - chance)


def binomial_z(found: Contrast, shift: Floats | float, along: Floats | float = 0.5) -> Floats:
    """The normal quantile of a binomial with the mean and variance of the null, and bursts that give it its tail.

    The counts are discrete, so a value stands for a range of p-values, and is read this share of the way `along` it.
    """
    chance, total = shifted(found.chance, shift), found.counts.sum(axis=0)
    excess = found.counts[0] - chance * total
    # From here on, of the side that has more than its due.
    chance = np.where(excess >= 0, chance, 1 - chance)
    # Large bursts lengthen the tail of a small side. A large side's excess is the other's lack, which they do not.
    burst = np.maximum(found.burst, 1e-3 * found.dispersion)
    burst = burst ** (1 - chance) * np.minimum(burst, found.dispersion) ** chance
    trials = np.maximum(found.dispersion * total / np.maximum(burst**2, _TINY), 1e-9)
    successes = np.minimum(chance * trials + np.abs(excess) / np.maximum(burst, _TINY), trials)

    spread = np.sqrt(trials * chance * (1 - chance))
    z = deviance_root(successes, trials, chance) + (1 - 2 * chance) / (6 * spread)
    few = np.flatnonzero(trials * np.minimum(chance, 1 - chance) < _MANY)
    k, n, p = successes[few], trials[few], chance[few]
    at_least = special.betainc(k, n - k + 1, p)
    more = np.where(k < n, special.betainc(k + 1, np.maximum(n - k, 1e-12), p), 0)
    tail = more + (at_least - more) * np.broadcast_to(along, len(z))[few]
    z[few] = np.where(tail > _TINY, -special.ndtri(np.clip(tail, _TINY, 1 - 1e-9)), z[few])
    return np.where(excess >= 0, z, -z)


def deviance_root(successes: Floats, trials: Floats, chance: Floats) -> Floats:
    expected = trials * chance
    deviance = special.rel_entr(successes, expected) + special.rel_entr(
        np.maximum(trials - successes, 0), trials - expected
    )
    return np.sqrt(2 * np.maximum(deviance, 0))

"""A random contrast for samples, which keeps whole units together and is unrelated to the real one."""

import numpy as np

from .._types import Floats, Ints
from ..read import combinations

_CANDIDATES = 20


def deal(unit: Ints, real: Floats, group: Ints, rng: np.random.Generator) -> Floats:
    """Each sample's new value of the contrast, the same in every `group`.

    Units with one `real` value trade it with each other. A unit with several shuffles its own, so a pair stays a pair.
    """
    unit = combinations(unit)
    place = combinations(unit, np.unique(real, return_inverse=True)[1])
    first = np.unique(place, return_index=True)[1]
    counted = np.unique(combinations(group, place), return_index=True)[1]
    candidates = (_shuffled(unit[first], real[first], rng)[place] for _ in range(_CANDIDATES))
    return min(candidates, key=lambda new: _overlap(new[counted], real[counted], combinations(group[counted])))


def _shuffled(unit: Ints, value: Floats, rng: np.random.Generator) -> Floats:
    """For each unit's distinct values, in the order of the units."""
    n_values = np.bincount(unit)
    mean = np.bincount(unit, value) / n_values
    within = (value - mean[unit])[np.lexsort((rng.random(len(unit)), unit))]
    for alike in (n_values == 1, n_values > 1):
        mean[alike] = rng.permutation(mean[alike])
    return mean[unit] + within


def _overlap(new: Floats, real: Floats, group: Ints) -> float:
    """The groups' squared correlations, added up; 1 for a group whose new values are all the same."""
    new, real = (each - (np.bincount(group, each) / np.bincount(group))[group] for each in (new, real))
    joint, apart = np.bincount(group, new * real) ** 2, np.bincount(group, new**2) * np.bincount(group, real**2)
    # Rounded, so that dealings which are equally good stay equally likely.
    return round(float(np.divide(joint, apart, out=np.ones(len(joint)), where=apart > 0).sum()), 9)


def count_units(unit: Ints, value: Floats) -> tuple[int, int]:
    """The units on each side; of a contrast with more than two values, in its higher and its lower half."""
    high = value > np.median(np.unique(value))
    return len(np.unique(unit[high])), len(np.unique(unit[~high]))

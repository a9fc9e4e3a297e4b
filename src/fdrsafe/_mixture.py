"""A given null plus effects from a fixed dictionary, whose weights are fitted to many samples in one EM.

Everything here is in units of the null: ``u = (z − centre) / width``. The adaptive generator and the `effects` family
of models both use it.
"""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from ._types import Floats, Mask

#: Densities are held at these points, which are closest together around zero.
KNOTS = 1.2 * np.sinh(np.linspace(-1, 1, 101) * np.arcsinh(200 / 1.2))
#: Weights of the trapezoid rule on the evenly spaced scale beneath the knots.
SPACING = np.hypot(KNOTS, 1.2) * np.arcsinh(200 / 1.2) / 50

_HALF_NORMAL_SCALES = (1, 1.5, 2.2, 3.3, 5, 8, 14, 30)
#: Mean and standard deviation of the components that take extreme statistics.
_FAR = ((16, 5), (40, 20), (100, 60))
#: Widths of the tests that have too few counts to reach the null's.
_WEAK_WIDTHS = (0.12, 0.3, 0.55, 0.75)
_SHARPEST = 0.35
_STEPS = 40
_START_PI0 = 0.85
#: Tests added to the null at every step: a Dirichlet prior that settles ties in its favour.
_NULL_TESTS = 7
#: The most that `Caution` makes of π0. At 1 a list would outgrow BH's, as a fitted density rises to meet stray tests.
_MOST_NULL = 1.08
_TINY = 1e-25


class Alternative(NamedTuple):
    """A dictionary of effects."""

    #: The least mean of a component; 0 for effects that are unimodal around zero.
    gap: float
    #: Whether the components are narrower than the null, as those of a t with few degrees of freedom are as z.
    sharp: bool = False

    def __str__(self) -> str:
        return f"{'sharp ' if self.sharp else ''}humps beyond {self.gap:g}" if self.gap else "unimodal"


class Caution(NamedTuple):
    """What a hidden batch could mimic, and so may not lower the fdr. The defaults allow everything to."""

    #: A batch can move like genes one way, so a gene gains nothing from the direction of the others.
    ignores_sign: bool = False
    #: A batch can make the null this much wider, which lowers its peak. So much of a low peak does not lower π0.
    batch_width: float = 0.0


class Fitted(NamedTuple):
    """Arrays are dictionaries × rows, and densities run along `KNOTS`."""

    #: The part of `total` that counts as null.
    null_part: Floats
    total: Floats

    @property
    def pi0(self) -> Floats:
        return np.minimum((self.null_part @ SPACING) / (self.total @ SPACING), 1)

    def with_caution(self, caution: Caution, nulls: Floats) -> "Fitted":
        """The same fits, of which more counts as null. `nulls` are those that they were fitted with."""
        if not any(caution):
            return self
        null_part, total = self
        if caution.ignores_sign:
            null_part, total = (each + each[..., ::-1] for each in self)
            nulls = 2 * nulls
        if caution.batch_width:
            centre = len(KNOTS) // 2
            pi0 = np.minimum(caution.batch_width * total[..., centre] / nulls[..., centre], _MOST_NULL)
            null_part = np.clip(pi0[..., None] * nulls, null_part, total)
        return Fitted(self.total * (null_part / total), self.total)


def normal(u: Floats, mean: float = 0, scale: float = 1) -> Floats:
    return np.exp(np.maximum(-0.5 * ((u - mean) / scale) ** 2, -600)) / (scale * np.sqrt(2 * np.pi))


def tally(samples: Sequence[Floats], centres: Sequence[Floats], widths: Sequence[Floats]) -> Floats:
    """Sorted values shared out between their two nearest knots: for each sample, a row for each centre and width."""
    sizes = [len(each) for each in widths]
    knots = np.concatenate(centres)[:, None] + np.concatenate(widths)[:, None] * KNOTS
    below, running = np.empty(knots.shape, dtype=np.intp), np.empty(knots.shape)
    for values, (start, stop) in zip(samples, pairwise(accumulate(sizes, initial=0)), strict=True):
        below[start:stop] = values.searchsorted(knots[start:stop])
        running[start:stop] = np.concatenate([[0], values.cumsum()])[below[start:stop]]
    counts, sums, steps = (each[:, 1:] - each[:, :-1] for each in (below, running, knots))
    upper = np.minimum(np.maximum((sums - counts * knots[:, :-1]) / steps, 0), counts)
    tallies = np.zeros(knots.shape)
    tallies[:, :-1] += counts - upper
    tallies[:, 1:] += upper
    tallies[:, 0] += below[:, 0]
    tallies[:, -1] += np.repeat([len(values) for values in samples], sizes) - below[:, -1]
    return tallies


def fit_effects(
    tallies: Floats, nulls: Floats, alternatives: tuple[Alternative, ...], peaked: Mask | None = None
) -> Fitted:
    """Fit the weights of each row's null and of each dictionary's effects.

    The null of a `peaked` row may have narrower parts as well.
    """
    effects, mirrored = _dictionaries(alternatives)
    present = effects.any(axis=2)[:, None, :]
    start = np.repeat(present * (1 - _START_PI0) / present.sum(axis=2, keepdims=True), len(tallies), axis=1)
    count, components = effects.shape[1], effects
    if peaked is not None and peaked.any():
        weak = [normal(KNOTS, 0, width) for width in _WEAK_WIDTHS]
        components = np.hstack([effects, np.tile(weak, (len(effects), 1, 1))])
        start = np.dstack([start, np.tile(0.05 * peaked[:, None], (len(effects), 1, len(weak)))])
    used = np.flatnonzero(tallies.any(axis=0))
    # Indexing would store the knots outermost, which BLAS cannot take.
    core, weights = _em(tallies.take(used, axis=1), nulls.take(used, axis=1), components.take(used, axis=2), start)

    null = core * nulls + weights[..., count:] @ components[:, count:]
    weights = weights[..., :count]
    return Fitted(null + weights @ mirrored, null + weights @ effects)


def goodness(tallies: Floats, total: Floats) -> tuple[Floats, Floats]:
    """The log-likelihood of fitted densities, and their deviance from the tallies themselves."""
    used = np.flatnonzero(tallies.any(axis=0))
    expected = tallies.sum(axis=1, keepdims=True) * SPACING * total
    deviance = 2 * special.kl_div(tallies[:, used], expected[..., used]).sum(axis=2)
    return (np.log(total) * (tallies @ _unsmoothing().T)).sum(axis=2), deviance


def _em(tallies: Floats, nulls: Floats, components: Floats, start: Floats) -> tuple[Floats, Floats]:
    # Single precision is ample and twice as fast, as long as nothing is subnormal.
    null, parts = (np.maximum(each, _TINY).astype(np.float32) for each in (nulls, components))
    size = tallies.sum(axis=1, keepdims=True).astype(np.float32)
    shares, added = tallies.astype(np.float32) / size, _NULL_TESTS / size[:, 0]
    # The null is the first component. Where the rows do not share one, theirs are added apart from the product.
    is_shared = bool((null == null[0]).all())
    parts = np.insert(parts, 0, null[0] * is_shared, axis=1)
    weights = np.insert(start, 0, _START_PI0, axis=2).astype(np.float32)
    across, ones = np.ascontiguousarray(parts.swapaxes(1, 2)), np.ones((parts.shape[1], 1), dtype=np.float32)
    # No effect dies out, so that a lone extreme statistic is never put down to the null.
    least = weights * np.float32(1e-3 / (1 - _START_PI0)) / size
    least[..., 0] = 0
    # numpy compares two arrays faster than an array and a number.
    low, high = np.full_like(weights, 1e-6), np.full_like(weights, 2)
    for step in range(_STEPS):
        ratio = weights @ parts
        if not is_shared:
            ratio += weights[..., :1] * null
        np.divide(shares, ratio, out=ratio)
        gain = ratio @ across
        if not is_shared:
            gain[..., 0] = np.einsum("aij,ij->ai", ratio, null)
        gain[..., 0] += added / weights[..., 0]
        np.maximum(gain, low, out=gain)
        # EM creeps where components overlap, so all but its first and last steps go half as far again.
        if 3 <= step < _STEPS - 2:
            gain *= np.sqrt(np.minimum(gain, high))
        weights *= gain
        np.maximum(weights, least, out=weights)
        weights /= weights @ ones
    return weights[..., :1].astype(float), weights[..., 1:].astype(float)


@cache
def _dictionaries(alternatives: tuple[Alternative, ...]) -> Floats:
    """The dictionaries and their null parts, padded with zeros to one size."""
    each = [np.array(_dictionary(alternative)) for alternative in alternatives]
    size = max(parts.shape[1] for parts in each)
    return np.stack([np.pad(parts, ((0, 0), (0, size - parts.shape[1]), (0, 0))) for parts in each], axis=1)


def _dictionary(alternative: Alternative) -> tuple[Floats, Floats]:
    """Each component's density; and its tail on the wrong side of zero, with that tail's mirror image.

    The second counts as null: it is the share of effects whose sign a statistic gets no better than a coin would.
    """
    if not alternative.gap:
        upward = [_half_normal(scale) for scale in _HALF_NORMAL_SCALES] + [_far(*_FAR[-1])]
    else:
        means = alternative.gap * (1.18 if alternative.sharp else 1.3) ** np.arange(10)
        humps = [(m, max(_SHARPEST, m / 10) if alternative.sharp else max(1, m / 5)) for m in means[means < 11]]
        upward = [normal(KNOTS, *hump) for hump in humps] + [_far(*far) for far in _FAR]
    up = np.array(upward)
    mirrored = np.where(KNOTS < 0, up, up[:, ::-1])
    return np.vstack([up, up[:, ::-1]]), np.vstack([mirrored, mirrored])


def _far(mean: float, scale: float) -> Floats:
    """A wide normal that fades out towards the null, so that it never crosses zero."""
    density = normal(KNOTS, mean, scale) * special.ndtr(KNOTS - 4)
    return density / (density @ SPACING)


def _half_normal(scale: float) -> Floats:
    """The density of ``|N(0, scale²)| + N(0, 1)``."""
    spread = float(np.hypot(1, scale))
    return 2 * normal(KNOTS, 0, spread) * special.ndtr(scale * KNOTS / spread)


@cache
def _unsmoothing() -> Floats:
    """Takes h²/12 of the second derivative off a row of values.

    A tally reads the log density off its chords, which lie that much below it. Left alone, the error would differ
    between widths of the null by several units of log-likelihood.
    """
    matrix, steps = np.eye(len(KNOTS)), np.diff(KNOTS)
    for knot in range(1, len(KNOTS) - 1):
        before, after = steps[knot - 1 : knot + 1]
        matrix[knot - 1 : knot + 2, knot] -= np.array([after, -before - after, before]) / (6 * (before + after))
    return matrix

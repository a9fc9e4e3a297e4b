"""A mixture of a given null and fixed components, whose weights are fitted by EM, as in ashr (Stephens 2017).

With ``u = (z − centre) / width``, the density is ``f(u) = w₀ f₀(u) + Σ [wₖ⁺ gₖ(u) + wₖ⁻ gₖ(−u)]``. The part that counts
as null is ``w₀ f₀(u) + Σ (wₖ⁺ + wₖ⁻) gₖ(−|u|)``, which takes in the effects whose sign u gets no better than a coin
would. The adaptive generator and the `effects` family of models both use it.
"""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from ._em import em
from ._types import Floats, Mask, Singles

#: Densities are held at these points, which are closest together around zero.
KNOTS = 1.2 * np.sinh(np.linspace(-1, 1, 101) * np.arcsinh(200 / 1.2))
#: Weights of the trapezoid rule on the evenly spaced scale beneath the knots.
SPACING = np.hypot(KNOTS, 1.2) * np.arcsinh(200 / 1.2) / 50

_HALF_NORMAL_SCALES = (1, 1.5, 2.2, 3.3, 5, 8, 14, 30)
#: Mean and standard deviation of the components that take extreme statistics.
_FAR = ((16, 5), (40, 20), (100, 60))
#: Widths of the tests that have too few counts to reach the null's.
_WEAK_WIDTHS = (0.12, 0.3, 0.55, 0.75)
_NARROWEST = 0.35
_START_PI0 = 0.85
#: Tests added to the null at every step: a Dirichlet prior that settles ties in its favour.
_NULL_TESTS = 7
#: The cap on the π0 of a `BatchAllowance`. At 1 a list would outgrow BH's, as a fitted density rises at stray tests.
_MOST_NULL = 1.08
_TINY = 1e-25


class PriorFamily(NamedTuple):
    """A set of components gₖ, which are densities of the statistic for real effects."""

    #: The least mean of a component; 0 for effects that are unimodal around zero.
    gap: float
    #: Whether the components are narrower than the null, as those of a t with few degrees of freedom are as z.
    sharp: bool = False

    def __str__(self) -> str:
        return f"{'sharp ' if self.sharp else ''}humps beyond {self.gap:g}" if self.gap else "unimodal"


class BatchAllowance(NamedTuple):
    """What a hidden batch could mimic, and so may not lower the fdr. The defaults allow everything to."""

    #: A batch can move like genes one way, so a gene gains nothing from the direction of the others.
    ignores_sign: bool = False
    #: A batch can widen the null by this factor, which lowers its peak. So ``π0 ≥ batch_width · f(0) / f₀(0)``.
    batch_width: float = 0.0


class Fitted(NamedTuple):
    """Arrays are prior families × rows, and densities run along `KNOTS`."""

    #: The part of `total` that counts as null.
    null_part: Floats
    total: Floats

    @property
    def pi0(self) -> Floats:
        return np.minimum((self.null_part @ SPACING) / (self.total @ SPACING), 1)

    def with_allowance(self, allowance: BatchAllowance, nulls: Floats) -> "Fitted":
        """The same fits, of which more counts as null. `nulls` are those that they were fitted with."""
        if not any(allowance):
            return self
        null_part, total = self
        if allowance.ignores_sign:
            null_part, total = (each + each[..., ::-1] for each in self)
            nulls = 2 * nulls
        if allowance.batch_width:
            centre = len(KNOTS) // 2
            pi0 = np.minimum(allowance.batch_width * total[..., centre] / nulls[..., centre], _MOST_NULL)
            null_part = np.clip(pi0[..., None] * nulls, null_part, total)
        return Fitted(self.total * (null_part / total), self.total)


def normal(u: Floats, mean: float = 0, scale: float = 1) -> Floats:
    return np.exp(np.maximum(-0.5 * ((u - mean) / scale) ** 2, -600)) / (scale * np.sqrt(2 * np.pi))


def bin_linearly(samples: Sequence[Floats], centres: Sequence[Floats], widths: Sequence[Floats]) -> Floats:
    """Divide each sorted value between its two nearest knots: for each sample, a row for each centre and width."""
    sizes = [len(each) for each in widths]
    knots = np.concatenate(centres)[:, None] + np.concatenate(widths)[:, None] * KNOTS
    below, running = np.empty(knots.shape, dtype=np.intp), np.empty(knots.shape)
    for values, (start, stop) in zip(samples, pairwise(accumulate(sizes, initial=0)), strict=True):
        below[start:stop] = places = values.searchsorted(knots[start:stop])
        running[start:stop] = np.where(places, values.cumsum()[places - 1], 0)
    within, sums, steps = (each[:, 1:] - each[:, :-1] for each in (below, running, knots))
    upper = np.minimum(np.maximum((sums - within * knots[:, :-1]) / steps, 0), within)
    counts = np.zeros(knots.shape)
    counts[:, :-1] += within - upper
    counts[:, 1:] += upper
    counts[:, 0] += below[:, 0]
    counts[:, -1] += np.repeat([len(values) for values in samples], sizes) - below[:, -1]
    return counts


def fit_effects(counts: Floats, nulls: Floats, families: tuple[PriorFamily, ...], peaked: Mask | None = None) -> Fitted:
    """Fit the weights of each row's null and of each prior family's components.

    The null of a `peaked` row may have narrower parts as well.
    """
    effects, mirrored = _stacked_components(families)
    is_peaked = peaked is not None and bool(peaked.any())
    components, start = _to_fit(families, is_peaked)
    count, start = effects.shape[1], np.repeat(start[:, None], len(counts), axis=1)
    if is_peaked:
        start[..., 1 + count :] *= np.asarray(peaked)[:, None]
    sizes = counts.sum(axis=1)
    proportions, added = counts / sizes[:, None], _NULL_TESTS / sizes
    # No effect dies out, so that a lone extreme statistic is never put down to the null.
    least = start * (1e-3 / (1 - _START_PI0) / sizes[:, None]).astype(np.float32)
    least[..., 0] = 0
    used = np.flatnonzero(counts.any(axis=0))
    em(proportions, used, np.maximum(nulls, _TINY), components, added, least, start)
    weights = start.astype(float)
    null, of_effects = weights[..., :1] * nulls, weights[..., 1 : 1 + count]
    if is_peaked:
        null += weights[..., 1 + count :] @ components[:, 1 + count :]
    return Fitted(null + of_effects @ mirrored, null + of_effects @ effects)


def goodness_of_fit(counts: Floats, total: Floats) -> tuple[Floats, Floats]:
    """The log-likelihood of fitted densities, and their deviance from the counts themselves."""
    used = np.flatnonzero(counts.any(axis=0))
    expected = counts.sum(axis=1, keepdims=True) * SPACING * total
    deviance = 2 * special.kl_div(counts[:, used], expected[..., used]).sum(axis=2)
    return (np.log(total) * (counts @ _binning_correction().T)).sum(axis=2), deviance


@cache
def _to_fit(families: tuple[PriorFamily, ...], peaked: bool) -> tuple[Singles, Singles]:
    """The families' components, after a place for the null and before its narrower parts; and their first weights."""
    effects = _stacked_components(families)[0]
    present, weak = effects.any(axis=2), [normal(KNOTS, 0, width) for width in _WEAK_WIDTHS if peaked]
    components = [[_TINY + 0 * KNOTS, *np.maximum([*each, *weak], _TINY)] for each in effects]
    start = [[_START_PI0, *(each * (1 - _START_PI0) / each.sum()), *[0.05] * len(weak)] for each in present]
    return np.array(components, np.float32), np.array(start, np.float32)


@cache
def _stacked_components(families: tuple[PriorFamily, ...]) -> Floats:
    """The families' components and their null parts, padded with zeros to one size."""
    each = [np.array(_components(family)) for family in families]
    size = max(parts.shape[1] for parts in each)
    return np.stack([np.pad(parts, ((0, 0), (0, size - parts.shape[1]), (0, 0))) for parts in each], axis=1)


def _components(family: PriorFamily) -> tuple[Floats, Floats]:
    """Each component ``gₖ(±u)`` along the knots, and its part ``gₖ(−|u|)`` that counts as null."""
    if not family.gap:
        upward = [_half_normal(scale) for scale in _HALF_NORMAL_SCALES] + [_far(*_FAR[-1])]
    else:
        means = family.gap * (1.18 if family.sharp else 1.3) ** np.arange(10)
        normals = [(m, max(_NARROWEST, m / 10) if family.sharp else max(1, m / 5)) for m in means[means < 11]]
        upward = [normal(KNOTS, *each) for each in normals] + [_far(*far) for far in _FAR]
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
def _binning_correction() -> Floats:
    """Takes h²/12 of the second derivative off a row of values.

    Linear binning reads the log density off its chords, which lie that much below it. Left alone, the error would
    differ between widths of the null by several units of log-likelihood.
    """
    matrix, steps = np.eye(len(KNOTS)), np.diff(KNOTS)
    for knot in range(1, len(KNOTS) - 1):
        before, after = steps[knot - 1 : knot + 1]
        matrix[knot - 1 : knot + 2, knot] -= np.array([after, -before - after, before]) / (6 * (before + after))
    return matrix

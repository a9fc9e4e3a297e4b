"""Each gene's effects in all groups, given the prior."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._stats import staggered
from ..._types import Floats
from ._data import Data
from ._likelihood import Latent, Sizes, log_likelihoods, units
from ._noise import CORRELATIONS, noise_parts
from ._prior import Prior

#: The chance of a change is exact. What the change is like is averaged over this many evenly spaced components.
_COMPONENTS = 48
#: A change is specific if it is this many times as large as in any other group.
_SPECIFIC = 2
#: A few sets cannot list every exception, and other groups must not make a gene certain where it shows nothing itself.
_EXCEPTIONS = 0.03


class Posterior(NamedTuple):
    """Genes × groups. The direction is that of the gene's own z in that group."""

    #: Under the null of an effect of at most `min_effect`. A wrong sign counts as null, so this is the lfsr too.
    fdr: Floats
    effect: Floats
    effect_sd: Floats
    #: The chance that a real change is over twice as large as that in any other group.
    stands_out: Floats
    #: A bit for each component: whether the change in this group is over half of the largest. A float holds 48.
    large_in: Floats


def posterior(prior: Prior, data: Data, of_residuals: Floats, min_effect: float) -> Posterior:
    """For a few hundred genes at a time."""
    null, logs = zip(
        *(log_likelihoods(data, prior.sets, prior.sizes, i) for i in range(len(CORRELATIONS))), strict=True
    )
    noise, chance = np.log(prior.noise[data.level]) + of_residuals, prior.changed[data.level]
    joint = np.stack(logs, axis=1) + noise[..., None, None] + np.log(prior.weights)
    largest = joint.max(axis=(1, 2, 3))
    joint = np.exp(joint - largest[:, None, None, None])
    total = joint.sum(axis=(1, 2, 3))
    odds = special.logit(chance) + largest + np.log(total) - special.logsumexp(np.transpose(null) + noise, axis=1)
    joint /= total[:, None, None, None]
    by_set = joint.sum(axis=(1, 2))
    unchanged = special.expit(-odds)[:, None] + special.expit(odds)[:, None] * (by_set @ (1 - prior.sets))
    changed = special.expit(odds)[:, None] * (by_set @ prior.sets)

    # In the order of the sets, so that each gets its due of the components.
    cumulative = joint.transpose(0, 3, 2, 1).reshape(len(joint), -1).cumsum(axis=1)
    slices = (np.arange(_COMPONENTS) + staggered(_COMPONENTS)) / _COMPONENTS
    picked = np.unravel_index([np.searchsorted(each, slices) for each in cumulative], joint.shape[:0:-1])
    members = prior.sets[picked[0]]
    sizes = Sizes._make(each[picked[1], None] for each in prior.sizes)
    mean, deviation, drawn, exempt = _components(data, members, sizes, picked[2])

    def if_changed(values: np.ndarray, unknown: float | Floats) -> Floats:
        count = members.sum(axis=1)
        return np.where(count > 0, np.sum(members * values, axis=1) / np.maximum(count, 1), unknown)

    spared = changed * if_changed(exempt, 0)
    changed, unchanged = changed - spared, unchanged + spared
    along = np.sign(data.z)[:, None] * mean
    wrong = if_changed(special.ndtr(-along / deviation), 0.5)
    # As in one group, an effect whose sign is got no better than by a coin counts as null.
    fdr = np.minimum(unchanged + changed * 2 * wrong, 1)
    small = if_changed(special.ndtr((min_effect - along) / deviation), 1) if min_effect else 0
    effect = changed * if_changed(mean, 0)
    spread = if_changed((mean - effect[:, None]) ** 2 + deviation**2, _typical_variance(prior, data))
    changes = np.abs(drawn) * members
    # A group that does not express a gene has not changed it.
    counted = staggered(_COMPONENTS)[:, None] < data.expresses[:, None]
    # Fixed, as this is an integral.
    changes *= counted & (np.random.default_rng(1).random(members.shape[1:]) >= exempt)
    stands_out = changes > _SPECIFIC * np.partition(changes, -2, axis=2)[..., -2:-1]
    return Posterior(
        np.clip(unchanged + changed * small, fdr, 1),
        effect,
        np.sqrt(spread),
        np.minimum(if_changed(stands_out, 0) / np.maximum(1 - if_changed(exempt, 0), 1e-9), 1),
        2.0 ** np.arange(_COMPONENTS) @ (_SPECIFIC * changes > changes.max(axis=2, keepdims=True)),
    )


def _components(
    data: Data, members: Floats, sizes: Sizes, correlation: np.ndarray
) -> tuple[Floats, Floats, Floats, Floats]:
    """Genes × components × groups: a member's mean, deviation and one joint draw; and its chance to be an exception."""
    data = data.of(np.s_[:, None])
    z, inverse_error, unit = data.z, data.inverse_error, units(data, sizes.in_errors)
    shared, unshared = sizes.common * unit, sizes.own * unit
    common, own = noise_parts(data, CORRELATIONS[correlation][..., None])
    variance, effect = own + members * (unshared * inverse_error) ** 2, members * shared * inverse_error
    pairs = ((common, common), (common, effect), (effect, effect), (common, z), (effect, z))
    ff, fm, mm, f, m = (np.sum(first * second / variance, axis=2, keepdims=True) for first, second in pairs)
    latent = Latent(1 + ff, fm, 1 + mm, f, m)

    # Given f and m, an effect is ``by_z z + by_f f + by_m m``, with the variance `left`.
    by_z = unshared**2 * inverse_error / variance
    by_f, by_m, left = -by_z * common, shared - by_z * effect, unshared**2 * own / variance
    (f, m), determinant = latent.mean, latent.determinant
    mean = by_z * z + by_f * f + by_m * m
    # f and m as two independent parts, by Cholesky's factor of their precision.
    first = by_f / np.sqrt(latent.ff)
    second = (by_m - by_f * latent.fm / latent.ff) * np.sqrt(latent.ff / determinant)
    # Fixed, as this is an integral and no part of the user's randomness.
    normal = np.random.default_rng(0).normal(size=(3, *members.shape[1:]))
    drawn = mean + first * normal[0, :, :1] + second * normal[1, :, :1] + np.sqrt(left) * normal[2]
    uncertain, apart = first**2 + second**2 + left, z - common * f
    if_member = own + uncertain * inverse_error**2
    log_ratio = ((apart - mean * inverse_error) ** 2 / if_member - apart**2 / own + np.log(if_member / own)) / 2
    exempt = special.expit(special.logit(_EXCEPTIONS) + log_ratio) * (members.sum(axis=2, keepdims=True) > 1)
    return mean, np.sqrt(uncertain), drawn, exempt


def _typical_variance(prior: Prior, data: Data) -> Floats:
    """Of an effect that is seen in one group alone."""
    variances, in_errors = (
        prior.weights.sum(axis=1) * (prior.sizes.common**2 + prior.sizes.own**2),
        prior.sizes.in_errors,
    )
    variance = variances[~in_errors].sum() + variances[in_errors].sum() * units(data, np.array(True)) ** 2
    return variance / (1 + variance * data.inverse_error**2)

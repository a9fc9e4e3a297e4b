"""Learning in which sets of groups genes change, by how much, and how far their noise is common."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.cluster import hierarchy

from ..._types import Floats
from ._data import Data
from ._likelihood import Sizes, log_likelihoods
from ._noise import CORRELATIONS

#: The prior is fitted to at most this many genes, evenly spread over expression.
_MOST_GENES = 10_000
_STEPS = 60
#: Genes added to the null of each level at every step, which settles ties in its favour.
_NULL_GENES = 10
#: The search for sets tries, this many times, to add a group to or drop one from this many of the commonest.
_ROUNDS, _PARENTS = 2, 4
#: A set stays in the search if about this many genes belong to it.
_LEAST_GENES = 3


class Prior(NamedTuple):
    """A gene changes with a chance that depends on its level; and then in one of the sets, by one of the sizes."""

    #: Sets × groups, with 1 for a member. The first sets are the single groups.
    sets: Floats
    sizes: Sizes
    changed: Floats
    #: Sizes × sets.
    weights: Floats
    #: Levels × `CORRELATIONS`.
    noise: Floats


def fit_prior(data: Data, of_residuals: Floats) -> Prior:
    """Maximum likelihood, by EM. `of_residuals` is the log-likelihood of each gene's correlation apart from its z."""
    sizes, n_groups = Sizes.spanning(data), data.z.shape[1]
    genes = np.unique(np.linspace(0, len(data.z) - 1, _MOST_GENES).astype(int))
    data, of_residuals = data.of(genes), of_residuals[genes]
    noise = _fit_noise(data, of_residuals, sizes)
    log_weights = np.log(noise[data.level]) + of_residuals

    def ratios(sets: Floats) -> np.ndarray:
        """Each gene's log-likelihood over the null's."""
        null, logs = log_likelihoods(data, sets, sizes, 0)
        null, logs = null + log_weights[:, 0], (logs + log_weights[:, 0, None, None]).astype(np.float32)
        for index in range(1, len(CORRELATIONS)):
            parts = log_likelihoods(data, sets, sizes, index)
            null = np.logaddexp(null, parts[0] + log_weights[:, index])
            np.logaddexp(logs, (parts[1] + log_weights[:, index, None, None]).astype(np.float32), out=logs)
        return logs - null[:, None, None].astype(np.float32)

    sets = np.vstack([np.eye(n_groups), _branches(data)])
    logs, tried = ratios(sets), {each.tobytes() for each in sets}
    changed, weights, members = _fit_weights(logs, data, n_groups)
    for _ in range(_ROUNDS):
        parents = sets[n_groups + np.argsort(-members[n_groups:], kind="stable")[:_PARENTS]]
        near = np.unique(np.abs(parents[:, None] - np.eye(n_groups)).reshape(-1, n_groups), axis=0)
        if not len(near := near[[each.tobytes() not in tried for each in near]]):
            break
        tried |= {each.tobytes() for each in near}
        kept = (members >= _LEAST_GENES) | (np.arange(len(sets)) <= n_groups)
        sets, logs = np.vstack([sets[kept], near]), np.dstack([logs[..., kept], ratios(near)])
        changed, weights, members = _fit_weights(logs, data, n_groups)
    kept = (members >= _LEAST_GENES / 10) | (np.arange(len(sets)) <= n_groups)
    return Prior(sets[kept], sizes, changed, weights[:, kept] / weights[:, kept].sum(), noise)


def _branches(data: Data) -> Floats:
    """Sets × groups: the branches of a tree of the groups, by how alike their z are far out. The first is all."""
    far = np.sign(data.z) * np.clip(np.abs(data.z) - 1, 0, 3)
    members = list(np.eye(far.shape[1]))
    # The added row keeps a group without such z from having no direction.
    for first, second in hierarchy.linkage(np.vstack([far, np.ones(len(members))]).T, "average", "cosine")[:, :2]:
        members.append(members[int(first)] + members[int(second)])
    return np.array(members[: far.shape[1] - 1 : -1])


def _fit_noise(data: Data, of_residuals: Floats, sizes: Sizes) -> Floats:
    """The weights of the correlations, beside changes in one group or in all."""
    n_groups, logs = data.z.shape[1], []
    for index in range(len(CORRELATIONS)):
        null, found = log_likelihoods(data, np.vstack([np.eye(n_groups), np.ones(n_groups)]), sizes, index)
        single = special.logsumexp(found[..., :-1], axis=2) - np.log(n_groups)
        logs.append(np.column_stack([null, single, found[..., -1]]) + of_residuals[:, index, None])
    likelihood = special.softmax(np.stack(logs, axis=1), axis=(1, 2))
    weights = []
    for level in range(data.level.max() + 1):
        own = likelihood[data.level == level]
        noise = np.full(len(CORRELATIONS), 1 / len(CORRELATIONS))
        kinds = np.append(0.9, np.full(own.shape[2] - 1, 0.1 / (own.shape[2] - 1)))
        for _ in range(_STEPS):
            counts = np.tensordot(1 / (own @ kinds @ noise), own, axes=1) * noise[:, None] * kinds
            noise, kinds = counts.sum(axis=1) + 1, counts.sum(axis=0) + 1e-3
            kinds[0] += _NULL_GENES
            noise, kinds = noise / noise.sum(), kinds / kinds.sum()
        weights.append(noise)
    return np.array(weights)


def _fit_weights(logs: np.ndarray, data: Data, n_groups: int) -> tuple[Floats, Floats, Floats]:
    """Each level's chance of a change; the weights of sizes × sets; and how many genes belong to each set.

    The sizes have one distribution for all single groups, and another for all larger sets.
    """
    largest = np.maximum(logs.max(axis=(1, 2)), 0)
    ratios = np.exp(np.maximum(logs - largest[:, None, None], -40)).reshape(len(logs), -1)
    null, several = np.exp(-largest.astype(float)), np.arange(logs.shape[2]) >= n_groups
    weights = np.ones(logs.shape[1:]) / np.bincount(several)[several.astype(int)]
    weights, n_genes = weights / weights.sum(), np.bincount(data.level)
    changed = np.full(len(n_genes), 0.1)
    for _ in range(_STEPS):
        chance = changed[data.level]
        real = chance * (ratios @ weights.ravel().astype(np.float32))
        total = real + (1 - chance) * null
        counts = weights * ((chance / total).astype(np.float32) @ ratios).reshape(weights.shape) + 1e-4
        changed = (np.bincount(data.level, real / total) + 0.1) / (n_genes + _NULL_GENES)
        members, weights = counts.sum(axis=0), np.empty(counts.shape)
        for kind in (several, ~several):
            weights[:, kind] = np.outer(counts[:, kind].sum(axis=1), members[kind]) / members[kind].sum()
        weights /= weights.sum()
    return changed, weights, members

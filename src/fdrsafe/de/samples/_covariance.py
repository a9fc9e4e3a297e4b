"""How samples vary beyond counting: each by itself, and together with those of its subject.

The variances are those that the residuals of many genes show. A gene has them up to a factor of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints
from ...design import Design


class Whitening(NamedTuple):
    """Combinations of the samples, one a row, that are independent and have the variance 1."""

    matrix: sparse.csr_array
    #: The level whose members a row compares; for the last level, whose mean it is.
    level: Ints
    #: The first of the samples that a row is about.
    sample: Ints


class Covariance(NamedTuple):
    """Nested random effects: of samples, then of what holds several of them."""

    #: For each level: each sample's member of it, and each member's variance.
    members: tuple[Ints, ...]
    variances: tuple[Floats, ...]

    @classmethod
    def even(cls, design: Design, total: float) -> "Covariance":
        """The same variance for all, shared equally between the design's levels."""
        members = (np.arange(len(design.matrix)), *design.blocks)
        return cls(members, tuple(np.full(each.max() + 1, total / len(members)) for each in members))

    def of_samples(self, levels: slice) -> Floats:
        """What these levels add to each sample's variance."""
        parts = [variances[members] for members, variances in zip(self.members, self.variances, strict=True)]
        return np.sum([np.zeros(len(parts[0])), *parts[levels]], axis=0)

    def shared(self, weights: Floats) -> float:
        """What the levels above the samples add to the variance of a weighted sum of them."""
        levels = zip(self.members[1:], self.variances[1:], strict=True)
        return float(sum(np.bincount(members, weights) ** 2 @ variances for members, variances in levels))

    def whitening(self, own: Floats) -> Whitening:
        """For samples whose `own` variances, counting included, are these."""
        means, variances, first = diagonal(np.ones(len(own))), own, np.arange(len(own))
        parts = []
        for members, added in zip(self.members[1:], self.variances[1:], strict=True):
            within = members[first]
            leaders, precision = np.unique(within, return_index=True)[1], np.bincount(within, 1 / variances)
            # A Householder reflection puts each member's mean in its first row, and contrasts in the others.
            mirror = np.sqrt(1 / variances / precision[within])
            mirror[leaders] += 1
            axes = indicators(within, mirror / np.sqrt(mirror[leaders])[within])
            white = diagonal(variances**-0.5) @ means
            others = np.delete(np.arange(len(within)), leaders)
            parts.append(((white - axes @ (axes.T @ white))[others], first[others]))
            means = indicators(within, 1 / variances / precision[within]).T @ means
            variances, first = 1 / precision + added, first[leaders]
        parts.append((diagonal(variances**-0.5) @ means, first))
        matrices, samples = zip(*parts, strict=True)
        level = np.repeat(np.arange(len(parts)), [len(each) for each in samples])
        return Whitening(sparse.csr_array(sparse.vstack(matrices)), level, np.concatenate(samples))


def indicators(members: Ints, values: Floats | None = None) -> sparse.csr_array:
    """Rows × members, with a 1 or its value where a row belongs."""
    values = np.ones(len(members)) if values is None else values
    return sparse.csr_array((values, members, np.arange(len(members) + 1)), (len(members), members.max() + 1))


def diagonal(values: Floats) -> sparse.csr_array:
    return indicators(np.arange(len(values)), values)

"""The likelihood of a gene's z, if it changes in a set of groups.

In those groups the effect is ``common m + own δ``, with one standard normal m and a δ for each. With the common
noise f, the covariance is a diagonal plus two outer products, so all sets take a few products of matrices.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Floats, Mask
from ._data import Data
from ._noise import CORRELATIONS, noise_parts

#: For three kinds of effect: the proportion of its variance that is a group's own, and whether it grows with the error,
#: as faint and variable genes change the most in real data.
_OWN_VARIANCE, _IN_ERRORS = np.array([0.05, 0.5, 0.5]), np.array([False, False, True])
_N_SCALES = 5


class Sizes(NamedTuple):
    """The standard deviations of each kind of effect."""

    common: Floats
    own: Floats
    #: Whether they are in units of each z's error, and not of fold change.
    in_errors: Mask

    @classmethod
    def spanning(cls, data: Data) -> "Sizes":
        """From what the more precise genes can just show, to the largest effects."""
        tested, scales = data.inverse_error > 0, []
        for in_errors in _IN_ERRORS:
            inverse_error = (data.inverse_error * units(data, in_errors))[tested]
            least = 2 / np.quantile(inverse_error, 0.9)
            most = max(np.quantile(np.abs(data.z[tested]) / inverse_error, 0.999), 4 * least)
            scales.append(np.geomspace(least, most, _N_SCALES))
        common, own = (np.ravel(scales * np.sqrt(part[:, None])) for part in (1 - _OWN_VARIANCE, _OWN_VARIANCE))
        return cls(common, own, np.repeat(_IN_ERRORS, _N_SCALES))


def units(data: Data, in_errors: Mask) -> Floats:
    """The fold change that a size of 1 stands for. A group that has not tested a gene gets its largest error."""
    tested = data.inverse_error > 0
    least = np.min(data.inverse_error, axis=-1, keepdims=True, where=tested, initial=np.inf)
    return np.where(in_errors, 1 / np.where(tested, data.inverse_error, least), 1)


class Latent(NamedTuple):
    """The precision matrix of f and m given the z, and that matrix times their mean."""

    ff: Floats
    fm: Floats
    mm: Floats
    f: Floats
    m: Floats

    @property
    def determinant(self) -> Floats:
        return self.ff * self.mm - self.fm**2

    @property
    def mean(self) -> tuple[Floats, Floats]:
        determinant = self.determinant
        return (self.mm * self.f - self.fm * self.m) / determinant, (self.ff * self.m - self.fm * self.f) / determinant

    def log_gain(self) -> Floats:
        """What f and m add to the log-likelihood of independent z, by Woodbury's identity."""
        f, m = self.mean
        return (f * self.f + m * self.m - np.log(self.determinant)) / 2


def log_likelihoods(data: Data, sets: Floats, sizes: Sizes, index: int) -> tuple[Floats, Floats]:
    """At one of the `CORRELATIONS`: genes under the null, and genes × sizes × sets. `sets` are sets × groups."""
    z, (common, own) = data.z, noise_parts(data, CORRELATIONS[index])
    base = [each.sum(axis=1) for each in (np.log(own) + z**2 / own, common**2 / own, common * z / own)]
    null = (base[2] ** 2 / (1 + base[1]) - np.log1p(base[1]) - base[0]) / 2
    logs = np.empty((len(z), len(sizes.own), len(sets)))
    for size, (shared, unshared, in_errors) in enumerate(zip(*sizes, strict=True)):
        inverse_error = data.inverse_error > 0 if in_errors else data.inverse_error
        variance = own + (unshared * inverse_error) ** 2
        lost, effect = 1 / variance - 1 / own, shared * inverse_error
        terms = [np.log(variance / own) + lost * z**2, lost * common**2, lost * common * z]
        terms += [effect * each / variance for each in (common, effect, z)]
        plain, ff, f, fm, mm, m = np.array(terms) @ sets.T
        latent = Latent(1 + base[1][:, None] + ff, fm, 1 + mm, base[2][:, None] + f, m)
        logs[:, size] = latent.log_gain() - (base[0][:, None] + plain) / 2
    return null, logs

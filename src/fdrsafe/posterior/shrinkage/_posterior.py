"""The posterior of effects that were measured with normal errors, if they are real.

The prior g is a point at zero and normals around it, as in ashr (Stephens 2017). In units of its error an effect is θ
and its estimate x. A real effect has the posterior ``∝ (1 − exp(−θ² / 2)) g(θ) N(x; θ, 1)``. Everything is computed on
a lattice of |x| and errors, whose whole-number counts do not depend on the order of the genes.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._stats import quantile
from ..._types import Floats, Ints

#: The lattice has |x| at sinh of these steps, and errors at most this far apart in their logarithm.
_SIZE_STEP, _N_SIZES = 0.1, 61
_SIZES = np.sinh(_SIZE_STEP * np.arange(_N_SIZES))
_ERROR_STEP = 0.35
#: Errors further than this factor from their median are shrunk by the same proportion as at that factor.
_ERROR_RANGE = 100
#: Each normal of the prior is this many times as wide as the last.
_SCALE_RATIO = 1.6
_MOST_SCALES = 30
_STEPS = 40
#: Genes added to the prior, divided among its normals, so that a lone large effect finds a wide one.
_ADDED_GENES = 1.0
_CHUNK = 2**16


class _Components(NamedTuple):
    """Errors × sizes × components: each one's density at x, and its normal posterior of θ."""

    density: Floats
    mean: Floats
    variance: Floats

    def moments(self, weights: Floats) -> Floats:
        """The mixture's mass, its mass below zero, and its first two moments, none of them normalised."""
        below = special.ndtr(-self.mean / np.sqrt(self.variance))
        return np.array(
            [(self.density * each) @ weights for each in (1, below, self.mean, self.mean**2 + self.variance)]
        )


def posterior(estimate: Floats, error: Floats) -> tuple[Floats, Floats, Floats]:
    """If each effect is real: the chance of the other sign, its mean in the estimate's direction, and its deviation."""
    size = np.abs(estimate) / error
    errors, row = _error_lattice(error)
    column = np.minimum(np.arcsinh(size) / _SIZE_STEP, _N_SIZES - 1)
    sizes = _SIZES[: int(column.max()) + 2]
    nearest = np.rint(row).astype(np.intp) * len(sizes) + np.rint(column).astype(np.intp)
    table = _tabulate(errors, sizes, np.bincount(nearest, minlength=len(errors) * len(sizes)))

    wrong, shift, variance = np.zeros((3, len(size)))
    for start in range(0, len(size), _CHUNK):
        part = slice(start, start + _CHUNK)
        wrong[part], shift[part], variance[part] = _interpolate(table, row[part], column[part])
    return wrong, (size + shift) * error, np.sqrt(variance) * error


def _error_lattice(error: Floats) -> tuple[Floats, Floats]:
    """The lattice's errors, and each gene's place among them."""
    logs = np.log(error)
    logs -= (middle := quantile(logs))
    np.clip(logs, -np.log(_ERROR_RANGE), np.log(_ERROR_RANGE), out=logs)
    first, last = np.floor(logs.min() / _ERROR_STEP), np.floor(logs.max() / _ERROR_STEP) + 1
    return np.exp(middle + _ERROR_STEP * np.arange(first, last + 1)), logs / _ERROR_STEP - first


def _tabulate(errors: Floats, sizes: Floats, counts: Ints) -> Floats:
    """Fit the prior to the `counts` of genes at each point of the lattice, and summarise the posterior there.

    The rows are a real effect's chance of the wrong sign, its mean less x, and its variance.
    """
    used = np.flatnonzero(counts)
    largest = np.outer(errors, np.maximum(sizes, 4)).ravel()[used].max()
    count = min(int(np.log(4 * largest / errors[0]) / np.log(_SCALE_RATIO)) + 1, _MOST_SCALES)
    scales = errors[0] / 2 * (4 * largest / errors[0]) ** (np.arange(count) / (count - 1))
    ratios = (scales / errors[:, None, None]) ** 2
    null_masses = (1 + ratios) ** -0.5
    whole, null = _observe(sizes, ratios, 1), _observe(sizes, ratios * null_masses**2, null_masses)

    at_zero = np.tile(_observe(sizes, np.zeros(1), 1).density, (len(errors), 1))
    weights = _fit_prior(np.hstack([at_zero, whole.density.reshape(-1, count)])[used], counts[used])

    mass, below, first, second = whole.moments(weights[1:]) - null.moments(weights[1:])
    mean = first / mass
    return np.array([np.clip(below / mass, 0, 0.5), mean - sizes, np.maximum(second / mass - mean**2, 0)])


def _observe(sizes: Floats, variances: Floats, masses: Floats | float) -> _Components:
    """What these `masses` of ``θ ~ N(0, variances)`` become when ``x ~ N(θ, 1)`` is seen."""
    kept, sizes = variances / (1 + variances), sizes[:, None]
    exponent = -0.5 * sizes**2 / (1 + variances)
    # Far out, the widest component must still be the likeliest.
    exponent = np.where(exponent < -200, -200 - 20 * np.log(np.maximum(exponent / -200, 1)), exponent)
    return _Components(masses * np.exp(exponent) / np.sqrt(1 + variances), kept * sizes, kept)


def _fit_prior(densities: Floats, counts: Ints) -> Floats:
    """The weights of the point at zero and of the normals, by EM."""
    n_scales = densities.shape[1] - 1
    weights = np.append(0.5, np.full(n_scales, 0.5 / n_scales))
    for _ in range(_STEPS):
        weights = weights * ((counts / (densities @ weights)) @ densities) + _ADDED_GENES / n_scales
        weights /= weights.sum()
    return weights


def _interpolate(table: Floats, row: Floats, column: Floats) -> list[Floats]:
    """Each of the table's layers, read bilinearly."""
    width = table.shape[2]
    top, left = row.astype(np.intp), np.minimum(column.astype(np.intp), width - 2)
    down, right = row - top, column - left
    corner: Ints = top * width + left
    weights = [(1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right]
    corners = list(zip((0, 1, width, width + 1), weights, strict=True))
    return [np.asarray(sum(layer.ravel()[step:][corner] * weight for step, weight in corners)) for layer in table]

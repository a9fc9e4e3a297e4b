"""Normal mixtures on the z scale, fitted to many histograms under many settings in one EM."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._stats import sinh_grid
from ..._types import Floats
from .._fits import Params


class NullBounds(NamedTuple):
    """How far a null may depart from N(0, 1)."""

    min_scale: float
    max_scale: float
    max_shift: float
    #: Proportion of the null in a component twice as wide.
    shoulder: float = 0.0


NULLS = {
    "theoretical": NullBounds(1, 1, 0),
    "shifted": NullBounds(1, 1.15, 1.5),
    "wide": NullBounds(1, 8, 1.5),
    "inflated": NullBounds(1, 2, 1.5),
    "heavy": NullBounds(1.15, 1.6, 1.5, shoulder=0.1),
    "tame": NullBounds(0.9, 0.9, 1.5),
    "tamer": NullBounds(0.8, 0.8, 1.5),
    "tamest": NullBounds(0.7, 0.7, 1.5),
    "narrow": NullBounds(0.2, 1, 1.5),
    "peaked": NullBounds(0.2, 0.8, 1.5, shoulder=0.1),
}


_EDGES = sinh_grid(101)
_MIDPOINTS = (_EDGES[1:] + _EDGES[:-1]) / 2
_SIDES = np.array([-1.0, 1.0, -1.0, 1.0])[:, None, None]
_STEPS = 40
_WIDEST_START = 1.1
#: Tests taken off each alternative at every step, so that one without support dies out.
_SPARSITY = 0.5
#: The slab always keeps this many tests' weight, so that a lone extreme statistic is not put down to the null.
_SLAB_FLOOR = 0.05
#: An alternative is at least as wide as the null, and at least this many of its own deviations away from it.
_LEAK = 1.8


def _slab_shape(z: Floats) -> Floats:
    return (1e-12 - np.expm1(-np.square(np.square(z / 8)))) / np.maximum(np.abs(z), 1)


_SLAB_MASS = float(_slab_shape(_MIDPOINTS) @ np.diff(_EDGES))


@dataclass(frozen=True)
class Mixtures:
    """Fitted mixtures. Arrays are samples × settings, after a leading axis of components where they have one.

    Components 0 and 1 are the null and its shoulder, and 2 to 5 the alternatives. A fixed, very wide slab takes
    outliers, so that they drag no other component away from the core.
    """

    weights: Floats
    means: Floats
    scales: Floats
    slab: Floats

    @property
    def pi0(self) -> Floats:
        return self.weights[0] + self.weights[1]

    def densities(self, sample: int, z: Floats) -> tuple[Floats, Floats]:
        """The weighted null and the whole density at `z`, one row a setting."""
        alive = self.weights[:, sample] > 0
        weights, means, scales = (part[:, sample][alive, None] for part in (self.weights, self.means, self.scales))
        exponent = np.maximum(-0.5 * ((z - means) / scales) ** 2, -600)
        parts = np.zeros((*alive.shape, len(z)))
        parts[alive] = weights / (scales * np.sqrt(2 * np.pi)) * np.exp(exponent)
        slab = self.slab[sample, :, None] * (_slab_shape(z) / _SLAB_MASS)
        return parts[0] + parts[1], parts.sum(axis=0) + slab


def histogram(values: Floats) -> Floats:
    """Counts of the sorted `values` in the bins that mixtures are fitted on."""
    return np.diff(np.searchsorted(values, _EDGES[1:-1]), prepend=0, append=len(values)).astype(float)


def fit_mixtures(counts: Floats, settings: Sequence[Params]) -> Mixtures:
    """Fit every setting to every row of `counts` by EM, keeping the parameters within their bounds at each step."""
    occupied = np.flatnonzero(counts.any(axis=0))
    bins = _Bins(_MIDPOINTS[occupied], counts[:, occupied])
    min_scale, max_scale, max_shift, shoulder = np.array([NULLS[params["null"]] for params in settings]).T
    gap = np.array([params["gap"] for params in settings])
    paired = np.array([params["per_side"] == 2 for params in settings])

    ones = np.ones((len(counts), len(settings)))
    mean, scale = 0 * ones, np.clip(_core_scale(counts)[:, None], min_scale, max_scale)
    distance = np.stack([gap + 0.5] * 2 + [gap + 3] * 2)[:, None, :] * scale
    spread = np.array([1, 1, 1.5, 1.5])[:, None, None] * scale
    alternative = np.stack([0.03 * ones] * 2 + [0.01 * ones * paired] * 2)
    slab = 0.002 * ones
    for _ in range(_STEPS):
        pi0 = 1 - alternative.sum(axis=0) - slab
        weights = np.concatenate([[pi0 * (1 - shoulder), pi0 * shoulder], alternative])
        means = np.concatenate([[mean, mean], mean + _SIDES * distance])
        scales = np.concatenate([[scale, 2 * scale], spread])
        fitted = (weights, means, scales, slab)
        (n, first, second), in_slab = bins.expect(*fitted)

        # The shoulder has four times the variance, so its tests count a quarter.
        null_n, own_n = n[0] + n[1], n[0] + n[1] / 4
        null_first, null_second = first[0] + first[1] / 4, second[0] + second[1] / 4
        mean = _between(null_first / own_n, -max_shift, max_shift)
        own_scale = np.sqrt(np.maximum((null_second - mean * (2 * null_first - mean * own_n)) / null_n, 1e-4))
        n, centres, squares = n[2:], first[2:] / n[2:], second[2:] / n[2:]
        distance = _SIDES * (centres - mean)
        # An alternative held at the gap moves with the null's scale, so it adds to the precision of that scale.
        precision, own_precision = (distance < gap * own_scale) * n * (gap / spread) ** 2, 2 * null_n / scale**2
        weighted = own_precision * own_scale + (precision * distance).sum(axis=0) / gap
        scale = _between(weighted / (own_precision + precision.sum(axis=0)), min_scale, max_scale)
        distance = np.maximum(distance, gap * scale)
        placed = mean + _SIDES * distance
        spread = np.sqrt(_between(squares - placed * (2 * centres - placed), scale**2, (distance / _LEAK) ** 2))
        alternative, slab = np.maximum(n - _SPARSITY, 0), np.maximum(in_slab, _SLAB_FLOOR)
        total = null_n + 1 + alternative.sum(axis=0) + slab
        alternative, slab = alternative / total, slab / total
    return Mixtures(*fitted)


class _Bins:
    """The E step, as matrix products in single precision over the components that still have weight."""

    def __init__(self, x: Floats, counts: Floats) -> None:
        self._counts = counts[:, None, :].astype(np.float32)
        self._powers = np.stack([np.ones_like(x), x, x * x]).astype(np.float32)
        self._slab = (_slab_shape(x) / _SLAB_MASS).astype(np.float32)

    def expect(self, weights: Floats, means: Floats, scales: Floats, slab: Floats) -> tuple[Floats, Floats]:
        """Each component's expected count, sum and sum of squares; and the slab's expected count."""
        alive = np.flatnonzero(weights)
        weight, mean, scale = weights.ravel()[alive], means.ravel()[alive], scales.ravel()[alive]
        curvature = -0.5 / scale**2
        constant = np.log(weight / (scale * np.sqrt(2 * np.pi))) + curvature * mean**2
        parts = np.array([constant, -2 * curvature * mean, curvature], dtype=np.float32).T @ self._powers
        # The floor keeps clear of subnormal numbers, which are slow.
        np.exp(np.maximum(parts, np.full_like(self._slab, -50), out=parts), out=parts)

        fit = alive % slab.size
        density = slab.astype(np.float32).reshape(-1, 1) * self._slab
        bounds = np.searchsorted(alive, slab.size * np.arange(len(weights) + 1)).tolist()
        for start, stop in pairwise(bounds):
            density[slice(None) if stop - start == slab.size else fit[start:stop]] += parts[start:stop]
        ratio = (self._counts / density.reshape(*slab.shape, -1)).reshape(density.shape)
        parts *= ratio.take(fit, axis=0)
        moments = np.zeros((3, weights.size))
        moments[:, alive] = self._powers @ parts.T
        moments[0] += 1e-9
        return moments.reshape(3, *weights.shape), slab * (ratio @ self._slab).reshape(slab.shape)


def _between(values: Floats, low: Floats, high: Floats) -> Floats:
    # np.clip, without the overhead that would dominate on arrays this small.
    return np.minimum(np.maximum(values, low), high)


def _core_scale(counts: Floats) -> Floats:
    """Where a null's scale starts: that of a normal with the same median magnitude, which signal can only inflate."""
    order = np.argsort(np.abs(_MIDPOINTS), kind="stable")
    reached = np.cumsum(counts[:, order], axis=1) >= counts.sum(axis=1, keepdims=True) / 2
    return np.minimum(np.abs(_MIDPOINTS)[order][np.argmax(reached, axis=1)] / 0.6745, _WIDEST_START)

"""Normal mixtures on the z scale, fitted to many histograms under many settings in one EM.

The adaptive generators and the mixture family of models both use this.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._types import Floats

#: Statistics beyond this are counted in the end bins.
Z_LIMIT = 40.0


class NullBounds(NamedTuple):
    """How far a null may depart from N(0, 1)."""

    min_scale: float
    max_scale: float
    max_shift: float
    #: Share of the null in a component twice as wide.
    shoulder: float = 0.0


NULLS = {
    "theoretical": NullBounds(1, 1, 0),
    "shifted": NullBounds(1, 1.15, 1.5),
    "wide": NullBounds(1, 8, 1.5),
    "heavy": NullBounds(1.15, 8, 1.5, shoulder=0.1),
    "tame": NullBounds(0.9, 0.9, 1.5),
    "narrow": NullBounds(0.2, 1, 1.5),
    "peaked": NullBounds(0.2, 0.8, 1.5, shoulder=0.1),
}


class Shape(NamedTuple):
    """One mixture to fit."""

    null: str
    #: The least distance of an alternative's mean from the null's, in null standard deviations.
    gap: float
    #: Normal components on each side: 1 or 2.
    per_side: int


def sinh_grid(points: int) -> Floats:
    """Points from ``-Z_LIMIT`` to ``Z_LIMIT``, closest together around zero."""
    return 2 * np.sinh(np.linspace(-1, 1, points) * np.arcsinh(Z_LIMIT / 2))


_EDGES = sinh_grid(121)
_MIDPOINTS = (_EDGES[1:] + _EDGES[:-1]) / 2
_SIDES = np.array([-1.0, 1.0, -1.0, 1.0])[:, None, None]
_STEPS = 40
_SPARSITY = 0.5
_SLAB_FLOOR = 0.05
_LEAK = 1.8


def _slab_shape(z: Floats) -> Floats:
    return (1e-12 - np.expm1(-((z / 8) ** 4))) / np.maximum(np.abs(z), 1)


_SLAB_MASS = float(_slab_shape(_MIDPOINTS) @ np.diff(_EDGES))


@dataclass(frozen=True)
class Mixtures:
    """Fitted mixtures. Arrays are samples × shapes, after a leading axis of components where they have one.

    Components 0 and 1 are the null and its shoulder, and 2 to 5 the alternatives. A fixed, very wide slab takes
    outliers, so that they drag no other component away from the core.
    """

    weights: Floats
    means: Floats
    scales: Floats
    slab: Floats
    log_likelihood: Floats

    @property
    def pi0(self) -> Floats:
        return self.weights[0] + self.weights[1]

    def densities(self, sample: int, z: Floats, shapes: slice | np.ndarray = slice(None)) -> tuple[Floats, Floats]:
        """The weighted null and the whole density at `z`, one row a shape."""
        weights, means, scales = (part[:, sample, shapes, None] for part in (self.weights, self.means, self.scales))
        exponent = np.maximum(-0.5 * ((z - means) / scales) ** 2, -600)
        parts = weights / (scales * np.sqrt(2 * np.pi)) * np.exp(exponent)
        slab = self.slab[sample, shapes, None] * (_slab_shape(z) / _SLAB_MASS)
        return parts[0] + parts[1], parts.sum(axis=0) + slab


def histogram(values: Floats) -> Floats:
    """Counts of the sorted `values` in the bins that mixtures are fitted on."""
    return np.diff(np.searchsorted(values, _EDGES[1:-1]), prepend=0, append=len(values)).astype(float)


def fit_mixtures(counts: Floats, shapes: Sequence[Shape]) -> Mixtures:
    """Fit every shape to every row of `counts` by EM, keeping the parameters within their bounds at each step."""
    occupied = np.flatnonzero(counts.any(axis=0))
    x, counts = _MIDPOINTS[occupied], counts[:, None, occupied]
    powers = np.stack([np.ones_like(x), x, x * x])
    slab_density = _slab_shape(x) / _SLAB_MASS
    size = counts.sum(axis=2)
    min_scale, max_scale, max_shift, shoulder = np.array([NULLS[shape.null] for shape in shapes]).T
    gap = np.array([shape.gap for shape in shapes])
    paired = np.array([shape.per_side == 2 for shape in shapes])

    ones = np.ones((len(counts), len(shapes)))
    mean, scale = 0 * ones, np.clip(_core_scale(counts[:, 0], x)[:, None], min_scale, max_scale)
    distance = np.stack([gap + 0.5] * 2 + [gap + 3] * 2)[:, None, :] * scale
    spread = np.array([1, 1, 1.5, 1.5])[:, None, None] * scale
    share = np.stack([0.03 * ones] * 2 + [0.01 * ones * paired] * 2)
    slab = 0.002 * ones
    for step in range(_STEPS + 1):
        pi0 = 1 - share.sum(axis=0) - slab
        weights = np.concatenate([[pi0 * (1 - shoulder), pi0 * shoulder], share])
        means = np.concatenate([[mean, mean], mean + _SIDES * distance])
        scales = np.concatenate([[scale, 2 * scale], spread])
        parts = _component_densities(weights, means, scales, powers)
        density = parts.sum(axis=0) + slab[..., None] * slab_density
        if step == _STEPS:
            break
        ratio = counts / density
        parts *= ratio.astype(np.float32)
        n, first, second = (
            (powers.astype(np.float32) @ parts.reshape(-1, len(x)).T).reshape(3, *weights.shape).astype(float)
        )
        n += 1e-9

        mean = np.clip((first[0] + first[1] / 4) / (n[0] + n[1] / 4), -max_shift, max_shift)
        squares = second[:2] - 2 * mean * first[:2] + mean**2 * n[:2]
        own = np.sqrt(np.maximum((squares[0] + squares[1] / 4) / (n[0] + n[1]), 1e-4))
        distance = _SIDES * (first[2:] / n[2:] - mean)
        # An alternative held at the gap moves with the null's scale, so it has a say in that scale.
        say, own_say = (distance < gap * own) * n[2:] * (gap / spread) ** 2, 2 * (n[0] + n[1]) / scale**2
        scale = (own_say * own + (say * distance).sum(axis=0) / gap) / (own_say + say.sum(axis=0))
        scale = np.clip(scale, min_scale, max_scale)
        distance = np.maximum(distance, gap * scale)
        centres = mean + _SIDES * distance
        variance = (second[2:] - 2 * centres * first[2:]) / n[2:] + centres**2
        spread = np.sqrt(np.clip(variance, scale**2, (distance / _LEAK) ** 2))
        share = np.maximum(n[2:] - _SPARSITY, 0)
        slab = np.maximum(slab * (ratio @ slab_density), _SLAB_FLOOR)
        total = n[0] + n[1] + 1 + share.sum(axis=0) + slab
        share, slab = share / total, slab / total
    return Mixtures(weights, means, scales, slab, (counts * np.log(density)).sum(axis=2))


def _component_densities(weights: Floats, means: Floats, scales: Floats, powers: Floats) -> np.ndarray:
    """Weighted normal densities at the bins: one matrix product and one single-precision exponential."""
    precision = 1 / scales**2
    constant = np.log(np.maximum(weights, 1e-40) / (scales * np.sqrt(2 * np.pi))) - 0.5 * precision * means**2
    coefficients = np.stack([constant, precision * means, -0.5 * precision], axis=-1)
    exponent = coefficients.reshape(-1, 3).astype(np.float32) @ powers.astype(np.float32)
    # The floor keeps clear of subnormal numbers, which are slow.
    np.maximum(exponent, -60, out=exponent)
    return np.exp(exponent, out=exponent).reshape(*weights.shape, -1)


def _core_scale(counts: Floats, x: Floats) -> Floats:
    """Where a free null's scale starts: that of a normal with the same median magnitude, but at most 1.1."""
    order = np.argsort(np.abs(x))
    reached = np.cumsum(counts[:, order], axis=1) >= counts.sum(axis=1, keepdims=True) / 2
    return np.minimum(np.abs(x)[order][np.argmax(reached, axis=1)] / 0.6745, 1.1)

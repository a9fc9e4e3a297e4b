"""The paper's generator: a zero-mean normal null, and a non-local alternative on each side of zero."""

from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..._types import Floats
from ...models import Null

_TOLERANCE = 1e-4
_MAX_STEPS = 500
_TINY = 1e-12


@dataclass(frozen=True)
class NonlocalGenerator:
    """``π0 N(u; 0, v0) + (1 − π0) · 2 s (u² / v) N(u; 0, v)``, with each side's own proportion s and variance v.

    The defaults are the authors' starting values.
    """

    pi0: float = 0.9
    null_variance: float = 1.0
    negative_variance: float = 2.0
    positive_variance: float = 2.0
    negative_share: float = 0.5
    steps: int = 0

    @classmethod
    def fit(cls, values: Floats, *, symmetric: bool = False) -> "NonlocalGenerator":
        """Run EM on the sorted `values` to the authors' stop.

        That stop is part of the method: on pure noise the likelihood is almost flat, and convergence would drag
        π0 far below 1.
        """
        sides = _squares_by_side(values)
        current = cls()
        for _ in range(_MAX_STEPS):
            previous, current = current, current._step(sides, symmetric=symmetric)
            if np.sum(np.subtract(astuple(current), astuple(previous))[:5] ** 2) < _TOLERANCE:
                break
        return current

    @property
    def null_scale(self) -> float:
        return float(np.sqrt(self.null_variance))

    @property
    def null(self) -> Null:
        return Null(width=self.null_scale)

    @property
    def _sides(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """Weight and variance of the negative and of the positive alternative."""
        negative, positive = (1 - self.pi0) * self.negative_share, (1 - self.pi0) * (1 - self.negative_share)
        return (negative, self.negative_variance), (positive, self.positive_variance)

    def _fdr(self, squares: Floats, weight: float, variance: float) -> Floats:
        """``π0 f0 / f`` on one side, from the log of a ratio: both densities underflow by 40."""
        exponent = np.minimum(squares * (0.5 / self.null_variance - 0.5 / variance), 600)
        with np.errstate(over="ignore"):
            odds = (2 * weight / self.pi0 * self.null_scale / variance**1.5) * squares * np.exp(exponent)
        return 1 / (1 + odds)

    def _step(self, sides: tuple[Floats, Floats], *, symmetric: bool) -> "NonlocalGenerator":
        counts, sums = np.zeros(2), np.zeros(2)
        null_sum = 0.0
        for side, (squares, (weight, variance)) in enumerate(zip(sides, self._sides, strict=True)):
            null = self._fdr(squares, weight, variance)
            alternative = 1 - null
            counts[side], sums[side] = alternative.sum(), alternative @ squares
            null_sum += float(null @ squares)
        size = len(sides[0]) + len(sides[1])
        null_count = max(size - counts.sum(), _TINY)
        if symmetric:
            counts[:], sums[:] = counts.mean(), sums.mean()
        # An empty side keeps its variance.
        kept = (self.negative_variance, self.positive_variance)
        negative, positive = (float(s / (3 * n)) if n > 0 else v for s, n, v in zip(sums, counts, kept, strict=True))
        return replace(
            self,
            pi0=float(null_count / size),
            null_variance=float(max(null_sum / null_count, _TINY)),
            negative_variance=negative,
            positive_variance=positive,
            negative_share=float(counts[0] / counts.sum()) if counts.any() else self.negative_share,
            steps=self.steps + 1,
        )

    def densities(self, z: Floats) -> tuple[Floats, Floats]:
        weight, variance = np.where(z < 0, *np.array(self._sides)[..., None])
        null = self.pi0 * _normal(z, self.null_variance)
        return null, null + 2 * weight * z**2 / variance * _normal(z, variance)

    def cdf(self, z: Floats) -> Floats:
        weight, variance = np.where(z < 0, *np.array(self._sides)[..., None])
        within = weight * special.gammainc(1.5, z**2 / (2 * variance))
        return self.pi0 * special.ndtr(z / self.null_scale) + self._sides[0][0] + np.sign(z) * within

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        (negative, negative_variance), (positive, positive_variance) = self._sides
        n_negative, n_positive, n_null = rng.multinomial(size, [negative, positive, self.pi0])
        values = np.concatenate([
            rng.normal(0, self.null_scale, n_null),
            -np.sqrt(negative_variance * rng.chisquare(3, n_negative)),
            np.sqrt(positive_variance * rng.chisquare(3, n_positive)),
        ])  # fmt: skip
        values.sort()
        sides = zip(_squares_by_side(values), self._sides, strict=True)
        return values, np.concatenate([self._fdr(squares, *side) for squares, side in sides])

    def describe(self) -> list[dict[str, Any]]:
        common = {"generator": "nonlocal", "null": "centred", "share": 1.0, "pi0": self.pi0, "null_mean": 0.0}
        return [common | {"null_scale": self.null_scale} | asdict(self)]


def _squares_by_side(values: Floats) -> tuple[Floats, Floats]:
    first_positive = np.searchsorted(values, 0)
    return values[:first_positive] ** 2, values[first_positive:] ** 2


def _normal(z: Floats, variance: float | Floats) -> Floats:
    return np.exp(-(z**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)

"""What a family returns: many settings fitted to one sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._types import Floats, Ints, Mask
from ._statistics import Statistics

Params = Mapping[str, Any]
ZERO_IQR = "the interquartile range is zero"


class Fits(ABC):
    """The fits of one family's settings to one sample.

    A fit is kept as a small curve, and expanded to one value a test only on request, so that nothing holds
    models × tests.
    """

    def __init__(self, sample: Statistics, settings: Sequence[Params]) -> None:
        self.sample = sample
        self.pi0 = np.full(len(settings), np.nan)
        self.null_mean = np.zeros(len(settings))
        self.null_scale = np.ones(len(settings))
        #: Why each setting failed; empty where it did not.
        self.failure = np.full(len(settings), "", dtype=object)

    @classmethod
    def fit_all(cls, samples: Sequence[Statistics], settings: Sequence[Params]) -> Sequence["Fits"]:
        """Fit to several samples. A family overrides this where they can share array operations."""
        return [cls(sample, settings) for sample in samples]

    @staticmethod  # noqa: B027
    def check(params: Params) -> None:
        """Raise `ValueError` for a setting that the family does not have."""

    @property
    def succeeded(self) -> Mask:
        return np.asarray(self.failure == "")

    def fail(self, which: Mask | Ints | int | slice, reason: str) -> None:
        """Mark settings as failed, keeping an earlier reason."""
        self.failure[which] = np.where(self.failure[which] == "", reason, self.failure[which]).tolist()

    @abstractmethod
    def fdr(self, index: int) -> Floats:
        """The fdr of every test under one setting, in the order of the sample."""

    def fdrs_at(self, indices: Sequence[int], z: Floats) -> Floats:
        """Settings × `z`. A family that has a curve between the tests overrides this."""
        return np.array([np.interp(z, self.sample.values, self.fdr(index)) for index in indices])

    def losses(self, truth: Floats, loss: Callable[[Floats, Floats], float]) -> Floats:
        """`loss` of each setting against the true fdr; NaN where it failed."""
        return np.array([loss(self.fdr(i), truth) if ok else np.nan for i, ok in enumerate(self.succeeded)])

    def squared_errors(self, truth: Floats) -> Floats:
        """Mean squared error of each setting. Families override this with a form that skips the expansion."""
        return self.losses(truth, lambda fdr, true: float(np.mean((fdr - true) ** 2)))


class Truth:
    """The true fdr along sorted positions, ready to score piecewise-linear curves without expanding them."""

    def __init__(self, positions: Floats, fdr: Floats) -> None:
        self._positions = positions
        self._terms = (positions, positions * positions, fdr, positions * fdr)
        self._square = fdr @ fdr

    def squared_errors(self, knots: Floats, curves: Floats) -> Floats:
        """Mean of ``(np.interp(positions, knots, curve) - fdr) ** 2`` for each row of `curves`.

        On a segment the error is a quadratic in the curve's level and rise, so a few sums serve all rows.
        """
        # One more segment at each end, on which the curve is flat.
        starts = np.append(0, np.searchsorted(self._positions, knots))
        counts = np.diff(starts, append=len(self._positions))
        filled = np.flatnonzero(counts)
        counts, left, right = counts[filled], np.maximum(filled - 1, 0), np.minimum(filled, len(knots) - 1)
        sum_x, sum_xx, sum_t, sum_xt = (np.add.reduceat(term, starts[filled]) for term in self._terms)
        origin, width = knots[left], np.where(left < right, knots[right] - knots[left], np.inf)
        # Sums over the fraction of the way along the segment; the bounds absorb rounding on very short ones.
        along = np.clip((sum_x - counts * origin) / width, 0, counts)
        along_square = np.clip((sum_xx - origin * (2 * sum_x - counts * origin)) / width**2, 0, along)
        along_truth = np.clip((sum_xt - origin * sum_t) / width, 0, sum_t)
        level = curves[:, left]
        rise = curves[:, right] - level
        total = (
            level * (level * counts + 2 * (rise * along - sum_t)) + rise * (rise * along_square - 2 * along_truth)
        ).sum(axis=1)
        return np.maximum(total + self._square, 0) / len(self._positions)


def require(params: Params, name: str, valid: bool, expected: str) -> None:
    """Refuse a setting in the same words for every family."""
    if not valid:
        raise ValueError(f"`{name}` must be {expected}, not {params[name]!r}.")

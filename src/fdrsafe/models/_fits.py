"""What a family returns: many settings fitted to one sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._types import Floats, Ints, Mask
from ._sample import Sample

Params = Mapping[str, Any]
ZERO_IQR = "the interquartile range is zero"


class Fits(ABC):
    """The fits of one family's settings to one sample.

    A fit is kept as a small curve, and expanded to one value a test only on request, so that nothing holds
    models × tests.
    """

    def __init__(self, sample: Sample, settings: Sequence[Params]) -> None:
        self.sample = sample
        self.pi0 = np.full(len(settings), np.nan)
        self.null_mean = np.zeros(len(settings))
        self.null_scale = np.ones(len(settings))
        #: Why each setting failed; empty where it did not.
        self.failure = np.full(len(settings), "", dtype=object)

    @classmethod
    def fit_all(cls, samples: Sequence[Sample], settings: Sequence[Params]) -> Sequence["Fits"]:
        """Fit to several samples. A family overrides this where they can share array operations."""
        return [cls(sample, settings) for sample in samples]

    @staticmethod
    def check(params: Params) -> None:  # noqa: B027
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

    def losses(self, truth: Floats, loss: Callable[[Floats, Floats], float]) -> Floats:
        """`loss` of each setting against the true fdr; NaN where it failed."""
        return np.array([loss(self.fdr(i), truth) if ok else np.nan for i, ok in enumerate(self.succeeded)])

    def squared_errors(self, truth: Floats) -> Floats:
        """Mean squared error of each setting. Families override this with a form that skips the expansion."""
        return self.losses(truth, lambda fdr, true: float(np.mean((fdr - true) ** 2)))


def interpolation_errors(positions: Floats, truth: Floats, knots: Floats, curves: Floats) -> Floats:
    """Mean of ``(np.interp(positions, knots, curve) - truth) ** 2`` for each row of `curves`.

    The error is a quadratic form in the curve's values, so one pass over the sorted `positions` serves all rows.
    """
    if len(knots) == 1:
        return np.mean(truth**2) - 2 * curves[:, 0] * truth.mean() + curves[:, 0] ** 2
    starts = np.searchsorted(positions, knots[:-1])
    starts[0] = 0
    counts = np.diff(starts, append=len(positions))
    along = (positions - np.repeat(knots[:-1], counts)) / np.repeat(np.diff(knots), counts)
    np.clip(along, 0, 1, out=along)

    filled = np.flatnonzero(counts)
    sum_a, sum_aa, sum_t, sum_at = (
        np.add.reduceat(values, starts[filled]) for values in (along, along * along, truth, along * truth)
    )
    square, cross, linear = np.zeros(len(knots)), np.zeros(len(knots) - 1), np.zeros(len(knots))
    square[filled] = counts[filled] - 2 * sum_a + sum_aa
    square[filled + 1] += sum_aa
    cross[filled] = sum_a - sum_aa
    linear[filled] = sum_t - sum_at
    linear[filled + 1] += sum_at
    total = (curves * curves) @ square + 2 * ((curves[:, :-1] * curves[:, 1:]) @ cross - curves @ linear)
    return np.maximum(total + truth @ truth, 0) / len(positions)


def require(params: Params, name: str, valid: bool, expected: str) -> None:
    """Refuse a setting in the same words for every family."""
    if not valid:
        raise ValueError(f"`{name}` must be {expected}, not {params[name]!r}.")

"""Our generator: the posterior mean over the nulls that calibration allows and several kinds of effect."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, special

from .._effects import KNOTS, SPACING, Alternative, Fitted, fit_effects, tally
from .._stats import sinh_grid
from .._types import Floats
from ..calibration import NullPrior
from ..models import Null, Sample
from ._nulls import PEAKED, SHAPES, Nulls, allowed_nulls

_GRID = sinh_grid(401)
#: Each kind of effect, and its log prior odds. Sharp humps fit anything, so they must earn their place.
ALTERNATIVES = {Alternative(0): 0.0, Alternative(2.5): -3.0, Alternative(3.5): -1.0, Alternative(2, sharp=True): -14.0}
#: The power of π0 in its prior.
PI0_POWER = 18
_NEGLIGIBLE = 0.003


@dataclass(frozen=True)
class AdaptiveGenerator:
    """One stratum's posterior, with its densities tabulated along z."""

    null: Null
    #: A width that the null's is unlikely to exceed.
    widest: float
    null_part: Floats
    total: Floats
    #: The curves of `as_signal` and `as_batch`.
    readings: Floats
    records: list[dict[str, Any]]

    @classmethod
    def fit_all(
        cls, samples: Sequence[Sample], priors: Sequence[NullPrior], *, symmetric: bool
    ) -> list["AdaptiveGenerator"]:
        """One generator for each sample, all from one EM."""
        values = [np.sort(np.append(each.values, -each.values)) if symmetric else each.values for each in samples]
        grids = [allowed_nulls(*pair) for pair in zip(values, priors, strict=True)]
        tallies = np.vstack([tally(each, grid.centre, grid.width) for each, grid in zip(values, grids, strict=True)])
        nulls = Nulls(*map(np.concatenate, zip(*grids, strict=True)))
        tallies /= 2 if symmetric else 1
        fitted = fit_effects(tallies, nulls.densities, tuple(ALTERNATIVES), nulls.shape == PEAKED)
        ends = np.cumsum([len(grid.width) for grid in grids])
        return [
            cls._weigh(Fitted(*(part[:, end - len(grid.width) : end] for part in fitted)), grid, prior, sample.size)
            for grid, prior, sample, end in zip(grids, priors, samples, ends, strict=True)
        ]

    @classmethod
    def _weigh(cls, fitted: Fitted, nulls: Nulls, prior: NullPrior, size: int) -> "AdaptiveGenerator":
        """Average the fits, whose arrays are kinds of effect × nulls."""
        pi0 = fitted.pi0
        odds = np.array(list(ALTERNATIVES.values()))
        evidence = (fitted.log_likelihood - size * np.log(nulls.width)) * min(prior.independent / size, 1)
        evidence += odds[:, None] + np.logaddexp(0, prior.sparsity + PI0_POWER * np.log(pi0))
        shares = _shares(evidence + nulls.log_prior)
        by_null = shares.sum(axis=0)
        centre, log_width = by_null @ nulls.centre, by_null @ np.log(nulls.width)
        width, uncertainty = np.exp(log_width), np.sqrt(by_null @ (np.log(nulls.width) - log_width) ** 2)

        (density,) = _average([fitted.null], shares, nulls, centre + width * KNOTS)
        parts = (fitted.null_part, fitted.total)
        as_signal = np.where(np.arange(len(nulls.width)) == 0, evidence, -np.inf)
        as_batch = np.where(nulls.width >= min(width, 1), evidence + PI0_POWER * np.log(pi0), -np.inf)
        readings = [np.divide(*_average(parts, _shares(each), nulls, _GRID)) for each in (as_signal, as_batch)]
        records = [
            {
                "generator": str(alternative),
                "null": SHAPES[np.bincount(nulls.shape, row).argmax()],
                "share": row.sum(),
                "pi0": row @ shares_of_null / row.sum(),
                "null_mean": row @ nulls.centre / row.sum(),
                "null_scale": row @ nulls.width / row.sum(),
            }
            for alternative, row, shares_of_null in zip(ALTERNATIVES, shares, pi0, strict=True)
            if row.any()
        ]
        null = Null(float(centre), float(width), density / (density @ SPACING))
        null_part, total = _average(parts, shares, nulls, _GRID)
        return cls(null, float(width * np.exp(2 * uncertainty)), null_part, total, np.array(readings), records)

    def densities(self, z: Floats) -> tuple[Floats, Floats]:
        return np.interp(z, _GRID, self.null_part), np.interp(z, _GRID, self.total)

    def cdf(self, z: Floats) -> Floats:
        cumulative = integrate.cumulative_trapezoid(self.total, _GRID, initial=0)
        return np.interp(z, _GRID, cumulative / cumulative[-1])

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        values = np.interp(np.sort(rng.random(size)), self.cdf(_GRID), _GRID)
        return values, np.interp(values, _GRID, self.null_part / self.total)

    def as_signal(self, z: Floats) -> Floats:
        """The fdr under N(0, 1), which takes all extra width for signal."""
        return np.interp(z, _GRID, self.readings[0])

    def as_batch(self, z: Floats) -> Floats:
        """The fdr under a null that is as wide as the statistics allow, within the prior's reach."""
        return np.interp(z, _GRID, self.readings[1])

    def describe(self) -> list[dict[str, Any]]:
        return self.records


def _shares(evidence: Floats) -> Floats:
    shares = special.softmax(evidence)
    shares[shares < _NEGLIGIBLE * shares.max()] = 0
    return shares / shares.sum()


def _average(densities: Sequence[Floats], shares: Floats, nulls: Nulls, z: Floats) -> Floats:
    """The weighted means at `z` of densities that are held in their own nulls' units."""
    used = np.flatnonzero(shares.any(axis=0))
    width = nulls.width[used, None]
    place = np.interp((z - nulls.centre[used, None]) / width, KNOTS, np.arange(len(KNOTS)))
    left = np.minimum(place.astype(np.intp), len(KNOTS) - 2)
    logs = np.log([np.einsum("ij,ijk->jk", shares[:, used], each[:, used]) for each in densities])
    rows = np.arange(len(used))[:, None]
    return (np.exp(logs[:, rows, left] + (place - left) * np.diff(logs)[:, rows, left]) / width).sum(axis=1)

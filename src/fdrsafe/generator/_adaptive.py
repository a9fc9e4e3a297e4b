"""Our generator: the posterior mean over the nulls that calibration allows and several kinds of effect."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._effects import KNOTS, SPACING, Alternative, Fitted, fit_effects, goodness, normal, tally
from .._stats import between, sinh_grid
from .._types import Floats
from ..calibration import NullPrior
from ..models import Null, Sample
from ._nulls import Nulls, allowed_nulls

_GRID = sinh_grid(401)
#: Each kind of effect, and its log prior odds. Sharp humps fit anything, so they must earn their place.
_ALTERNATIVES = {Alternative(0): 0.0, Alternative(2.5): -3.0, Alternative(3.5): -1.0, Alternative(2, sharp=True): -14.0}
#: The power of π0 in its prior.
_PI0_POWER = 18
#: A tally has about this many degrees of freedom.
_USUAL_DEVIANCE = 30
_NEGLIGIBLE = 0.003


@dataclass(frozen=True)
class AdaptiveGenerator:
    """One stratum's posterior, with its densities tabulated along z."""

    null: Null
    #: The null's width, one posterior standard deviation up.
    safe_width: float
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
        fitted = fit_effects(tallies, np.tile(normal(KNOTS), (len(tallies), 1)), _allowed(priors[0]), nulls.peaked)
        log_likelihood, deviance = goodness(tallies, fitted.total)
        edges = np.cumsum([0, *(len(grid.width) for grid in grids)])
        generators = []
        for run, grid, prior, sample in zip(map(slice, edges, edges[1:]), grids, priors, samples, strict=True):
            own = Fitted(*(part[:, run] for part in fitted))
            generators.append(cls._weigh(own, log_likelihood[:, run], deviance[:, run], grid, prior, sample.size))
        return generators

    @classmethod
    def _weigh(
        cls, fitted: Fitted, log_likelihood: Floats, deviance: Floats, nulls: Nulls, prior: NullPrior, size: int
    ) -> "AdaptiveGenerator":
        """Average the fits, whose arrays are kinds of effect × nulls."""
        pi0, alternatives = fitted.pi0, _allowed(prior)
        odds = np.array([_ALTERNATIVES[each] for each in alternatives])
        # Where no fit is right, the likelihood overstates how much better one is than another.
        power = min(1, prior.independent / size, _USUAL_DEVIANCE / deviance.min())
        evidence = power * (log_likelihood - size * np.log(nulls.width))
        evidence += odds[:, None] + np.logaddexp(0, prior.sparsity + _PI0_POWER * np.log(pi0))
        # Under a narrow null, sharp humps would stand in for its tails.
        evidence[np.outer([each.sharp for each in alternatives], nulls.width < 1)] = -np.inf
        shares = _shares(evidence + nulls.log_prior)
        if nulls.peaked.any():
            # A peak at the centre says nothing about the tails, so a peaked null only votes for its centre and width.
            votes = np.bincount(nulls.without_peak, shares.sum(axis=0) * nulls.peaked, len(nulls.width))
            shares = shares * ~nulls.peaked + votes * special.softmax(evidence, axis=0)
        by_null = shares.sum(axis=0)
        centre, log_width = by_null @ nulls.centre, by_null @ np.log(nulls.width)
        width, uncertainty = np.exp(log_width), np.sqrt(by_null @ (np.log(nulls.width) - log_width) ** 2)

        (density,) = _average(
            [np.broadcast_to(normal(KNOTS), fitted.total.shape)], shares * pi0, nulls, centre + width * KNOTS
        )
        parts = (fitted.null_part, fitted.total)
        as_signal = np.where(np.arange(len(nulls.width)) == 0, evidence, -np.inf)
        as_batch = np.where(
            (nulls.width >= min(float(width), 1)) & ~nulls.peaked, evidence + _PI0_POWER * np.log(pi0), -np.inf
        )
        readings = [np.divide(*_average(parts, _shares(each), nulls, _GRID)) for each in (as_signal, as_batch)]
        records = [
            {
                "generator": str(alternative),
                "null": "normal",
                "share": row.sum(),
                "pi0": row @ shares_of_null / row.sum(),
                "null_mean": row @ nulls.centre / row.sum(),
                "null_scale": row @ nulls.width / row.sum(),
            }
            for alternative, row, shares_of_null in zip(alternatives, shares, pi0, strict=True)
            if row.sum() > _NEGLIGIBLE
        ]
        null = Null(float(centre), float(width), density / (density @ SPACING))
        null_part, total = _average(parts, shares, nulls, _GRID)
        return cls(null, float(width * np.exp(uncertainty)), null_part, total, np.array(readings), records)

    def densities(self, z: Floats) -> tuple[Floats, Floats]:
        return np.interp(z, _GRID, self.null_part), np.interp(z, _GRID, self.total)

    def cdf(self, z: Floats) -> Floats:
        return np.interp(z, _GRID, self._cumulative)

    @cached_property
    def _cumulative(self) -> Floats:
        areas = np.append(0, np.cumsum(np.diff(_GRID) * (self.total[1:] + self.total[:-1])))
        return areas / areas[-1]

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        # One draw from each slice of equal probability, so that the luck of a set does not decide between models.
        values = np.interp((np.arange(size) + rng.random(size)) / size, self._cumulative, _GRID)
        return values, np.interp(values, _GRID, self.null_part / self.total)

    def as_signal(self, z: Floats) -> Floats:
        """The fdr under N(0, 1), which takes all extra width for signal."""
        return np.interp(z, _GRID, self.readings[0])

    def as_batch(self, z: Floats) -> Floats:
        """The fdr under a null that is as wide as the statistics allow, within the prior's reach."""
        return np.interp(z, _GRID, self.readings[1])

    def describe(self) -> list[dict[str, Any]]:
        return self.records


def _allowed(prior: NullPrior) -> tuple[Alternative, ...]:
    return tuple(each for each in _ALTERNATIVES if prior.sharp or not each.sharp)


def _shares(evidence: Floats) -> Floats:
    shares = np.exp(evidence - evidence.max())
    shares[shares < _NEGLIGIBLE] = 0
    return shares / shares.sum()


def _average(densities: Sequence[Floats], shares: Floats, nulls: Nulls, z: Floats) -> Floats:
    """The weighted means at `z` of densities that are held in their own nulls' units."""
    used = np.flatnonzero(shares.any(axis=0))
    width = nulls.width[used, None]
    left, along = between(KNOTS, (z - nulls.centre[used, None]) / width)
    logs = np.log([np.einsum("ij,ijk->jk", shares[:, used], each[:, used]).ravel() for each in densities])
    left += len(KNOTS) * np.arange(len(used))[:, None]
    below = logs.take(left, axis=1)
    return (np.exp(below + along * (logs.take(left + 1, axis=1) - below)) / width).sum(axis=1)

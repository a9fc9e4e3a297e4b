"""Our generator: the posterior mean over the nulls that calibration allows and several kinds of effect."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..._mixture import KNOTS, SPACING, Alternative, Fitted, fit_effects, goodness, normal, tally
from ..._stats import Z_GRID, between
from ..._types import Floats
from ...de import NullPrior
from ...models import Null, Statistics
from ._nulls import Nulls, allowed_nulls

#: Each kind of effect, and its log prior odds. Sharp humps fit anything, so they must earn their place.
_ALTERNATIVES = {Alternative(0): 0.0, Alternative(2.5): -3.0, Alternative(3.5): -1.0, Alternative(2, sharp=True): -14.0}
#: The power of π0 in its prior.
_PI0_POWER = 18
#: A tally has about this many degrees of freedom.
_USUAL_DEVIANCE = 30
_NEGLIGIBLE = 0.003
_STANDARD = normal(KNOTS)
_GRID_AMONG_KNOTS = between(KNOTS, Z_GRID)


@dataclass(frozen=True)
class AdaptiveGenerator:
    """One stratum's posterior, with its densities tabulated along z."""

    null: Null
    null_part: Floats
    total: Floats
    #: The fdr under N(0, 1), which takes all extra width for signal.
    if_standard: Floats
    records: list[dict[str, Any]]

    @classmethod
    def fit_all(cls, samples: Sequence[Statistics], prior: NullPrior, *, symmetric: bool) -> list["AdaptiveGenerator"]:
        """One generator for each sample, all from one EM."""
        values = [np.sort(np.append(each.values, -each.values)) if symmetric else each.values for each in samples]
        grids = [allowed_nulls(each, prior) for each in values]
        tallies = tally(values, [grid.centre for grid in grids], [grid.width for grid in grids])
        nulls = Nulls(*map(np.concatenate, zip(*grids, strict=True)))
        tallies /= 2 if symmetric else 1
        fitted = fit_effects(tallies, np.tile(_STANDARD, (len(tallies), 1)), tuple(_ALTERNATIVES), nulls.peaked)
        log_likelihood, deviance = goodness(tallies, fitted.total)
        edges = np.cumsum([0, *(len(grid.width) for grid in grids)])
        generators = []
        for run, grid, sample in zip(map(slice, edges, edges[1:]), grids, samples, strict=True):
            own = Fitted(*(part[:, run] for part in fitted))
            generators.append(cls._posterior(own, log_likelihood[:, run], deviance[:, run], grid, prior, sample.size))
        return generators

    @classmethod
    def _posterior(
        cls, fitted: Fitted, log_likelihood: Floats, deviance: Floats, nulls: Nulls, prior: NullPrior, size: int
    ) -> "AdaptiveGenerator":
        """Average the fits, whose arrays are kinds of effect × nulls."""
        pi0, alternatives, odds = fitted.pi0, list(_ALTERNATIVES), np.array(list(_ALTERNATIVES.values()))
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
        centre, width = by_null @ nulls.centre, np.exp(by_null @ np.log(nulls.width))

        density = _STANDARD
        if len(nulls.width) > 1:
            (density,) = _average(
                [np.broadcast_to(density, fitted.total.shape)], shares * pi0, nulls, centre + width * KNOTS
            )
        cautious = fitted.with_caution(prior.caution, _STANDARD)
        if len(nulls.width) > 1:
            null_part, total = _average(cautious, shares, nulls, Z_GRID)
            as_signal = _shares(np.where(np.arange(len(nulls.width)) == 0, evidence, -np.inf))
            if_standard = np.divide(*_average(fitted, as_signal, nulls, Z_GRID))
        else:
            null_part, total, plain = _along_z(np.array([*cautious, fitted.null_part])[:, :, 0], shares[:, 0])
            if_standard = plain / total
        moments = np.array([shares * each for each in (1, cautious.pi0, nulls.centre, nulls.width)]).sum(axis=2)
        records = [
            {
                "generator": str(alternative),
                "null": "normal",
                "share": share,
                "pi0": null_share / share,
                "null_mean": mean / share,
                "null_scale": scale / share,
            }
            for alternative, (share, null_share, mean, scale) in zip(alternatives, moments.T.tolist(), strict=True)
            if share > _NEGLIGIBLE
        ]
        null = Null(float(centre), float(width), density / (density @ SPACING), prior.caution)
        return cls(null, null_part, total, if_standard, records)

    def densities(self, z: Floats) -> tuple[Floats, Floats]:
        return np.interp(z, Z_GRID, self.null_part), np.interp(z, Z_GRID, self.total)

    def cdf(self, z: Floats) -> Floats:
        return np.interp(z, Z_GRID, self._cumulative)

    @cached_property
    def _cumulative(self) -> Floats:
        areas = np.append(0, np.cumsum(np.diff(Z_GRID) * (self.total[1:] + self.total[:-1])))
        return areas / areas[-1]

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        # One draw from each slice of equal probability, so that the luck of a set does not decide between models.
        values = np.interp((np.arange(size) + rng.random(size)) / size, self._cumulative, Z_GRID)
        return values, np.interp(values, Z_GRID, self.null_part / self.total)

    def describe(self) -> list[dict[str, Any]]:
        return self.records


def _shares(evidence: Floats) -> Floats:
    shares = np.exp(evidence - evidence.max())
    shares[shares < _NEGLIGIBLE] = 0
    return shares / shares.sum()


def _along_z(densities: Floats, shares: Floats) -> Floats:
    """`_average` along `Z_GRID` for the one null N(0, 1), whose knots never move."""
    (left, along), logs = _GRID_AMONG_KNOTS, np.log(shares @ densities)
    below = logs.take(left, axis=1)
    return np.exp(below + along * (logs.take(left + 1, axis=1) - below))


def _average(densities: Sequence[Floats], shares: Floats, nulls: Nulls, z: Floats) -> Floats:
    """The weighted means at `z` of densities that are held in their own nulls' units."""
    used = np.flatnonzero(shares.any(axis=0))
    width = nulls.width[used, None]
    left, along = between(KNOTS, (z - nulls.centre[used, None]) / width)
    logs = np.log([np.einsum("ij,ijk->jk", shares[:, used], each[:, used]).ravel() for each in densities])
    left += len(KNOTS) * np.arange(len(used))[:, None]
    below = logs.take(left, axis=1)
    return (np.exp(below + along * (logs.take(left + 1, axis=1) - below)) / width).sum(axis=1)

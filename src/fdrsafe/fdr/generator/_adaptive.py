"""Our generator: the posterior mean of the mixtures in `_mixture`, over prior families and a grid of nulls.

A fit's weight is ``∝ Lᵗ · p(family) p(null) p(π0)``, where L is its likelihood and the power t is at most 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..._mixture import KNOTS, SPACING, Fitted, PriorFamily, bin_linearly, fit_effects, goodness_of_fit, normal
from ..._stats import Z_GRID, between, read_rows
from ..._types import Floats
from ...de import NullPrior
from ...models import Null, Statistics
from ._nulls import Nulls, allowed_nulls

#: Each family's log prior odds. Narrow components fit anything, so they must earn their place.
_FAMILIES = {PriorFamily(0): 0.0, PriorFamily(2.5): -3.0, PriorFamily(3.5): -1.0, PriorFamily(2, sharp=True): -14.0}
#: The power of π0 in its prior.
_PI0_POWER = 18
#: The binned counts have about this many degrees of freedom.
_USUAL_DEVIANCE = 30
_NEGLIGIBLE = 0.003
_STANDARD = normal(KNOTS)
_GRID_AMONG_KNOTS, _GRID_STEPS = between(KNOTS, Z_GRID), np.diff(Z_GRID)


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
        counts = bin_linearly(values, [grid.centre for grid in grids], [grid.width for grid in grids])
        nulls = Nulls(*map(np.concatenate, zip(*grids, strict=True)))
        counts /= 2 if symmetric else 1
        fitted = fit_effects(counts, np.tile(_STANDARD, (len(counts), 1)), tuple(_FAMILIES), nulls.peaked)
        log_likelihood, deviance = goodness_of_fit(counts, fitted.total)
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
        """Average the fits, whose arrays are prior families × nulls."""
        pi0, families, odds = fitted.pi0, list(_FAMILIES), np.array(list(_FAMILIES.values()))
        # Where no fit is right, the likelihood overstates how much better one is than another.
        power = min(1, prior.effective_tests / size, _USUAL_DEVIANCE / deviance.min())
        log_weights = power * (log_likelihood - size * np.log(nulls.width))
        log_weights += odds[:, None] + np.logaddexp(0, prior.sparsity + _PI0_POWER * np.log(pi0))
        # Under a narrow null, narrow components would stand in for its tails.
        log_weights[np.outer([each.sharp for each in families], nulls.width < 1)] = -np.inf
        weights = _weights(log_weights + nulls.log_prior)
        if nulls.peaked.any():
            # A peak at the centre says nothing about the tails, so a peaked null only votes for its centre and width.
            votes = np.bincount(nulls.without_peak, weights.sum(axis=0) * nulls.peaked, len(nulls.width))
            weights = weights * ~nulls.peaked + votes * special.softmax(log_weights, axis=0)
        by_null = weights.sum(axis=0)
        centre, width = by_null @ nulls.centre, np.exp(by_null @ np.log(nulls.width))

        density, cautious = _STANDARD, fitted.with_allowance(prior.allowance, _STANDARD)
        if len(nulls.width) > 1:
            standard = np.broadcast_to(_STANDARD, fitted.total.shape)
            (density,) = _average([standard], weights * pi0, nulls, centre + width * KNOTS)
            null_part, total = _average(cautious, weights, nulls, Z_GRID)
            as_signal = _weights(np.where(np.arange(len(nulls.width)) == 0, log_weights, -np.inf))
            if_standard = np.divide(*_average(fitted, as_signal, nulls, Z_GRID))
        else:
            # The one null is N(0, 1), whose knots never move.
            logs = np.log(weights[:, 0] @ np.array([*cautious, fitted.null_part])[:, :, 0])
            null_part, total, plain = np.exp(read_rows(logs, *_GRID_AMONG_KNOTS))
            if_standard = plain / total
        moments = np.array([weights * each for each in (1, cautious.pi0, nulls.centre, nulls.width)]).sum(axis=2)
        records = [
            {
                "generator": str(family),
                "null": "normal",
                "share": weight,
                "pi0": pi0_sum / weight,
                "null_mean": mean / weight,
                "null_scale": scale / weight,
            }
            for family, (weight, pi0_sum, mean, scale) in zip(families, moments.T.tolist(), strict=True)
            if weight > _NEGLIGIBLE
        ]
        null = Null(float(centre), float(width), density / (density @ SPACING), prior.allowance)
        return cls(null, null_part, total, if_standard, records)

    def densities(self, z: Floats) -> tuple[Floats, Floats]:
        if z is Z_GRID:
            return self.null_part, self.total
        return np.interp(z, Z_GRID, self.null_part), np.interp(z, Z_GRID, self.total)

    def cdf(self, z: Floats) -> Floats:
        return np.interp(z, Z_GRID, self._cumulative)

    @cached_property
    def _cumulative(self) -> Floats:
        areas = np.concatenate([[0], (_GRID_STEPS * (self.total[1:] + self.total[:-1])).cumsum()])
        return areas / areas[-1]

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        # One draw from each slice of equal probability, so that the luck of a set does not decide between models.
        places = rng.random(size)
        if self._cumulative.sum() > len(Z_GRID) / 2:
            # Statistics with the other sign get the mirror image of the set.
            places = 1 - places[::-1]
        values = np.interp((np.arange(size) + places) / size, self._cumulative, Z_GRID)
        return values, np.interp(values, Z_GRID, self.null_part / self.total)

    def describe(self) -> list[dict[str, Any]]:
        return self.records


def _weights(log_weights: Floats) -> Floats:
    """Normalised, and without the fits that are too unlikely to be worth averaging."""
    weights = np.exp(log_weights - log_weights.max())
    weights[weights < _NEGLIGIBLE] = 0
    return weights / weights.sum()


def _average(densities: Sequence[Floats], weights: Floats, nulls: Nulls, z: Floats) -> Floats:
    """The weighted means at `z` of densities that are held in their own nulls' units."""
    used = np.flatnonzero(weights.any(axis=0))
    width = nulls.width[used, None]
    left, along = between(KNOTS, (z - nulls.centre[used, None]) / width)
    logs = [np.log(np.einsum("ij,ijk->jk", weights[:, used], each[:, used])) for each in densities]
    return np.array([(np.exp(read_rows(each, left, along)) / width).sum(axis=0) for each in logs])

"""Our generator: mixtures with several kinds of null, each drawn from as often as the data support it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, special

from .._mixture import LEAK, NULLS, Mixtures, Shape, fit_mixtures, histogram, sinh_grid
from .._types import Floats, Mask
from ..models._sample import Sample

_GRID = sinh_grid(601)
_ALTERNATIVES = ((2.0, 1), (2.0, 2), (3.0, 2))
# Log-likelihood that a fitted null, and each alternative, must earn; and the power of π0 in the prior.
_EMPIRICAL_PENALTY = 6.0
_COMPONENT_PENALTY = 3.0
_NULL_PRIOR = 10.0
_FREE_NARROW = ("narrow", "peaked")
_TAME = ("tame", "tamer", "tamest")
#: As far out as tests are still mostly null: a narrow core often comes with a heavy tail.
_SHOULDERS = np.array([-2.5, -1.8, 1.8, 2.5])
_NEGLIGIBLE = 0.02
_WIDESPREAD = 0.25
_MOST_PRESSED = 0.25
_FIT_BINS = 20
_FIT_TOLERANCE = 0.005
#: Pearson's statistic seldom exceeds this when the mixture is right.
_FIT_NOISE = 30


@dataclass(frozen=True)
class AdaptiveGenerator:
    """Tabulated mixtures, one row each, and the share of the synthetic sets that each provides."""

    shares: Floats
    nulls: Floats
    totals: Floats
    cdfs: Floats
    records: list[dict[str, Any]]

    @classmethod
    def fit_all(
        cls, samples: Sequence[Sample], nulls: Sequence[str], *, symmetric: bool, doubt_narrow: bool
    ) -> list["AdaptiveGenerator"]:
        """One generator for each sample, from the kinds of null that are allowed.

        With `doubt_narrow`, a null narrower than N(0, 1) counts only where its mixture fits the whole sample.
        A mere peak at the centre, as from weak tests among good ones, says nothing about the null's tails.
        """
        shapes = [Shape(null, *alternative) for null in nulls for alternative in _ALTERNATIVES]
        if doubt_narrow:
            # Alternatives close to a narrow null would mimic its tails, and pass the check on the fit.
            shapes = [shape for shape in shapes if shape.null not in _FREE_NARROW or shape.gap > 2]
        counts = np.array([histogram(sample.values) for sample in samples])
        mixtures = fit_mixtures((counts + counts[:, ::-1]) / 2 if symmetric else counts, shapes)
        tables = [_tabulate(mixtures, row) for row in range(len(samples))]
        evidence = np.array([_evidence(mixtures, row, shapes, sample.size) for row, sample in enumerate(samples)])
        if doubt_narrow:
            for row, (sample, (_, _, cdfs)) in enumerate(zip(samples, tables, strict=True)):
                evidence[row, _unfounded(mixtures, row, shapes, cdfs, sample)] = -np.inf
        # Heavy tails belong to the whole experiment. In one stratum of many, they are more likely weak signal.
        heavy = np.array([NULLS[shape.null].shoulder > 0 for shape in shapes])
        if len(samples) > 1 and special.softmax(evidence, axis=1)[:, heavy].sum(axis=1).mean() < _WIDESPREAD:
            evidence[:, heavy] = -np.inf
        return [cls._weigh(mixtures, row, shapes, table, evidence[row]) for row, table in enumerate(tables)]

    @classmethod
    def _weigh(
        cls, mixtures: Mixtures, row: int, shapes: Sequence[Shape], table: Sequence[Floats], evidence: Floats
    ) -> "AdaptiveGenerator":
        shares = special.softmax(evidence)
        kept = np.flatnonzero(shares > _NEGLIGIBLE)
        shares /= shares[kept].sum()
        records = [
            {
                "generator": f"mixture(gap={shapes[i].gap:g}, per_side={shapes[i].per_side})",
                "null": shapes[i].null,
                "share": shares[i],
                "pi0": mixtures.pi0[row, i],
                "null_mean": mixtures.means[0, row, i],
                "null_scale": mixtures.scales[0, row, i],
            }
            for i in kept.tolist()
        ]
        nulls, totals, cdfs = table
        return cls(shares[kept], nulls[kept], totals[kept], cdfs[kept], records)

    @property
    def null_scale(self) -> float:
        return float(self.shares @ [record["null_scale"] for record in self.records])

    def densities(self, z: Floats) -> tuple[Floats, Floats]:
        return np.interp(z, _GRID, self.shares @ self.nulls), np.interp(z, _GRID, self.shares @ self.totals)

    def cdf(self, z: Floats) -> Floats:
        return np.interp(z, _GRID, self.shares @ self.cdfs)

    def draw(self, size: int, rng: np.random.Generator, place: float) -> tuple[Floats, Floats]:
        row = np.searchsorted(np.cumsum(self.shares)[:-1], place)
        values = np.interp(np.sort(rng.random(size)), self.cdfs[row], _GRID)
        return values, np.interp(values, _GRID, self.nulls[row] / self.totals[row])

    def describe(self) -> list[dict[str, Any]]:
        return self.records


def _tabulate(mixtures: Mixtures, row: int) -> tuple[Floats, Floats, Floats]:
    """Each mixture's weighted null, density and distribution function along the grid."""
    nulls, totals = mixtures.densities(row, _GRID)
    cdfs = integrate.cumulative_trapezoid(totals, _GRID, initial=0)
    return nulls, totals, cdfs / cdfs[:, -1:]


def _evidence(mixtures: Mixtures, row: int, shapes: Sequence[Shape], size: int) -> Floats:
    """Each mixture's penalised log-likelihood."""
    empirical = np.array([shape.null != "theoretical" for shape in shapes])
    components = np.count_nonzero(mixtures.weights[2:, row] * size > 0.01, axis=0)
    evidence = mixtures.log_likelihood[row] - _EMPIRICAL_PENALTY * empirical - _COMPONENT_PENALTY * components
    return evidence + _NULL_PRIOR * np.log(mixtures.pi0[row])


def _unfounded(mixtures: Mixtures, row: int, shapes: Sequence[Shape], cdfs: Floats, sample: Sample) -> Mask:
    """The mixtures whose null is narrower than N(0, 1) without the data bearing that out."""
    kinds = np.array([shape.null for shape in shapes])
    mean, scale = mixtures.means[0, row, :, None], mixtures.scales[0, row, :, None]
    # Pearson's statistic over bins of equal counts, which are narrowest at the peak.
    edges = sample.quantile(np.arange(1, _FIT_BINS) / _FIT_BINS)
    predicted = np.diff([np.interp(edges, _GRID, cdf) for cdf in cdfs], prepend=0, append=1)
    distance = ((predicted - 1 / _FIT_BINS) ** 2).sum(axis=1) * _FIT_BINS
    misfits = distance > _FIT_TOLERANCE + _FIT_NOISE / sample.size
    # A tame null is a bound, not a fit: it must account for every test on its shoulders without the alternatives.
    on_shoulders = np.diff(np.searchsorted(sample.values, mean + _SHOULDERS))[:, ::2].sum(axis=1) / sample.size
    allowed = mixtures.pi0[row] * np.diff(special.ndtr(_SHOULDERS / scale))[:, ::2].sum(axis=1)
    # An alternative that is as near or as wide as it may be is standing in for the null's own tails.
    reach = np.abs(mixtures.means[2:, row] - mean[:, 0]) / 1.01
    pressed = (reach <= scale[:, 0] * [shape.gap for shape in shapes]) | (reach <= LEAK * mixtures.scales[2:, row])
    misfits |= (mixtures.weights[2:, row] * pressed).sum(axis=0) > _MOST_PRESSED * (1 - mixtures.pi0[row])
    free = np.isin(kinds, _FREE_NARROW) & (scale[:, 0] < 1)
    return (free & misfits) | (np.isin(kinds, _TAME) & (on_shoulders > allowed))

"""From samples to z, and to what their residuals say of its null."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._stats import staggered
from ..._types import Floats, Mask
from ...read import FoldChanges, Samples
from .._evidence import Residuals
from .._fold_changes import SideMeans
from .._prior import OWN_TEST, NullPrior
from ._covariance import indicators
from ._linear import Bin, fit_bins
from ._response import cell_noise, size_factors, working_response
from ._sides import side_means
from ._testing import contrast_z, plain_z
from ._variances import Variances, estimate_variances

#: The variances of samples are learned from this many of the most highly expressed genes, where counting hides least.
_TOP_GENES = 500
#: The share of the rotations' spread in width that is left once the factors have been adjusted for.
_SPREAD_LEFT = 0.2
#: The summary names a sample with this many times the variance of the median one on its side.
_POOR = 3


class SampleEvidence(NamedTuple):
    """One value for each gene that was asked for."""

    z: Floats
    #: The model's own estimate of the contrast and its standard error, for counts in natural logarithms.
    slope: Floats
    error: Floats
    #: The mean normalised count, or the mean value.
    mean: Floats
    #: False for a gene that is the same in all samples.
    varies: Mask
    prior: NullPrior
    #: Where the contrast has two sides.
    sides: SideMeans | None
    #: About the samples, for the diagnostics.
    facts: dict[str, str | float]
    residuals: Residuals | None

    def fold_changes(self, whose: str) -> FoldChanges:
        if self.sides is not None:
            return self.sides.ratio(whose)
        how = f"slope over the {whose}, for one unit of the contrast"
        return FoldChanges(self.slope / np.log(2), self.error / np.log(2), how)


class _Model(NamedTuple):
    """Fitted to the genes that vary, in order of expression."""

    bins: list[Bin]
    variances: Variances


class SampleTest:
    """The linear model of samples × genes. `bursts` are the genes' counts that come together, as from one cell."""

    def __init__(self, values: Floats, samples: Samples, bursts: Floats | None = None) -> None:
        factors, rows = samples.size_factors, samples.design.rows
        if factors is None:
            factors = size_factors(values) if samples.are_counts else np.ones(len(values))
        depth = factors / np.exp(np.log(factors).mean())
        self.mean: Floats = (values / depth[:, None]).mean(axis=0)
        values = values[rows] if bursts is None else values[rows] / bursts
        self.varies: Mask = np.ptp(values, axis=0) > 0
        # Ties are broken by the values themselves, so that the order of the genes does not matter.
        keys = [(values * each[:, None]).sum(axis=0) for each in (np.sqrt(staggered(len(rows))), depth[rows] ** -0.5)]
        self._order = (order := np.lexsort(keys))[self.varies[order]]
        self._values, self._depth, self._samples = values[:, self._order], depth[rows], samples
        self._side = np.zeros(len(rows), dtype=np.intp) if samples.side is None else samples.side[rows]
        if samples.side is None and samples.condition is not None and samples.condition.max() == 1:
            self._side = 2 * samples.condition - 1

    def evidence(self) -> SampleEvidence:
        bins, variances = self._fit(self._samples, weighted=True)
        tested = contrast_z(bins, self._kinds(bins[0], variances))
        sides = None
        if self._samples.side is not None:
            noise = variances.covariance.variances[0] + cell_noise(self._samples)
            found = side_means(self._values, self._depth, noise, self._side, bins, variances.covariance, self._samples)
            sides = SideMeans(self._by_gene(found.means), self._by_gene(found.units * tested.variance))
        prior = replace(OWN_TEST, departure=1.0, wider=_SPREAD_LEFT * tested.width_spread)
        effect, unit = np.hstack([(each.effect, each.error) for each in bins])
        z, slope, error = self._by_gene(np.array([tested.z, effect * unit, np.sqrt(tested.variance) * unit]))
        residuals = self._residuals(bins, tested.variance)
        return SampleEvidence(z, slope, error, self.mean, self.varies, prior, sides, self._facts(variances), residuals)

    def as_others_test(self) -> tuple[Floats, Floats]:
        """Z and its `error` if all samples were independent and alike, which is what other tools take them for."""
        samples = replace(self._samples, design=self._samples.design.without_units())
        bins = self._fit(samples, weighted=False).bins
        z, variance = plain_z(bins)
        return self._by_gene(z), self._by_gene(np.sqrt(variance) * np.hstack([each.error for each in bins]))

    def _fit(self, samples: Samples, *, weighted: bool) -> _Model:
        respond = partial(
            working_response, factors=self._depth, per_cell=cell_noise(samples), are_counts=samples.are_counts
        )
        top = self._values[:, -_TOP_GENES:]
        variances = estimate_variances(
            lambda dispersion: respond(top, dispersion=dispersion),
            samples.design,
            self._side,
            are_counts=samples.are_counts,
            weighted=weighted,
        )
        response = respond(self._values, dispersion=variances.dispersion)
        return _Model(fit_bins(response, variances.covariance, samples.design), variances)

    def _kinds(self, fitted: Bin, variances: Variances) -> np.ndarray:
        """Rows are of one kind if they are contrasts at one level, or means of units on one side."""
        _, level, sample = fitted.whitening
        members = variances.covariance.members
        side = np.trunc(np.bincount(members[-1], self._side) / np.bincount(members[-1]))[members[-1]]
        return 3 * level + np.where(level == len(members) - 1, side[sample], 0)

    def _residuals(self, bins: list[Bin], variance: Floats) -> Residuals | None:
        if (donors := self._samples.donors) is None:
            return None
        donors, of_row = np.unique(donors[bins[0].whitening.sample], return_inverse=True)
        parts, squares = [], []
        for each in bins:
            pull = indicators(of_row, each.direction).T
            squares.append((pull * pull).sum(axis=1))
            expected = squares[-1] - np.sum((pull @ each.basis) ** 2, axis=1)
            parts.append(pull @ each.residuals / np.sqrt(np.maximum(expected, 1e-9))[:, None])
        values = np.hstack(parts)
        values /= np.sqrt(np.maximum(np.mean(values**2, axis=0), 1e-300))
        beyond = np.maximum(1 - np.hstack([each.least for each in bins]) / variance, 0)
        df, pulls = min(bins[0].df, len(donors) - 1), np.sqrt(np.mean(squares, axis=0))
        return Residuals(donors, pulls, self._by_gene(values).astype(np.float32), df, self._by_gene(beyond))

    def _facts(self, variances: Variances) -> dict[str, str | float]:
        facts: dict[str, str | float] = {}
        poor = np.argsort(-variances.relative, kind="stable")[: np.count_nonzero(variances.relative > _POOR)]
        if len(poor) and (names := self._samples.names) is not None:
            named = [f"{names[self._samples.design.rows[each]]} ({variances.relative[each]:.1f} ×)" for each in poor]
            facts["poor_samples"] = ", ".join(named[:5]) + (f" and {len(named) - 5} more" if named[5:] else "")
        if self._samples.side is not None:
            total = variances.covariance.of_samples(slice(None)) + cell_noise(self._samples)
            facts["variance_ratio"] = float(np.median(total[self._side > 0]) / np.median(total[self._side < 0]))
        return facts

    def _by_gene(self, values: Floats) -> Floats:
        """In the order that was asked for, with 0 for a gene that does not vary."""
        restored = np.zeros((*values.shape[:-1], len(self.varies)))
        restored[..., self._order] = values
        return restored

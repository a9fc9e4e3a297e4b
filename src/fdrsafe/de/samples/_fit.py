"""Fitting the linear model of samples, which any number of contrasts can then be tested in."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._stats import staggered
from ..._types import Floats, Ints
from ...design import Design
from ._linear import Bin, fit_bins
from ._response import Response, working_response
from ._variances import Variances, estimate_variances

#: The variances of samples are learned from this many of the most highly expressed genes, where counting hides least.
_TOP_GENES = 500
#: With fewer complete genes than this, those that lack the fewest values are filled in, and help to weight the samples.
_LEAST_COMPLETE = 100


class Samples(NamedTuple):
    """What the model is fitted to."""

    #: Samples × genes: counts, or else means of values, which may be NaN.
    values: Floats
    are_counts: bool
    size_factors: Floats
    #: What few cells add to each sample's squared coefficient of variation.
    per_cell: Floats
    #: For each gene, the counts that come together, as from one cell.
    overdispersion: Floats | float = 1.0
    #: Whether the size factors are the user's word on what does not change.
    has_chosen_factors: bool = False
    #: Samples × genes: the counts that are expected to have leaked in from other cells.
    leaked: Floats | None = None

    @property
    def depth(self) -> Floats:
        return self.size_factors / np.exp(np.log(self.size_factors).mean())


class Fit(NamedTuple):
    """Of the genes that vary, in order of expression."""

    samples: Samples
    design: Design
    #: Those genes' columns of the samples, and their values in units of their overdispersion.
    order: Ints
    values: Floats
    variances: Variances
    response: Response
    bins: list[Bin]

    @property
    def leaked(self) -> Floats | None:
        """The part of `values` that is expected from other cells."""
        leaked = self.samples.leaked
        return None if leaked is None else (leaked / self.samples.overdispersion)[:, self.order]

    def by_gene(self, values: Floats) -> Floats:
        """In the samples' order of genes, with 0 for a gene that does not vary."""
        restored = np.zeros((*values.shape[:-1], self.samples.values.shape[1]))
        restored[..., self.order] = values
        return restored


def fit_samples(samples: Samples, design: Design, *, weighted: bool = True) -> Fit:
    """Estimate the samples' variances, and with those every gene's coefficients. Unless `weighted`, all are alike."""
    values, depth = samples.values / samples.overdispersion, samples.depth
    if not samples.are_counts:
        values = _nearly_complete(values, design.condition)
    # Ties are broken by the values themselves, so that the order of the genes does not matter.
    order = np.lexsort([(values * each[:, None]).sum(axis=0) for each in (np.sqrt(staggered(len(depth))), depth**-0.5)])
    order = order[np.ptp(values, axis=0)[order] > 0]
    values = values[:, order]
    respond = partial(working_response, depth=depth, per_cell=samples.per_cell, are_counts=samples.are_counts)
    variances = estimate_variances(
        lambda dispersion: respond(values[:, -_TOP_GENES:], dispersion=dispersion),
        design,
        are_counts=samples.are_counts,
        weighted=weighted,
    )
    response = respond(values, dispersion=variances.dispersion)
    return Fit(samples, design, order, values, variances, response, fit_bins(response, variances.covariance, design))


def _nearly_complete(values: Floats, condition: Ints) -> Floats:
    """With 0 throughout for a gene that stays out of the fit, and else its condition's mean where it is missing."""
    if not (lacking := np.isnan(values).sum(axis=0)).any():
        return values
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    table = pd.DataFrame(values)
    filled = table.fillna(table.groupby(condition).transform("mean")).fillna(table.mean()).to_numpy()
    return np.where(lacking <= np.sort(lacking[varies])[:_LEAST_COMPLETE].max(initial=0), np.nan_to_num(filled), 0)

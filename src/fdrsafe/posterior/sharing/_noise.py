"""The noise that groups have in common, as a donor's cell types vary together.

Under the null a gene's z are about ``c f + √(1 − c²) ε``, with one f for all groups and ``c² = s + ρ a²``. The part s
is common by design, and a is the loading on what the donors have in common. Genes differ widely in ρ: one that a common
variant controls has nearly 1. So ρ is not estimated, but summed over.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._types import Floats, Ints
from ...de import Residuals
from ._data import Data

CORRELATIONS = np.array([0, 0.25, 0.5, 0.75, 0.95])
#: The groups' variances rest on the same few donors, so they err together, and f has longer tails than a normal's. It
#: is taken to be this much wider.
_WIDER = 1.15
#: Each group's hidden factors take much of the common noise out of its z, though not out of its residuals, and its
#: own estimates add errors. So this part of what the residuals show as common counts as a group's own as well.
_ALSO_OWN = 0.35


def with_residuals(data: Data, residuals: Sequence[Residuals | None], rows: Sequence[Ints]) -> tuple[Data, Floats]:
    """The data with the loadings that the donors allow; and genes × correlations, the residuals' log-likelihood."""
    known = [each for each in residuals if each is not None]
    if len(known) < len(residuals):
        return data, np.zeros((len(data.z), len(CORRELATIONS)))
    donors = np.unique(np.concatenate([each.donors for each in known]))
    places = [np.searchsorted(donors, each.donors) for each in known]
    pulls = np.zeros((len(known), len(donors)))
    for column, (each, place) in enumerate(zip(known, places, strict=True)):
        pulls[column, place] = each.pulls
    # A donor's residuals say as much of z's correlation as its noise weighs in z. In a partly paired study, z rests on
    # differences within donors, which need not be correlated where the donors' own levels are.
    weights = np.sum(pulls**2, axis=0) / np.count_nonzero(pulls, axis=0).clip(1)
    weights *= weights.sum() / np.sum(weights**2) * np.mean([each.df / len(each.donors) for each in known])
    logs = _log_likelihood(data, known, rows, places, weights)
    return data._replace(loading=data.loading * _donor_overlap(pulls)), logs


def _donor_overlap(pulls: Floats) -> Floats:
    """A loading for each group, whose products approximate the inner products of the groups' donor weights."""
    with_others = (pulls @ pulls.sum(axis=0) - 1) / (len(pulls) - 1)
    return np.clip(with_others / np.sqrt(max(with_others.mean(), 1e-6)), 0, 1)


def _log_likelihood(
    data: Data, known: list[Residuals], rows: Sequence[Ints], places: list[Ints], weights: Floats
) -> Floats:
    logs, n_donors = np.zeros((len(data.z), len(CORRELATIONS))), max(each.max() for each in places) + 1
    for index, correlation in enumerate(CORRELATIONS):
        common = _common(data, correlation)
        own = 1 - common**2
        # Donors × genes: the common noise's precision and the evidence of it, as each donor's groups give them.
        precision, evidence = np.zeros((2, n_donors, len(data.z)), dtype=np.float32)
        for column, (each, genes, place) in enumerate(zip(known, rows, places, strict=True)):
            weight = np.zeros(len(data.z), dtype=np.float32)
            weight[genes] = common[genes, column] / own[genes, column]
            values = np.zeros((len(place), len(data.z)), dtype=np.float32)
            values[:, genes] = each.values
            precision[place] += weight * common[:, column].astype(np.float32)
            evidence[place] += weight * values
            logs[genes, index] -= (
                weights[place].sum() * np.log(own[genes, column]) + weights[place] @ each.values**2 / own[genes, column]
            ) / 2
        logs[:, index] += weights @ (evidence**2 / (1 + precision) - np.log1p(precision)) / 2
    return logs


def noise_parts(data: Data, correlation: float | Floats) -> tuple[Floats, Floats]:
    """Each z's loading on the common noise, and the variance of its own."""
    common = _common(data, correlation)
    return _WIDER * common, 1 - common**2 + _ALSO_OWN * correlation * data.loading**2


def _common(data: Data, correlation: float | Floats) -> Floats:
    return np.sqrt(data.by_design + correlation * data.loading**2)


def null_pvalues(data: Data, weights: Floats) -> Floats:
    """Each gene's p-value from its mean z and its largest, by Bonferroni's rule. `weights` are those of ρ."""
    z = data.z / _WIDER
    n_groups, total = np.count_nonzero(data.inverse_error, axis=1), np.abs(z.sum(axis=1))
    common = np.array([_common(data, each) for each in CORRELATIONS])
    spread = np.sqrt(n_groups + common.sum(axis=2) ** 2 - np.sum(common**2, axis=2)).T
    of_mean = np.sum(weights * special.ndtr(-total[:, None] / spread), axis=1)
    of_largest = n_groups * special.ndtr(-np.abs(z).max(axis=1))
    return np.minimum(4 * np.minimum(of_mean, of_largest), 1)

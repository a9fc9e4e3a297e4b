"""What the samples show of why a list may be short or empty."""

import numpy as np

from ..._messages import listing
from ..._types import Floats, Ints
from ...design import Hypothesis, count_sides
from ...read import Study
from ._covariance import indicators
from ._fit import Fit

#: A sample is placed by the genes that best tell the other samples' sides apart, among the most highly expressed.
_MARKERS, _EXPRESSED = 50, 5000
#: On a scale from its own side at 0 to the other at 1, a misplaced sample lies beyond the first; once it has moved,
#: all lie before the second. Where nothing differs, all lie around a half.
_MISPLACED, _IN_PLACE = 0.75, 0.4
#: More of a side than this could as well be a batch, so they are named only to explain an empty list.
_MOST_MISPLACED = 0.25
#: A wrong label inflates a marker's own sum of squares, so this many times the typical gene's is added to each.
_DAMPING = 10
_FEW_DF = 2


def likely_causes(fit: Fit, hypothesis: Hypothesis, study: Study) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Warnings to give in any case, and those to give if the list is empty."""
    side, design, if_empty = hypothesis.side, fit.design, []
    fewest = design.subjects.max() + 1 if side is None else min(count_sides(design.subjects, side))
    if (design.df <= _FEW_DF or fewest <= 2) and not hypothesis.cautions:
        if_empty.append(
            "No gene is listed, and the likeliest cause is too few replicates. With so few, only very large changes "
            "can be told from noise, so this is no evidence that nothing changes."
        )
    if side is None or not (misplaced := _misplaced(fit, hypothesis, side)).size:
        return (), tuple(if_empty)
    names = study.sample_names()
    caution = (
        f"In the genes that tell the two sides apart, {listing(sorted(names[each] for each in misplaced))} "
        f"look{'s' * (len(misplaced) == 1)} like the other side. A wrong label costs most of the list: check whether "
        "samples were swapped, or share a batch. Relabel or drop them only on other evidence than these counts."
    )
    is_clear = all(np.sum(side[misplaced] == each) <= _MOST_MISPLACED * np.sum(side == each) for each in (1, -1))
    return ((caution,), ()) if is_clear else ((), (caution,))


def _misplaced(fit: Fit, hypothesis: Hypothesis, side: Ints) -> Ints:
    """The samples that are classified as the other side when left out, if none is once those have moved."""
    compared = np.flatnonzero(side)
    if min(np.sum(side > 0), np.sum(side < 0)) < 3:
        return compared[:0]
    values, side = _adjusted(fit, hypothesis)[compared], side[compared]
    place, far = _places(values, side), np.zeros(len(side), dtype=bool)
    for members in (np.flatnonzero(side > 0), np.flatnonzero(side < 0)):
        furthest = members[np.argsort(-place[members])[: (len(members) - 1) // 2]]
        far[furthest] = place[furthest] > _MISPLACED
    if far.any() and np.all(_places(values, np.where(far, -side, side)) < _IN_PLACE):
        return compared[far]
    return compared[:0]


def _adjusted(fit: Fit, hypothesis: Hypothesis) -> Floats:
    """The response without what the covariates explain, and the subjects if each is compared with itself."""
    assert hypothesis.side is not None
    genes, design = slice(-_EXPRESSED, None), fit.design
    expected = fit.response.variances(fit.variances.covariance.variances[0], genes).mean(axis=0)
    values = fit.response.values[:, genes] / np.sqrt(expected)
    model = design.matrix
    if design.is_within:
        subjects = indicators(design.subjects)
        sizes = subjects.sum(axis=0)[:, None]
        values, model = (each - subjects @ (subjects.T @ each / sizes) for each in (values, model))
    coefficients = np.linalg.lstsq(model, values, rcond=1e-7)[0]
    difference = hypothesis.weights @ coefficients / hypothesis.per_ratio
    return values - model @ coefficients + hypothesis.side[:, None] / 2 * difference


def _places(values: Floats, side: Ints) -> Floats:
    """Each sample's median place, from the mean of the others on its side at 0 to that of the other side at 1."""
    members = np.array([side > 0, side < 0], dtype=float)
    sizes, sums, squares = members.sum(axis=1), members @ values, np.sum(values**2, axis=0)
    places = np.empty(len(side))
    for sample, own in enumerate((side < 0).astype(int)):
        mean, other = (sums[own] - values[sample]) / (sizes[own] - 1), sums[1 - own] / sizes[1 - own]
        within = np.maximum(squares - values[sample] ** 2 - (sizes[own] - 1) * mean**2 - sizes[1 - own] * other**2, 0)
        markers = np.argsort(-((other - mean) ** 2) / (within + _DAMPING * np.median(within) + 1e-300), kind="stable")[
            :_MARKERS
        ]
        apart = (other - mean)[markers]
        places[sample] = np.median((values[sample] - mean)[markers] * apart / np.maximum(apart**2, 1e-300))
    return places

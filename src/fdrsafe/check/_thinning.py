"""Planting changes in samples' counts along a linear hypothesis, by binomial thinning."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints, Mask
from ..studies import plant

#: Each gene has one of these chances that a type takes the change common to all, and not one of its own.
_AGREEMENTS = (1, 0.5, 0)
#: The proportion of the genes that get lower-order effects, and the least and greatest log2 range of those.
_LOWER_ORDER, _LOWER_ORDER_RANGE = 0.5, (0.5, 2)
_TOLERANCE = 1e-8


class Directions(NamedTuple):
    """How samples' log means can vary under ``E y = X β``, with the hypothesis ``L β = 0``."""

    #: Orthonormal columns, a row for each sample: what the hypothesis allows, and the rest of the model.
    null: Floats
    tested: Floats
    #: ``L X⁺``, which takes log means to their effects.
    effect: Floats

    @classmethod
    def of(cls, matrix: Floats, hypothesis: Floats) -> "Directions":
        matrix, hypothesis = (each / _lengths(matrix) for each in (matrix, hypothesis))
        rows = _basis((hypothesis / np.linalg.norm(hypothesis, axis=1, keepdims=True)).T)
        null = _basis(_residuals(matrix.T, rows).T)
        return cls(null, _basis(_residuals(matrix, null)), hypothesis @ np.linalg.pinv(matrix, _TOLERANCE))

    def precision(self, rows: Ints, adjusted: Floats) -> float:
        """How many of the tested degrees of freedom these `rows` keep beside the `adjusted` columns, in fractions."""
        tested = _basis(_residuals(self.tested[rows], _basis(self.null[rows])))
        scaled = adjusted[rows] / _lengths(adjusted[rows])
        # Rounded, so that permutations which are equally good stay equally likely.
        return round(float(np.sum(_residuals(tested, _basis(np.hstack([self.null[rows], scaled]))) ** 2)), 9)


def thin(
    counts: Ints,
    whole: Directions,
    types: Sequence[tuple[Ints, Directions]],
    eligible: Mask,
    scenario: str,
    rng: np.random.Generator,
    *,
    lower_order: bool,
    leaked: Floats | None = None,
) -> tuple[Ints, Floats]:
    """The thinned counts, and types × genes of the effects; for several coefficients, of the log2 ranges.

    A gene's change is the range of its log2 means over the `whole` study. Each of the `types` has its rows and its own
    directions, as one that lacks a level tests another hypothesis. With `lower_order`, half of the genes also vary as
    the null hypothesis allows, whatever the scenario. The counts that are expected to have `leaked` in are lowered
    along with the others, in place.
    """
    changes, counts = _changes(len(types), eligible, scenario, rng), counts.copy()
    is_signed = len(whole.effect) == 1
    course = _courses(whole.tested, len(eligible), rng)
    if is_signed:
        course = course * np.sign(whole.effect @ whole.tested)
    allowed = _basis(whole.null - whole.null.mean(axis=0)) if lower_order else whole.null[:, :0]
    others = _courses(allowed, len(eligible), rng)
    if allowed.size:
        sizes = rng.uniform(*_LOWER_ORDER_RANGE, len(eligible)) * rng.choice([-1, 1], len(eligible))
        others = others * sizes * (eligible & (rng.random(len(eligible)) < _LOWER_ORDER))

    planted = np.zeros_like(changes)
    for number, (rows, own) in enumerate(types):
        signal = whole.tested[rows] @ (course * changes[number])
        if is_signed and len(own.effect) == 1:
            planted[number] = np.round(own.effect @ signal, 12)[0]
        else:
            planted[number] = changes[number] * (np.linalg.norm(own.tested.T @ signal, axis=0) > _TOLERANCE)
        logs = signal + own.null @ (own.null.T @ allowed[rows] @ others)
        lowered = np.round(logs.max(axis=0) - logs, 12)
        genes = np.flatnonzero(lowered.any(axis=0))
        counts[np.ix_(rows, genes)] = rng.binomial(counts[np.ix_(rows, genes)], 2 ** -lowered[:, genes])
        if leaked is not None:
            leaked[rows] *= 2**-lowered
    return counts, planted


def _basis(columns: Floats) -> Floats:
    """Orthonormal columns with the same span, for columns of a length of about 1 or less."""
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, values > _TOLERANCE]


def _residuals(columns: Floats, orthonormal: Floats) -> Floats:
    return columns - orthonormal @ (orthonormal.T @ columns)


def _lengths(columns: Floats) -> Floats:
    return np.where(columns.any(axis=0), np.linalg.norm(columns, axis=0), 1)


def _changes(n_types: int, eligible: Mask, scenario: str, rng: np.random.Generator) -> Floats:
    """Types × genes: log2 fold changes, which are the same in all types, in some, or in none but by chance."""
    # Planting in no rows draws the changes alone.
    draw = partial(plant, np.zeros((0, len(eligible))), [], eligible, scenario, rng=rng, fold_changes=True)
    common, *own = (draw()[1] for _ in range(1 + n_types))
    return np.where(rng.random((n_types, len(eligible))) < rng.choice(_AGREEMENTS, len(eligible)), common, own)


def _courses(directions: Floats, n_genes: int, rng: np.random.Generator) -> Floats:
    """Directions × genes: for each gene a random combination of them, whose values have a range of 1."""
    shape = directions.shape[1], n_genes
    weights = rng.normal(size=shape) if shape[0] > 1 else np.ones(shape)
    return weights / np.ptp(np.unique(directions.round(14), axis=0) @ weights, axis=0) if shape[0] else weights

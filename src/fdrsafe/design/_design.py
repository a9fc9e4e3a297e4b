"""The one builder of designs, and the refusal of one that cannot answer its question."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from .._messages import listing
from .._types import Floats, Ints, Mask, Refusal
from ..read import Contrast, Study, combinations, first_of_each
from ._model import build_model

_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Design:
    """A linear model of samples, which any number of hypotheses about its conditions can share."""

    #: With orthonormal columns.
    matrix: Floats
    #: The same number for samples that the contrast's variables do not tell apart.
    condition: Ints
    #: Whether the model gives each condition a mean of its own.
    is_saturated: bool
    #: The residuals that count: all but those between a subject's repeats, and between subjects that need no comparing.
    df: int
    #: What samples share, from the inside out: each one's subject and condition, and its subject. A level is left out
    #: if it joins nothing.
    blocks: tuple[Ints, ...] = ()
    #: Whether some subject has several samples of one condition, and whether every subject is compared with itself.
    has_repeats: bool = False
    is_within: bool = False

    @property
    def subjects(self) -> Ints:
        return self.blocks[-1] if self.blocks else np.arange(len(self.matrix))

    @property
    def variance_group(self) -> Ints:
        """The samples that have one variance: those of a condition. One without replicates goes by the largest."""
        sizes = np.bincount(condition := self.condition * self.is_saturated)
        return np.where(sizes[condition] > 1, condition, sizes.argmax())

    def without_blocks(self) -> "Design":
        """The same model, with every sample independent."""
        return Design(self.matrix, self.condition, self.is_saturated, len(self.matrix) - self.matrix.shape[1])

    def accounts_for(self, codes: Ints) -> bool:
        """Whether the model has a term for each of these levels."""
        levels = np.eye(codes.max() + 1)[codes]
        return np.allclose(self.matrix @ (self.matrix.T @ levels), levels, atol=1e-6)


class Hypothesis(NamedTuple):
    """A contrast of a design's coefficients."""

    #: One row for each combination of them that is compared with zero.
    weights: Floats
    #: Where it is the difference of two conditions: 1 for a sample in the group, -1 in its reference, and else 0.
    side: Ints | None
    #: Conditions × coefficients: the model of the conditions' log means if the hypothesis is true.
    null_model: Floats

    @property
    def compared(self) -> Mask | slice:
        return slice(None) if self.side is None else self.side != 0


def build_design(study: Study, contrast: Contrast) -> tuple[Design, Hypothesis]:
    """The design of a study whose rows are samples."""
    if (built := _build(study, contrast)) is not None and built[0].df > 0:
        return built

    def works_with(names: list[str]) -> bool:
        variables = study.variables[[*names, *contrast.variables]]
        return (built := _build(replace(study, variables=variables), contrast)) is not None and built[0].df > 0

    units = "samples" if study.subject is None else "donors"
    if not works_with([]):
        raise Refusal(f"Too few {units} are left to tell how much they vary, or all have one value. More are needed.")
    covariates = [name for name in study.variables if name not in contrast.variables]
    raise Refusal(
        f"{listing([name for name in covariates if not works_with([name])] or covariates)} is confounded with the "
        f"groups, or leaves no {units} to spare, so the groups' difference cannot be told from its effect. Leave it "
        "out of `adjust_for`, and read the results as the effect of both."
    )


def count_sides(subjects: Ints, side: Ints) -> tuple[int, int]:
    return len(np.unique(subjects[side > 0])), len(np.unique(subjects[side < 0]))


def describe(design: Design, hypothesis: Hypothesis, units: str) -> str:
    """The design in words, such as "6 v 7 donors, 3 of them paired"."""
    n_subjects, n_samples = int(design.subjects.max()) + 1, len(design.matrix)
    if (side := hypothesis.side) is None:
        return f"{n_subjects} {units}" + (f", in {n_samples} samples" if n_samples > n_subjects else "")
    sides = count_sides(design.subjects, side)
    n_paired = sum(sides) - len(np.unique(design.subjects[side != 0]))
    pairing = "" if not n_paired else ", paired" if n_paired == max(sides) else f", {n_paired} of them paired"
    repeats = f", in {np.count_nonzero(side)} samples" if np.count_nonzero(side) > sum(sides) else ""
    others = f", beside {n_others} samples of other conditions" if (n_others := np.sum(side == 0)) else ""
    return f"{sides[0]} v {sides[1]} {units}{pairing}{repeats}{others}"


def _build(study: Study, contrast: Contrast) -> tuple[Design, Hypothesis] | None:
    """With redundant columns merged; None if the contrast cannot be estimated."""
    matrix, hypothesis, of_conditions = build_model(study, contrast)
    norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    left, values, right = np.linalg.svd(matrix / norms, full_matrices=False)
    kept, scaled = values > _RANK_TOLERANCE * values[0], hypothesis / norms
    inside = scaled @ right[kept].T
    if not np.linalg.norm(scaled - inside @ right[kept]) < 1e-6 * np.linalg.norm(scaled):
        return None

    conditions, condition = np.unique(matrix[:, of_conditions], axis=0, return_inverse=True)
    conditions, condition, side = np.column_stack([np.ones(len(conditions)), conditions]), condition.ravel(), None
    condition, first = pd.factorize(condition)
    conditions = conditions[first]
    if is_saturated := np.linalg.matrix_rank(conditions) == len(conditions):
        of_means = np.linalg.lstsq(conditions.T, np.append(0, hypothesis[0, of_conditions]), rcond=None)[0]
        signs = np.sign(np.round(of_means / np.abs(of_means).max(), 6)).astype(np.intp)
        side = signs[condition] if np.count_nonzero(signs) == 2 else None
    design = Design(left[:, kept], condition, bool(is_saturated), len(matrix) - int(kept.sum()))
    null_model = conditions @ linalg.null_space(np.pad(hypothesis[:, of_conditions], ((0, 0), (1, 0))))
    tested = Hypothesis(inside / values[kept], side, linalg.orth(null_model, _RANK_TOLERANCE))
    return design if study.subject is None else with_blocks(design, tested, study.subject.codes), tested


def with_blocks(design: Design, hypothesis: Hypothesis, subject: Ints) -> Design:
    """The model in which samples of one `subject` are alike, and more so those of one condition in it."""
    subject = pd.factorize(subject)[0]
    cell = combinations(subject, design.condition)
    n_samples, n_cells, n_subjects = len(subject), int(cell.max()) + 1, int(subject.max()) + 1
    blocks = (cell,) * int(n_cells < n_samples) + (subject,) * int(n_subjects < n_cells)
    # Covariates that vary between repeats are estimated from them, at no cost to the other residuals.
    n_rows = n_cells + _rank(_centred(design.matrix, cell))
    design = replace(design, blocks=blocks, has_repeats=n_cells < n_samples, df=n_rows - design.matrix.shape[1])

    within, compared = _centred(design.matrix, subject), hypothesis.compared
    df = n_rows - n_subjects - _rank(within)
    is_crossed = 1 not in np.bincount(subject[compared][first_of_each(cell[compared])])
    weights = hypothesis.weights / np.linalg.norm(hypothesis.weights, axis=1, keepdims=True)
    is_estimable = _rank(np.vstack([within, weights])) == _rank(within)
    return replace(design, is_within=True, df=df) if is_crossed and is_estimable and df > 0 else design


def _centred(matrix: Floats, members: Ints) -> Floats:
    return matrix - pd.DataFrame(matrix).groupby(members).transform("mean").to_numpy()


def _rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=1e-7))

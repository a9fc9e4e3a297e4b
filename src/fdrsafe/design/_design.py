"""The one builder of designs, and the refusal of one that cannot answer its question."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._messages import listing
from .._types import Floats, Ints, Mask, Refusal
from ..read import Contrast, Source, Study, combinations, first_of_each
from ._model import Model, build_model
from ._wording import doubts, model_facts

_RANK_TOLERANCE = 1e-9
#: Covariates are costly if they raise the least effect by this factor, as losing 70% of the samples would. The other
#: genes typically add that many degrees of freedom.
_COSTLY, _PRIOR_DF = 1.8, 4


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
    #: And the same whether it is true or not.
    full_model: Floats
    #: What the log ratio of the two sides is multiplied by to give the effect, which is for one unit of a number.
    per_ratio: float = 1.0
    is_interaction: bool = False
    cautions: tuple[str, ...] = ()
    #: The model and the direction in words, for the diagnostics.
    facts: Mapping[str, str] = {}

    @property
    def compared(self) -> Mask | slice:
        return slice(None) if self.side is None else self.side != 0


def with_directions(source: Source) -> Source:
    """The source, with each contrast that has several coefficients in the whole study marked as unsigned."""
    study = source.study
    assert study is not None
    asked = {each.contrast.name: each.contrast for each in source.comparisons}
    if not (terms := [each for each in asked.values() if each.levels is None]):
        return source
    distinct = study.take(study.rows[first_of_each(study.batches()[study.rows])])
    asked |= {each.name: replace(each, signed=len(build_model(distinct, each).hypothesis) < 2) for each in terms}
    return replace(
        source, comparisons=[replace(each, contrast=asked[each.contrast.name]) for each in source.comparisons]
    )


def build_design(study: Study, contrast: Contrast) -> tuple[Design, Hypothesis]:
    """The design of a study whose rows are samples."""
    model, units = build_model(study, contrast), "samples" if study.subject is None else "donors"
    covariates = sorted(frozenset().union(*model.made_of) - model.of_conditions)

    def with_covariates(names: list[str]) -> tuple[Design, Hypothesis] | None:
        built = _build(study, model, model.columns_of(model.of_conditions.union(names)))
        return built if built is not None and built[0].df > 0 else None

    if not len(model.hypothesis):
        raise Refusal(f"Too few values of {listing(contrast.variables)} are left to compare. More {units} are needed.")
    if (built := with_covariates(covariates)) is not None:
        cautions = doubts(study, model, contrast, len(built[1].weights))
        if covariates and (plain := with_covariates([])) is not None and (cost := _cost(built, plain)) > _COSTLY:
            alone = {name: _cost(with_covariates([name]) or built, plain) for name in covariates}
            costly = [name for name in covariates if alone[name] > _COSTLY] or covariates
            cautions += (
                f"{listing(costly)} is nearly confounded with the groups, or takes most of the degrees of freedom. A "
                f"change must be {cost:.0f} times as large to be found as without it, so real ones will be missed. "
                "If it follows from the condition, leave it out; if it has many rare levels, merge them.",
            )
        return built[0], built[1]._replace(cautions=cautions, facts=model_facts(study, model, contrast))
    if _build(study, model, model.columns_of(model.of_conditions)) is None:
        raise Refusal(
            f"The contrast cannot be estimated, as some combinations of {listing(sorted(model.of_conditions))} have no "
            "samples, or those variables are confounded with each other. Ask for another, or simplify `design`."
        )
    if with_covariates([]) is None:
        raise Refusal(
            f"Too few {units} are left to tell how much they vary: the model of {listing(sorted(model.of_conditions))} "
            "has no residual degrees of freedom. More are needed, or a `design` with fewer terms."
        )
    raise Refusal(
        f"{listing([name for name in covariates if with_covariates([name]) is None] or covariates)} is confounded with "
        f"the groups, or leaves no {units} to spare, so the groups' difference cannot be told from its effect. "
        f"Leave it out of `{'design' if study.formula else 'adjust_for'}`, and read the results as the effect of both."
    )


def _cost(built: tuple[Design, Hypothesis], plain: tuple[Design, Hypothesis]) -> float:
    """By what factor the covariates raise the least effect that reaches a p-value of 0.001, if they explain nothing."""
    own, least = (
        np.sqrt(np.mean(hypothesis.weights**2) * hypothesis.weights.shape[1])
        * special.stdtrit(design.df + _PRIOR_DF, 0.9995)
        for design, hypothesis in (built, plain)
    )
    return float(own / least)


def count_sides(subjects: Ints, side: Ints) -> tuple[int, int]:
    return len(np.unique(subjects[side > 0])), len(np.unique(subjects[side < 0]))


def describe(design: Design, hypothesis: Hypothesis, units: str) -> str:
    """The design in words, such as "6 v 7 donors, 3 of them paired"."""
    n_subjects, n_samples = int(design.subjects.max()) + 1, len(design.matrix)
    if (side := hypothesis.side) is None:
        repeats = f", in {n_samples} samples" if n_samples > n_subjects else ""
        several = f", by an F test of {count} coefficients" if (count := len(hypothesis.weights)) > 1 else ""
        return f"{n_subjects} {units}{repeats}{', each compared with itself' * design.is_within}{several}"
    sides = count_sides(design.subjects, side)
    n_paired = sum(sides) - len(np.unique(design.subjects[side != 0]))
    pairing = "" if not n_paired else ", paired" if n_paired == max(sides) else f", {n_paired} of them paired"
    repeats = f", in {np.count_nonzero(side)} samples" if np.count_nonzero(side) > sum(sides) else ""
    others = f", beside {n_others} samples of other conditions" if (n_others := np.sum(side == 0)) else ""
    return f"{sides[0]} v {sides[1]} {units}{pairing}{repeats}{others}"


def _build(study: Study, model: Model, columns: Mask) -> tuple[Design, Hypothesis] | None:
    """From these `columns`, with redundant ones merged; None if no part of the contrast can be estimated."""
    matrix, hypothesis = model.matrix[:, columns], model.hypothesis[:, columns]
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    left, values, right = np.linalg.svd(matrix / norms, full_matrices=False)
    kept = values > _RANK_TOLERANCE * values[0]
    # A combination can be estimated if it lies in the span of the matrix's rows.
    spanning = linalg.orth((hypothesis / norms).T).T
    combined, outside = np.linalg.svd(spanning - spanning @ right[kept].T @ right[kept], full_matrices=False)[:2]
    if not (estimable := outside < 1e-6).any():
        return None
    hypothesis = hypothesis if len(hypothesis) == 1 else combined[:, estimable].T @ spanning * norms

    own = model.columns_of(model.of_conditions)[columns]
    conditions, condition = np.unique(matrix[:, own] / norms[own], axis=0, return_inverse=True)
    condition, first = pd.factorize(condition.ravel())
    conditions = np.column_stack([np.ones(len(conditions)), conditions[first]])
    about = np.pad((hypothesis / norms)[:, own], ((0, 0), (1, 0)))
    null_model = linalg.orth(conditions @ linalg.null_space(about), _RANK_TOLERANCE)
    tested = Hypothesis(
        (hypothesis / norms) @ right[kept].T / values[kept], None, null_model, linalg.orth(conditions, _RANK_TOLERANCE)
    )
    made_of = [each for each, used in zip(model.made_of, np.abs(model.hypothesis).sum(axis=0), strict=True) if used]
    tested = tested._replace(is_interaction=min(map(len, made_of)) > 1)
    is_saturated = _rank(conditions) == len(conditions)
    if is_saturated and len(model.hypothesis) == 1:
        of_means = np.linalg.lstsq(conditions.T, about[0], rcond=None)[0]
        signs = np.sign(np.round(of_means / np.abs(of_means).max(), 6)).astype(np.intp)
        if np.count_nonzero(signs) == 2:
            tested = tested._replace(side=signs[condition], per_ratio=float(np.round(np.abs(of_means).max(), 12)))
    design = Design(left[:, kept], condition, is_saturated, len(matrix) - int(kept.sum()))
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

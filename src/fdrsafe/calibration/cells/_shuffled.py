"""Choosing the matrix to permute, and taking a group's scores to z."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._settings import Settings
from ..._types import Floats, Ints
from ...engine import Engine, Pending
from ...sources import Comparison, Source
from .._calibrated import Calibrated, CellMoments, choose_covariate, within_limits
from .._prior import CELLS
from ._matching import compared_cells, count_unmatched, few_enough, first_look, probe_genes
from ._permute import Tier, observe, permute, smaller_side, split_into_tiers, straighten
from ._sketch import Sketch, sketch
from ._survey import Sides, Survey, Totals, survey
from ._tests import Wilcoxon, cells_needed

_NOT_REPRODUCED = "the expression matrix does not reproduce the stored scores (have cells, genes or values changed?)"
_UNLABELLED = "the group's cells are no longer labelled in adata.obs"


#: Calibrates a comparison by permutation, or says in words why it cannot.
Shuffler = Callable[[Comparison], Calibrated | str]


class _Evidence(NamedTuple):
    """What two passes over the matrix left for all comparisons."""

    test: str
    settings: Settings
    #: Each group's number in the survey.
    labels: dict[str, int]
    survey: Survey
    probed: Ints | None
    #: Comparisons with the rest all have the same tiers.
    values: Sketch | list[Tier] | None = None


def from_cells(source: Source, settings: Settings, engine: Engine) -> Shuffler | Pending[Shuffler]:
    """Read the first matrix that gives the scores of any of the comparisons."""
    if settings.n_permutations == 0:
        return partial(_because, "n_permutations is 0")
    if not source.expressions:
        return partial(_because, "the AnnData has no expression matrix with all the tested genes")
    if not (located := [comparison for comparison in source.comparisons if comparison.split is not None]):
        return partial(_because, _UNLABELLED)
    n_cells = int(source.expressions[0].matrix.shape[0])
    sides = Sides.of([each.split for each in located if each.split is not None], n_cells)
    probed = probe_genes(located[0], n_cells) if "wilcoxon" in source.test else None
    labels = {each.group: label for label, each in enumerate(located)}
    for expression in source.expressions:
        evidence = _Evidence(source.test, settings, labels, found := survey(expression, sides, probed, engine), probed)
        if any(first_look(found, label, each, source.test, probed) is not None for label, each in enumerate(located)):
            return engine.then(partial(_with_sketch, evidence), sketch(expression.matrix, found, settings, engine))
    return partial(_shuffle, evidence)


def _because(reason: str, _: Comparison) -> str:
    return reason


def _with_sketch(evidence: _Evidence, values: Sketch) -> Shuffler:
    found, test = evidence.survey, evidence.test
    shared = split_into_tiers(values, slice(None), found.pool(0), test) if found.sides.against_rest else values
    return partial(_shuffle, evidence._replace(values=shared))


def _shuffle(evidence: _Evidence, comparison: Comparison) -> Calibrated | str:
    if comparison.split is None:
        return _UNLABELLED
    unmatched = "no matrix reproduces its scores" if evidence.test == "wilcoxon_binned" else _NOT_REPRODUCED
    return _calibrate(evidence, comparison) or unmatched


def _calibrate(evidence: _Evidence, comparison: Comparison) -> Calibrated | None:
    """Map each statistic to z through the permutation null of genes with a like detection count."""
    assert comparison.split is not None
    label = evidence.labels[comparison.group]
    unmatched = first_look(evidence.survey, label, comparison, evidence.test, evidence.probed)
    if unmatched is None or evidence.values is None:
        return None
    group, pool, tiers = evidence.survey.group(label), evidence.survey.pool(label), evidence.values
    if isinstance(tiers, Sketch):
        tiers = split_into_tiers(tiers, compared_cells(comparison.split), pool, evidence.test)
    if (scores := _own_scores(comparison, tiers, group, pool, unmatched)) is None:
        return None

    tested, sizes, welch = comparison.tested, (pool.n_cells, group.n_cells), comparison.origin == "welch"
    table, count = permute(tiers, pool.detected, tested, group.n_cells, evidence.settings)
    detected, (stored, recomputed) = pool.detected[tested], (each[tested] for each in scores)
    covariate, name = choose_covariate(comparison, detected.astype(float), "detection count")
    needed = cells_needed(stored, detected, *sizes, welch=welch) * (pool.negatives[tested] == 0)
    z = table.sharpen(table.z(straighten(stored, detected, *sizes, welch=welch)), needed)
    spread = table.spread_z(
        straighten(recomputed, detected, *sizes, welch=welch), z if covariate is None else covariate
    )
    # A skewed null can put its median beyond a small statistic. No gene is evidence for the other direction.
    same_side = np.where(z * comparison.statistic[tested] > 0, z, 0)
    drift, wider = table.between_shuffles()
    return Calibrated(
        within_limits(same_side),
        within_limits(np.where(np.isnan(spread), z, spread)),
        f"{count} permutations",
        replace(CELLS, drift=drift, wider=np.hypot(CELLS.wider, wider)),
        covariate,
        name,
        moments=_moments(group.among(tested), pool.among(tested), evidence.survey.baseline_of(tested)),
    )


def _own_scores(
    comparison: Comparison, tiers: Sequence[Tier], group: Totals, pool: Totals, unmatched: Ints
) -> tuple[Floats, Floats] | None:
    """The stored scores without tie correction, and the same in the shuffles' arithmetic wherever that can be had.

    None where the ranks of the genes that are whole do not give the stored scores.
    """
    assert comparison.split is not None
    first, divisors = tiers[0], np.ones((2, len(pool.detected)))
    for tier in tiers:
        if isinstance(tier.test, Wilcoxon):
            divisors[:, tier.genes] = tier.test.variants
    whole = first.genes[: len(first.genes) * (first.number == 0)]
    with np.errstate(invalid="ignore", over="ignore"):
        observed = observe(first, comparison.split.group, smaller_side(group.n_cells, pool.n_cells))[: len(whole)]
    if isinstance(first.test, Wilcoxon):
        among_whole = count_unmatched(comparison.statistic[whole], observed / divisors[:, whole])
        if not few_enough(among_whole, len(comparison.tested)):
            return None
        unmatched = unmatched + among_whole
    stored = comparison.statistic * divisors[np.argmin(unmatched)]
    recomputed = stored.astype(np.float32)
    recomputed[whole] = observed
    return stored, recomputed


def _moments(group: Totals, pool: Totals, baseline: Floats) -> CellMoments:
    sizes = np.array([[group.n_cells], [pool.n_cells - group.n_cells]])
    detected, sums, squares = (np.stack([own, both - own]) for own, both in zip(group[1:4], pool[1:4], strict=True))
    # The subtraction leaves rounding errors where a side has no values.
    sums, squares = sums * (detected > 0), squares * (detected > 0)
    variances = np.maximum(squares - sums**2 / sizes, 0) / (sizes - 1)
    return CellMoments(tuple(sizes.ravel().tolist()), sums / sizes + baseline, variances, detected)

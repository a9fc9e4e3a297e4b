"""scanpy's comparisons, made again on the shares of the counts."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._messages import listing
from ..._settings import Settings
from ..._stats import quantile, staggered, unsort
from ..._types import Floats, Refusal
from ...counts import Counts, find_counts
from ...engine import Engine
from ...read import Reported, Source
from .._depth import depth_caution, depth_ratio
from .._evidence import Evidence, Part, choose_covariate, within_limits
from .._fold_changes import NOT_SHARES
from .._power import LEAST_DETECTED, detectable_effect
from .._prior import OWN_TEST
from ..statistics import from_statistics
from ._binomial import binomial_z, z_lost
from ._contrast import Contrast, contrast, information
from ._moments import Moments, WeightSums, sum_moments
from ._typical import typical_change

_NOT_REPRODUCED = "the expression matrix does not reproduce the stored scores (have cells, genes or values changed?)"
_UNLABELLED = "the group's cells are no longer labelled in adata.obs"
#: Batches are refused if they leave less than this share of the information, and warned of below that.
_CONFOUNDED, _COSTLY = 0.05, 0.3
#: Where genes differ widely, the level of "no change" is uncertain by this share of their spread.
_LEVEL_ERROR = 0.15


class _Cells(NamedTuple):
    """What all comparisons share, besides the moments of the second pass."""

    counts: Counts
    adjusted_for: list[str]
    settings: Settings


def from_cells(source: Source, settings: Settings, engine: Engine) -> Iterator[Part]:
    """Read the matrix twice, for all comparisons together; or for a large screen, once more for each part of it."""
    study, splits = source.study, {each.group: each.split for each in source.comparisons if each.split is not None}
    assert study is not None
    counts, why = None, _NOT_REPRODUCED
    if settings.n_permutations == 0:
        why = "n_permutations is 0"
    elif not study.matrices or not splits:
        why = _UNLABELLED if study.matrices else "the AnnData has no matrix with all the tested genes"
    elif (counts := find_counts(source, engine)) is None and not study.variables.empty:
        raise ValueError(f"`adjust_for` needs the cells, but {_NOT_REPRODUCED}. Rerun rank_genes_groups.")
    if counts is None:
        yield source.comparisons, partial(_without_cells, settings, why)
        return
    cells, waiting = _Cells(counts.without_cells(), list(study.variables), settings), source.comparisons
    for chosen, moments in sum_moments(counts, splits, study.batches(), engine):
        later = splits.keys() - chosen.keys()
        part = [replace(each, split=chosen.get(each.group)) for each in waiting if each.group not in later]
        waiting = [each for each in waiting if each.group in later]
        yield part, engine.then(partial(partial, _test_group, cells), moments)


def _without_cells(settings: Settings, why: str, comparison: Reported, _: dict) -> Evidence:
    return from_statistics(comparison, settings, why=why)


def _test_group(cells: _Cells, moments: Moments, comparison: Reported, _: dict) -> Evidence:
    counts, split = cells.counts, comparison.split
    if split is None or counts.tested is None or not counts.tested.gives(comparison):
        why = _UNLABELLED if split is None else _NOT_REPRODUCED
        if cells.adjusted_for:
            raise Refusal(f"`adjust_for` needs the cells, but {why}. Rerun the test.")
        return from_statistics(comparison, cells.settings, why=why)
    sides = moments.side_weights(comparison.group, split)
    kept, names = _information_kept(*sides), listing(cells.adjusted_for)
    if not kept >= _CONFOUNDED:
        raise Refusal(
            f"{names} is confounded with the groups: hardly any of its levels has cells of both sides. Leave it out of "
            "`adjust_for`; if its levels are donors or samples, pass it as `sample_key`."
            if cells.adjusted_for
            else "One side's cells have no counts. Filter the empty cells, and rerun rank_genes_groups."
        )

    every, columns = contrast(moments, comparison.group, split), counts.expression.columns[comparison.tested]
    found, typical, spread = every.among(columns), np.zeros(len(columns)), 0.0
    # The user's own size factors are the user's word on what is typical.
    if counts.scale.own_depth and cells.settings.null != "theoretical":
        typical, spread = _typical_of(every, columns)
    covariate, name = choose_covariate(comparison, found.detected, "detection count")
    statistic, z, fitted = _test(found, typical, spread, covariate)

    ratio = depth_ratio(counts, split)
    cautions = [*(counts.cautions or depth_caution(counts, split, ratio))]
    if kept < _COSTLY:
        cautions.append(
            f"{names} is nearly confounded with the groups, so only a small part of the cells can be compared and "
            "real changes will be missed. If its levels are donors or samples, pass it as `sample_key`."
        )
    within = f", within {np.count_nonzero(information(*sides))} levels of {names}" if cells.adjusted_for else ""
    means = every.shares.means[:, counts.expression.columns] / information(*sides).sum()
    facts = {"depth_ratio": ratio, "typical_change": float(quantile(typical) / np.log(2))}
    if counts.scale.kind == "values":
        means += counts.scale.level[counts.expression.columns]
    else:
        n_cells = sum(side.n.sum() for side in sides)
        precision = found.precision[found.varies & (found.detected >= LEAST_DETECTED * n_cells)]
        facts["detectable_effect"] = detectable_effect(variance := 1 / precision, variance)
        means *= 1e6
    return Evidence(
        z,
        fitted,
        f"cells{within}, from {counts}",
        OWN_TEST,
        covariate,
        name,
        cautions=tuple(cautions),
        statistic=statistic,
        facts=facts,
        means=means,
        fold_changes=NOT_SHARES if counts.scale.kind == "values" else found.shares.ratio("cells"),
    )


def _information_kept(group: WeightSums, other: WeightSums) -> float:
    whole = (WeightSums(*np.sum(side, axis=1, keepdims=True)) for side in (group, other))
    return float(information(group, other).sum() / max(information(*whole).sum(), 1e-300))


def _typical_of(every: Contrast, columns: np.ndarray) -> tuple[Floats, float]:
    """Among all the matrix's genes, as the tested ones may be a chosen few."""
    varying, typical = np.flatnonzero(every.varies), np.zeros(len(every.detected))
    if not varying.size:
        return typical[columns], 0.0
    typical[varying], spread = typical_change(every.among(varying))
    return typical[columns], spread


def _test(found: Contrast, typical: Floats, spread: float, covariate: Floats | None) -> tuple[Floats, Floats, Floats]:
    """Each gene's z against an equal share; that beyond the whole range of no change; and one to fit the models to."""
    statistic, z, fitted = np.zeros((3, len(typical)))
    fitted[~found.varies] = np.nan
    genes = np.flatnonzero(found.varies)
    found, typical = found.among(genes), typical[genes]
    statistic[genes] = equal = binomial_z(found, 0)

    side = np.sign(equal)
    edge = side * (np.maximum(side * typical, 0) + _LEVEL_ERROR * spread)
    # The cap may make a difference out of a few cells' surplus, but not against the direction of the shares.
    agrees = side * np.subtract(*found.shares.means) > 0
    z[genes] = side * agrees * np.maximum(side * (equal - z_lost(found, edge)), 0)

    # Like genes take turns along their ranges of p-values, so that together they are N(0, 1).
    chosen = () if covariate is None or np.array_equal(covariate[genes], found.detected) else (covariate[genes],)
    in_group, in_other, detected = found.ranks
    along = unsort(staggered(len(genes)), np.lexsort((in_other, *chosen, in_group, detected)))
    fitted[genes] = binomial_z(found, typical, along)
    return statistic, within_limits(z), within_limits(fitted)

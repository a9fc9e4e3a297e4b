"""The genes to show where none are named."""

import numpy as np

from .._types import Floats, Ints
from ._groups import GenesByGroups
from ._wording import is_shared

#: A gene is called specific where that is more likely than not.
_LIKELY = 0.5


def top_genes(table: GenesByGroups, count: int) -> dict[str, Ints]:
    """Labelled sets of rows, each of up to `count`."""
    z = np.nan_to_num(table.of(lambda each: each.z))
    sets = {}
    if table.contrasts:
        sets = _of_each_contrast(table, z, count)
    elif len(table.estimated) > 1:
        sets = _shared_and_single(table, z, count)
    least = np.where(table.tested, table.qvalue, np.inf).min(axis=1)
    order = np.lexsort((-np.abs(z).max(axis=1), least))
    return sets or {"lowest qvalue": order[np.isfinite(least[order])][:count]}


def _of_each_contrast(table: GenesByGroups, z: Floats, count: int) -> dict[str, Ints]:
    """The strongest discoveries, as many as two full sets in all."""
    strength, of_column = np.abs(z) * table.called, np.array([each.contrast for each in table.results])
    score = np.column_stack([strength[:, of_column == name].max(axis=1) for name in table.contrasts])
    genes, chooser = _from_each_group(score, 2 * count)
    return {table.contrasts[each]: genes[chooser == each][:count] for each in np.unique(chooser)}


def _shared_and_single(table: GenesByGroups, z: Floats, count: int) -> dict[str, Ints]:
    ups, downs = (np.sum(table.called & test, axis=1, keepdims=True) for test in (z > 0, z <= 0))
    label, score = "specific", table.of(lambda each: each.specificity) - _LIKELY
    if not np.any(table.called & (score > 0)):
        label, score = "clearest in one", np.where(np.where(z > 0, ups, downs) == 1, _lead(z), 0)
    single, group = _from_each_group(np.where(table.called, score, 0), count)

    # A marker is up in one group and so down in the others, which is nothing that they share.
    n_alike, total = np.where(ups * downs, 0, ups + downs), np.abs(z.sum(axis=1, keepdims=True))
    n_alike[single] = 0
    # Without a joint model, two groups can be alike just by both being set against the rest.
    least = 2 if is_shared(table.estimated[0]) else len(table.estimated) // 2 + 1
    rank = n_alike + total / (1 + total)
    shared, _ = _from_each_group(np.where(table.called & (n_alike >= least), rank, 0), count)
    sets = {
        "shared": shared[np.argsort(-rank[shared, 0], kind="stable")],
        label: single[np.argsort(group, kind="stable")],
    }
    return {name: rows for name, rows in sets.items() if rows.size}


def _lead(z: Floats) -> Floats:
    """By how much each z is beyond twice that of any other group in its direction, where it is the largest."""
    ordered = np.sort(z, axis=1)
    lead = np.where(z > 0, z - 2 * ordered[:, -2:-1].clip(min=0), 2 * ordered[:, 1:2].clip(max=0) - z)
    return np.where(np.abs(z) == np.abs(z).max(axis=1, keepdims=True), lead, 0)


def _from_each_group(score: Floats, count: int) -> tuple[Ints, Ints]:
    """Genes with a positive score, and who chose them: the groups take turns, so that a large one cannot take all."""
    score = np.nan_to_num(score)
    chosen: list[tuple[int, int]] = []
    while len(chosen) < count and score.max() > 0:
        for group in np.argsort(-score.max(axis=0), kind="stable"):
            if score[gene := score[:, group].argmax(), group] > 0:
                chosen.append((int(gene), group))
                score[gene] = 0
    genes, groups = np.array(chosen[:count], dtype=np.intp).reshape(-1, 2).T
    return genes, groups

"""Merging clusters until all that are left stand apart."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from .._types import Floats
from ..engine import one_blas_thread
from ..read import rows_by_level
from ._gap import APART, gap_score

#: Fewer cells than this could not show a gap, however wide.
FEWEST_CELLS = 10
#: A group is tested against this many of the nearest, so that the time grows with the cells and not with the pairs.
_NEIGHBOURS = 5
MERGED, TOO_SMALL = "not shown apart", "too small to tell"

_Group = tuple[int, ...]


def merge(embedding: Floats, labels: pd.Categorical) -> pd.DataFrame:
    """Join the nearest two groups that have no gap between them, and repeat. Gives the table of ``tl.distinct``."""
    names = list(labels.categories)
    cells = [embedding[rows] for rows in rows_by_level(labels).values()]
    sizes, sums = np.array([len(each) for each in cells]), np.array([each.sum(axis=0) for each in cells])

    @cache
    def score(first: _Group, second: _Group) -> float:
        pooled = np.concatenate([cells[each] for each in first + second])
        pooled -= sums[list(first + second)].sum(axis=0) / len(pooled)
        return gap_score(pooled, np.arange(len(pooled)) >= sizes[list(first)].sum())

    centres: dict[_Group, Floats] = {(i,): sums[i] / size for i, size in enumerate(sizes) if size >= FEWEST_CELLS}
    with one_blas_thread():
        while joined := next((pair for pair in _neighbours(centres) if score(*pair) <= APART), None):
            members = sorted(joined[0] + joined[1])
            centres = {group: centre for group, centre in centres.items() if group not in joined}
            centres[tuple(members)] = sums[members].sum(axis=0) / sizes[members].sum()

    merged, pairs = _names(list(centres), names), _neighbours(centres)
    rows = [(False, TOO_SMALL, name, "", "", np.nan) for name in names]
    for group in centres:
        others = [(score(*pair), merged[pair[pair[0] == group]]) for pair in pairs if group in pair]
        least, closest = min(others, default=(np.nan, ""))
        for each in group:
            joined_to = ", ".join(names[other] for other in group if other != each)
            alone = len(group) == 1 and bool(others)
            verdict = "apart" if alone else MERGED if len(group) > 1 else TOO_SMALL
            rows[each] = (alone, verdict, merged[group], joined_to, closest, least)
    columns = ["distinct", "verdict", "merged", "not_apart_from", "closest", "score"]
    table = pd.DataFrame(rows, pd.Index(names, dtype=object, name="group"), columns)
    table.insert(0, "n_cells", sizes)
    return table


def _neighbours(centres: dict[_Group, Floats]) -> list[tuple[_Group, _Group]]:
    """The pairs to test, nearest first."""
    if len(groups := sorted(centres)) < 2:
        return []
    points = [centres[group] for group in groups]
    distances = cdist(points, points)
    near = distances <= np.sort(distances)[:, [min(_NEIGHBOURS, len(groups) - 1)]]
    first, second = np.nonzero(np.triu(near | near.T, 1))
    return [(groups[first[pair]], groups[second[pair]]) for pair in np.argsort(distances[first, second], kind="stable")]


def _names(groups: list[_Group], names: list[str]) -> dict[_Group, str]:
    """Such as "0+3+5". A cluster that stands alone keeps its label, and no other group takes it."""
    plus = "+" if all(name.isdigit() for name in names) else " + "
    made: dict[_Group, str] = {}
    for group in groups:
        shown = group if len(group) <= 5 else group[:3]
        name = plus.join(names[each] for each in shown) + ("" if shown == group else f" and {len(group) - 3} more")
        while len(group) > 1 and (name in names or name in made.values()):
            name += " (merged)"
        made[group] = name
    return made

"""Merging clusters until all that are left stand apart."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from .._types import Floats
from ..engine import one_blas_thread
from ..read import rows_by_level
from ._gap import APART, gap_score

#: Two clusters of fewer cells could not show a gap, however wide.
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

    means, large = sums / sizes[:, None], np.flatnonzero(sizes >= FEWEST_CELLS).tolist()
    centres: dict[_Group, Floats] = {(each,): means[each] for each in large}
    with one_blas_thread():
        while joined := next((pair for pair in _neighbours(centres) if score(*pair) <= APART), None):
            both = sorted(joined[0] + joined[1])
            centres = {group: centre for group, centre in centres.items() if group not in joined}
            centres[tuple(both)] = sums[both].sum(axis=0) / sizes[both].sum()
        members = {group: list(group) for group in centres}
        # A tiny cluster may join only its nearest group, as it cannot be told from small ones however far away.
        for tiny in np.flatnonzero(sizes < FEWEST_CELLS).tolist() if large else ():
            nearest = large[cdist(means[[tiny]], means[large]).argmin()]
            if score(host := next(group for group in centres if nearest in group), (tiny,)) <= APART:
                members[host] = sorted([*members[host], tiny])

    merged, pairs = _names(members, names), _neighbours(centres)
    rows = [(False, TOO_SMALL, name, "", "", np.nan) for name in names]
    for group, inside in members.items():
        others = [(score(*pair), merged[pair[pair[0] == group]]) for pair in pairs if group in pair]
        least, closest = min(others, default=(np.nan, ""))
        verdict = MERGED if len(inside) > 1 else "apart" if others else TOO_SMALL
        for each in inside:
            joined_to = ", ".join(names[other] for other in inside if other != each)
            rows[each] = (verdict == "apart", verdict, merged[group], joined_to, closest, least)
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


def _names(members: dict[_Group, list[int]], names: list[str]) -> dict[_Group, str]:
    """Such as "0+3+5". A cluster that stands alone keeps its label, and no other group takes it."""
    plus = "+" if all(name.isdigit() for name in names) else " + "
    made: dict[_Group, str] = {}
    for group, inside in members.items():
        shown = inside if len(inside) <= 5 else inside[:3]
        name = plus.join(names[each] for each in shown) + ("" if shown == inside else f" and {len(inside) - 3} more")
        while len(inside) > 1 and (name in names or name in made.values()):
            name += " (merged)"
        made[group] = name
    return made

"""Whether there is a gap between two groups of cells, or they are pieces of one cloud.

Every projection of a log-concave cloud is log-concave, and so is that of its part on one side of a plane (Prékopa's
theorem). That holds for any direction, so the clustering's own choice of the cut cannot make a gap, except by chance.
"""

import numpy as np

from .._types import Floats, Mask

#: The score above which two groups are apart: the normal's upper 0.1%.
APART = 3.09
#: The place and width of the middle window, where the groups' medians are at 0 and 1.
_WINDOWS = np.array([(1 / 2, 1 / 2), (1 / 3, 1 / 3), (1 / 2, 1 / 3), (2 / 3, 1 / 3)])
#: A dip to this proportion of the bound is let pass, as enough cells would show any slight departure from it.
_TOLERANCE = 0.8


def gap_score(cells: Floats, second: Mask) -> float:
    """How clearly cells are lacking between the `second` group and the others. A score, not an exact z.

    Heavy tails and bends make dips too. Where either explains the dip, the score is 0.
    """
    cells = cells - cells.mean(axis=0)
    position = _positions(cells, second)
    if position is None:
        return 0.0
    score = _dip(position)
    if score > APART and (_dip(position, power=-0.5) < 0 or _dip(position[_toward_middle(cells, position)]) < 0):
        return 0.0
    return score


def _positions(cells: Floats, second: Mask) -> Floats | None:
    """Each cell's place from one median to the other, by a ridge regression of the label that leaves that cell out."""
    gram, label = cells.T @ cells, second - second.mean()
    if not (ridge := np.trace(gram) / len(cells)):
        return None
    weights = cells @ np.linalg.inv(gram + ridge * np.eye(len(gram)))
    leverage = np.einsum("ij,ij->i", weights, cells)
    predicted = (weights @ (label @ cells) - leverage * label) / (1 - leverage - 1 / len(cells))
    start, end = np.median(predicted[~second]), np.median(predicted[second])
    return (predicted - start) / (end - start) if end > start else None


def _dip(position: Floats, power: float = 0.0) -> float:
    """The largest shortfall of the m cells at c, given the a and b cells in equal windows at 0 and 1.

    A log-concave density has ``m ≥ a^(1−c) b^c``. With the `power` mean of a and b in place of the geometric, −½ lets
    in tails as heavy as Cauchy's. For e, the tolerated part of the bound, the score is ``2 (√e − √(m + ⅜))`` over its
    standard error for Poisson counts.
    """
    place, width = _WINDOWS.T
    centres, ordered = np.outer([0, 0, 1], np.ones(len(place))), np.sort(position)
    centres[1] = place
    counts = np.searchsorted(ordered, centres + width / 2) - np.searchsorted(ordered, centres - width / 2)
    middle, ends = counts[1], np.maximum(counts[::2], 0.5)
    terms = np.array([1 - place, place]) * ends**power
    bound = _TOLERANCE * (terms.sum(axis=0) ** (1 / power) if power else (ends**terms).prod(axis=0))
    variance = 1 + bound * ((terms / terms.sum(axis=0)) ** 2 / ends).sum(axis=0)
    return float(np.max(2 * (np.sqrt(bound) - np.sqrt(middle + 3 / 8)) / np.sqrt(variance)))


def _toward_middle(cells: Floats, position: Floats) -> Mask:
    """The third of the cells that lie furthest to the side on which the middle ones are, across the line of positions.

    The ends of a bent path pile up in a projection, and this cuts them off. A gap between two clouds stays, and one
    with under about a quarter of the bound stays even if all the middle cells are in this third.
    """
    middle = np.abs(position - 0.5) < 0.25
    if middle.sum() < 3:
        return np.ones(len(cells), dtype=bool)
    along = position - position.mean()
    slope = along @ cells / (along @ along)
    offset = middle @ cells - along[middle].sum() * slope
    # With r = cells − along × slope, this is r · offset, less each cell's own part in the offset.
    squares = np.einsum("ij,ij->i", cells, cells) - 2 * along * (cells @ slope) + along**2 * (slope @ slope)
    side = cells @ offset - along * (slope @ offset) - (middle - middle.mean()) * squares
    return side >= np.quantile(side, 2 / 3)

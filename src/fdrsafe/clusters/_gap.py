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
#: A middle with under this proportion of the denser end's cells is a thin bridge, as from T to NK cells, and no bend.
_BRIDGE = 0.2


def gap_score(cells: Floats, second: Mask) -> float:
    """How clearly cells are lacking between the `second` group and the others. A score, not an exact z.

    Heavy tails and bends make dips too. Where either explains the dip, the score is 0. `cells` must be centred.
    """
    position = _positions(cells, second)
    if position is None:
        return 0.0
    score = _dip(position)
    return 0.0 if score > APART and (_is_tail(position) or _is_bend(cells, position)) else score


def _positions(cells: Floats, second: Mask) -> Floats | None:
    """Each cell's place from one median to the other, by a ridge regression of the label that leaves that cell out."""
    gram, label = cells.T @ cells, second - second.mean()
    if not (ridge := np.trace(gram) / len(cells)):
        return None
    inverse = np.linalg.inv(gram + ridge * np.eye(len(gram)))
    # Blocks stay in the processor's cache.
    blocks = np.array_split(cells, len(cells) // 1000 + 1)
    leverage = np.concatenate([np.einsum("ij,ij->i", block @ inverse, block) for block in blocks])
    predicted = (cells @ (inverse @ (label @ cells)) - leverage * label) / (1 - leverage - 1 / len(cells))
    start, end = np.median(predicted[~second]), np.median(predicted[second])
    return (predicted - start) / (end - start) if end > start else None


def _dip(position: Floats, power: float = 0.0) -> float:
    """The largest shortfall of the m cells at c, given the a and b cells in equal windows at 0 and 1.

    A log-concave density has ``m ≥ a^(1−c) b^c``. The `power` mean of a and b may replace the geometric. For e, the
    tolerated part of the bound, the score is ``2 (√e − √(m + ⅜))`` over its standard error for Poisson counts.
    """
    place, width = _WINDOWS.T
    centres, ordered = np.array(np.broadcast_arrays(0, place, 1)), np.sort(position)
    counts = np.searchsorted(ordered, centres + width / 2) - np.searchsorted(ordered, centres - width / 2)
    middle, ends = counts[1], np.maximum(counts[::2], 0.5)
    terms = np.array([1 - place, place]) * ends**power
    bound = _TOLERANCE * (terms.sum(axis=0) ** (1 / power) if power else (ends**terms).prod(axis=0))
    variance = 1 + bound * ((terms / terms.sum(axis=0)) ** 2 / ends).sum(axis=0)
    return float(np.max(2 * (np.sqrt(bound) - np.sqrt(middle + 3 / 8)) / np.sqrt(variance)))


def _is_tail(position: Floats) -> bool:
    """Whether the dip is within a standard error of what a −½-concave density allows, such as Cauchy's."""
    return _dip(position, power=-0.5) < 1


def _is_bend(cells: Floats, position: Floats) -> bool:
    """Whether the dip is gone in the third of the cells that lie furthest to the middle ones' side of the line.

    The ends of a bent path pile up in a projection, and this cuts them off. A gap between two clouds stays.
    """
    start, middle, end = (np.abs(position - place) < 0.25 for place in (0, 0.5, 1))
    if middle.sum() <= _BRIDGE * max(start.sum(), end.sum()):
        return False
    along = position - position.mean()
    across = cells - np.outer(along, along @ cells / (along @ along))
    # Each cell's own part in the direction is left out, or the middle ones would select themselves.
    side = across @ (middle @ across) - (middle - middle.mean()) * np.einsum("ij,ij->i", across, across)
    return _dip(position[side > np.quantile(side, 2 / 3)]) < 0

"""How a matrix's values come from counts, told from all its cells."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from .._types import Floats
from ..engine import Chunk, csr
from ._rows import with_data
from ._survey import LARGEST_LOGARITHM, LOG_BASES, Survey, undo_log

#: Counts are recovered if in this share of the cells the two smallest values are, to this precision, in the ratio of
#: two whole numbers, of which the lower is among these.
_MOST_CELLS, _PRECISION = 0.98, 0.01
_LOWEST_COUNTS = np.arange(1, 5)[:, None]
#: Totals that differ by less than this were made equal; by less than that, before some minor genes were dropped.
_EQUAL, _NEARLY_EQUAL = 1e-3, 0.05
#: Cells have one target if, at one of these relative distances, at least so many lie together, and they are this part
#: of those within ten times the distance. Of totals that vary smoothly they would be a tenth.
_DISTANCES, _FEWEST_CELLS, _CLUSTERED = np.logspace(-5, -2, 7), 10, 1 / 3
#: Samples' targets, which are their median depths, lie within this factor.
_TARGETS_SPAN = 10
#: Genes were left out of the totals if this proportion of the cells exceed the highest target by this factor. Dropping
#: genes afterwards can only lower a total.
_SOME_CELLS, _EXCESS = 0.01, 1.2
#: Counts vary at least as much as their mean, or a little less once ambient RNA is taken off; logarithms far less. This
#: shows in the few most abundant genes of a probe.
_LEAST_DISPERSION, _ABUNDANT_GENES = 0.75, 8
#: Stands in for the depth of a cell whose counts are not known. It only sets that cell's weight.
_COUNTS_A_GENE = 2
WORDS = {"counts": "counts in", "recovered": "counts recovered from", "shares": "shares of", "values": "means of"}


class Scale(NamedTuple):
    """A cell's values are ``log(1 + unit × counts)``, or the same without the logarithm."""

    #: "shares" are proportional to counts in each cell, by a factor that is not known. Of "values" nothing is known.
    kind: Literal["counts", "recovered", "shares", "values"]
    #: Of the logarithm; 0 for none.
    base: float
    unit: Floats
    #: What each cell's counts are a share of.
    depth: Floats
    #: False where `depth` comes from the user's size factors, as those were not made of the matrix's own totals.
    own_depth: bool
    #: For each column: its typical share in the cells that have it; or, of "values", what stands for zero.
    level: Floats
    #: Whether recovered counts can be rounded.
    is_whole: bool = False

    @property
    def has_counts(self) -> bool:
        return self.kind in ("counts", "recovered")

    @property
    def inexact(self) -> float:
        """At most this proportion of the cells have counts that could not be recovered."""
        return 1 - _MOST_CELLS if self.kind == "recovered" and not self.is_whole else 0.0

    @property
    def is_normalised(self) -> bool:
        return _spread(self.unit[self.depth > 0]) > _EQUAL

    def counts(self, chunk: Chunk) -> sparse.csr_array:
        """A chunk's counts; or its "values" above each gene's lowest, which gives scaled data their zeros back."""
        block = chunk.values
        if self.kind == "values":
            return _above(block, chunk.columns, self.level)
        data = block.data.astype(np.float32, copy=False)
        if self.kind != "counts":
            data = undo_log(data, self.base) / np.repeat(self.unit[chunk.rows], np.diff(block.indptr))
        return with_data(block, np.rint(data, out=data) if self.is_whole else data)


def read_scale(found: Survey) -> Scale:
    """The most that the values give away."""
    if found.lowest.min() < 0 or not found.n_values.any():
        return as_values(found)
    if is_binary(found):
        return _scale(found, "shares", 0, found.smallest[0])
    if found.is_whole:
        return as_counts(found)
    bases = LOG_BASES if found.largest <= LARGEST_LOGARITHM else LOG_BASES[:1]
    if (recovered := _recovered(found, bases)) is not None:
        return recovered
    base = _base_of_equal_totals(found) if len(bases) > 1 else 0
    return as_values(found) if base is None else _scale(found, "shares", base, _rough_unit(found, base))


def as_counts(found: Survey) -> Scale:
    return _scale(found, "counts", 0, np.ones(len(found.n_values)))


def as_values(found: Survey) -> Scale:
    ones: np.ndarray = np.ones(len(found.n_values), dtype=np.float32)
    return Scale("values", 0, ones, ones, True, found.lowest)


def is_binary(found: Survey) -> bool:
    """Whether no cell has two different values, as of 0 and 1 however they were normalised."""
    return bool(found.lowest.min() >= 0) and not np.isfinite(found.smallest[1]).any()


def may_be_counts(found: Survey, *, small: bool) -> bool:
    """Estimated counts need not be whole, but they are too large for logarithms or, if `small`, too variable."""
    if found.lowest.min() < 0:
        return False
    if found.largest > LARGEST_LOGARITHM or not small:
        return found.largest > LARGEST_LOGARITHM
    probe = found.probe.values.astype(float)
    means, squares = probe.mean(axis=0), probe.power(2).mean(axis=0)
    genes = np.argsort(means, kind="stable")[np.count_nonzero(means == 0) :][-_ABUNDANT_GENES:]
    return len(genes) > 0 and bool(np.median(squares[genes] / means[genes] - means[genes]) >= _LEAST_DISPERSION)


def equality_of_totals(found: Survey) -> tuple[bool, bool]:
    """Whether the values as they stand have equal totals, as normalised ones do; and whether nearly so."""
    spread = _spread_about_targets(found.totals[0][found.n_values > 0])
    return spread < _EQUAL, spread < _NEARLY_EQUAL


def _recovered(found: Survey, bases: tuple[float, ...]) -> Scale | None:
    telling = np.isfinite(found.smallest[1])
    fits = {base: _lowest_counts(*undo_log(found.smallest[:, telling], base)) for base in bases}
    base = min(fits, key=lambda each: fits[each][1].mean())
    lowest_count, error = np.ones(len(telling)), np.zeros(len(telling))
    lowest_count[telling], error[telling] = fits[base]
    if np.mean(error[telling] < _PRECISION) < _MOST_CELLS:
        return None
    exact = error < _PRECISION
    unit = np.where(exact, undo_log(found.smallest[0], base) / lowest_count, _rough_unit(found, base))
    return _scale(found, "recovered", base, unit)._replace(is_whole=bool(exact.all()))


def _lowest_counts(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The count that each cell's smallest value stands for, and how far from whole that leaves its next."""
    next_counts = _LOWEST_COUNTS * (second / first)
    whole = np.maximum(np.rint(next_counts), _LOWEST_COUNTS + 1)
    # Any large number is within a small share of a whole one.
    errors = np.minimum(np.abs(next_counts - whole) / np.minimum(whole, 2 * len(_LOWEST_COUNTS)), _PRECISION)
    best = np.argmax(errors < _PRECISION, axis=0)
    return (best + 1).astype(float), errors[best, np.arange(len(best))]


def _base_of_equal_totals(found: Survey) -> float | None:
    # Where a logarithm is undone that was never taken, large values reach the cap and make the totals equal.
    n_bases = sum(not base or found.largest * np.log(base) <= LARGEST_LOGARITHM for base in LOG_BASES)
    spreads = [_spread_about_targets(totals[found.n_values > 0]) for totals in found.totals[:n_bases]]
    base = LOG_BASES[int(np.argmin(spreads))]
    # A sum of many logarithms is steady too, so values count as linear only if their totals are exactly equal.
    return base if min(spreads) < (_NEARLY_EQUAL if base else _EQUAL) else None


def _rough_unit(found: Survey, base: float) -> Floats:
    return found.totals[LOG_BASES.index(base)] / np.maximum(_COUNTS_A_GENE * found.n_values, 1)


def _scale(found: Survey, kind: Literal["counts", "recovered", "shares"], base: float, unit: Floats) -> Scale:
    filled, totals = found.n_values > 0, found.totals[LOG_BASES.index(base)]
    unit, typical = np.where(filled, unit, 1).astype(np.float32), float(np.median(totals[filled]))
    # Normalised values with unequal totals have lost genes since, or have size factors of another kind.
    own = kind != "recovered" or _spread(unit[filled]) < _EQUAL or _were_made_equal(totals[filled])
    depth = np.rint(totals / unit) if own else filled * typical / unit
    level = undo_log(found.sums / np.maximum(found.detected, 1), base) / typical
    # Single precision hides the rounding of sums, which depends on the order of the genes and on the chunks.
    return Scale(kind, base, unit, depth.astype(np.float32), own, level.astype(np.float32))


def _spread(values: Floats) -> float:
    """The log ratio that the middle 80% of the values span."""
    return float(np.ptp(np.quantile(np.log(values), [0.1, 0.9]))) if len(values) else 0.0


def _from_target(totals: Floats) -> Floats:
    """In rising order of the totals, how far each is from those of like cells, as a log ratio.

    The target is the median, or a value that many cells cluster at, as samples may each have had their own.
    """
    logs = np.sort(np.log(totals))
    # Two cells differ by √2 times as much as one does from the middle.
    distance = np.sqrt(2) * np.abs(logs - np.median(logs))
    for reach in _DISTANCES[distance.max() > _DISTANCES]:
        near, around = (np.searchsorted(logs, logs + r) - np.searchsorted(logs, logs - r) for r in (reach, 10 * reach))
        np.minimum(distance, reach, out=distance, where=near >= np.maximum(_CLUSTERED * around, _FEWEST_CELLS))
    return distance


def _spread_about_targets(totals: Floats) -> float:
    """Totals that one large count makes up cluster too, but much further apart than samples' targets do."""
    return spread if (spread := _spread(totals)) > np.log(_TARGETS_SPAN) else float(np.median(_from_target(totals)))


def _were_made_equal(totals: Floats) -> bool:
    """Whether cells were normalised by their totals over these very genes, or nearly."""
    on_target = np.sort(totals)[_from_target(totals) < _NEARLY_EQUAL]
    return 2 * len(on_target) > len(totals) and bool(np.mean(totals > _EXCESS * on_target[-1]) < _SOME_CELLS)


def _above(block: sparse.csr_array, columns: slice, lowest: Floats) -> sparse.csr_array:
    if not lowest[columns].any():
        return block
    if lowest[columns].min() >= 0:
        # Only a gene without zeros has a lowest value above zero, so nothing needs filling in.
        above = with_data(block, block.data - lowest.take(block.indices)).copy()
        above.eliminate_zeros()
        return above
    above = sparse.csr_array(block[:, columns].toarray() - lowest[columns])
    return csr(above.data, above.indices + columns.start, above.indptr, block.shape[1])

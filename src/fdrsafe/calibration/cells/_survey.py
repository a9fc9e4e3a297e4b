"""The first pass over the matrix: sums of powers of each gene's values, for every side of every comparison."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints
from ...engine import Chunk, Engine
from ...sources import Expression, Split
from .._rows import ByLabel, Rows, add_up, join_rows, sum_runs

_FIRST_ROWS = 100


class Sides(NamedTuple):
    """Which cells the comparisons use. They have one reference, or else each is against the rest."""

    #: Each cell's comparison by number; one more for the reference, and -1 for neither.
    labels: np.ndarray
    sizes: Ints
    against_rest: bool

    @classmethod
    def of(cls, splits: Sequence[Split], n_cells: int) -> "Sides":
        reference = splits[0].reference
        parts = [split.group for split in splits] + ([] if reference is None else [reference])
        labels = np.full(n_cells, -1, dtype=np.int32)
        for label, cells in enumerate(parts):
            labels[cells] = label
        return cls(labels, np.array([len(cells) for cells in parts]), reference is None)


class Totals(NamedTuple):
    """Each gene's sums over some cells, with its values measured from its baseline."""

    n_cells: int
    detected: Ints
    sums: Floats
    squares: Floats
    negatives: Ints
    #: (Σx²)² / Σx⁴: the number of equal values that would have tails as heavy.
    effective: Floats

    def among(self, genes: Ints) -> "Totals":
        arrays: dict[str, Any] = {name: getattr(self, name)[genes] for name in self._fields[1:]}
        return self._replace(**arrays)


class _Summary(NamedTuple):
    #: Each column's lowest value where no cell has a zero; else -inf, and +inf for a column that was not read.
    lowest: Floats
    #: Labels × columns, and one row for all cells: the cells at that lowest value, then the sums of `_powers`.
    by_label: list
    of_all: list
    probe: Rows


@dataclass(frozen=True)
class Survey:
    """What the first pass found."""

    sides: Sides
    #: The matrix's column of each gene.
    columns: Ints
    #: What stands for "not detected" in each column: zero, or where there are no zeros the lowest value. Neither test
    #: changes under a shift, and this one recovers the zeros of scaled data.
    baseline: Floats
    #: Every cell's values of a few genes.
    probe: sparse.csr_array
    _by_label: list
    _of_all: list

    def group(self, label: int) -> Totals:
        return self._totals(self._rows(label), int(self.sides.sizes[label]))

    def pool(self, label: int) -> Totals:
        """Both sides of a comparison together."""
        if self.sides.against_rest:
            return self._totals(np.vstack(self._of_all), len(self.sides.labels))
        reference = len(self.sides.sizes) - 1
        return self._totals(self._rows(label) + self._rows(reference), int(self.sides.sizes[[label, -1]].sum()))

    def baseline_of(self, genes: Ints) -> Floats:
        return self.baseline[self.columns[genes]]

    def _rows(self, label: int) -> Floats:
        rows = np.zeros((len(self._by_label), len(self.baseline)))
        for row, part in zip(rows, self._by_label, strict=True):
            if sparse.issparse(part):
                stored = slice(*part.indptr[label : label + 2])
                row[part.indices[stored]] = part.data[stored]
            elif np.ndim(part):
                row[:] = part[label]
        return rows

    def _totals(self, rows: Floats, n_cells: int) -> Totals:
        at_baseline, stored, sums, squares, fourth, negatives = rows.take(self.columns, axis=1)
        baseline, detected = self.baseline[self.columns], (stored - at_baseline).astype(np.intp)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            effective = np.where(fourth > 0, squares**2 / fourth, np.inf)
            squares = np.where(detected > 0, squares - baseline * (2 * sums - n_cells * baseline), 0)
            sums = np.where(detected > 0, sums - n_cells * baseline, 0)
        return Totals(n_cells, detected, sums, squares, np.where(baseline, 0, negatives).astype(np.intp), effective)


def survey(expression: Expression, sides: Sides, probed: Ints | None, engine: Engine) -> Survey:
    """Read the matrix once. A rank test gives the genes to keep whole, in `probed`; a t-test needs none."""
    columns = None if probed is None else expression.columns[probed]
    found = engine.compute(engine.fold(_summarise, (sides, columns), expression.matrix, _join), label="reading")
    baseline = np.where(np.isfinite(found.lowest), found.lowest, 0)
    of_all = [part + np.zeros((1, len(baseline))) for part in found.of_all]
    return Survey(sides, expression.columns, baseline, found.probe.values, found.by_label, of_all)


def _summarise(job: tuple[Sides, Ints | None], chunk: Chunk) -> _Summary:
    (sides, probed), block = job, chunk.values
    whole = np.array([0, block.shape[0]])
    lowest = np.full(block.shape[1], np.inf)
    lowest[chunk.columns] = -np.inf
    if (full := _in_every_row(block)).size:
        lowest[full] = block[:, full].toarray().min(axis=0)

    def sums(values: sparse.csr_array, add: Callable[[Floats], Any], *, of_pool: bool) -> list:
        powers = _powers(values, lowest if full.size else None, fourth=of_pool and probed is None)
        return [0 if each is None else add(each) for each in powers]

    # A comparison with the rest has sums of its own over all cells, which the other groups asked for cannot round.
    of_all = sums(block, lambda each: sum_runs(block, each, whole), of_pool=True) if sides.against_rest else []
    ordered = ByLabel(block, sides.labels[chunk.rows], len(sides.sizes))
    by_label = sums(ordered.values, ordered.sums, of_pool=not sides.against_rest)
    probe = sparse.csr_array((block.shape[0], 0)) if probed is None else block[:, probed]
    return _Summary(lowest, by_label, of_all, Rows(chunk.rows.start, probe))


def _in_every_row(block: sparse.csr_array) -> Ints:
    """The columns without zeros. In sparse data the first few rows rule them all out."""
    for n_rows in (min(_FIRST_ROWS, block.shape[0]), block.shape[0]):
        full = np.flatnonzero(np.bincount(block.indices[: block.indptr[n_rows]]) == n_rows)
        if not full.size:
            break
    return full


def _powers(block: sparse.csr_array, lowest: Floats | None, *, fourth: bool) -> Iterator[Floats | None]:
    """What is summed, one array at a time; None where the sum is not needed, or is zero."""
    values = block.data.astype(float)
    yield None if lowest is None else (values == lowest.take(block.indices)).astype(float)
    yield np.ones(len(values))
    yield values
    yield (squares := values * values)
    yield np.square(squares, out=squares) if fourth else None
    yield (values < 0).astype(float) if block.data.min(initial=0) < 0 else None


def _join(parts: Sequence[_Summary]) -> _Summary:
    lowest = np.array([part.lowest for part in parts], float).min(axis=0)

    def joined(sums: Sequence[list]) -> list:
        # Cells at a chunk's lowest value count only where no other chunk goes lower.
        kept = [
            [each[0] * (part.lowest == lowest) if np.ndim(each[0]) else 0, *each[1:]]
            for each, part in zip(sums, parts, strict=True)
        ]
        return [_compact(add_up(column)) for column in zip(*kept, strict=True)]

    of_all = joined([part.of_all for part in parts]) if parts[0].of_all else []
    return _Summary(
        lowest, joined([part.by_label for part in parts]), of_all, join_rows([part.probe for part in parts])
    )


def _compact(sums: Floats | sparse.sparray) -> Floats | sparse.csr_array:
    return sparse.csr_array(sums) if sparse.issparse(sums) else sums

"""Rerunning a test on shuffled labels, a block of genes at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._settings import Settings, Stream
from ..._stats import Z_LIMIT
from ..._types import Floats, Ints
from ...engine import checkpoint
from ...sources import Comparison
from .._blocks import gene_blocks, read_block
from ._null_table import NullTable
from ._tests import Genes, Welch, Wilcoxon, cells_needed, straighten_wilcoxon

_TOLERANCE = 5e-3
#: A few scores that rounding has spoilt do not condemn a matrix.
_MOST_UNMATCHED = 0.005
_DEGENERATE_T = 300
_PROBE_GENES = 64
_DRAWS = 800_000
#: Above this share of the cells, a dense indicator multiplies faster than a sparse one.
_DENSE_SHARE = 0.12


@dataclass(frozen=True)
class Permuted:
    """A comparison's permutation null, and its own statistics on the same scale."""

    table: NullTable
    #: From the stored scores.
    stored: Floats
    #: From the matrix, by the same arithmetic as the permutations, so that their ties are exact.
    recomputed: Floats
    detected: Ints
    #: See `cells_needed`; 0 for a gene with negative values.
    needed: Floats
    n_permutations: int
    #: Sides × genes: sums of the values to the powers 0, 1 and 2.
    sums: Floats
    sizes: tuple[int, int]


def permute(
    matrix: Any, columns: Ints, test: str, comparisons: Sequence[Comparison], settings: Settings
) -> list[Permuted | None]:
    """The permutation null of each comparison; None where the matrix does not reproduce its stored scores."""
    rows = _rows_needed(comparisons)
    runs = [_Run(comparison, rows, matrix.shape[0], settings) for comparison in comparisons]
    for genes, block in gene_blocks(matrix, rows, columns):
        against_rest = None
        for run in runs:
            checkpoint()
            if not run.reproduced:
                continue
            if run.cells is None:
                against_rest = against_rest or _prepare(block, test)
                run.add(genes, against_rest, block)
            else:
                run.add(genes, _prepare(block[run.cells], test), block[run.cells])
        if not any(run.reproduced for run in runs):
            break
    return [run.finish() for run in runs]


def reproduces(matrix: Any, columns: Ints, test: str, comparison: Comparison) -> bool:
    """A quick look at a few neighbouring genes, to choose between matrices. `permute` checks every gene."""
    genes, block = _probe(matrix, columns, comparison)
    return bool(_count_unmatched(*_on_probe(block, test, comparison), comparison, genes).min() <= 1)


def resemblance(matrix: Any, columns: Ints, test: str, comparisons: Sequence[Comparison]) -> float:
    """The correlation of the stored scores with those from the matrix, over a few neighbouring genes."""
    genes, block = _probe(matrix, columns, comparisons[0])
    pairs = [_scores(*_on_probe(block, test, each), each, genes) for each in comparisons]
    stored, candidates = (np.clip(np.hstack(part), -Z_LIMIT, Z_LIMIT) for part in zip(*pairs, strict=True))
    known = np.isfinite(stored)
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(np.nan_to_num(np.corrcoef(stored[known], candidates[:, known])[0, 1:]).max())


def _probe(matrix: Any, columns: Ints, comparison: Comparison) -> tuple[Ints, sparse.csr_array]:
    by_column = np.argsort(columns)
    genes = by_column[~np.isnan(comparison.statistic[by_column])][:_PROBE_GENES]
    return genes, read_block(matrix, None, columns[genes])


def _on_probe(block: sparse.csr_array, test: str, comparison: Comparison) -> tuple[Wilcoxon | Welch, Floats]:
    rows = _rows_needed([comparison])
    return _prepare(block if rows is None else block[rows], test), _observed_members(comparison, rows, block.shape[0])[
        0
    ]


class _Run:
    """One comparison's progress through the blocks."""

    def __init__(self, comparison: Comparison, rows: Ints | None, n_rows: int, settings: Settings) -> None:
        self._comparison = comparison
        self._observed, self.cells = _observed_members(comparison, rows, n_rows)
        self._size, self._n_cells = int(self._observed.sum()), len(self._observed[0])
        self._tested = ~np.isnan(comparison.statistic)
        self._count = settings.n_permutations or int(np.clip(_DRAWS // self._tested.sum(), 60, 1000))
        self._shuffled = _shuffled_members(self._n_cells, self._size, self._count, settings.rng(Stream.PERMUTATIONS))
        self._table = NullTable(self._n_cells, self._size, self._count)
        #: Genes whose stored score is not reproduced without tie correction, and with it.
        self._unmatched = np.zeros(2, dtype=int)
        n_genes = len(self._tested)
        self._sums = np.zeros((3, 2, n_genes))
        self._detected, self._recomputed = np.zeros(n_genes, dtype=np.intp), np.zeros(n_genes)
        self._divisors, self._nonnegative = np.ones((2, n_genes)), np.ones(n_genes, dtype=bool)

    @property
    def reproduced(self) -> bool:
        return bool(self._unmatched.min() <= _MOST_UNMATCHED * self._tested.sum())

    def add(self, genes: Ints, test: Wilcoxon | Welch, block: sparse.csr_array) -> None:
        sides = np.vstack([self._observed, 1 - self._observed])
        self._sums[:, :, genes] = [sides @ part for part in (block != 0, block, block * block)]
        self._unmatched += _count_unmatched(test, self._observed, self._comparison, genes)
        if not self.reproduced:
            return
        tested = self._tested[genes]
        self._detected[genes] = detected = test.genes.detected
        self._nonnegative[genes] = test.genes.negatives == 0
        if isinstance(test, Wilcoxon):
            self._divisors[:, genes] = test.variants
        shuffled = self._shuffled
        if self._size > _DENSE_SHARE * self._n_cells:
            shuffled = np.asfortranarray(shuffled.toarray(), dtype=float)
        # Single precision is ample for values that are about to be counted in bins.
        observed, null = (test.scores(each, self._size).astype(np.float32) for each in (self._observed, shuffled))
        self._recomputed[genes] = self._straighten(observed[0], detected)
        self._table.add(detected[tested], self._straighten(null[:, tested], detected[tested]))

    def _straighten(self, scores: np.ndarray, detected: Ints) -> Floats:
        if self._comparison.origin == "welch":
            return scores
        return straighten_wilcoxon(scores, detected, self._n_cells, self._size)

    def finish(self) -> Permuted | None:
        if not self.reproduced:
            return None
        uncorrected = self._comparison.statistic * self._divisors[np.argmin(self._unmatched)]
        stored = self._straighten(uncorrected, self._detected)
        welch = self._comparison.origin == "welch"
        needed = cells_needed(uncorrected, self._detected, self._n_cells, self._size, welch=welch) * self._nonnegative
        sizes = self._size, self._n_cells - self._size
        return Permuted(self._table, stored, self._recomputed, self._detected, needed, self._count, self._sums, sizes)


def _prepare(block: sparse.csr_array, test: str) -> Wilcoxon | Welch:
    genes = Genes(block)
    return Wilcoxon(genes) if "wilcoxon" in test else Welch(genes, overestimate="overestim" in test)


def _scores(test: Wilcoxon | Welch, observed: Floats, comparison: Comparison, genes: Ints) -> tuple[Floats, Floats]:
    """The stored scores, NaN where they say nothing; and those of the matrix without tie correction, and with it."""
    stored, size = comparison.statistic[genes], int(observed.sum())
    if isinstance(test, Wilcoxon):
        return stored, test.scores(observed, size) / test.variants
    assert comparison.welch_t is not None
    t, recomputed = comparison.welch_t[genes], test.t(observed, size)[0]
    # With no variance within the groups, t is set by rounding errors; and scanpy writes 0 where they make it NaN.
    degenerate = (np.abs(t) > _DEGENERATE_T) & (np.abs(recomputed[0]) > _DEGENERATE_T)
    return np.where(np.isnan(stored) | degenerate | (t == 0), np.nan, t), np.tile(recomputed, (2, 1))


def _count_unmatched(test: Wilcoxon | Welch, observed: Floats, comparison: Comparison, genes: Ints) -> Ints:
    stored, candidates = _scores(test, observed, comparison, genes)
    return np.sum(~np.isclose(candidates, stored, rtol=_TOLERANCE, atol=_TOLERANCE) & ~np.isnan(stored), axis=1)


def _rows_needed(comparisons: Sequence[Comparison]) -> Ints | None:
    splits = [comparison.split for comparison in comparisons if comparison.split is not None]
    if any(split.reference is None for split in splits):
        return None
    return np.unique(np.concatenate([part for split in splits for part in (split.group, split.reference)]))


def _observed_members(comparison: Comparison, rows: Ints | None, n_rows: int) -> tuple[Floats, Ints | None]:
    """The group's indicator among the compared cells, and where those cells are among `rows`."""
    split = comparison.split
    assert split is not None
    if split.reference is None or rows is None:
        return np.isin(np.arange(n_rows), split.group)[None].astype(float), None
    compared = np.union1d(split.group, split.reference)
    return np.isin(compared, split.group)[None].astype(float), np.searchsorted(rows, compared)


def _shuffled_members(n_cells: int, size: int, count: int, rng: np.random.Generator) -> sparse.csr_array:
    chosen = np.empty((count, size), dtype=np.int32)
    for row in chosen:
        row[:] = np.sort(rng.choice(n_cells, size, replace=False, shuffle=False))
    starts = np.arange(count + 1, dtype=np.int32) * size
    return sparse.csr_array((np.ones(chosen.size, dtype=np.int8), chosen.ravel(), starts), shape=(count, n_cells))

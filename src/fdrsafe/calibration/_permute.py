"""Rerunning a test on shuffled labels, a block of genes at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._settings import Settings, Stream
from .._types import Floats, Ints
from ..engine import checkpoint
from ..sources import Comparison
from ._blocks import gene_blocks, read_block
from ._null_table import NullTable
from ._tests import Genes, Welch, Wilcoxon, cells_needed, straighten_wilcoxon

_TOLERANCE = 5e-3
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
                run.add(genes, against_rest)
            else:
                run.add(genes, _prepare(block[run.cells], test))
        if not any(run.reproduced for run in runs):
            break
    return [run.finish() for run in runs]


def reproduces(matrix: Any, columns: Ints, test: str, comparison: Comparison) -> bool:
    """A quick look at a few neighbouring genes, to choose between matrices. `permute` checks every gene."""
    by_column = np.argsort(columns)
    genes = by_column[~np.isnan(comparison.statistic[by_column])][:_PROBE_GENES]
    rows = _rows_needed([comparison])
    observed, cells = _observed_members(comparison, rows, matrix.shape[0])
    block = read_block(matrix, rows, columns[genes])
    return bool(_matches(_prepare(block if cells is None else block[cells], test), observed, comparison, genes).any())


class _Run:
    """One comparison's progress through the blocks."""

    def __init__(self, comparison: Comparison, rows: Ints | None, n_rows: int, settings: Settings) -> None:
        self._comparison = comparison
        self._observed, self.cells = _observed_members(comparison, rows, n_rows)
        self._size, self._n_cells = int(self._observed.sum()), len(self._observed[0])
        self._tested = ~np.isnan(comparison.statistic)
        self._count = settings.n_permutations or int(np.clip(_DRAWS // self._tested.sum(), 60, 1000))
        self._shuffled = _shuffled_members(self._n_cells, self._size, self._count, settings.rng(Stream.PERMUTATIONS))
        self._table = NullTable(self._n_cells, self._size)
        self._variants = np.ones(2, dtype=bool)
        n_genes = len(self._tested)
        self._detected, self._recomputed = np.zeros(n_genes, dtype=np.intp), np.zeros(n_genes)
        self._divisors, self._nonnegative = np.ones((2, n_genes)), np.ones(n_genes, dtype=bool)

    @property
    def reproduced(self) -> bool:
        return bool(self._variants.any())

    def add(self, genes: Ints, test: Wilcoxon | Welch) -> None:
        self._variants &= _matches(test, self._observed, self._comparison, genes)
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
        uncorrected = self._comparison.statistic * self._divisors[np.argmax(self._variants)]
        stored = self._straighten(uncorrected, self._detected)
        welch = self._comparison.origin == "welch"
        needed = cells_needed(uncorrected, self._detected, self._n_cells, self._size, welch=welch) * self._nonnegative
        return Permuted(self._table, stored, self._recomputed, self._detected, needed, self._count)


def _prepare(block: sparse.csr_array, test: str) -> Wilcoxon | Welch:
    genes = Genes(block)
    return Wilcoxon(genes) if "wilcoxon" in test else Welch(genes, overestimate="overestim" in test)


def _matches(test: Wilcoxon | Welch, observed: Floats, comparison: Comparison, genes: Ints) -> np.ndarray:
    """Whether the stored scores are reproduced without tie correction, and with it."""
    stored = comparison.statistic[genes]
    ignored, size = np.isnan(stored), int(observed.sum())
    if isinstance(test, Wilcoxon):
        candidates = test.scores(observed, size) / test.variants
    else:
        assert comparison.welch_t is not None
        stored = comparison.welch_t[genes]
        candidates = np.tile(test.t(observed, size)[0], (2, 1))
        # With no variance within the groups, t is set by rounding errors.
        ignored |= (np.abs(stored) > _DEGENERATE_T) & (np.abs(candidates[0]) > _DEGENERATE_T)
    return (np.isclose(candidates, stored, rtol=_TOLERANCE, atol=_TOLERANCE) | ignored).all(axis=1)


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

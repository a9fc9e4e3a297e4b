"""scanpy's tests, recomputed from sums over the group's cells so that a permutation is one matrix product."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._stats import unsort
from ..._types import Floats, Ints


class Genes:
    """A block of genes as sparse values, with each gene's lowest value moved to zero where it has no zeros.

    Neither test changes under a shift, and the shift recovers the zeros of scaled data.
    """

    def __init__(self, block: sparse.csr_array) -> None:
        self.values = values = sparse.csr_array(block, dtype=np.float64, copy=True)
        values.sum_duplicates()
        values.eliminate_zeros()
        self.n_cells, n_genes = values.shape
        if (full := np.bincount(values.indices, minlength=n_genes) == self.n_cells).any():
            entries = full[values.indices]
            dense = values.data[entries].reshape(self.n_cells, -1)
            values.data[entries] = (dense - dense.min(axis=0)).ravel()
            values.eliminate_zeros()
        #: Cells in which each gene is detected.
        self.detected: Ints = np.bincount(values.indices, minlength=n_genes)
        self.negatives: Ints = np.bincount(values.indices[values.data < 0], minlength=n_genes)


class Addend:
    """A value for each cell and detected gene, to be summed over sets of cells."""

    def __init__(self, genes: Genes, data: Floats) -> None:
        pattern = genes.values
        self._by_cell = sparse.csr_array((data, pattern.indices, pattern.indptr), shape=pattern.shape)
        self._by_gene = self._by_cell.T
        self.totals: Floats = self._by_gene @ np.ones(genes.n_cells)

    def sums(self, members: Any) -> Floats:
        """Sets × genes, from a sets × cells indicator that is sparse for small groups and dense for large ones."""
        return (members @ self._by_cell).toarray() if sparse.issparse(members) else (self._by_gene @ members.T).T


class Wilcoxon:
    """The rank-sum test, standardised by the spread that the ties at zero leave it."""

    def __init__(self, genes: Genes) -> None:
        self.genes = genes
        ranks, ties = _ranks_above_zero(genes)
        n = float(genes.n_cells)
        #: What `scores` may have been divided by: nothing, or scanpy's tie correction.
        self.variants = np.stack([np.ones(len(ties)), np.sqrt(np.maximum(1 - ties / (n**3 - n), 1e-300))])
        self._ranks = Addend(genes, ranks)

    def scores(self, members: Any, size: int) -> Floats:
        """Scanpy's score without tie correction."""
        n = self.genes.n_cells
        return (self._ranks.sums(members) - self._ranks.totals * (size / n)) / np.sqrt(size * (n - size) * (n + 1) / 12)


class Welch:
    """Welch's t, as the z with the same p-value."""

    def __init__(self, genes: Genes, *, overestimate: bool) -> None:
        self.genes = genes
        self._overestimate = overestimate
        self._values, self._squares = Addend(genes, genes.values.data), Addend(genes, genes.values.data**2)

    def t(self, members: Any, size: int) -> tuple[Floats, Floats]:
        """Scanpy's score and its degrees of freedom."""
        rest = self.genes.n_cells - size
        sums, squares = self._values.sums(members), self._squares.sums(members)
        mean, rest_mean = sums / size, (self._values.totals - sums) / rest
        # Variances below this are the rounding errors of the subtraction.
        floor = 1e-14 * self._squares.totals / self.genes.n_cells + 1e-150
        variance = np.maximum((squares - sums * mean) / (size - 1), floor)
        rest_variance = np.maximum((self._squares.totals - squares - rest * rest_mean**2) / (rest - 1), floor)
        rest = size if self._overestimate else rest
        error = variance / size + rest_variance / rest
        share = variance / size / error
        return (mean - rest_mean) / np.sqrt(error), 1 / (share**2 / (size - 1) + (1 - share) ** 2 / (rest - 1))

    def scores(self, members: Any, size: int) -> Floats:
        t, df = self.t(members, size)
        return t_to_z(np.clip(t, -1e9, 1e9).astype(np.float32), df.astype(np.float32))


def t_to_z(t: Floats, df: Floats) -> Floats:
    """The normal deviate of Student's t, by Hill's (1970) series: far quicker than the distribution function."""
    a = df - 0.5
    b = 48 * a * a
    y = a * np.log1p(t * t / df)
    series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
    return np.copysign(((series + y + 3) / b + 1) * np.sqrt(y), t)


def straighten_wilcoxon(scores: Floats, detected: Ints, n_cells: int, size: int) -> Floats:
    """Bring uncorrected rank-sum scores close to N(0, 1), using nothing of a gene but its detection count.

    Divide by the spread that the zeros leave, then pull the long tail in.
    """
    n = float(n_cells)
    zeros = n - np.maximum(detected, 1)
    standard = scores / np.sqrt(1 - (zeros**3 - zeros) / (n**3 - n)).astype(scores.dtype)
    return pull_in_tail(standard, detected / n, n_cells, size)


def pull_in_tail(standard: Floats, rate: Floats, n_cells: int, size: int) -> Floats:
    """A rare gene's standardised rank sum behaves like a Poisson count: take the signed root of that one's deviance."""
    rate, share = np.clip(rate, 1 / n_cells, 0.5), size / n_cells
    skew = (1 - 2 * rate) * (1 - 2 * share) / np.sqrt(n_cells * rate * (1 - rate) * share * (1 - share))
    # The floor keeps the deviance accurate in single precision.
    excess = np.maximum(standard * skew.astype(standard.dtype), 0.01)
    return standard * np.sqrt(2 * ((1 + excess) * np.log1p(excess) - excess)) / excess


def cells_needed(statistics: Floats, detected: Ints, n_cells: int, size: int, *, welch: bool) -> Floats:
    """The fewest detected cells on a statistic's side that can produce it, signed; for values of 0 and up."""
    side = np.where(statistics > 0, size, n_cells - size)
    if welch:
        # With j detected cells among n, t² is at most j (n - 1) / (n - j) by Cauchy-Schwarz, and z is below t.
        squared = np.minimum(statistics**2, 1e12)
        return np.sign(statistics) * side * squared / (side - 1 + squared)
    rank_sum = np.abs(statistics) * np.sqrt(size * (n_cells - size) * (n_cells + 1) / 12) + side * detected / 2
    return np.sign(statistics) * rank_sum / ((n_cells + detected - 1) / 2)


def _ranks_above_zero(genes: Genes) -> tuple[Floats, Floats]:
    """Each value's rank within its gene, less the rank of the zeros; and each gene's sum of t³ − t over ties."""
    data, n_genes = genes.values.data, len(genes.detected)
    order = np.argsort(data)
    # A stable sort of 16-bit numbers is a radix sort.
    order = order[np.argsort(genes.values.indices.astype(np.uint16)[order], kind="stable")]
    ordered, gene = data[order], np.repeat(np.arange(n_genes), genes.detected)
    starts = np.cumsum(genes.detected) - genes.detected
    is_first = np.ones(len(data), dtype=bool)
    is_first[1:] = (ordered[1:] != ordered[:-1]) | (gene[1:] != gene[:-1])
    first = np.flatnonzero(is_first)
    tied, owner = np.diff(first, append=len(data)), gene[first]

    zeros = (genes.n_cells - genes.detected).astype(float)
    zero_rank = genes.negatives + (zeros + 1) / 2
    rank = first - starts[owner] + (tied + 1) / 2 + zeros[owner] * (ordered[first] > 0) - zero_rank[owner]
    ranks = unsort(np.repeat(rank, tied), order)
    sizes = tied.astype(float)
    return ranks, np.bincount(owner, sizes * (sizes * sizes - 1), minlength=n_genes) + zeros**3 - zeros

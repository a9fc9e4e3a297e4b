"""Taking thinned counts to the values that the user's test was run on."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._types import Floats, Ints
from ..calibration import LOG_BASES, undo_log

#: This share of the values must come out within this of the tested ones.
_MOST_VALUES, _TOLERANCE = 0.9, 0.01
_LEAST_CORRELATION = 0.98
#: scanpy's compiled loops must not run in several threads.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class ByDepth:
    """A factor for each cell, and perhaps ``log(1 + x)``."""

    base: float
    #: What each cell's counts are scaled to add up to; or None where all cells have one `factor`.
    totals: Floats | None
    factor: float = 1

    def __call__(self, counts: sparse.csc_array, cells: Ints) -> sparse.csc_array:
        factors = np.full(len(cells), self.factor)
        if self.totals is not None:
            factors = self.totals[cells] / np.maximum(_row_sums(counts), 1)
        data = counts.data * factors.astype(np.float32)[counts.indices]
        data = np.log1p(data) / np.float32(np.log(self.base)) if self.base else data
        return sparse.csc_array((data, counts.indices, counts.indptr), counts.shape)


@dataclass(frozen=True)
class ByFunction:
    """The user's own steps, which change an AnnData of counts in place."""

    function: Callable[[Any], object]
    obs: pd.DataFrame
    genes: pd.Index

    def __call__(self, counts: sparse.csc_array, cells: Ints) -> sparse.csc_array:
        from anndata import AnnData

        adata = AnnData(sparse.csr_matrix(counts), self.obs.iloc[cells].copy(), pd.DataFrame(index=self.genes))
        with _one_at_a_time:
            self.function(adata)
        if adata.shape != counts.shape:
            raise ValueError("`normalize` must change the values of X in place, and keep all cells and genes.")
        values = sparse.csc_array(adata.X, dtype=np.float32)
        # Residuals are NaN for a gene without counts.
        np.nan_to_num(values.data, copy=False)
        values.eliminate_zeros()
        return values


def find_base(counts: sparse.csr_array, tested: sparse.csr_array) -> float | None:
    """The base of the logarithm, if that and a factor for each cell turn `counts` into `tested`."""

    def matched(base: float) -> float:
        made = ByDepth(base, _unlogged_sums(tested, base))(counts.tocsc(), np.arange(counts.shape[0]))
        return 1 - np.count_nonzero((abs(made - tested) - _TOLERANCE * abs(tested)).data > 0) / max(tested.nnz, 1)

    return None if tested.min() < 0 or matched(base := max(LOG_BASES, key=matched)) < _MOST_VALUES else base


def by_depth(counts: sparse.csr_array, tested: sparse.csr_array, base: float) -> ByDepth:
    """What gave each cell its `tested` values."""
    totals, depths = _unlogged_sums(tested, base), _row_sums(counts)
    factors = totals[depths > 0] / depths[depths > 0]
    return ByDepth(base, None, factors.mean()) if np.allclose(factors, factors[0], rtol=1e-3) else ByDepth(base, totals)


def agrees(made: sparse.csc_array, tested: sparse.csr_array, counts: sparse.csr_array) -> bool:
    """Whether the most detected genes follow the tested ones. A test does not see a gene's offset or scale."""
    genes = np.argsort(-np.diff(counts.tocsc().indptr), kind="stable")[:200]
    first, second = (part - part.mean(axis=0) for part in (made[:, genes].toarray(), tested[:, genes].toarray()))
    norms = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return bool(np.median((first * second).sum(axis=0) / np.maximum(norms, 1e-30)) >= _LEAST_CORRELATION)


def _unlogged_sums(values: sparse.csr_array, base: float) -> Floats:
    data = undo_log(values.data, base)
    return _row_sums(sparse.csr_array((data, values.indices, values.indptr), values.shape))


def _row_sums(matrix: Any) -> Floats:
    return matrix @ np.ones(matrix.shape[1], dtype=matrix.dtype)

"""Taking thinned counts to the values that the user's test was run on."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._types import Floats, Ints
from ..counts import Scale

_LEAST_CORRELATION = 0.98
#: scanpy's compiled loops must not run in several threads.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class ByDepth:
    """A factor for each cell, and perhaps ``log(1 + x)``, as in the tested matrix."""

    #: Of the sampled cells.
    scale: Scale
    is_normalised: bool

    @classmethod
    def like(cls, scale: Scale, cells: Ints) -> "ByDepth":
        return cls(scale._replace(unit=scale.unit[cells], depth=scale.depth[cells]), scale.is_normalised)

    def __call__(self, counts: sparse.csc_array, cells: Ints, kept: Floats) -> sparse.csc_array:
        """`kept` is the share of its depth that each of the `cells` has been thinned to."""
        factors, base = self.scale.unit[cells].astype(float), self.scale.base
        if self.is_normalised and self.scale.own_depth:
            factors *= self.scale.depth[cells] / np.maximum(counts.sum(axis=1), 1)
        elif self.is_normalised:
            factors /= kept
        data = counts.data * factors.astype(np.float32)[counts.indices]
        data = np.log1p(data) / np.float32(np.log(base)) if base else data
        return sparse.csc_array((data, counts.indices, counts.indptr), counts.shape)


@dataclass(frozen=True)
class ByFunction:
    """The user's own steps, which change an AnnData of counts in place."""

    function: Callable[[Any], object]
    obs: pd.DataFrame
    genes: pd.Index

    def __call__(self, counts: sparse.csc_array, cells: Ints, kept: Floats) -> sparse.csc_array:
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


def agrees(made: sparse.csc_array, tested: sparse.csr_array, counts: sparse.csc_array) -> bool:
    """Whether the most detected genes follow the tested ones. A test does not see a gene's offset or scale."""
    genes = np.argsort(-np.diff(counts.indptr), kind="stable")[:200]
    first, second = (part - part.mean(axis=0) for part in (made[:, genes].toarray(), tested[:, genes].toarray()))
    norms = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return bool(np.median((first * second).sum(axis=0) / np.maximum(norms, 1e-30)) >= _LEAST_CORRELATION)

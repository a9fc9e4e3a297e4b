"""Kang's cells, resampled to the size of an atlas. They are made once, and kept in the cache."""

import anndata as ad
import dask.array as da
import numpy as np
import scanpy as sc
from scipy import sparse

_CHUNK = 10_000


def resampled(data, n_cells, *, lazy):
    kang = ad.read_h5ad(data / "kang_ifnb_2800_raw.h5ad")
    sc.pp.normalize_total(kang, target_sum=1e4)
    sc.pp.log1p(kang)
    drawn, values = np.random.default_rng(0).integers(kang.n_obs, size=n_cells), sparse.csr_matrix(kang.X)
    obs = kang.obs[["cell_type", "donor"]].iloc[drawn].set_axis(np.arange(n_cells).astype(str))
    if not lazy:
        return ad.AnnData(values[drawn], obs, kang.var[[]])
    rows = da.from_array(drawn, _CHUNK)
    matrix = rows.map_blocks(values.__getitem__, new_axis=1, chunks=(*rows.chunks, kang.n_vars), meta=values[:0, :0])
    return ad.AnnData(matrix, obs, kang.var[[]])


def in_memory(data, cache):
    """200,000 cells, with the Wilcoxon test of their types in ``uns["wilcoxon"]``."""
    adata, path = resampled(data, 200_000, lazy=False), cache / "atlas-wilcoxon.h5ad"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        sc.tl.rank_genes_groups(adata, "cell_type", method="wilcoxon", key_added="wilcoxon")
        ad.AnnData(uns=adata.uns).write_h5ad(path)
    adata.uns |= ad.read_h5ad(path).uns
    return adata


def on_disk(data, cache, n_cells):
    """The path of a zarr store, with the t-test of the cell types. Making it needs scanpy 1.12 or newer."""
    if not (path := cache / f"atlas-{n_cells}.zarr").exists():
        adata = resampled(data, n_cells, lazy=True)
        sc.tl.rank_genes_groups(adata, "cell_type", method="t-test")
        adata.write_zarr(unfinished := path.with_suffix(".part"))
        unfinished.rename(path)
    return path

"""A simulated study of donors and cell types."""

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse

import fdrsafe

CONTRAST = ["condition", "ill", "well"]
N_SHARED, N_SPECIFIC = 30, 10


def study(n_donors=10, n_cells=8, types="BT", n_genes=250, *, paired=False):
    """Counts of cells. Illness changes the first 30 genes 4-fold in all types, and the next 10 in the first type."""
    rng = np.random.default_rng(0)
    kind, donor, cell = np.indices((len(types), n_donors, n_cells)).reshape(3, -1)
    ill = (cell if paired else donor) % 2 == 0
    gene = np.arange(n_genes)
    changes = (gene < N_SHARED) | np.outer(kind == 0, gene < N_SHARED + N_SPECIFIC)
    logs = rng.normal(1, 0.6, n_genes) + rng.normal(0, 0.15, (n_donors, n_genes))[donor]
    logs += np.log(4) * (-1) ** gene * changes * ill[:, None]
    counts = rng.poisson(np.exp(logs) * rng.lognormal(0, 0.2, (len(donor), 1)))
    obs = pd.DataFrame({
        "type": pd.Categorical(np.array(list(types))[kind]),
        "donor": pd.Categorical([f"d{each}" for each in donor]),
        "condition": pd.Categorical(np.where(ill, "ill", "well")),
        "dose": 10.0 * ill + donor % 3,
    }).rename(index="c{}".format)  # fmt: skip
    return ad.AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs, pd.DataFrame(index=[f"g{i}" for i in gene]))


def several_contrasts():
    """A run in which each type has an F test of "stage", and the ill stages "a" and "b" against the well one."""
    adata = study(n_cells=4, n_genes=120)
    adata.obs["stage"] = pd.Categorical(adata.obs["donor"].map(lambda name: "awbw"[int(name[1:]) % 4]).astype(str))
    contrasts = {"stage": "stage", "early": ["stage", "a", "w"], "late": ["stage", "b", "w"]}
    fdrsafe.tl.compare(adata, contrasts, design="~ stage", sample_key="donor", groupby="type", n_jobs=1)
    return adata


def summed(cells, by=("type", "donor", "condition"), func="sum"):
    return sc.get.aggregate(cells, list(by), func)


def ours_alone(adata):
    """Without the matrix and scanpy's results, which are slow to write to zarr."""
    return ad.AnnData(obs=adata.obs, var=adata.var, uns={"fdrsafe": adata.uns["fdrsafe"]})

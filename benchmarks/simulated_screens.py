"""A simulated Perturb-seq screen: arms of cells against one control."""

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse

CONTROL = "control"


def screen(n_arms, *, n_cells=100, n_controls=2000, n_genes=8000, depth=3000, active=0.1, seed=0):
    """Normalised negative binomial counts, and arms × genes of whether a gene was changed.

    An active arm changes 3 to 300 genes by a log2 fold change of 0.5 to 2.
    """
    rng = np.random.default_rng(seed)
    rates = rng.lognormal(0, 1.5, n_genes)
    rates /= rates.sum()
    arms = [f"arm{index}" for index in range(n_arms)]
    changes = np.zeros((n_arms + 1, n_genes), dtype=np.float32)
    for arm in rng.permutation(n_arms)[: round(active * n_arms)]:
        genes = rng.choice(n_genes, round(10 ** rng.uniform(0.5, 2.5)), replace=False, p=rates**0.5 / sum(rates**0.5))
        changes[arm, genes] = rng.choice([-1, 1], len(genes)) * rng.uniform(0.5, 2, len(genes))
    labels = rng.permutation(np.repeat(np.arange(n_arms + 1), [n_cells] * n_arms + [n_controls]))
    bands = []
    for band in np.array_split(labels, len(labels) // 1000 + 1):
        means = depth * rng.lognormal(0, 0.35, (len(band), 1)) * rates * 2 ** changes[band]
        bands.append(sparse.csr_matrix(rng.poisson(means * rng.standard_gamma(4, means.shape) / 4), dtype=np.float32))
    adata = ad.AnnData(sparse.vstack(bands, format="csr"))
    adata.var_names = [f"gene{index}" for index in range(n_genes)]
    adata.obs["arm"] = pd.Categorical.from_codes(labels, [*arms, CONTROL])
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    return adata, pd.DataFrame(changes[:-1] != 0, arms, adata.var_names)

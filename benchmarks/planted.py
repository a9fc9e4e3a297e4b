"""Real counts with a planted truth: a random split of one population, thinned for some genes."""

import warnings
from functools import cache
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from fdrsafe import studies


def plant_in_cells(counts, in_group, share, rng):
    """The scenario that changes `share` of the genes that are detected in 5% of the cells."""
    (scenario,) = (name for name, planted in studies.PLANTED_SHARES.items() if planted == share)
    return studies.plant(counts, in_group, (counts > 0).mean(axis=0) >= 0.05, scenario, rng=rng)


def read_population(data: Path, cell_type="CD14 Mono", condition="CTRL"):
    kang = ad.read_h5ad(data / "kang_ifnb_2800_raw.h5ad")
    return kang[(kang.obs["cell_type"] == cell_type) & (kang.obs["condition"] == condition)].copy()


@cache
def read_donors(data, file, cell_type):
    """One cell type of the donors with 30 such cells or more, on a random 8,000 genes at most."""
    cells = ad.read_h5ad(data / f"{file}.h5ad")
    cells = cells[cells.obs["cell_type"] == cell_type]
    cells = cells[cells.obs.groupby("sample", observed=True)["sample"].transform("size") >= 30]
    return cells[:, np.sort(np.random.default_rng(0).permutation(cells.n_vars)[:8000])].copy()


def single_cell(population, *, fraction, share, test, seed, **options):
    """A tested split of `population`; group "a" holds `fraction` of the cells, and ``var["changed"]`` the truth."""
    import scanpy as sc

    rng = np.random.default_rng(seed)
    counts = population.X.toarray()
    in_group = rng.permutation(len(counts)) < round(fraction * len(counts))
    counts, changed = plant_in_cells(counts, in_group, share, rng)
    adata = ad.AnnData(
        sparse.csr_matrix(counts, dtype=np.float32),
        obs=pd.DataFrame({"split": pd.Categorical(np.where(in_group, "a", "b"))}, index=population.obs_names),
        var=pd.DataFrame({"changed": changed}, index=population.var_names),
    )
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    sc.tl.rank_genes_groups(adata, "split", groups=["a"], method=test, **options)
    return adata


def deseq2_stats(counts, samples, design, contrast):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dds = DeseqDataSet(counts=counts, metadata=samples, design=design, quiet=True, n_cpus=1)
        dds.deseq2()
        stats = DeseqStats(dds, contrast=contrast, quiet=True, n_cpus=1)
        stats.summary()
    return stats

"""Real counts with a planted truth: a random split of one population, thinned for some genes."""

import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse


def plant(counts, in_group, eligible, rng, share):
    """Thin `share` of the eligible genes in one group or the other, by a log2 fold change from U(0.5, 2)."""
    counts = counts.astype(np.int64)
    changed = rng.choice(np.flatnonzero(eligible), round(share * eligible.sum()), replace=False)
    for gene in changed:
        lower = in_group if rng.random() < 0.5 else ~in_group
        counts[lower, gene] = rng.binomial(counts[lower, gene], 2 ** -rng.uniform(0.5, 2))
    return counts, np.isin(np.arange(counts.shape[1]), changed)


def read_population(data: Path, cell_type="CD14 Mono", condition="CTRL"):
    kang = ad.read_h5ad(data / "kang_ifnb_2800_raw.h5ad")
    return kang[(kang.obs["cell_type"] == cell_type) & (kang.obs["condition"] == condition)].copy()


def single_cell(population, *, fraction, share, test, seed, **options):
    """A tested split of `population`; group "a" holds `fraction` of the cells, and ``var["changed"]`` the truth."""
    import scanpy as sc

    rng = np.random.default_rng(seed)
    counts = population.X.toarray()
    in_group = rng.permutation(len(counts)) < round(fraction * len(counts))
    counts, changed = plant(counts, in_group, (counts > 0).mean(axis=0) >= 0.05, rng, share)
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


def replicates(data: Path, case):
    """Genes × samples of one condition."""
    if case == "donors":
        cells = read_population(data)
        summed = cells.to_df().groupby(cells.obs["donor"], observed=True).sum().astype(int).T
        return summed[summed.mean(axis=1) >= 1]
    samples = pd.read_csv(data / "yeast48_samples.csv", index_col=0)
    chosen = samples["condition"] == ("Snf2" if case == "mutant" else "WT")
    chosen &= (case == "with flagged") | ~samples["bad_replicate"]
    return pd.read_csv(data / "yeast48_counts.csv.gz", index_col=0)[samples.index[chosen]]


def bulk(data: Path, cache: Path, *, case, share, seed):
    """PyDESeq2's table for 3 v 3 replicates, with the truth in ``changed``; kept in `cache`, as PyDESeq2 is slow."""
    path = cache / f"{case}-{share}-{seed}.csv"
    if not path.exists():
        pool, rng = replicates(data, case), np.random.default_rng(seed)
        drawn = pool[rng.choice(pool.columns, 6, replace=False)].T
        in_group = np.arange(6) < 3
        counts, changed = plant(drawn.to_numpy(), in_group, drawn.mean().to_numpy() >= 10, rng, share)
        labels = pd.DataFrame({"split": np.where(in_group, "a", "b")}, index=drawn.index)
        stats = deseq2_stats(pd.DataFrame(counts, drawn.index, drawn.columns), labels, "~split", ["split", "a", "b"])
        cache.mkdir(parents=True, exist_ok=True)
        stats.results_df.assign(changed=changed).to_csv(path)
    return pd.read_csv(path, index_col=0)


def airway(data: Path, cache: Path):
    """PyDESeq2's table for the expressed genes of the airway experiment, whose truth is not known."""
    path = cache / "airway.csv"
    if not path.exists():
        counts = pd.read_csv(data / "airway_counts.csv.gz", index_col=0).T
        samples = pd.read_csv(data / "airway_samples.csv", index_col=0)
        stats = deseq2_stats(counts.loc[:, counts.sum() > 0], samples, "~celltype + dex", ["dex", "treated", "control"])
        cache.mkdir(parents=True, exist_ok=True)
        stats.results_df.to_csv(path)
    return pd.read_csv(path, index_col=0)

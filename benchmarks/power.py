"""How often a change of the size `detectable_effect` is found, when it is thinned into random splits of real data."""

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse

import common
import fdrsafe
from common import verdict

#: The file, the rows to draw from, the column of subjects, and the subjects or cells on each side.
CASES = {
    "cells, 240 v 237 monocytes": (
        "kang_ifnb_2800_raw",
        "condition == 'CTRL' and cell_type == 'CD14 Mono'",
        None,
        240,
        237,
    ),
    "cells, 70 v 400 monocytes": (
        "kang_ifnb_2800_raw",
        "condition == 'CTRL' and cell_type == 'CD14 Mono'",
        None,
        70,
        400,
    ),
    "cells, 1,500 v 2,000 nuclei": ("velmeshev_cortex", "", None, 1500, 2000),
    "donors, 4 v 4 Velmeshev": ("velmeshev_cortex", "", "sample", 4, 4),
    "donors, 10 v 10 Velmeshev": ("velmeshev_cortex", "", "sample", 10, 10),
    "donors, 15 v 15 OneK1K": ("onek1k_40donors", "", "sample", 15, 15),
    "bulk, 3 v 3 yeast": ("yeast48", "condition == condition.iloc[0] and not bad_replicate", None, 3, 3),
    "bulk, 3 v 3 Pickrell": ("pickrell_deep", "condition == condition.iloc[0]", None, 3, 3),
    "bulk, 6 v 6 TB": ("tb_hiv", "condition == condition.iloc[0]", None, 6, 6),
    "bulk, 12 v 12 BRCA": ("tcga_brca", "condition == condition.iloc[0]", None, 12, 12),
}


def read(data, file, rows):
    if (path := data / f"{file}.h5ad").exists():
        adata = ad.read_h5ad(path)
    else:
        counts, samples = (
            pd.read_csv(data / f"{file}_{part}", index_col=0) for part in ("counts.csv.gz", "samples.csv")
        )
        adata = ad.AnnData(sparse.csr_matrix(counts[samples.index].T.to_numpy(np.float32)), samples)
    return adata[adata.obs.eval(rows, engine="python")] if rows else adata


def run(counts, obs, name, subject):
    adata = ad.AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs)
    if name.startswith("cells"):
        sc.pp.normalize_total(adata)
        sc.pp.log1p(adata)
        sc.tl.rank_genes_groups(adata, "side", groups=["a"], reference="b", method="t-test")
        fdrsafe.tl.fdr(adata, sample_key=False, n_jobs=1)
    else:
        fdrsafe.tl.compare(adata, ["side", "a", "b"], sample_key=subject, n_jobs=1)
    return fdrsafe.get.result(adata)


def one_split(data, name, seed):
    (file, rows, subject, *sizes), rng = CASES[name], np.random.default_rng(seed)
    adata = read(data, file, rows)
    units = pd.factorize(adata.obs[subject] if subject else adata.obs_names)[0]
    place = rng.permutation(units.max() + 1)[units]
    adata, in_group = adata[place < sum(sizes)], (place < sizes[0])[place < sum(sizes)]
    obs = adata.obs[[subject] if subject else []].assign(side=pd.Categorical(np.where(in_group, "a", "b")))
    counts = sparse.csr_matrix(adata.X).toarray().astype(np.int32)
    size = run(counts, obs, name, subject).diagnostics["detectable_effect"]

    expressed = (counts > 0).mean(axis=0) >= 0.05 if name.startswith("cells") else counts.sum(axis=0) >= 10 * sum(sizes)
    changed = rng.choice(np.flatnonzero(expressed), expressed.sum() // 10, replace=False)
    lowered = in_group[:, None] == (rng.random(len(changed)) < 0.5)
    counts[:, changed] = rng.binomial(counts[:, changed], np.where(lowered, 2**-size, 1))
    found = run(counts, obs, name, subject).qvalue[changed] <= 0.05
    return [{"case": name, "size": size, "found": found.mean()}]


def found_at_that_size(arguments):
    cases = [{"data": arguments.data, "name": name, "seed": seed} for name in CASES for seed in range(arguments.seeds)]
    table = common.gather(one_split, cases, arguments.jobs).groupby("case", sort=False)
    table = table.agg(size=("size", "median"), found=("found", "mean"), least=("found", "min"), most=("found", "max"))
    common.show("detectable_effect, and the share of such changes that is found", table, 2)
    verdict("35 to 65% in every case", table["found"].between(0.35, 0.65).all())


PARTS = {"found_at_that_size": found_at_that_size}

if __name__ == "__main__":
    common.run_parts(common.parser(__doc__, PARTS, seeds=10).parse_args(), PARTS, need_data=set(PARTS))

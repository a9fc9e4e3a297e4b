"""Writes `illico_rest.h5ad`: illico 0.6.0's test of each group against the rest, in scanpy's format."""

from pathlib import Path

import anndata as ad
import illico
import numpy as np
import pandas as pd

# illico fails on names that Arrow holds.
pd.options.future.infer_string = False
rng = np.random.default_rng(0)
values = np.log1p(rng.poisson(rng.lognormal(0, 0.5, 60), (80, 60))).astype(np.float32)
adata = ad.AnnData(values, pd.DataFrame({"kind": pd.Categorical(["a", "b"] * 40)}).rename(index=str))
ranking = illico.asymptotic_wilcoxon(adata, is_log1p=True, group_keys="kind", return_as_scanpy=True)
assert ranking["params"]["reference"] is None
ranking["params"] = {name: value for name, value in ranking["params"].items() if value is not None}
adata.uns["rank_genes_groups"] = ranking
adata.write_h5ad(Path(__file__).with_name("illico_rest.h5ad"), compression="gzip")

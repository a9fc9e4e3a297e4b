"""Random splits of real cells whose sides differ in depth or in batches, and the same with their depths levelled."""

import zlib
from functools import cache
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from fdrsafe import studies


class Case(NamedTuple):
    #: What the counts of side "a" are thinned to, and its share of the cells.
    depth: float
    share: float = 0.5
    #: More cells than the data have are resampled.
    n_cells: int | None = None
    #: Whether half of the donors have 80% of their cells on side "a", and the others 20%.
    batches: bool = False

    def __str__(self):
        parts = [f"depth {self.depth:g}", "batches" if self.batches else f"{self.share:.0%} shallow"]
        return ", ".join(parts + ([f"{self.n_cells:,} cells"] if self.n_cells else []))


CASES = [
    *(Case(depth) for depth in (1, 0.8, 0.67, 0.5, 0.33)),
    Case(0.5, 0.85),
    Case(0.5, 0.15),
    Case(1, batches=True),
    Case(0.5, batches=True),
    Case(0.8, n_cells=20_000),
    Case(0.33, n_cells=20_000),
]


@cache
def read_cells(data, file):
    cells = ad.read_h5ad(data / f"{file}.h5ad")
    return sparse.csr_array(cells.X), pd.factorize(cells.obs["donor" if "donor" in cells.obs else "sample"])[0]


def thin(counts, kept, rng):
    """Keep each count with its cell's chance."""
    counts = sparse.csr_array(counts, copy=True)
    counts.data = rng.binomial(counts.data.astype(int), np.repeat(kept, np.diff(counts.indptr)))
    counts.eliminate_zeros()
    return counts


def split(data, file, case, scenario, seed):
    """Raw counts, with the sides in ``obs["side"]`` and the truth in ``var["changed"]``."""
    rng = np.random.default_rng([seed, zlib.crc32(str(case).encode())])
    counts, donor = read_cells(data, file)
    if case.n_cells:
        drawn = rng.integers(len(donor), size=case.n_cells)
        counts, donor = counts[drawn], donor[drawn]
    in_group = rng.permutation(len(donor)) < case.share * len(donor)
    if case.batches:
        in_group = rng.random(len(donor)) < np.where(rng.permutation(donor.max() + 1) % 2, 0.8, 0.2)[donor]
    eligible = np.bincount(counts.indices, minlength=counts.shape[1]) >= 0.05 * len(donor)
    counts, changed = studies.plant(counts, in_group, eligible, scenario, rng=rng)
    counts = thin(counts, np.where(in_group, case.depth, 1), rng)
    obs = pd.DataFrame({"side": np.where(in_group, "a", "b"), "donor": donor.astype(str)}, dtype="category")
    var = pd.DataFrame({"changed": changed}).rename(index="g{}".format)
    return ad.AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs.rename(index=str), var)


def levelled(adata, in_group, seed):
    """Each side's cells thinned until the two distributions of depth match, quantile by quantile."""
    depth = np.asarray(adata.X.sum(axis=1)).ravel()
    kept = np.ones(len(depth))
    for side in (in_group, ~in_group):
        level = (depth[side].argsort().argsort() + 0.5) / side.sum()
        kept[side] = np.minimum(np.quantile(depth[~side], level) / depth[side], 1)
    counts = sparse.csr_matrix(thin(adata.X, kept, np.random.default_rng(seed)), dtype=np.float32)
    return ad.AnnData(counts, adata.obs, adata.var)

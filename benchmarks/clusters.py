"""Leiden's clusters, before and after tl.distinct. Needs igraph and harmonypy; see docs/clusters.md."""

import io
import logging
import time
import zlib
from contextlib import ExitStack, redirect_stdout
from unittest import mock

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse
from sklearn.neighbors import KNeighborsTransformer

import common
import fdrsafe
from fdrsafe.clusters import _gap

N_GENES = 1000
CLOUDS = ("noise", "factors", "skewed", "heavy tails", "batches", "uneven batches")
PATHS = ("arc", "cycle", "waves", "fork")
#: The rule was chosen on lower seeds.
FIRST_SEED = 2000
#: The checks that each ablation turns off.
RULES = {"distinct": (), "no tails": ("_is_tail",), "no bends": ("_is_bend",), "neither": ("_is_tail", "_is_bend")}


def programs(shape, n_cells, rng):
    """Each cell's log fold changes in one population, which has no gap."""

    def loadings(n_factors, scale=0.5):
        return rng.normal(0, scale, (n_factors, N_GENES)) * (rng.random((n_factors, N_GENES)) < 0.15)

    if shape == "noise":
        return np.zeros((n_cells, N_GENES))
    if shape == "factors" or "batches" in shape:
        return rng.normal(size=(n_cells, 3)) @ loadings(3, rng.uniform(0.2, 0.6))
    if shape == "skewed":
        return (rng.lognormal(0, 0.7, (n_cells, 3)) - 1).clip(max=10) @ loadings(3, 0.4)
    if shape == "heavy tails":
        return rng.standard_t(4, (n_cells, 3)).clip(-10, 10) @ loadings(3, 0.35)
    along = rng.random((n_cells, 1))
    if shape == "cycle":
        return np.hstack([np.cos(2 * np.pi * along), np.sin(2 * np.pi * along)]) @ loadings(2, 0.8)
    if shape == "fork":
        return (along * np.eye(3)[rng.integers(3, size=n_cells)]) @ loadings(3, 1.5)
    # Genes switch on or off once along an arc; in waves they rise and fall again, so that the path turns many times.
    offset = along - rng.uniform(-0.1, 1.1, N_GENES)
    if shape == "arc":
        return (1 / (1 + np.exp(-offset / 0.1)) - 0.5) * (loadings(1, 1.5) + loadings(1, 1.5))
    return np.exp(-0.5 * (offset / rng.uniform(0.08, 0.2)) ** 2) * (loadings(1, 1.5) + loadings(1, 1.5))


def simulate(shape, n_cells, seed, *, planted=False):
    """Negative binomial counts. A planted population is 3 to 50% of the cells, with 10 to 200 genes changed."""
    rng = np.random.default_rng([seed, n_cells, planted, zlib.crc32(shape.encode())])
    means = np.exp(rng.normal(-0.7, 1.2, N_GENES))
    effects, batch = programs(shape, n_cells, rng), np.zeros(n_cells, dtype=int)
    if "batches" in shape:
        batch = rng.choice(4, n_cells, p=[0.4, 0.3, 0.2, 0.1])
        effects += rng.normal(0, 0.25, (4, N_GENES))[batch]
    if shape == "uneven batches":
        # They differ more, and in depth and in the strength of each program too.
        effects = effects * rng.uniform(0.7, 1.5, 4)[batch, None] + rng.normal(0, 0.5, 4)[batch, None]
    inside, changed = np.zeros(n_cells, dtype=bool), np.zeros(N_GENES, dtype=bool)
    if planted:
        inside = rng.random(n_cells) < np.exp(rng.uniform(np.log(0.03), np.log(0.5)))
        size = round(np.exp(rng.uniform(np.log(10), np.log(200))))
        changed[rng.choice(np.flatnonzero(means > 0.2), size, replace=False)] = True
        effects += np.outer(inside, changed * np.log(2) * rng.uniform(0.5, 2, N_GENES) * rng.choice([-1, 1], N_GENES))
    rates = means * np.exp(effects) * rng.lognormal(0, 0.35, (n_cells, 1))
    return ad.AnnData(
        sparse.csr_matrix(rng.poisson(rates * rng.gamma(5, 0.2, rates.shape)), dtype=np.float32),
        obs=pd.DataFrame({"planted": inside, "batch": batch.astype(str)}, index=np.arange(n_cells).astype(str)),
        var=pd.DataFrame({"changed": changed}, index=np.arange(N_GENES).astype(str)),
    )


def cluster(adata, *, batch=None, scale=True, n_pcs=50):
    """The usual steps of scanpy, with Harmony over `batch`."""
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    chosen = adata.copy()
    if adata.n_vars > 2000:
        sc.pp.highly_variable_genes(chosen, n_top_genes=2000, subset=True)
    chosen.X = chosen.X.toarray()
    if scale:
        sc.pp.scale(chosen, max_value=10)
    adata.obsm["X_pca"] = sc.pp.pca(chosen.X, 50, svd_solver="covariance_eigh")
    if batch:
        import harmonypy

        logging.getLogger("harmonypy").setLevel(logging.ERROR)
        corrected = harmonypy.run_harmony(adata.obsm["X_pca"].astype(float), adata.obs, batch, verbose=False).Z_corr
        adata.obsm["X_harmony"] = corrected if len(corrected) == adata.n_obs else corrected.T
    exact = KNeighborsTransformer(n_neighbors=14, algorithm="brute")
    sc.pp.neighbors(adata, use_rep="X_harmony" if batch else "X_pca", n_pcs=n_pcs, transformer=exact)
    sc.tl.leiden(adata, flavor="igraph", n_iterations=2)
    return adata


def clustered(cache, shape, n_cells, seed, *, planted=False):
    """A simulation with its clusters. The seed also sets the scaling and components. Only planted ones keep genes."""
    path = cache / "clusters" / f"{shape}-{n_cells}-{seed}-{planted}.h5ad"
    if not path.exists():
        adata = simulate(shape, n_cells, seed, planted=planted)
        cluster(adata, batch="batch" if "batches" in shape else None, scale=seed % 2 == 0, n_pcs=(50, 30, 15)[seed % 3])
        del adata.obsp
        path.parent.mkdir(parents=True, exist_ok=True)
        (adata if planted else adata[:, :0].copy()).write_h5ad(path)
    return ad.read_h5ad(path)


def merged(adata, rule="distinct"):
    with ExitStack() as stack, redirect_stdout(io.StringIO()):
        for check in RULES[rule]:
            stack.enter_context(mock.patch.object(_gap, check, return_value=False))
        fdrsafe.tl.distinct(adata, "leiden")
    return adata.obs["leiden_distinct"]


def recovers(labels, members):
    """Whether the clusters that are mostly of these cells match them, with an F1 of 0.8."""
    called = members.groupby(labels, observed=True).transform("mean") > 0.5
    return bool(2 * (called & members).sum() >= 0.8 * (called.sum() + members.sum()) and not called.all())


def seeds(arguments, count):
    return range(arguments.first, arguments.first + count)


def single(arguments):
    for n_cells, count in ((1000, arguments.seeds), (20_000, max(arguments.seeds // 8, 1))):
        rows = []
        for shape in CLOUDS + PATHS:
            for seed in seeds(arguments, count):
                adata = clustered(arguments.cache, shape, n_cells, seed)
                split = {rule: merged(adata, rule).nunique() > 1 for rule in RULES}
                rows.append({"shape": shape, "draws": 1, "Leiden": adata.obs["leiden"].nunique() > 1} | split)
        table = pd.DataFrame(rows).groupby("shape", sort=False).sum()
        common.show(f"Single populations of {n_cells:,} cells that stay split", table)
        clouds = table.loc[list(CLOUDS)].sum()
        common.verdict("at most 5% of the clouds stay split", clouds["distinct"] <= 0.05 * clouds["draws"])


def markers(adata, groupby):
    """The FDP of all the groups' lists together, and the proportion of the changed genes that are on any."""
    if adata.obs[groupby].nunique() < 2:
        return 0.0, 0.0
    sc.tl.rank_genes_groups(adata, groupby, method="wilcoxon")
    fdrsafe.tl.fdr(adata, n_jobs=1, progress=False)
    listed, changed = fdrsafe.get.fdr_df(adata).query("qvalue <= 0.05")["names"], adata.var["changed"]
    return (~changed[listed]).sum() / max(len(listed), 1), changed[listed.unique()].sum() / changed.sum()


def planted(arguments):
    rows = []
    for shape, n_cells, part in (("factors", 1000, 1), ("factors", 5000, 2), ("batches", 2000, 2)):
        for seed in seeds(arguments, max(arguments.seeds // part, 1) * 3 // 2):
            adata = clustered(arguments.cache, shape, n_cells, seed, planted=True)
            if recovers(adata.obs["leiden"], adata.obs["planted"]):
                kept = recovers(merged(adata), adata.obs["planted"])
                scores = (*markers(adata, "leiden_distinct"), markers(adata, "leiden")[0])
                rows.append((f"{shape}, {n_cells:,} cells", seed, kept, *scores))
    table = pd.DataFrame(rows, columns=["study", "seed", "kept", "FDP", "power", "Leiden's FDP"])
    both = pd.concat([table, table.assign(study="all")]).drop(columns="seed").groupby("study", sort=False)
    common.show("Planted populations that Leiden found", both.mean().assign(found=both.size()))
    common.show("The worst draws", table.nlargest(5, "FDP").set_index("study"))
    common.verdict("85% are kept", table["kept"].mean() >= 0.85)
    common.verdict("FDP of 0.08 at a power of 0.85", table["FDP"].mean() <= 0.08 and table["power"].mean() >= 0.85)


def real(arguments):
    rows = []
    for file, types, batch in (
        ("mixology_celseq2_3cl", "cell_line", None),
        ("mixology_celseq2_5cl", "cell_line", None),
        ("mixology_celseq2_5cl", "cell_line", "batch"),
        ("scshc_one_line", None, None),
        ("kang_ifnb_2800_raw", "cell_type", None),
        ("kang_ifnb_2800_raw", "cell_type", "condition"),
        ("onek1k_40donors", "cell_type", None),
        ("velmeshev_cortex", "cell_type", "sample"),
        ("papalexi_299genes", None, None),
    ):
        adata = cluster(ad.read_h5ad(arguments.data / f"{file}.h5ad"), batch=batch)
        obs, after = adata.obs, merged(adata)
        found = [each for each in (obs[types].unique() if types else ()) if recovers(obs["leiden"], obs[types] == each)]
        lost = [each for each in found if not recovers(after, obs[types] == each)]
        rows.append((file, batch, obs["leiden"].nunique(), after.nunique(), len(found), ", ".join(lost)))
    table = pd.DataFrame(rows, columns=["data", "Harmony", "clusters", "merged", "types found", "lost"])
    common.show("Real cells", table.set_index("data"))
    lines = table[table["data"].str.startswith("mixology")]
    common.verdict("all cell lines stay apart", lines["types found"].tolist() == [3, 5, 5] and not any(lines["lost"]))


def speed(arguments):
    from sklearn.cluster import MiniBatchKMeans

    rng, rows = np.random.default_rng(arguments.first), []
    for n_types, n_clusters in ((1, 30), (10, 30), (30, 100)):
        types = rng.choice(n_types, 100_000, p=rng.dirichlet(np.ones(n_types)))
        cells = rng.normal(size=(len(types), 50)) * np.geomspace(4, 1, 50) + rng.normal(0, 3, (n_types, 50))[types]
        labels = MiniBatchKMeans(n_clusters, random_state=0).fit_predict(cells).astype(str)
        obs = pd.DataFrame({"leiden": pd.Categorical(labels)}, index=np.arange(len(cells)).astype(str))
        adata, start = ad.AnnData(obs=obs, obsm={"X_pca": cells.astype(np.float32)}), time.process_time()
        rows.append((n_types, n_clusters, merged(adata).nunique(), time.process_time() - start))
    table = pd.DataFrame(rows, columns=["types", "clusters", "merged", "CPU seconds"])
    common.show("100,000 cells in 50 dimensions", table.set_index("types"))
    common.verdict("under 3 s", table["CPU seconds"].max() < 3)


PARTS = {"single": single, "planted": planted, "real": real, "speed": speed}

if __name__ == "__main__":
    parser = common.parser(__doc__, PARTS)
    parser.add_argument("--seeds", type=int, default=40, help="draws of 1,000 cells; larger studies have fewer")
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="the first seed")
    common.run_parts(parser.parse_args(), PARTS, need_data={"real"})

"""Donors as the replicates: error rate, power and time, beside scanpy's own list and pseudobulk tests."""

import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse

import common
import fdrsafe
import planted
from accuracy import MARKERS
from common import gather, show, verdict

INTERFERON = ["ISG15", "IFI6", "MX1", "IFIT1", "IFIT3"]


class Design(NamedTuple):
    file: str
    cell_type: str
    per_side: int
    paired: bool = False


DESIGNS = {
    "astrocytes 4 v 4": Design("velmeshev_cortex", "AST-FB", 4),
    "astrocytes 10 v 10": Design("velmeshev_cortex", "AST-FB", 10),
    "CD4 10 v 10": Design("onek1k_40donors", "cd4nc", 10),
    "astrocytes, 8 pairs": Design("velmeshev_cortex", "AST-FB", 8, paired=True),
    "CD4, 10 pairs": Design("onek1k_40donors", "cd4nc", 10, paired=True),
}


def split(data, name, share, seed):
    """Raw counts of donors dealt to two sides at random. A pair is two real donors under one name."""
    design, rng = DESIGNS[name], np.random.default_rng(seed)
    cells = planted.read_donors(data, design.file, design.cell_type)
    chosen = pd.Index(rng.permutation(cells.obs["sample"].cat.categories)[: 2 * design.per_side])
    cells = cells[cells.obs["sample"].isin(chosen)]
    number = chosen.get_indexer(cells.obs["sample"].astype(str))
    counts, in_group = cells.X.toarray(), number < design.per_side
    counts, changed = planted.plant_in_cells(counts, in_group, share, rng)
    donor = number % design.per_side if design.paired else number
    obs = pd.DataFrame({"side": np.where(in_group, "a", "b"), "donor": [f"d{i}" for i in donor]}, cells.obs_names)
    var = pd.DataFrame({"changed": changed}, cells.var_names)
    return ad.AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs.astype("category"), var)


def ranked(counts, groupby, method="wilcoxon", **options):
    adata = counts.copy()
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    sc.tl.rank_genes_groups(adata, groupby, method=method, **options)
    return adata


def summed(counts, side):
    sums = sc.get.aggregate(counts, [side, "donor"], "sum")
    return sums.to_df(layer="sum").astype(int), sums.obs[[side, "donor"]].astype(str)


def pseudobulk(counts, side, levels, *, paired):
    sums, samples = summed(counts, side)
    design = f"~donor + {side}" if paired else f"~{side}"
    return planted.deseq2_stats(sums.loc[:, sums.sum() > 0], samples, design, [side, *levels]).results_df


def peer_path(folder, name, seed, ending):
    return folder / "donors" / f"{name.replace(' ', '_')}-{seed}-{ending}.csv"


def run_pydeseq2(data, folder, name, seed):
    if not (path := peer_path(folder, name, seed, "pydeseq2")).exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        counts = split(data, name, 0.1, seed)
        pd.concat(summed(counts, "side")[::-1], axis=1).to_csv(peer_path(folder, name, seed, "sums"), index=False)
        pseudobulk(counts, "side", "ab", paired=DESIGNS[name].paired)[["padj"]].to_csv(path)


def peers(arguments):
    """Keep PyDESeq2's and voom's results on the sums of the planted splits."""
    cases = [(name, seed) for seed in range(arguments.seeds) for name in DESIGNS]
    shared = {"data": arguments.data, "folder": arguments.cache}
    gather(run_pydeseq2, [shared | {"name": name, "seed": seed} for name, seed in cases], arguments.jobs)
    missing = [case for case in cases if not peer_path(arguments.cache, *case, "voom").exists()]
    paths = [peer_path(arguments.cache, *case, "sums") for case in missing]
    subprocess.run(["Rscript", Path(__file__).with_name("voom.R"), *paths], check=True)


def split_run(data, folder, name, share, seed):
    adata = ranked(split(data, name, share, seed), "side", groups=["a"])
    fdrsafe.tl.fdr(adata, sample_key="donor", n_jobs=1)
    table = fdrsafe.get.fdr_df(adata).set_index("names")
    adjusted = {"fdrsafe": table["qvalue"], "pvals_adj": table["pvals_adj"]}
    for peer in ("voom", "PyDESeq2") if share else ():
        adjusted[peer] = pd.read_csv(peer_path(folder, name, seed, peer.lower()), index_col=0)["padj"]
    for method, values in adjusted.items():
        changed = adata.var["changed"][values.index[values <= 0.05]]
        yield {"design": name, "share": share, "method": method} | common.tally(changed.sum(), len(changed))


def splits(arguments):
    peers(arguments)
    cases = [
        {"data": arguments.data, "folder": arguments.cache, "name": name, "share": share, "seed": seed}
        for name in DESIGNS
        for share in (0, 0.1)
        for seed in range(arguments.seeds)
    ]
    table = gather(split_run, cases, arguments.jobs)
    false, some = (common.pivot(table.query("share == 0"), "design", value) for value in ("false", "any"))
    true, fdp = (common.pivot(table.query("share > 0"), "design", value) for value in ("true", "fdp"))
    show("No signal: mean false discoveries (share of splits with any)", common.pairs(false, some, (1, 2)))
    show("Planted: mean true discoveries (mean FDP)", common.pairs(true, fdp))
    for name in DESIGNS:
        quiet = false.loc[name, "fdrsafe"] < 1 and some.loc[name, "fdrsafe"] <= 0.1
        verdict(f"{name}: under one false discovery, and none in 90% of null splits", quiet)
        verdict(f"{name}: mean FDP at most 0.07", fdp.loc[name, "fdrsafe"] <= 0.07)
        for peer, least in (("voom", 1.1), ("PyDESeq2", 0.95)):
            ratio = true.loc[name, "fdrsafe"] / true.loc[name, peer]
            verdict(f"{name}: at least {least} times the true discoveries of {peer}: {ratio:.2f}", ratio >= least)


def b_cells(arguments):
    counts = ad.read_h5ad(arguments.data / "kang_bcells_full.h5ad")
    counts.obs["donor"] = counts.obs["donor"].astype(str).astype("category")
    adata = ranked(counts, "condition", groups=["stim"], reference="ctrl")
    start = time.perf_counter()
    theirs = pseudobulk(counts, "condition", ["stim", "ctrl"], paired=True)
    slow = time.perf_counter() - start
    quick = common.seconds(lambda: fdrsafe.tl.fdr(adata, sample_key="donor", n_jobs=1))
    worst = adata.var.loc[INTERFERON, "fdr_stim"].max(skipna=False)
    ours, listed = fdrsafe.get.result(adata).n_discoveries, np.sum(theirs["padj"] < 0.05)
    verdict(f"B cells: the largest fdr of an interferon gene is {worst:.1g}", worst < 0.01)
    verdict(f"B cells: {ours} discoveries against PyDESeq2's {listed}", ours >= listed)
    verdict(f"B cells, one core each: {quick:.2f} s against {slow:.0f} s, {slow / quick:.0f} x", slow >= 20 * quick)


def markers(arguments):
    adata = ranked(ad.read_h5ad(arguments.data / "kang_ifnb_2800_raw.h5ad"), "cell_type")
    fdrsafe.tl.fdr(adata, sample_key="donor")
    worst = {group: adata.var.loc[genes.split(), f"fdr_{group}"].max(skipna=False) for group, genes in MARKERS.items()}
    table = pd.DataFrame({"fdr": worst}).join(adata.obs["cell_type"].value_counts().rename("cells"))
    show("Kang cell types by donor: the largest fdr among textbook markers", table.rename_axis("cell type"), 4)
    verdict("types with over 100 cells: every marker under 0.05", (table.query("cells > 100")["fdr"] < 0.05).all())


def guides(arguments):
    cells = ad.read_h5ad(arguments.data / "papalexi_299genes.h5ad")
    cells = cells[(cells.obs["target"] == "non-targeting") & (cells.obs["guide_frac"] > 0.8)].copy()
    for test in ("t-test", "wilcoxon"):
        found = fdrsafe.get.summary_df(fdrsafe.tl.fdr(ranked(cells, "guide", test), copy=True))["n_discoveries"]
        verdict(f"{len(found)} non-targeting guides, {test}: {found.sum()} discoveries", not found.any())


PARTS = {part.__name__: part for part in (splits, b_cells, markers, guides)}

if __name__ == "__main__":
    common.run_parts(common.parser(__doc__, PARTS, seeds=20).parse_args(), PARTS, need_data=PARTS)

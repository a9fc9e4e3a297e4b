"""Have each tool write its own table for simulated counts: ``python make.py``.

It needs pertpy, decoupler, illico, PyDESeq2 and scanpy, and R with DESeq2, edgeR and limma. `versions.txt` records
those that wrote the tables here. Of the 240 genes, against condition a, b raises g0 to g29 and lowers g30 to g44
fourfold, and c lowers g0 to g29 and raises g30 to g44.
"""

import gzip
import subprocess
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import anndata as ad
import decoupler as dc
import illico
import numpy as np
import pandas as pd
import pertpy as pt
import scanpy as sc
from pydeseq2.dds import DeseqDataSet
from pydeseq2.ds import DeseqStats

HERE = Path(__file__).parent
CHANGE = np.repeat([2, -2, 0], [30, 15, 195])


def simulate(sizes: dict[str, int], log_mean: float, dispersion: float) -> ad.AnnData:
    rng = np.random.default_rng(0)
    condition = pd.Series(np.repeat(list(sizes), list(sizes.values()))).rename("s{}".format)
    folds = 2.0 ** np.outer(condition.map({"a": 0, "b": 1, "c": -1}), CHANGE)
    means = rng.lognormal(log_mean, 0.8, len(CHANGE)) * folds
    counts = rng.poisson(rng.gamma(1 / dispersion, means * dispersion))
    genes = pd.DataFrame(index=[f"g{i}" for i in range(len(CHANGE))])
    return ad.AnnData(counts, condition.astype("category").to_frame("condition"), genes)


def of_samples(samples: ad.AnnData) -> Iterator[tuple[str, pd.DataFrame]]:
    dds = DeseqDataSet(adata=samples.copy(), design="~condition", quiet=True, n_cpus=1)
    dds.deseq2()
    for name, levels, coefficient in [
        ("pydeseq2", "ba", None),
        ("pydeseq2_shrunk", "ba", "b"),
        ("pydeseq2_shrunk_opposite", "ab", "b"),
        ("pydeseq2_shrunk_other", "bc", "c"),
    ]:
        stats = DeseqStats(dds, contrast=["condition", *levels], quiet=True, n_cpus=1)
        stats.summary()
        if coefficient:
            stats.lfc_shrink(f"condition[T.{coefficient}]")
        yield name, stats.results_df.reset_index(names="")

    logged = ad.AnnData(np.log2(samples.X + 1), samples.obs, samples.var)
    for name, method, data, options in [
        ("pertpy_pydeseq2", pt.tl.PyDESeq2, samples, {"n_cpus": 1}),
        ("pertpy_statsmodels", pt.tl.Statsmodels, logged, {}),
    ]:
        model = method(data.copy(), design="~condition")
        model.fit(**options)
        yield name, model.test_contrasts(model.contrast("condition", "a", "b"))


def of_cells(cells: ad.AnnData) -> Iterator[tuple[str, pd.DataFrame]]:
    cells.X = np.log1p(cells.X)
    for name, method, options in [
        ("pertpy_t", pt.tl.TTest, {}),
        ("pertpy_welch", pt.tl.TTest, {"test_kwargs": {"equal_var": False}}),
        ("pertpy_wilcoxon", pt.tl.WilcoxonTest, {}),
        ("pertpy_permutation", pt.tl.PermutationTest, {"test_kwargs": {"rng": 0}}),
    ]:
        yield name, method.compare_groups(cells, "condition", "a", "b", **options)
    for name, method in [("t", "t-test_overestim_var"), ("wilcoxon", "wilcoxon")]:
        table = dc.tl.rankby_group(cells, "condition", reference="rest", method=method)
        yield f"decoupler_{name}", table[table["group"] == "b"]
        sc.tl.rank_genes_groups(cells, "condition", groups=["b"], reference="a", method=method)
        yield f"scanpy_{name}", sc.get.rank_genes_groups_df(cells, "b")
    table = illico.asymptotic_wilcoxon(cells, is_log1p=True, group_keys="condition", reference="a")
    yield "illico", table.reset_index()

    # Clipping takes the means below zero, where fold changes are missing or reversed.
    sc.pp.scale(cells, max_value=2)
    yield "pertpy_t_scaled", pt.tl.TTest.compare_groups(cells, "condition", "a", "b")
    sc.tl.rank_genes_groups(cells, "condition", groups=["b"], reference="a", method="wilcoxon")
    yield "scanpy_scaled", sc.get.rank_genes_groups_df(cells, "b")


def main() -> None:
    samples, cells = simulate(dict.fromkeys("abc", 4), 5, 0.05), simulate({"a": 200, "b": 80}, 0, 0.3)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        samples.to_df().T.to_csv(folder / "counts")
        in_r = subprocess.check_output(["Rscript", HERE.resolve() / "make.R"], cwd=folder, text=True)
        for tool, table in (*of_samples(samples), *of_cells(cells)):
            table.to_csv(folder / f"{tool}.csv", index=False, float_format="%.8g")
        for path in folder.glob("*.*"):
            (HERE / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    in_python = "".join(f"{tool} {version(tool)}\n" for tool in ("pertpy", "decoupler", "illico", "pydeseq2", "scanpy"))
    (HERE / "versions.txt").write_text(in_python + in_r)


if __name__ == "__main__":
    main()

"""`tl.check` on real comparisons: whom it shows failing, and how long it takes."""

import contextlib
import io
import time
from functools import partial

import anndata as ad
import numpy as np
import pandas as pd

import common
import experiments
import fdrsafe
import planted
from common import show, verdict
from donors import ranked


def checked(data, **options):
    """Each method's words, and its mean true / false discoveries in each scenario."""
    with contextlib.redirect_stdout(io.StringIO()):
        table = fdrsafe.tl.check(data, n_jobs=1, **options)
    means = table.groupby(["method", "scenario"], observed=True)[["true", "false"]].mean()
    counts = (means["true"].map("{:,.0f} / ".format) + means["false"].map("{:,.1f}".format)).unstack()
    words = getattr(data, "dds", data).uns["fdrsafe_check"]["groups"][["fdrsafe", "padj"]]
    return counts.assign(verdict=words.apply(lambda each: ", ".join(each.value_counts().index)))


def cpu_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def cell_types(arguments):
    counts, tables = ad.read_h5ad(arguments.data / "kang_ifnb_2800_raw.h5ad"), {}
    for group, test in (("pDC", "t-test"), ("pDC", "wilcoxon"), ("B", "t-test"), ("B", "wilcoxon")):
        adata = ranked(counts, "cell_type", test, groups=[group])
        fdrsafe.tl.fdr(adata, n_jobs=1)
        tables[f"{group}, {test}"] = checked(adata)
    fdrsafe.tl.fdr(adata, sample_key="donor", n_jobs=1)
    tables["B, wilcoxon, by donor"] = checked(adata)
    show("Kang: mean true / false discoveries", pd.concat(tables, names=["comparison"]))
    words = tables["pDC, t-test"]["verdict"]
    verdict("pDC, t-test: padj fails and fdrsafe holds", (words["padj"], words["fdrsafe"]) == ("fails", "holds"))


def speed(arguments):
    adata = ranked(ad.read_h5ad(arguments.data / "kang_ifnb_2800_raw.h5ad"), "cell_type", "t-test")
    estimate, check = partial(fdrsafe.tl.fdr, adata, groups="pDC", n_jobs=1), partial(checked, adata, groups="pDC")
    # The two take turns, so that a busy machine slows both alike.
    rounds = [(np.median([cpu_seconds(estimate) for _ in range(5)]), cpu_seconds(check)) for _ in range(5)]
    once, whole = np.median(rounds, axis=0)
    verdict(f"pDC, t-test, one core: {whole:.1f} s, {whole / once:.0f} times tl.fdr's {once:.2f} s", whole < 30 * once)


def donors(arguments):
    cells = planted.read_donors(arguments.data, "velmeshev_cortex", "AST-FB")
    group, reference = sorted(cells.obs["condition"].unique())
    adata, tables = ranked(cells, "condition", groups=[group], reference=reference), {}
    for name, sample_key in (("cells", False), ("donors", "sample")):
        fdrsafe.tl.fdr(adata, sample_key=sample_key, n_jobs=1)
        tables[name] = checked(adata, sample_key="sample")
    show("Astrocytes, labels by donor: mean true / false discoveries", pd.concat(tables, names=["replicates"]))
    verdict("run without sample_key: fdrsafe fails", tables["cells"].loc["fdrsafe", "verdict"] == "fails")
    verdict("run with sample_key: fdrsafe holds", tables["donors"].loc["fdrsafe", "verdict"] == "holds")


def bulk(arguments):
    counts, samples = experiments.read_counts(arguments.data, "riaz_nivolumab")
    samples = samples.groupby("condition").head(20)
    counts = counts.loc[samples.index].loc[:, lambda table: table.mean() >= 1].sample(2000, axis=1, random_state=0)
    stats = planted.deseq2_stats(counts, samples, "~condition", ["condition", "On", "Pre"])
    show("Riaz 20 v 20, checked as 10 v 10 on 2,000 genes: mean true / false discoveries", checked(stats))


def conditions(arguments):
    tables = {}
    for name, file, contrast, sample_key in (
        ("OneK1K, age", "onek1k_40donors", "age", "sample"),
        ("COVID, severe v mild", "covid_pbmc_pseudobulk", ["condition", "severe", "mild"], "donor"),
    ):
        adata = ad.read_h5ad(arguments.data / f"{file}.h5ad")
        fdrsafe.tl.compare(adata, contrast, sample_key=sample_key, groupby="cell_type", n_jobs=1)
        tables |= {f"{name}, {how}": checked(adata, share=how == "joint") for how in ("joint", "alone")}
    show("tl.compare: mean true / false discoveries in a type", pd.concat(tables, names=["comparison"]))


def designs(arguments):
    counts, samples = experiments.read_counts(arguments.data, "fission")
    adata, tables = ad.AnnData(counts, samples.assign(time=samples["minute"].astype(str))), {}
    at_30 = tuple({"strain": each, "time": "30"} for each in ("mut", "wt"))
    for name, contrast, design in (
        ("interaction", "strain:time", "~ strain * time"),
        ("splines", "strain:bs(minute, df=4)", "~ strain * bs(minute, df=4)"),
        ("time", "time", "~ strain + time"),
        ("strains at 30 minutes", at_30, "~ strain * time"),
    ):
        fdrsafe.tl.compare(adata, contrast, design=design, n_jobs=1)
        tables[name] = checked(adata)
    show("Fission yeast: mean true / false discoveries", table := pd.concat(tables, names=["contrast"]))
    verdict("fdrsafe fails for no contrast", "fails" not in set(table.xs("fdrsafe", level="method")["verdict"]))


PARTS = {part.__name__: part for part in (cell_types, speed, donors, bulk, conditions, designs)}

if __name__ == "__main__":
    common.run_parts(common.parser(__doc__, PARTS).parse_args(), PARTS, need_data=PARTS)

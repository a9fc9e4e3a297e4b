"""Simulated inputs, run through the real scanpy and PyDESeq2."""

import warnings
from contextlib import contextmanager

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse, stats

import fdrsafe
from fdrsafe.engine import _chunks, _engine


def cells(sizes=(60, 120, 220), n_genes=900, n_changed=40, seed=0):
    """Log-normalised counts with rare and common genes. In group "a" the genes in ``var["changed"]`` are up 4-fold."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(list("abcdefghijklmnopqrstuvwxyz"[: len(sizes)]), sizes))
    means = np.exp(rng.normal(-2, 1.6, n_genes)).clip(max=8)
    means[-20:] = 0
    changed = np.zeros(n_genes, dtype=bool)
    changed[np.flatnonzero((means > 0.2) & (means < 1))[:n_changed]] = True
    rates = means * rng.lognormal(0, 0.3, (len(labels), 1)) * np.where(np.outer(labels == "a", changed), 4, 1)
    adata = ad.AnnData(
        sparse.csr_matrix(rng.poisson(rates * rng.gamma(2, 0.5, rates.shape)), dtype=np.float32),
        obs=pd.DataFrame({"kind": pd.Categorical(labels)}, index=[f"cell{i}" for i in range(len(labels))]),
        var=pd.DataFrame({"changed": changed}, index=[f"gene{i}" for i in range(n_genes)]),
    )
    # Scaling by the unchanged genes alone keeps them null.
    depth = np.asarray(adata.X[:, ~changed].sum(axis=1)).ravel()
    adata.X = sparse.csr_matrix(sparse.diags(np.median(depth) / depth) @ adata.X, dtype=np.float32)
    adata.X.sort_indices()
    sc.pp.log1p(adata)
    return adata


def rank(adata, groupby="kind", method="t-test", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sc.tl.rank_genes_groups(adata, groupby, method=method, **options)
    return adata


def deseq_stats(n_genes=400, seed=0):
    """Four samples a condition. Genes 0 to 39 differ, gene 40 has an outlier, and the last ten are all zero."""
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.default_inference import DefaultInference
    from pydeseq2.ds import DeseqStats

    rng = np.random.default_rng(seed)
    treated = np.arange(8) >= 4
    means = np.tile(np.exp(rng.normal(4, 1.8, n_genes)), (8, 1))
    means[:, :41] = 300
    means[treated, :40] *= np.tile([4, 0.25], 20)
    counts = rng.negative_binomial(30, 30 / (30 + means))
    counts[0, 40], counts[:, -10:] = 100_000, 0
    samples = pd.DataFrame({"condition": np.where(treated, "B", "A")}, index=[f"s{i}" for i in range(8)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame = pd.DataFrame(counts, samples.index, [f"gene{i}" for i in range(n_genes)])
        inference = DefaultInference(n_cpus=1)
        dds = DeseqDataSet(counts=frame, metadata=samples, design="~condition", quiet=True, inference=inference)
        dds.deseq2()
        result = DeseqStats(dds, contrast=["condition", "B", "A"], quiet=True, inference=inference)
        result.summary()
    return result


def statistics(n=1000, seed=0, share=0.15):
    """Normal statistics, of which the first `share` are non-null at ±4."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=n) + np.where(np.arange(n) < share * n, rng.choice([-4, 4], n), 0)


def table(tool, n=400):
    """One experiment with the columns of an R or Python tool. Every layout holds the z of `statistics(n)`."""
    z, rng = statistics(n), np.random.default_rng(1)
    p = 2 * stats.norm.sf(np.abs(z))
    adjusted, t = stats.false_discovery_control(p), np.sign(z) * stats.t.isf(p / 2, 9)
    error, mean = rng.uniform(0.1, 0.5, n), np.exp(rng.normal(5, 2, n))
    change, genes = z * error, [f"g{i}" for i in range(n)]
    columns = {
        "DESeq2": dict(baseMean=mean, log2FoldChange=change, lfcSE=error, stat=z, pvalue=p, padj=adjusted),
        "DESeq2 LRT": dict(baseMean=mean, log2FoldChange=change, lfcSE=error, stat=z**2, pvalue=p, padj=adjusted),
        "DESeq2 shrunk": dict(baseMean=mean, log2FoldChange=change / 2, lfcSE=error, pvalue=p, padj=adjusted),
        "limma": {
            "logFC": change,
            "AveExpr": np.log2(mean),
            "t": t,
            "P.Value": p,
            "adj.P.Val": adjusted,
            "B": z**2 - 5,
        },
        "edgeR": dict(logFC=change, logCPM=np.log2(mean), F=t**2, PValue=p, FDR=adjusted),
        "Seurat": {"p_val": p, "avg_log2FC": change, "pct.1": error, "pct.2": error, "p_val_adj": (p * n).clip(max=1)},
        "scanpy": dict(names=genes, scores=z, logfoldchanges=change, pvals=p, pvals_adj=adjusted),
        "decoupler": dict(reference="rest", name=genes, stat=z, meanchange=change, pval=p, padj=adjusted),
        "pertpy": dict(variable=genes, log_fc=change, p_value=p, adj_p_value=adjusted, contrast=None),
    }[tool]
    return pd.DataFrame(columns, index=None if tool in ("scanpy", "decoupler", "pertpy") else genes)


@contextmanager
def refused(adata, match):
    """The block must refuse with these words, and leave `adata` as it was."""
    var, keys = adata.var.copy(), set(adata.uns)
    with pytest.raises((ValueError, KeyError, TypeError), match=match):
        yield
    pd.testing.assert_frame_equal(adata.var, var)
    assert set(adata.uns) == keys


def assert_same_results(first, second, *, rounding=False, **options):
    tables = (fdrsafe.get.fdr_df(each, **options) for each in (first, second))
    pd.testing.assert_frame_equal(*tables, **({"rtol": 1e-6, "atol": 1e-9} if rounding else {"check_exact": True}))


def watch_reads(monkeypatch, entries):
    """Make chunks this small, and return a list that gains the size of each one that is read."""
    sizes, load = [], _engine.load

    def watched(rows, columns, *others):
        sizes.append((rows.stop - rows.start) * (columns.stop - columns.start))
        return load(rows, columns, *others)

    monkeypatch.setattr(_chunks, "_ENTRIES", entries)
    monkeypatch.setattr(_engine, "load", watched)
    return sizes


def round_trip(adata, folder, kind):
    path = folder / f"saved.{kind}"
    getattr(adata, f"write_{kind}")(path)
    return getattr(ad, f"read_{kind}")(path)


def read_lazily(adata, folder):
    if not hasattr(ad.experimental, "read_lazy"):
        pytest.skip("read_lazy came with anndata 0.12")
    adata.write_zarr(folder / "lazy.zarr")
    return ad.experimental.read_lazy(folder / "lazy.zarr")


def as_format_1(adata):
    """Take from the record all that format 2 added."""
    record = {name: entry for name, entry in adata.uns["fdrsafe"].items() if name not in ("groups", "cells")}
    added = ("groupby", "reference", "contrast", "design")
    params = {name: value for name, value in record["params"].items() if name not in added}
    results = record["results"].drop(columns=["lfsr", "effect", "effect_sd"])
    adata.uns["fdrsafe"] = record | {"format": 1, "params": params, "results": results}

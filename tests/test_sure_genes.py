"""A table's own test stands: its surest genes stay, and small changes of the input make small changes in the list."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fdrsafe
import making


def limma(n=5000, df=6, share=0.3, size=4.0, seed=0, shift=0.0):
    """A table like limma's, in which the more highly expressed genes change more."""
    rng = np.random.default_rng(seed)
    level, changed = rng.uniform(0, 10, n), rng.random(n) < share
    t = rng.normal(shift + changed * rng.laplace(0, size, n) * level / 5) / np.sqrt(rng.chisquare(df, n) / df)
    p = 2 * stats.t.sf(np.abs(t), df)
    columns = {"logFC": t / 5, "AveExpr": level, "t": t, "P.Value": p, "adj.P.Val": stats.false_discovery_control(p)}
    return pd.DataFrame(columns), changed


def assert_keeps_its_own(listed, adjusted):
    assert np.sum(listed[adjusted < 0.001]) >= 0.98 * np.sum(adjusted < 0.001)
    # A short list can rest on a few genes that only just pass.
    assert listed.sum() >= 0.7 * np.sum(adjusted < (0.05 if np.sum(adjusted < 0.05) > 50 else 0.01))


@pytest.mark.slow
@settings(max_examples=100)
@given(
    n=st.sampled_from([20, 45, 150, 399, 400, 1500, 6000]),
    df=st.sampled_from([3, 4, 8, 30, 300]),
    share=st.floats(0.05, 0.9),
    size=st.sampled_from([1.5, 4, 15]),
    seed=st.integers(0, 1000),
    with_mean=st.booleans(),
)
def test_any_table_keeps_its_surest_genes_and_most_of_its_list(n, df, share, size, seed, with_mean):
    table, _ = limma(n, df, share, size, seed)
    result = fdrsafe.estimate(table if with_mean else table.drop(columns="AveExpr"), trust=True, n_jobs=1)
    assert_keeps_its_own(result.qvalue <= 0.05, table["adj.P.Val"].to_numpy())


def test_a_table_of_twenty_rows_keeps_its_one_significant_gene():
    table, _ = limma(20, 3, 0.05, 1.5, 256)
    result = fdrsafe.estimate(table.drop(columns="AveExpr"), trust=True, n_jobs=1)
    assert_keeps_its_own(result.qvalue <= 0.05, table["adj.P.Val"].to_numpy())


@pytest.mark.parametrize(
    "columns", [["logFC", "t", "P.Value"], ["t", "P.Value"], ["logFC", "P.Value"], ["P.Value"]], ids=str
)
def test_a_missing_column_does_not_make_a_test_unknown(columns):
    table, changed = limma(share=0.7, df=10)
    whole, part = fdrsafe.estimate(table), fdrsafe.estimate(table[columns])
    assert part.diagnostics["null_scale"] == pytest.approx(1)
    assert part.n_discoveries == pytest.approx(whole.n_discoveries, rel=0.2)
    for result in (whole, part):
        assert np.all(result.qvalue[table["P.Value"].nsmallest(100).index] <= 0.05)
        assert np.mean(~changed[result.qvalue <= 0.05]) <= 0.05


def test_without_its_mean_a_deseq2_table_keeps_the_gain_of_its_filter():
    z = np.append(making.statistics(4000, share=0.05) * 0.95, np.random.default_rng(1).normal(0, 0.7, 12_000))
    table = pd.DataFrame({"log2FoldChange": z / 4, "lfcSE": 0.25, "stat": z, "pvalue": 2 * stats.norm.sf(np.abs(z))})
    table["padj"] = pd.Series(stats.false_discovery_control(table["pvalue"][:4000]))
    result, without = fdrsafe.estimate(table), fdrsafe.estimate(table, covariate=False)
    assert "whether padj is given" in repr(result)
    assert result.n_discoveries > max(0.85 * np.sum(table["padj"] < 0.05), 1.2 * without.n_discoveries)
    # Blanks that follow the p-values are no covariate.
    by_hand = table.assign(padj=table["padj"].where(table["padj"] < 0.05))
    np.testing.assert_array_equal(fdrsafe.estimate(by_hand, trust=True).fdr, without.fdr)


def test_faint_and_widespread_signal_keeps_its_best_genes():
    table, _ = limma(15_000, 30, 0.9, 0.7)
    adjusted, result = table["adj.P.Val"].to_numpy(), fdrsafe.estimate(table)
    assert np.sum(adjusted < 0.05) > 10
    assert np.all(result.qvalue[np.argsort(adjusted)[:10]] <= 0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_panel_in_which_most_features_change(seed):
    table, _ = limma(45, 18, 0.85, 8, seed)
    table = table.drop(columns="AveExpr").rename(columns={"logFC": "log2FC", "P.Value": "pvalue"})
    result = fdrsafe.get.result(fdrsafe.estimate(table.assign(Protein=np.arange(45).astype(str), Label="B-A")))
    assert result.n_discoveries == pytest.approx(np.sum(table["adj.P.Val"] < 0.05), abs=4)
    assert result.fdr[table["pvalue"].argmin()] < 1e-4


def test_a_few_spikes_in_a_background_that_leans_one_way():
    found = []
    for seed in range(6):
        table, _ = limma(3000, 8, 0, seed=seed, shift=0.3)
        table.loc[:5, "t"] = [40, -30, 25, -20, 15, 12]
        table = table.assign(logFC=table["t"] / 5, pvalue=2 * stats.t.sf(table["t"].abs(), 8))[["logFC", "t", "pvalue"]]
        found.append(np.flatnonzero(fdrsafe.estimate(table).qvalue <= 0.05))
    assert np.sum(np.concatenate(found) < 6) >= 34
    assert np.sum(np.concatenate(found) >= 6) <= 2 * len(found)


@pytest.mark.parametrize("shift", [0, 0.8])
def test_the_list_lies_within_the_range_of_its_summary(shift):
    table, _ = limma(8000, 20, 0.8, 1.2, shift=shift)
    result = fdrsafe.estimate(table)
    as_signal, as_batch = result.diagnostics["n_if_signal"], result.diagnostics["n_if_batch"]
    assert as_batch < result.n_discoveries < as_signal
    assert any(f"{as_signal:,}" in line and f"{as_batch:,}" in line for line in repr(result).splitlines())
    assert fdrsafe.estimate(table, null="empirical").n_discoveries < result.n_discoveries


@pytest.mark.parametrize("n", [60, 400, 4000])
def test_the_list_grows_smoothly_with_the_signal(n):
    rng = np.random.default_rng(0)
    noise, effects = rng.normal(size=n), rng.laplace(size=n) * (rng.random(n) < 0.6)
    ours, theirs = [], []
    for size in np.linspace(0.5, 3, 26):
        p = 2 * stats.norm.sf(np.abs(z := noise + size * effects))
        ours.append(fdrsafe.estimate(pd.DataFrame({"stat": z, "pvalue": p}), covariate=np.arange(n)).n_discoveries)
        theirs.append(np.sum(stats.false_discovery_control(p) < 0.05))
    assert np.diff(ours).min() >= -1
    assert np.diff(ours).max() <= 1.5 * np.diff(theirs).max() + 1


@pytest.mark.parametrize(
    ("path", "adjusted", "most"),
    [
        ("faults/voom_pasilla.csv.gz", "adj.P.Val", 1.5),
        ("faults/qlf_fission_180_minutes.csv.gz", "FDR", 1.5),
        ("data/more_tables/dream_dementia.txt.gz", "adj.P.Val", 10),
        ("data/more_tables/sleuth_lrt_with_b.tsv.gz", "qval", 12),
        ("data/more_tables/msstats_iprg.csv.gz", "adj.pvalue", 1.25),
        ("data/more_tables/msstats_yeast_srm.csv.gz", "adj.pvalue", 1.25),
    ],
)
def test_real_tables_that_lost_genes(shared, path, adjusted, most):
    if not (shared / path).exists():
        pytest.skip(f"needs {path}, which is not in the repository")
    table = pd.read_csv(shared / path, sep="," if ".csv" in path else "\t")
    for each in (table, table.drop(columns=["AveExpr", "logCPM", "mean_obs"], errors="ignore")):
        listed = fdrsafe.estimate(each).qvalue <= 0.05
        assert_keeps_its_own(listed, table[adjusted].to_numpy())
        assert listed.sum() <= most * np.sum(table[adjusted] < 0.05)

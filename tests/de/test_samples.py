"""A table of results beside the counts and the design that it was made from."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import fdrsafe
import making
from fdrsafe.de.samples._normalising import size_factors
from fdrsafe.de.samples._response import working_response
from making import refused

CONTRAST = ["condition", "b", "a"]
pytestmark = pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")


def experiment(n=12, share=0.0, seed=0, *, pairs=0.0, batch=0.0, dose=False, n_genes=2000):
    """Counts, with a table of plain t-tests on their logarithms that knows of the pairs but not of the batch."""
    rng = np.random.default_rng(seed)
    obs = pd.DataFrame({"condition": ["a", "b"] * (n // 2), "pair": [f"p{i // 2}" for i in range(n)]})
    obs["dose"] = rng.uniform(0, 100, n)
    x = obs["dose"].to_numpy() / 70 if dose else (obs["condition"] == "b").to_numpy()
    changed = np.arange(n_genes) < share * n_genes
    logs = rng.normal(5, 1.2, n_genes) + np.outer(x, changed * rng.choice([-1, 1], n_genes))
    logs += np.repeat(rng.normal(0, pairs, (n // 2, n_genes)), 2, axis=0)
    logs += batch * np.outer(rng.normal(size=n), rng.normal(size=n_genes))
    depth = rng.lognormal(0, 0.3, (n, 1))
    counts = rng.negative_binomial(12, 12 / (12 + depth * np.exp(logs)))
    design = np.column_stack([x, pd.get_dummies(obs["pair"]) if pairs else np.ones(n)]).astype(float)
    coefficients, squares = np.linalg.lstsq(design, np.log2((counts + 0.5) / depth), rcond=None)[:2]
    df = n - design.shape[1]
    t = coefficients[0] / np.sqrt(squares / df * np.linalg.inv(design.T @ design)[0, 0])
    adata = ad.AnnData(counts, obs.rename(index=str), pd.DataFrame({"changed": changed}).rename(index="g{}".format))
    columns = {"logFC": coefficients[0], "t": t, "P.Value": 2 * stats.t.sf(np.abs(t), df)}
    adata.varm["table"] = pd.DataFrame(columns, adata.var_names)
    return adata


def run(adata, contrast=CONTRAST, **options):
    fdrsafe.tl.fdr(adata, "table", contrast=contrast, **options)
    return fdrsafe.get.result(adata)


def listed(adata):
    return adata.var["changed"][stats.false_discovery_control(adata.varm["table"]["P.Value"]) < 0.05]


@pytest.mark.parametrize(
    ("simulated", "options"),
    [({}, {}), ({"pairs": 0.5, "n": 8}, {"adjust_for": ["pair"]}), ({"dose": True, "n": 20}, {"contrast": "dose"})],
    ids=["two groups", "paired", "continuous"],
)
def test_the_null_is_standard_and_the_error_rate_holds(simulated, options):
    nothing = run(experiment(**simulated), **options)
    assert "counts and design" in nothing.diagnostics["calibration"]
    assert nothing.n_discoveries == 0
    assert nothing.z.std() == pytest.approx(1, abs=0.08)
    shares = []
    for seed in range(4):
        adata = experiment(share=0.15, seed=seed, **simulated)
        found = adata.var["changed"][run(adata, **options).qvalue <= 0.05]
        assert found.sum() >= max(listed(adata).sum(), 200)
        shares.append(np.mean(~found))
    assert np.mean(shares) <= 0.07


@pytest.mark.slow
def test_a_hidden_batch_is_told_from_signal():
    ours, theirs = [], []
    for seed in range(12):
        adata = experiment(20, 0.1, seed, batch=0.3)
        for scores, found in ((ours, adata.var["changed"][run(adata).qvalue <= 0.05]), (theirs, listed(adata))):
            scores.append((found.sum(), np.mean(~found)))
    (true, fdp), (listed_true, listed_fdp) = np.transpose(ours), np.transpose(theirs)
    assert np.all(true > listed_true)
    assert fdp.mean() <= 0.055
    assert fdp.max() < 0.1 < listed_fdp.max()


def test_deseq_stats_bring_their_own_design_and_are_not_refitted(deseq, monkeypatch):
    monkeypatch.setattr(type(deseq.dds), "deseq2", None)
    fdrsafe.tl.fdr(deseq)
    result = fdrsafe.get.result(deseq)
    assert result.diagnostics["calibration"] == "counts and design of 4 v 4 samples"
    adata = ad.AnnData(deseq.dds.X, deseq.dds.obs[["condition"]], deseq.dds.var[[]], varm={"table": deseq.results_df})
    np.testing.assert_allclose(run(adata, ["condition", "B", "A"]).fdr, result.fdr, atol=0.1)
    numeric = type(deseq)(deseq.dds, contrast=np.array([0, 1.0]), quiet=True)
    numeric.summary()
    np.testing.assert_allclose(fdrsafe.tl.fdr(numeric, copy=True).var["fdr"], result.fdr, atol=1e-6)
    with refused(deseq.dds, "own design"):
        fdrsafe.tl.fdr(deseq, adjust_for="condition")


def test_counts_are_found_and_matched_by_name_in_any_order():
    adata = experiment(share=0.1)
    expected = run(adata).to_frame()["fdr"]
    other = ad.AnnData(np.log1p(adata.X), adata.obs, adata.var[[]], layers={"raw": sparse.csr_matrix(adata.X)})
    other.uns["table"] = adata.varm["table"].sort_values("t")
    np.testing.assert_array_equal(run(other).to_frame()["fdr"][expected.index], expected)
    assert other.uns["fdrsafe"]["params"]["design"] == "~condition"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda adata: adata.X.__setitem__(..., adata.X[::-1, ::-1].copy()), "do not fit"),
        (lambda adata: adata.obs.__setitem__("condition", ["a"] * 6 + ["b"] * 6), "do not fit"),
        (lambda adata: adata.obs.__setitem__("condition", ["b", "a"] * 6), "swapped"),
        (lambda adata: setattr(adata, "X", np.log1p(adata.X)), "holds counts"),
    ],
    ids=["other counts", "other labels", "reversed", "logarithms"],
)
def test_counts_that_do_not_fit_are_not_used(change, words):
    adata = experiment(share=0.1)
    expected = run(adata, None).fdr
    change(adata)
    with pytest.warns(fdrsafe.FdrWarning, match=f"table alone.*{words}"):
        np.testing.assert_array_equal(run(adata).fdr, expected)


@pytest.mark.parametrize(("n", "options", "words"), [(4, {}, "too few"), (12, {"n_permutations": 0}, "n_permutations")])
def test_going_by_the_table_is_said(n, options, words):
    adata = experiment(n, 0.1)
    result = run(adata, **options)
    assert words in repr(result)
    np.testing.assert_array_equal(result.fdr, run(adata, None).fdr)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"contrast": ["kind", "a", "b"]}, "obs lacks"),
        ({"contrast": ["condition", "a", "c"]}, "two levels"),
        ({"contrast": ["condition", "a"]}, "such as"),
        ({"contrast": "condition"}, "not numeric"),
        ({"adjust_for": "copy"}, "confounded"),
        ({"adjust_for": "gaps"}, "missing"),
        ({"contrast": None, "adjust_for": "pair"}, "needs `contrast`"),
        ({"contrast": None, "sample_key": "pair"}, "rank_genes_groups"),
        ({"method": "paper"}, "statistics alone"),
    ],
)
def test_refusals(options, words):
    adata = experiment(n_genes=300)
    adata.obs = adata.obs.assign(copy=adata.obs["condition"], gaps=adata.obs["dose"].shift())
    with refused(adata, words):
        run(adata, **options)


def test_the_response_has_no_bias_at_any_depth():
    rng, depth = np.random.default_rng(0), np.repeat([0.02, 1, 50], 100)
    counts = rng.negative_binomial(5, 5 / (5 + np.outer(depth, np.full(400, 8))))
    response = working_response(counts.astype(float), depth, 0.2, np.zeros(300), are_counts=True)
    standard = (response.values / np.sqrt(response.variances(np.full(300, 0.2), slice(None)))).reshape(3, -1)
    np.testing.assert_allclose(standard.mean(axis=1), 0, atol=0.02)
    np.testing.assert_allclose(standard.std(axis=1), 1, atol=0.05)


def test_size_factors_ignore_a_few_dominant_genes_even_in_a_shallow_sample():
    rng, depth = np.random.default_rng(0), np.array([0.01, 1, 1, 4])
    means = np.outer(depth, rng.lognormal(2, 1.5, 5000))
    means[:2, :5] *= 3000
    factors = size_factors(rng.poisson(means).astype(float))
    np.testing.assert_allclose(factors / factors[2], depth, rtol=0.12)


def test_the_command_takes_a_contrast(tmp_path):
    from fdrsafe._cli import main

    adata = experiment(8, 0.1, pairs=0.5)
    adata.write_h5ad(tmp_path / "in.h5ad")
    arguments = ["--key", "table", "--contrast", *CONTRAST, "--adjust-for", "pair"]
    assert main([str(tmp_path / "in.h5ad"), "-o", str(tmp_path / "out.h5ad"), *arguments]) == 0
    run(adata, adjust_for="pair")
    making.assert_same_results(ad.read_h5ad(tmp_path / "out.h5ad"), adata)

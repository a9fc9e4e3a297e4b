"""Cells are compared like with like: whatever their depths, and within batches."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import fdrsafe
import making
from fdrsafe._cli import main
from making import refused

pytestmark = pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")
CHANGED = 40


def counts(sizes=(400, 400), depth=1.0, change=1.0, lane_effect=0.0, seed=0, n_genes=1500):
    """Kind "a" has this relative `depth`, and this `change` in the first genes. Its cells are mostly in lane 0."""
    rng = np.random.default_rng(seed)
    in_group = rng.permutation(np.repeat([True, False], sizes))
    lane = (rng.random(len(in_group)) < np.where(in_group, 0.2, 0.8)).astype(int)
    means = np.append(np.full(CHANGED, 1.0), rng.lognormal(-1.5, 1.5, n_genes - CHANGED))
    rates = means * np.exp(rng.normal(0, lane_effect, (2, n_genes)))[lane] * rng.gamma(2, 0.5, (len(lane), n_genes))
    rates[in_group, :CHANGED] *= change
    rates *= (rng.lognormal(0, 0.4, len(lane)) * np.where(in_group, depth, 1))[:, None]
    obs = pd.DataFrame({"kind": pd.Categorical(np.where(in_group, "a", "b")), "lane": lane}).rename(index=str)
    return ad.AnnData(sparse.csr_matrix(rng.poisson(rates), dtype=np.float32), obs)


def normalised(adata):
    """As `normalize_total` and `log1p` do, whose loops are slow where they are not compiled."""
    counts = sparse.csr_matrix(adata.X)
    factors = 1e4 / np.maximum(counts.sum(axis=1).A1, 1)
    adata.X = sparse.csr_matrix(sparse.diags(factors) @ counts, dtype=np.float32).log1p().sorted_indices()
    return adata


def run(adata, test="t-test", reference="rest", mask=None, **options):
    making.rank(adata, method=test, groups=["a"], reference=reference, mask_var=mask)
    fdrsafe.tl.fdr(adata, **options)
    return fdrsafe.get.result(adata)


def true_and_false(result):
    listed = result.qvalue <= 0.05
    return listed[:CHANGED].sum(), listed[CHANGED:].sum()


@pytest.mark.parametrize("test", ["t-test", "t-test_overestim_var", "wilcoxon"])
@pytest.mark.parametrize(
    ("sizes", "reference"), [((400, 400), "b"), ((100, 700), "rest"), ((700, 100), "rest")], ids=str
)
def test_a_difference_in_depth_is_no_discovery(test, sizes, reference):
    result = run(normalised(counts(sizes, 0.33)), test, reference)
    assert result.n_discoveries == 0
    assert np.sum(result.reported["pvals_adj"] < 0.05) > 20
    assert result.diagnostics["depth_ratio"] == pytest.approx(0.33, abs=0.04)
    assert f"{result.diagnostics['depth_ratio']:.2f} times the depth" in repr(result)


def test_a_depth_that_gives_every_score_one_sign_is_not_refused():
    adata = counts((3000, 3000), 0.15, n_genes=500)
    adata = normalised(adata[:, (adata.X.mean(axis=0).A1 > 0.05) & (adata.X.mean(axis=0).A1 < 0.8)].copy())
    assert run(adata, "wilcoxon").n_discoveries == 0
    assert adata.uns["rank_genes_groups"]["scores"]["a"].max() < -1.2


@pytest.mark.parametrize(("sizes", "depth"), [((400, 400), 0.3), ((15, 800), 0.5), ((15, 800), 3), ((800, 30), 1)])
def test_the_statistic_is_standard_normal_in_both_tails(sizes, depth):
    results = [run(normalised(counts(sizes, depth, seed=seed, n_genes=4000))) for seed in range(3)]
    z, detected = (np.concatenate([getattr(each, name) for each in results]) for name in ("statistic", "covariate"))
    common = z[detected > 300]
    assert abs(common.mean()) < 0.1
    assert common.std() == pytest.approx(1, abs=0.07)
    assert max(np.mean(z > 3), np.mean(z < -3)) < 2 * stats.norm.sf(3)


@pytest.mark.parametrize("depth", [0.4, 1, 2.5])
def test_the_effect_is_the_ratio_of_shares_at_any_depth(depth):
    result = run(normalised(counts(depth=depth, change=0.25)), "wilcoxon")
    true, false = true_and_false(result)
    assert (true, false <= 6) == (CHANGED, True)
    assert np.all(result.statistic[:CHANGED] < 0)
    errors = result.effect[:CHANGED] + 2 - result.diagnostics["typical_change"]
    assert abs(errors.mean()) < 0.1
    assert errors.std() == pytest.approx(result.effect_sd[:CHANGED].mean(), rel=0.35)


def test_genes_that_only_make_room_for_others_are_not_listed():
    adata = normalised(counts((2000, 2000), change=6, n_genes=800))
    result = run(adata)
    assert true_and_false(result)[1] < 10
    assert "typical gene" in repr(result)
    assert true_and_false(run(adata, null="theoretical"))[1] > 200


def test_one_outlying_cell_neither_makes_nor_hides_a_marker():
    adata = counts((40, 600), change=5)
    values, in_group = adata.X.toarray(), (adata.obs["kind"] == "a").to_numpy()
    values[np.flatnonzero(in_group)[:20], CHANGED + np.arange(20)] = 300
    values[np.flatnonzero(~in_group)[:20], np.arange(20)] = 300
    adata.X = values
    result = run(normalised(adata))
    assert np.all(result.qvalue[:20] < 0.01)
    assert np.sum(result.qvalue[CHANGED : CHANGED + 20] <= 0.05) <= 1


@pytest.mark.parametrize("sample_key", [None, "donor"])
def test_depth_comes_from_all_genes_under_a_mask(sample_key):
    adata = normalised(counts(change=4))
    adata.obs["donor"] = (np.arange(adata.n_obs) % 8).astype(str)
    mask = np.arange(adata.n_vars) < CHANGED + 200
    whole = run(adata, sample_key=sample_key)
    masked = run(adata, mask=mask, sample_key=sample_key)
    assert true_and_false(masked)[0] == CHANGED
    assert np.sum((masked.qvalue <= 0.05) & (masked.statistic < 0)) <= 2
    np.testing.assert_allclose(masked.effect[:CHANGED], whole.effect[:CHANGED], atol=0.06)


def test_genes_dropped_after_normalising_leave_the_depths_as_they_were():
    adata = normalised(counts(change=4))
    panel = run(adata[:, :250].copy())
    np.testing.assert_allclose(panel.effect[:CHANGED], run(adata).effect[:CHANGED], atol=0.05)


@pytest.mark.parametrize("reference", ["rest", "b"])
def test_cells_are_compared_within_batches(reference):
    nothing = normalised(counts(depth=0.5, lane_effect=0.4))
    assert run(nothing, reference=reference).n_discoveries > 100
    adjusted = run(nothing, reference=reference, adjust_for="lane")
    assert adjusted.n_discoveries == 0
    assert "within 2 levels of 'lane'" in adjusted.diagnostics["calibration"]
    assert nothing.uns["fdrsafe"]["params"]["adjust_for"] == ["lane"]

    result = run(normalised(counts(change=3, lane_effect=0.4)), reference=reference, adjust_for=["lane"])
    true, false = true_and_false(result)
    assert (true, false <= 6) == (CHANGED, True)
    assert np.median(result.effect[:CHANGED]) - result.diagnostics["typical_change"] == pytest.approx(1.585, abs=0.1)


def test_many_small_batches_keep_the_null():
    adata = normalised(counts(depth=0.5, lane_effect=0.4))
    adata.obs["well"] = np.arange(adata.n_obs) % 70
    result = run(adata, adjust_for=["lane", "well"])
    assert result.n_discoveries == 0
    assert result.statistic[result.covariate > 200].std() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"adjust_for": "site"}, "'site' is confounded.*sample_key"),
        ({"adjust_for": "score"}, "continuous.*qcut"),
        ({"adjust_for": "gaps"}, "missing for some cells"),
        ({"adjust_for": "lane", "method": "paper"}, "takes no `adjust_for`"),
        ({"adjust_for": "lane", "n_permutations": 0}, "only one of them"),
    ],
)
def test_batches_that_cannot_be_used_are_refused(options, words):
    adata = making.rank(normalised(counts((100, 100), n_genes=300)), groups=["a"])
    obs = adata.obs
    adata.obs = obs.assign(site=obs["kind"], score=np.linspace(0, 1, len(obs)), gaps=obs["lane"].shift())
    with refused(adata, words):
        fdrsafe.tl.fdr(adata, sample_key=False, **options)


def test_a_nearly_confounded_batch_brings_a_warning_and_a_changed_matrix_a_refusal():
    adata = normalised(counts(n_genes=300))
    adata.obs["site"] = (adata.obs["kind"] == "a") != (np.arange(adata.n_obs) % 25 == 0)
    with pytest.warns(fdrsafe.FdrWarning, match="nearly confounded"):
        run(adata, adjust_for="site")
    adata.X = adata.X[::-1]
    with refused(adata, "`adjust_for` needs the cells"):
        fdrsafe.tl.fdr(adata, adjust_for="lane")


def test_the_command_takes_batches_and_the_counts(tmp_path, capsys):
    adata = counts(change=3, lane_effect=0.4, n_genes=400)
    adata.layers["umis"] = adata.X.copy()
    making.rank(normalised(adata), groups=["a"]).write_h5ad(tmp_path / "in.h5ad")
    paths = [str(tmp_path / "in.h5ad"), "-o", str(tmp_path / "out.h5ad")]
    assert main([*paths, "--adjust-for", "lane", "--counts-layer", "umis"]) == 0
    assert "from counts in layers['umis']" in capsys.readouterr().out
    run(adata, adjust_for="lane")
    making.assert_same_results(ad.read_h5ad(tmp_path / "out.h5ad"), adata)
    assert main([*paths, "--counts-layer", "none"]) == 0
    assert "from means of X" in capsys.readouterr().out


def test_the_check_has_the_real_depths_and_keeps_the_batches():
    adata = normalised(counts(depth=0.4, lane_effect=0.4))
    real = run(adata, "wilcoxon", adjust_for="lane")
    table = fdrsafe.tl.check(adata, n_repetitions=2, n_jobs=1)
    done = adata.uns["fdrsafe_check"]["repetitions"]
    assert done["design"].str.contains("within 2 levels").tolist() == [True] * 6
    np.testing.assert_allclose(done["depth_ratio"], real.diagnostics["depth_ratio"], rtol=0.15)
    false = table.query("scenario == 'null'").groupby("method", observed=True)["false"].mean()
    assert false["fdrsafe"] == 0
    assert false["padj"] > 100

    with pytest.warns(fdrsafe.FdrWarning, match="differ in depth"):
        run(adata, "wilcoxon", counts_layer=False)
    fdrsafe.tl.check(adata, n_repetitions=1, n_jobs=1)
    assert "means of X" in adata.uns["fdrsafe_check"]["groups"].loc["a", "design"]

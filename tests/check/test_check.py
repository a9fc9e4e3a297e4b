"""`tl.check` and `pl.check`, as a user calls them."""

import anndata as ad
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import fdrsafe
import making
from making import refused

pytestmark = pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")


def counts(n_donors=8, cells=40, between=0.0, n_genes=500):
    """Half of the donors are of kind "a", in which a fifth of the genes really are up 5-fold."""
    rng = np.random.default_rng(0)
    donor = np.repeat(np.arange(n_donors), cells)
    logs = rng.normal(-0.5, 1.2, n_genes) + rng.normal(0, between, (n_donors, n_genes))[donor]
    logs += 1.6 * np.outer(donor % 2 == 0, np.arange(n_genes) % 5 == 0)
    obs = pd.DataFrame({"kind": np.where(donor % 2, "b", "a"), "donor": donor.astype(str)}).rename(index=str)
    values = rng.poisson(np.exp(logs) * rng.lognormal(0, 0.3, (len(donor), 1)))
    var = pd.DataFrame({"length": rng.random(n_genes)}).rename(index="g{}".format)
    return ad.AnnData(sparse.csr_matrix(values, dtype=np.float32), obs.astype("category"), var)


def log_normalise(adata, target_sum=1e4, base=None):
    sc.pp.normalize_total(adata, target_sum=target_sum)
    sc.pp.log1p(adata, base=base)
    return adata


def check(adata, *key, **options):
    return fdrsafe.tl.check(adata, *key, **{"n_repetitions": 1, "n_jobs": 1} | options)


def stored(adata, key="fdrsafe"):
    return adata.uns[f"{key}_check"]


def repetitions(data, key="fdrsafe"):
    """What each repetition did."""
    table = stored(getattr(data, "dds", data), key)["repetitions"]
    assert set(table["scenario"]) == {"null", "sparse", "dense"}
    return table


def without_donors():
    adata = making.rank(log_normalise(counts()), groups=["a"])
    del adata.obs["donor"]
    return adata


@pytest.fixture
def plain():
    return without_donors()


@pytest.fixture(scope="module")
def expected():
    """The table of `plain`."""
    return check(without_donors())


@pytest.fixture
def nested():
    return making.rank(log_normalise(counts(between=0.4)), groups=["a"], method="wilcoxon")


def test_real_signal_stays_out_and_planted_signal_is_found(plain, capsys):
    fdrsafe.tl.fdr(plain)
    before = plain.copy()
    table = check(plain, n_repetitions=3)
    assert list(table.columns) == ["group", "scenario", "repetition", "method", "true", "false", "fdp", "planted"]
    assert len(table.drop_duplicates(["scenario", "repetition", "method"])) == len(table) == 18
    ours = table.query("method == 'fdrsafe'")
    null, planted = ours.query("scenario == 'null'"), ours.query("scenario != 'null'")
    assert null["true"].sum() == 0
    assert null["false"].mean() < 1
    assert planted["true"].min() > 20
    assert planted["fdp"].mean() < 0.08
    np.testing.assert_allclose(planted["fdp"], planted["false"] / (planted["true"] + planted["false"]))
    assert [line.split()[:2] for line in capsys.readouterr().out.splitlines()] == [
        ["fdrsafe", "holds"],
        ["padj", "fails"],
    ], "the real group is twice as deep, which scanpy takes for signal"
    assert repetitions(plain)["design"].str.contains("cells, from").tolist() == [True] * 9
    assert stored(plain)["groups"].loc["a", "design"] == repetitions(plain)["design"][0]
    making.assert_same_results(plain, before)
    pd.testing.assert_frame_equal(plain.var, before.var)
    assert (plain.X != before.X).nnz == 0


def test_it_shows_fdrsafe_failing_where_donors_were_ignored(nested, capsys):
    fdrsafe.tl.fdr(nested, sample_key=False)
    ignored = check(nested, sample_key="donor", n_repetitions=2).query("method == 'fdrsafe'")
    first = capsys.readouterr().out.splitlines()[0]
    assert first.startswith("fdrsafe fails")
    assert "Pass sample_key='donor'" in first
    assert ignored["false"].min() > 30

    fdrsafe.tl.fdr(nested, sample_key="donor")
    assert check(nested, n_repetitions=2).query("method == 'fdrsafe'")["false"].mean() < 4
    assert stored(nested)["groups"].loc["a", ["fdrsafe", "padj"]].tolist() == ["holds", "fails"]


def test_real_signal_does_not_hide_the_planted_one_among_few_donors():
    table = check(making.rank(log_normalise(counts(4)), groups=["a"]), sample_key="donor")
    assert table.query("method == 'fdrsafe'")["true"].sum() > 30


def test_labels_by_cell_warn_where_donors_are_nested(nested):
    with pytest.warns(fdrsafe.FdrWarning, match="drawn by cell.*'donor'"):
        check(nested)


def test_covariates_of_donors_are_kept(nested):
    nested.obs["batch"] = np.where(nested.obs["donor"].astype(int) < 4, "x", "y")
    fdrsafe.tl.fdr(nested, sample_key="donor", adjust_for="batch")
    check(nested)
    assert set(repetitions(nested)["adjusted_for"]) == {"batch, the real grouping"}
    assert repetitions(nested)["design"].str.startswith("4 v 4 donors").all()


@pytest.mark.parametrize(("tie_correct", "least"), [(False, 0), (True, 0), (True, 1.2)])
def test_the_test_is_repeated_with_its_options(tie_correct, least):
    adata, thinned = log_normalise(counts(1, 185, n_genes=300)), []
    adata.obs = pd.DataFrame({"kind": pd.Categorical(np.repeat(list("abc"), (25, 60, 100)))}, adata.obs_names)
    adata.layers["logged"], adata.X = adata.X, adata.X.sqrt()
    options = {"method": "wilcoxon", "tie_correct": tie_correct, "corr_method": "bonferroni"}
    making.rank(adata, groups=["a"], reference="b", layer="logged", key_added="mine", **options)
    check(adata, "mine", min_effect=least, normalize=lambda cells: thinned.append(log_normalise(cells)))
    curves = stored(adata)["curves"].query("method == 'padj'")
    assert curves["true"].sum() > 0
    ours, theirs = (curves["true"] + curves["false"]).to_numpy().reshape(3, -1).tolist(), []
    # The first call verifies the steps, on the real labels.
    for cells in thinned[1:]:
        assert cells.obs["fdrsafe_group"].value_counts().to_dict() == {False: 60, True: 25}
        cells.obs["kind"] = pd.Categorical(np.where(cells.obs["fdrsafe_group"], "a", "b"))
        found = sc.get.rank_genes_groups_df(making.rank(cells, **options), "a")
        padj = found.loc[found["logfoldchanges"].abs() > least, "pvals_adj"]
        theirs.append([(padj <= level).sum() for level in curves["level"].unique()])
    assert sorted(ours) == sorted(theirs)


@pytest.mark.parametrize(
    "steps",
    [
        lambda adata: log_normalise(adata, 1e3, base=2),
        lambda adata: sc.pp.normalize_total(adata, target_sum=100),
        sc.pp.log1p,
        lambda adata: None,
    ],
)
def test_counts_are_normalised_as_they_were(steps):
    adata = counts(4, n_genes=250)
    steps(adata)
    check(making.rank(adata, groups=["a"]), sample_key=False)
    recognised = stored(adata)
    check(adata, sample_key=False, normalize=steps)
    ours, theirs = (each["curves"].query("method == 'padj'") for each in (recognised, stored(adata)))
    assert ours["true"].sum() > 100
    pd.testing.assert_frame_equal(ours, theirs)
    ours, theirs = (each["repetitions"]["fold_change_ratio"][1:] for each in (recognised, stored(adata)))
    np.testing.assert_allclose(ours, theirs, rtol=1e-4, equal_nan=False)


def test_other_steps_must_be_passed_and_are_verified():
    def steps(adata):
        adata.X = log_normalise(adata).X.toarray()
        sc.pp.scale(adata, max_value=10)

    adata = counts()
    del adata.obs["donor"]
    raw = adata.X.copy()
    steps(adata)
    making.rank(adata, groups=["a"])
    with refused(adata, "planted in counts"):
        check(adata, normalize=steps)
    adata.layers["counts"] = raw
    with refused(adata, "Pass your steps as `normalize`"):
        check(adata)
    with refused(adata, "does not turn"):
        check(adata, normalize=lambda adata: None)
    assert check(adata, normalize=steps).query("scenario == 'sparse'")["true"].min() > 20


def test_the_stored_options_are_used_unless_others_are_passed(plain, tmp_path):
    fdrsafe.tl.fdr(plain, null="theoretical", n_permutations=30, covariate="length", rng=7, key_added="x")
    adata = making.round_trip(plain, tmp_path, "h5ad")
    check(adata, ensemble_size=3)
    params, first = stored(adata, "x")["params"], stored(adata, "x")["curves"]
    assert [params[name] for name in ("null", "n_permutations", "seed", "ensemble_size")] == ["theoretical", 30, 7, 3]
    assert set(repetitions(adata, "x")["covariate"]) == {"covariate"}
    for lengths, is_same in ((plain.var["length"], True), (plain.var["length"].to_numpy(), False)):
        # With the genes reversed, only the named values are still their own.
        check(other := adata[:, ::-1].copy(), ensemble_size=3, covariate=lengths)
        assert stored(other, "x")["curves"].equals(first) == is_same
    assert fdrsafe.pl.check(adata, key="x").lines

    losses = []

    def loss(estimated, true):
        losses.append(np.abs(estimated - true).mean())
        return losses[-1]

    fdrsafe.tl.fdr(plain, loss=loss, covariate=False)
    with refused(plain, "your own 'loss'"):
        check(plain)
    losses.clear()
    check(plain, loss=loss)
    assert losses
    assert set(repetitions(plain)["covariate"]) == {""}


@pytest.mark.parametrize("holder", ["threads", "dense", "dask", "backed", "reordered", "stored counts"])
def test_the_table_depends_on_the_seed_alone(plain, expected, holder, tmp_path):
    if holder == "dense":
        plain.X = plain.X.toarray()
    elif holder == "dask":
        plain.X = da.from_array(plain.X, chunks=(70, -1), asarray=False)
    elif holder == "backed":
        plain.write_h5ad(tmp_path / "cells.h5ad")
        plain = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    elif holder == "reordered":
        plain = plain[:, ::-1].copy()
    elif holder == "stored counts":
        plain.layers["counts"] = counts().X
    pd.testing.assert_frame_equal(check(plain, n_jobs=2 if holder == "threads" else 1), expected)


def test_another_seed_draws_again(plain, expected):
    assert not check(plain, rng=1).equals(expected)


def test_large_comparisons_are_sampled_and_say_so(ranked, capsys):
    check(ranked, groups="a", max_cells=150)
    assert "60 v 90 cells for your 60 v 340" in capsys.readouterr().out


def test_a_group_that_cannot_be_checked_is_named(ranked, capsys):
    ranked.obs["kind"] = ranked.obs["kind"].cat.rename_categories({"c": "other"})
    with pytest.warns(fdrsafe.FdrWarning, match="'c' cannot be checked"):
        assert set(check(ranked)["group"]) == {"a", "b"}
    assert len(capsys.readouterr().out.splitlines()) == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_repetitions": 0}, "at least 1"),
        ({"sample_key": "nobody"}, "lacks"),
        ({"groups": "z"}, "no results for 'z'"),
        ({"key": "table"}, "is a table"),
        ({"copy": True}, "takes no 'copy'"),
        ({"key_added": "taken"}, "holds something else"),
    ],
)
def test_refusals(plain, options, words):
    plain.varm["table"] = making.table("DESeq2", plain.n_vars).set_axis(plain.var_names)
    plain.uns["taken_check"] = "mine"
    with refused(plain, words):
        check(plain, **options)


def test_changed_values_are_refused(plain):
    plain.X = plain.X[::-1]
    with refused(plain, "No matrix of this AnnData gives the stored scores"):
        check(plain)


@pytest.mark.parametrize("kind", ["h5ad", pytest.param("zarr", marks=pytest.mark.slow)])
def test_the_record_survives_a_file_and_follows_new_labels(plain, kind, tmp_path):
    table = check(plain)
    fdrsafe.tl.fdr(plain)
    adata = making.round_trip(plain, tmp_path, kind)
    pd.testing.assert_frame_equal(
        stored(adata)["check"].astype(object), table.astype(object), check_index_type=False, check_column_type=False
    )
    adata.rename_categories("kind", ["b", "a"])
    if kind == "zarr":
        with pytest.warns(fdrsafe.FdrWarning, match="renamed"):
            fdrsafe.get.summary_df(adata)
        assert set(stored(adata)["check"]["group"]) == {"b"}
    assert fdrsafe.pl.check(adata, "b").get_title("left").startswith("b, t-test")
    with pytest.raises(KeyError, match="no results for 'a'"):
        fdrsafe.pl.check(adata, "a")


def test_a_check_is_not_shown_for_other_results_or_options(plain):
    with pytest.raises(KeyError, match=r"Run fdrsafe\.tl\.check"):
        fdrsafe.pl.check(plain)
    check(plain)
    fdrsafe.tl.fdr(plain, null="empirical")
    with pytest.raises(ValueError, match="other options"):
        fdrsafe.pl.check(plain)
    fdrsafe.tl.fdr(plain)
    assert fdrsafe.pl.check(plain).lines
    making.rank(plain, groups=["a"], method="wilcoxon")
    with pytest.raises(ValueError, match="other test results"):
        fdrsafe.pl.check(plain)


def test_the_plot_shows_the_table_and_fits_a_column(plain, monkeypatch):
    table, shown = check(plain, n_repetitions=2), []
    monkeypatch.setattr(plt, "show", lambda: shown.append(True))
    ax = fdrsafe.pl.check(plain, show=True)
    assert len(ax.lines) == 5
    drawn = [dict(zip(*line.get_data(), strict=True))[0.05] for line in ax.lines[1:]]
    expected = table.query("scenario != 'null'").groupby(["method", "scenario"], observed=True)["fdp"].mean()
    np.testing.assert_allclose(drawn, expected)
    ax.figure.draw_without_rendering()
    assert ax.figure.get_tightbbox().width <= 3.4
    assert shown == [True]


def test_the_planted_changes_are_counted_and_drawn_by_size(plain):
    table, record = check(plain, n_repetitions=2), plain.uns["fdrsafe_check"]
    np.testing.assert_array_equal(table["planted"], record["repetitions"]["n_planted"].repeat(2))
    assert (table["planted"] >= table["true"]).all()
    by_size, whole = (each.groupby("method", observed=True) for each in (record["power"], table))
    np.testing.assert_array_equal(by_size[["planted", "found"]].sum(), whole[["planted", "true"]].sum())

    size, share = fdrsafe.pl.check(plain).figure.axes[1].lines[0].get_data()
    assert size[0] < 0.2 < 1.5 < size[-1]
    assert share[0] < 0.2 < 0.8 < share[-1]
    assert len(fdrsafe.pl.check(plain, ax=plt.subplots()[1]).figure.axes) == 1
    assert fdrsafe.pl.check(plain, ax=plt.subplots(1, 2)[1]).figure.axes[1].lines


def test_a_check_without_sizes_has_the_first_panel(plain):
    check(plain, n_repetitions=1)
    del plain.uns["fdrsafe_check"]["power"], plain.uns["fdrsafe_check"]["check"]["planted"]
    assert [len(ax.lines) for ax in fdrsafe.pl.check(plain).figure.axes] == [5]
    with pytest.raises(ValueError, match="no second panel"):
        fdrsafe.pl.check(plain, ax=plt.subplots(2)[1])


def test_too_few_samples_are_named(deseq):
    with refused(deseq.dds, "at least 6 samples of it, but 'B' has 4 and 'A' has 4"):
        check(deseq)


@pytest.mark.slow
def test_one_condition_of_a_deseq_stats_is_split(capsys):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    rng = np.random.default_rng(0)
    samples = pd.DataFrame({"condition": list("A" * 8 + "B" * 4), "batch": list("xy" * 6)}).rename(index="s{}".format)
    means = np.full((12, 230), 200.0)
    means[8:, :40] *= np.tile([4, 0.25], 20)
    means[::2, 20:80] *= np.tile([3, 1 / 3], 30)
    frame = pd.DataFrame(rng.negative_binomial(50, 50 / (50 + means)), samples.index).rename(columns="g{}".format)
    dds = DeseqDataSet(
        counts=frame, metadata=samples, design="~batch + condition", fit_type="mean", quiet=True, n_cpus=1
    )
    dds.deseq2()
    stats, other = (
        DeseqStats(dds, contrast, quiet=True, n_cpus=1) for contrast in (["condition", "B", "A"], ["batch", "x", "y"])
    )
    stats.summary()
    other.summary()
    fdrsafe.tl.fdr(stats, covariate=pd.Series(rng.random(230), frame.columns))
    table = check(stats, max_genes=200)
    assert "4 v 4 samples for your 4 v 8; 'A' split at random, in a random 200 of 230 genes]" in capsys.readouterr().out
    assert table.query("scenario == 'null'")["false"].max() <= 2
    assert table.query("scenario == 'sparse'")["true"].min() >= 14
    assert set(repetitions(stats)["adjusted_for"]) == {"batch[T.y]"}
    assert repetitions(stats)["design"].str.startswith("counts and design of 4 v 4 samples").all()
    assert fdrsafe.pl.check(stats).lines
    with pytest.raises(ValueError, match="other test results"):
        fdrsafe.pl.check(other)


@pytest.mark.slow
def test_padj_fails_for_a_small_group_of_real_cells(shared):
    adata = log_normalise(ad.read_h5ad(shared / "data" / "kang_ifnb_2800_raw.h5ad"))
    check(making.rank(adata, "cell_type", groups=["pDC"]), n_repetitions=2)
    assert stored(adata)["groups"].loc["pDC", ["fdrsafe", "padj"]].tolist() == ["holds", "fails"]

"""scanpy's comparisons with donors as the replicates."""

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import fdrsafe
import making
from fdrsafe._cli import main
from making import refused

pytestmark = pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")


def layout(paired=0, a=0, b=0, cells=40):
    """Each sample's donor, group and number of cells."""
    samples = [(f"p{i}", kind) for i in range(paired) for kind in "ab"]
    samples += [(f"{kind}{i}", kind) for kind, count in (("a", a), ("b", b)) for i in range(count)]
    return [(*sample, cells) for sample in samples]


def counts(samples, share=0.0, seed=0, n_genes=1200):
    """Genes vary between donors, and between one donor's samples. The first `share` differ 3-fold in group "a"."""
    rng = np.random.default_rng(seed)
    obs = pd.DataFrame(samples, columns=["donor", "kind", "n"])
    changed = np.arange(n_genes) < share * n_genes
    donor = pd.factorize(obs["donor"])[0]
    logs = np.where(changed, 0, rng.normal(-1.5, 1.5, n_genes)) + rng.normal(0, 0.3, (donor.max() + 1, n_genes))[donor]
    logs += rng.normal(0, 0.1, logs.shape) + 1.1 * np.outer(obs["kind"] == "a", changed * rng.choice([-1, 1], n_genes))
    of_cell = np.repeat(obs.index, obs.pop("n"))
    values = rng.poisson(np.exp(logs[of_cell]) * rng.lognormal(0, 0.3, (len(of_cell), 1)))
    obs = obs.loc[of_cell].reset_index(drop=True).rename(index=str).astype("category")
    var = pd.DataFrame({"changed": changed}).rename(index="g{}".format)
    return ad.AnnData(sparse.csr_matrix(values, dtype=np.float32), obs, var)


def ranked(adata, groups=("a",), **options):
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    return making.rank(adata, groups=list(groups) if groups else "all", **options)


def run(adata, sample_key="donor", **options):
    fdrsafe.tl.fdr(adata, sample_key=sample_key, **options)
    return fdrsafe.get.result(adata, "a")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (layout(a=5, b=5), "5 v 5 donors, from"),
        (layout(6), "6 v 6 donors, paired"),
        (layout(3, 3, 4), "6 v 7 donors, 3 of them paired"),
        (layout(a=4, b=4, cells=80) + [(f"few{i}", "ab"[i % 2], 2) for i in range(6)], "7 v 7 donors"),
        ([(donor, kind, 6 if kind == "a" else 200) for donor, kind, _ in layout(7)], "7 v 7 donors, paired"),
    ],
    ids=["nested", "paired", "mixed", "donors with few cells", "a small group"],
)
def test_each_design_is_told_from_the_data_and_holds_its_error_rate(samples, words):
    nothing = [run(ranked(counts(samples, seed=seed))) for seed in range(3)]
    assert words in nothing[0].diagnostics["calibration"]
    assert sum(result.n_discoveries for result in nothing) == 0
    found = [np.flatnonzero(run(ranked(counts(samples, 0.1, seed))).qvalue <= 0.05) for seed in range(4)]
    assert min(np.sum(genes < 120) for genes in found) >= 85
    assert np.mean([np.mean(genes >= 120) for genes in found]) <= 0.08


def test_stray_cells_on_a_donors_other_side_hardly_change_the_result():
    adata = counts(layout(a=5, b=5) + [(f"b{i}", "a", 1) for i in range(5)], 0.1)
    with pytest.warns(fdrsafe.FdrWarning, match="5 cells .* look mislabelled"):
        result = run(ranked(adata.copy()))
    without = run(ranked(adata[:-5].copy()))
    assert result.n_discoveries == pytest.approx(without.n_discoveries, rel=0.05)
    assert result.n_discoveries >= 85


@pytest.fixture
def nested():
    return ranked(counts(layout(a=5, b=5), 0.1))


def test_counts_are_used_wherever_they_are(nested):
    raw = counts(layout(a=5, b=5), 0.1)
    expected = run(nested)
    assert expected.diagnostics["calibration"].endswith("counts recovered from X")
    nested.layers["unspliced"], nested.layers["umis"] = raw.X[::-1], raw.X
    stored = run(nested, counts_layer="umis")
    assert stored.diagnostics["calibration"].endswith("counts in layers['umis']")
    np.testing.assert_array_equal(stored.fdr, expected.fdr)

    nested.X = nested.X.toarray()
    sc.pp.scale(nested)
    making.rank(nested, groups=["a"], method="wilcoxon")
    assert run(nested).diagnostics["calibration"].endswith("counts in layers['umis']")
    del nested.layers["umis"]
    means = run(nested)
    assert means.diagnostics["calibration"].endswith("means of X")
    assert np.sum(means.qvalue[:120] <= 0.05) >= 80
    assert np.sum(means.qvalue[120:] <= 0.05) <= 12


@pytest.mark.parametrize("holder", ["csc", "dense", "dask", "backed", "backed csc"])
def test_every_container_gives_the_same_in_pieces(nested, holder, tmp_path, monkeypatch):
    expected = run(nested.copy())
    pieces = making.watch_reads(monkeypatch, 50_000)
    if "backed" in holder:
        nested.X = nested.X.tocsc() if "csc" in holder else nested.X
        nested.write_h5ad(tmp_path / "cells.h5ad")
        nested = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    elif holder == "dask":
        nested.X = da.from_array(nested.X, chunks=(100, -1), asarray=False)
    else:
        nested.X = nested.X.tocsc() if holder == "csc" else nested.X.toarray()
    np.testing.assert_array_equal(run(nested).fdr, expected.fdr)
    assert len(pieces) > 4
    assert sum(pieces) == 2 * nested.n_obs * nested.n_vars


@pytest.mark.parametrize("as_number", [False, True])
def test_a_covariate_takes_its_genes_out_of_the_list(as_number):
    adata = counts(layout(a=12, b=12, cells=25), 0.05)
    number = adata.obs["donor"].str[1:].astype(int)
    male = np.where(adata.obs["kind"] == "a", number < 11, number < 2)
    adata.obs["sex"] = male * 10.0 if as_number else np.where(male, "m", "f")
    values = adata.X.toarray()
    values[:, -40:] = np.random.default_rng(0).poisson(np.where(male, 3, 0.5)[:, None], (adata.n_obs, 40))
    adata.X = sparse.csr_matrix(values)
    with pytest.warns(fdrsafe.FdrWarning, match="'a11', 'b0', 'b1' look like the other side.*share a batch"):
        assert np.sum(run(ranked(adata)).qvalue[-40:] <= 0.05) >= 20
    adjusted = run(adata, adjust_for=["sex"])
    assert np.sum(adjusted.qvalue[-40:] <= 0.05) <= 2
    assert np.sum(adjusted.qvalue[:60] <= 0.05) >= 40


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sample_key": "kind"}, "at least two a side"),
        ({"sample_key": "gaps"}, "missing for 1 of"),
        ({"sample_key": "patient"}, "obs lacks"),
        ({"sample_key": True}, "must name a column"),
        ({"adjust_for": ["site"]}, "'site' is confounded"),
        ({"adjust_for": "depth"}, "varies between the cells"),
        ({"adjust_for": "gaps"}, "missing for some cells"),
        ({"contrast": ["kind", "a", "b"]}, "table beside"),
        ({"method": "paper"}, "statistics alone"),
        ({"n_permutations": 0}, "only one of them"),
    ],
)
def test_refusals(nested, options, words):
    obs = nested.obs
    nested.obs = obs.assign(site=obs["kind"], depth=np.arange(len(obs)), gaps=obs["donor"].shift())
    with refused(nested, words):
        run(nested, **options)


def test_labels_that_changed_since_the_test_are_refused(nested):
    nested.obs["kind"] = np.roll(nested.obs["kind"], 80)
    with refused(nested, "Rerun rank_genes_groups"):
        run(nested)


@pytest.mark.parametrize("kind", ["h5ad", pytest.param("zarr", marks=pytest.mark.slow)])
def test_a_group_with_too_few_donors_gets_a_reason_and_the_others_their_results(kind, tmp_path):
    adata = ranked(counts([*layout(5), ("p0", "c", 30)], 0.1), None)
    with pytest.warns(fdrsafe.FdrWarning, match="no estimate.*the group has 1.*groups: 'c'"):
        fdrsafe.tl.fdr(adata, sample_key="donor")
    saved = making.round_trip(adata, tmp_path, kind)
    assert saved.var["fdr_c"].isna().all()
    assert saved.uns["fdrsafe"]["params"]["sample_key"] == "donor"
    assert fdrsafe.get.summary_df(saved)["n_donors"].to_dict() == {"a": 5, "b": 5, "c": 1}
    assert "no estimate" in repr(fdrsafe.get.result(saved, "c"))
    np.testing.assert_array_equal(saved.var["fdr_a"], run(adata, groups="a").fdr)
    with pytest.raises(ValueError, match=r"nothing to draw.*two a side"):
        fdrsafe.pl.histogram(saved, "c")
    assert "5 v 5 donors" in fdrsafe.pl.volcano(saved, "a").get_title(loc="left")
    assert "c (1 v 5)" in [label.get_text() for label in fdrsafe.pl.pi0(saved).get_yticklabels()]


@pytest.mark.parametrize("column", ["donor", "orig.ident", "line"])
def test_nested_samples_bring_a_warning(nested, column):
    nested.obs = nested.obs.rename(columns={"donor": column})
    with pytest.warns(fdrsafe.FdrWarning, match=f"sample_key='{column}'"):
        warned = run(nested, None)
    np.testing.assert_array_equal(run(nested, False).fdr, warned.fdr)


@pytest.mark.parametrize("column", ["leiden_2", "subtype", "fine"])
def test_finer_clusters_and_crossed_donors_bring_none(column):
    adata = ranked(counts(layout(4), 0.1))
    adata.obs[column] = adata.obs["kind"].astype(str) + np.random.default_rng(0).choice(list("123"), adata.n_obs)
    assert run(adata, None).warnings == ()


def test_the_command(nested, tmp_path, capsys):
    nested.obs["age"] = nested.obs["donor"].str[1:].astype(int)
    nested.write_h5ad(tmp_path / "in.h5ad")
    paths = [str(tmp_path / "in.h5ad"), "-o", str(tmp_path / "out.h5ad")]
    assert main(paths) == 0
    assert "--sample-key donor; or --sample-key none" in capsys.readouterr().err
    assert main([*paths, "--sample-key", "none"]) == 0
    assert capsys.readouterr().err == ""
    assert main([*paths, "--sample-key", "donor", "--adjust-for", "age"]) == 0
    assert "5 v 5 donors" in capsys.readouterr().out
    run(nested, adjust_for="age")
    making.assert_same_results(ad.read_h5ad(tmp_path / "out.h5ad"), nested)


def test_runs_are_combined_into_one_table(nested):
    other = ranked(counts(layout(4), 0.05))
    expected = {"T": run(nested), "B": run(other)}
    combined = fdrsafe.get.combine({"T": nested, "B": other})
    table = fdrsafe.get.fdr_df(combined)
    assert table["group"].cat.categories.tolist() == ["T", "B"]
    own = fdrsafe.get.fdr_df(other).drop(columns=["group", "qvalue_overall"])
    pd.testing.assert_frame_equal(fdrsafe.get.fdr_df(combined, "B")[own.columns], own)
    assert combined.pi0.to_dict() == {name: result.pi0 for name, result in expected.items()}
    assert "4 v 4" in repr(combined)
    with pytest.raises(ValueError, match="at least one run"):
        fdrsafe.get.combine({})


@pytest.mark.slow
def test_a_one_sided_response_does_not_make_every_gene_differ_among_many_shallow_donors():
    adata = making.cells((1500, 1500), 1200, 60)
    adata.obs["donor"] = adata.obs["kind"].astype(str) + (np.arange(adata.n_obs) % 250).astype(str)
    fdrsafe.tl.fdr(making.rank(adata, groups=["a"]), sample_key="donor")
    found = adata.var["changed"][fdrsafe.get.genes(adata, rule="global")]
    assert found.sum() == 60
    assert (~found).sum() <= 5

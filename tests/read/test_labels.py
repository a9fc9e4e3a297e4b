"""Labels as people really have them."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import fdrsafe
import making
from making_labels import donors, read
from making_studies import CONTRAST, study, summed
from quiet import no_warning

TEXT = [object, "category", "string"]
OTHER = {"ill": "well", "well": "ill"}


def mislabelled(obs, rows, column="condition", other=OTHER):
    return obs.assign(**{column: obs[column].mask(rows, obs[column].map(other))})


@pytest.mark.parametrize("labels", [("ill", "well"), (True, False), (10.0, 0.0)])
@pytest.mark.parametrize("one_way", [False, True])
def test_stray_cells_are_left_out(labels, one_way):
    obs = donors()
    strays = (obs["cell"] < 3) & (obs["number"] % 2 >= one_way)
    obs["condition"] = mislabelled(obs, strays)["condition"].map(dict(zip(OTHER, labels, strict=True)))
    found, _, said = read(obs, ["condition", *labels], groupby="type")
    np.testing.assert_array_equal(found.used, ~strays)
    assert f"{strays.sum()} cells of" in said
    assert "obs['condition']" in said


def test_a_few_cells_in_another_batch_are_left_out_unless_they_are_a_sample():
    obs = donors(n_cells=1000)
    obs["batch"], strays = np.where(obs["number"] < 6, "x", "y"), (obs["number"] == 0) & (obs["cell"] < 60)
    obs = mislabelled(obs, strays, "batch", {"x": "y"})
    np.testing.assert_array_equal(read(obs, adjust_for="batch")[0].used, ~strays)
    found, _, said = read(obs.assign(sample=obs["donor"] + obs["batch"]), adjust_for="batch")
    assert (found.used.all(), said) == (True, "")


def test_each_side_of_a_pair_has_its_own_batch():
    obs = donors(n_cells=200)
    is_ill, strays = obs["cell"] < 10, obs["cell"] > 196
    obs = obs.assign(condition=np.where(is_ill, "ill", "well"), batch=is_ill ^ (obs["number"] < 6) ^ strays)
    np.testing.assert_array_equal(read(obs, adjust_for="batch")[0].used, ~strays)


def test_sums_of_stray_cells_are_left_out():
    obs = mislabelled(donors(), donors()["cell"] < 2)
    sums = obs.groupby(["donor", "condition", "type"]).size().reset_index(name="n_obs_aggregated")
    np.testing.assert_array_equal(read(sums, groupby="type")[0].used, sums["n_obs_aggregated"] > 1)


def test_real_small_sides_are_untouched():
    obs, rng = donors(n_cells=200), np.random.default_rng(0)
    small = np.where(obs["cell"] < 6, "ill", "well")
    arms = np.where(obs["cell"] < 185, "well", np.append(np.arange(59), "ill")[np.arange(len(obs)) % 60])
    uneven = np.where(rng.random(len(obs)) < np.linspace(0.03, 0.97, 12)[obs["number"]], "ill", "well")
    for condition in (small, np.where(obs["number"] == 0, "ill", small), arms, uneven):
        found, _, said = read(obs.assign(condition=condition))
        assert (found.used[np.isin(condition, list(OTHER))].all(), said) == (True, "")


def test_too_many_to_be_errors_are_kept_and_named():
    found, _, said = read(mislabelled(donors(), donors()["cell"] < 15))
    assert found.used.all()
    assert "taken for samples of their own" in said


@pytest.mark.parametrize("labels", [OTHER, dict.fromkeys(OTHER, "nan")], ids=["swapped", "unlabelled"])
def test_stray_cells_cost_neither_route_its_list(labels):
    cells = study(8, 40, "B")
    strays = np.arange(cells.n_obs) % 40 == 0
    cells.obs = mislabelled(cells.obs.astype(object), strays, other=labels)
    expected = fdrsafe.tl.compare(cells[~strays], CONTRAST, sample_key="donor", copy=True)
    with pytest.warns(fdrsafe.FdrWarning, match=r"obs..condition.* were left out"):
        fdrsafe.tl.compare(cells, CONTRAST, sample_key="donor")
    np.testing.assert_array_equal(cells.var["fdr"], expected.var["fdr"])
    sc.pp.log1p(cells)
    sc.tl.rank_genes_groups(cells, "condition", groups=["ill"], method="wilcoxon")
    with pytest.warns(fdrsafe.FdrWarning, match="8 cells .* look mislabelled"):
        fdrsafe.tl.fdr(cells, sample_key="donor", key_added="ranked")
    assert "4 v 4 donors, from" in fdrsafe.get.result(cells, key="ranked").diagnostics["calibration"]


@pytest.mark.parametrize("dtype", TEXT)
@pytest.mark.parametrize(
    ("usual", "other"),
    [("d 1", "d 1 "), ("d 1", "\ufeffd\xa01"), ("1", "1.0"), ("Zo\xeb", "Zoe\u0308"), ("0.1", "0.10000000149011612")],
)
def test_labels_that_are_surely_one_are_merged(usual, other, dtype):
    obs = donors()
    obs["donor"] = obs["donor"].mask(obs["number"] == 1, np.where(obs["cell"] < 50, other, usual)).astype(dtype)
    found, _, said = read(obs)
    assert set(found.subject[obs["number"] == 1]) == {usual}
    assert f"{usual!r} and {other!r}" in said


@pytest.mark.parametrize(("usual", "other"), [("p1", "P1"), ("p1", "p01"), ("p_1", "p-1"), ("1", "01")])
def test_labels_that_may_be_one_are_named(usual, other):
    found, _, said = read(donors().replace({"d1": usual, "d3": other}))
    assert len(found.subject.categories) == 12
    assert all(words in said for words in ("obs['donor']", repr(usual), repr(other), "kept apart"))


def test_labels_that_differ_are_quiet():
    obs = donors().replace({"d0": "CD4+", "d1": "CD4-", "d2": "1_11", "d3": "11_1", "d4": "1E1", "d5": "10"})
    assert read(obs.replace({"ill": "Aa", "well": "aa"}), ["condition", "Aa", "aa"])[2] == ""


@pytest.mark.parametrize("text", ["nan", "NaN", "None", "NA", "<NA>"])
@pytest.mark.parametrize("column", ["donor", "type"])
def test_text_for_missing_is_left_out(text, column):
    obs = donors()
    obs.loc[obs["cell"] < 5, column] = text
    found, comparisons, said = read(obs, groupby="type")
    np.testing.assert_array_equal(found.used, obs["cell"] >= 5)
    assert [each.group for each in comparisons] == ["B", "T"]
    assert f"obs[{column!r}] has the text {text!r} in 60 rows" in said


def test_a_level_that_the_user_names_is_real():
    obs = donors().replace({"well": "None", "B": "NA"})
    for contrast, reference in ((["condition", "ill", "None"], None), ("condition", "None")):
        found, _, said = read(obs, contrast, reference=reference, groupby="type", groups=["NA", "T"])
        assert (found.used.all(), said) == (True, "")
    assert read(obs, ["type", "NA", "T"])[1][0].sizes == (600, 600)


def test_unknown_is_a_level_of_a_covariate():
    found, _, said = read(donors().assign(drug=lambda obs: np.where(obs["number"] < 4, "NA", "x")), adjust_for="drug")
    assert found.used.all()
    assert "'NA', which was taken for a level" in said


def test_a_refusal_says_what_was_left_out():
    with pytest.raises(ValueError, match=r"needs two levels of 'condition'.* has the text 'nan'"):
        read(donors().replace({"well": "nan"}))


def test_cell_types_that_read_alike_are_named_and_can_be_renamed():
    cells = study()
    cells.rename_categories("type", ["B", "B "])
    with pytest.warns(fdrsafe.FdrWarning, match="'B' and 'B '"):
        fdrsafe.tl.compare(cells, CONTRAST, sample_key="donor", groupby="type", share=False)
    cells.rename_categories("type", ["B", "T"])
    with pytest.warns(fdrsafe.FdrWarning, match="renamed"):
        assert fdrsafe.get.result(cells, "T").donors == "5 v 5"


@pytest.mark.parametrize("design", [None, "~ dose"])
@pytest.mark.parametrize(
    ("values", "dtype", "asked"),
    [
        ((10, 0), float, (10, 0)),
        ((10, 0), "Int64", (10.0, "0")),
        ((0.1, 0), "float32", (0.1, 0.0)),
        ((0.1, 0), float, (np.float32(0.1), False)),
        ((True, False), "boolean", (1, 0)),
        ((1, 0), "category", (True, False)),
        (("30", "5.50"), "string", (30.0, 5.5)),
    ],
)
def test_levels_match_by_value(values, dtype, asked, design):
    obs = donors(5, 10)
    obs["dose"] = obs["condition"].map(dict(zip(OTHER, values, strict=True))).astype(dtype)
    assert read(obs, ["dose", *asked], design=design)[1][0].sizes == (20, 30)
    assert read(obs, "dose", reference=asked[1], design=design)[1][0].sizes == (20, 30)


AGES = np.array([45, 47, 47, 52, 53, 58, 58, 61, 63, 66, 68, 69])


@pytest.mark.parametrize("kind", [*TEXT, "category of numbers"])
@pytest.mark.parametrize("asked", [{"adjust_for": "age"}, {"design": "~ age + condition"}, {"contrast": "age"}])
def test_measurements_are_numbers_whatever_their_dtype(kind, asked):
    obs = donors(n_cells=10)
    ages = pd.Series(AGES[obs["number"]])
    obs["age"] = ages.astype(str).astype(kind) if kind in TEXT else ages.astype("category")
    found, _, said = read(obs, **asked)
    np.testing.assert_array_equal(found.variables["age"], ages)
    assert "obs['age']" in said
    assert "C(age)" in said


@pytest.mark.parametrize(
    ("name", "values", "dtype", "asked", "is_slope", "words"),
    [
        ("x", np.repeat([1, 2, 3, 4], 3), "category", {"adjust_for": "x"}, False, ""),
        ("x", np.repeat([0, 15, 30, 60, 120, 180], 6), "category", {"contrast": "x"}, False, ""),
        ("x", np.repeat([101, 205, 207, 340, 411, 502], 2), "category", {"adjust_for": "x"}, False, ""),
        ("patient", AGES, "category", {"adjust_for": "patient"}, False, ""),
        ("x", AGES, "category", {"design": "~ C(x) + condition"}, False, ""),
        ("x", AGES, str, {"design": "~ bs(x, df=3) + condition"}, True, ""),
        ("x", np.repeat([0.5, 1.5, 2.5], 4), "category", {"adjust_for": "x"}, True, "measurements"),
        ("x", np.repeat(np.arange(30, 42), np.arange(12) % 4 + 3), "category", {"contrast": "x"}, False, "costs power"),
        ("x", AGES, int, {"adjust_for": "x"}, True, ""),
        ("day", np.repeat([1, 2, 3, 4], 3), int, {"adjust_for": "day"}, True, ""),
        ("batch", np.repeat([1, 2, 3, 4], 3), int, {"adjust_for": "batch"}, False, "taken for labels"),
        ("mouse_id", np.repeat([3, 8, 9, 14], 2), float, {"design": "~ mouse_id + condition"}, False, "for labels"),
        ("x", np.repeat([101, 205, 207, 340], 2), int, {"adjust_for": "x"}, True, "look like labels"),
    ],
)
def test_numbers_or_levels(name, values, dtype, asked, is_slope, words):
    obs = pd.DataFrame({name: pd.Series(values).astype(dtype), "condition": np.resize(list(OTHER), len(values))})
    found, _, said = read(obs, **asked)
    assert (found.variables[name].dtype == float) == is_slope
    assert words in said
    assert bool(said) == bool(words)


def test_a_missing_measurement_does_not_make_a_factor():
    obs = donors(n_cells=10)
    found, _, said = read(obs.assign(age=np.append(AGES[1:], "nan")[obs["number"]]), adjust_for="age")
    assert found.variables["age"].dtype == float
    np.testing.assert_array_equal(found.used, obs["number"] < 11)
    assert "'nan' in 10 rows" in said


def test_scanpys_sums_are_adjusted_for_age_as_numbers_are():
    cells = study(12, 4, "B")
    cells.obs["age"] = AGES[cells.obs["donor"].str[1:].astype(int)]
    sums = summed(cells, ["donor", "condition", "age"])
    with pytest.warns(fdrsafe.FdrWarning, match="taken for measurements"):
        found = fdrsafe.tl.compare(sums, CONTRAST, sample_key="donor", adjust_for="age", copy=True)
    sums.obs["age"] = sums.obs["age"].astype(float)
    with no_warning():
        fdrsafe.tl.compare(sums, CONTRAST, sample_key="donor", adjust_for="age")
    np.testing.assert_array_equal(found.var["fdr"], sums.var["fdr"])


def test_a_deseq_stats_has_its_levels_matched_and_its_covariates_doubted():
    dds, ds = (pytest.importorskip(f"pydeseq2.{name}") for name in ("dds", "ds"))
    obs = pd.DataFrame(
        {"dose": np.tile([0.0, 1], 6), "batch": np.repeat([1, 2, 3], 4), "mouse": list("abcdefghij") + ["nan"] * 2}
    )
    rng, obs = np.random.default_rng(0), obs.rename(index=str)
    counts = pd.DataFrame(rng.poisson(rng.lognormal(5, 1, 40) * rng.gamma(20, 0.05, (12, 40))), obs.index)
    data = dds.DeseqDataSet(counts=counts.add_prefix("g"), metadata=obs, design="~batch + dose", n_cpus=1, quiet=True)
    data.deseq2(fit_type="mean")
    stats = ds.DeseqStats(data, contrast=["dose", 1, 0], quiet=True)
    stats.summary()
    fdrsafe.tl.fdr(stats, sample_key="mouse")
    said = " ".join(fdrsafe.get.result(data).warnings)
    assert data.uns["fdrsafe"]["groups"][["n_group", "n_reference"]].to_numpy().tolist() == [[6, 6]]
    assert "fitted a slope for obs['batch']" in said
    assert "counts as a subject of its own" in said


def test_lazy_labels_are_cleaned_too(tmp_path):
    cells = study(types="B")
    cells.obs["donor"] = pd.Categorical(
        np.where(np.arange(80) % 8, cells.obs["donor"], cells.obs["donor"].astype(str) + " ")
    )
    lazy = making.read_lazily(cells, tmp_path)
    with pytest.warns(fdrsafe.FdrWarning, match="taken for one"):
        fdrsafe.tl.compare(lazy, CONTRAST, sample_key="donor", adjust_for="dose")
    assert fdrsafe.get.result(lazy).donors == "5 v 5"


def test_illicos_reference_none_is_the_rest():
    adata = ad.read_h5ad(Path(__file__).parents[1] / "data" / "illico_rest.h5ad")
    # As illico gives it; the file lacks it, since older versions of anndata cannot read None.
    adata.uns["rank_genes_groups"]["params"]["reference"] = None
    fdrsafe.tl.fdr(adata, groups="a")
    assert adata.uns["fdrsafe"]["params"]["reference"] == "rest"
    assert "from counts recovered from X" in fdrsafe.get.result(adata).diagnostics["calibration"]


@pytest.mark.parametrize("call", ["fdr", "compare", "check"])
def test_a_mudata_is_refused_with_the_line_that_works(call):
    cells = study(2, 2)
    mdata = pytest.importorskip("mudata").MuData({"adt": ad.AnnData(obs=cells.obs[[]]), "rna": cells})
    with pytest.raises(TypeError, match=rf"fdrsafe.tl.{call}\(mdata\['rna'\]"):
        getattr(fdrsafe.tl, call)(mdata, *[CONTRAST] * (call == "compare"))

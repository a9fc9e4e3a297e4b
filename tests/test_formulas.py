"""`tl.compare` with formulas, terms and several contrasts."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from fdrsafe.de.samples import _evidence
from making import refused
from making_bulk import N_CHANGED, assert_finds, bulk, compared, factorial, signed_effect
from making_studies import CONTRAST, study

pytestmark = pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")
OBS = factorial(strain=["mut", "wt"], time=["0", "15", "30"])
IS_MUTANT, IS_LATE = (OBS["strain"] == "mut").to_numpy(), (OBS["time"] == "30").to_numpy()


def test_main_effects_are_no_interaction():
    results = [compared(bulk(OBS, main=OBS, main_sd=2, seed=seed), "strain:time") for seed in range(4)]
    assert [each.n_discoveries for each in results] == [0] * 4
    assert np.mean([each.reported["pvalue"] < 0.05 for each in results]) < 0.06


def test_an_interaction_gets_an_f_test_without_a_direction():
    adata = bulk(OBS, 2 * IS_MUTANT * IS_LATE, main=OBS)
    result = compared(adata, "strain:time", design="~ strain * time")
    assert_finds(result)
    assert "18 samples, by an F test of 2 coefficients" in result.diagnostics["calibration"]
    assert not result.diagnostics["signed"]
    assert np.isnan(result.effect).all()
    assert result.statistic.min() >= 0
    for design in (
        None,
        "~ 0 + time + strain + time:strain",
        "~ C(strain, contr.sum) * C(time, contr.treatment('15'))",
    ):
        np.testing.assert_allclose(compared(adata, "time:strain", design=design).z, result.z, atol=1e-6)
    with refused(adata, "needs a single effect"):
        compared(adata, "strain:time", min_effect=0.5)


def test_an_interaction_of_two_by_two_has_an_effect():
    obs = factorial(4, strain=["a", "b"], drug=["no", "yes"])
    adata = bulk(obs, 2 * ((obs["strain"] == "b") & (obs["drug"] == "yes")).to_numpy(), main=obs)
    result = compared(adata, "strain:drug", min_effect=1)
    assert_finds(result, 35, 3)
    assert signed_effect(result) == pytest.approx(2, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("named", [True, False])
def test_a_deseq_stats_interaction_is_not_fooled_by_main_effects(named):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    obs = factorial(4, strain=["a", "b"], drug=["no", "yes"])
    columns = pd.DataFrame({"one": 1, "x": obs["strain"] == "b", "y": obs["drug"] == "yes"}).astype(float)
    design = "~ strain * drug" if named else columns.assign(both=columns["x"] * columns["y"])
    adata = bulk(obs, main=obs, main_sd=2, n_genes=250)
    dds = DeseqDataSet(counts=adata.to_df().astype(int), metadata=obs, design=design, n_cpus=1, quiet=True)
    dds.deseq2()
    stats = DeseqStats(dds, np.array([0, 0, 0, 1.0]), n_cpus=1, quiet=True)
    stats.summary()
    fdrsafe.tl.fdr(stats)
    assert "counts and design" in fdrsafe.get.result(dds).diagnostics["calibration"]
    assert fdrsafe.get.result(dds).n_discoveries == 0


def test_two_levels_give_one_result_however_they_are_written():
    obs = factorial(2, batch=["x", "y"], arm=["a", "b"]).assign(dose=lambda obs: 4.0 * (obs["arm"] == "b"))
    adata = bulk(obs, obs["dose"].to_numpy() / 2, main=["batch"])
    expected = compared(adata, ["arm", "b", "a"], adjust_for="batch")
    assert_finds(expected)
    assert expected.diagnostics["calibration"].startswith("4 v 4 samples")
    for contrast, options in [
        ("arm", {"design": "~ batch + arm"}),
        ("arm", {"reference": "a", "adjust_for": "batch"}),
        (({"arm": "b"}, {"arm": "a"}), {"design": "~ arm", "adjust_for": "batch"}),
        ({"mine": ["arm", "b", "a"]}, {"design": "~ 0 + arm + batch"}),
        (["dose", 4.0, 0.0], {"design": "~ batch + dose"}),
    ]:
        found = compared(adata, contrast, **options)
        np.testing.assert_allclose(
            [found.z, found.fdr, found.effect], [expected.z, expected.fdr, expected.effect], atol=1e-6
        )
    slope = compared(adata, "dose", adjust_for="batch")
    np.testing.assert_allclose(slope.reported["log2FoldChange"], expected.reported["log2FoldChange"] / 4, atol=1e-6)


def test_two_conditions_and_an_average_over_levels():
    adata = bulk(OBS, 3 * IS_MUTANT * IS_LATE, main=["time"], main_sd=2)
    late, early = (
        compared(adata, ({"strain": "mut", "time": time}, {"time": time, "strain": "wt"})) for time in ("30", "0")
    )
    assert_finds(late)
    assert (late.group, early.n_discoveries) == ("strain: mut vs wt, time: 30", 0)
    assert signed_effect(late) == pytest.approx(3, abs=0.2)
    with pytest.warns(fdrsafe.FdrWarning, match="'strain' interacts with 'time', so its effect was averaged"):
        mean = compared(adata, ["strain", "mut", "wt"], design="~ strain * time")
    assert signed_effect(mean) == pytest.approx(1, abs=0.25)


def test_a_spline_and_one_term_of_several():
    obs = pd.DataFrame({"the age": np.linspace(20, 80, 20)}).rename(index="s{}".format)
    adata = bulk(obs, ((obs["the age"].to_numpy() - 50) / 20) ** 2)
    assert compared(adata, "the age").n_discoveries == 0
    assert_finds(compared(adata, "the age", design="~ bs(`the age`, df=3)"))
    square = compared(adata, "I(`the age`**2)", design="~ `the age` + I(`the age` ** 2)")
    assert_finds(square)
    assert signed_effect(square) == pytest.approx(1 / 400, rel=0.15)


def test_repeated_measures_need_no_formula_of_their_own():
    obs = factorial(1, mouse=list("ABCDEFGH"), time=["0", "1", "2"])
    obs["diet"] = np.where(obs["mouse"] < "E", "fat", "lean")
    change = 2 * ((obs["diet"] == "fat") & (obs["time"] == "2")).to_numpy()
    adata = bulk(obs, change, main=["mouse", "time"])
    result = compared(adata, "diet:time", sample_key="mouse")
    assert_finds(result)
    assert "each compared with itself" in result.diagnostics["calibration"]
    with pytest.warns(fdrsafe.FdrWarning, match="averaged"):
        between = compared(bulk(obs, main=["mouse", "time"]), "diet", design="~ diet * time", sample_key="mouse")
    assert between.n_discoveries == 0
    assert between.z.std() == pytest.approx(1, abs=0.15)


def test_many_contrasts_take_one_fit_and_two_passes(monkeypatch):
    obs = factorial(2, arm=["ctrl", *"abcd"])
    adata, fits, fit = bulk(obs, 3 * (obs["arm"] == "c").to_numpy(), n_genes=300), [], _evidence.fit_samples
    alone = compared(adata, ["arm", "c", "ctrl"])
    monkeypatch.setattr(_evidence, "fit_samples", lambda *given: fits.append(given) or fit(*given))
    reads = making.watch_reads(monkeypatch, 10**7)
    with pytest.warns(fdrsafe.FdrWarning, match="too few replicates"):
        fdrsafe.tl.compare(adata, "arm", reference="ctrl", n_jobs=2)
    assert (len(fits), reads) == (1, [adata.X.size] * 2)
    assert adata.var.columns[::2].tolist() == ["fdr_a", "fdr_b", "fdr_c", "fdr_d"]
    np.testing.assert_array_equal(adata.var["fdr_c"], alone.fdr)
    assert (adata.var[["fdr_a", "fdr_b", "fdr_d"]].min() > 0.2).all()


def test_among_many_levels_each_pair_stands_alone():
    obs = factorial(3, arm=[f"a{i}" for i in range(30)])
    adata = bulk(obs, 2 * (obs["arm"] == "a1").to_numpy(), n_genes=300)
    pair = adata[adata.obs["arm"].isin(["a0", "a1"])].copy()
    np.testing.assert_array_equal(*(compared(each, ["arm", "a1", "a0"]).z for each in (adata, pair)))


def test_a_type_may_lack_a_level_and_contrasts_share_apart():
    adata = study(12, types="BTN")
    adata.obs["stage"] = np.where(
        adata.obs["condition"] == "well", "none", np.where(adata.obs["dose"] == 10, "late", "early")
    )
    adata.obs.loc[adata.obs["donor"] == "d10", "stage"] = "late"
    adata = adata[(adata.obs["type"] != "N") | (adata.obs["stage"] != "late")].copy()
    contrasts = {"any": "stage", "late": ["stage", "late", "none"]}
    with pytest.warns(fdrsafe.FdrWarning, match="no estimate.*the group has 0.*'N_late'"):
        fdrsafe.tl.compare(adata, contrasts, sample_key="donor", groupby="type", n_jobs=1)
    results = {f"{kind}_{name}": fdrsafe.get.result(adata, f"{kind}_{name}") for kind in "BTN" for name in contrasts}
    assert [np.sum(each.qvalue[:30] <= 0.05) for each in results.values()] == [30] * 5 + [0]
    assert [each.diagnostics["sharing"] for each in results.values()][:2] == [
        "with no other group",
        "with 1 other group",
    ]
    assert results["N_any"].statistic.min() >= 0


def test_a_level_that_a_batch_hides_is_said():
    obs = factorial(3, arm=list("abc")).assign(batch=lambda obs: np.where(obs["arm"] == "c", "y", "x"))
    adata = bulk(obs, 2 * (obs["arm"] == "b").to_numpy(), main=["batch"])
    with pytest.warns(fdrsafe.FdrWarning, match="Only 1 of the 2 coefficients of 'arm'"):
        assert_finds(compared(adata, "arm", adjust_for="batch"))


@pytest.mark.parametrize(
    ("contrast", "options", "words"),
    [
        ("stran", {}, "names 'stran', which adata.obs lacks"),
        ("strain", {"design": "~ strain + bs(tim, df=3)"}, "`design` names 'tim'"),
        ("strain", {"design": "~ time"}, "'strain', which `design` lacks. Its terms are 'time'"),
        ("strain:time", {"design": "~ strain + time"}, "which `design` lacks"),
        ("strain*time", {}, "one term"),
        (["time", "45", "0"], {}, "which has '0', '15', '30'"),
        ("time", {"reference": "45"}, "`reference` must be one of"),
        (["time", "30", "0"], {"reference": "0"}, "must name that column"),
        (({"strain": "wt"}, {"time": "0"}), {}, "the same columns"),
        (({"strain": "wt", "time": "0"},) * 2, {}, "are the same"),
        ({}, {}, "at least one"),
        ("strain", {"design": "y ~ strain"}, "left-hand side"),
        ("strain", {"design": "~ strain + (1 | time)"}, "`sample_key`"),
        ("strain", {"design": "~ strain + nonsense(number)"}, "cannot be evaluated"),
        ("strain", {"design": "~ strain + np.log(number)"}, r"'np.log\(number\)' of `design` is not a finite"),
        ("strain", {"design": "~ strain + time + lane"}, "'lane' is confounded"),
        ("strain:time:run", {}, "no residual degrees of freedom"),
        ("strain:lane", {}, "combinations of 'lane', 'strain' have no samples"),
    ],
)
def test_refusals(contrast, options, words):
    obs = OBS.assign(number=np.arange(18.0), lane=np.where(IS_MUTANT, "x", "y"), run=list("pqr") * 6)
    adata = bulk(obs, n_genes=200)
    with refused(adata, words):
        compared(adata, contrast, **options)


def test_the_same_counts_and_design_give_the_same_z_by_every_route(monkeypatch):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    from fdrsafe.de.samples import _table

    monkeypatch.setattr(_table, "_MOST_PULL", 0)
    obs = factorial(2, batch=["x", "y"], arm=list("abc"))
    adata, contrast = bulk(obs, (obs["arm"] == "b").to_numpy(), main=["batch"], n_genes=330), ["arm", "b", "a"]
    adata.X[:, -5:] = np.eye(12, 5)
    expected = compared(adata[::-1].copy(), contrast, adjust_for="batch").z
    assert np.isnan(expected[-5:]).all()
    counts = adata.to_df().astype(int)
    dds = DeseqDataSet(counts=counts, metadata=obs, design="~ batch + arm", fit_type="mean", n_cpus=1, quiet=True)
    dds.deseq2()
    stats = DeseqStats(dds, contrast, quiet=True)
    stats.summary()
    fdrsafe.tl.fdr(stats)
    beside = ad.AnnData(adata.X, obs, adata.var[[]], varm={"table": stats.results_df})
    fdrsafe.tl.fdr(beside, "table", contrast=contrast, adjust_for="batch")
    for found in (fdrsafe.get.result(each).z for each in (dds, beside)):
        # A gene whose direction the table contradicts gets 0.
        same = (found != 0) & ~np.isnan(found)
        assert same[:N_CHANGED].all()
        assert same.sum() > 300
        np.testing.assert_allclose(found[same], expected[same], atol=1e-6)


def test_scanpys_results_by_donor_have_the_z_of_compare():
    adata = study(types="B", n_genes=330)
    expected = compared(adata, CONTRAST, sample_key="donor").z
    fdrsafe.tl.fdr(making.rank(adata, "condition", groups=["ill"]), sample_key="donor")
    found = fdrsafe.get.result(adata).z
    assert np.isnan(found).sum() < 10
    np.testing.assert_allclose(found, np.where(np.isnan(found), np.nan, expected), atol=1e-6)


def test_many_bulk_samples_of_a_small_panel_are_not_taken_for_cells():
    adata = bulk(factorial(40, arm=["a", "b"]), n_genes=200)
    assert np.median(adata.X.sum(axis=1)) < 50_000
    assert compared(adata, "arm").diagnostics["calibration"].startswith("40 v 40 samples")


def test_an_interactions_effect_is_the_difference_of_two_fold_changes_also_beside_huge_main_effects():
    obs = factorial(5, strain=["a", "b"], drug=["no", "yes"])
    adata = bulk(obs, 5 * ((obs["strain"] == "b") & (obs["drug"] == "yes")).to_numpy(), main=obs, main_sd=3)
    result = compared(adata, "strain:drug")
    assert "(strain: b − a) × (drug: yes − no)" in repr(result)
    errors = (result.effect[:N_CHANGED] * (-1) ** np.arange(N_CHANGED) - 5)[result.qvalue[:N_CHANGED] <= 0.05]
    assert len(errors) >= 35
    assert np.median(np.abs(errors)) < 0.4
    assert np.all(errors < 3 * result.effect_sd[:N_CHANGED][result.qvalue[:N_CHANGED] <= 0.05])
    assert np.nanmax(np.abs(result.reported["log2FoldChange"])) < 12


def test_a_nested_term_holds_the_main_effect_that_is_left_out():
    result = compared(bulk(OBS, 1.5 * IS_MUTANT, main=["time"]), "strain:time", design="~ time + strain:time")
    assert_finds(result)
    assert "F test of 3 coefficients" in repr(result)
    assert "~ time + strain:time" in repr(result)


@pytest.mark.parametrize(("contrast", "design"), [("strain:time", "~ strain * {}"), (["time", 30, 0], "~ strain + {}")])
def test_a_line_through_a_few_time_points_is_said(contrast, design):
    adata = bulk(OBS.astype({"time": int}))
    with pytest.warns(fdrsafe.FdrWarning, match=r"straight line.*3 values.*C\(time\)"):
        line = compared(adata, contrast, design=design.format("time"))
    np.testing.assert_allclose(compared(adata, contrast, design=design.format("I(time)")).z, line.z, atol=1e-6)


def test_a_level_of_one_sample_is_named():
    adata = bulk(OBS.assign(strain=["wtt", *OBS["strain"][1:]]))
    with pytest.warns(fdrsafe.FdrWarning, match="'wtt' of 'strain' has a single sample"):
        compared(adata, "strain")

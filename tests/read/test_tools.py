"""Tables that the tools themselves wrote, from counts whose changes are known. See data/tools/make.py."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fdrsafe
import making
from fdrsafe.read.tables import Columns, read_table
from making_tables import read

FOLDER = Path(__file__).parents[1] / "data" / "tools"
#: The log2 fold changes of b over a; those of c are the opposite.
TRUTH = pd.Series(np.repeat([2, -2, 0], [30, 15, 195])).rename("g{}".format)
#: For each table: the tool that it is taken for, what is known of its test, and whether it gives effects.
READINGS = {
    "deseq2": ("DESeq2", "wald", True),
    "deseq2_lrt": ("DESeq2", "test", True),
    "edger_exact": ("edgeR", "test", True),
    "edger_lrt": ("edgeR", "test", True),
    "edger_qlf": ("edgeR", "test", True),
    "limma": ("limma", "test", True),
    "limma_write_fit_one": ("limma", "test", True),
    "pydeseq2": ("DESeq2", "wald", True),
    "pydeseq2_shrunk": ("DESeq2", "wald", False),
    "pydeseq2_shrunk_opposite": ("DESeq2", "wald", False),
    "pertpy_pydeseq2": ("pertpy", "wald", True),
    "pertpy_statsmodels": ("pertpy", "test", True),
    "pertpy_t": ("pertpy", "cells", False),
    "pertpy_t_scaled": ("pertpy", "cells", False),
    "pertpy_welch": ("pertpy", "welch", False),
    "pertpy_wilcoxon": ("pertpy", "cells", False),
    "pertpy_permutation": ("pertpy", "cells", False),
    "decoupler_t": ("decoupler", "welch", False),
    "decoupler_wilcoxon": ("decoupler", "wilcoxon", False),
    "scanpy_scaled": ("scanpy", "wilcoxon", False),
    "scanpy_t": ("scanpy", "welch", False),
    "scanpy_wilcoxon": ("scanpy", "wilcoxon", False),
}
REVERSED = ("pydeseq2_shrunk_opposite", "pertpy_t", "pertpy_t_scaled", "pertpy_welch")


def written(name):
    (path,) = FOLDER.glob(f"{name}.*.gz")
    return pd.read_csv(path, sep="\t" if ".tsv" in path.name else ",")


def assert_finds(result, truth, *, effects):
    truth = truth[result.names].to_numpy()
    found, changed = result.qvalue <= 0.05, truth != 0
    assert np.sum(found & changed) >= 40
    assert np.sum(found & ~changed) <= 10
    np.testing.assert_array_equal(np.sign(result.statistic[changed]), np.sign(truth[changed]))
    if effects:
        assert np.median(result.effect[changed] / truth[changed]) == pytest.approx(1, abs=0.15)
    else:
        assert np.isnan(result.effect).all()


@pytest.mark.parametrize("name", READINGS)
def test_each_tools_own_table(name):
    (tool, origin, effects), table = READINGS[name], written(name)
    result = fdrsafe.get.result(fdrsafe.estimate(table, n_jobs=1))
    assert_finds(result, TRUTH, effects=effects)
    assert result.diagnostics["source"].startswith(f"{tool} table")
    assert read(table).origin == origin
    assert any("To follow" in warning for warning in result.warnings) == (name in REVERSED)


def test_write_fit_has_a_group_for_each_coefficient():
    table = written("limma_write_fit")
    results = fdrsafe.estimate(table, n_jobs=1)
    assert list(results) == ["conditionb", "conditionc"]
    assert_finds(results["conditionb"], TRUTH, effects=True)
    assert_finds(results["conditionc"], -TRUTH, effects=True)
    assert results["conditionb"].diagnostics["source"].endswith("but '(Intercept)'")
    one = read(table, pvalue="P.value.conditionc")
    np.testing.assert_array_equal(one.statistic, results["conditionc"].statistic)
    assert list(one.reported) == ["Coef.conditionc", "P.value.conditionc", "P.value.adj.conditionc"]


@pytest.mark.parametrize(("name", "statistic"), [("pertpy_t", "statistic"), ("pydeseq2_shrunk_opposite", "stat")])
def test_the_statistics_direction_can_be_asked_for(name, statistic):
    table = written(name)
    comparison = read(table, sign=False)
    np.testing.assert_array_equal(np.sign(comparison.statistic), np.sign(table[statistic]))
    assert comparison.cautions == ()


def test_a_few_reversed_fold_changes_among_missing_ones_turn_nothing():
    table = written("scanpy_scaled")
    present = table.dropna()
    assert np.mean(present["scores"] * present["logfoldchanges"] < 0) > 0.5
    table["logfoldchanges"] = -np.copysign(table["logfoldchanges"], table["scores"])
    np.testing.assert_array_equal(read(table).statistic, table["scores"])


def test_each_group_is_turned_on_its_own():
    table = making.table("limma").reset_index(names="gene")
    stack = pd.concat([table.assign(contrast="plain"), table.assign(contrast="turned", t=-table["t"])])
    plain, turned = read_table(stack, Columns()).comparisons
    np.testing.assert_array_equal(turned.statistic, plain.statistic)
    assert (len(plain.cautions), len(turned.cautions)) == (0, 1)


def test_an_unsigned_statistic_is_not_turned_where_the_hits_go_down():
    table = making.table("DESeq2 LRT")
    table["log2FoldChange"] = table["log2FoldChange"].mask(table["stat"] > 0.4, -table["log2FoldChange"].abs())
    comparison = read(table)
    np.testing.assert_array_equal(np.sign(comparison.statistic), np.sign(table["log2FoldChange"]))
    assert comparison.cautions == ()


def test_another_coefficients_fold_changes_give_no_effects():
    table = making.table("DESeq2")
    table.loc[table.index[::3], "log2FoldChange"] *= -1
    assert "another comparison" in read(table).fold_changes
    shrunken = written("pydeseq2_shrunk_other")
    assert isinstance(read(shrunken).fold_changes, str)


@pytest.mark.parametrize(
    ("names", "others"),
    [
        ("gene baseMean logFC lfcSE stat p_val p_adj.loc", dict(cluster_id="B", contrast="b-a")),
        ("variable baseMean log_fc lfcSE stat p_value adj_p_value", {}),
        ("gene baseMean lfc se z p fdr", {}),
    ],
    ids=["muscat", "pertpy", "by hand"],
)
def test_deseq2s_numbers_give_one_list_under_any_names(names, others):
    table = written("deseq2")
    result = fdrsafe.estimate(table.set_axis(names.split(), axis=1).assign(**others), n_jobs=1)
    np.testing.assert_array_equal(result.fdr, fdrsafe.estimate(table, n_jobs=1).fdr)
    assert "DESeq2's test" in result.diagnostics["source"]


@pytest.mark.parametrize("sizes", [(3, 3), (30, 400), (4000, 5000)], ids=str)
def test_students_t_is_never_taken_for_welchs_or_for_a_rank_sum(sizes):
    df = sum(sizes) - 2
    t = making.statistics(400)
    table = making.table("pertpy").assign(statistic=t, p_value=2 * stats.t.sf(np.abs(t), df), adj_p_value=1)
    for each in (table, table.round({"statistic": 3})):
        assert (read(each).origin, read(each).welch_t) == ("cells", None)


@pytest.mark.parametrize("left_out", [[], ["z_score"]], ids=["with z", "without"])
def test_illicos_groups_are_in_its_index(left_out):
    table = written("illico").set_index(["pert", "feature"]).drop(columns=left_out)
    results = fdrsafe.estimate(table, n_jobs=1)
    assert list(results) == ["b"]
    assert_finds(results["b"], TRUTH, effects=False)
    assert results.to_frame().loc["a", "fdr"].isna().all()
    assert read(table).origin == "cells"


def test_a_z_gives_its_sign_to_an_unsigned_statistic():
    table = written("illico").query("pert == 'b'")[["p_value", "statistic", "z_score"]]
    np.testing.assert_array_equal(np.sign(read(table).statistic), np.sign(table["z_score"]))
    assert not read(table.assign(z_score=np.roll(table["z_score"], 100))).signed


def threshold_tests():
    fit, edger = written("limma_write_fit_treat"), written("edger_treat")
    one = fit.filter(regex="AveExpr|conditionb").rename(columns=lambda name: name.removesuffix(".conditionb"))
    muscat = edger.rename(columns={"PValue": "p_val", "FDR": "p_adj.loc"}).assign(cluster_id="T", contrast="b")
    renamed = one.rename(columns={"Coef": "lfc", "AveExpr": "level"})
    return {"write.fit": fit, "of one coefficient": one, "renamed": renamed, "edgeR": edger, "muscat": muscat}


@pytest.mark.parametrize("form", threshold_tests())
def test_threshold_tests_are_refused_in_any_table(form):
    with pytest.raises(ValueError, match=r"fold-change threshold.*`min_effect`"):
        read_table(threshold_tests()[form], Columns())


@pytest.mark.parametrize(
    ("names", "named"),
    [
        ("coef stderr pval", {}),
        ("Estimate Std.Error p.value", {}),
        ("beta se P", {}),
        ("de_coef de_se de_pval", {}),
        ("de_coef de_se de_pval", dict(pvalue="de_pval", sign="de_coef")),
        ("coef stderr pval_individual", dict(pvalue="pval_individual")),
    ],
)
def test_a_coefficient_beside_its_error_gives_direction_and_effect(names, named):
    own = written("deseq2")[["log2FoldChange", "lfcSE", "pvalue"]]
    comparison = read(own.set_axis(names.split(), axis=1).assign(dv_se=1.0), **named)
    np.testing.assert_array_equal(comparison.statistic, read(own).statistic)
    np.testing.assert_array_equal(comparison.fold_changes.estimate, own["log2FoldChange"])
    np.testing.assert_array_equal(comparison.fold_changes.error, own["lfcSE"])


def test_a_coefficient_that_is_not_the_tests_gives_no_direction():
    table = written("deseq2")[["log2FoldChange", "lfcSE", "pvalue"]].set_axis(["coef", "se", "pval"], axis=1)
    assert not read(table, sign=False).signed
    assert not read(table.assign(coef="treated")).signed
    assert not read(table.assign(coef=np.roll(table["coef"], 100))).signed

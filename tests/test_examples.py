import doctest
import importlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import scanpy as sc

import fdrsafe
from fdrsafe import quickstart
from quiet import no_warning

TUTORIALS = Path(__file__).parents[1] / "docs" / "tutorials"


def test_the_quick_start_lists_discoveries_beside_padjs_count(capsys, monkeypatch):
    adata = sc.datasets.pbmc68k_reduced()
    monkeypatch.setattr(sc.datasets, "pbmc68k_reduced", lambda: adata)
    with no_warning():
        quickstart.main()
    printed = capsys.readouterr()
    assert not printed.err
    lines = re.findall(r"^(.+?) +\d+ +(\d+) +(\d+) +(\d+) +(\d+)  (.+)$", printed.out, re.MULTILINE)
    assert [line[0] for line in lines] == list(adata.obs["bulk_labels"].cat.categories)
    assert sum(int(line[3]) for line in lines) < 3 < 100 < sum(int(line[4]) for line in lines)
    for group, ours, theirs, _, _, top in lines:
        found = fdrsafe.get.fdr_df(adata, group).query("qvalue <= 0.05")
        assert int(ours) == len(found)
        assert int(theirs) == (sc.get.rank_genes_groups_df(adata, group)["pvals_adj"] < 0.05).sum()
        assert top == (", ".join(found.query("statistic > 0")["names"][:4]) or "none")
        assert group != "CD19+ B" or "CD79A" in top


def run_tutorial(name):
    """The variables that a tutorial leaves, which must raise no warning and filter none."""
    page = (TUTORIALS / f"{name}.md").read_text("utf-8")
    code = "".join(re.findall(r"^```{code-cell}\n(?::tags:.*?\n)?(.*?)^```", page, re.M | re.S))
    assert "warnings" not in code
    variables = {}
    with no_warning():
        exec(code, variables)
    return variables


@pytest.mark.slow
def test_the_scanpy_tutorial_is_quiet_and_its_prose_true(monkeypatch):
    # Showing a figure warns where there is no screen.
    monkeypatch.setattr(plt, "show", lambda: None)
    variables = run_tutorial("scanpy")
    adata = variables["adata"]
    summary, sizes = fdrsafe.get.summary_df(adata), adata.obs["bulk_labels"].value_counts()
    assert summary["pi0"].between(0.35, 0.65).sum() >= 7
    assert summary["n_discoveries"].idxmin() == sizes.idxmin()
    genes = fdrsafe.get.fdr_df(adata, "CD56+ NK", details=True).query("pvals_adj < 0.05")
    lost, kept = genes.query("qvalue > 0.05"), genes.query("qvalue <= 0.05")
    assert (lost["statistic"] < 0).mean() > 0.9
    assert lost["covariate"].median() < kept["covariate"].median()
    found = variables["checked"].groupby("method", observed=True)[["true", "false"]].mean()
    assert found.loc["padj", "true"] > found.loc["fdrsafe", "true"]
    assert found.loc["padj", "false"] > 24 > 10 * found.loc["fdrsafe", "false"]


@pytest.mark.slow
def test_the_study_tutorial_is_quiet_and_its_prose_true(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    variables = run_tutorial("study")
    adata, clusters = variables["adata"], variables["clusters"]
    assert (len(clusters), clusters["merged"].nunique()) == (7, 4)
    assert (adata.obs["cell_type"] == variables["types"][variables["kind"]]).mean() > 0.99
    for row, name in enumerate(variables["types"]):
        top = sc.get.rank_genes_groups_df(adata, name, key="markers_ranks")["names"][:4]
        assert (variables["marks"][adata.var_names.get_indexer(top)] == row).all()

    table = fdrsafe.get.fdr_df(adata)
    gained = table.query("qvalue <= 0.05 < qvalue_alone")
    assert gained["group"].value_counts().idxmax() == "NK cells"
    assert variables["summary"]["detectable_effect"].idxmax() == "NK cells"
    assert len(variables["specific"]) > 25
    assert set(variables["specific"]) <= set(variables["sets"]["inflammation"])
    listed = table.query("qvalue <= 0.05").groupby("names", observed=True)["group"].agg(set)
    assert listed["ISG15"] == set(variables["types"])
    assert listed["IL1B"] == {"monocytes"}

    found = fdrsafe.get.sets_df(adata).query("qvalue <= 0.05")
    expected = {(name, "interferon") for name in variables["types"]} | {("monocytes", "inflammation")}
    assert set(zip(found["group"], found["set"], strict=True)) == expected
    assert "6 v 6 donors" in variables["methods"]
    assert f"the {(table['qvalue'] <= 0.05).sum()} changes" in variables["methods"]


@pytest.mark.slow
def test_the_pydeseq2_tutorial_is_quiet_and_finds_what_it_planted():
    variables = run_tutorial("pydeseq2")
    for adata in (variables["dds"], variables["saved"]):
        result = fdrsafe.get.result(adata)
        assert "4 v 4 samples" in result.diagnostics["calibration"]
        assert result.n_discoveries > 30
        assert variables["responds"][result.qvalue <= 0.05].mean() > 0.85


@pytest.mark.parametrize("module", ["_estimate", "models._model", "models._grids"])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"fdrsafe.{module}"))
    assert attempted > failed == 0


def test_the_time_course_tutorial_is_quiet_and_its_prose_true():
    variables = run_tutorial("time-course")
    late, differing = variables["late"], variables["differing"]
    assert late.isin(differing).sum() >= max(45, 0.9 * len(differing))
    table = fdrsafe.get.fdr_df(variables["adata"], key="times")
    effects = table[table["names"].isin(differing[:15])].groupby("contrast", observed=True)["effect"].median()
    assert effects["15 min"] < -1 < 1 < effects["60 min"]


@pytest.mark.slow
def test_the_screen_tutorial_is_quiet_and_its_prose_true():
    variables = run_tutorial("screen")
    for arms in (variables["arms"], variables["replicated"]):
        assert set(arms.query("group_fdr <= 0.05").index) == {"KO0", "KO1", "KO2", "KO3"}
    assert set(variables["hits"]["group"]) == {"KO0", "KO1", "KO2", "KO3"}

"""Tables with a set of columns for each comparison."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from fdrsafe.read.tables import Columns, read_table
from making_tables import perseus, read

Z = making.statistics(400)


def wide(pattern="{name}_{label}", tool="DESeq2", labels=("A", "B_A")):
    """The second comparison has the first one's rows in reverse."""
    own = making.table(tool)
    parts = zip(labels, (own, own[::-1].set_axis(own.index)), strict=True)
    return pd.concat(
        [part.set_axis([pattern.format(name=name, label=label) for name in own], axis=1) for label, part in parts],
        axis=1,
    )


@pytest.mark.parametrize("pattern", ["{name}_{label}", "{label}_{name}", "{name}.{label}", "{label}: {name}"])
@pytest.mark.parametrize("tool", ["DESeq2", "limma", "edgeR", "Seurat"])
def test_each_set_is_read_as_its_tools_table(pattern, tool):
    source, alone = read_table(wide(pattern, tool), Columns()), read(making.table(tool))
    first, second = source.comparisons
    assert (first.group, second.group, source.grouped, second.origin) == ("A", "B_A", True, alone.origin)
    np.testing.assert_array_equal(first.statistic, alone.statistic)
    np.testing.assert_array_equal(second.statistic[::-1], alone.statistic)
    assert list(second.reported) == list(alone.reported)


def test_results_have_a_row_for_each_group_and_gene():
    table = wide()
    results = fdrsafe.estimate(table, n_jobs=1)
    assert results.side_by_side
    np.testing.assert_array_equal(results.fdr, np.append(results["A"].fdr, results["B_A"].fdr))
    by_gene = results.to_frame()["qvalue"].unstack("group").loc[table.index]
    np.testing.assert_array_equal(by_gene["B_A"], results["B_A"].qvalue)

    adata = ad.AnnData(var=table[[]], varm={"tests": table})
    fdrsafe.tl.fdr(adata, "tests", groups="B_A", n_jobs=1)
    assert adata.var.columns.tolist() == ["fdr_B_A", "Fdr_tail_B_A"]
    np.testing.assert_array_equal(adata.var["fdr_B_A"], results["B_A"].fdr)


def test_sets_of_columns_and_groups_of_rows():
    table = pd.concat({"T": wide(), "NK": wide()}, names=["cell_type", "gene"]).reset_index()
    groups = [each.group for each in read_table(table, Columns()).comparisons]
    assert groups == ["A | T", "A | NK", "B_A | T", "B_A | NK"]
    (chosen,) = read_table(table, Columns(), groups=["B_A | NK"]).comparisons
    np.testing.assert_array_equal(chosen.rows, np.arange(400, 800))
    with pytest.raises(KeyError, match="no results for 'C'"):
        read_table(table, Columns(), groups=["C"])


def test_plain_or_named_columns_are_the_only_ones_used():
    assert not read(wide(), pvalue="pvalue_A").signed
    np.testing.assert_allclose(read(wide().assign(stat=-Z)).statistic, -Z)


def test_a_refusal_names_its_set():
    table = wide()
    table["pvalue_B_A"] = table.pop("padj_B_A")
    with pytest.raises(ValueError, match=r"columns of 'B_A'.*adjusted"):
        read_table(table, Columns())


@pytest.mark.parametrize("test", ["Student's T-test", "Welch's T-test"])
def test_perseus(test):
    table, expected = perseus(test), np.append([np.nan, np.nan], Z)
    named = dict(pvalue=f"-Log {test} p-value B_A", sign=f"{test} Difference B_A")
    without_label = table.rename(columns=lambda name: name.removesuffix(" B_A"))
    for comparison in (read(table), read(table, **named), read(table.set_index("Intensity")), read(without_label)):
        np.testing.assert_allclose(comparison.statistic, expected, rtol=1e-6)
        assert "Q-value" not in comparison.reported
    assert read(table).names[2] == "P0"


@pytest.mark.parametrize("labels", [("T", "B", "NK"), ("B", "Z", "T"), ("CD4_T", "CD8_T"), ("CD4", "CD4_T")], ids=str)
@pytest.mark.parametrize("names", ["stat pvalue", "score pval", "value pval", "tstat p"])
def test_a_label_is_never_taken_for_part_of_a_name(labels, names):
    own = making.table("DESeq2")[["log2FoldChange", "stat", "pvalue"]].set_axis(["logFC", *names.split()], axis=1)
    parts = [own.apply(np.roll, shift=shift).add_prefix(f"{label}_") for shift, label in enumerate(labels)]
    comparisons = read_table(pd.concat(parts, axis=1), Columns()).comparisons
    assert tuple(each.group for each in comparisons) == labels
    for shift, each in enumerate(comparisons):
        np.testing.assert_allclose(each.statistic, np.roll(Z, shift), rtol=1e-6)
        assert each.cautions == ()


@pytest.mark.parametrize(
    ("table", "unread"),
    [
        (wide().assign(stat=Z), "pvalue_A"),
        (wide(labels=("A", "B")).drop(columns="pvalue_B"), "stat_B"),
        (wide(labels=("A", "B")).drop(columns=["stat_B", "log2FoldChange_B"]), "pvalue_B"),
        (pd.DataFrame({"T_stat": Z, "B_stat": Z[::-1]}), "B_stat"),
    ],
)
def test_no_set_is_dropped_without_a_word(table, unread):
    assert any(repr(unread) in caution and "not read" in caution for caution in read(table).cautions)


def test_a_set_without_tests_is_left_out():
    table = wide(labels=("A", "B"))
    table[table.columns[6:]] = np.nan
    source = read_table(table, Columns())
    assert [each.group for each in source.comparisons] == ["A"]
    assert source.description.endswith("no tests in 'B'")


def test_one_test_whose_names_begin_alike_is_a_plain_table():
    table = making.table("DESeq2")[["log2FoldChange", "stat", "pvalue"]]
    comparison = read(table.set_axis(["logFC", "z_score", "z_pvalue"], axis=1))
    assert (comparison.cautions, comparison.fold_changes.how) == (
        (),
        "'logFC', with errors from its ratio to 'z_score'",
    )


def test_mageck_is_not_two_comparisons():
    with pytest.raises(ValueError, match="MAGeCK"):
        read(wide("{label}|{name}", "edgeR", ("neg", "pos")))

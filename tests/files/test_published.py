"""Other people's tables, as they saved them. These are skipped where they are absent."""

import numpy as np
import pandas as pd
import pytest

import fdrsafe
from fdrsafe.read.tables import Columns, read_table


@pytest.fixture
def tables(shared):
    return shared / "data" / "tables"


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("atlas.tsv.gz", [], "look like adjusted"),
        ("atlas.tsv.gz", ["--pvalue-col", "g1_g2.p-value"], "look like adjusted"),
        ("mageck_rra.txt.gz", [], "one-sided"),
        ("mageck_rra.txt.gz", ["--pvalue-col", "neg|p-value", "--sign-col", "neg|lfc"], "look one-sided"),
        ("mageck_rra.txt.gz", ["--pvalue-col", "pos|p-value", "--sign-col", "pos|lfc"], "look one-sided"),
    ],
)
def test_refusals(run, tables, name, options, words):
    code, _, err = run(str(tables / name), "-o", "out.csv", *options)
    assert code == 1
    assert words in err


@pytest.mark.parametrize(
    ("name", "tool", "pvalue"),
    [
        ("cuffdiff_yeast.diff.gz", "cuffdiff", "p_value"),
        ("deseq2_airway_apeglm.csv.gz", "DESeq2", "pvalue"),
        ("deseq2_mov10_kd.txt.gz", "DESeq2", "pvalue"),
        ("edger_exact_tmt.txt.gz", "a", "PValue"),
        ("edger_pfbd.csv.gz", "a", "PValue"),
        ("galaxy_deseq2.tabular.gz", "Galaxy DESeq2", "P-value"),
    ],
)
def test_the_strongest_genes_are_found(run, tables, name, tool, pvalue):
    code, out, _ = run(str(tables / name), "-o", "out.csv", "-j", "1")
    assert (code, f"from {tool} table" in out) == (0, True)
    assert pd.read_csv("out.csv").nsmallest(24, pvalue)["qvalue"].max() <= 0.05


def test_muscats_clusters_stay_apart_when_joined(tables):
    parts = [pd.read_csv(tables / f"muscat_{name}.csv.gz") for name in ("glut", "oligo")]
    results = fdrsafe.estimate(pd.concat(parts), n_jobs=1)
    assert list(results) == ["CB Granule Glut", "Oligo NN"]
    np.testing.assert_array_equal(results["Oligo NN"].statistic, fdrsafe.estimate(parts[1], n_jobs=1).statistic)


def test_scanpys_fold_changes_of_scaled_values_set_no_direction(tables):
    table = pd.read_csv(tables / "scanpy_rank_genes_groups_df.csv.gz")
    for comparison in read_table(table, Columns()).comparisons:
        assert np.nanmin(comparison.statistic * table["scores"].to_numpy()[comparison.rows]) >= 0


def test_perseuss_export(run, shared):
    source = shared / "data" / "more_tables" / "perseus_spikein.txt.gz"
    code, out, _ = run(str(source), "-o", "out.csv", "-j", "1")
    assert (code, "from Perseus table" in out) == (0, True)
    table, test = pd.read_csv("out.csv"), "Student's T-test"
    assert table.nlargest(500, f"-Log {test} p-value B1_A1")["qvalue"].max() <= 0.05
    (comparison,) = read_table(pd.read_csv(source, sep="\t", low_memory=False), Columns()).comparisons
    # The second three columns hold the intensities of B1.
    change = table.iloc[:, 3:6].mean(axis=1) - table.iloc[:, :3].mean(axis=1)
    np.testing.assert_array_equal(np.sign(comparison.statistic[2:]), np.sign(change))


@pytest.mark.parametrize(
    ("name", "tool", "effect"),
    [
        ("dream_dementia.txt.gz", "limma", "logFC"),
        ("msstats_iprg.csv.gz", "MSstats", "log2FC"),
        ("msstats_yeast_srm.csv.gz", "MSstats", "log2FC"),
        ("regenie_firth.regenie.gz", "REGENIE", "BETA"),
        ("sleuth_lrt_with_b.tsv.gz", "sleuth", "b"),
    ],
)
def test_directions_are_the_tables_own(shared, name, tool, effect):
    separator = "," if ".csv" in name else " " if "regenie" in name else "\t"
    table = pd.read_csv(shared / "data" / "more_tables" / name, sep=separator)
    source = read_table(table, Columns())
    assert source.description.startswith(tool)
    for comparison in source.comparisons:
        assert np.nanmin(comparison.statistic * table[effect].to_numpy()[comparison.rows]) >= 0
        assert not any("opposite" in caution for caution in comparison.cautions)

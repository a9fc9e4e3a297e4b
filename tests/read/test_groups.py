"""Several comparisons in one table."""

import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from fdrsafe.read.tables import Columns, read_table
from making_tables import experiment, layouts, read

TABLE = experiment(400).rename_axis("gene").reset_index()


def stack(table, **columns):
    index = pd.MultiIndex.from_product(columns.values())
    return pd.concat([table.assign(**dict(zip(columns, each, strict=True))) for each in index], ignore_index=True)


def groups(table, **named):
    return [comparison.group for comparison in read_table(table, Columns(**named)).comparisons]


@pytest.mark.parametrize(
    ("tool", "columns", "expected"),
    [
        ("muscat", dict(cluster_id="BT"), ["B", "T"]),
        ("muscat", dict(cluster_id="BT", contrast="xy"), ["B | x", "B | y", "T | x", "T | y"]),
        ("dreamlet", dict(assay="BT"), ["B", "T"]),
        ("MSstats", dict(Label=["B-A", "C-A"]), ["B-A", "C-A"]),
        ("cuffdiff", dict(sample_2="bc"), ["b", "c"]),
        ("presto", dict(group="ab"), ["a", "b"]),
        ("sleuth", dict(cell_type="BT", contrast="xy"), ["x | B", "y | B", "x | T", "y | T"]),
    ],
)
def test_comparisons_are_split_by_all_that_tells_them_apart(tool, columns, expected):
    table = stack(layouts()[tool], **{name: list(labels) for name, labels in columns.items()})
    comparisons = read_table(table, Columns()).comparisons
    assert [comparison.group for comparison in comparisons] == expected
    for comparison in comparisons:
        np.testing.assert_allclose(comparison.statistic, making.statistics(400), rtol=1e-6)


def test_a_list_of_group_columns():
    table = stack(TABLE, tissue=["gut", "skin"], day=[1, 7]).sample(frac=1, random_state=0)
    results = fdrsafe.estimate(table, group_col=["tissue", "day"])
    assert sorted(results) == ["gut | 1", "gut | 7", "skin | 1", "skin | 7"]
    rows = ((table["tissue"] == "gut") & (table["day"] == 7)).to_numpy()
    np.testing.assert_allclose(results.fdr[rows], fdrsafe.estimate(table[rows]).fdr, atol=0.1)
    with pytest.raises(ValueError, match="group_col=False"):
        groups(table)
    with pytest.raises(ValueError, match=r"`group_col`: 'tissue', 'day'.*trust=True"):
        groups(table, group="tissue")
    assert sorted(groups(table, group="tissue", trust=True)) == ["gut", "skin"]
    assert groups(table, group=False) == ["all"]


def test_a_stack_whose_genes_only_partly_overlap():
    table = pd.concat([TABLE[:300].assign(tissue="gut"), TABLE[200:].assign(tissue="skin")])
    with pytest.raises(ValueError, match="once for each 'tissue'"):
        groups(table)
    assert groups(table.rename(columns={"tissue": "cluster_id"})) == ["gut", "skin"]


def test_unique_row_names_do_not_hide_a_stack():
    table = stack(TABLE, tissue=["gut", "skin"]).rename(index="row{}".format)
    for each in (table, table.rename_axis("Unnamed: 0").reset_index()):
        with pytest.raises(ValueError, match="once for each 'tissue'"):
            groups(each)


def test_several_probes_of_a_gene_are_one_comparison():
    rng = np.random.default_rng(0)
    table = TABLE.assign(gene=[f"g{i % 280}" for i in range(400)], cluster=rng.integers(0, 4, 400))
    assert len(read(table.assign(length=rng.integers(0, 90, 400), terms=[["a"]] * 400)).tested) == 400


def test_groups_that_cannot_be_labelled():
    with pytest.raises(ValueError, match="names no column"):
        groups(TABLE, group=[])
    with pytest.raises(ValueError, match="empty in 400 rows"):
        groups(stack(TABLE, tissue=["gut", ""]), group="tissue")
    with pytest.raises(ValueError, match="written alike"):
        groups(stack(TABLE, first=["a", "a | b"], second=["b | c", "c"]), group=["first", "second"])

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


def sorted_stack(start=0):
    """Three cell types whose tables were each sorted, and then numbered afresh."""
    parts = {name: experiment(400, seed=seed).rename_axis("gene") for seed, name in enumerate(["B", "T", "NK"])}
    tables = [part.sort_values("pvalue").reset_index().assign(cell_type=name) for name, part in parts.items()]
    return pd.concat(tables).rename(index=lambda number: number + start)


NUMBERINGS = {
    "index": lambda table: table,
    "as text": lambda table: table.rename(index=str),
    "as floats": lambda table: table.rename(index=float),
    "saved": lambda table: table.reset_index(names="Unnamed: 0"),
    "saved as text": lambda table: table.rename(index=str).reset_index(names="Unnamed: 0"),
    "with a note": lambda table: table.rename(index={7: "see 7"}),
    "called id": lambda table: table.reset_index(names="id"),
    "filtered": lambda table: table[table.index % 3 > 0],
    "under keys": lambda table: table.set_index(["cell_type", table.index]),
}


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("form", NUMBERINGS)
def test_row_numbers_never_match_genes(form, start):
    table = NUMBERINGS[form](sorted_stack(start))
    other = table.rename(columns={"gene": "locus_tag"})
    for source in (read_table(table, Columns(share=True)), read_table(other, Columns(names="locus_tag", share=True))):
        assert [each.group for each in source.comparisons] == ["B", "T", "NK"]
        for each in source.comparisons:
            assert each.names.tolist() == table["gene"].iloc[each.rows].tolist()
    assert groups(other) == ["B", "T", "NK"]
    with pytest.raises(ValueError, match=r"numbers of rows.*`names_col`"):
        fdrsafe.estimate(other, share=True)


def test_numbers_that_identify_genes_match_them():
    table = sorted_stack()
    entrez = table.set_index(pd.Index(table.pop("gene").str[1:].astype(int) * 97 + 1).rename(None))
    first = read_table(entrez, Columns(share=True)).comparisons[0]
    assert first.names.equals(entrez.index[:400])


@pytest.mark.parametrize("index", [["tissue", "gene"], ["gene", "tissue"], "tissue"], ids=str)
@pytest.mark.parametrize("gene", ["gene", "locus_tag"])
def test_groups_in_the_index_are_seen(index, gene):
    table = stack(TABLE, tissue=["gut", "skin"]).set_index(index).rename(columns={"gene": gene})
    table = table.rename_axis([gene if name == "gene" else name for name in table.index.names])
    with pytest.raises(ValueError, match="once for each 'tissue'"):
        groups(table)
    gut, skin = read_table(table, Columns(group="tissue", names=gene if index == "tissue" else None)).comparisons
    assert (gut.group, skin.group, skin.names.tolist()) == ("gut", "skin", TABLE["gene"].tolist())


def test_tables_joined_under_keys_are_not_pooled():
    table = pd.concat({"gut": experiment(400), "skin": experiment(400, seed=1)})
    with pytest.raises(ValueError, match="`group_col`: 'level_0'"):
        groups(table)
    assert groups(table, group="level_0") == ["gut", "skin"]


def test_two_names_of_a_gene_in_the_index_are_one_comparison():
    table = TABLE.assign(symbol=[f"s{i % 350}" for i in range(400)]).set_index(["gene", "symbol"])
    assert read(table).names.equals(table.index)


@pytest.mark.parametrize("n_terms", [3, 25])
@pytest.mark.parametrize("gene", ["feature", "taxon"])
def test_terms_are_not_taken_for_genes(n_terms, gene):
    terms = [f"term{i}" for i in range(n_terms)]
    table = stack(TABLE.rename(columns={"gene": gene}), name=terms, model=["abundance", "prevalence"])
    with pytest.raises(ValueError, match="`group_col`: 'name', 'model'"):
        groups(table)
    with pytest.raises(ValueError, match="`group_col`: 'model', 'name'"):
        groups(table, group="model")
    comparisons = read_table(table, Columns(group=["name", "model"])).comparisons
    assert len(comparisons) == 2 * n_terms
    assert comparisons[0].names[3] == ("g3" if gene == "feature" else 3)


def test_repeats_within_the_named_groups_get_a_word():
    table = stack(pd.concat([TABLE, TABLE]), tissue=["gut", "skin"])
    for each in read_table(table, Columns(group="tissue")).comparisons:
        assert "more than once" in each.cautions[0]


@pytest.mark.parametrize(
    "untested",
    [
        dict(gene=[None]),
        dict(gene=["NA"], tissue="NA", pvalue="NA", logFC="NA"),
        dict(gene=TABLE["gene"], tissue="liver"),
        dict(gene=TABLE["gene"], tissue="control", pvalue=1.0, logFC=0.0),
        dict(gene=[f"x{i}" for i in range(100)], tissue="gut", pvalue=1.0),
    ],
    ids=["blank", "NA", "a blank group", "the reference", "p of 1"],
)
def test_rows_that_were_not_tested_get_nan(untested):
    table = stack(TABLE, tissue=["gut", "skin"])
    whole = pd.concat([pd.DataFrame(untested), table], ignore_index=True)
    results, expected = (fdrsafe.estimate(each, group_col="tissue", n_synthetic=1) for each in (whole, table))
    assert list(results) == ["gut", "skin"]
    np.testing.assert_array_equal(results.fdr, np.append(np.full(len(whole) - 800, np.nan), expected.fdr))

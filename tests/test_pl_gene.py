"""`pl.gene`: the points are the data, and the words are the results."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making_studies
import test_ambient
from fdrsafe import pl
from fdrsafe.storage import _formulas
from making_bulk import bulk, compared, factorial
from test_pl import assert_legible


def words(ax):
    return ax.texts[0].get_text().replace("\n", " ").strip()


def points(ax):
    return np.asarray(ax.collections[0].get_offsets())


def difference(ax):
    """Of the second side's mean from the first's."""
    return np.diff(ax.lines[-1].get_ydata())[0]


def n_joined(ax):
    return sum(line.get_marker() == "None" for line in ax.lines)


def ticks(ax):
    return [each.get_text() for each in ax.get_xticklabels()]


@pytest.fixture(scope="module")
def paired():
    adata = making_studies.study(paired=True, n_donors=6)
    fdrsafe.tl.compare(adata, making_studies.CONTRAST, sample_key="donor", groupby="type", n_jobs=1)
    return adata


def test_donors_are_points_beside_their_numbers(paired):
    figure = pl.gene(paired, ["g30", "g1"])
    assert [ax.get_title() for ax in figure.axes] == ["B", "T"] * 2
    for ax, group, gene in zip(figure.axes, "BTBT", (30, 30, 1, 1), strict=True):
        result = fdrsafe.get.result(paired, group)
        assert (ticks(ax), len(points(ax)), n_joined(ax)) == (["well", "ill"], 12, 6)
        assert difference(ax) == pytest.approx(result.reported["log2FoldChange"][gene], abs=0.15)
        assert f"{abs(result.effect[gene]):.1f} ± {2 * result.effect_sd[gene]:.1f} fdr" in words(ax)
        assert (ax.texts[0].get_weight() == "bold") == (result.qvalue[gene] <= 0.05)
    assert_legible(figure)


def test_a_file_and_pseudobulks_give_the_same_points(paired, tmp_path):
    paired.write_h5ad(tmp_path / "saved.h5ad")
    sums = making_studies.summed(making_studies.study(paired=True, n_donors=6))
    fdrsafe.tl.compare(sums, making_studies.CONTRAST, sample_key="donor", groupby="type", n_jobs=1)
    others = (ad.read_h5ad(tmp_path / "saved.h5ad", backed="r"), sums, paired[::-1, ::-1].copy())
    expected, *found = (np.sort(points(pl.gene(each, "g0", group="T").axes[0]), axis=0) for each in (paired, *others))
    np.testing.assert_allclose(found, [expected] * 3)


def test_thirteen_types_fit_two_columns():
    adata = making_studies.study(n_donors=6, n_cells=3, types="ABCDEFGHIJKLM", n_genes=60)
    adata.obs["type"] = adata.obs["type"].cat.rename_categories("CD4 memory T cells {}".format)
    adata = adata[~adata.obs["type"].str.endswith("M") | (adata.obs["donor"] == "d0")].copy()
    fdrsafe.tl.compare(adata, making_studies.CONTRAST, sample_key="donor", groupby="type", share=False, n_jobs=1)
    figure = pl.gene(adata, "g0")
    assert (len(figure.axes), len(points(figure.axes[-1]))) == (13, 1)
    assert words(figure.axes[-1]) == "not tested: no estimate (1 v 0 donors)"
    assert figure.get_figwidth() <= 7
    assert_legible(figure)


def test_untested_genes_say_why():
    adata = test_ambient.cells()
    counts = adata.X.toarray()
    counts[:, -2:], counts[-3:, -1] = 0, 1
    adata.X = counts
    test_ambient.in_t_cells(adata)
    ambient, none, few = map(words, pl.gene(adata, ["g0", "g498", "g499"]).axes)
    assert ambient.startswith("not tested: mostly ambient RNA")
    assert (none, few) == ("not tested: no counts", "not tested: too few counts (3)")


def test_intensities_are_shown_as_they_are():
    adata = bulk(obs := factorial(drug="ab"), 2.0 * (obs["drug"] == "b").to_numpy(), n_genes=200)
    adata.X = np.log2(adata.X + 1)
    adata.X[:2, 1] = np.nan
    compared(adata, "drug", counts_layer=False)
    whole, gappy = pl.gene(adata, ["g0", "g1"]).axes
    np.testing.assert_allclose(points(whole)[:, 1], adata.X[:, 0])
    assert (len(points(gappy)), words(gappy)) == (4, "not tested: too few values")


def test_a_time_course_from_a_file_has_a_line_a_strain(monkeypatch):
    obs = factorial(2, strain=["wt", "mut"], time=pd.Categorical([5, 10, 120]))
    adata, design = bulk(obs.astype("category"), n_genes=200), "~ strain * time"
    compared(adata, "strain:time", design=design)
    monkeypatch.setattr(_formulas, "_passed", set())
    with pytest.raises(ValueError, match=r"pl.gene\(adata, genes, design="):
        pl.gene(adata, "g0")
    (ax,) = (figure := pl.gene(adata, "g0", design=design)).axes
    assert (ticks(ax), len(ax.lines), len(points(ax))) == (["5", "10", "120"], 2, 12)
    assert words(ax).startswith("F test fdr")
    assert_legible(figure)


def test_a_number_is_the_axis():
    obs = factorial(1, age=np.linspace(20, 80, 14)).assign(sex=list("fm" * 7))
    compared(adata := bulk(obs, obs["age"].to_numpy() / 40, n_genes=200), "age", adjust_for="sex")
    (ax,) = pl.gene(adata, "g0").axes
    np.testing.assert_allclose(points(ax)[:, 0], obs["age"])
    assert not ax.lines
    assert float(words(ax).split()[0]) == pytest.approx(0.025, abs=0.011)


def test_cells_are_two_distributions(estimated):
    gene = estimated.var_names[estimated.var["changed"]][0]
    (ax,) = pl.gene(estimated, gene, group="a").axes
    shares = (
        pd.Series(estimated[:, gene].X.toarray().ravel() > 0).groupby(estimated.obs["kind"].to_numpy() == "a").mean()
    )
    assert ticks(ax) == [f"rest\n{shares[False]:.0%}", f"a\n{shares[True]:.0%}"]
    assert len(ax.collections) == 2
    assert difference(ax) == pytest.approx(2, abs=0.6)
    assert_legible(figure := pl.gene(estimated, [gene, "gene899"]))
    assert words(figure.axes[-1]) == "not tested: no counts"


def test_markers_by_donor_join_each_donors_two_sides(ranked):
    ranked.obs["donor"] = (np.arange(ranked.n_obs) % 5).astype(str)
    fdrsafe.tl.fdr(ranked, sample_key="donor", groups="a")
    (ax,) = pl.gene(ranked, ranked.var_names[ranked.var["changed"]][0]).axes
    assert (len(points(ax)), n_joined(ax)) == (10, 5)
    assert difference(ax) == pytest.approx(2, abs=0.6)


def test_a_deseq_stats_and_a_table_show_their_samples(deseq):
    fdrsafe.tl.fdr(deseq)
    adata = ad.AnnData(deseq.dds.X, deseq.dds.obs[["condition"]].assign(pair=list("wxyz" * 2)), deseq.dds.var[[]])
    adata.uns["table"] = deseq.results_df.iloc[:0:-1]
    fdrsafe.tl.fdr(adata, "table")
    with pytest.raises(ValueError, match="from a table alone"):
        pl.gene(adata, "gene2")
    fdrsafe.tl.fdr(adata, "table", contrast=["condition", "B", "A"], adjust_for="pair")
    for data, n_pairs in ((deseq, 0), (deseq.dds, 0), (adata, 4)):
        (ax,) = pl.gene(data, "gene2").axes
        assert (ticks(ax), n_joined(ax)) == (["A", "B"], n_pairs)
        assert difference(ax) == pytest.approx(deseq.results_df["log2FoldChange"].iloc[2], abs=0.15)
    assert words(pl.gene(adata, "gene0").axes[0]) == "not tested: left out of the test"


def test_genes_are_found_or_suggested(paired):
    with pytest.raises(KeyError, match=r"no gene 'G30'\. Did you mean 'g30'"):
        pl.gene(paired, ["g1", "G30"])
    with pytest.raises(ValueError, match="500 panels"):
        pl.gene(paired, paired.var_names)
    named = paired.copy()
    named.var["symbol"] = ["CD74", "twice", "twice", *named.var_names[3:]]
    by_symbol = pl.gene(named, "CD74", group="B", gene_symbols="symbol").axes[0]
    assert (by_symbol.get_title(), words(by_symbol)) == ("CD74", words(pl.gene(paired, "g0").axes[0]))
    with pytest.raises(ValueError, match="Several genes are called 'twice'"):
        pl.gene(named, "twice", gene_symbols="symbol")
    with pytest.raises(ValueError, match="no longer match"):
        pl.gene(paired[3:].copy(), "g0")

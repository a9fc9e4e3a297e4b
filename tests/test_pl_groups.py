"""The plots of several groups, and what sharing, donors and `min_effect` do to the others."""

from dataclasses import replace

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from fdrsafe import pl
from test_pl import assert_legible, labelled, legend, points

CONTRAST, TYPES = ["condition", "ill", "well"], ["B", "T", "mono", "rare"]
#: Genes that change in all types, that change in "mono" only, and that "B" does not express.
SHARED, SPECIFIC, SILENT = range(40), range(40, 70), range(70, 80)


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """From a file, under the keys "fdrsafe" and "large". Only one patient has the type "rare"."""
    rng = np.random.default_rng(0)
    obs = pd.DataFrame([(f"d{i}", "ill" if i < 5 else "well", kind, 200) for kind in TYPES for i in range(10)])
    obs = obs.set_axis(["donor", "condition", "type", "n_cells"], axis=1).drop(range(30, 34)).rename(index=str)
    changes = np.arange(400) < np.where(obs["type"] == "mono", SPECIFIC.stop, SHARED.stop)[:, None]
    change = np.tile([1, 1, -1, 1], 100) * rng.uniform(0.4, 1.6, 400) * changes * (obs[["condition"]] == "ill").values
    counts = rng.poisson(np.exp(rng.normal(3, 0.7, 400) + change + rng.normal(0, 0.2, change.shape)))
    counts[np.ix_(obs["type"] == "B", SILENT)] = 0
    adata = ad.AnnData(counts, obs, pd.DataFrame(index=[f"g{i}" for i in range(400)]))
    adata.var["symbol"] = adata.var_names.str.upper()
    options = {"sample_key": "donor", "groupby": "type", "n_jobs": 1}
    fdrsafe.tl.compare(adata, CONTRAST, **options)
    fdrsafe.tl.compare(adata, CONTRAST, groups="mono", min_effect=1, key_added="large", **options)
    return making.round_trip(adata, tmp_path_factory.mktemp("compared"), "h5ad")


@pytest.fixture(scope="module")
def results(compared):
    return [fdrsafe.get.result(compared, group) for group in TYPES]


def by_type(compared, column):
    return fdrsafe.get.fdr_df(compared).pivot(index="names", columns="group", values=column)


def ticks(labels):
    return [label.get_text() for label in labels]


def genes_shown(ax):
    return [int(name.removeprefix("g")) for name in ticks(ax.get_yticklabels())]


def as_separate(results, **changes):
    """The same numbers, as if the groups had not shared."""
    without = {"specificity": None, "qvalue_alone": None} | changes
    facts = {"sharing": "with no other group"}
    return fdrsafe.GroupedResult([replace(each, diagnostics=each.diagnostics | facts, **without) for each in results])


def test_each_dot_has_its_effect_its_evidence_and_its_ring(compared):
    sets = {"changed in patients": ["G2", "G41"], "silent": "G70", "none": [], "null": ["G300"]}
    ax = pl.dotplot(compared, sets, gene_symbols="symbol")
    assert ticks(ax.get_yticklabels()) == ["G2", "G41", "G70", "G300"]
    assert ticks(ax.get_xticklabels()) == ["B", "T", "mono", "rare (no estimate)"]
    assert ticks(ax.texts) == ["changed in\npatients", "silent", "null"]
    assert ax.get_title("right") == "ill vs well"
    effect, qvalue = (by_type(compared, name).loc[["g2", "g41", "g70", "g300"]].values for name in ("effect", "qvalue"))
    (dots,) = ax.collections
    x, y = points([dots]).astype(int).T
    np.testing.assert_array_equal(np.column_stack([y, x]), np.argwhere(~np.isnan(qvalue)))
    np.testing.assert_array_equal(dots.get_array(), effect[y, x])
    assert dots.norm(0.0) == pytest.approx(0.5)
    red, _, blue, _ = dots.get_facecolors().T
    np.testing.assert_array_equal(
        (red > blue)[np.abs(effect[y, x]) > 0.3], (effect[y, x] > 0)[np.abs(effect[y, x]) > 0.3]
    )
    assert np.all(np.diff(dots.get_sizes()[np.argsort(qvalue[y, x])]) <= 0)
    assert dots.get_sizes().max() > 4 * dots.get_sizes().min() > 0
    np.testing.assert_array_equal(dots.get_edgecolors()[:, 0] == 0, qvalue[y, x] <= 0.05)
    crosses = labelled(ax.lines, "not tested").get_xydata()
    assert sorted(map(tuple, crosses)) == [(0, 2), (3, 0), (3, 1), (3, 2), (3, 3)]
    assert "not tested" in legend(ax)
    assert ax.figure.get_figwidth() == 3.4
    assert_legible(ax.figure)


def test_the_default_genes_are_the_shared_and_the_specific_ones(compared):
    ax = pl.dotplot(compared, n_genes=6)
    genes = genes_shown(ax)
    assert ticks(ax.texts) == ["shared", "specific"]
    assert set(genes[:6]) <= set(SHARED)
    assert len(set(genes[6:]) & set(SPECIFIC)) == 6


def test_without_specificity_or_effects_no_gene_is_called_specific_and_the_colour_is_z(results):
    bare = [replace(each, diagnostics=each.diagnostics | {"fold_change": ""}) for each in results]
    ax = pl.dotplot(as_separate(bare, effect=np.empty(0)), group=["mono", "T"], n_genes=3, vmax=2)
    assert ticks(ax.texts) == ["shared", "clearest in\none"]
    assert set(genes_shown(ax)[3:]) <= set(SPECIFIC)
    np.testing.assert_array_equal(ax.collections[0].get_array()[::2], results[2].z[genes_shown(ax)].clip(-2, 2))
    assert ax.child_axes[0].get_xlabel() == "calibrated z"


def test_markers_are_not_taken_for_shared_genes(estimated):
    ax = pl.dotplot(estimated)
    assert ticks(ax.texts) == ["clearest in one"]
    assert estimated.var["changed"][ticks(ax.get_yticklabels())].sum() >= 10


def test_a_tables_genes_are_matched_by_name():
    table = making.table("DESeq2", 300).reset_index(names="gene")
    stacked = pd.concat([table.assign(group="a"), table[:0:-1].assign(group="b")], ignore_index=True)
    found = fdrsafe.estimate(stacked, share=True, n_synthetic=0, n_jobs=1)
    ax = pl.dotplot(found, ["g0", "g1"])
    np.testing.assert_array_equal(labelled(ax.lines, "not tested").get_xydata(), [[1, 0]])
    np.testing.assert_array_equal(ax.collections[0].get_array(), [*found["a"].effect[:2], found["b"].effect[-1]])


@pytest.mark.parametrize(("by", "column", "words"), [(None, "effect", "twofold"), ("sign", "statistic", "by chance")])
def test_each_pairs_agreement_stands_under_each_groups_discoveries(compared, by, column, words):
    ax = pl.sharing(compared, ["mono", "B", "rare", "T"], by=by)
    values, qvalue, alone = (by_type(compared, name) for name in (column, "qvalue", "qvalue_alone"))
    judged = qvalue[["mono", "B"]].dropna().le(0.05).any(axis=1)
    ratio = (values["mono"] / values["B"])[judged.index[judged]]
    expected = (ratio > 0).mean() if by else ratio.between(0.5, 2).mean()
    drawn = ax.collections[0].get_array().reshape(4, 4)
    assert drawn[0, 1] == drawn[1, 0] == pytest.approx(expected)
    assert drawn[1, 3] > 0.9 > expected
    assert drawn.mask[2].all()
    assert ax.texts[0].get_text() == f"{100 * expected:.0f}"

    scale, bars = ax.child_axes
    assert words in scale.get_xlabel()
    order, up = ["mono", "B", "rare", "T"], by_type(compared, "statistic") > 0
    lists = [(qvalue <= 0.05) & side & also for side in (up, ~up) for also in (True, alone <= 0.05)]
    heights = [[bar.get_height() for bar in each] for each in bars.containers]
    np.testing.assert_array_equal(heights, [each.sum()[order] for each in lists] * np.array([[1], [1], [-1], [-1]]))
    assert ticks(bars.texts)[0] == str(len(fdrsafe.get.genes(compared, "mono", rule="global", direction="up")))
    assert ax.figure.get_figwidth() == 3.4
    assert_legible(ax.figure)


@pytest.mark.slow
def test_thirty_long_names_are_legible_and_like_groups_are_neighbours(results):
    many = [replace(results[i % 4], group=f"a cell type with a rather long name {i}") for i in range(30)]
    ax = pl.sharing(fdrsafe.GroupedResult(many))
    kinds = [int(name.removesuffix(" (no estimate)").split()[-1]) % 4 for name in ticks(ax.get_yticklabels())]
    assert np.count_nonzero(np.diff(kinds)) == 3
    assert kinds[-1] == 3
    assert ax.figure.get_figwidth() <= 7
    assert_legible(ax.figure)


@pytest.mark.parametrize(("plot", "words"), [(pl.sharing, "too few\ndiscoveries"), (pl.dotplot, "lowest qvalue")])
def test_two_groups_without_discoveries_in_the_users_axes(results, plot, words, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(True))
    figure, ax = plt.subplots(figsize=(4, 4), layout="constrained")
    assert plot(as_separate(results[:2], qvalue=np.ones(400)), ax=ax, show=True) is ax
    assert (ticks(ax.texts), shown, figure.get_figwidth()) == ([words], [True], 4)


def test_a_joint_fdr_is_not_drawn_as_a_function_of_z(compared, results):
    figure, found = pl.overview(compared, "mono", panels=["fdr_curve", "compare_padj", "models"]), results[2]
    assert figure.get_suptitle().startswith("mono: ill vs well (5 v 5 donors)")
    (curve, lists, models), volcano = figure.axes, pl.volcano(compared, "mono", n_labels=0)
    assert legend(curve) == ["each test", "mean fdr"]
    assert volcano.get_ylabel() == "−log10 joint fdr"
    assert np.median(points(volcano.collections)[:, 1]) == pytest.approx(np.median(-np.log10(found.fdr)))
    assert lists.get_title("left").endswith("padj tests in this group alone")
    assert models.get_title("left").endswith("before sharing")
    assert pl.pi0(compared).get_xlabel() == "share of nulls, joint π0"


def test_the_plots_follow_min_effect(compared):
    found = fdrsafe.get.result(compared, key="large")
    histogram, volcano, lists = pl.histogram(found), pl.volcano(found, n_labels=0), pl.compare_padj(found)
    assert_legible(volcano.figure)
    for ax in (histogram, volcano, lists, pl.fdr_curve(found)):
        assert "null: |log2 FC| ≤ 1" in ax.get_title("left")
    assert "|log2 FC| ≤ 1" in pl.pi0(compared, key="large").get_xlabel()
    assert [line.get_xdata()[0] for line in volcano.lines if line.get_linestyle() == "--"] == [-1, 1]
    assert lists.get_title("left").endswith("padj tests for any change")
    null, mixture = (labelled(histogram.lines, name).get_ydata().sum() for name in ("null", "mixture"))
    of_no_change = found.curves["null_density"].sum() / found.curves["density"].sum()
    assert null / mixture == pytest.approx(found.pi0, abs=0.03)
    assert null / mixture > of_no_change + 0.01


def test_genes_too_faint_to_be_fitted_do_not_distort_the_curves():
    z = np.append(making.statistics(1500, share=0.4), np.zeros(3000))
    level = np.append(1 - np.arange(1500) / 1500, np.full(3000, -1))
    found = fdrsafe.estimate(z, covariate=level, n_synthetic=0, n_jobs=1)
    ax = pl.histogram(found)
    assert "3,000 not fitted" in ax.get_title("left")
    (counts, edges, _), mixture = ax.patches[0].get_data(), labelled(ax.lines, "mixture").get_ydata()
    assert counts.sum() == pytest.approx(1500, abs=10)
    assert mixture.max() == pytest.approx(counts.max(), rel=0.15)
    assert len(edges) < 40
    slopes = np.diff(labelled(pl.fdr_curve(found).lines, "fdr").get_ydata())
    assert np.count_nonzero(np.diff(np.sign(slopes[np.abs(slopes) > 1e-3]))) == 1


def test_refusals(compared):
    for plot, options, match in (
        (pl.dotplot, {"genes": ["G1"]}, "gene_symbols"),
        (pl.dotplot, {"genes": []}, "empty"),
        (pl.dotplot, {"n_genes": 0}, "at least 1"),
        (pl.dotplot, {"vmax": -1}, "above 0"),
        (pl.dotplot, {"group": "rare"}, "nothing to draw"),
        (pl.sharing, {"key": "large"}, "several groups"),
        (pl.sharing, {"by": "colour"}, "'size' or 'sign'"),
    ):
        with pytest.raises((ValueError, KeyError), match=match):
            plot(compared, **options)
    assert not plt.get_fignums()

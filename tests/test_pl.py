import io
from dataclasses import replace
from itertools import combinations, permutations
from pathlib import Path

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from matplotlib.path import Path as Line
from matplotlib.text import Text
from scipy import stats
from scipy.integrate import trapezoid

import fdrsafe
import making
from fdrsafe import pl
from fdrsafe.pl._style import BLUE, LIGHT_GREY, VERMILION

PANELS = ["histogram", "fdr_curve", "volcano", "compare_padj", "generator", "models"]


@pytest.fixture(scope="module")
def saved(_estimated, tmp_path_factory):
    return making.round_trip(_estimated.copy(), tmp_path_factory.mktemp("plots"), "h5ad")


@pytest.fixture
def result(_estimated):
    return fdrsafe.get.result(_estimated, "a")


@pytest.fixture
def draw(saved, monkeypatch):
    """Draws group "a" from a file into the caller's axes, with the estimate impossible to repeat."""
    monkeypatch.setattr(fdrsafe.models._deconvolution.EffectsFits, "fit_all", None)
    monkeypatch.setattr(fdrsafe.fdr.generator.AdaptiveGenerator, "fit_all", None)

    def draw(panel, group="a", **options):
        _, ax = plt.subplots()
        assert panel(saved, group=group, key="fdrsafe", ax=ax, **options) is ax
        assert ax.get_xlabel()
        ax.figure.canvas.draw()
        return ax

    return draw


def labelled(artists, start):
    return next(artist for artist in artists if artist.get_label().startswith(start))


def points(collections):
    return np.concatenate([np.asarray(collection.get_offsets()) for collection in collections])


def coloured(ax, colour):
    return points(each for each in ax.collections if same_color(each.get_facecolor()[0], colour))


def assert_same_points(first, second):
    np.testing.assert_array_equal(*(each[np.lexsort(each.T)] for each in (first, second)))


def legend(ax):
    return [entry.get_text() for entry in ax.get_legend().get_texts()]


def gene_labels(ax):
    return {label.get_text(): label for label in ax.texts if label.get_text()}


def assert_legible(figure):
    """Every word is at least 6 points high, inside the figure, and clear of all others."""
    drawn, draw = {}, Text.draw

    def record(label, renderer):
        draw(label, renderer)
        if label.get_visible() and label.get_text():
            drawn[label] = label.get_window_extent(renderer).padded(-1)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.canvas.draw()
    assert min(label.get_fontsize() for label in drawn) >= 6
    assert not [each for each, box in drawn.items() if figure.bbox.count_contains(box.get_points()) < 2]
    assert not [pair for pair in combinations(drawn, 2) if drawn[pair[0]].overlaps(drawn[pair[1]])]


def test_the_histogram_counts_the_tests_under_a_density_of_the_same_area():
    result = fdrsafe.estimate(making.statistics())
    ax = pl.histogram(result)
    counts, edges, _ = labelled(ax.patches, "all tests").get_data()
    np.testing.assert_array_equal(counts, np.histogram(result.z, edges)[0])
    mixture, null = (labelled(ax.lines, name).get_xydata() for name in ("mixture", "null"))
    assert trapezoid(mixture[:, 1], mixture[:, 0]) / np.diff(edges)[0] == pytest.approx(counts.sum(), rel=0.05)
    assert trapezoid(null[:, 1], null[:, 0]) / np.diff(edges)[0] == pytest.approx(result.pi0 * result.n_tests, rel=0.05)
    assert np.all(null[:, 1] <= mixture[:, 1] + 1e-9)


def test_the_curve_runs_through_each_tests_fdr(draw, result):
    ax = draw(pl.fdr_curve, tail=True)
    shown = (result.z >= ax.get_xlim()[0]) & (result.z <= ax.get_xlim()[1])
    assert shown.sum() > 0.95 * result.n_tests
    np.testing.assert_array_equal(points(ax.collections[:1]), np.column_stack([result.z, result.fdr])[shown])
    for name, values in (("fdr", result.fdr), ("Fdr", result.Fdr)):
        line = np.interp(result.z[shown], *labelled(ax.lines, name).get_data())
        other = result.Fdr if name == "fdr" else result.fdr
        assert np.abs(line - values[shown]).mean() < min(0.08, np.abs(line - other[shown]).mean())


def test_the_curve_has_its_band_and_peers_only_on_request(draw, result):
    ax = draw(pl.fdr_curve)
    (line,) = ax.lines
    corners = labelled(ax.collections, "±").get_paths()[0].vertices
    low, high = (pd.Series(corners[:, 1]).groupby(corners[:, 0]).agg(end).to_numpy() for end in ("min", "max"))
    assert np.all((low <= line.get_ydata()) & (line.get_ydata() <= high))
    assert 0 < (high - low).max() < 2.001 * np.nanmax(result.fdr_sd)
    ax = draw(pl.fdr_curve, peers=True)
    for name in ("locfdr", "fdrtool", "qvalue"):
        np.testing.assert_array_equal(labelled(ax.lines, name).get_ydata(), result.curves[name])


def test_the_volcano_marks_the_discoveries_that_it_counts_at_their_shrunken_effects():
    result = fdrsafe.estimate(making.table("DESeq2"))
    ax = pl.volcano(result, sides=("treated", "control"))
    genes = pd.DataFrame({"x": result.effect, "y": np.abs(result.z)}, index=result.names)
    down, up = (fdrsafe.get.genes(result, rule="global", direction=way) for way in ("down", "up"))
    assert min(len(down), len(up)) > 10
    for colour, members in ((BLUE, genes.loc[down]), (VERMILION, genes.loc[up]), (LIGHT_GREY, genes.drop(down + up))):
        assert_same_points(coloured(ax, colour), members.to_numpy())
    assert legend(ax) == [f"{len(down)} down", f"{400 - len(down + up)} other", f"{len(up)} up"]
    assert ax.get_title("left") == f"treated vs control\n{len(down + up)} discoveries at qvalue ≤ 0.05"
    assert ax.get_xlabel() == "shrunken log2 fold change"
    labels = gene_labels(ax)
    top = [genes.loc[side, "y"].nlargest(6).index for side in (down, up)]
    assert {top[0][0], top[1][0]} <= labels.keys() <= {*top[0], *top[1]}
    for name, label in labels.items():
        np.testing.assert_array_equal(label.xy, genes.loc[name])


def test_absent_genes_form_no_wall(draw, result):
    raw, called = result.reported["logfoldchanges"], result.qvalue <= 0.05
    absent = (np.abs(raw) > 15) & ~np.isnan(result.fdr)
    assert absent.sum() > 30
    x = points(draw(pl.volcano).collections)[:, 0]
    assert len(x) == result.n_tests
    assert np.sum(np.abs(x) == np.abs(x).max()) == 1

    ax = draw(pl.volcano, shrunken=False)
    assert ax.get_xlabel() == f"log2 fold change ({np.sum(absent & ~called)} not shown)"
    np.testing.assert_array_equal(
        np.sort(coloured(ax, LIGHT_GREY)[:, 0]), np.sort(raw[(result.qvalue > 0.05) & ~absent])
    )


def test_a_discovery_with_an_endless_fold_change_is_a_triangle_at_the_edge(result):
    change = np.where(np.arange(len(result.fdr)) == np.nanargmax(result.z), np.inf, 1.0)
    ax = pl.volcano(result, fold_change=change)
    (edge,) = [each for each in ax.collections if len(each.get_offsets()) and len(each.get_paths()[0].vertices) == 4]
    np.testing.assert_array_equal(edge.get_offsets(), [[1, np.nanmax(result.z)]])
    assert len(coloured(ax, VERMILION)) + len(coloured(ax, BLUE)) == result.n_discoveries


def test_the_volcano_names_both_sides(saved, ranked, deseq):
    assert pl.volcano(saved, "a").get_title("left").startswith("a vs rest")
    fdrsafe.tl.fdr(making.rank(ranked, groups=["a"], reference="c"))
    assert pl.volcano(ranked).get_title("left").startswith("a vs c")
    fdrsafe.tl.fdr(deseq)
    assert pl.volcano(deseq).get_title("left").startswith("B vs A")


def test_the_volcano_names_chosen_genes_by_their_symbols(estimated, result):
    estimated.var["symbol"] = estimated.var_names.str.upper()
    chosen = result.names[[np.nanargmax(result.fdr), np.nanargmin(result.fdr)]]
    labels = gene_labels(pl.volcano(estimated, "a", genes=chosen.str.upper(), gene_symbols="symbol"))
    assert {name: label.xy[0] for name, label in labels.items()} == {
        name.upper(): result.effect[result.names.get_loc(name)] for name in chosen
    }


def test_a_file_of_format_1_is_drawn_with_its_raw_fold_changes():
    adata = ad.read_h5ad(Path(__file__).parent / "data" / "format_1.h5ad")
    result = fdrsafe.get.result(adata, "a")
    figure = pl.overview(adata, "a")
    assert len(figure.axes) == 6
    assert figure.axes[2].get_xlabel().startswith("log2 fold change")
    np.testing.assert_array_equal(
        np.sort(coloured(figure.axes[2], VERMILION)[:, 0]),
        np.sort(result.reported["logfoldchanges"][result.qvalue <= 0.05]),
    )


@pytest.mark.parametrize("cutoff", [0.05, 0.2])
def test_the_genes_gained_and_lost_are_counted_along_the_covariate(ranked, cutoff):
    result = fdrsafe.get.result(fdrsafe.tl.fdr(ranked, "t-test", groups="a", copy=True))
    ax = pl.compare_padj(result, cutoff=cutoff)
    ours, theirs = result.qvalue <= cutoff, result.reported["pvals_adj"] < cutoff
    both, gained, lost = (patch.get_data() for patch in ax.patches)
    lists = {"on both": ours & theirs, "gained": ours & ~theirs, "lost": theirs & ~ours}
    for members, drawn in zip(lists.values(), (both.values, gained.values - both.values, -lost.values), strict=True):
        np.testing.assert_array_equal(drawn, np.histogram(result.covariate[members], both.edges)[0])
    np.testing.assert_array_equal(gained.baseline, both.values)
    assert lists["lost"].sum() > 10
    assert legend(ax) == [f"{members.sum()} {words}" for words, members in lists.items()]
    assert (ax.get_xlabel(), ax.get_xscale()) == ("detection count", "log")


@pytest.mark.parametrize(
    ("tool", "dropped", "name"),
    [("DESeq2", [], "padj"), ("edgeR", [], "FDR"), ("limma", ["P.Value"], "adj.P.Val"), ("DESeq2", ["padj"], "BH")],
)
def test_the_other_list_is_the_sources_own_or_else_benjamini_and_hochbergs(tool, dropped, name):
    result = fdrsafe.estimate(making.table(tool).drop(columns=dropped), n_synthetic=2)
    listed = np.sum(stats.false_discovery_control(2 * stats.norm.sf(np.abs(making.statistics(400)))) < 0.05)
    assert pl.compare_padj(result).get_title("left") == f"{result.n_discoveries} by fdrsafe, {listed} by {name}, at 5%"


def test_without_a_covariate_genes_are_counted_along_their_statistic():
    result = fdrsafe.estimate(making.statistics())
    ax = pl.compare_padj(result, padj=np.where(result.z > 0, 0.0, 1.0))
    both, gained, lost = (patch.get_data() for patch in ax.patches)
    assert (gained.values - both.values)[both.edges[1:] < 0].sum() == np.sum((result.qvalue <= 0.05) & (result.z < 0))
    assert -lost.values.sum() == np.sum((result.qvalue > 0.05) & (result.z > 0))


def test_the_models_are_at_their_loss_and_sized_by_weight(draw, result):
    collections = draw(pl.models).collections
    scored = result.grid[result.grid["reason"] == ""].dropna(subset="loss")
    np.testing.assert_array_equal(np.sort(points(collections)[:, 0]), np.sort(scored["loss"]))
    marked = [
        each for each in collections if len(each.get_offsets()) and same_color(each.get_facecolor()[0][:3], VERMILION)
    ]
    losses, areas = points(marked)[:, 0], np.concatenate([each.get_sizes() for each in marked])
    np.testing.assert_array_equal(np.sort(losses), result.models["loss"])
    assert losses[np.argmax(areas)] in result.models.nlargest(1, "weight", keep="all")["loss"].to_numpy()


def test_the_selected_models_are_named_beside_their_weights(result):
    ax = pl.models(result)
    names, weights = ([tick.get_text() for tick in each.get_yticklabels()] for each in (ax, ax.child_axes[0]))
    assert len(set(names)) == len(names) == len(result.models) + 1
    assert weights == [*(f"{weight:.2f}" for weight in result.models["weight"]), ""]
    assert names[-1].startswith(f"{len(result.grid) - len(result.models)} other effects models")

    grid = [
        fdrsafe.models.Model("effects"),
        fdrsafe.models.Model("effects", gap=2.0, sharp=True, width=1.03),
        fdrsafe.models.Model("qvalue", adj=2),
    ]
    ax = pl.models(fdrsafe.estimate(making.statistics(), method="paper", grid=grid, n_synthetic=2))
    assert {tick.get_text() for tick in ax.get_yticklabels()} == {
        "unimodal",
        "sharp humps beyond 2, null ×1.03",
        "qvalue(probit, 2, smoother, False)",
    }


def test_the_generator_panel_sets_observed_against_synthetic_quantiles(draw, result):
    synthetic, observed = points(draw(pl.generator).collections).T
    np.testing.assert_array_equal(observed, result.curves["observed_quantile"])
    np.testing.assert_array_equal(synthetic, result.curves["synthetic_quantile"])
    assert observed[-1] == pytest.approx(np.nanmax(result.statistic), rel=0.1)
    assert np.median(np.abs(observed - synthetic)) < 0.5


@pytest.mark.parametrize(("group", "labels"), [(None, {"a", "b", "c"}), (["c", "a"], {"a", "c"})])
def test_each_groups_pi0_and_count_stand_beside_its_label(draw, saved, group, labels):
    ax = draw(pl.pi0, group)
    names, counts = ([tick.get_text() for tick in each.get_yticklabels()] for each in (ax, ax.child_axes[0]))
    assert set(names) == labels
    expected = saved.uns["fdrsafe"]["pi0"].loc[names]
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), np.column_stack([expected["pi0"], ax.get_yticks()]))
    assert list(map(int, counts)) == expected["n_discoveries"].tolist()


def test_pi0_names_the_donors(result):
    by_donor = replace(result, diagnostics=result.diagnostics | {"n_donors": 6, "n_reference_donors": 5})
    ax = pl.pi0(fdrsafe.get.combine({"B cells": by_donor, "T cells": result}))
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["B cells (6 v 5)", "T cells"]
    assert_legible(ax.figure)


def test_calibration_sets_each_lists_qvalue_against_its_share_of_nulls(draw, result, saved):
    ax = draw(pl.calibration, truth="changed")
    null = ~saved.var["changed"][result.names].to_numpy()
    lists = [result.fdr <= cutoff for cutoff in np.unique(result.fdr[~np.isnan(result.fdr)])]
    expected = [(result.fdr[chosen].mean(), null[chosen].mean()) for chosen in lists]
    np.testing.assert_allclose(labelled(ax.lines, "global").get_xydata(), expected, atol=1e-12)
    surest = result.fdr <= 0.01
    first_bin = labelled(ax.containers, "local").lines[0].get_xydata()[0]
    np.testing.assert_allclose(first_bin, (result.fdr[surest].mean(), null[surest].mean()))


@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize(
    "values",
    [
        np.append(making.statistics(), [np.nan, np.inf, -1e6]),
        making.statistics(share=0),
        making.statistics(30),
        making.statistics(30, share=0),
        making.table("DESeq2"),
        making.table("DESeq2")[["pvalue"]],
    ],
    ids=["extreme", "noise", "few", "a little noise", "table", "p only"],
)
def test_the_overview_of_a_result(values, method):
    result = fdrsafe.estimate(values, method=method, n_synthetic=2)
    figure = pl.overview(result)
    assert_legible(figure)
    assert figure.axes[0].get_xlim()[1] < 50
    assert figure.axes[0].patches[0].get_data().values.sum() == pytest.approx(result.n_tests, rel=0.02)
    assert any("fold change" in ax.get_xlabel() for ax in figure.axes) == ("log2FoldChange" in result.reported)


@pytest.mark.parametrize("name", [*PANELS, "pi0"])
def test_each_plot_is_legible_in_one_column(name, result):
    figure = getattr(pl, name)(replace(result, group="CD8+/CD45RA+ Naive Cytotoxic T cells")).figure
    assert figure.get_figwidth() == 3.4
    assert_legible(figure)


@pytest.mark.parametrize(("size", "columns"), [(None, 2), ((3.4, 9.5), 1)])
def test_the_overview_letters_its_panels(saved, size, columns):
    figure = pl.overview(saved, "a", fig=size and plt.figure(figsize=size, dpi=150))
    assert_legible(figure)
    as_read = sorted(figure.subfigs, key=lambda part: (-round(part.bbox.y1), part.bbox.x0))
    assert [part.texts[0].get_text() for part in as_read] == list("abcdef")
    assert len({part.bbox.x0 for part in figure.subfigs}) == columns
    assert figure.get_suptitle().startswith("a vs rest")


def test_the_overview_draws_the_chosen_panels_in_their_order(result):
    figure = pl.overview(result, panels=["models", "histogram"])
    assert [ax.get_xlabel() for ax in figure.axes] == ["loss on synthetic data", "calibrated z"]


@pytest.mark.parametrize("plot", [pl.volcano, pl.fdr_curve])
def test_many_genes_make_a_small_vector_file(plot, result):
    per_test = ("statistic", "z", "fdr", "Fdr", "qvalue", "fdr_sd", "effect")
    arrays = {name: np.tile(getattr(result, name), 40) for name in per_test}
    file = io.BytesIO()
    plot(replace(result, names=None, **arrays)).figure.savefig(file, format="svg")
    assert file.tell() < 400_000


def test_the_histogram_shows_the_tests_and_their_non_null_part():
    result = fdrsafe.estimate(making.statistics())
    everything, non_null = (patch.get_data().values.sum() for patch in pl.histogram(result).patches)
    assert everything == pytest.approx(1000, abs=3)
    assert non_null == pytest.approx(np.sum(1 - result.fdr), abs=4)


@pytest.mark.parametrize("pattern", ["{}", "$very_long_transcript_name^_{}$"])
def test_volcano_labels_are_near_apart_and_inside_and_their_lines_do_not_cross(pattern):
    result = fdrsafe.estimate(making.table("DESeq2").rename(index=pattern.format))
    ax = pl.volcano(result, n_labels=40)
    assert_legible(ax.figure)
    labels = gene_labels(ax)
    assert len(labels) >= 6
    assert all(ax.bbox.count_contains(label.get_window_extent().get_points()) == 2 for label in labels.values())
    ends = [(ax.transData.transform(each.xy) * 72 / ax.figure.dpi, each.xyann) for each in ax.texts if each.arrow_patch]
    assert len(ends) == len(labels)
    assert max(np.hypot(*offset) for _, offset in ends) < 52
    lines = [Line([start, start + offset]) for start, offset in ends]
    assert not any(first.intersects_path(second, filled=False) for first, second in combinations(lines, 2))
    for (start, offset), (ring, _) in permutations(ends, 2):
        distances = np.linalg.norm(np.linspace(start, start + offset) - ring, axis=1)
        assert distances.min() > 1.2 or distances[0] < 1.8, "a line runs through another named point"
    again = gene_labels(pl.volcano(result, n_labels=40))
    assert {name: each.xyann for name, each in again.items()} == {name: each.xyann for name, each in labels.items()}


def test_fifty_groups_keep_their_labels_apart():
    table = pd.concat([making.table("DESeq2", 200).assign(group=f"a rather long label {i}" * 4) for i in range(50)])
    ax = pl.pi0(fdrsafe.estimate(table, n_synthetic=0, n_jobs=1))
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == 50
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


@pytest.mark.parametrize("name", [*PANELS, "calibration", "overview", "pi0"])
def test_only_show_true_shows_and_the_return_value_is_the_same(name, result, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gcf()))
    needed = {"calibration": {"truth": result.fdr < 0.5}, "overview": {"panels": "histogram"}}.get(name, {})
    for options in ({}, {"show": False}, {"show": True}):
        drawn = getattr(pl, name)(result, **needed, **options)
        assert isinstance(drawn, plt.Figure if name == "overview" else plt.Axes)
        assert drawn.figure is plt.gcf()
        assert shown == ([drawn.figure] if options.get("show") else [])


def test_refusals(estimated):
    with pytest.raises(ValueError, match="Name one group"):
        pl.histogram(estimated)
    with pytest.raises(ValueError, match="fold_change"):
        pl.volcano(fdrsafe.estimate(making.statistics()))
    with pytest.raises(ValueError, match="labels"):
        pl.calibration(estimated, "a", truth=[True, False])
    for plot, options, match in (
        (pl.volcano, {"genes": ["absent"]}, "no tested gene"),
        (pl.volcano, {"gene_symbols": "absent"}, "no column"),
        (pl.volcano, {"sides": "ab"}, "two names"),
        (pl.compare_padj, {"cutoff": 5}, "probability"),
        (pl.compare_padj, {"padj": [0.1, 0.2]}, "2 values"),
        (pl.overview, {"panels": ["pie"]}, "must be among"),
    ):
        with pytest.raises((ValueError, KeyError), match=match):
            plot(estimated, "a", **options)
    with pytest.raises(ValueError, match="no p-values"):
        pl.compare_padj(fdrsafe.estimate(making.statistics()))
    assert not plt.get_fignums()

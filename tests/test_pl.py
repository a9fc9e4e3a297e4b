from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from scipy.integrate import trapezoid

import fdrsafe
import making
from fdrsafe import pl
from fdrsafe.pl._common import VERMILION


@pytest.fixture(scope="module")
def saved(_estimated, tmp_path_factory):
    return making.round_trip(_estimated.copy(), tmp_path_factory.mktemp("plots"), "h5ad")


@pytest.fixture
def result(_estimated):
    return fdrsafe.get.result(_estimated, "a")


@pytest.fixture
def draw(saved, monkeypatch):
    """Draws group "a" from a file into the caller's axes, with fitting made impossible."""
    monkeypatch.setattr(fdrsafe.models._model.GridFits, "__init__", None)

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


def test_the_histogram_counts_the_tests_under_a_density_of_the_same_area(draw, result):
    ax = draw(pl.histogram)
    counts, edges, _ = labelled(ax.patches, "all tests").get_data()
    # Tied values are spread out for the fit, so a few cross an edge.
    np.testing.assert_allclose(
        np.cumsum(counts), np.cumsum(np.histogram(result.z, edges)[0]), atol=0.03 * result.n_tests
    )
    mixture, null = (labelled(ax.lines, name).get_xydata() for name in ("mixture", "null"))
    assert trapezoid(mixture[:, 1], mixture[:, 0]) / np.diff(edges)[0] == pytest.approx(counts.sum(), rel=0.05)
    assert trapezoid(null[:, 1], null[:, 0]) / np.diff(edges)[0] == pytest.approx(result.pi0 * result.n_tests, rel=0.05)
    assert np.all(null[:, 1] <= mixture[:, 1] + 1e-9)


def test_the_curve_runs_through_each_tests_fdr(draw, result):
    ax = draw(pl.fdr_curve)
    shown = (result.z >= ax.get_xlim()[0]) & (result.z <= ax.get_xlim()[1])
    assert shown.sum() > 0.95 * result.n_tests
    np.testing.assert_array_equal(points(ax.collections[:1]), np.column_stack([result.z, result.fdr])[shown])
    for name, values in (("fdr", result.fdr), ("Fdr", result.Fdr)):
        line = np.interp(result.z[shown], *labelled(ax.lines, name).get_data())
        other = result.Fdr if name == "fdr" else result.fdr
        assert np.abs(line - values[shown]).mean() < min(0.08, np.abs(line - other[shown]).mean())


def test_the_volcano_places_colours_and_names_the_genes(draw, result, saved):
    ax = draw(pl.volcano, n_labels=5)
    drawn = np.column_stack([points(ax.collections), np.concatenate([each.get_array() for each in ax.collections])])
    genes = np.column_stack([result.reported["logfoldchanges"], np.abs(result.z), result.fdr])
    assert len(drawn) == result.n_tests
    within_axes = (np.abs(genes[:, 0]) < 15) & (genes[:, 1] < drawn[:, 1].max())
    assert within_axes.sum() > 0.5 * result.n_tests
    assert set(map(tuple, genes[within_axes])) <= set(map(tuple, drawn))
    names = [label.get_text() for label in ax.texts]
    np.testing.assert_array_equal(np.sort(saved.var["fdr_a"][names]), np.sort(result.fdr)[:5])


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


def test_the_generator_panel_sets_observed_against_synthetic_quantiles(draw, result):
    synthetic, observed = points(draw(pl.generator).collections).T
    np.testing.assert_array_equal(observed, result.curves["observed_quantile"])
    np.testing.assert_array_equal(synthetic, result.curves["synthetic_quantile"])
    assert observed[-1] == pytest.approx(np.nanmax(result.z), rel=0.1)
    assert np.median(np.abs(observed - synthetic)) < 0.5


@pytest.mark.parametrize(("group", "labels"), [(None, {"a", "b", "c"}), (["c", "a"], {"a", "c"})])
def test_each_groups_pi0_and_count_stand_beside_its_label(draw, saved, group, labels):
    ax = draw(pl.pi0, group)
    names, counts = ([tick.get_text() for tick in each.get_yticklabels()] for each in (ax, ax.child_axes[0]))
    assert set(names) == labels
    expected = saved.uns["fdrsafe"]["pi0"].loc[names]
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), np.column_stack([expected["pi0"], ax.get_yticks()]))
    assert list(map(int, counts)) == expected["n_discoveries"].tolist()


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
    figure.canvas.draw()
    assert figure.axes[0].get_xlim()[1] < 50
    assert figure.axes[0].patches[0].get_data().values.sum() == pytest.approx(result.n_tests, rel=0.02)
    assert any("fold change" in ax.get_xlabel() for ax in figure.axes) == ("log2FoldChange" in result.reported)


def test_the_histogram_shows_the_tests_and_their_non_null_part():
    result = fdrsafe.estimate(making.statistics())
    everything, non_null = (patch.get_data().values.sum() for patch in pl.histogram(result).patches)
    assert everything == pytest.approx(1000, abs=3)
    assert non_null == pytest.approx(np.sum(1 - result.fdr), abs=4)


def test_volcano_labels_stay_apart_and_inside():
    table = making.table("DESeq2").rename(index=lambda name: f"$very_long_transcript_name^_{name}$")
    ax = pl.volcano(fdrsafe.estimate(table), n_labels=100)
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.texts]
    assert len(boxes) > 20
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max) for box in boxes)


def test_fifty_groups_keep_their_labels_apart():
    table = pd.concat([making.table("DESeq2", 200).assign(group=f"a rather long label {i}" * 4) for i in range(50)])
    ax = pl.pi0(fdrsafe.estimate(table, n_synthetic=0, n_jobs=1))
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == 50
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


@pytest.mark.parametrize(
    "name", ["calibration", "fdr_curve", "generator", "histogram", "models", "overview", "pi0", "volcano"]
)
def test_only_show_true_shows_and_the_return_value_is_the_same(name, result, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gcf()))
    needed = {"truth": result.fdr < 0.5} if name == "calibration" else {}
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
    assert not plt.get_fignums()

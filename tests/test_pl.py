from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from fdrsafe import pl

PANELS = [pl.histogram, pl.fdr_curve, pl.volcano, pl.models, pl.generator, pl.pi0]


@pytest.fixture(scope="module")
def saved(_estimated, tmp_path_factory):
    return making.round_trip(_estimated.copy(), tmp_path_factory.mktemp("plots"), "h5ad")


@pytest.mark.parametrize("panel", [*PANELS, lambda *a, **k: pl.calibration(*a, truth="changed", **k)])
def test_each_panel_draws_from_a_file_without_fitting(saved, panel, monkeypatch):
    monkeypatch.setattr(fdrsafe.models._model.GridFits, "__init__", None)
    _, ax = plt.subplots()
    assert panel(saved, group="a", key="fdrsafe", ax=ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel()
    ax.figure.canvas.draw()


@pytest.mark.parametrize(
    ("values", "method"),
    [
        (np.append(making.statistics(), [np.nan, np.inf, -1e6]), "paper"),
        (making.statistics(30, share=0), "adaptive"),
        (making.table("DESeq2"), "adaptive"),
        (making.table("DESeq2")[["pvalue"]], "adaptive"),
    ],
    ids=["extreme", "a little noise", "table", "p only"],
)
def test_the_overview_of_a_result(values, method):
    figure = pl.overview(fdrsafe.estimate(values, method=method, n_synthetic=2))
    figure.canvas.draw()
    assert figure.axes[0].get_xlim()[1] < 50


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


def test_refusals(estimated):
    with pytest.raises(ValueError, match="Name one group"):
        pl.histogram(estimated)
    with pytest.raises(ValueError, match="fold_change"):
        pl.volcano(fdrsafe.estimate(making.statistics()))
    with pytest.raises(ValueError, match="labels"):
        pl.calibration(estimated, "a", truth=[True, False])
    assert not plt.get_fignums()

"""Models that are too large, and cells that are passed as samples."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from fdrsafe.de.samples import from_samples
from fdrsafe.engine import Engine
from fdrsafe.read import _limits, read_conditions
from making_labels import donors, read
from making_studies import CONTRAST, study, summed


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"sample_key": "barcode"}, r"6,000 samples; the limit is 5,000. obs\['barcode'\]"),
        ({"sample_key": False}, "6,000 samples.* each row is one"),
        ({"adjust_for": "barcode"}, "'barcode' varies between the cells"),
        ({"design": "~ barcode + condition"}, "'barcode' varies between the cells"),
        ({"adjust_for": "well"}, r"1,201 columns; the limit is 1,000. obs\['well'\]"),
        ({"design": "~ C(position) + condition"}, r"1,001 columns.*obs\['position'\]"),
        ({"design": "~ condition * C(position)"}, r"2,000 columns.*obs\['position'\]"),
    ],
)
def test_limits_name_the_column(asked, words):
    obs = donors(12, 500)
    obs = obs.assign(barcode=obs.index.map("c{}".format), well=(obs.index // 5).map("w{}".format))
    obs = obs.assign(position=obs.index // 6)
    with pytest.raises(ValueError, match=words):
        read(obs, **asked)


def test_a_screen_of_thousands_of_arms_is_within_them():
    obs = donors(3, 6000).assign(guide=lambda obs: (obs["cell"] // 3).map("g{}".format))
    assert len(read(obs, "guide", reference="g0")[1]) == 1999


def test_scanpys_results_are_refused_before_the_matrix_is_read(ranked, monkeypatch):
    monkeypatch.setattr(_limits, "MOST_BATCHES", 20)
    monkeypatch.setattr(_limits, "MOST_SAMPLES", 20)
    ranked.obs = ranked.obs.assign(barcode=ranked.obs_names, well=np.arange(ranked.n_obs) % 21)
    reads = making.watch_reads(monkeypatch, ranked.n_vars)
    for option, name in (("adjust_for", "barcode"), ("adjust_for", "well"), ("sample_key", "barcode")):
        with making.refused(ranked, name):
            fdrsafe.tl.fdr(ranked, **{option: name})
    assert reads == []


def test_no_column_may_have_endless_levels(monkeypatch):
    monkeypatch.setattr(_limits, "MOST_LEVELS", 50)
    with pytest.raises(ValueError, match="`groupby` names 'cell', which has 100 levels"):
        read(donors(), groupby="cell")


def rows(n_rows, depth, dropouts=0.0, **columns):
    """Libraries with a bare obs. `dropouts` is the chance that a gene is absent from one."""
    rng = np.random.default_rng(0)
    shares = rng.lognormal(0, 2, 500) * rng.gamma(5, 1, (n_rows, 500)) * (rng.random((n_rows, 500)) >= dropouts)
    obs = pd.DataFrame({"condition": np.resize(CONTRAST[1:], n_rows), **columns}).rename(index=str)
    return ad.AnnData(rng.poisson(depth * shares / shares.sum(axis=1, keepdims=True)).astype(np.float32), obs)


def are_cells(adata, **options):
    """Whether tl.compare refuses the rows as cells, before it fits anything."""
    unset = dict.fromkeys(["sample_key", "groupby", "groups", "adjust_for", "n_cells_key", "counts_layer", "covariate"])
    try:
        from_samples(read_conditions(adata, CONTRAST, **unset | options), None, Engine())
    except ValueError as error:
        if "look like cells" not in str(error):
            raise
        return True
    return False


def test_cells_are_refused_with_the_reason_and_the_way_out():
    with making.refused(cells := study(), "only 841 counts.*sample_key='donor'.*sample_key=False"):
        fdrsafe.tl.compare(cells, CONTRAST)
    assert not are_cells(cells, sample_key=False)


@pytest.mark.parametrize(
    ("adata", "options"),
    [
        (rows(20, 1e3), {}),
        (rows(200, 2e4), {}),
        (rows(100, 1e6, 0.3), {}),
        (rows(100, 1e6, 0.7), {"counts_layer": False}),
        (rows(30, 2e4, pct_counts_mt=1.0), {}),
        (rows(480, 1e6, donor=np.arange(480) % 8), {}),
        (rows(600, 2e4, barcode=np.arange(600)), {"sample_key": "barcode"}),
    ],
    ids=["droplets", "deep UMIs", "full length", "values", "metrics", "donors", "a key for each"],
)
def test_what_looks_like_cells(adata, options):
    assert are_cells(adata, **options)


@pytest.mark.parametrize(
    ("adata", "options"),
    [
        (rows(1000, 1e7, 0.05, n_genes_by_counts=500), {}),
        (rows(384, 1e5, donor=np.arange(384) // 96), {}),
        (rows(12, 2e4), {}),
        (rows(100, 1e6, 0.3), {"counts_layer": False}),
        (rows(100, 2e4, n_cells=np.arange(1, 101)), {}),
        (rows(100, 2e4, donor=np.arange(100)), {}),
        (summed(study()), {"groupby": "type"}),
    ],
    ids=["tumours", "plates", "small sums", "proteins", "counted sums", "sums by donor", "scanpy's sums"],
)
def test_what_does_not(adata, options):
    assert not are_cells(adata, **options)

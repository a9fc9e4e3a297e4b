"""Agreement with R 4.2.2: locfdr 1.1-8, fdrtool 1.2.17, qvalue 2.30.0 and fdrSAFE 0.99.0."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fdrsafe
from fdrsafe._stats import two_sided_pvalues
from fdrsafe.models import Statistics
from fdrsafe.models._model import GridFits, as_grid

OURS = Path(__file__).parents[1] / "data" / "reference"
TOLERANCE = {"locfdr": 1e-4, "fdrtool": 1e-4, "qvalue": 0.015}


@pytest.fixture(params=["symmetric", "asymmetric", "heavy_t", "all_null", "platinum", "prostate"])
def reference(request):
    name = request.param
    folder = OURS if (OURS / f"{name}.json").exists() else request.getfixturevalue("shared") / "reference"
    statistics = pd.read_csv(folder / f"{name}.input.csv")["statistic"].to_numpy()
    return statistics, json.loads((folder / f"{name}.json").read_text()), pd.read_csv(folder / f"{name}.models.csv.gz")


def test_the_grid_is_the_authors():
    theirs = as_grid(pd.read_csv(OURS / "models.csv"))
    for ours, their in zip(fdrsafe.models.paper_grid(), theirs, strict=True):
        assert (ours.family, ours.params) == (their.family, pytest.approx(their.params))


def test_every_model_that_r_fitted(reference):
    statistics, facts, expected = reference
    order, grid = np.argsort(statistics), fdrsafe.models.paper_grid()
    places = np.argsort(order)[[int(name.removeprefix("fdr_")) for name in expected.columns[2:]]]
    fits = GridFits(grid, [Statistics(statistics[order], partial(two_sided_pvalues, df=facts["df"]))])
    fitted = expected["pi0"].notna().to_numpy()
    np.testing.assert_allclose(fits.pi0[0, fitted], expected["pi0"][fitted], rtol=0, atol=1e-3)
    for index in np.flatnonzero(fitted):
        error = np.abs(fits.fdr(0, index)[places] - expected.iloc[index, 2:].to_numpy(float)).max()
        assert error <= TOLERANCE[grid[index].family], grid[index]


def test_the_default_models_alone(reference):
    statistics, facts, expected = reference
    places = [int(name.removeprefix("fdr_")) for name in expected.columns[2:]]
    pvalues = two_sided_pvalues(statistics, facts["df"])
    for family, row, fit in [
        ("locfdr", 0, fdrsafe.models.locfdr(statistics)),
        ("fdrtool", 150, fdrsafe.models.fdrtool(statistics)),
        ("qvalue", 290, fdrsafe.models.qvalue(pvalues, adj=2)),
    ]:
        assert fit.pi0 == pytest.approx(expected["pi0"][row], abs=1e-3)
        np.testing.assert_allclose(
            fit.fdr[places], expected.iloc[row, 2:].to_numpy(float), rtol=0, atol=TOLERANCE[family]
        )


def test_the_generator_at_the_authors_stop(reference):
    statistics, facts, _ = reference
    fitted = fdrsafe.estimate(statistics, facts["df"], method="paper", n_synthetic=0).generator.iloc[0]
    ours = fitted[["null_variance", "pi0", "negative_variance", "positive_variance", "negative_share"]].to_numpy(float)
    theirs = facts["generator_default_stop"]
    np.testing.assert_allclose(
        ours, [theirs[name] for name in ("sigmasq0", "pi0", "sigmasq1n", "sigmasq1p", "pi1n")], rtol=1e-4
    )

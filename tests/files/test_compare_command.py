"""The command's form of `tl.compare`, and of sharing in a table."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import fdrsafe
import making
from making_studies import CONTRAST, study

DONORS = ["--sample-key", "donor"]
LEVELS = ["--contrast", *CONTRAST]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ([*LEVELS, "--groupby", "type", "--min-effect", "0.5"], {"groupby": "type", "min_effect": 0.5}),
        (
            [*LEVELS, "--groupby", "type", "--no-share", "--groups", "T"],
            {"groupby": "type", "share": False, "groups": "T"},
        ),
        (
            ["--compare", "--numeric-contrast", "dose", "--n-cells-key", "none"],
            {"contrast": "dose", "n_cells_key": False},
        ),
    ],
)
def test_the_flags_reach_compare(run, flags, options):
    (adata := study()).write_h5ad("in.h5ad")
    code, out, _ = run("in.h5ad", "-o", "out.h5ad", "-j", "1", *DONORS, *flags)
    assert (code, "from cells" in out) == (0, True)
    fdrsafe.tl.compare(adata, **{"contrast": CONTRAST, "sample_key": "donor", "n_jobs": 1} | options)
    written = ad.read_h5ad("out.h5ad")
    making.assert_same_results(written, adata)
    assert set(written.uns["fdrsafe"]["params"]) == set(adata.uns["fdrsafe"]["params"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--groupby", "type", *LEVELS, "--n-cells-key", "none"], "Name their donors with --sample-key"),
        ([*DONORS, *LEVELS], "needs --compare or --groupby"),
        (["--compare", *DONORS, *LEVELS, "--key", "edger"], "--key is for the results of an earlier test"),
        (["--compare", *DONORS, *LEVELS, "--method", "paper"], "--method paper is for"),
        (["--compare", *DONORS, *LEVELS, "--numeric-contrast", "dose"], "either"),
        (["--compare", *DONORS, *LEVELS, "--min-effect", "-1"], "--min-effect is the size"),
    ],
)
def test_refusals(run, flags, words):
    study(n_genes=5).write_h5ad("in.h5ad")
    code, _, error = run("in.h5ad", "-o", "out.h5ad", *flags)
    assert (code, words in error, Path("out.h5ad").exists()) == (1, True, False)


def test_the_groups_of_a_table_share(run):
    # Both types have the same changed genes, and each its own noise.
    z = np.tile(np.where(np.arange(400) < 60, np.resize([-3, 3], 400), 0), 2) + np.random.default_rng(0).normal(
        size=800
    )
    genes, types = np.tile([f"g{i}" for i in range(400)], 2), np.repeat(["B", "T"], 400)
    muscat = pd.DataFrame({"gene": genes, "cluster_id": types, "logFC": z / 3, "t": z, "p_val": 2 * norm.sf(abs(z))})
    assert run("in.csv", "-o", "out.csv", "--share", "-j", "1", in_csv=muscat.to_csv(index=False))[0] == 0
    written, result = pd.read_csv("out.csv"), fdrsafe.estimate(muscat, share=True, n_jobs=1)
    for name in ("qvalue", "qvalue_alone", "specificity"):
        np.testing.assert_allclose(written[name], getattr(result, name), rtol=1e-4, atol=1e-12)
    changed = written[written.index % 400 < 60]
    assert np.sum(changed["qvalue"] <= 0.05) > 1.2 * np.sum(changed["qvalue_alone"] <= 0.05)


def test_markers_cannot_share(run, ranked):
    markers = pd.concat([making.table("scanpy").assign(group=group) for group in "ab"])
    code, _, error = run("in.csv", "-o", "out.csv", "--share", in_csv=markers.to_csv(index=False))
    assert (code, "--share is not for tests of cells against the rest" in error) == (1, True)
    with making.refused(ranked, "against the rest"):
        fdrsafe.tl.fdr(ranked, share=True)

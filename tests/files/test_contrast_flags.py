"""The command takes every form of a contrast."""

import json
from pathlib import Path

import anndata as ad
import pytest

import fdrsafe
import making
from making_studies import CONTRAST, study, summed

PAIR = [{"type": "B", "condition": "ill"}, {"type": "B", "condition": "well"}]
NAMED = {"in B": PAIR, "any": "arm"}
DESIGN = "~ type * condition"


@pytest.fixture(scope="module")
def _bulk():
    sums = summed(study(n_genes=60))
    obs = sums.obs[["type", "condition"]].assign(arm=list("abcd" * 5))
    return ad.AnnData(sums.layers["sum"], obs, sums.var)


@pytest.fixture
def bulk(_bulk, run):
    _bulk.write_h5ad("in.h5ad")
    return _bulk.copy()


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--compare", "--contrast", *CONTRAST], {"contrast": CONTRAST}),
        (["--term", "type:condition", "--design", DESIGN], {"contrast": "type:condition", "design": DESIGN}),
        (["--term", "condition", "--reference", "ill"], {"contrast": "condition", "reference": "ill"}),
        (["--conditions", "type=B,condition=ill", "condition=well, type=B"], {"contrast": PAIR}),
        (["--contrasts", json.dumps(NAMED)], {"contrast": NAMED}),
        (["--contrasts", "named.json", "--groupby", "type"], {"contrast": {"x": CONTRAST}, "groupby": "type"}),
    ],
)
def test_each_form_reaches_compare(run, bulk, flags, options):
    code, out, _ = run("in.h5ad", "-o", "out.h5ad", "-j", "1", *flags, named_json=json.dumps({"x": CONTRAST}))
    assert (code, "from samples" in out, "donor" in out) == (0, True, False)
    fdrsafe.tl.compare(bulk, **options, n_jobs=1)
    making.assert_same_results(ad.read_h5ad("out.h5ad"), bulk)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--compare"], "Say what to compare"),
        (["--term", "arm", "--term", "type"], "Several go in --contrasts"),
        (["--term", "arm", "--contrast", *CONTRAST], "either --contrast or --term"),
        (["--contrast", *CONTRAST, "--reference", "ill"], "--reference is a level"),
        (["--term", "arm", "--reference", "z"], "--reference must be one of"),
        (["--term", "arm", "--design", "~ type"], "--term is about 'arm', which --design lacks"),
        (["--compare", "--numeric-contrast", "arm"], "is not numeric"),
        (["--conditions", "type=B", "T"], "A condition is written as"),
        (["--contrasts", "{a: 1}"], "is not JSON"),
        (["--contrasts", '["arm"]'], "needs a name"),
        (["--contrasts", '{"a": "arm", "a": "type"}'], "given twice"),
    ],
)
def test_refusals(run, bulk, flags, words):
    code, _, error = run("in.h5ad", "-o", "out.h5ad", *flags)
    assert (code, words in error, Path("out.h5ad").exists()) == (1, True, False)


def test_the_advice_on_columns_can_be_followed(run, bulk):
    bulk.var["fdr"] = 7.0
    bulk.write_h5ad("in.h5ad")
    call = ["in.h5ad", "-o", "out.h5ad", "-j", "1", "--term", "condition"]
    assert "Pass --overwrite-columns to" in run(*call, "--overwrite")[2]
    for flag, is_kept in (("--no-var-columns", True), ("--overwrite-columns", False)):
        assert run(*call, flag)[0] == 0
        assert ad.read_h5ad("out.h5ad").var["fdr"].eq(7).all() == is_kept

"""`tl.check` on every form of `tl.compare`, and on a DeseqStats with a contrast vector."""

import json

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from making import refused

# The real runs have hardly a null gene.
pytestmark = pytest.mark.filterwarnings("error::fdrsafe.FdrWarning", "ignore:The statistics dip")
CROSSED = "~ strain * time"


def course(n_mice=8, types="B", n_genes=250, *, repeated=False):
    """Two strains at three times. All genes really change with time, and most of them differently by strain."""
    rng = np.random.default_rng(0)
    kind, mouse, time = np.indices((len(types), n_mice, 3)).reshape(3, -1)
    logs = rng.normal(6, 0.5, n_genes) + rng.normal(0, 0.4, (2, 3, n_genes))[mouse % 2, time]
    logs += rng.normal(0, 0.1, logs.shape) + repeated * rng.normal(0, 0.3, (n_mice, n_genes))[mouse]
    obs = pd.DataFrame({
        "type": np.array(list(types))[kind],
        "strain": np.where(mouse % 2, "wt", "mut"),
        "time": np.array(["t0", "t1", "t2"])[time],
        "cage": (mouse if repeated else 3 * mouse + time).astype(str),
    }).astype("category")  # fmt: skip
    return ad.AnnData(rng.poisson(np.exp(logs)), obs.assign(hours=time**2.0).rename(index=str))


def check(data, **options):
    return fdrsafe.tl.check(data, **{"n_repetitions": 1, "n_jobs": 1} | options)


def checked(adata, contrast, **options):
    fdrsafe.tl.compare(adata, contrast, n_jobs=1, **options)
    check(adata)
    return adata.uns["fdrsafe_check"]


def assert_finds_only_what_was_planted(record, least=15):
    found = record["check"].query("method == 'fdrsafe'").set_index("scenario")
    assert found.loc[["null"], "false"].max() <= 1
    assert found.loc[["sparse"], "true"].min() >= least
    assert found["false"].sum() <= 0.15 * found["true"].sum()
    # Real signal that was left in the residuals would shrink z, and any that was taken for the contrast would widen it.
    assert 0.75 < record["repetitions"].query("scenario == 'null'")["null_sd"].mean() < 1.25


@pytest.mark.parametrize(
    ("contrast", "options", "design", "lower_order"),
    [
        ("strain:time", {}, "24 samples, by an F test of 2", True),
        ("strain:time", {"sample_key": "cage"}, "8 donors, in 24 samples, each compared with itself, by an F", True),
        (
            "strain:bs(hours, df=2, degree=2)",
            {"design": "~ strain * bs(hours, df=2, degree=2)"},
            "24 samples, by",
            True,
        ),
        ("I(hours**2)", {"design": "~ hours + I(hours**2)"}, "24 samples, from", True),
        (["time", "t2", "t0"], {}, "8 v 8 samples, beside 8 samples of other conditions", False),
        (
            ({"strain": "mut", "time": "t1"}, {"strain": "wt", "time": "t1"}),
            {"sample_key": "cage"},
            "4 v 4 donors, beside 16 samples",
            False,
        ),
    ],
)
def test_each_form_keeps_its_design(contrast, options, design, lower_order, capsys):
    adata = course(repeated="sample_key" in options)
    if "strain" not in str(contrast):
        adata = (adata := course(16))[adata.obs["strain"] == "wt"].copy()
    record = checked(adata, contrast, **options)
    assert_finds_only_what_was_planted(record, least=8 if "4 v 4" in design else 15)
    assert record["repetitions"]["design"].str.startswith(design).tolist() == [True] * 3
    assert ("lower-order effects planted" in capsys.readouterr().out) == lower_order
    if "F" not in record["groups"]["design"].iloc[0]:
        assert 0.8 < record["repetitions"]["fold_change_ratio"][1] < 1.2
    assert design.split(",")[0] in fdrsafe.pl.check(adata).get_title("left")


def test_labelled_contrasts_in_types_that_lack_a_level(tmp_path):
    adata = course(12, "BT")
    adata = adata[(adata.obs["strain"] == "wt") & ((adata.obs["type"] == "B") | (adata.obs["time"] != "t2"))].copy()
    with pytest.warns(fdrsafe.FdrWarning, match="no estimate"):
        fdrsafe.tl.compare(adata, "time", reference="t0", groupby="type", n_jobs=1)
    adata = making.round_trip(adata, tmp_path, "h5ad")
    with pytest.warns(fdrsafe.FdrWarning, match="'T_t2' cannot be checked. It has no estimate"):
        whole = check(adata)
    record = making.round_trip(adata, tmp_path, "h5ad").uns["fdrsafe_check"]
    assert_finds_only_what_was_planted(record)
    names = record["groups"][["cell_type", "contrast"]].reset_index().to_numpy().tolist()
    assert names == [["B_t1", "B", "t1"], ["B_t2", "B", "t2"], ["T_t1", "T", "t1"]]
    for group, title in (("B", "mean of 2 groups"), ("t2", "B_t2,"), ("T_t1", "T_t1,")):
        assert fdrsafe.pl.check(adata, group).get_title("left").startswith(title)
    part = check(adata, groups="t1")
    assert part.astype(object).equals(whole[whole["group"] != "B_t2"].reset_index(drop=True).astype(object))
    with refused(adata, "no results for 't9'"):
        check(adata, groups="t9")


def test_lower_order_effects_are_null_in_a_type_that_lacks_a_level():
    adata = course(8, "BT")
    adata = adata[(adata.obs["type"] == "B") | (adata.obs["time"] != "t2")].copy()
    with pytest.warns(fdrsafe.FdrWarning, match="averaged"):
        record = checked(adata, {"mean": "strain"}, design=CROSSED, groupby="type", share=False)
    assert list(record["groups"].index) == ["B_mean", "T_mean"]
    assert_finds_only_what_was_planted(record)


def test_each_contrast_of_a_screen_is_permuted_by_itself():
    adata = course(26)
    adata.obs["guide"] = [f"g{each}" for each in adata.obs_names.astype(int) // 3]
    fdrsafe.tl.compare(adata, {"a": ["guide", "g2", "g0"]}, n_jobs=1)
    check(adata)
    assert set(adata.uns["fdrsafe_check"]["repetitions"]["design"]) == {"3 v 3 samples, from counts in X"}


def test_technical_replicates_are_permuted_together():
    samples = (samples := course())[samples.obs["strain"] == "wt"]
    adata = ad.concat([samples, samples], keys=["a", "b"], index_unique="-")
    adata.X = np.random.default_rng(0).poisson(adata.X)
    with pytest.warns(fdrsafe.FdrWarning, match="near-identical"):
        fdrsafe.tl.compare(adata, "time", n_jobs=1)
    assert check(adata).query("scenario == 'null'")["false"].tolist() == [0, 0]
    assert adata.uns["fdrsafe_check"]["repetitions"]["design"].str.contains("12 .*in 24 samples").tolist() == [True] * 3


def test_a_design_without_room_is_refused():
    adata = course(2)[:4].copy()
    with pytest.warns(fdrsafe.FdrWarning, match="too few replicates"):
        fdrsafe.tl.compare(adata, "time", n_jobs=1)
    with refused(adata, "'time' cannot be checked.*no room"):
        check(adata)


@pytest.fixture
def trap(tmp_path):
    """A run's data, code that leaves a trace and gives the hours, and that trace."""
    adata, trace = course(4), tmp_path / "trace"
    fdrsafe.tl.compare(adata, "hours", design="~ hours", n_jobs=1)
    return adata, f"I(hours + len(np.str_(np.savetxt({trace.as_posix()!r}, [1]))))", trace


def test_a_stored_formula_is_evaluated_only_with_the_users_say(trap, tmp_path):
    adata, code, trace = trap
    adata.uns["fdrsafe"]["params"]["design"] = formula = f"~ {code}"
    adata = making.round_trip(adata, tmp_path, "h5ad")
    with pytest.raises(ValueError, match="Python code") as refusal:
        check(adata)
    assert f"fdrsafe.tl.check(adata, design={formula!r})" in str(refusal.value)
    with refused(adata, "`design` confirms the formula"):
        check(adata, design="~ hours")
    assert not trace.exists()
    assert check(adata, design=formula)["true"].sum() > 0
    assert trace.exists()


@pytest.mark.parametrize("where", ["term", "term beside a formula", "column"])
def test_stored_contrasts_are_never_evaluated(trap, where, tmp_path):
    adata, code, trace = trap
    params = adata.uns["fdrsafe"]["params"]
    del params["contrast"]
    params["contrasts"] = json.dumps({"x": [code]})
    if where != "term beside a formula":
        del params["design"]
    if where == "column":
        # The formula of two conditions quotes their columns' names.
        adata.obs[name := f"strain` + {code.replace('hours', '0')} + `strain"] = adata.obs["time"]
        params["contrasts"] = json.dumps([{"strain": each, name: "t1"} for each in ("mut", "wt")])
    else:
        adata = making.round_trip(adata, tmp_path, "h5ad")
    with refused(adata, "read as code" if where == "column" else "`design` lacks"):
        check(adata)
    assert not trace.exists()


@pytest.mark.slow
@pytest.mark.parametrize(("weights", "sizes"), [([0, 0, 0, 1], [16, 0]), ([0, 1, 0, 1], [4, 4])])
def test_a_deseq_stats_with_a_contrast_vector(weights, sizes):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    adata, options = course(n_genes=100), {"quiet": True, "n_cpus": 1}
    dds = DeseqDataSet(adata=adata[adata.obs["time"] != "t2"].copy(), design=CROSSED, fit_type="mean", **options)
    dds.deseq2()
    stats = DeseqStats(dds, np.array(weights), **options)
    stats.summary()
    check(stats)
    record = dds.uns["fdrsafe_check"]
    assert_finds_only_what_was_planted(record, least=7)
    assert record["groups"].iloc[0][["n_group_used", "n_reference_used"]].tolist() == sizes
    assert 0.8 < record["repetitions"]["fold_change_ratio"][1] < 1.2
    assert fdrsafe.pl.check(stats).lines

"""`tl.check` where subjects have several samples, on the results of `tl.compare`, and with `min_effect`."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import fdrsafe
import making
from making import refused
from making_studies import CONTRAST, study, summed


def compared(adata, contrast=CONTRAST, **options):
    fdrsafe.tl.compare(adata, contrast, **{"sample_key": "donor", "n_jobs": 1} | options)
    return adata


def check(data, **options):
    return fdrsafe.tl.check(data, **{"n_repetitions": 1, "n_jobs": 1} | options)


def repetitions(data, key="fdrsafe"):
    table = getattr(data, "dds", data).uns[f"{key}_check"]["repetitions"]
    assert set(table["scenario"]) == {"null", "sparse", "dense"}
    return table


def totals(table, method="fdrsafe"):
    return table[table["method"] == method].groupby("scenario", observed=True)[["true", "false"]].sum()


def assert_finds_only_what_was_planted(table, least):
    found = totals(table)
    assert found.loc["null"].sum() == 0
    assert found.loc["sparse", "true"] >= least
    assert found["false"].sum() <= 0.1 * found["true"].sum() + 1


@pytest.fixture(scope="module")
def _joint():
    adata = compared(study(12), groupby="type", null="theoretical", rng=3)
    check(adata)
    return adata


@pytest.fixture
def joint(_joint):
    return _joint.copy()


def test_the_joint_lists_are_checked_with_the_stored_options(joint, capsys):
    expected = joint.uns["fdrsafe_check"]["check"]
    assert_finds_only_what_was_planted(expected, 30)
    adata, reads = joint[:, ::-1].copy(), []
    cells = da.from_array(adata.X.toarray(), chunks=-1)
    adata.X = cells.map_blocks(lambda block: reads.append(block.size) or block, meta=cells._meta)
    compared(adata, groupby="type", key_added="once", groups="T")
    of_a_run = sum(reads)
    table = check(adata, groups="T")
    assert sum(reads) == 2 * of_a_run > 0, "the cells are read as often as by one run"
    assert table.iloc[:, 1:].equals(expected[expected["group"] == "T"].iloc[:, 1:].reset_index(drop=True))
    assert "[6 v 6 donors; labels drawn by donor; counts in X; the groups share]" in capsys.readouterr().out

    params, done = adata.uns["fdrsafe_check"]["params"], repetitions(adata)
    assert (params["null"], params["seed"], set(done["sharing"])) == ("theoretical", 3, {"with 1 other group"})
    assert totals(table).sum(axis=1).tolist() == done["n_discoveries"].tolist()


def test_real_signal_is_adjusted_away():
    # 30 of the 40 genes really differ 4-fold. Left in the residuals, that would shrink their z to nothing.
    with pytest.warns(fdrsafe.FdrWarning, match="fewer than"):
        adata = compared(study(12, types="BT", n_genes=40), groupby="type", groups="T")
    check(adata)
    assert 0.7 < repetitions(adata)["null_sd"][0] < 1.4


def test_its_plot_follows_new_labels_but_not_another_run(joint, tmp_path):
    adata = making.round_trip(joint, tmp_path, "h5ad")
    adata.rename_categories("type", ["x", "y"])
    assert fdrsafe.pl.check(adata, "y").get_title("left").endswith("6 v 6 donors, 1 split by donor")
    with pytest.warns(fdrsafe.FdrWarning, match="renamed"):
        assert set(check(adata, share=False, groups="y")["group"]) == {"y"}
    compared(joint, groupby="type", null="theoretical", rng=3, groups="B")
    with pytest.raises(ValueError, match="other test results"):
        fdrsafe.pl.check(joint)


@pytest.mark.parametrize(("contrast", "paired"), [(CONTRAST, True), ("dose", False)])
def test_pseudobulks_keep_their_design(contrast, paired):
    sums = summed(study(12, 16, "B", paired=paired), ["donor", "condition", "dose"])
    sums.obs["dose"] = sums.obs["dose"].astype(float)
    assert_finds_only_what_was_planted(check(compared(sums, contrast, key_added="x")), 14)
    assert repetitions(sums, "x")["design"].str.startswith("12 v 12 donors, paired" if paired else "12 donors,").all()
    assert fdrsafe.pl.check(sums, key="x").lines


def test_a_type_without_an_estimate_is_named():
    adata = study()
    with pytest.warns(fdrsafe.FdrWarning, match="no estimate"):
        adata = compared(adata[(adata.obs["type"] == "B") | (adata.obs["condition"] == "ill")].copy(), groupby="type")
    with pytest.warns(fdrsafe.FdrWarning, match="'T' cannot be checked. It has no estimate"):
        assert set(check(adata)["group"]) == {"B"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sample_key": False}, "by donor"),
        ({"sample_key": "half"}, "would split the donors"),
        ({"method": "paper"}, "takes no 'method'"),
        ({"counts_layer": False}, "planted in counts"),
        ({"groups": "Z"}, "no results for 'Z'"),
    ],
)
def test_refusals(joint, options, words):
    joint.obs["half"] = np.arange(joint.n_obs) % 2
    with refused(joint, words):
        check(joint, **options)


def test_a_removed_type_cannot_take_part(joint):
    with refused(joint, "'T' are no longer labelled"):
        check(joint[joint.obs["type"] == "B"].copy())


@pytest.mark.parametrize("how", ["stored", "passed", "numeric"])
def test_only_changes_beyond_min_effect_are_true(how):
    adata = study(12, 16, "B")
    least = 0.05 if how == "numeric" else 0.7
    if how == "passed":
        sc.pp.log1p(adata)
        table = check(making.rank(adata, "condition", groups=["ill"]), sample_key="donor", min_effect=least)
    else:
        table = check(compared(adata, "dose" if how == "numeric" else CONTRAST, min_effect=least))
    dense = repetitions(adata).set_index("scenario").loc["dense"]
    ours, padj = (totals(table, method).loc["dense"] for method in ("fdrsafe", "padj"))
    assert adata.uns["fdrsafe_check"]["params"]["min_effect"] == least
    assert 0.8 < dense["effect_ratio"] < 1.2
    assert dense["n_planted"] - dense["n_true"] >= 50
    assert ours.sum() == dense["n_discoveries"]
    assert 10 <= ours["true"] <= dense["n_true"]
    # Genes with a smaller change are significant too. The cut leaves a few of them, which count as false.
    assert 0.6 * dense["n_true"] <= padj["true"] <= dense["n_true"]
    assert 0 < padj["false"] < 15
    assert ours["false"] <= 2


@pytest.mark.parametrize("paired", [False, True])
def test_a_donors_batches_stay_on_its_side(paired):
    adata = study(8, 24, "B", paired=paired)
    adata.obs["lane"] = np.where(np.arange(adata.n_obs) % 4 < 2, "x", "y")
    fdrsafe.tl.fdr(making.rank(adata, "condition", groups=["ill"]), sample_key="donor", adjust_for="lane")
    assert_finds_only_what_was_planted(check(adata), 12)
    design = "8 v 8 donors, paired, in 32 samples" if paired else "4 v 4 donors, in 16 samples"
    assert repetitions(adata)["design"].str.startswith(design).all()


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
def test_a_deseq_stats_is_permuted_by_whole_subjects(paired):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    libraries = study(8, 2, "B", n_genes=60, paired=paired)
    counts = pd.DataFrame(np.random.default_rng(0).poisson(20 * libraries.X.toarray() + 20), libraries.obs_names)
    options = {"quiet": True, "n_cpus": 1}
    dds = DeseqDataSet(
        counts=counts.rename(columns=str), metadata=libraries.obs, design="~condition", fit_type="mean", **options
    )
    dds.deseq2()
    stats = DeseqStats(dds, CONTRAST, **options)
    stats.summary()
    assert totals(check(stats, sample_key="donor")).loc["null"].sum() == 0
    design = "8 v 8" if paired else "4 v 4"
    assert "{} v {}".format(*dds.uns["fdrsafe_check"]["groups"].iloc[0][["n_group_used", "n_reference_used"]]) == design
    expected = "counts and design of " + ("8 v 8 units, paired" if paired else "4 v 4 units, in 16 samples")
    assert set(repetitions(stats)["design"]) == {expected}

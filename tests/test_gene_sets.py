"""Sets of genes: the test, every kind of run, the forms of sets, and what is stored."""

import gzip

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import fdrsafe
import making
from fdrsafe.get import sets_df
from fdrsafe.storage import _formulas
from making_bulk import bulk, deep_samples, factorial
from making_studies import CONTRAST, several_contrasts, study, summed
from quiet import no_warning


def named(numbers, prefix="g"):
    return [f"{prefix}{each}" for each in numbers]


def some_sets(prefix="g"):
    """In all the simulated studies, the even genes below 30 rise, and the odd ones fall."""
    numbers = {"up": range(0, 30, 2), "down": range(1, 30, 2), "both": range(30), "still": range(60, 110)}
    return {name: named(each, prefix) for name, each in numbers.items()}


SETS, SIDES = some_sets(), ["side", "b", "a"]


def run(adata, sets=SETS, group=None, **options):
    fdrsafe.tl.gene_sets(adata, sets, n_jobs=1, **options)
    return sets_df(adata, group).set_index("set")


def listed(table):
    return table.loc[table["qvalue"] <= 0.05, "direction"].to_dict()


def assert_found(table):
    assert listed(table) == {"up": "up", "down": "down"}


def two_sides(change=1.5, replicates=5, **options):
    obs = factorial(replicates, side="ab")
    return bulk(obs, change * (obs["side"] == "b"), **options)


def compared(adata, contrast=SIDES, **options):
    fdrsafe.tl.compare(adata, contrast, n_jobs=1, **options)
    return adata


@pytest.fixture(scope="module")
def _samples():
    run(adata := compared(two_sides()))
    return adata


@pytest.fixture
def samples(_samples):
    return _samples.copy()


@pytest.fixture(scope="module")
def _types():
    adata = compared(study(), CONTRAST, sample_key="donor", groupby="type")
    run(adata, SETS | {"of B": {f"g{each}": (-1) ** each for each in range(30, 40)}})
    return adata


@pytest.fixture
def types(_types):
    return _types.copy()


def test_sets_get_a_direction_an_effect_and_their_genes(samples):
    with no_warning():
        table = run(samples)
    assert_found(table)
    assert table.loc[["up", "down", "still"], "effect"].to_numpy() == pytest.approx([1.5, -1.5, 0], abs=0.15)
    assert table["n_genes"].to_dict() == {name: len(genes) for name, genes in SETS.items()}
    assert table["pvalue"].is_monotonic_increasing
    assert (table["fdr"] >= table["qvalue"] - 1e-12).all()
    half = run(samples, {"half": named([1, 3, 5, 7, 9, 11, 0, *range(70, 76)])})
    assert set(half.loc["half", "genes"].split(", ")[:6]) == set(named([1, 3, 5, 7, 9, 11]))
    assert "g0" not in half.loc["half", "genes"].split(", ")


def test_genes_that_vary_together_are_not_independent_evidence():
    adata, rng = two_sides(0, n_genes=2000), np.random.default_rng(1)
    adata.X = rng.poisson(adata.X * np.repeat(rng.lognormal(0, 0.15, (10, 80)), 25, axis=1)).astype(np.float32)
    table = run(compared(adata), {str(each): named(range(25 * each, 25 * each + 25)) for each in range(80)})
    assert fdrsafe.get.result(adata).z.reshape(80, 25).mean(axis=1).std() * np.sqrt(25) > 2
    assert 0.8 < table["z"].std() < 1.2
    assert 0.2 < table["correlation"].median() < 0.45
    assert not listed(table)


def test_a_hidden_batch_is_taken_out():
    adata, rng = two_sides(0.3, 8, n_genes=1000), np.random.default_rng(2)
    loadings = rng.normal(0, 0.4, 1000)
    loadings[0:30:2] = 0.4
    adata.X = rng.poisson(adata.X * np.exp(np.outer(np.resize([1, -1], 16), loadings))).astype(np.float32)
    assert run(compared(adata)).loc["up", "z"] > 2


def test_neither_chance_members_nor_one_gene_carry_a_set():
    adata, rng = two_sides(3), np.random.default_rng(0)
    table = run(compared(adata), {each: rng.choice(adata.var_names, 15, replace=False) for each in range(500)})
    assert 0.85 < table["z"].std() < 1.1
    assert not listed(table)
    adata = two_sides(0)
    adata.X[:5, 60] *= 1000
    assert run(compared(adata), {"one": named(range(60, 70))}).loc["one", "pvalue"] > 0.01


def test_decouplers_table_has_signed_weights(samples):
    rows = [("TF", f"g{each}", 2.0 * (-1) ** each) for each in range(30)]
    rows += [("repressor", gene, -1.0) for gene in SETS["up"]] + [("repressor", "g99", 0.0)]
    net = pd.DataFrame(rows, columns=["source", "target", "weight"]).assign(references="PMID")
    table = run(samples, net)
    assert listed(table) == {"TF": "up", "repressor": "down"}
    assert table.loc["TF", "effect"] == pytest.approx(1.5, abs=0.15)
    assert table.loc["repressor", "n_genes"] == 15
    as_series = {name: each.set_index("target")["weight"] for name, each in net.groupby("source")}
    for same in (as_series, net.rename(columns={"weight": "mor"}), net.astype({"source": "category"})[::-1]):
        pd.testing.assert_frame_equal(run(samples, same), table)
    assert "TF" not in listed(run(samples, net[["source", "target"]]))


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\t\t\r\n\r\n").encode("utf-16"),
        lambda text: ("# made today\n" + text.replace("g1\t", '"g1"\t g1\t')).encode("utf-8-sig"),
        lambda text: text.replace("about", "à propos").encode("cp1252"),
    ],
)
def test_gmt_files(samples, tmp_path, encode):
    before = sets_df(samples).set_index("set")
    (path := tmp_path / "sets.gmt").write_bytes(
        encode("".join("\t".join([name, "about", *genes]) + "\n" for name, genes in SETS.items()))
    )
    pd.testing.assert_frame_equal(run(samples, str(path)), before)


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        (b"a,about,g1,g2\n", "Line 1 .* no tabs"),
        (b"a\t\tg1\na\t\tg2\n", "Line 2 .* repeats the name 'a'"),
        (b"source\ttarget\na\tg1\n", "long table"),
        (gzip.compress(b"a\t\tg1")[:-6], "truncated"),
        (b"", "no genes"),
        (["g1", "g2"], "must be a dictionary"),
        ({"a": "g1"}, "list of genes"),
        ({"a": {"g1": np.nan}}, "finite numbers, but 'g1'"),
        ({"a": ["g1", "g2"]}, "no set has 10 tested genes"),
        (pd.DataFrame({"geneset": ["a"], "gene": ["g1"]}), "'source'.*'geneset'"),
        (pd.DataFrame({"source": "a", "target": "g1", "weight": [1, -1]}), "different weights"),
        (some_sets("G"), r"Only 0 of .* like 'G\d+', and the data like 'g\d+'. Many differ only in case"),
    ],
)
def test_bad_sets_are_refused_and_change_nothing(samples, tmp_path, sets, message):
    before = samples.uns["fdrsafe_sets"]
    if isinstance(sets, bytes):
        (tmp_path / "sets.gmt").write_bytes(sets)
        sets = tmp_path / "sets.gmt"
    with pytest.raises((TypeError, ValueError), match=message):
        run(samples, sets)
    assert samples.uns["fdrsafe_sets"] is before


def test_other_kinds_of_names(samples):
    with pytest.warns(fdrsafe.FdrWarning, match=r"Only 15 of the sets' 115 genes .* like 'ENSG\d+'"):
        run(samples, {"up": SETS["up"], "other": named(range(100), "ENSG")})
    samples.var["entrez"] = [*range(599), np.nan]
    table = run(samples, some_sets(""), gene_symbols="entrez")
    assert_found(table)
    assert set(table.loc["up", "genes"].split(", ")) < set(some_sets("")["up"])


def test_cell_types_and_their_pseudobulks(types):
    found = {each: listed(sets_df(types, each).set_index("set")) for each in "BT"}
    assert found == {"B": {"up": "up", "down": "down", "of B": "up"}, "T": {"up": "up", "down": "down"}}
    assert_found(run(compared(summed(study()), CONTRAST, sample_key="donor", groupby="type"), groups="T"))


@pytest.mark.parametrize(("paired", "contrast"), [(True, CONTRAST), (False, "dose")])
def test_pairs_and_slopes(paired, contrast):
    assert_found(run(compared(study(types="B", paired=paired), contrast, sample_key="donor")))


def test_ambient_rna_moves_no_set():
    rng = np.random.default_rng(0)
    kind, donor, _ = np.indices((2, 10, 8)).reshape(3, -1)
    own = np.exp(rng.normal(3, 0.5, 500) + rng.normal(0, 0.08, (2, 10, 500))[kind, donor])
    own[:, 200:260] *= 2 * (kind[:, None] == 0)
    own[:, :30] *= np.where(kind == 0, np.where(donor % 2, 2, 8), 0.3)[:, None]
    soup = pd.DataFrame(own).groupby(donor).transform("mean").to_numpy()
    # These genes leak more than the others, so that the correction falls short in all of them.
    soup = soup * np.where(np.arange(500) < 30, 1.4, 1)
    obs = pd.DataFrame({"type": np.array(["M", "T"])[kind], "donor": donor, "side": np.where(donor % 2, "a", "b")})
    adata = ad.AnnData(rng.poisson(0.95 * own + 0.05 * soup).astype(np.float32), obs.astype(str).rename(index=str))
    sets, options = {"of M": named(range(30), "")}, {"sample_key": "donor", "groupby": "type", "groups": "T"}
    assert listed(run(compared(adata, ambient=False, **options), sets)) == {"of M": "up"}
    assert not listed(run(compared(adata, **options), sets))


def test_several_contrasts_and_an_f_test():
    run(adata := several_contrasts())
    assert len(sets_df(adata)) == 2 * 3 * len(SETS)
    assert_found(sets_df(adata, "T", contrast="late").set_index("set"))
    term = sets_df(adata, "T", contrast="stage").set_index("set")
    assert listed(term) == {"up": "none", "down": "none"}
    assert term["effect"].isna().all()
    assert set(term.loc["down", "genes"].split(", ")) < set(SETS["down"])
    ax = fdrsafe.pl.gene_sets(adata, ["still", "up"], group="B")
    assert [each.get_text() for each in ax.get_xticklabels()] == ["B: stage", "B: early", "B: late"]
    assert np.ma.getmaskarray(ax.collections[0].get_array()).sum() == 2


def test_a_stored_formula_needs_the_users_say(monkeypatch):
    obs, design = factorial(3, strain="ab", time="xy"), "~ strain * time"
    adata = bulk(obs, 2.0 * ((obs["strain"] == "b") & (obs["time"] == "y")), main=["time"])
    compared(adata, "strain:time", design=design)
    monkeypatch.setattr(_formulas, "_passed", set())
    with pytest.raises(ValueError, match=r"tl.gene_sets\(adata, sets, design='~ strain \* time'\)"):
        run(adata)
    assert_found(run(adata, design=design))


def test_two_samples_a_side_get_a_warning():
    adata = compared(two_sides(replicates=2))
    with pytest.warns(fdrsafe.FdrWarning, match="fewer than 3 residual degrees"):
        assert_found(run(adata))


def test_many_samples():
    assert_found(run(compared(two_sides(0.2, 55, n_genes=400), sample_key=False)))


def test_intensities_with_gaps():
    adata = two_sides()
    adata.X = np.log2(adata.X + 1)
    adata.X[0, :4] = np.nan
    table = run(compared(adata, counts_layer=False))
    assert_found(table)
    assert table.loc["up", "n_genes"] == 13


def test_scanpys_results_need_donors():
    adata = study(types="B")
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    fdrsafe.tl.fdr(making.rank(adata, "condition"), groups="ill", sample_key=False, n_jobs=1)
    with pytest.raises(ValueError, match=r"without samples.*`sample_key`"):
        run(adata)
    fdrsafe.tl.fdr(adata, groups="ill", sample_key="donor", n_jobs=1)
    adata.obs["condition"] = adata.obs["condition"].cat.rename_categories({"ill": "sick"})
    assert_found(run(adata, group="sick"))
    making.rank(adata, "condition", method="wilcoxon")
    with pytest.raises(ValueError, match="results of another test"):
        run(adata)


def test_deseq_stats_and_a_table_beside_its_counts(deseq, tmp_path):
    sets, dds = some_sets("gene"), deseq.dds
    fdrsafe.tl.fdr(deseq, n_jobs=1)
    assert_found(table := run(deseq, sets))
    saved = ad.AnnData(dds.X, dds.obs, dds.var[[]], {"fdrsafe": dds.uns["fdrsafe"]})
    saved.obsm = {name: each for name, each in dds.obsm.items() if name in ("design_matrix", "size_factors")}
    saved.obsm["design_matrix"] = pd.DataFrame(saved.obsm["design_matrix"])
    pd.testing.assert_frame_equal(run(saved := making.round_trip(saved, tmp_path, "h5ad"), sets), table)

    saved.uns["table"], saved.obs["lane"] = deseq.results_df[::-1], list("xyxyxyxy")
    fdrsafe.tl.fdr(saved, "table", contrast=["condition", "B", "A"], adjust_for="lane", n_jobs=1)
    assert_found(run(saved, sets))
    saved.obs["condition"] = saved.obs["condition"].to_numpy()[::-1]
    with pytest.raises(ValueError, match="no longer match"):
        run(saved, sets)
    fdrsafe.tl.fdr(saved, "table", n_jobs=1)
    with pytest.raises(ValueError, match=r"without samples.*a table alone"):
        run(saved, sets)


def test_no_order_matters(samples):
    rng = np.random.default_rng(0)
    shuffled = samples[rng.permutation(10)][:, rng.permutation(600)].copy()
    pd.testing.assert_frame_equal(run(shuffled, dict(reversed(SETS.items()))), sets_df(samples).set_index("set"))


def test_changed_data_are_refused(samples):
    other_counts, other_labels = samples.copy(), samples.copy()
    other_counts.X[0, :50] += 100
    other_labels.obs["side"] = np.roll(samples.obs["side"], 1)
    for adata in (samples[1:].copy(), samples[:, 1:].copy(), other_counts, other_labels):
        with pytest.raises(ValueError, match=r"no longer match the run .* rerun fdrsafe.tl.compare"):
            run(adata)


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_a_file_read_back(types, tmp_path, kind):
    saved = making.round_trip(types, tmp_path, kind)
    pd.testing.assert_frame_equal(sets_df(saved), sets_df(types))
    assert len(fdrsafe.pl.gene_sets(saved, n_sets=3).collections[0].get_offsets()) == 6
    assert_found(run(saved, group="T"))


def test_sets_follow_renamed_groups(types):
    before = sets_df(types, "B").drop(columns="group")
    types.obs["type"] = types.obs["type"].cat.rename_categories({"B": "T", "T": "B"})
    pd.testing.assert_frame_equal(sets_df(types, "T").drop(columns="group"), before)
    assert run(types, {"of B": {f"g{each}": (-1) ** each for each in range(30, 40)}}, "T")["qvalue"].item() < 0.05


def test_sets_of_a_replaced_run_are_not_shown(samples):
    assert_found(sets_df(compared(samples)).set_index("set"))
    compared(samples, ["side", "a", "b"])
    for show in (sets_df, fdrsafe.pl.gene_sets):
        with pytest.raises(ValueError, match="an earlier run"):
            show(samples)


def test_keys(samples):
    fdrsafe.tl.gene_sets(samples, {"only": SETS["up"]}, key_added="other")
    assert (len(sets_df(samples, key="other")), len(sets_df(samples))) == (1, 4)
    with pytest.raises(ValueError, match="will not be overwritten"):
        run(samples, key_added="fdrsafe")
    with pytest.raises(KeyError, match="Keys with some"):
        sets_df(samples, key="none")
    samples.uns["other"]["format"] += 1
    with pytest.raises(ValueError, match="newer fdrsafe"):
        sets_df(samples, key="other")


def test_the_plot_shows_the_table(types):
    ax = fdrsafe.pl.gene_sets(types, n_sets=3)
    names, dots = [each.get_text() for each in ax.get_yticklabels()], ax.collections[0]
    assert names == ["up", "of B", "down"]
    effects = sets_df(types).set_index(["group", "set"])["effect"]
    assert list(dots.get_array()) == [effects["BT"[int(x)], names[int(y)]] for x, y in dots.get_offsets()]
    with pytest.raises(KeyError, match="'none'"):
        fdrsafe.pl.gene_sets(types, "none")


def test_a_single_column_keeps_its_room_beside_long_names():
    adata = deep_samples(4)
    fdrsafe.tl.compare(adata, ["condition", "treated", "control"])
    fdrsafe.tl.gene_sets(
        adata, {f"a pathway with a name as long as GO's, number {i}": named(range(i, 600, 20)) for i in range(9)}
    )
    ax = fdrsafe.pl.gene_sets(adata)
    ax.figure.canvas.draw()
    assert ax.bbox.width / ax.figure.dpi > 0.5


@pytest.mark.slow
def test_interferon_leads_in_kang(shared):
    cells, large = ad.read_h5ad(shared / "data" / "kang_ifnb_2800_raw.h5ad"), ["CD14 Mono", "CD4 Naive T", "B"]
    compared(cells, ["condition", "STIM", "CTRL"], sample_key="donor", groupby="cell_type", groups=large, share=False)
    table = run(cells, shared / "data" / "gene_sets" / "hallmark.gmt.gz").groupby("group", observed=True).head(1)
    assert table.index.str.contains("INTERFERON").all()
    assert (table["direction"] == "up").all()

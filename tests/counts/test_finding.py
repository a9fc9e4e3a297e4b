"""Which matrix is taken for the counts, by every route."""

import warnings

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, spatial

import fdrsafe
import making
from fdrsafe.counts import find_counts
from fdrsafe.de.cells import _compare
from fdrsafe.de.samples import _tester
from making import refused

pytestmark = pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")
N_CELLS, N_GENES, CHANGED = 360, 300, 20
CONTRAST = ["kind", "a", "b"]
IN_A = np.arange(N_CELLS) < N_CELLS // 2
OF_CELLS = ["cells", "donors", "compare"]


def draw(seed=0, depth=0.5):
    """Kind "a" has this relative `depth`, and three times as much of the first genes."""
    rng = np.random.default_rng(seed)
    means = np.append(np.full(CHANGED, 0.7), rng.lognormal(-0.5, 1, N_GENES - CHANGED).clip(max=5))
    rates = means * rng.lognormal(0, 0.3, (N_CELLS, 1)) * np.where(IN_A, depth, 1)[:, None]
    rates[IN_A, :CHANGED] *= 3
    return rng.poisson(rates).astype(np.float32)


COUNTS = draw()


def logged(counts, totals=None):
    return np.log1p(1e3 * counts / (counts.sum(axis=1) if totals is None else totals)[:, None])


def scaled(counts):
    return (logged(counts) - logged(counts).mean(axis=0)) / logged(counts).std(axis=0)


def thinned(counts, kept):
    return np.random.default_rng(1).binomial(counts.astype(int), kept).astype(np.float32)


def decontaminated(counts):
    return np.maximum(counts - 0.05 * counts.mean(axis=0) * np.random.default_rng(1).random(counts.shape), 0)


def corrected(counts):
    """Pearson residuals, put back at one depth and rounded."""
    proportions = counts.sum(axis=0) / counts.sum()
    own, common = np.outer(counts.sum(axis=1), proportions), np.median(counts[IN_A].sum(axis=1)) * proportions
    return np.maximum(np.rint(common + (counts - own) * np.sqrt(common / own)), 0)


def smoothed(counts):
    values = logged(counts)
    components = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)[0][:, :10]
    neighbours = spatial.KDTree(components).query(components, 15)[1]
    for _ in range(3):
        values = values[neighbours].mean(axis=1)
    return values


def cells(values, raw=None, **layers):
    obs = pd.DataFrame({"kind": np.where(IN_A, "a", "b"), "donor": np.arange(N_CELLS) // 30}).astype("category")
    adata = ad.AnnData(values.astype(np.float32), obs.rename(index=str), layers=layers)
    if raw is not None:
        adata.raw = ad.AnnData(raw)
    return adata


def summed(adata):
    def add(matrix):
        return matrix.reshape(12, 30, -1).sum(axis=1)

    layers = {name: add(each) for name, each in adata.layers.items() if name}
    return ad.AnnData(add(adata.X), adata.obs[::30], layers=layers)


def call(adata, route, **options):
    if route in ("compare", "sums"):
        return fdrsafe.tl.compare(adata, CONTRAST, sample_key="donor", n_jobs=1, **options)
    if route == "table":
        adata.varm["table"] = making.table("DESeq2", N_GENES).set_axis(adata.var_names)
        return fdrsafe.tl.fdr(adata, key="table", contrast=CONTRAST, n_jobs=1, **options)
    if "rank_genes_groups" not in adata.uns:
        making.rank(adata, groups=["a"], use_raw=False)
    return fdrsafe.tl.fdr(adata, sample_key=route == "donors" and "donor", n_jobs=1, **options)


class FoundError(Exception):
    """Ends a call once the counts are known, as the fits take most of its time."""


def found(adata, route, **options):
    def stop(*arguments):
        raise FoundError(find_counts(*arguments))

    with pytest.MonkeyPatch.context() as patch:
        for module in (_compare, _tester):
            patch.setattr(module, "find_counts", stop)
        with pytest.raises(FoundError) as stopped:
            call(summed(adata) if route in ("sums", "table") else adata, route, **options)
    return stopped.value.args[0]


def assert_found(counts, words, caution=None):
    assert str(counts) == words
    assert [caution in each for each in counts.cautions] == [True] if caution else not counts.cautions


def listed(adata):
    table = fdrsafe.get.fdr_df(adata)
    return set(table["names"][table["qvalue"] <= 0.05].astype(int))


VELOCYTO = {"ambiguous": thinned(COUNTS, 0.05), "spliced": thinned(COUNTS, 0.8), "unspliced": thinned(COUNTS, 0.3)}


@pytest.mark.parametrize("route", [*OF_CELLS, "sums", "table"])
@pytest.mark.parametrize("name", ["counts", "soupX_counts"])
def test_a_layer_named_as_counts_comes_first_whole_or_not(route, name):
    clean = decontaminated(COUNTS)
    counts = found(cells(scaled(clean), **VELOCYTO, **{name: clean}), route)
    assert_found(counts, f"counts in layers[{name!r}]", None if route in OF_CELLS else "not whole")


@pytest.mark.parametrize("route", OF_CELLS)
def test_spliced_is_a_last_resort_and_other_parts_are_none(route):
    adata = cells(scaled(COUNTS), other=draw(1)[::-1], **VELOCYTO)
    assert_found(found(adata, route), "counts in layers['spliced']", "unspliced molecules")
    adata = cells(scaled(COUNTS), unspliced_counts=COUNTS, count_nonzero=COUNTS)
    assert_found(found(adata, route, counts_layer="count_nonzero"), "counts in layers['count_nonzero']")
    if route == "compare":
        with refused(adata, "No counts were found"):
            call(adata, route)
    else:
        assert_found(found(adata, route), "means of X")


def test_small_fractions_are_counts_if_they_vary_as_counts_do():
    clean = decontaminated(COUNTS)
    assert clean.max() < 50
    assert_found(found(cells(clean), "compare"), "counts in X", "not whole")
    # Were these taken for logarithms, the largest count would make up each cell's total.
    topped = np.column_stack([clean[:, :-1], np.random.default_rng(0).poisson(25, N_CELLS) + 0.5])
    assert_found(found(cells(topped), "compare", counts_layer="X"), "counts in X")
    assert_found(found(cells(clean), "compare", counts_layer="X"), "counts in X")
    with refused(adata := cells(scaled(clean), counts=np.log1p(clean)), "No counts were found"):
        call(adata, "compare")


@pytest.mark.parametrize("route", OF_CELLS)
@pytest.mark.parametrize("names", [("first", "second"), ("my_counts", "umis")])
def test_layers_with_equal_claims_bring_a_warning_if_they_differ(route, names):
    words = f"counts in layers[{names[0]!r}]"
    for other, caution in ((COUNTS, None), (draw(1)[::-1], None), (thinned(COUNTS, 0.9), "may hold the counts")):
        assert_found(found(cells(scaled(COUNTS), **{names[1]: other, names[0]: COUNTS}), route), words, caution)


@pytest.mark.parametrize("route", OF_CELLS)
@pytest.mark.parametrize("form", [lambda peaks: peaks, logged], ids=["0 and 1", "normalised"])
def test_fragments_are_preferred_to_binarised_peaks(route, form):
    adata = cells(form((COUNTS > 0).astype(np.float32)), fragments=sparse.csr_matrix(COUNTS.astype(np.int16)))
    assert_found(found(adata, route), "counts in layers['fragments']")


@pytest.mark.parametrize("route", OF_CELLS)
def test_binarised_peaks_alone_bring_a_warning_of_depth(route):
    with pytest.warns(fdrsafe.FdrWarning, match="differ in depth"):
        call(cells(COUNTS > 0), route)


@pytest.mark.parametrize("route", OF_CELLS)
@pytest.mark.parametrize("alter", [corrected, lambda counts: counts.clip(max=2)], ids=["corrected", "capped"])
def test_raw_counts_are_preferred_to_altered_ones(route, alter):
    values = np.log1p(alter(COUNTS))
    assert_found(found(cells(values, raw_counts=COUNTS), route), "counts in layers['raw_counts']", "corrected")
    assert_found(found(cells(values, raw=COUNTS), route), "counts in raw", "corrected")
    misnamed = cells(values, counts=alter(COUNTS), raw_counts=COUNTS)
    assert_found(found(misnamed, route), "counts in layers['raw_counts']", "corrected")
    assert_found(found(cells(values, raw=COUNTS), route, counts_layer="X"), "counts recovered from X")


@pytest.mark.parametrize("route", ["sums", "table"])
def test_raw_counts_are_preferred_in_samples_too(route):
    adata = cells(corrected(COUNTS), raw_counts=COUNTS)
    assert_found(found(adata, route), "counts in layers['raw_counts']", "corrected")
    assert_found(found(cells(scaled(COUNTS), SCT=adata.X), route), "counts in layers['SCT']", "corrected")


@pytest.mark.parametrize("route", ["cells", "donors"])
def test_counts_that_the_user_thinned_stand(route):
    assert_found(found(cells(logged(thinned(COUNTS, 0.6)), counts=COUNTS), route), "counts recovered from X")


@pytest.mark.parametrize("holder", ["dense", "csr", "csc", "dask", "dask csc", "lazy"])
def test_a_layer_is_read_whole_only_if_its_counts_differ(holder, monkeypatch, tmp_path):
    reads = making.watch_reads(monkeypatch, 10**6)
    for values, passes, words in ((COUNTS, 1, "recovered from X"), (corrected(COUNTS), 2, "in layers['counts']")):
        layer = {"dense": np.asarray, "csc": sparse.csc_matrix, "dask csc": sparse.csc_matrix}.get(
            holder, sparse.csr_matrix
        )(COUNTS)
        if "dask" in holder:
            layer = da.from_array(layer, chunks=(-1, 100) if "csc" in holder else (100, -1), asarray=False)
        adata = making.rank(cells(logged(values), counts=layer), groups=["a"])
        reads.clear()
        counts = found(making.read_lazily(adata, tmp_path) if holder == "lazy" else adata, "cells")
        assert (str(counts), sum(reads)) == (f"counts {words}", passes * N_CELLS * N_GENES)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_raw_counts_of_more_genes_are_found_on_disk(form, tmp_path):
    for values, words in ((COUNTS, "counts recovered from X"), (corrected(COUNTS), "counts in raw")):
        adata = cells(np.log1p(values), raw=form(COUNTS))[:, :50:-1].copy()
        making.rank(adata, groups=["a"], use_raw=False).write_h5ad(path := tmp_path / f"{words}.h5ad")
        assert str(found(ad.read_h5ad(path, backed="r"), "cells")) == words


@pytest.mark.parametrize("route", ["cells", "donors"])
def test_smoothed_values_give_way_to_counts_or_bring_a_warning(route):
    values = smoothed(COUNTS)
    assert_found(found(cells(values, counts=COUNTS), route), "counts in layers['counts']", "imputed")
    assert_found(found(cells(values, before=COUNTS), route), "counts in layers['before']", "imputed")
    assert_found(found(cells(values, raw=logged(COUNTS)), route), "counts recovered from raw", "imputed")
    for alone in (values, np.expm1(values), values - values.mean(axis=0)):
        assert ["smoothed over neighbours" in each for each in found(cells(alone), route).cautions] == [True]


def test_smoothed_values_bring_a_warning_in_compare():
    assert_found(found(cells(smoothed(COUNTS)), "compare", counts_layer=False), "means of X", "smoothed")
    assert_found(found(cells(scaled(COUNTS)), "compare", counts_layer=False), "means of X")


def test_a_counts_layer_of_other_cells_is_not_passed_over_in_silence():
    shuffled = np.random.default_rng(0).permutation(COUNTS)
    assert_found(found(cells(scaled(COUNTS), counts=shuffled), "cells"), "means of X", "were not used")


def without_abundant_genes(n_plasma):
    """As ``normalize_total(exclude_highly_expressed=True)`` leaves cells of which some are full of one gene."""
    counts = draw(depth=1)
    counts[:, -1] = np.rint(counts.sum(axis=1) * np.random.default_rng(0).lognormal(0, 0.5, N_CELLS))
    counts[n_plasma:, -1] = 0
    return cells(logged(counts, counts[:, :-1].sum(axis=1)))


def with_a_target_for_each_donor():
    return cells(logged(COUNTS, COUNTS.sum(axis=1) * np.repeat(np.linspace(1, 3, 12), 30)))


@pytest.mark.parametrize("route", ["cells", "compare"])
@pytest.mark.parametrize("n_plasma", [15, 70, 180, 300])
def test_size_factors_without_the_abundant_genes_stand(route, n_plasma):
    assert not found(without_abundant_genes(n_plasma), route).scale.own_depth


def test_targets_of_donors_are_no_size_factors_in_any_order():
    adata = with_a_target_for_each_donor()[np.random.default_rng(0).permutation(N_CELLS)].copy()
    assert found(adata, "cells").scale.own_depth


@pytest.mark.parametrize("route", [*OF_CELLS, "sums", "table"])
def test_x_means_x_beside_a_layer_of_that_name(route):
    assert_found(found(cells(COUNTS, X=scaled(COUNTS)), route, counts_layer="X"), "counts in X")
    assert_found(found(cells(scaled(COUNTS), X=COUNTS), route, counts_layer="X"), "counts in layers['X']")
    both = cells(COUNTS, X=thinned(COUNTS, 0.9))
    assert_found(found(both, route, counts_layer="X"), "counts in X", "may hold the counts")
    assert_found(found(both, route, counts_layer="layers['X']"), "counts in layers['X']")


STUDIES = {
    "plain": lambda: cells(logged(COUNTS), counts=COUNTS),
    "corrected": lambda: cells(np.log1p(corrected(COUNTS)), umis=COUNTS, **VELOCYTO),
    "rivals": lambda: cells(scaled(COUNTS), one=COUNTS, two=thinned(COUNTS, 0.9)),
    "excluded": lambda: without_abundant_genes(180),
}


@pytest.mark.parametrize("route", ["cells", "compare"])
@pytest.mark.parametrize("name", STUDIES)
def test_neither_an_order_nor_an_unrelated_layer_changes_a_result(name, route):
    adata, rng = STUDIES[name](), np.random.default_rng(0)
    unrelated = {each: rng.poisson(2, adata.shape) for each in ("aaa", "adt_counts")}
    other = cells(adata.X, **unrelated, **{name: adata.layers[name] for name in list(adata.layers)[::-1] if name})
    other = other[rng.permutation(N_CELLS)][:, rng.permutation(N_GENES)].copy()
    for each in (adata, other):
        with warnings.catch_warnings():
            # They are compared below.
            warnings.simplefilter("ignore", fdrsafe.FdrWarning)
            call(each, route)
    first, second = (fdrsafe.get.summary_df(each)[["calibration", "warnings"]] for each in (adata, other))
    pd.testing.assert_frame_equal(first, second)
    np.testing.assert_allclose(other.var.loc[adata.var_names], adata.var, atol=1e-3)
    assert listed(adata) >= set(range(CHANGED))

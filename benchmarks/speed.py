"""Time and memory, each as a ratio within one run. Run it on an otherwise idle machine."""

import shutil
import subprocess
import tempfile
import tracemalloc
from importlib.metadata import version
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse

import atlases
import common
import fdrsafe
from common import seconds, verdict
from fdrsafe import studies
from release import in_new_process, source_of

# The peak comes from /proc where there is one: getrusage would count the parent that this process was forked from.
PEAK = """
import re, resource, sys, time, pathlib, anndata, numpy as np, fdrsafe
def peak():
    status = pathlib.Path("/proc/self/status")
    if status.exists():
        return int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30
"""
STATISTICS = f"""{PEAK}
def once(n):
    z = np.random.default_rng(0).normal(size=n)
    z[: n // 10] += 3
    start = time.perf_counter()
    fdrsafe.estimate(z, method=sys.argv[1])
    return time.perf_counter() - start
times = [once(int(n)) for n in sys.argv[2:]]
print(*times, peak())
"""
# The caller's time includes that of the cluster's scheduler, which runs in the same process.
FROM_ZARR = f"""{PEAK}
from contextlib import nullcontext
from distributed import Client
n_workers = int(sys.argv[3])
where = dict(n_workers=n_workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
with Client(**where) if n_workers else nullcontext() as client:
    adata = anndata.experimental.read_lazy(sys.argv[1])
    if client:
        # A running cluster's workers have made their imports.
        client.run(exec, "import anndata, dask.array, fdrsafe, zarr")
    start, busy = time.perf_counter(), time.process_time()
    fdrsafe.tl.fdr(adata, sample_key=sys.argv[2] or False, n_jobs=None if client else 1)
    spent = time.perf_counter() - start, time.process_time() - busy
    assert not fdrsafe.get.summary_df(adata)["calibration"].str.contains("no |pooled").any()
    print(*spent, max([peak(), *(client.run(peak).values() if client else ())]))
"""
ATLAS = """
import pathlib, sys, scanpy, atlases, common, fdrsafe
adata = atlases.in_memory(*map(pathlib.Path, sys.argv[1:]))
scanpy.tl.rank_genes_groups(adata, "cell_type", method="t-test")
print(*(common.seconds(lambda: fdrsafe.tl.fdr(adata, key), 2) for key in (None, "wilcoxon")))
"""
FIRST_CALL = """
import sys, time, anndata, fdrsafe
adata = anndata.read_h5ad(sys.argv[1])
for _ in range(3):
    start = time.perf_counter()
    fdrsafe.tl.fdr(adata)
    print(time.perf_counter() - start)
"""


def against_r(_):
    if not shutil.which("Rscript"):
        print("against_r: skipped; it needs R with qvalue and fdrtool (Debian: r-bioc-qvalue, r-cran-fdrtool)")
        return
    baseline = float(subprocess.check_output(["Rscript", Path(__file__).with_name("r_baseline.R"), "20000"]))
    z = studies.symmetric(20_000, rng=0).statistics
    ours = seconds(lambda: fdrsafe.estimate(z, method="paper", n_jobs=1), 7)
    verdict(
        f"paper, 20,000 statistics: {ours:.2f} s against R's {baseline:.1f} s, {baseline / ours:.0f} x",
        baseline / ours >= 60,
    )


def kang(arguments):
    adata = ad.read_h5ad(arguments.data / "kang_ifnb_2800_raw.h5ad")
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    steps = (lambda: sc.tl.rank_genes_groups(adata, "cell_type", method="wilcoxon"), lambda: fdrsafe.tl.fdr(adata))
    # The two take turns, as a shared machine's speed drifts.
    test, ours = np.min([[seconds(step, 1) for step in steps] for _ in range(5)], axis=0)
    with tempfile.TemporaryDirectory() as folder:
        adata.write_h5ad(Path(folder) / "kang.h5ad")
        first, *later = in_new_process(FIRST_CALL, Path(folder) / "kang.h5ad")
    verdict(f"13 Kang cell types: {ours:.1f} s against scanpy's {test:.1f} s, {ours / test:.2f} x", ours <= test)
    verdict(f"first call in a new process: {first:.1f} s, then {min(later):.1f} s", first - min(later) <= 3)


def importing(_):
    theirs, ours = (seconds(lambda name=name: in_new_process(f"import {name}")) for name in ("anndata", "fdrsafe"))
    verdict(f"import: {ours:.2f} s against anndata's {theirs:.2f} s, {ours / theirs:.2f} x", ours <= 1.25 * theirs)


def many_statistics(_):
    for method in ("adaptive", "paper"):
        *times, peak = in_new_process(STATISTICS, method, *[200_000] * 3, *[2_000_000] * 2)
        small, large = min(times[:3]), min(times[3:])
        verdict(
            f"{method}, 200,000 to 2,000,000: {small:.2f} s to {large:.1f} s, {large / small:.1f} x",
            large <= 12 * small,
        )
        verdict(f"{method}, 2,000,000: the process peaks at {peak:.2f} GiB", peak < 1.5)


def tested_cells(labels, n_genes, **options):
    """Sparse log counts, 5% of them non-zero, with scanpy's t-test run on them."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1.5, n_genes)
    rates = (0.055 * rates / rates.mean()).astype(np.float32)
    bands = []
    for start in range(0, len(labels), 2000):
        band = sparse.csr_matrix(
            rng.random((len(labels[start : start + 2000]), n_genes), dtype=np.float32) < rates, dtype=np.float32
        )
        band.data = np.log1p(rng.lognormal(1, 0.5, band.nnz)).astype(np.float32)
        bands.append(band)
    adata = ad.AnnData(sparse.vstack(bands, format="csr"))
    adata.obs["group"] = pd.Categorical(rng.permutation(labels).astype(str))
    sc.tl.rank_genes_groups(adata, "group", **options)
    return adata


def many_cells(_):
    times = []
    for n_cells in (10_000, 100_000):
        adata = tested_cells(np.arange(n_cells) % 4, 20_000, method="t-test")
        times.append(seconds(lambda adata=adata: fdrsafe.tl.fdr(adata), 1))
        size = adata.X.data.nbytes + adata.X.indices.nbytes
        tracemalloc.start()
        fdrsafe.tl.fdr(adata)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        verdict(
            f"{n_cells:,} cells: adds {peak / 1e6:.0f} MB to a matrix of {size / 1e6:.0f} MB, {peak / size:.2f} x",
            peak <= size,
        )
    small, large = times
    verdict(f"10,000 to 100,000 cells: {small:.1f} s to {large:.1f} s, {large / small:.1f} x", large <= 12 * small)


def atlas(arguments):
    adata = atlases.in_memory(arguments.data, arguments.cache)
    test = seconds(lambda: sc.tl.rank_genes_groups(adata, "cell_type", method="t-test"), 2)
    after_t, after_ranks = (seconds(lambda key=key: fdrsafe.tl.fdr(adata, key)) for key in (None, "wilcoxon"))
    verdict(
        f"200,000 cells, {adata.X.nnz:,} values: {after_t:.1f} s against {test:.1f} s for the t-test of scanpy "
        f"{version('scanpy')}, {after_t / test:.1f} x",
        after_t <= 2 * test,
    )
    verdict(f"after Wilcoxon: {after_ranks:.1f} s, {after_ranks / after_t:.2f} x that", after_ranks <= 1.5 * after_t)


def atlas_against_release(arguments):
    sources = source_of("0.2.0", arguments.cache), None
    before, now = (in_new_process(ATLAS, arguments.data, arguments.cache, source=each) for each in sources)
    for test, old, new in zip(("t-test", "Wilcoxon"), before, now, strict=True):
        verdict(f"200,000 cells, {test}: {new:.1f} s against {old:.1f} s in 0.2.0, {new / old:.2f} x", new <= 1.5 * old)


def cluster(arguments):
    path = atlases.on_disk(arguments.data, arguments.cache, 200_000)
    for sample_key, name in (("", "cells"), ("donor", "donors")):
        (serial, *_), (two, caller, _) = (in_new_process(FROM_ZARR, path, sample_key, workers) for workers in (0, 2))
        verdict(
            f"200,000 from zarr, {name}: {two:.1f} s on two workers, {serial:.1f} s on none, {serial / two:.2f} x",
            serial >= 1.3 * two,
        )
        print(f"        the caller does {caller / serial:.0%} of a serial run's work")


def large_atlas(arguments):
    path = atlases.on_disk(arguments.data, arguments.cache, 2_000_000)
    for sample_key, name in (("", "cells"), ("donor", "donors")):
        spent, _, peak = in_new_process(FROM_ZARR, path, sample_key, 2)
        verdict(f"2,000,000 from zarr, {name}: {spent:.0f} s, and no process exceeds {peak:.2f} GiB", peak < 2)


PARTS = {
    part.__name__: part
    for part in (
        against_r,
        kang,
        importing,
        many_statistics,
        many_cells,
        atlas,
        atlas_against_release,
        cluster,
        large_atlas,
    )
}

if __name__ == "__main__":
    common.run_parts(
        common.parser(__doc__, PARTS).parse_args(),
        PARTS,
        need_data={"kang", "atlas", "atlas_against_release", "cluster", "large_atlas"},
    )

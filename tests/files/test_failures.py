"""The command when a write cannot finish, and the advice that it gives."""

import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest

import making
from fdrsafe._cli import one_line
from making_tables import experiment

# A crash, or what libraries print as the interpreter ends, shows only from outside. One process serves all cases.
FAILING = textwrap.dedent("""
    import os, resource, signal
    import anndata
    from fdrsafe._cli import main

    def attempt(source, output):
        print(main([source, "-o", output, "-j", "1", *([] if source == "in.csv" else ["--groups", "a"])]))

    size, hard = os.path.getsize("in.h5ad"), resource.getrlimit(resource.RLIMIT_FSIZE)[1]
    for source, output, room in [
        ("in.h5ad", "out.h5ad", size + 5000), ("in.zarr", "out.h5ad", size // 2), ("in.h5ad", "out.zarr", 2000),
        ("in.zarr", "out.zarr", 2000), ("in.csv", "out.xlsx", 2000), ("in.csv", "out.csv", 2000),
    ]:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, hard))
        attempt(source, output)
    resource.setrlimit(resource.RLIMIT_FSIZE, (hard, hard))

    def terminated(*arguments, write=anndata.io.write_elem):
        os.kill(os.getpid(), signal.SIGTERM)
        write(*arguments)

    anndata.io.write_elem = terminated
    attempt("in.h5ad", "out.h5ad")
    attempt("in.zarr", "out.zarr")
    print(signal.getsignal(signal.SIGTERM) == signal.SIG_DFL)
    """)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX's limits and signals")
def test_a_full_disk_or_sigterm_is_one_line_and_leaves_no_file(ranked, tmp_path):
    ranked.write_h5ad(tmp_path / "in.h5ad")
    ranked.write_zarr(tmp_path / "in.zarr")
    making.table("DESeq2").to_csv(tmp_path / "in.csv")
    # Without -B, the limit on a file's size would leave cut bytecode for other tests to import.
    command = [sys.executable, "-B", "-c", FAILING]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout.split()) == (0, ["1"] * 6 + ["143", "143", "True"])
    lines = done.stderr.splitlines()
    assert [line.startswith("fdrsafe: error:") for line in lines] == [True] * 8
    assert "no room" in lines[0]
    assert "Terminated" in lines[-1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "in.h5ad", "in.zarr"]


def test_what_is_written_after_the_disk_has_filled_reads_back(tmp_path):
    import h5py

    from fdrsafe.files._hdf5 import _Unfailing

    names = np.array([f"gene{index}" for index in range(20_000)], dtype=object)
    with _Unfailing(tmp_path / "file.h5", "w+") as raw:
        raw.error = OSError("full")
        with h5py.File(raw, "w", rdcc_nbytes=0) as file:
            file.create_dataset("names", data=names, dtype=h5py.string_dtype(), chunks=(1000,))
            assert list(file["names"].asstr()[:]) == list(names)
    assert (tmp_path / "file.h5").stat().st_size == 0


def test_the_advice_for_top_genes_runs(run, ranked):
    import scanpy as sc

    making.rank(ranked, n_genes=50).write_h5ad("in.h5ad")
    code, _, err = run("in.h5ad", "-o", "out.h5ad")
    groupby = ranked.uns["rank_genes_groups"]["params"]["groupby"]
    eval(err[err.index("sc.tl.") : err.rindex(")") + 1], {"sc": sc, "adata": ranked, "groupby": groupby})
    assert (code, len(ranked.uns["rank_genes_groups"]["names"])) == (1, ranked.n_vars)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Rerun it with method='wilcoxon'.", "Rerun it with method='wilcoxon'."),
        ('Use method="paper", or `trust=True`.', "Use --method paper, or --trust."),
        ("Pass sample_key='donor id'; or sample_key=False.", "Pass --sample-key 'donor id'; or --sample-key none."),
        ("Or pass var_columns=False.", "Or pass --no-var-columns."),
        ("Then pass two conditions as `contrast`.", "Then pass two conditions as --conditions."),
        ("Pass share=False (or `min_effect`).", "Pass --no-share (or --min-effect)."),
        ("Call f(adata, key='a'), then key='a.b'.", "Call f(adata, key='a'), then --key a.b."),
        ('Pass log_base="e", or log_base=2.', "Pass --log-base e, or --log-base 2."),
    ],
)
def test_only_our_own_options_are_respelled(message, expected):
    assert one_line(message) == expected


def test_sorted_tables_share_by_gene_and_not_by_row(run):
    parts = [experiment(400, seed=seed).reset_index(names="gene").assign(cell_type=seed) for seed in (0, 1)]
    table = pd.concat(part.sort_values("pvalue", ignore_index=True) for part in parts)
    options = ("--share", "-j", "1")
    assert run("in.csv", "-o", "numbered.csv", *options, in_csv=table.to_csv())[0] == 0
    assert run("in.csv", "-o", "plain.csv", *options, in_csv=table.to_csv(index=False))[0] == 0
    np.testing.assert_array_equal(pd.read_csv("numbered.csv")["fdr"], pd.read_csv("plain.csv")["fdr"])
    assert "--names-col" in run("in.csv", "-o", "out.csv", *options, in_csv=table.drop(columns="gene").to_csv())[2]


def test_the_base_of_the_logarithms(run):
    table = experiment(400, same_error=True).assign(SE=0.2)
    assert "--log-base e" in run("in.csv", "-o", "log2.csv", "--min-effect", "0.3", in_csv=table.to_csv())[2]
    for name, base in (("e", np.e), ("10", 10)):
        text = table.assign(logFC=table["logFC"] / np.log2(base), SE=0.2 / np.log2(base)).to_csv()
        assert run("in.csv", "-o", "out.csv", "--min-effect", "0.3", "--log-base", name, in_csv=text)[::2] == (0, "")
        np.testing.assert_allclose(pd.read_csv("out.csv")["effect"], pd.read_csv("log2.csv")["effect"], atol=1e-4)

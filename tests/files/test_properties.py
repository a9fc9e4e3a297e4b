"""Seeded random tables, saved in random ways and damaged in random places."""

import csv
import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import making
from making_tables import layouts

TABLES = layouts(120) | {
    tool: making.table(tool, 120).rename_axis("gene").reset_index() for tool in ("DESeq2", "limma", "edgeR", "Seurat")
}
QUICK = ("--key-added", "new", "-j", "1", "-q")


def random_table(rng):
    table = TABLES[rng.choice(list(TABLES))].sample(frac=1, random_state=rng)
    # A workbook keeps 15 digits.
    digits = rng.choice([4, 7, 14])
    table = table.map(lambda cell: float(f"{cell:.{digits}g}") if isinstance(cell, float) else cell)
    table.loc[table.index[rng.integers(0, 120, 3)], table.select_dtypes(float).columns] = np.nan
    return table.assign(note=rng.choice(["Gène", "a, b", 'a "b"', "1-Mar", "a;b", "007"], 120))


def saved(table, rng):
    if rng.random() < 0.25:
        table.to_excel(buffer := io.BytesIO(), index=False, startrow=rng.integers(3))
        return buffer.getvalue()
    text = rng.choice(["", "Results of today\n\n"]) + table.to_csv(
        index=False,
        sep=rng.choice([",", ";", "\t", "|"]),
        decimal=rng.choice([".", ","]),
        na_rep=rng.choice(["", "NA", "#N/A"]),
        quoting=(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)[rng.integers(2)],
        lineterminator=rng.choice(["\n", "\r\n"]),
    )
    data = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data, mtime=0) if rng.random() < 0.3 else data


def damaged(data, rng):
    if data.startswith(b"PK") and rng.random() < 0.7:
        # Damage to the XML inside, which the archive's checksums would otherwise catch first.
        with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
            victim = rng.choice([name for name in archive.namelist() if not name.startswith("docProps")])
            for name in archive.namelist():
                copy.writestr(name, damaged(archive.read(name), rng) if name == victim else archive.read(name))
        return buffer.getvalue()
    start, length = rng.integers(rng.choice([min(200, len(data)), len(data)])), rng.choice([1, 4, 60, len(data)])
    filling = (b"", rng.bytes(min(length, 60)), b'"', b"\n", b"-", b"e9")[rng.integers(6)]
    return data[:start] + filling + data[start + length :]


@pytest.mark.parametrize("seed", range(20))
def test_a_table_that_is_saved_again_gives_the_same_result(run, seed):
    rng = np.random.default_rng(seed)
    table, middle = random_table(rng), f"middle.{rng.choice(['csv', 'tsv.gz', 'xlsx'])}"
    assert run("in.csv", "-o", "first.csv", *QUICK, in_csv=table.to_csv(index=False))[0] == 0
    assert run("in.dat", "-o", middle, *QUICK, in_dat=saved(table, rng))[0] == 0
    assert run(middle, "-o", "last.csv", *QUICK, "--key-added", "again")[0] == 0
    first, last = (pd.read_csv(name, dtype={"note": str}) for name in ("first.csv", "last.csv"))
    pd.testing.assert_frame_equal(last.iloc[:, :-6], first, check_dtype=False, rtol=1e-9)
    np.testing.assert_allclose(last["again_fdr"], first["new_fdr"], rtol=1e-9)


@pytest.mark.parametrize("seed", range(80))
def test_damaged_bytes_give_a_result_or_one_line(run, seed):
    rng = np.random.default_rng(seed)
    code, out, err = run("in.dat", "-o", "out.csv", *QUICK, in_dat=damaged(saved(random_table(rng), rng), rng))
    assert (out, Path("out.csv").exists()) == ("", code == 0)
    if code == 0:
        assert pd.read_csv("out.csv")["new_fdr"].dropna().between(0, 1).all()
    else:
        assert (code, err.count("\n"), err.startswith("fdrsafe: error: ")) == (1, 1, True)

import csv
import gzip
import io
import re
import zipfile
from pathlib import Path

import anndata as ad
import numpy as np
import openpyxl
import pandas as pd
import pytest

import fdrsafe
import making
from fdrsafe.files import _paths

NAMES = ["NA", "1-Mar", "007", "=A1", "#N/A", "1e5", "Gène, µ"]


def clean_table(tool="DESeq2"):
    table = making.table(tool)
    if "names" in table:
        return table.assign(names=[*NAMES, *table["names"][len(NAMES) :]]).set_index("names")
    table.index = [*NAMES, *table.index[len(NAMES) :]]
    table.iloc[-1] = np.nan
    return table


def read_cells(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def as_xlsx(table, start=0):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["About these results"])
    page = book.create_sheet("results")
    for row in [["Treated against control"]] * start + [[table.index.name, *table.columns]]:
        page.append(row)
    for name, *values in table.itertuples():
        page.append([name, *(None if np.isnan(value) else value for value in values)])
        page.cell(page.max_row, 1).data_type = "s"
    book.save(buffer)
    return buffer.getvalue()


def as_strict_xlsx(table):
    usual, strict = b"schemas.openxmlformats.org/", b"purl.oclc.org/ooxml/"
    with zipfile.ZipFile(io.BytesIO(as_xlsx(table))) as book, zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
        for name in book.namelist():
            part = re.sub(usual + rb"(spreadsheetml|officeDocument)/2006/", strict + rb"\1/", book.read(name))
            copy.writestr(name, part)
    return buffer.getvalue()


FORMS = {
    "plain": lambda t: t.to_csv(),
    "R write.csv": lambda t: t.to_csv(quoting=csv.QUOTE_NONNUMERIC, na_rep="NA"),
    "R write.table": lambda t: t.to_csv(sep="\t", index_label=t.index.name or False, na_rep="NA"),
    "spaces": lambda t: t.to_csv(sep=" ", index_label=t.index.name or False, na_rep="NA"),
    "utf-8 mark": lambda t: t.to_csv(lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": lambda t: t.to_csv(sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.to_csv().encode("utf-16-be"),
    "cp1252": lambda t: t.to_csv().encode("cp1252"),
    "old Mac lines": lambda t: t.to_csv(lineterminator="\r"),
    "decimal commas": lambda t: t.to_csv(sep=";", decimal=",", na_rep="#N/A"),
    "quoted decimal commas": lambda t: t.to_csv(decimal=","),
    "thousands": lambda t: t.to_csv(float_format=lambda x: f"{x:,.10f}" if abs(x) > 1000 else repr(float(x))),
    "upper case": lambda t: t.rename(columns=str.upper).to_csv(),
    "title and empty rows": lambda t: (
        "Results, by p value\n\n# made today\n" + t.to_csv().replace("\ng20", "\n\n,,,\ng20")
    ),
    "trailing delimiters": lambda t: t.to_csv().replace("\n", ",\n"),
    "gzip": lambda t: gzip.compress(t.to_csv().encode()),
    "xlsx": as_xlsx,
    "Strict Open XML": as_strict_xlsx,
    "xlsx with a title": lambda t: as_xlsx(t, 2),
}


@pytest.mark.parametrize(
    ("tool", "form"),
    [("DESeq2", form) for form in FORMS]
    + [
        (tool, form)
        for tool in ("limma", "edgeR", "Seurat", "scanpy")
        for form in ("R write.table", "decimal commas", "xlsx")
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_result(run, tool, form):
    table = clean_table(tool)
    code, out, _ = run("in.dat", "-o", "out.csv", in_dat=FORMS[form](table))
    assert code == 0
    assert f"{tool} table" in out
    cells, expected = read_cells("out.csv"), fdrsafe.estimate(table)
    assert cells.iloc[:, 0].tolist() == table.index.tolist()
    added = expected.to_frame()[["fdr", "Fdr_tail", "qvalue", "lfsr", "effect", "effect_sd"]]
    assert cells.columns[1:].str.lower().tolist() == [*table.columns.str.lower(), *added.columns.str.lower()]
    numbers = pd.read_csv("out.csv").iloc[:, 1:]
    np.testing.assert_allclose(numbers, np.column_stack([table, added]), rtol=1e-6)


def test_cells_come_out_as_they_went_in(run):
    text = clean_table().to_csv(float_format="%.6E", na_rep="NA")
    text = re.sub(r"(?m)^(g9,[^,]*,[^,]*,[^,]*),[^,]*,[^,]*", r"\1,Inf,<2e-16", text)
    assert run("in.csv", "-o", "out.tsv.gz", "-q", in_csv=text) == (0, "", "")
    cells = pd.read_csv("out.tsv.gz", sep="\t", dtype=str, keep_default_na=False)
    pd.testing.assert_frame_equal(cells.iloc[:, :-6], read_cells("in.csv"))
    assert float(cells["fdr"][9]) < 1e-6


def test_names_stay_text_in_xlsx(run):
    table = clean_table()
    assert run("in.csv", "-o", "out.xlsx", in_csv=table.to_csv())[0] == 0
    rows = list(openpyxl.load_workbook("out.xlsx").active.iter_rows(min_row=2, max_row=len(NAMES) + 1))
    assert [(row[0].value, row[0].data_type) for row in rows] == [(name, "s") for name in NAMES]
    np.testing.assert_allclose([row[4].value for row in rows], table["stat"][: len(NAMES)])


def test_options_reach_the_pipeline(run):
    table = clean_table("edgeR").set_axis(["effect", "level", "test", "chance", "fdr"], axis=1)
    options = ["--pvalue-col", "chance", "--sign-col", "effect", "--method", "paper", "--seed", "3", "-j", "1"]
    options += ["--key-added", "safe", "--plot", "overview.png"]
    assert run("in.csv", "-o", "out.csv", *options, in_csv=table.to_csv(sep=";"))[0] == 0
    expected = fdrsafe.estimate(table, pvalue_col="chance", sign_col="effect", method="paper", rng=3)
    np.testing.assert_allclose(pd.read_csv("out.csv")["safe_fdr"], expected.fdr, rtol=1e-6)
    assert Path("overview.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("kind", "output"), [("h5ad", "h5ad"), ("zarr", "zarr"), ("h5ad", "zarr"), ("zarr", "h5ad")])
def test_an_anndata_gains_our_fields(run, ranked, estimated, kind, output):
    del ranked.uns["t-test"], ranked.uns["rank_genes_groups"]
    getattr(ranked, f"write_{kind}")(f"in.{kind}")
    if kind == output:
        getattr(ad.AnnData(np.ones((1, 1))), f"write_{output}")(f"out.{output}")
    code, out, _ = run(f"in.{kind}", "-o", f"out.{output}", "--key", "wilcoxon")
    assert (code, "3 groups" in out) == (0, True)
    written = getattr(ad, f"read_{output}")(f"out.{output}")
    np.testing.assert_array_equal(written.var["fdr_a"], estimated.var["fdr_a"])
    np.testing.assert_array_equal(fdrsafe.get.fdr_df(written)["qvalue"], fdrsafe.get.fdr_df(estimated)["qvalue"])
    assert (written.X != ranked.X).nnz == 0
    assert "fdrsafe" not in getattr(ad, f"read_{kind}")(f"in.{kind}").uns


TEXT = clean_table().to_csv()


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (b"", [], "is empty"),
        ("\n \n", [], "is empty"),
        (TEXT.splitlines()[0], [], "no rows"),
        (TEXT[: TEXT.index("g300") + 30], [], "truncated"),
        (gzip.compress(TEXT.encode())[:-200], [], "truncated"),
        (as_xlsx(clean_table())[:-200], [], "truncated"),
        (b"\x89HDF\r\n\x1a\n", ["-o", "out.h5ad"], "truncated"),
        (bytes(range(256)) * 9, [], "not text"),
        (TEXT.replace("\ng50,", "\ng50,1,"), [], "Row 52 has 8 cells"),
        (TEXT.replace("\ng50,", "\ng50,about "), [], "in row 52"),
        (clean_table().to_csv(sep=";", decimal=",").replace(";0,", ";0.", 3), [], "in row"),
        (clean_table("limma").to_csv(header=False), [], "no header"),
        (clean_table().iloc[:, :4].to_csv(header=False, sep="\t"), [], "no header"),
        ("a,b\n1,2\n", [], "--pvalue-col"),
        (clean_table().query("padj < 0.05").to_csv(), [], "hits"),
        (TEXT, ["--pvalue-col", "padj"], "adjusted"),
        (TEXT, ["--pvalue-col", "nothing"], "no column"),
        (TEXT, ["--method", "best"], "--method"),
        (TEXT, ["--key", "x"], "does not apply"),
        (TEXT, ["-o", "in.csv"], "--overwrite"),
        (TEXT, ["-o", "out.doc"], "format"),
        (TEXT, ["-o", "out.h5ad"], "a table to"),
        (TEXT, ["-o", "nowhere/out.csv"], "does not exist"),
        (TEXT, ["--plot", "plot.png", "--plot-group", "x"], "no results for 'x'"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_an_error_is_one_line_and_changes_no_file(run, tmp_path, content, options, words):
    code, out, err = run("in.csv", "-o", "out.csv", *options, in_csv=content, out_csv="earlier")
    assert code != 0
    assert (out, err.count("\n")) == ("", 1)
    assert words in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_the_input_is_replaced_only_on_request(run, tmp_path):
    (tmp_path / "link.csv").symlink_to("in.csv")
    assert run("in.csv", "-o", "link.csv", in_csv=TEXT)[0] == 1
    assert run("in.csv", "-o", "in.csv", "--overwrite")[0] == 0
    assert "qvalue" in read_cells("in.csv")
    assert "other sheets" in run("in.xlsx", "-o", "in.xlsx", "--overwrite", in_xlsx=as_xlsx(clean_table()))[2]


def test_the_size_limit(run, tmp_path):
    with (tmp_path / "in.csv").open("wb") as file:
        file.truncate(_paths.MAX_TABLE_BYTES + 1)
    assert "limit of 500 MB" in run("in.csv", "-o", "out.csv")[2]


def test_help_and_version(run):
    assert run("--version") == (0, f"fdrsafe {fdrsafe.__version__}\n", "")
    assert "--workers" in run("--help")[1]


def test_another_tools_fdr_column_is_kept_beside_ours(run):
    table = clean_table("edgeR").rename(columns=str.lower)
    code, _, err = run("in.csv", "-o", "out.csv", in_csv=table.to_csv())
    assert (code, "'fdrsafe_fdr'" in err) == (0, True)
    assert read_cells("out.csv")["fdr"].equals(read_cells("in.csv")["fdr"])
    np.testing.assert_allclose(pd.read_csv("out.csv")["fdrsafe_fdr"], fdrsafe.estimate(table).fdr)
    assert "--key-added" in run("out.csv", "-o", "again.csv")[2]


def test_galaxys_deseq2_has_no_header(run):
    table = making.table("DESeq2").rename(index={"g5": "T"})
    code, out, _ = run("in.dat", "-o", "out.csv", in_dat=table.to_csv(sep="\t", header=False))
    assert (code, "Galaxy" in out) == (0, True)
    written = pd.read_csv("out.csv", index_col="GeneID")
    assert written.index.tolist() == table.index.tolist()
    np.testing.assert_allclose(written["fdr"], fdrsafe.estimate(table).fdr, rtol=1e-6)


def test_several_group_columns(run):
    table = pd.concat(making.table("edgeR").assign(tissue=name, day=day) for name in ("gut", "skin") for day in (1, 7))
    assert (
        "--group-col: 'tissue', 'day'"
        in run("in.csv", "-o", "out.csv", "--group-col", "tissue", in_csv=table.to_csv())[2]
    )
    code, out, _ = run("in.csv", "-o", "out.csv", "--group-col", "tissue", "--group-col", "day", "-j", "1")
    assert (code, "4 groups" in out, "skin | 7" in out) == (0, True, True)


@pytest.mark.parametrize(
    ("column", "labels"), [("cluster", ["1.1", "1.10"]), ("cluster", ["1.10", "2"]), ("part", ["1.1", "1.10"])]
)
def test_labels_that_look_like_numbers_keep_their_spelling_in_xlsx(run, column, labels):
    table = pd.concat(making.table("edgeR").assign(**{column: label}) for label in labels)
    assert run("in.csv", "-o", "out.xlsx", "--group-col", column, "-j", "1", in_csv=table.to_csv())[0] == 0
    assert pd.read_excel("out.xlsx", dtype=object)[column].unique().tolist() == labels


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Toë Bîvô-Noçfötä", "cp1252"), ("5’ ±2 µM", "cp1252"), ("рибосомный белок большой субъединицы", "cp1251")],
)
def test_one_name_in_a_legacy_encoding(run, name, encoding):
    table = making.table("edgeR").rename(index={"g7": name})
    code, _, err = run("in.csv", "-o", "out.csv", in_csv=table.to_csv().encode(encoding))
    assert (code, "--encoding" in err) == (0, True)
    assert read_cells("out.csv").iloc[7, 0] == name


def test_a_guess_can_be_overruled(run):
    table = making.table("edgeR").query("abs(logFC) > 0.1")
    assert "pass --trust" in run("in.csv", "-o", "out.csv", in_csv=table.to_csv())[2]
    code, _, err = run("in.csv", "-o", "out.csv", "--trust")
    assert (code, "warning: The table looks filtered" in err) == (0, True)


@pytest.mark.parametrize("own", [["effect"], ["Effect", "lfsr"], ["effect_sd", "fdrsafe_effect"]])
def test_own_columns_named_like_the_effects_are_kept(run, own):
    table = clean_table().assign(**dict.fromkeys(own, "mine"))
    code, _, err = run("in.csv", "-o", "out.csv", in_csv=table.to_csv())
    written, prefix = pd.read_csv("out.csv"), "fdrsafe_" * (1 + ("fdrsafe_effect" in own))
    assert (code, err.count("\n"), f"{prefix}effect_sd" in err) == (0, 1, True)
    assert (written[own] == "mine").all(axis=None)
    assert written.columns[-6:-2].tolist() == ["fdr", "Fdr_tail", "qvalue", f"{prefix}lfsr"]
    np.testing.assert_allclose(written[f"{prefix}effect"], fdrsafe.estimate(table).effect, rtol=1e-6)

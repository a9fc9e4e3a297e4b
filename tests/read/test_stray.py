"""Rows of totals, units and the like."""

import pandas as pd
import pytest

import making
from fdrsafe._cli import main
from making_tables import read

TABLE = making.table("DESeq2")
HEADER, *ROWS = TABLE.to_csv().splitlines()
TOTAL = ",".join(["Total", *TABLE.sum().round(2).astype(str)])
UNITS = ",counts,log2,log2,sd,p,p"


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([HEADER, *ROWS, TOTAL], "Row 402 ('Total') holds the totals"),
        ([HEADER, TOTAL.replace("Total", ""), *ROWS], "Row 2 holds the totals"),
        ([HEADER, *ROWS[:50], TOTAL, *ROWS[50:]], "delete row 52"),
        ([HEADER, *ROWS, "Total,400"], "Row 402 has 2 cells"),
        ([HEADER, UNITS, *ROWS], "Row 2 holds text"),
        (["My results", HEADER, "id" + ",(a.u.)" * 6, *ROWS], "Row 3 holds text"),
        ([HEADER, *ROWS[:50], HEADER, *ROWS[50:]], "Row 52 holds text"),
    ],
    ids=["total", "total on top", "subtotal", "short total", "units", "title and units", "second header"],
)
def test_the_row_is_named(lines, words, tmp_path, capsys):
    (tmp_path / "in.csv").write_text("\n".join(lines))
    assert main([str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")]) == 1
    assert words in capsys.readouterr().err


def test_a_row_that_can_be_read_gets_a_warning():
    (caution,) = read(pd.concat([TABLE, TABLE.mean().to_frame("Average").T])).cautions
    assert caution.startswith("Row Average holds the totals or means")


def test_a_gene_can_be_called_sum():
    assert read(TABLE.rename({"g399": "SUM"})).cautions == ()


def test_decimal_commas_are_no_units():
    table = TABLE.astype(object)
    table.iloc[0] = "0,5"
    with pytest.raises(ValueError, match="one decimal mark"):
        read(table)

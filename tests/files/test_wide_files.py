from pathlib import Path

import numpy as np
import pandas as pd

from fdrsafe import files
from making_tables import perseus

ADDED = ["fdr", "Fdr_tail", "qvalue", "lfsr", "effect", "effect_sd"]


def test_each_comparison_gains_its_own_columns(run):
    source = Path(__file__).parents[1] / "data" / "tools" / "limma_write_fit.tsv.gz"
    assert run(str(source), "-o", "out.csv", "-j", "1")[0] == 0
    table = pd.read_csv("out.csv", index_col=0)
    assert table.columns[-12:].tolist() == [f"{name}_condition{level}" for level in "bc" for name in ADDED]
    assert table["effect_conditionb"][:30].median() > 1 > -1 > table["effect_conditionc"][:30].median()
    code, _, err = run("out.csv", "-o", "again.csv", "-j", "1")
    assert (code, "--key-added" in err) == (1, True)


def test_perseuss_annotations_and_a_title_are_passed_over(run):
    table = perseus(labels=("B_A", "C_A"))
    text = "My proteins\n" + table.to_csv(sep="\t", index=False)
    code, out, _ = run("in.txt", "-o", "out.csv", "-j", "1", in_txt=text)
    assert (code, "2 groups" in out, "Perseus table" in out) == (0, True, True)
    found = pd.read_csv("out.csv")["qvalue_C_A"] <= 0.05
    assert (len(found), np.sum(found[:60]) >= 50, np.sum(found[60:]) <= 6) == (400, True, True)

    table.iloc[:, ::-1].to_excel("in.xlsx", index=False)
    assert len(files.read_xlsx(Path("in.xlsx"), []).cells) == 400

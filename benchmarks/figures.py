"""Draws the pictures of docs/accuracy.md from its own tables, so that the two cannot disagree."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

DOCS = Path(__file__).parents[1] / "docs"
#: Ours come first in every table. The colours are Okabe and Ito's.
STYLES = {
    "fdrsafe": ("#0072B2", "o"),
    "with counts": ("#0072B2", "o"),
    "table alone": ("#56B4E9", "D"),
    "paper": ("#56B4E9", "D"),
    "padj": ("#D55E00", "s"),
    "pvals_adj": ("#D55E00", "s"),
    "voom": ("#009E73", "^"),
    "locfdr": ("#009E73", "^"),
    "IHW": ("#CC79A7", "v"),
    "PyDESeq2": ("#CC79A7", "v"),
    "qvalue": ("#CC79A7", "v"),
}


def tables_under_pictures(text):
    """Each picture's file, and the first table after it."""
    for path, lines in re.findall(r"!\[[^]]*\]\((\S+)\).*?\n((?:\|[^\n]*\n)+)", text, re.DOTALL):
        header, _, *rows = ([cell.strip(" `") for cell in line.strip("|").split("|")] for line in lines.splitlines())
        yield path, pd.DataFrame(rows, columns=header).set_index(header[0])


def draw(table):
    """Cells hold an error, or discoveries with their FDP in brackets."""
    # Where some rows have brackets, the others hold other measures.
    bracketed = table.iloc[:, 0].str.contains("(", regex=False)
    table = table[bracketed] if (paired := bracketed.any()) else table
    numbers = {
        method: table[method].str.extract(r"([\d.,]+)(?: \(([\d.]+)\))?") for method in table if method in STYLES
    }
    figure, axes = plt.subplots(
        1, 1 + int(paired), figsize=(7, 1.1 + 0.27 * len(table)), sharey=True, layout="constrained", squeeze=False
    )
    rows = np.arange(len(table))
    for offset, (method, parts) in zip(np.linspace(-0.2, 0.2, len(numbers)), numbers.items(), strict=True):
        colour, marker = STYLES[method]
        for ax, (_, values) in zip(axes[0], parts.items(), strict=False):
            ax.plot(values.str.replace(",", "").astype(float), rows + offset, marker, c=colour, ms=4, label=method)
    first, last = axes[0, 0], axes[0, -1]
    first.set(yticks=rows, yticklabels=table.index, ylim=(len(table) - 0.5, -0.5))
    first.set_xlabel("true discoveries" if paired else "RMSE of the fdr")
    if paired:
        last.axvline(0.05, c="black", lw=0.8, ls=":")
        last.set_xlabel("share false, at a stated 5%")
    for ax in axes[0]:
        ax.set_xlim(left=-0.02 * ax.get_xlim()[1])
        ax.spines[["top", "right"]].set_visible(False)
        for row in rows[::2]:
            ax.axhspan(row - 0.5, row + 0.5, color="0.95", lw=0, zorder=0)
    figure.legend(*first.get_legend_handles_labels(), loc="outside upper center", ncols=len(numbers), frameon=False)
    return figure


if __name__ == "__main__":
    plt.rcParams["font.size"] = 8
    for path, table in tables_under_pictures((DOCS / "accuracy.md").read_text(encoding="utf-8")):
        draw(table).savefig(DOCS / path, dpi=120)

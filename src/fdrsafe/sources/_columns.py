"""Which column of a result table is which."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, fields, replace

import pandas as pd

from ._checks import listing


@dataclass(frozen=True)
class Columns:
    """The column for each role, where the table has one."""

    statistic: Hashable | None = None
    pvalue: Hashable | None = None
    sign: Hashable | None = None
    covariate: Hashable | None = None
    group: Hashable | None = None
    names: Hashable | None = None
    adjusted: Hashable | None = None
    standard_error: Hashable | None = None
    in_group: Hashable | None = None
    in_reference: Hashable | None = None


# Names are compared in lower case, without punctuation, and the first that the table has wins.
_SYNONYMS = {
    "statistic": "stat statistic scores t tvalue tstat z zscore zvalue score",
    "pvalue": "pvalue pval pvals pvalues p rawp",
    "sign": "log2foldchange logfoldchanges logfc avglog2fc avglogfc log2fc logfoldchange lfc meanchange avgdiff",
    "covariate": "basemean aveexpr logcpm",
    "group": "group cluster contrast comparison",
    "names": "names variable unnamed0 geneid ensemblgeneid ensgene gene genes name feature source id row "
    "genename symbol",
    "adjusted": "padj adjpval adjpvalue pvaladj pvalsadj pvalueadj padjust fdr fwer qvalue qval",
    "standard_error": "lfcse",
    "in_group": "pct1 pctnzgroup",
    "in_reference": "pct2 pctnzreference",
}
_TOOLS = {
    "pertpy": "variable pvalue adjpvalue",
    "DESeq2": "basemean log2foldchange",
    "limma": "aveexpr pvalue",
    "edgeR": "logcpm pvalue",
    "Seurat": "pval pct1 pct2",
    "decoupler": "meanchange reference",
    "scanpy": "scores",
}
_ADJUSTED = re.compile(r"adj|fdr|fwer|bonf|holm|corrected|^qval|^q$|^bh|bh$|^svalue")
_RAW = re.compile(r"unadj|uncorr|nonadj|notadj")


def plain(name: Hashable) -> str:
    """A column's name in lower case, without punctuation."""
    return re.sub(r"[\W_]", "", str(name).casefold())


def is_result_column(name: Hashable) -> bool:
    """Whether a column of this name holds a statistic or a p-value, raw or adjusted."""
    return any(plain(name) in _SYNONYMS[role].split() for role in ("statistic", "pvalue", "adjusted"))


def is_name_column(name: Hashable) -> bool:
    """Whether a column of this name identifies genes."""
    return plain(name) in _SYNONYMS["names"].split()


def recognise_tool(table: pd.DataFrame) -> str:
    """The tool that writes these columns, or an empty string."""
    present = {plain(name) for name in table.columns}
    return next((tool for tool, signature in _TOOLS.items() if present >= set(signature.split())), "")


def holds_results(table: object) -> bool:
    """Whether `table` is a DataFrame with a recognisable statistic or p-value."""
    if not isinstance(table, pd.DataFrame):
        return False
    return any(is_result_column(name) and not _ADJUSTED.search(plain(name)) for name in table.columns)


def find_columns(table: pd.DataFrame, named: Columns) -> Columns:
    """Complete the user's choices with the columns that are recognised by name."""
    found = {role.name: _find(table, role.name, getattr(named, role.name)) for role in fields(Columns)}
    columns = Columns(**found)
    # A statistic or p-value that the user named is not second-guessed through a column that they did not name.
    if named.statistic is not None and named.pvalue is None and columns.statistic != _find(table, "statistic", None):
        columns = replace(columns, pvalue=None, adjusted=None, standard_error=None)
    if named.pvalue is not None and named.statistic is None and columns.pvalue != _find(table, "pvalue", None):
        columns = replace(columns, statistic=None, adjusted=None, standard_error=None)

    if columns.pvalue is not None and _ADJUSTED.search(name := plain(columns.pvalue)) and not _RAW.search(name):
        raise ValueError(
            f"{columns.pvalue!r} holds adjusted p-values, but the fdr needs the raw ones. Name their column."
        )
    if columns.statistic is None and columns.pvalue is None:
        only = "" if columns.adjusted is None else f"{columns.adjusted!r} holds adjusted p-values, which will not do. "
        raise ValueError(
            f"The table has no recognisable column of statistics or raw p-values. {only}Name one with "
            f"`statistic_col` or `pvalue_col`. Its columns are {listing(table.columns)}."
        )
    return columns


def _find(table: pd.DataFrame, role: str, named: Hashable | None) -> Hashable | None:
    if named is False:
        return None
    if named is None:
        candidates = ([name for name in table.columns if plain(name) == synonym] for synonym in _SYNONYMS[role].split())
        matches = next((names for names in candidates if names), [])
    else:
        matches = [name for name in table.columns if name == named]
        matches = matches or [name for name in table.columns if plain(name) == plain(named)]
        if not matches:
            raise KeyError(f"The table has no column {named!r}. Its columns are {listing(table.columns)}.")
    # Gene names and adjusted p-values are only passed on, so a repeat of those does no harm.
    if len(matches) > 1 and (role not in ("names", "adjusted") or len(set(matches)) < len(matches)):
        raise ValueError(
            f"The columns {listing(matches)} could each be the {role}. Name the one to use, or rename them."
        )
    return matches[0] if matches else None

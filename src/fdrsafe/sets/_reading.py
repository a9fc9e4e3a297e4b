"""Sets from a dictionary, a GMT file or a long table; and their genes among the data's."""

import codecs
import gzip
import os
import warnings
import zlib
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import listing
from .._types import FdrWarning
from ..read.tables import from_polars

#: Few names match if they are less than this part of the sets' genes, and of the data's.
_FEW = 0.25
_GMT = "A GMT file has a set on each line: its name, a description and its genes, separated by tabs."


def read_sets(sets: Any) -> pd.DataFrame:
    """A row for each `source` and `target`, which are categories of text in the order of the alphabet, and `weight`."""
    sets = _read_gmt(Path(sets).expanduser()) if isinstance(sets, str | os.PathLike) else from_polars(sets)
    table = _from_mapping(sets) if isinstance(sets, Mapping) else sets
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"`sets` must be a dictionary, the path of a GMT file or a table, not {type(sets).__name__}.")
    if not {"source", "target"} <= set(table.columns):
        raise ValueError(
            "A table of sets has a row for each gene of each set, with the columns 'source' (the set), 'target' (the "
            f"gene) and optionally 'weight'. This one has {listing(table.columns)}: rename them."
        )
    table = table.dropna(subset=["source", "target"])
    # DoRothEA's own tables call the weight the mode of regulation.
    given = table.get("weight", table.get("mor", pd.Series(1.0, table.index)))
    weight = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~np.isfinite(weight)).any():
        name, gene = table[["source", "target"]].iloc[bad.argmax()]
        raise ValueError(f"Weights must be finite numbers, but {gene!r} has {given.iloc[bad.argmax()]} in {name!r}.")
    table = pd.DataFrame({"source": as_names(table["source"]), "target": as_names(table["target"]), "weight": weight})
    table = table[weight != 0].drop_duplicates()
    if table.empty:
        raise ValueError("`sets` holds no genes.")
    if (twice := table.duplicated(["source", "target"])).any():
        name, gene, _ = table[twice].iloc[0]
        raise ValueError(f"{gene!r} is in {name!r} more than once, with different weights. Keep one of them.")
    return table


def as_names(column: pd.Series) -> pd.Categorical:
    codes, names = pd.factorize(column)
    # A gap turns a column of Entrez IDs into floats.
    return pd.Categorical([f"{each:.0f}" if isinstance(each, float) else str(each).strip() for each in names])[codes]


def _from_mapping(sets: Mapping[Any, Any]) -> pd.DataFrame:
    genes, weights = [], []
    for name, members in sets.items():
        if not pd.api.types.is_list_like(members):
            raise TypeError(f"A set is a list of genes, or a dictionary of their weights, but {name!r} is {members!r}.")
        is_weighted = isinstance(members, Mapping) or (isinstance(members, pd.Series) and members.dtype.kind == "f")
        is_weighted |= isinstance(members, pd.Series) and members.dtype.kind == "i" and members.index.dtype.kind == "O"
        genes.append(list(members.keys() if is_weighted else members))
        weights.append([weight for _, weight in members.items()] if is_weighted else [1.0] * len(genes[-1]))
    source = np.repeat(np.array(list(map(str, sets)), dtype=object), list(map(len, genes)))
    return pd.DataFrame(
        {"source": source, "target": list(chain(*genes)), "weight": list(chain(*weights))}, dtype=object
    )


def _read_gmt(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    try:
        data = gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
    except (EOFError, OSError, zlib.error) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}).") from None
    try:
        text = data.decode("utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not plain text. {_GMT}")
    sets: dict[str, Any] = {}
    for number, line in enumerate(text.replace("\ufeff", "").rstrip("\x1a").splitlines(), 1):
        # A spreadsheet quotes some cells, and fills short lines with empty ones.
        name, *cells = (each.strip().strip('"').strip() for each in line.split("\t"))
        if name.startswith("#") or not (name or any(cells)):
            continue
        if not (name and cells):
            raise ValueError(f"Line {number} of {path} has no {'tabs' if name else 'name'}: {line[:60]!r}. {_GMT}")
        if [name, *cells[:1]] == ["source", "target"]:
            raise ValueError(f"{path} is a long table, and no GMT file. Read it with pandas, and pass the DataFrame.")
        genes: Any = set(cells[1:]) - {""}
        if genes and all("," in each for each in genes):
            # Enrichr writes a weight after each gene.
            genes = dict(each.split(",", 1) for each in genes)
        if sets.setdefault(name, genes) != genes:
            raise ValueError(
                f"Line {number} of {path} repeats the name {name!r}, with other genes. Rename one of them."
            )
    return sets


def match(table: pd.DataFrame, genes: pd.Index, min_genes: int) -> sparse.csr_array:
    """Sets × `genes` of weights. Genes that share a name all count."""
    source, target = table["source"].cat, table["target"].cat
    place = target.categories.get_indexer(genes)
    found = np.flatnonzero(place >= 0)
    shape = len(source.categories), len(target.categories)
    weights = sparse.csr_array((table["weight"], (source.codes, target.codes)), shape)
    weights = weights @ sparse.csr_array((np.ones(len(found)), (place[found], found)), (shape[1], len(genes)))
    n_found, is_enough = len(set(place[found])), np.diff(weights.indptr).max() >= min_genes
    if n_found < _FEW * min(shape[1], len(genes)):
        theirs, ours = target.categories.difference(genes), genes.difference(target.categories)
        differ_in_case = target.categories.str.upper().isin(genes.str.upper()).sum() > 2 * n_found + 1
        message = (
            f"Only {n_found:,} of the sets' {shape[1]:,} genes are in the data. The sets have names like "
            f"{theirs[len(theirs) // 2]!r}, and the data like {ours[len(ours) // 2]!r}. "
            + "Many differ only in case, as human and mouse symbols do. " * bool(differ_in_case)
            + "Use sets for your species, or name a column of var with their kind of names as `gene_symbols`."
        )
        if not is_enough:
            raise ValueError(message)
        warnings.warn(message, FdrWarning, stacklevel=3)
    return weights

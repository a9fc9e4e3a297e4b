"""From a stored run to the stored sets."""

from __future__ import annotations

import os
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._docs import with_worker_parameters
from .._lazy import is_a, loaded
from .._messages import listing
from .._rerun import changed, read_again
from .._settings import as_count
from .._types import FdrWarning, Floats, Refusal
from ..counts import find_counts, pseudobulk
from ..de.samples import SetTest, set_test
from ..design import with_directions
from ..engine import Engine, one_blas_thread
from ..read import Comparison, Source
from ..storage import DEFAULT_KEY, find_groups, sets_key, write_sets
from ._reading import as_names, match, read_sets
from ._table import group_table

if TYPE_CHECKING:
    from anndata import AnnData
    from pydeseq2.ds import DeseqStats

#: The test is repeated, and must give the run's z again to within this; or correlate so well with another tool's.
_TOLERANCE, _LEAST_CORRELATION = 0.01, 0.7
#: With less, the few residual directions often miss the one in which many sets vary.
_LEAST_DF = 3
_NO_SAMPLES = (
    "A set's genes move together between samples, and without samples there is no telling that from a change. "
    "uns[{!r}] {}, or run fdrsafe.tl.compare."
)


@with_worker_parameters
def gene_sets(
    adata: AnnData | DeseqStats,
    sets: Mapping[str, Iterable[str] | Mapping[str, float]] | pd.DataFrame | str | os.PathLike[str],
    *,
    key: str = DEFAULT_KEY,
    groups: Iterable[str] | str | None = None,
    gene_symbols: str | None = None,
    min_genes: int = 10,
    design: str | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    key_added: str | None = None,
) -> None:
    """Find the sets of genes, such as pathways, that move more than other genes do.

    Each set is tested in the samples and the design of an earlier run, so that genes which vary together do not count
    as independent evidence. See :doc:`/gene-sets`.

    Parameters
    ----------
    adata
        An AnnData or a ``DeseqStats`` after :func:`compare`, or after :func:`fdr` with samples, with the same counts.
    sets
        A dictionary of lists of genes, or of genes' weights; the path of a GMT file, plain or gzipped; or decoupler's
        table of `source`, `target` and optionally `weight`. A gene of negative weight counts for its set by falling.
    key
        The `key_added` of that run.
    groups
        The groups or cell types to test; by default all.
    gene_symbols
        A column of `var` with the kind of names that `sets` uses.
    min_genes
        A set with fewer tested genes in a group is left out there.
    design
        The formula that :func:`compare` stored, to confirm that it may be evaluated, as in :func:`check`.
    {shared}
    key_added
        Write to ``uns[key_added]``, as to keep several collections of sets.

    Returns
    -------
    None. Once everything has succeeded, ``uns["fdrsafe_sets"]`` is set, or ``uns[key + "_sets"]``.
    :func:`fdrsafe.get.sets_df` and :func:`fdrsafe.pl.gene_sets` read it.
    """
    min_genes, members = as_count("min_genes", min_genes, 2), read_sets(sets)
    record, source = read_again(adata, key, design, call="tl.gene_sets(adata, sets")
    is_table = _require_samples(source, record, key)
    wanted = list(record["groups"].index) if groups is None else find_groups(adata, key, groups)[1]
    data: Any = adata
    data = data.dds if is_a(data, "DeseqStats") else data
    where, genes = sets_key(data, key, key_added), _names(data, source, gene_symbols)
    weights, engine = match(members, genes, min_genes), Engine(n_jobs=n_jobs, client=client, progress=progress)

    source = with_directions(source) if source.call == "compare" else source
    batches = defaultdict(list)
    for each in source.comparisons:
        if each.group in wanted and record["pi0"].loc[each.group, "n_tests"]:
            shares_fit = each.contrast and not each.contrast.stands_alone
            batches[(each.cell_type,) if shares_fit else each.group].append(replace(each, names=None))
    with one_blas_thread():
        if (counts := find_counts(source, engine)) is None or source.study is None:
            raise changed(key, source.call, "No matrix holds the values that were tested.")
        summed = counts.without_cells(), pseudobulk(source.study, counts, engine)
        test = partial(set_test, *summed, weights=weights, min_genes=min_genes, is_table=is_table)
        try:
            found = engine.map(_test_batch, test, list(batches.values()), label="gene sets", local="threads")
        except Refusal as refusal:
            raise changed(key, source.call, str(refusal)) from None

    tables, outcomes = {}, {group: outcome for batch in found for group, outcome in batch.items()}
    stored = record["results"].groupby("group", observed=True)
    for comparison in (each for each in source.comparisons if each.group in outcomes):
        z, outcome = outcomes[group := comparison.group]
        if not _is_as_stored(z, comparison, stored.get_group(group), is_table=is_table):
            raise changed(key, source.call, f"The counts and labels do not give the statistics of {group!r}.")
        if len(outcome.sets):
            is_signed = comparison.contrast is None or comparison.contrast.signed
            tables[group] = group_table(outcome, members["source"].cat.categories, genes, signed=is_signed)
    reason = f"no set has {min_genes} tested genes (`min_genes`)"
    reason += ", or the run has no estimate" * (len(outcomes) < len(wanted))
    if not tables:
        raise ValueError(f"There is nothing to test: {reason}.")
    if empty := [each for each in wanted if each not in tables]:
        warnings.warn(f"No sets were tested in {listing(empty, 5)}: {reason}.", FdrWarning, stacklevel=2)
    if rough := [group for group in tables if outcomes[group][1].df < _LEAST_DF]:
        message = (
            f"With fewer than {_LEAST_DF} residual degrees of freedom, it is hardly known how genes vary together, and "
            f"more of the listed sets are false than stated. Treat them as leads. (groups: {listing(rough, 5)})"
        )
        warnings.warn(message, FdrWarning, stacklevel=2)
    params = {"run": key, "min_genes": min_genes, "gene_symbols": gene_symbols, "n_sets": weights.shape[0]}
    write_sets(data, where, record, params, tables)


def _require_samples(source: Source, record: Mapping[str, Any], key: str) -> bool:
    """Whether the run is of another tool's table."""
    study, is_table = source.study, source.call == "fdr" and not source.test
    if study is None:
        raise ValueError(_NO_SAMPLES.format(key, "is from a table alone. Give tl.fdr its counts and `contrast`"))
    if not study.has_samples:
        raise ValueError(_NO_SAMPLES.format(key, "takes cells for the replicates. Give tl.fdr a `sample_key`"))
    how = str(record["diagnostics"]["calibration"].iloc[0])
    if is_table and how.startswith("by the table alone") and "too few samples" not in how:
        raise ValueError(_NO_SAMPLES.format(key, f"went {how}. Mend that"))
    return is_table


def _names(adata: Any, source: Source, column: str | None) -> pd.Index:
    """What the sets would call the comparisons' genes."""
    first = source.comparisons[0]
    names = pd.Index(first.names).astype(str)
    if column is None:
        return names
    frames = [var for each in (adata, adata.raw) if each is not None and column in (var := loaded(each.var))]
    if not frames:
        raise KeyError(f"`gene_symbols` names no column of adata.var: {column!r}. It has {listing(adata.var.columns)}.")
    symbols = max(frames, key=lambda var: names.isin(var.index).sum())[column].dropna()
    known = dict(zip(symbols.index, as_names(symbols), strict=True))
    return pd.Index([known.get(name) or name for name in names])


def _test_batch(test: Any, batch: list[Comparison]) -> dict[str, tuple[Floats, SetTest]]:
    fits: dict = {}
    return {each.group: test(each, fits) for each in batch}


def _is_as_stored(z: Floats, comparison: Comparison, stored: pd.DataFrame, *, is_table: bool) -> bool:
    """Whether the genes' test has come out as in the run. The genes may have been put in another order since."""
    then = stored["statistic"].to_numpy()
    if is_table:
        ours, theirs = np.clip([z, then], -4, 4)[:, np.isfinite(z + then)]
        return bool(np.corrcoef(ours if (theirs < 0).any() else np.abs(ours), theirs)[0, 1] >= _LEAST_CORRELATION)
    now = pd.Index(comparison.names).astype(str).to_numpy(object)
    before = stored["names"].astype(str).to_numpy(object)
    if not np.array_equal(now, before):
        z, then = z[np.lexsort((z, now.astype(str)))], then[np.lexsort((then, before.astype(str)))]
    return len(z) == len(then) and np.allclose(z, then, rtol=0, atol=_TOLERANCE, equal_nan=True)

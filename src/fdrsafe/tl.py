"""The entry points for an AnnData."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any

from ._docs import with_shared_parameters, with_worker_parameters
from ._lazy import is_a
from ._options import read_options
from ._pipeline import run
from ._to_scanpy import to_scanpy
from .clusters import distinct, with_cluster_warnings
from .read import read_anndata, read_conditions, read_deseq_stats, refuse_mudata, with_study
from .sets import gene_sets
from .storage import Target, remember_formula

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData
    from numpy.typing import ArrayLike
    from pydeseq2.ds import DeseqStats

    from ._settings import Method, Null, Seed
    from ._types import PValueFunction
    from .models import GridLike, Loss

__all__ = ["check", "compare", "distinct", "fdr", "gene_sets", "to_scanpy"]


@with_shared_parameters
def fdr(
    adata: AnnData | DeseqStats,
    key: str | None = None,
    *,
    groups: Iterable[str] | str | None = None,
    sample_key: str | bool | None = None,
    contrast: Sequence[Any] | str | None = None,
    adjust_for: Iterable[str] | str | None = None,
    counts_layer: str | bool | None = None,
    covariate: ArrayLike | str | bool | None = None,
    n_permutations: int | None = None,
    min_effect: float = 0.0,
    share: bool = False,
    method: Method = "adaptive",
    null: Null = "auto",
    n_synthetic: int = 10,
    ensemble_size: int = 10,
    synthetic_size: int | None = None,
    grid: GridLike | None = None,
    loss: Loss | None = None,
    pvalue_function: PValueFunction | None = None,
    symmetric: bool = False,
    drop_pi0_1: bool | None = None,
    statistic_col: Hashable | None = None,
    pvalue_col: Hashable | None = None,
    sign_col: Hashable | None = None,
    group_col: Hashable | list[Hashable] | None = None,
    names_col: Hashable | None = None,
    log_base: float | str | None = None,
    trust: bool = False,
    rng: Seed = 0,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    key_added: str | None = None,
    var_columns: bool = True,
    overwrite: bool = False,
    copy: bool = False,
) -> AnnData | None:
    """Estimate each gene's chance of being a false discovery, from scanpy's or PyDESeq2's results.

    Parameters
    ----------
    adata
        An AnnData that holds test results; or a ``DeseqStats`` after ``summary()``, whose ``dds`` is written to.
    key
        Where the results are: scanpy's in ``uns`` (by default ``"rank_genes_groups"``), a table in ``varm`` or
        ``uns``, or ``"var"`` for columns of ``var``.
    groups
        The groups to estimate; by default all.
    sample_key
        The column of ``obs`` with the independent units, such as donors or animals, of which each may have several
        samples. For scanpy's results, the comparison stays scanpy's and donors become its replicates. False says that
        the rows are the units, and stops the warnings about that.
    contrast
        For a table beside the counts that it was made from: a column of ``obs`` and the two levels compared, such as
        ``["condition", "treated", "control"]``, or a numeric column. A ``DeseqStats`` brings its own.
    adjust_for
        Columns of ``obs`` to adjust for. With `sample_key` or `contrast`, numbers are usually a slope; see
        :doc:`/labels`. Otherwise cells are compared within the columns' levels, such as lanes, batches or donors.
    counts_layer
        Where the counts are: a layer, ``"X"`` or ``"raw"``. By default they are recovered from the tested matrix, or
        else found in another. False says that there are none, so that the tested values or the table stand alone.
    covariate
        A column of the table or of ``var``, or a number for each gene, that marks like genes. It must be independent
        of the statistic under the null. By default the detection count or the table's mean expression; False uses none.
    n_permutations
        0 leaves the matrix unread, so that the statistics stand alone. Any other number changes nothing.
    {shared}
    key_added
        Write to ``uns[key_added]``, and put ``key_added + "_"`` before the columns' names.
    var_columns
        False keeps the results out of ``var``, as suits hundreds of groups. :mod:`fdrsafe.get` still has them all.
    overwrite
        Replace columns of ``var`` that have the new columns' names, whoever wrote them.
    copy
        Return a copy, and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Once everything has succeeded, these fields are set:

    ``var["fdr_<group>"]``, ``var["Fdr_tail_<group>"]``
        The local fdr and the tail-end Fdr, NaN for a gene that was not tested. A source without groups, such as
        PyDESeq2, sets ``var["fdr"]`` and ``var["Fdr_tail"]``.
    ``uns["fdrsafe"]``
        The full results, with each group's π0 in ``["pi0"]``. :mod:`fdrsafe.get` and :mod:`fdrsafe.pl` read it.
    """
    settings, named, workers = read_options(locals())
    adjust_for = list(adjust_for) if isinstance(adjust_for, Iterator) else adjust_for
    from_matrix: dict[str, Any] = {"sample_key": sample_key, "adjust_for": adjust_for, "counts_layer": counts_layer}
    asked = [name for name, value in from_matrix.items() if isinstance(value, Sized) and len(value)]
    if method == "paper" and (asked or contrast is not None):
        raise ValueError(f'method="paper" uses the statistics alone, so it takes no `{[*asked, "contrast"][0]}`.')
    if n_permutations == 0 and asked and contrast is None:
        raise ValueError(
            f"n_permutations=0 leaves the matrix unused, but `{asked[0]}` needs it. Pass only one of them."
        )
    data: Any = adata
    refuse_mudata(data, "fdr")
    if is_a(adata, "DeseqStats"):
        if key is not None:
            raise ValueError(
                "A DeseqStats holds one result, so it takes no `key`. To name the output, use `key_added`."
            )
        source, adata = read_deseq_stats(data, named, groups=groups, covariate=covariate), data.dds
    elif is_a(adata, "AnnData"):
        source = read_anndata(adata, key, named, groups=groups, covariate=covariate)
    else:
        raise TypeError(
            f"tl.fdr takes an AnnData or a DeseqStats, not {type(adata).__name__}. For statistics or a table on their "
            "own, use fdrsafe.estimate."
        )
    source = with_study(source, data, contrast=contrast, **from_matrix)
    target = Target.check(adata, source, key_added=key_added, var_columns=var_columns, overwrite=overwrite, copy=copy)
    results = with_cluster_warnings(run(source, settings, **workers), adata, source)
    return target.write(results, settings)


@with_worker_parameters
def compare(
    adata: AnnData,
    contrast: Sequence[Any] | Mapping[Any, Any] | str,
    *,
    design: str | None = None,
    reference: object = None,
    sample_key: str | bool | None = None,
    groupby: str | None = None,
    groups: Iterable[str] | str | None = None,
    adjust_for: Iterable[str] | str | None = None,
    share: bool = True,
    ambient: bool = True,
    library_key: str | None = None,
    min_effect: float = 0.0,
    n_cells_key: str | bool | None = None,
    counts_layer: str | bool | None = None,
    covariate: ArrayLike | str | bool | None = None,
    null: Null = "auto",
    rng: Seed = 0,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    key_added: str | None = None,
    var_columns: bool = True,
    overwrite: bool = False,
    copy: bool = False,
) -> AnnData | None:
    """Find the genes that a condition changes, in bulk samples or in each cell type, from the counts.

    It needs no earlier test. A type is compared in the donors that have it; with too few, it gets NaN and a reason.
    See :doc:`/designs`.

    Parameters
    ----------
    adata
        Bulk samples; cells, in memory, backed or lazy; or pseudobulks, as ``scanpy.get.aggregate`` and decoupler make
        them.
    contrast
        A column of ``obs`` and the two levels compared, such as ``["condition", "disease", "control"]``. A numeric
        column, such as ``"age"``, whose `effect` is then for one unit of it. A factor or a term, such as ``"time"`` or
        ``"strain:time"``, which gets an F test and no direction if it has several coefficients. Two conditions, such
        as ``({"strain": "mut", "time": 30}, {"strain": "wt", "time": 30})``. Or a dict of any of these by name.
    design
        A formula of ``obs``' columns, such as ``"~ batch + strain * bs(time, df=3)"``. By default, the contrast's
        variables with their interactions. It is evaluated as Python code.
    reference
        Compare every other level of the column `contrast` with this one.
    sample_key
        The column of ``obs`` with the independent subjects, such as donors. One may have several samples, in one
        condition or in several. Cells need it. Without it each row is a sample; False says so, and stops the warnings.
    groupby
        The column of ``obs`` with the cell types. Without it, there is one comparison.
    groups
        The types to compare; by default all. Only these share.
    adjust_for
        Columns of ``obs`` to add to the design. Numbers are usually a slope; see :doc:`/labels`.
    share
        Whether the types borrow strength from each other, through a joint model of each gene's effects.
    ambient
        With `groupby`: allow for RNA that leaked in from a library's other cells, where that can be estimated. See
        :doc:`/ambient`.
    library_key
        The column of ``obs`` with the libraries, such as droplet lanes. By default a library is a subject's cells that
        agree in the design's variables, and in any column that is named like samples.
    min_effect
        Count a log2 fold change of at most this size as null.
    n_cells_key
        For pseudobulks: the column of ``obs`` with the number of cells in each, if it is not recognised. False says
        that the rows are cells.
    counts_layer
        Where the counts are: a layer, ``"X"`` or ``"raw"``. By default they are found, or recovered from normalised
        values. False compares the means of ``X``.
    covariate, null, rng
        As in :func:`fdr`.
    {shared}
    key_added, var_columns, overwrite, copy
        As in :func:`fdr`.

    Returns
    -------
    None, or the copy. The same fields are set as by :func:`fdr`, with a group for each type and contrast. With
    `groupby`, :func:`fdrsafe.get.fdr_df` also has `qvalue_alone`, what a type shows by itself, `specificity` and
    `ambient`. A gene with under 10 counts in a type, or mostly ambient ones, is not tested there.
    """
    settings, _, workers = read_options(
        (fdr.__kwdefaults__ or {}) | locals() | {"share": groupby is not None and share}
    )
    adjust_for = list(adjust_for) if isinstance(adjust_for, Iterator) else adjust_for
    source = read_conditions(
        adata,
        contrast,
        design=design,
        reference=reference,
        sample_key=sample_key,
        groupby=groupby,
        groups=groups,
        adjust_for=adjust_for,
        n_cells_key=n_cells_key,
        counts_layer=counts_layer,
        covariate=covariate,
        ambient=ambient,
        library_key=library_key,
    )
    remember_formula(design)
    target = Target.check(adata, source, key_added=key_added, var_columns=var_columns, overwrite=overwrite, copy=copy)
    return target.write(run(source, settings, **workers), settings)


@with_worker_parameters
def check(
    adata: AnnData | DeseqStats,
    key: str | None = None,
    *,
    groups: Iterable[str] | str | None = None,
    sample_key: str | bool | None = None,
    design: str | None = None,
    n_repetitions: int = 5,
    max_cells: int = 10_000,
    max_genes: int = 4_000,
    normalize: Callable[[AnnData], object] | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    key_added: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Repeat your comparison where the truth is known, and count fdrsafe's and ``padj``'s true and false discoveries.

    The labels are permuted, first with nothing planted and then with sparse and dense signal thinned into the
    counts. fdrsafe runs with the options that :func:`fdr` or :func:`compare` stored, if one has run. A verdict of two
    lines is printed, and no result changes. See :doc:`/check`.

    Parameters
    ----------
    adata
        An AnnData with the results of ``rank_genes_groups`` or of any form of :func:`compare`; or a ``DeseqStats``
        after ``summary()``. Unless its contrast is a vector or its subjects have several samples, that needs six
        samples of one of the compared conditions.
    key
        Where scanpy's results are in ``uns``; by default those that :func:`fdr` ran on, or ``"rank_genes_groups"``.
    groups
        The groups to check, by label, cell type or contrast; by default all. Where types share, all take part and only
        these are reported.
    sample_key
        The column of ``obs`` with the subjects to permute; by default the one that the run was given. False permutes
        rows. If the run was without it, so is fdrsafe here, which shows what that costs.
    design
        The formula that :func:`compare` stored, to confirm that it may be evaluated, as it is Python code. Not needed
        if you have passed it to :func:`compare` since Python started.
    n_repetitions
        Permutations for each of the three scenarios. Each takes about as long as :func:`fdr` on one group, a fit of
        PyDESeq2, or :func:`compare` on one contrast and the pseudobulks of `max_genes` genes.
    max_cells
        For scanpy's results, a comparison of more cells is checked on this many, from its larger side first.
    max_genes
        A ``DeseqStats`` or a run of :func:`compare` is checked on at most this many random genes.
    normalize
        A function that turns an AnnData of counts, in place, into the values that were tested. Only needed for more
        than scaling by depth and a logarithm, which are recognised. ``obs["fdrsafe_group"]`` has each cell's side.
    rng
        A seed or a generator for the labels and the signal; None for a fresh seed.
    {shared}
    key_added
        The `key_added` of the run to check, where there are several.
    **options
        Options to use in place of the stored ones, such as `method`, `null`, `covariate`, `adjust_for`, `share` or
        `counts_layer`. With `min_effect`, a discovery is true only if its planted change is beyond it. Your own `grid`,
        `loss` or `pvalue_function` is not stored, and must be passed again.

    Returns
    -------
    A row for each `group`, `scenario` (``"null"``, ``"sparse"``, ``"dense"``), `repetition` and `method`
    (``"fdrsafe"``, ``"padj"``), with the `true` and `false` discoveries at a stated FDR of 5%; `fdp`, the
    proportion that is false; and `planted`, the number of true changes.
    It is also stored in ``uns["fdrsafe_check"]``, for :func:`fdrsafe.pl.check`, beside a
    table of what the `repetitions` did.
    """
    # This loads `studies`, which most calls never need.
    from .check import run_check

    table, verdict = run_check(
        adata,
        key,
        groups=groups,
        sample_key=sample_key,
        design=design,
        n_repetitions=n_repetitions,
        max_cells=max_cells,
        max_genes=max_genes,
        normalize=normalize,
        rng=rng,
        key_added=key_added,
        defaults=fdr.__kwdefaults__ or {},
        passed=options | {"n_jobs": n_jobs, "client": client, "progress": progress},
    )
    print(verdict)
    return table

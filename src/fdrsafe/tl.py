"""The entry point for an AnnData."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ._docs import with_shared_parameters
from ._options import read_options
from ._pipeline import run
from .sources import is_a, read_anndata, read_deseq_stats, with_replicates
from .storage import Target

if TYPE_CHECKING:
    from anndata import AnnData
    from numpy.typing import ArrayLike
    from pydeseq2.ds import DeseqStats

    from ._settings import Method, Null, Seed
    from ._types import PValueFunction
    from .models import GridLike, Loss

__all__ = ["fdr"]


@with_shared_parameters
def fdr(
    adata: AnnData | DeseqStats,
    key: str | None = None,
    *,
    groups: Iterable[str] | str | None = None,
    sample_key: str | bool | None = None,
    contrast: Sequence[Any] | str | None = None,
    adjust_for: Iterable[str] | str | None = None,
    covariate: ArrayLike | str | bool | None = None,
    n_permutations: int | None = None,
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
        For scanpy's results: the column of ``obs`` with each cell's donor. The comparison stays scanpy's, and donors
        become its replicates. False says that cells are the units, and stops the warning about nested samples.
    contrast
        For a table beside the counts that it was made from: a column of ``obs`` and the two levels compared, such as
        ``["condition", "treated", "control"]``, or a numeric column. A ``DeseqStats`` brings its own.
    adjust_for
        With `sample_key` or `contrast`: columns of ``obs`` to adjust for. Numbers are taken as continuous, and all
        else as categories.
    covariate
        A column of the table or of ``var``, or a number for each gene, that marks like genes. It must be independent
        of the statistic under the null. By default the detection count or the table's mean expression; False uses none.
    n_permutations
        Shuffles of the labels for calibrating scanpy's tests: by default 60, and up to 1,000 for few genes.
        0 does without, and also leaves the counts of a ``DeseqStats`` or a `contrast` unused.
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
    if method == "paper" and (sample_key or contrast is not None):
        raise ValueError('method="paper" uses the statistics alone, so it takes no `sample_key` or `contrast`.')
    if sample_key and n_permutations == 0:
        raise ValueError("n_permutations=0 leaves the matrix unused, but `sample_key` needs it. Pass only one of them.")
    data: Any = adata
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
    source = with_replicates(source, data, sample_key=sample_key, contrast=contrast, adjust_for=adjust_for)
    target = Target.check(adata, source, key_added=key_added, var_columns=var_columns, overwrite=overwrite, copy=copy)
    results = run(source, settings, **workers)
    return target.write(results, settings)

"""The study behind another tool's results: scanpy's cells, a DeseqStats' data set, or the counts beside a table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._lazy import is_a
from .._types import Floats
from ._comparison import Source
from ._contrasts import read_question
from ._labels import is_continuous
from ._limits import check_size
from ._matrices import Holders, holders_of, matrices_with, read_counts_layer, stated_depth
from ._nesting import with_nesting_caution
from ._numbers import doubt_fitted, read_variables
from ._obs import Obs
from ._refitted import tested_counts
from ._replicates import check_sample_key, refuse_measurements, with_subjects
from ._rows import with_signs_of_cells
from ._strays import without_strays
from ._study import Contrast, Study

if TYPE_CHECKING:
    from anndata import AnnData


def with_study(
    source: Source,
    data: Any,
    *,
    sample_key: str | bool | None,
    contrast: Sequence[Any] | str | None = None,
    adjust_for: Iterable[str] | str | None = None,
    counts_layer: str | bool | None = None,
) -> Source:
    """Add what `data`, an AnnData or a DeseqStats, holds of the counts, the replicates and the design."""
    check_sample_key(sample_key)
    adata = data.dds if is_a(data, "DeseqStats") else data
    with Obs(adata.obs, sample_key, is_tested=not source.test) as obs:
        if adata is not data:
            if contrast is not None or adjust_for is not None:
                raise ValueError("A DeseqStats has its own design, so it takes no `contrast` or `adjust_for`.")
            if isinstance(counts_layer, str):
                raise ValueError("A DeseqStats has its own counts, so `counts_layer` cannot name others.")
            source = _of_deseq_stats(source, data, obs)
        elif source.test:
            if contrast is not None:
                raise ValueError(
                    "`contrast` is for a table beside its counts. For scanpy's results, pass `sample_key`; to compare "
                    "conditions without them, call fdrsafe.tl.compare."
                )
            source = _of_cells(source, obs, obs.names(adjust_for, "adjust_for"))
        elif contrast is not None:
            source = _of_table(source, adata, obs, contrast, adjust_for)
        elif sample_key:
            raise ValueError(
                "`sample_key` is for the results of rank_genes_groups, or for a table with its `contrast`."
            )
        elif obs.names(adjust_for, "adjust_for"):
            raise ValueError("For a table, `adjust_for` describes the samples, so it needs `contrast`.")
        elif isinstance(counts_layer, str):
            raise ValueError("The counts behind a table are used only with their design. Pass `contrast` as well.")

    study = source.study
    named = read_counts_layer(adata, counts_layer, () if study is None else study.matrices)
    is_stored = sample_key or (study is not None and not source.test)
    stored = {"sample_key": sample_key if is_stored else None, "counts_layer": counts_layer}
    return replace(
        source,
        comparisons=[replace(each, cautions=(*each.cautions, *obs.cautions)) for each in source.comparisons],
        study=None if study is None else replace(study, counts_layer=named),
        compared=source.compared | {name: value for name, value in stored.items() if value is not None},
    )


def _of_cells(source: Source, obs: Obs, adjusted: list[str]) -> Source:
    assert source.study is not None
    study, sample_key = replace(source.study, stated_depth=stated_depth(obs.table)), obs.sample_key
    if sample_key or adjusted:
        if study.group is None or not study.matrices:
            raise ValueError(
                f"`{'sample_key' if sample_key else 'adjust_for'}` needs the tested matrix and the groups' labels, and "
                "this AnnData no longer has both. Rerun rank_genes_groups on it."
            )
        used = None if study.reference is None else study.group.codes >= 0
        # Cells are compared within levels, whatever those are.
        settled = {} if sample_key else dict.fromkeys(adjusted, False)
        obs.doubt_spelling(groupby := source.compared["groupby"], study.group.categories)
        covariates = read_variables(obs, dict.fromkeys(adjusted, "adjust_for"), settled, sides=study.group.codes)
        study = with_subjects(replace(study, variables=covariates, used=used), obs)
        refuse_measurements(study, None if study.subject is None else study.subject.codes[study.rows])
        study = without_strays(study, obs, [], groupby)
        study = with_signs_of_cells(study, obs, []) if sample_key else study
        check_size(study, sample_key)
    source = replace(source, study=study, compared=source.compared | ({"adjust_for": adjusted} if adjusted else {}))
    return with_nesting_caution(source, obs.table) if sample_key is None else source


def _of_deseq_stats(source: Source, stats: Any, obs: Obs) -> Source:
    dds = stats.dds
    sizes: tuple = (np.nan, np.nan)
    compared = []
    if isinstance(name := stats.contrast[0], str) and name in dds.obs:
        obs.keep(name, stats.contrast[1:])
        compared, labels = [name], obs.labels(name, "DeseqStats")
        sizes = tuple(np.sum(labels == obs.level(name, "DeseqStats", each)) or np.nan for each in stats.contrast[1:])
    columns = pd.DataFrame(dds.obsm["design_matrix"]).astype(float)
    # formulaic names a column after its variable, and a factor's after its level too.
    plain = {part.partition("[")[0] for column in columns for part in str(column).split(":")}
    doubt_fitted(obs, [name for name in dds.obs if name in plain and name not in compared], compared)
    study = Study(
        (),
        dds.obs[[]],
        rows_are_samples=True,
        size_factors=_chosen_size_factors(dds),
        columns=columns,
    )
    contrast = Contrast(source.comparisons[0].group, weights=np.ravel(stats.contrast_vector).astype(float))
    holders = {"X": (tested_counts(dds), dds.var_names.astype(object))}
    return _with_samples(source, with_subjects(study, obs), holders, contrast, sizes)


def _chosen_size_factors(dds: Any) -> Floats | None:
    """The data set's, if they are the user's word on what does not change: from control genes, or set by hand."""
    # PyDESeq2 has kept these in either place.
    factors = np.asarray(
        dds.obs["size_factors"] if "size_factors" in dds.obs else dds.obsm["size_factors"], dtype=float
    )
    if dds.control_genes is not None:
        return factors
    counts = np.asarray(dds.X)
    logs = np.log(counts[:, counts.all(axis=0)], dtype=float)
    if not logs.size or getattr(dds, "size_factors_fit_type", "ratio") != "ratio":
        return None
    return None if np.allclose(np.log(factors), np.median(logs - logs.mean(axis=0), axis=1), atol=1e-4) else factors


def _of_table(source: Source, adata: AnnData, obs: Obs, asked: Sequence[Any] | str, adjust_for: Any) -> Source:
    if len(source.comparisons) > 1:
        raise ValueError("`contrast` describes one comparison, but the table holds several. Pick one with `groups`.")
    question = read_question(obs, asked, adjust_for=adjust_for)
    (contrast, *_), variables, (used, others) = question.contrasts, question.variables, question.rows()
    if question.are_labelled or question.formula:
        raise ValueError(
            "Beside a table, `contrast` is a column of obs and two of its levels, or a numeric column. For other "
            "contrasts of the counts, call fdrsafe.tl.compare."
        )
    if contrast.levels is None and not is_continuous(variables[contrast.name]):
        raise ValueError(f"{contrast.name!r} is not numeric, so `contrast` needs two of its levels after it.")
    if contrast.levels is not None and isinstance(asked, str):
        raise ValueError(
            f"{asked!r} is not numeric, so `contrast` needs its two levels after it, the table's group first."
        )
    study, side = Study((), variables, rows_are_samples=True, used=used), contrast.side(variables)
    sizes = (np.sum(side > 0) or np.nan, np.sum(side < 0) or np.nan)
    source = replace(source, compared=question.stored() | {"design": "~" + " + ".join(variables)})
    holders = holders_of(adata)
    check_size(study := with_subjects(study, obs, others), obs.sample_key, [contrast])
    return _with_samples(source, study, holders, contrast, sizes)


def _with_samples(source: Source, study: Study, holders: Holders, contrast: Contrast, sizes: tuple) -> Source:
    (comparison,) = source.comparisons
    matrices = matrices_with(holders, pd.Index(comparison.names), rows=comparison.rows, needed=comparison.tested)
    comparison = replace(comparison, contrast=contrast, sizes=sizes)
    return replace(source, comparisons=[comparison], study=replace(study, matrices=matrices))

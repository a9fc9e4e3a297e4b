"""Results of ``scanpy.tl.rank_genes_groups``."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from .._lazy import columns_of, loaded
from .._messages import choose_groups, listing
from .._stats import benjamini_hochberg, z_from_pvalues
from .._types import Floats, Ints
from ._arrays import align
from ._checks import as_covariate
from ._comparison import Reported, Source, Split
from ._labels import as_text, rows_by_level
from ._matrices import holders_of, matrices_with
from ._study import Study

if TYPE_CHECKING:
    from anndata import AnnData

_TESTS = ("t-test", "t-test_overestim_var", "wilcoxon", "wilcoxon_illico", "wilcoxon_binned")
_REPORTED = ("logfoldchanges", "pvals", "pvals_adj")
_RERUN = "sc.tl.rank_genes_groups(adata, groupby, method='wilcoxon')"
#: The share of the genes that `n_genes` may have cut off. Losing so few of one end hardly moves the null.
_MOST_LEFT_OUT = 0.01
_LEFT_OUT = (
    "`n_genes` cut off the last genes of the ranking (n_genes=-1 cuts off one), by default the most strongly lowered. "
    "They have no fdr. To keep them, rerun rank_genes_groups without `n_genes`."
)
_BINNED = (
    "wilcoxon_binned ranks histogram bins and not values, so even an unchanged matrix may not reproduce its scores, "
    "and is then not used. For an exact test, rerun it with method='wilcoxon'."
)


def is_ranking(entry: object) -> bool:
    """Whether an entry of `uns` holds results of ``rank_genes_groups``, usable or not."""
    return isinstance(entry, Mapping) and {"names", "scores", "params"} <= set(entry)


def is_usable_ranking(entry: Any) -> bool:
    if not (is_ranking(entry) and "pvals" in entry):
        return False
    return not _is_filtered(_numbered(entry["names"], entry["names"].dtype.names)[0])


def read_ranking(adata: AnnData, key: str, *, groups: Iterable[object] | None, covariate: Any) -> Source:
    """One comparison for each group, all with the genes in one order."""
    ranking = adata.uns[key]
    test = _check_ranking(adata, key)
    labels = choose_groups(ranking["names"].dtype.names, groups)
    ranked, numbers = _numbered(ranking["names"], labels)
    if _is_filtered(ranked):
        _refuse_filtered(adata, key)
    params = ranking["params"]
    holders = holders_of(adata, layer=params.get("layer"), use_raw=params.get("use_raw"))
    is_complete = _check_complete(ranking, key, labels[0], len(ranked))
    genes = _gene_order(ranked, holders)
    cautions = (() if is_complete else (_LEFT_OUT,)) + ((_BINNED,) if test == "wilcoxon_binned" else ())
    chosen = read_covariate(adata, covariate, genes)
    compared = {name: str(params[name]) for name in ("groupby", "reference") if name in params}
    if params.get("reference", "") is None:
        # illico's word for the rest.
        compared["reference"] = "rest"
    group, splits = _splits(adata, compared, labels)

    comparisons: list[Reported] = []
    place_of = genes.get_indexer(ranked)
    columns = {name: np.full((len(labels), len(genes)), np.nan) for name in _REPORTED if name in ranking}
    for row, (label, own) in enumerate(zip(labels, numbers, strict=True)):
        places = place_of[own]
        if np.bincount(places).max(initial=0) > 1:
            names = ranked[own]
            raise ValueError(
                f"Gene names repeat ({listing(names[names.duplicated()].unique(), 3)}), so results cannot be matched "
                "to genes. Call adata.var_names_make_unique() before setting adata.raw, then rerun rank_genes_groups."
            )
        reported = {"scores": np.full(len(genes), np.nan)} | {name: values[row] for name, values in columns.items()}
        for name, values in reported.items():
            values[places] = ranking[name][label]
        comparison = from_scores(label, reported.pop("scores"), reported, welch="t-test" in test)
        comparisons.append(replace(comparison, names=genes, cautions=cautions, **splits.get(label, {}), **chosen))
    reference = compared.get("reference", "rest")
    study = Study(
        matrices_with(holders, genes),
        columns_of(adata.obs, []),
        group=group,
        reference=None if reference == "rest" else reference,
    )
    return Source(comparisons, f"scanpy's {test}", True, test=test, study=study, compared=compared)


def from_scores(group: str, scores: Floats, reported: dict[str, Floats], *, welch: bool) -> Reported:
    """A comparison from scanpy's scores, with unexpressed and constant genes marked as untested."""
    fold_change = np.abs(reported.get("logfoldchanges", np.full(len(scores), np.nan)))
    untested = (np.abs(scores) < 1e-6) & ~(fold_change > 1e-5)
    if welch:
        # For a constant gene t is one rounding error over another, which can be any number.
        untested |= fold_change < 1e-6
    statistic = z_from_pvalues(reported["pvals"], scores) if welch else scores
    return Reported(
        group,
        np.where(untested, np.nan, statistic),
        origin="welch" if welch else "wilcoxon",
        welch_t=scores if welch else None,
        reported=reported,
        fold_change_name="logfoldchanges" if "logfoldchanges" in reported else "",
    )


def _numbered(names: np.ndarray, labels: Iterable[str]) -> tuple[pd.Index, list[Ints]]:
    """The distinct names that these groups list, and each group's list as numbers among them."""
    # A screen has millions of entries, so each is looked at only once.
    number_of: dict[object, int] = defaultdict(itertools.count().__next__)
    numbers = [np.fromiter(map(number_of.__getitem__, names[label].tolist()), np.intp, len(names)) for label in labels]
    return pd.Index(list(number_of), dtype=object), numbers


def _check_ranking(adata: AnnData, key: str) -> str:
    ranking = adata.uns[key]
    test = str(ranking["params"].get("method"))
    if test == "logreg":
        raise ValueError(f"uns[{key!r}] holds logreg coefficients, which are not test statistics. Rerun {_RERUN}.")
    if test not in _TESTS:
        raise ValueError(f"uns[{key!r}] is from the method {test!r}, which is not one of {_TESTS}. Rerun {_RERUN}.")
    if "pvals" not in ranking:
        raise ValueError(f"uns[{key!r}] holds no p-values. Rerun {_RERUN}.")
    if ranking["params"].get("return_u_values"):
        raise ValueError(f"uns[{key!r}] holds U statistics, not z-scores. Rerun the test without `return_u_values`.")
    return test


def _refuse_filtered(adata: AnnData, key: str) -> NoReturn:
    originals = [
        name
        for name, entry in adata.uns.items()
        if is_usable_ranking(entry) and entry["scores"].tobytes() == adata.uns[key]["scores"].tobytes()
    ]
    way_out = f"Pass the unfiltered results: key={originals[0]!r}" if originals else f"Rerun {_RERUN}"
    raise ValueError(f"uns[{key!r}] has been through filter_rank_genes_groups, which removes the null. {way_out}.")


def _is_filtered(names: pd.Index) -> bool:
    # A removed name is NaN, or empty once it has been saved.
    return bool(names.hasnans or (names == "").any())


def _check_complete(ranking: Mapping[str, Any], key: str, label: str, n_ranked: int) -> bool:
    """Whether each group lists all the tested genes, if `n_ranked` are listed by any. Top hits alone are refused."""
    listed = len(ranking["names"])
    allowed = max(int(_MOST_LEFT_OUT * listed), 1)
    if n_ranked > listed + allowed or not _lacks_at_most(allowed, ranking, label):
        raise ValueError(
            f"uns[{key!r}] holds only the top {listed} genes of each group, and the null cannot be estimated "
            f"from top hits. Rerun without `n_genes`: {_RERUN}."
        )
    return n_ranked <= listed and _lacks_at_most(0, ranking, label)


def _lacks_at_most(count: int, ranking: Mapping[str, Any], label: str) -> bool:
    """Whether the p-values were adjusted for at most `count` more genes than are here: `n_genes` is not recorded.

    If so, each adjusted value lies between what it would be with that many more p-values of 0, and of 1.
    """
    if "pvals_adj" not in ranking:
        return True
    pvalues, adjusted = (np.nan_to_num(ranking[name][label].astype(float), nan=1) for name in ("pvals", "pvals_adj"))
    size = len(pvalues)
    by_rank = [benjamini_hochberg(np.append(pvalues, np.full(count, extreme)))[:size] for extreme in (0.0, 1.0)]
    bonferroni = [np.minimum(pvalues * total, 1) for total in (size, size + count)]
    return any(
        np.allclose(adjusted, np.clip(adjusted, low, high), rtol=1e-5, atol=1e-300)
        for low, high in (by_rank, bonferroni)
    )


def _gene_order(ranked: pd.Index, holders: Mapping[str, tuple[Any, pd.Index]]) -> pd.Index:
    """The ranked genes in the order of the first matrix that has them all, or else by name."""
    for _, names in holders.values():
        if names.is_unique and ranked.isin(names).all():
            return names[names.isin(ranked)]
    return ranked.sort_values()


def _splits(
    adata: AnnData, compared: Mapping[str, str], labels: Iterable[str]
) -> tuple[pd.Categorical | None, dict[str, dict[str, Any]]]:
    """Each cell's group, if that was tested or is the reference; and the sides of each that can still be found."""
    if (groupby := compared.get("groupby")) not in adata.obs:
        return None, {}
    group, reference = as_text(columns_of(adata.obs, [groupby])[groupby]), compared.get("reference", "rest")
    cells = rows_by_level(group)
    if reference != "rest" and reference not in cells:
        return None, {}
    others, splits = None if reference == "rest" else cells[reference], {}
    for label in (label for label in labels if label in cells):
        sizes = len(cells[label]), adata.n_obs - len(cells[label]) if others is None else len(others)
        if min(sizes) > 1:
            splits[label] = {"split": Split(cells[label], others), "sizes": sizes}
    kept = dict.fromkeys([*splits, *([] if others is None else [reference])])
    return group.set_categories(pd.Index(list(kept), dtype=object)) if splits else None, splits


def read_covariate(adata: AnnData, covariate: Any, genes: pd.Index) -> dict[str, Any]:
    if covariate is None or covariate is False:
        return {"covariate_chosen": covariate is False}
    frames = [loaded(each.var) for each in (adata, adata.raw) if each is not None]
    if isinstance(covariate, str):
        found = [frame[covariate] for frame in frames if covariate in frame]
        if not found:
            raise KeyError(f"adata.var has no column {covariate!r}. It has {listing(adata.var.columns)}.")
        values = next((column for column in found if genes.isin(column.index).all()), found[0])
    elif isinstance(covariate, pd.Series):
        values = covariate
    else:
        frame = next((frame for frame in frames if len(frame) == np.size(covariate)), frames[0])
        values = pd.Series(as_covariate(covariate, len(frame)), frame.index)
    return {
        "covariate": as_covariate(align(values, genes, "covariate"), len(genes)),
        "covariate_name": covariate if isinstance(covariate, str) else "covariate",
        "covariate_chosen": True,
    }

"""scanpy's comparisons of cells, to be repeated with permuted labels."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._lazy import loaded
from .._stats import benjamini_hochberg
from .._types import FdrWarning, Floats, Ints, Mask, Refusal
from ..counts import UNMATCHED, Counts, Scale, compared_cells, find_counts, read_rows, score
from ..de import LEAST_DETECTED, depth_ratio
from ..engine import Engine
from ..read import (
    Expression,
    Reported,
    Source,
    Split,
    Study,
    combinations,
    first_of_each,
    from_scores,
    read_anndata,
    read_labels,
    with_study,
)
from ..read.tables import Columns
from ..studies import plant
from ._options import Options
from ._permutation import GROUP, LEFT_OUT, Draw, choose_draw
from ._repetition import Experiment, Reading, Trial

_UNLABELLED = "Its cells are no longer labelled in adata.obs. Rerun rank_genes_groups."
#: With this many donors, one degree of freedom can be spared to take the real difference out of their variance.
_ENOUGH_DONORS = 4
_LEAST_CORRELATION = 0.98
#: scanpy's compiled loops must not run in several threads.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Cells(Experiment):
    """The compared cells, or a sample of them, with all the matrix's genes in the order of their names."""

    counts: sparse.csc_array
    #: The columns that scanpy tested.
    tested: Ints
    #: Gives the tested values, from counts, their cells and sides, and the proportion of its depth that each keeps.
    normalise: Callable[[sparse.csc_array, Ints, Mask, Floats], sparse.csc_array]
    #: Whether each cell is in the user's group, and its depth; and the group's depth over its reference's.
    real: Mask
    depth: Floats
    depth_ratio: float
    draw: Draw
    #: The user's test, and its study of these cells.
    source: Source
    study: Study
    tie_correct: bool
    bonferroni: bool
    #: The user's choice of a covariate, as fields of a `Reported`.
    covariate: dict[str, Any]

    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        sides, source = self.draw(rng), self.source
        cells = np.flatnonzero(sides != LEFT_OUT)
        counts, in_group = self.counts if len(cells) == len(sides) else self.counts[cells], sides[cells] == GROUP

        genes = np.arange(counts.shape[1])
        eligible = (np.diff(counts.indptr) >= LEAST_DETECTED * len(cells)) & np.isin(genes, self.tested)
        counts, planted = plant(counts, in_group, eligible, scenario, rng=rng, fold_changes=True)
        kept = self._to_real_depths(self.depth[cells], in_group)
        counts.data = rng.binomial(counts.data.astype(np.int64), kept[counts.indices]).astype(np.float32)
        counts.eliminate_zeros()

        values = self.normalise(counts, cells, in_group, kept)
        reported = score(values[:, self.tested], in_group, source.test, tie_correct=self.tie_correct)
        pvalues = reported["pvals"]
        reported["padj"] = pvalues * len(pvalues) if self.bonferroni else benjamini_hochberg(pvalues)
        comparison = from_scores("random", reported.pop("scores"), reported, welch="t-test" in source.test)
        comparison = replace(comparison, split=Split(np.flatnonzero(in_group), None), **self.covariate)
        named = {"X": values, "counts": counts}
        matrices = tuple(Expression(name, each.tocsr(), self.tested, pd.Index(genes)) for name, each in named.items())
        study = replace(_relabelled(self.study.take(cells), self.real[cells], in_group), matrices=matrices)
        source = replace(source, comparisons=[comparison], study=study)
        return Trial(source, planted[None, self.tested], [(int(in_group.sum()), int((~in_group).sum()))])

    def _to_real_depths(self, depth: Floats, in_group: Mask) -> Floats:
        """The proportion of each cell's counts to keep, for the new sides' depths to have the real sides' ratio."""
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = self.depth_ratio * np.median(depth[~in_group]) / np.median(depth[in_group])
        return np.minimum(np.where(in_group, needed, 1 / needed), 1) if 0 < needed < np.inf else np.ones(len(depth))


def read_cells(adata: Any, options: Options) -> Reading:
    """Each of scanpy's groups is an experiment of its own."""
    source = read_anndata(adata, options.source_key, Columns(), groups=options.groups, covariate=options.covariate)
    if not source.test:
        raise ValueError(
            f"{source.key!r} is a table, and the test that made it cannot be run again from here. The check takes the "
            "results of rank_genes_groups or of tl.compare, or a DeseqStats."
        )
    if source.test == "wilcoxon_binned":
        raise ValueError("wilcoxon_binned cannot be repeated. Rerun rank_genes_groups with method='wilcoxon'.")
    # Labels that are drawn by cell hide what nested samples do, so the caution about those must not get lost.
    labelled = with_study(source, adata, sample_key=options.permuted_by)
    added = {caution for each in labelled.comparisons for caution in each.cautions}
    for caution in sorted(added.difference(*(each.cautions for each in source.comparisons))):
        hidden = "Labels are drawn by cell, which hides this: " * (not options.permuted_by)
        warnings.warn(hidden + caution, FdrWarning, stacklevel=4)
    named = {"adjust_for": options.adjust_for, "counts_layer": options.counts_layer}
    source = with_study(source, adata, sample_key=options.sample_key or False, **named)
    if all(each.split is None for each in source.comparisons):
        raise ValueError(f"No group can be checked. {_UNLABELLED}")

    # The counts are needed whether or not the run used them.
    assert source.study is not None
    study = replace(source.study, counts_layer=source.study.counts_layer or None)
    found = find_counts(replace(source, study=study), Engine(**options.workers), keep_correction=False)
    if found is None or found.tested is None:
        raise ValueError(UNMATCHED)
    if not found.scale.has_counts:
        raise ValueError(
            f"Signal is planted in counts, but neither X, raw nor a layer holds those behind the tested values (in "
            f"{found.tested.expression.name}), and they cannot be recovered. Keep them before normalising: "
            "adata.layers['counts'] = adata.X.copy()."
        )
    make = partial(_experiment, adata, source, found, options)
    groups = [each.group for each in source.comparisons]
    return source, groups, {(each.group,): partial(make, each) for each in source.comparisons}


def _experiment(adata: Any, source: Source, found: Counts, options: Options, comparison: Reported) -> Cells:
    assert found.tested is not None
    assert source.study is not None
    if (split := comparison.split) is None:
        raise Refusal(_UNLABELLED)
    if not (match := found.tested.probe.match(comparison)).is_exact:
        raise Refusal(UNMATCHED)
    compared = compared_cells(split, adata.n_obs)
    cells = compared[_subsample(np.isin(compared, split.group), options.max_cells, np.random.default_rng(options.seed))]
    real, by_name = np.isin(cells, split.group), found.expression.genes.argsort()
    counts = _compact(read_rows(found.expression, found.scale, cells).rint())[:, by_name]
    places = np.argsort(by_name)[found.expression.columns]

    study = replace(source.study.take(cells), counts_layer=source.study.counts_layer and "counts")
    donor = read_labels(adata.obs, by, "sample_key").codes[cells] if (by := options.permuted_by) else None
    has_batches = study.subject is not None or not study.variables.empty
    draw, drawn = choose_draw(real, donor, by, study.batches() if has_batches else None)

    tested, scale = found.tested.expression, found.tested.scale
    own_scale = scale._replace(unit=scale.unit[cells], depth=scale.depth[cells])
    normalise = partial(_by_depth, own_scale, scale.is_normalised)
    objection = (
        f"The test was run on {tested.name}, which is more than the {found} scaled by depth and logged. Pass your "
        "steps as `normalize`: a function that changes an AnnData of counts in place."
    )
    if steps := options.normalize:
        normalise = partial(_by_function, steps, loaded(adata.obs).iloc[cells], found.expression.genes[by_name])
        objection = f"`normalize` does not turn the {found} into the tested values, in {tested.name}."
    elif scale.kind == "values":
        raise ValueError(objection)
    if steps or found.expression is not tested:
        made = normalise(counts, np.arange(len(cells)), real, np.ones(len(cells)))
        if not _agrees(made[:, places], read_rows(tested, None, cells)[:, tested.columns], counts[:, places]):
            raise ValueError(objection)

    replicates = f", with {'cells' if study.subject is None else 'donors'} as replicates" if by else ""
    how = (
        f"labels drawn {drawn}{replicates}",
        "" if len(cells) == len(compared) else f"a random {len(cells):,} of the cells",
        f"sides thinned to your depths; {found}",
        "with tie correction" if match.tie_correct else "",
    )
    covariate = {name: getattr(comparison, name) for name in ("covariate_name", "covariate_chosen")}
    covariate["covariate"] = None if comparison.covariate is None else comparison.covariate[np.argsort(places)]
    return Cells(
        counts,
        np.sort(places),
        normalise,
        real,
        found.scale.depth[cells],
        depth_ratio(found, split),
        draw,
        replace(source, comparisons=[], study=None, grouped=False),
        study,
        match.tie_correct,
        adata.uns[source.key]["params"].get("corr_method") == "bonferroni",
        covariate,
        counted="cells",
        sizes={comparison.group: comparison.sizes},
        how="; ".join(filter(None, how)),
    )


def _subsample(real: Mask, most: int, rng: np.random.Generator) -> Ints:
    """At most `most` cells. The larger side gives way first, as the smaller one decides how a test behaves."""
    smaller, larger = sorted((np.flatnonzero(real), np.flatnonzero(~real)), key=len)
    smaller = rng.permutation(smaller)[: most // 2]
    return np.union1d(smaller, rng.permutation(larger)[: most - len(smaller)])


def _compact(rows: sparse.csr_array) -> sparse.csc_array:
    small = np.int32 if rows.nnz < 2**31 else np.int64
    arrays = rows.data.astype(np.float32), rows.indices.astype(small), rows.indptr.astype(small)
    return sparse.csr_array(arrays, rows.shape).tocsc()


def _relabelled(study: Study, real: Mask, in_group: Mask) -> Study:
    """A donor's cells on a new side take their covariates from the real side that most of them come from."""
    group = pd.Categorical.from_codes(in_group - 1, pd.Index(["random"]))
    study = replace(study, group=group, reference=None, used=None)
    if study.subject is None:
        return study
    sample = combinations(study.subject.codes, in_group.astype(np.intp))
    proportion = np.bincount(sample, real) / np.bincount(sample)
    is_typical = real == (proportion > 0.5)[sample]
    first = np.flatnonzero(is_typical)[first_of_each(sample[is_typical])]
    variables = study.variables.iloc[np.where(is_typical, np.arange(len(real)), first[sample])]
    if np.ptp(proportion) > 0.5 and len(study.subject.unique()) >= _ENOUGH_DONORS:
        variables = variables.assign(**{"the real grouping": proportion[sample]})
    return replace(study, variables=variables)


def _by_depth(scale: Scale, is_normalised: bool, counts: Any, cells: Ints, _: Mask, kept: Floats) -> sparse.csc_array:
    """A factor for each cell, and perhaps ``log(1 + x)``, as in the tested matrix."""
    factors = scale.unit[cells].astype(float)
    if is_normalised and scale.own_depth:
        factors *= scale.depth[cells] / np.maximum(counts.sum(axis=1), 1)
    elif is_normalised:
        factors /= kept
    data = counts.data * factors.astype(np.float32)[counts.indices]
    data = np.log1p(data) / np.float32(np.log(scale.base)) if scale.base else data
    return sparse.csc_array((data, counts.indices, counts.indptr), counts.shape)


def _by_function(
    steps: Any, obs: Any, genes: pd.Index, counts: Any, cells: Ints, in_group: Mask, _: Floats
) -> sparse.csc_array:
    """The user's own `steps`, which change an AnnData of counts in place."""
    from anndata import AnnData

    adata = AnnData(
        sparse.csr_matrix(counts), obs.iloc[cells].assign(fdrsafe_group=in_group), pd.DataFrame(index=genes)
    )
    with _one_at_a_time:
        steps(adata)
    if adata.shape != counts.shape:
        raise ValueError("`normalize` must change the values of X in place, and keep all cells and genes.")
    values = sparse.csc_array(adata.X, dtype=np.float32)
    # Residuals are NaN for a gene without counts.
    np.nan_to_num(values.data, copy=False)
    values.eliminate_zeros()
    return values


def _agrees(made: sparse.csc_array, tested: sparse.csr_array, counts: sparse.csc_array) -> bool:
    """Whether the most detected genes follow the tested ones. A test does not see a gene's offset or scale."""
    genes = np.argsort(-np.diff(counts.indptr), kind="stable")[:200]
    first, second = (part - part.mean(axis=0) for part in (made[:, genes].toarray(), tested[:, genes].toarray()))
    norms = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return bool(np.median((first * second).sum(axis=0) / np.maximum(norms, 1e-30)) >= _LEAST_CORRELATION)

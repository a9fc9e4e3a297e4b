"""A PyDESeq2 contrast, to be repeated on one condition's samples, or with the conditions permuted."""

import re
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Floats, Ints, Mask, Refusal
from ..de import LEAST_MEAN
from ..design import build_design, build_model, count_sides
from ..read import Source, read_deseq_stats, read_labels, with_study
from ..read.tables import Columns
from ._options import Options
from ._permutation import most_precise, permute_samples
from ._repetition import Experiment, Reading, Trial
from ._samples import NO_ROOM, caveats, sample_genes
from ._thinning import Directions, thin

#: With fewer samples or residual degrees of freedom, fdrsafe would not use the counts as it does for the user.
_LEAST_SAMPLES, _LEAST_DF = 6, 3
_DATA_SET_OPTIONS = (
    *("fit_type", "size_factors_fit_type", "min_mu", "min_disp", "max_disp"),
    *("refit_cooks", "min_replicates", "beta_tol"),
)
_TEST_OPTIONS = ("alpha", "cooks_filter", "independent_filter")


class _Layout(NamedTuple):
    """The samples that a check uses, and their design."""

    rows: Mask
    #: The columns whose rows are permuted, with the contrast's weights for them; and each row's side, if it has sides.
    conditions: pd.DataFrame
    weights: Floats
    side: Ints | None
    #: The columns that stay: the real conditions, and the covariates.
    real: pd.DataFrame
    covariates: pd.DataFrame
    subject: Ints
    #: The user's sizes, and in words how the labels are drawn and what to know of that.
    sizes: tuple[int, int]
    how: str
    caveats: list[str]


@dataclass(frozen=True)
class Libraries(Experiment):
    """Bulk samples, and how to run PyDESeq2 and fdrsafe on them."""

    counts: pd.DataFrame
    layout: _Layout
    metadata: pd.DataFrame
    data_set_options: dict[str, Any]
    test_options: dict[str, Any]
    covariate: pd.Series | bool | None
    study_options: dict[str, Any]

    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        layout, rows = self.layout, np.arange(len(self.counts))
        matrix, fixed = layout.conditions.to_numpy(), pd.concat([layout.real, layout.covariates], axis=1)
        condition = np.unique(matrix, axis=0, return_inverse=True)[1].ravel()
        moving = np.ones(len(rows), dtype=bool) if layout.side is None else layout.side != 0
        taken = most_precise(
            partial(permute_samples, condition, layout.subject, 0 * rows, moving),
            lambda each: Directions.of(matrix[each], layout.weights[None]).precision(rows, layout.real.to_numpy()),
            rng,
        )
        directions = Directions.of(matrix[taken], layout.weights[None])
        design = pd.concat([layout.conditions.iloc[taken].set_axis(fixed.index), fixed], axis=1)
        is_kept = _independent(design)
        is_estimable = directions.precision(rows, fixed.to_numpy()) > 0 and is_kept[: matrix.shape[1]].all()
        if not is_estimable or is_kept.sum() >= len(design):
            raise Refusal(NO_ROOM)

        controls = self.counts.columns.isin(self.data_set_options["control_genes"] or [])
        eligible, is_term = (self.counts.mean().to_numpy() >= LEAST_MEAN) & ~controls, layout.side is None
        counts, planted = thin(
            self.counts.to_numpy(np.int64),
            directions,
            [(rows, directions)],
            eligible,
            scenario,
            rng,
            lower_order=is_term,
        )
        weights = np.pad(layout.weights, (0, int(is_kept.sum()) - len(layout.weights)))
        sizes = _sizes(layout.subject, None if layout.side is None else layout.side[taken])
        return Trial(self._tested(counts, design.loc[:, is_kept], weights), planted, [sizes])

    def _tested(self, counts: Ints, design: pd.DataFrame, weights: Floats) -> Source:
        from pydeseq2.dds import DeseqDataSet
        from pydeseq2.ds import DeseqStats

        warnings.filterwarnings("ignore", module="pydeseq2|" + __name__)
        dds = DeseqDataSet(
            counts=pd.DataFrame(counts, self.counts.index, self.counts.columns),
            metadata=self.metadata.set_axis(self.counts.index),
            design=design.set_axis(self.counts.index),
            n_cpus=1,
            quiet=True,
            **self.data_set_options,
        )
        dds.deseq2()
        stats = DeseqStats(dds, weights, n_cpus=1, quiet=True, **self.test_options)
        stats.summary()
        source = read_deseq_stats(stats, Columns(), groups=None, covariate=self.covariate)
        return with_study(source, stats, **self.study_options)


def read_deseq(stats: Any, options: Options) -> Reading:
    """The one comparison of a `DeseqStats`."""
    if options.adjust_for or options.normalize is not None:
        raise ValueError(
            "A DeseqStats has its own design and size factors, so it takes no `adjust_for` or `normalize`."
        )
    source = read_deseq_stats(stats, Columns(), groups=options.groups, covariate=options.covariate)
    if options.permuted_by != options.sample_key:
        # For its refusals.
        with_study(source, stats, sample_key=options.permuted_by)
    source = with_study(source, stats, sample_key=options.sample_key, counts_layer=options.counts_layer)
    group = source.comparisons[0].group
    return source, [group], {(group,): partial(_experiment, stats, source, options)}


def _experiment(stats: Any, source: Source, options: Options) -> Libraries:
    dds, (factor, *levels), by, (comparison,) = stats.dds, stats.contrast, options.permuted_by, source.comparisons
    if not dds.var_names.is_unique:
        raise ValueError("Gene names repeat. Give each gene a name of its own, and fit the data set again.")
    design = pd.DataFrame(dds.obsm["design_matrix"]).astype(float).rename(columns=str).reset_index(drop=True)
    subject = read_labels(dds.obs, by, "sample_key").codes.astype(np.intp) if by else np.arange(dds.n_obs)
    is_pair = isinstance(factor, str) and factor in dds.obs
    members = [(dds.obs[factor].astype(str) == str(level)).to_numpy() for level in levels] if is_pair else []
    has_repeats = pd.Index(subject[members[0] | members[1]] if is_pair else subject).has_duplicates
    if is_pair and not has_repeats:
        layout = _one_condition(design, members, levels)
    else:
        layout = _all_conditions(design, source, subject, by or "sample")

    counts = pd.DataFrame(np.asarray(dds.X)[layout.rows], columns=dds.var_names).rename(index=str)
    chosen, sampled = sample_genes(counts.columns, counts.any().to_numpy(), options)
    controls = None if dds.control_genes is None else dds[:, dds.control_genes].var_names.tolist()
    genes = counts.columns[chosen].union(pd.Index(controls or [], dtype=counts.columns.dtype)).sort_values()
    values = comparison.covariate
    covariate = False if values is None else pd.Series(values, comparison.names).reindex(genes)
    return Libraries(
        counts[genes],
        layout,
        dds.obs.loc[layout.rows, [options.sample_key] if options.sample_key else []],
        {name: getattr(dds, name) for name in _DATA_SET_OPTIONS if hasattr(dds, name)} | {"control_genes": controls},
        {name: getattr(stats, name) for name in _TEST_OPTIONS},
        covariate if comparison.covariate_chosen else None,
        {"sample_key": options.sample_key, "counts_layer": options.counts_layer},
        counted="units" if has_repeats else "samples",
        sizes={comparison.group: layout.sizes},
        how="; ".join([layout.how + sampled, *layout.caveats]),
    )


def _all_conditions(design: pd.DataFrame, source: Source, subject: Ints, name: str) -> _Layout:
    """All samples, with the user's whole design beside the permuted conditions, which takes out the real signal."""
    study, contrast = source.study, source.comparisons[0].contrast
    assert study is not None
    assert contrast is not None
    model, side = build_model(study, contrast), build_design(replace(study, subject=None), contrast)[1].side
    own = model.columns_of(model.of_conditions)
    conditions, weights = design.loc[:, own], model.hypothesis[0, own]
    directions = Directions.of(conditions.to_numpy(), weights[None])
    if not np.allclose(directions.null @ directions.null.sum(axis=0), 1):
        raise Refusal("Its contrast is about a level of expression, and no difference that labels could take away.")
    # With a colon, a name would be read as an interaction with the permuted conditions.
    real = conditions.rename(columns=lambda name: f"your {name.replace(':', ' × ')}")
    everyone = np.ones(len(design), dtype=bool)
    words = caveats(directions, everyone if side is None else side != 0, lower_order=side is None)
    sizes, how = _sizes(subject, side), f"labels drawn by {name}"
    return _Layout(everyone, conditions, weights, side, real, design.loc[:, ~own], subject, sizes, how, words)


def _one_condition(design: pd.DataFrame, members: list[Mask], levels: list[Any]) -> _Layout:
    """The larger of the two compared conditions, which has no real signal, split in two."""
    sizes = int(members[0].sum()), int(members[1].sum())
    larger = int(sizes[1] >= sizes[0])
    if (n_samples := sizes[larger]) < _LEAST_SAMPLES:
        raise ValueError(
            f"The check splits one condition in two, which takes at least {_LEAST_SAMPLES} samples of it, but "
            f"{levels[0]!r} has {sizes[0]} and {levels[1]!r} has {sizes[1]}. With the contrast as a vector, as "
            "DeseqStats(dds, stats.contrast_vector), it permutes both conditions instead."
        )
    # The smaller side keeps its size as far as it can.
    small, samples, design = max(min(*sizes, n_samples // 2), 2), np.arange(n_samples), design.loc[members[larger]]
    side = np.where(samples < (small if larger else n_samples - small), 1, -1)
    conditions = pd.DataFrame({"Intercept": 1.0, "the permuted sides": (side > 0) * 1.0}, design.index)
    covariates, lost = _adjustment(design.drop(columns="Intercept", errors="ignore"))
    how, words = f"{levels[larger]!r} split at random", [f"not adjusted for {', '.join(lost)}"] * bool(lost)
    weights = np.array([0.0, 1.0])
    return _Layout(members[larger], conditions, weights, side, design[[]], covariates, samples, sizes, how, words)


def _adjustment(design: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The design's terms while they leave enough samples to spare; and the terms that do not."""
    terms = np.array([re.sub(r"\[.*?\]", "", name) for name in design.columns])
    kept, lost = np.zeros(len(terms), dtype=bool), []
    for term in dict.fromkeys(terms):
        wider = design.loc[:, kept | (terms == term)].assign(Intercept=1.0)
        if len(design) - _independent(wider).sum() - 1 >= _LEAST_DF:
            kept |= terms == term
        else:
            lost.append(str(term))
    return design.loc[:, kept], lost


def _sizes(subject: Ints, side: Ints | None) -> tuple[int, int]:
    return count_sides(subject, np.ones_like(subject) if side is None else side)


def _independent(design: pd.DataFrame) -> Mask:
    """The columns that those before them do not explain."""
    scaled = design.to_numpy() / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    return np.diff([0, *(np.linalg.matrix_rank(scaled[:, : i + 1]) for i in range(design.shape[1]))]) > 0

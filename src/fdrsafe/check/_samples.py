"""A run of `tl.compare`, to be repeated on its samples or pseudobulks with permuted conditions."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._messages import choose_groups
from .._types import Floats, Ints, Mask, Refusal
from ..counts import Counts, Pseudobulk, find_counts, pseudobulk
from ..de.samples import plan_test
from ..design import count_sides
from ..engine import Engine
from ..read import Expression, Source, Study, combinations, read_conditions, read_labels
from ..studies import plant
from ._options import Options
from ._permutation import permute_samples
from ._repetition import Experiment, Reading, Trial

#: Signal is planted in genes with this mean count. One with fewer counts than that in all is tested in no group.
LEAST_MEAN = _LEAST_TOTAL = 10
#: Each gene has one of these chances that a group takes the change common to all, and not one of its own.
_AGREEMENTS = (1, 0.5, 0)


@dataclass(frozen=True)
class Samples(Experiment):
    """The samples of all cell types, with the types and the genes in the order of their names."""

    counts: Ints
    #: Each sample's type, the subject that it is permuted with, and its real contrast: ±1 for two sides, or a number.
    group: Ints
    subject: Ints
    real: Floats
    #: The user's comparisons of these samples, with the real contrast among the covariates.
    source: Source
    study: Study

    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        value = permute_samples(self.subject, self.real, self.group, rng)
        types = [np.flatnonzero(self.group == number) for number in range(len(self.sizes))]
        eligible = np.any([self.counts[rows].mean(axis=0) >= LEAST_MEAN for rows in types], axis=0)
        changes = _changes(len(types), eligible, scenario, rng)
        height, counts = (value - value.min()) / np.ptp(value), self.counts.copy()
        for rows, change in zip(types, changes, strict=True):
            genes = np.flatnonzero(change)
            lowered = np.where(change[genes] > 0, 1 - height[rows, None], height[rows, None]) * np.abs(change[genes])
            counts[np.ix_(rows, genes)] = rng.binomial(counts[np.ix_(rows, genes)], 2**-lowered)
        genes, contrast = np.arange(counts.shape[1]), self.source.comparisons[0].contrast
        (name,), levels = contrast.variables, contrast.levels
        column = value if levels is None else pd.Categorical(np.where(value > 0, *np.ravel(levels)))
        study = replace(self.study, matrices=(Expression("X", counts, genes, pd.Index(genes)),))
        source = replace(self.source, study=replace(study, variables=study.variables.assign(**{name: column})))
        # A numeric contrast's fold changes are for one unit of it.
        planted = changes / np.ptp(value) if levels is None else changes
        return Trial(source, planted, [_sizes(self.subject[rows], value[rows]) for rows in types])


def read_samples(adata: Any, options: Options) -> Reading:
    """The cells are summed once, and all types are one experiment."""
    if options.normalize is not None or not (by := options.permuted_by):
        raise ValueError(
            "tl.compare tests sums of counts by donor, so its check takes no `normalize` or sample_key=False."
        )
    arguments = {**options.compared, "adjust_for": options.adjust_for, "covariate": options.covariate}
    if (stored := arguments["groups"]) is not None and not options.settings.share:
        arguments["groups"] = choose_groups(stored, options.groups)
    source = read_conditions(adata, sample_key=options.sample_key, counts_layer=options.counts_layer, **arguments)
    labels, engine = [each.group for each in source.comparisons], Engine(**options.workers)
    groups, study, found = choose_groups(labels, options.groups), source.study, find_counts(source, engine)
    assert study is not None
    assert study.subject is not None
    assert found is not None
    if not found.scale.has_counts:
        raise ValueError(
            f"Signal is planted in counts, but tl.compare used the {found}. Keep the counts before normalising, as "
            "adata.layers['counts'], and run it on those."
        )
    subject, own = read_labels(adata.obs, by, "sample_key").codes, study.subject.codes[study.rows]
    if subject[study.rows].min() < 0 or combinations(own, subject[study.rows]).max() > combinations(own).max():
        raise ValueError(f"obs[{by!r}] would split the donors that tl.compare was given. Leave `sample_key` out.")
    if (contrast := source.comparisons[0].contrast) and contrast.levels is not None:
        study = replace(study, used=study.used & (contrast.side(study.variables) != 0))
    # Each sum is then named by its first row.
    parts = pseudobulk(replace(study, variables=study.variables.reset_index(drop=True)), found, engine)
    return source, groups, {tuple(labels): partial(_experiment, source, parts, subject, found, options)}


def _experiment(source: Source, parts: Pseudobulk, subject: Ints, found: Counts, options: Options) -> Samples:
    comparisons, types, refused = [], [], {}
    for each in sorted(source.comparisons, key=lambda each: each.group):
        try:
            plan_test(parts, each)
        except Refusal as refusal:
            refused[each.group] = f"It has no estimate. {refusal}"
            continue
        comparisons.append(each)
        types.append(np.flatnonzero(np.broadcast_to(parts.study.group == each.cell_type, len(parts.study))))
    if not comparisons:
        raise Refusal(next(iter(refused.values())))
    rows, group = np.concatenate(types), np.repeat(np.arange(len(types)), [len(each) for each in types])
    study, sums, first = parts.study.take(rows), parts.sums[np.ix_(rows, found.expression.columns)], comparisons[0]
    subject, covariate, names = subject[study.variables.index], first.covariate, pd.Index(first.names)

    testable = (sums.sum(axis=0) >= _LEAST_TOTAL) & (True if covariate is None else ~np.isnan(covariate))
    genes, sampled = sample_genes(names, testable, options)
    known = {"names": names[genes], "rows": genes, "covariate": None if covariate is None else covariate[genes]}
    (variable,), is_numeric = first.contrast.variables, first.contrast.levels is None
    real = study.variables[variable].to_numpy() if is_numeric else first.contrast.side(study.variables).astype(float)
    halves = f"; the sides are the halves of {variable!r}" if is_numeric else ""
    study = replace(study, counts_layer="X", rows_are_samples=True, other_labels=None)
    return Samples(
        np.rint(sums[:, genes]).astype(np.int64),
        group,
        subject,
        real,
        replace(source, comparisons=[replace(each, **known) for each in comparisons], study=None),
        replace(study, columns=pd.DataFrame({"your contrast": real})),
        counted="donors",
        sizes={each.group: _sizes(subject[group == n], real[group == n]) for n, each in enumerate(comparisons)},
        how=f"labels drawn by {options.permuted_by}{sampled}{halves}; {found}",
        refused=refused,
    )


def sample_genes(names: pd.Index, expressed: Mask, options: Options) -> tuple[Ints, str]:
    """At most `max_genes` of the `expressed` genes, in the order of their names; and in words, if that is not all."""
    by_name = np.flatnonzero(expressed)[names[expressed].argsort(kind="stable")]
    genes = by_name[np.sort(np.random.default_rng(options.seed).permutation(len(by_name))[: options.max_genes])]
    return genes, f", in a random {len(genes):,} of {len(by_name):,} genes" if len(genes) < len(by_name) else ""


def _changes(n_types: int, eligible: Mask, scenario: str, rng: np.random.Generator) -> Floats:
    """Types × genes: log2 fold changes, which are the same in all types, in some, or in none but by chance."""
    # Planting in no rows draws the changes alone.
    draw = partial(plant, np.zeros((0, len(eligible))), [], eligible, scenario, rng=rng, fold_changes=True)
    common, *own = (draw()[1] for _ in range(1 + n_types))
    return np.where(rng.random((n_types, len(eligible))) < rng.choice(_AGREEMENTS, len(eligible)), common, own)


def _sizes(subject: Ints, value: Floats) -> tuple[int, int]:
    """The subjects on each side; of a contrast with more than two values, in its higher and its lower half."""
    return count_sides(subject, np.where(value > np.median(np.unique(value)), 1, -1))

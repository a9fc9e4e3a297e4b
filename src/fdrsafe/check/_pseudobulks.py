"""A run of `tl.compare`, to be repeated on its sums with a random contrast."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._messages import listing
from .._types import Floats, Ints, Mask
from ..counts import sum_cells
from ..engine import Engine
from ..read import Comparison, Conditions, Donors, Expression, Source, Split, combinations, donors_of, plan_samples
from ..studies import plant
from ._dealing import count_units, deal
from ._genes import LEAST_MEAN, sample_genes
from ._reading import find_counts
from ._trials import Repeatable, Trial

#: Each gene has one of these chances that a group takes the change common to all, and not one of its own.
_AGREEMENTS = (1, 0.5, 0)
#: A gene with fewer counts in all groups together is tested in none.
_LEAST_TOTAL = 10


@dataclass(frozen=True)
class Pseudobulks(Repeatable):
    """The samples of all groups, with the groups and the genes in the order of their names."""

    counts: Ints
    #: Each sample's group, and the unit that it is dealt with.
    group: Ints
    dealt_by: Ints
    #: The genes that signal may be planted in, in any group.
    eligible: Mask
    #: The user's comparison of these samples, with the real contrast among the covariates.
    source: Source
    conditions: Conditions

    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        value = deal(self.dealt_by, self.conditions.value, self.group, rng)
        changes = _changes(len(self.sizes), self.eligible, scenario, rng)
        height, counts = (value - value.min()) / np.ptp(value), self.counts.copy()
        for group, change in enumerate(changes):
            rows, genes = np.flatnonzero(self.group == group), np.flatnonzero(change)
            lowered = np.where(change[genes] > 0, 1 - height[rows, None], height[rows, None]) * np.abs(change[genes])
            counts[np.ix_(rows, genes)] = rng.binomial(counts[np.ix_(rows, genes)], 2**-lowered)
        genes = np.arange(counts.shape[1])
        source = replace(
            self.source,
            expressions=(Expression("X", counts, genes, pd.Index(genes)),),
            conditions=replace(self.conditions, value=value),
        )
        # A numeric contrast's fold changes are for one unit of it.
        planted = changes if self.conditions.two_sided else changes / np.ptp(value)
        return Trial(source, planted, _sizes(self.dealt_by, value, self.group))


def read_pseudobulks(
    source: Source, dealt_by: Donors, name: str, engine: Engine, *, max_genes: int, seed: int
) -> tuple[Pseudobulks, dict[str, str]]:
    """The groups that have an estimate, summed once; and why the others have none. `name` is `dealt_by`'s column."""
    donors, conditions, found = source.donors, source.conditions, find_counts(source, engine)
    assert donors is not None
    assert conditions is not None
    if not found.scale.has_counts:
        raise ValueError(
            f"Signal is planted in counts, but tl.compare used the {found}. Keep the counts before normalising, as "
            "adata.layers['counts'], and run it on those."
        )
    sample, group, comparisons, refused = _samples(source, found.usable(conditions))
    if not comparisons:
        raise ValueError(f"{listing(refused, 5)} cannot be checked. {next(iter(refused.values()))}")
    cells = np.flatnonzero(sample >= 0)
    first = cells[np.unique(sample[cells], return_index=True)[1]]
    if combinations(donors.codes[cells], dealt_by.codes[cells]).max() > combinations(donors.codes[cells]).max():
        raise ValueError(f"obs[{name!r}] would split the donors that tl.compare was given. Leave `sample_key` out.")

    sums = sum_cells(found.expression, found.scale, sample, engine, with_squares=False)[:, found.expression.columns]
    covariate, names = comparisons[0].covariate, pd.Index(comparisons[0].names)
    testable = (sums.sum(axis=0) >= _LEAST_TOTAL) & (True if covariate is None else ~np.isnan(covariate))
    genes, sampled = sample_genes(names, testable, max_genes, seed)
    counts = np.rint(sums[:, genes] if isinstance(sums, np.ndarray) else sums[:, genes].toarray()).astype(np.int64)

    real = conditions.value[first]
    n_cells = np.bincount(sample[cells]).astype(float) if not conditions.rows_are_samples else None
    covariates = donors.covariates.iloc[first].reset_index(drop=True).assign(**{"the real contrast": real})
    repeated = [
        replace(
            each,
            statistic=each.statistic[genes],
            names=names[genes],
            rows=None,
            covariate=None if covariate is None else covariate[genes],
            split=Split(np.flatnonzero(group == number), None),
        )
        for number, each in enumerate(comparisons)
    ]
    halves = "" if conditions.two_sided else f"; the sides are the halves of {source.compared['contrast'][0]!r}"
    return Pseudobulks(
        counts,
        group,
        dealt_by.codes[first],
        np.any([counts[group == number].mean(axis=0) >= LEAST_MEAN for number in range(len(comparisons))], axis=0),
        replace(
            source, comparisons=repeated, counts="X", donors=donors_of(donors.codes[first], donors.labels, covariates)
        ),
        Conditions(
            real, conditions.two_sided, True, n_cells if conditions.n_cells is None else conditions.n_cells[first]
        ),
        unit="donors",
        sizes=dict(zip((each.group for each in comparisons), _sizes(dealt_by.codes[first], real, group), strict=True)),
        how=f"labels drawn by {name}{sampled}{halves}; {found}",
    ), refused


def _samples(source: Source, usable: Mask) -> tuple[Ints, Ints, list[Comparison], dict[str, str]]:
    """Each row's sample or -1, and each sample's group; the groups that can be compared, and why the others cannot."""
    assert source.donors is not None
    assert source.conditions is not None
    conditions, of_row = source.conditions, np.full(len(usable), -1)
    group: list[int] = []
    comparisons: list[Comparison] = []
    refused = {}
    for each in sorted(source.comparisons, key=lambda each: each.group):
        assert each.split is not None
        rows = each.split.group[usable[each.split.group]]
        sample, planned = plan_samples(
            source.donors,
            rows,
            conditions.value[rows],
            two_sided=conditions.two_sided,
            apart=conditions.rows_are_samples,
        )
        if isinstance(planned, str):
            refused[each.group] = f"It has no estimate. {planned}"
            continue
        of_row[rows] = len(group) + sample
        group += [len(comparisons)] * (sample.max() + 1)
        comparisons.append(each)
    return of_row, np.array(group), comparisons, refused


def _changes(n_groups: int, eligible: Mask, scenario: str, rng: np.random.Generator) -> Floats:
    """Groups × genes: log2 fold changes, which are the same in all groups, in some, or in none but by chance."""
    n_genes = len(eligible)
    # Planting in no rows draws the changes alone.
    common, *own = (
        plant(np.zeros((0, n_genes)), [], eligible, scenario, rng=rng, fold_changes=True)[1]
        for _ in range(1 + n_groups)
    )
    return np.where(rng.random((n_groups, n_genes)) < rng.choice(_AGREEMENTS, n_genes), common, own)


def _sizes(unit: Ints, value: Floats, group: Ints) -> list[tuple[int, int]]:
    return [count_units(unit[group == number], value[group == number]) for number in range(group.max() + 1)]

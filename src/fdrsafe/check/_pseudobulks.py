"""A run of `tl.compare`, to be repeated on its sums with a random contrast."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._messages import listing
from .._types import Floats, Ints, Mask, Refusal
from ..counts import find_counts, pseudobulk
from ..de.samples import plan_test
from ..engine import Engine
from ..read import Expression, Source, Study, combinations
from ..studies import plant
from ._dealing import count_units, deal
from ._genes import LEAST_MEAN, sample_genes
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
    study: Study
    #: The real contrast: ±1 for two sides, or a number.
    real: Floats

    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        value = deal(self.dealt_by, self.real, self.group, rng)
        changes = _changes(len(self.sizes), self.eligible, scenario, rng)
        height, counts = (value - value.min()) / np.ptp(value), self.counts.copy()
        for group, change in enumerate(changes):
            rows, genes = np.flatnonzero(self.group == group), np.flatnonzero(change)
            lowered = np.where(change[genes] > 0, 1 - height[rows, None], height[rows, None]) * np.abs(change[genes])
            counts[np.ix_(rows, genes)] = rng.binomial(counts[np.ix_(rows, genes)], 2**-lowered)
        genes, contrast = np.arange(counts.shape[1]), self.source.comparisons[0].contrast
        (name,), levels = contrast.variables, contrast.levels
        column = value if levels is None else pd.Categorical(np.where(value > 0, *np.ravel(levels)))
        matrices, variables = (
            (Expression("X", counts, genes, pd.Index(genes)),),
            self.study.variables.assign(**{name: column}),
        )
        source = replace(self.source, study=replace(self.study, matrices=matrices, variables=variables))
        # A numeric contrast's fold changes are for one unit of it.
        planted = changes / np.ptp(value) if levels is None else changes
        return Trial(source, planted, _sizes(self.dealt_by, value, self.group))


def read_pseudobulks(
    source: Source, dealt_by: Ints, name: str, engine: Engine, *, max_genes: int, seed: int
) -> tuple[Pseudobulks, dict[str, str]]:
    """The groups that have an estimate, summed once; and why the others have none. `name` is `dealt_by`'s column."""
    study, found = source.study, find_counts(source, engine)
    assert study is not None
    assert study.subject is not None
    assert found is not None
    if not found.scale.has_counts:
        raise ValueError(
            f"Signal is planted in counts, but tl.compare used the {found}. Keep the counts before normalising, as "
            "adata.layers['counts'], and run it on those."
        )
    subject, dealt = study.subject.codes[study.rows], dealt_by[study.rows]
    if dealt.min() < 0 or combinations(subject, dealt).max() > combinations(subject).max():
        raise ValueError(f"obs[{name!r}] would split the donors that tl.compare was given. Leave `sample_key` out.")
    if (contrast := source.comparisons[0].contrast).levels is not None:
        study = replace(study, used=study.used & (contrast.side(study.variables) != 0))
    parts = pseudobulk(replace(study, other_labels=pd.DataFrame({"": dealt_by})), found, engine)
    comparisons, samples, refused = [], [], {}
    for each in sorted(source.comparisons, key=lambda each: each.group):
        try:
            plan_test(parts, each)
        except Refusal as refusal:
            refused[each.group] = f"It has no estimate. {refusal}"
            continue
        comparisons.append(each)
        samples.append(
            np.flatnonzero(np.full(len(parts.study), each.cell_type is None) | (parts.study.group == each.cell_type))
        )
    if not comparisons:
        raise ValueError(f"{listing(refused, 5)} cannot be checked. {next(iter(refused.values()))}")
    rows, group = np.concatenate(samples), np.repeat(np.arange(len(samples)), [len(each) for each in samples])
    parts = parts.merged(rows, np.arange(len(rows)))
    study, sums, first = parts.study, parts.sums[:, found.expression.columns], comparisons[0]
    assert study.other_labels is not None

    covariate, names = first.covariate, pd.Index(first.names)
    testable = (sums.sum(axis=0) >= _LEAST_TOTAL) & (True if covariate is None else ~np.isnan(covariate))
    genes, sampled = sample_genes(names, testable, max_genes, seed)
    counts, dealt_by = np.rint(sums[:, genes]).astype(np.int64), study.other_labels[""].to_numpy()
    (variable,), is_numeric = first.contrast.variables, first.contrast.levels is None
    real = study.variables[variable].to_numpy() if is_numeric else first.contrast.side(study.variables).astype(float)
    known = {"names": names[genes], "rows": genes, "covariate": None if covariate is None else covariate[genes]}
    halves = f"; the sides are the halves of {variable!r}" if is_numeric else ""
    return Pseudobulks(
        counts,
        group,
        dealt_by,
        np.any([counts[group == number].mean(axis=0) >= LEAST_MEAN for number in range(len(comparisons))], axis=0),
        replace(source, comparisons=[replace(each, **known) for each in comparisons], study=None),
        replace(
            study, counts_layer="X", rows_are_samples=True, columns=pd.DataFrame({"real": real}), other_labels=None
        ),
        real,
        unit="donors",
        sizes=dict(zip((each.group for each in comparisons), _sizes(dealt_by, real, group), strict=True)),
        how=f"labels drawn by {name}{sampled}{halves}; {found}",
    ), refused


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

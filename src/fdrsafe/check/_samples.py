"""A run of `tl.compare`, to be repeated on its samples or pseudobulks with permuted conditions."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from .._types import Floats, Ints, Mask, Refusal
from ..counts import Counts, Pseudobulk, find_counts, pseudobulk
from ..de import LEAST_MEAN
from ..de.samples import LEAST_COUNTS, plan_test
from ..design import build_design, build_model, count_sides
from ..engine import Engine
from ..read import (
    Comparison,
    Contrast,
    Expression,
    Source,
    Study,
    combinations,
    is_continuous,
    level_codes,
    read_conditions,
    read_labels,
)
from ..storage import choose_comparisons
from ._options import Options
from ._permutation import most_precise, permute_samples
from ._repetition import Experiment, Reading, Trial
from ._thinning import Directions, thin

NO_ROOM = (
    "Your own conditions must stay in the model beside the permuted ones, and the design leaves no room for both. More "
    "replicates are needed, or a design with fewer terms."
)


@dataclass(frozen=True)
class Samples(Experiment):
    """One contrast in the samples of all cell types, with the types and the genes in the order of their names."""

    counts: Ints
    #: The user's comparisons of these samples, whose study has the real conditions as its fixed `columns`.
    source: Source
    study: Study
    contrast: Contrast
    #: The rows of each type, and the subject that each is permuted with.
    types: list[Ints]
    subject: Ints
    #: The sets of variables that are permuted together, each with the arguments for that.
    permuted: list[tuple[list[str], tuple[Ints, Ints, Ints, Mask]]]
    #: Whether the null hypothesis allows effects that the real data do not bring along.
    lower_order: bool
    #: The `counts` that are expected from ambient RNA. Their estimate uses no labels, so all trials have the run's.
    leaked: Floats | None = None

    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        study = most_precise(self._permuted, self._precision, rng)
        parts = [study.take(rows) for rows in self.types]
        if not any(_has_room(part, self.contrast) for part in parts):
            raise Refusal(NO_ROOM)

        eligible = np.any([self.counts[rows].mean(axis=0) >= LEAST_MEAN for rows in self.types], axis=0)
        whole = _directions(study, self.contrast)
        types = [(rows, _directions(part, self.contrast)) for rows, part in zip(self.types, parts, strict=True)]
        leaked = None if self.leaked is None else self.leaked.copy()
        counts, planted = thin(
            self.counts, whole, types, eligible, scenario, rng, lower_order=self.lower_order, leaked=leaked
        )
        genes = np.arange(counts.shape[1])
        study = replace(study, matrices=(Expression("X", counts, genes, pd.Index(genes)),), ambient=leaked)
        sizes = [_sizes(study.variables.iloc[rows], self.contrast, self.subject[rows]) for rows in self.types]
        return Trial(replace(self.source, study=study), planted, sizes)

    def _permuted(self, rng: np.random.Generator) -> Study:
        variables = self.study.variables.copy()
        for names, arguments in self.permuted:
            taken = permute_samples(*arguments, rng)
            for name in names:
                variables[name] = variables[name].array.take(taken)
        return replace(self.study, variables=variables)

    def _precision(self, study: Study) -> float:
        directions, real = _directions(study, self.contrast), np.asarray(study.columns)
        return sum(directions.precision(rows, real) for rows in self.types)


def read_samples(adata: Any, options: Options) -> Reading:
    """The cells are summed once. Each contrast is an experiment, in all the types together."""
    if options.normalize is not None:
        raise ValueError("tl.compare tests the counts themselves, so its check takes no `normalize`.")
    if options.sample_key and not options.permuted_by:
        raise ValueError("tl.compare has tested sums of counts by donor, so its check takes no sample_key=False.")
    named = {name: getattr(options, name) for name in ("sample_key", "adjust_for", "counts_layer", "covariate")}
    source = read_conditions(adata, **options.compared, **named)
    study, asked = source.study, source.comparisons
    assert study is not None
    _refuse_code_in_names(source)
    groups = choose_comparisons({each.group: _names(each) for each in asked}, options.groups)
    by_contrast = defaultdict(list)
    for each in asked:
        if each.group in groups or options.settings.share:
            by_contrast[_names(each)[1]].append(each)

    found = find_counts(source, engine := Engine(**options.workers))
    assert found is not None
    if not found.scale.has_counts:
        raise ValueError(
            f"Signal is planted in counts, but tl.compare used the {found}. Keep the counts before normalising, as "
            "adata.layers['counts'], and run it on those. Values that never were counts, such as intensities, "
            "cannot be checked."
        )
    subject = None
    if by := options.permuted_by:
        subject, rows = read_labels(adata.obs, by, "sample_key").codes, study.rows
        own = rows if study.subject is None else study.subject.codes[rows]
        if subject[rows].min() < 0 or combinations(own, subject[rows]).max() > combinations(own).max():
            raise ValueError(
                f"obs[{by!r}] has gaps, or would split the donors that tl.compare was given. Leave `sample_key` out."
            )
    # Each sum is then named by its first row.
    parts = pseudobulk(replace(study, variables=study.variables.reset_index(drop=True)), found, engine)
    make = partial(_experiment, source, parts, found, subject, options)
    sets = {tuple(each.group for each in members): partial(make, members) for members in by_contrast.values()}
    return source, groups, {labels: each for labels, each in sets.items() if not set(labels).isdisjoint(groups)}


def _refuse_code_in_names(source: Source) -> None:
    """Without a `design`, stored names of columns are quoted into a formula, and must not be able to end the quote."""
    if source.study is not None and source.study.formula and "design" not in source.compared:
        names = {name for each in source.comparisons if each.contrast for name in each.contrast.variables}
        if unsafe := sorted(name for name in names if "`" in name or "\\" in name):
            raise ValueError(f"{listing(unsafe)} could be read as code in a formula. Rename it, and rerun tl.compare.")


def _names(comparison: Comparison) -> tuple[str, str]:
    return comparison.cell_type or "", comparison.contrast.name if comparison.contrast else ""


def _experiment(
    source: Source, parts: Pseudobulk, found: Counts, named: Ints | None, options: Options, asked: list[Comparison]
) -> Samples:
    """`named` has the subject of each row of `obs`, if there is a column to permute by."""
    plans, refused = [], {}
    for each in sorted(asked, key=lambda each: each.group):
        try:
            plans.append((each, plan_test(parts, each)))
        except Refusal as refusal:
            refused[each.group] = f"It has no estimate. {refusal}"
    if not plans:
        raise Refusal(next(iter(refused.values())))
    comparisons, first = [each for each, _ in plans], plans[0][0]
    contrast = first.contrast
    assert contrast is not None

    # The samples that the run has fitted, and the subjects that it took them for: it joins technical replicates.
    fitted = pd.concat(
        pd.DataFrame({"type": number, "subject": plan.design.subjects}, plan.pseudobulk.study.variables.index)
        for number, (_, plan) in enumerate(plans)
    ).reindex(parts.study.variables.index)
    rows = np.argsort(fitted["type"].to_numpy(), kind="stable")[: fitted["type"].count()]
    kind, joined = fitted.to_numpy()[rows].astype(np.intp).T
    samples, subject = parts.merged(rows, np.arange(len(rows))), combinations(kind, joined)
    study = replace(samples.study, counts_layer="X", rows_are_samples=True, other_labels=None)
    if study.subject is None and subject.max() + 1 < len(subject):
        study = replace(study, subject=pd.Categorical(subject.astype(str)))
    # Without named subjects nothing links the types, so each is permuted by itself.
    subject, stratum = (subject, kind) if named is None else (named[study.variables.index], 0 * kind)
    types = [np.flatnonzero(kind == number) for number in range(len(plans))]

    # Two conditions with means of their own trade places. The others stay, and help as they do in the run.
    is_pair = contrast.levels is not None and all(plan.design.is_saturated for _, plan in plans)
    moving = contrast.side(study.variables) != 0 if is_pair else np.ones(len(study), dtype=bool)
    model = build_model(study, contrast)
    real = model.matrix[:, model.columns_of(model.of_conditions)]
    contrast = replace(contrast, signed=len(model.hypothesis) == 1)

    sums, covariate, names = samples.sums[:, found.expression.columns], first.covariate, pd.Index(first.names)
    # A gene with too few counts in all types together is tested in none.
    testable = (sums.sum(axis=0) >= LEAST_COUNTS) & (True if covariate is None else ~np.isnan(covariate))
    genes, sampled = sample_genes(names, testable, options)
    known = {"names": names[genes], "rows": genes, "covariate": None if covariate is None else covariate[genes]}
    lower_order = any(plan.hypothesis.side is None for _, plan in plans)
    how = (
        f"labels drawn by {options.permuted_by or 'sample'}{sampled}",
        f"the sides are the halves of {contrast.variables[0]!r}" if _is_slope(study.variables, contrast) else "",
        *caveats(_directions(study, contrast), moving, lower_order=lower_order),
        "ambient RNA allowed for" if (leaked := samples.leaked) is not None else "",
        str(found),
    )
    return Samples(
        np.rint(sums[:, genes]).astype(np.int64),
        replace(source, comparisons=[replace(each, **known) for each in comparisons], study=None),
        replace(study, columns=pd.DataFrame(real, columns=["your conditions"] * real.shape[1])),
        contrast,
        types,
        subject,
        _to_permute(study.variables[sorted(model.of_conditions)], subject, stratum, moving),
        lower_order,
        None if leaked is None else leaked[:, found.expression.columns[genes]],
        counted="samples" if named is None else "donors",
        sizes={
            each.group: _sizes(study.variables.iloc[own], contrast, subject[own])
            for each, own in zip(comparisons, types, strict=True)
        },
        how="; ".join(filter(None, how)),
        refused=refused,
    )


def sample_genes(names: pd.Index, expressed: Mask, options: Options) -> tuple[Ints, str]:
    """At most `max_genes` of the `expressed` genes, in the order of their names; and in words, if that is not all."""
    by_name = np.flatnonzero(expressed)[names[expressed].argsort(kind="stable")]
    genes = by_name[np.sort(np.random.default_rng(options.seed).permutation(len(by_name))[: options.max_genes])]
    return genes, f", in a random {len(genes):,} of {len(by_name):,} genes" if len(genes) < len(by_name) else ""


def caveats(real: Directions, moving: Mask, *, lower_order: bool) -> list[str]:
    """In words, how a check of several conditions differs from the run."""
    lost = np.linalg.matrix_rank(np.hstack([real.null, real.tested])[moving], tol=1e-8) - 1
    cost = f"your own conditions stay in the model, at a cost of up to {lost} degrees of freedom and of power"
    return ["lower-order effects planted throughout"] * (lower_order and real.null.shape[1] > 1) + [cost] * int(
        lost > 1
    )


def _to_permute(
    conditions: pd.DataFrame, subject: Ints, stratum: Ints, moving: Mask
) -> list[tuple[list[str], tuple[Ints, Ints, Ints, Mask]]]:
    """What describes a whole subject moves with it, even in its other conditions. The rest is permuted within it."""
    is_whole = conditions.groupby(subject).nunique().max() == 1
    sets = ((conditions.columns[is_whole], np.isin(subject, subject[moving])), (conditions.columns[~is_whole], moving))
    return [
        (list(names), (combinations(*(level_codes(conditions[name]) for name in names)), subject, stratum, rows))
        for names, rows in sets
        if len(names)
    ]


def _directions(study: Study, contrast: Contrast) -> Directions:
    model = build_model(replace(study, columns=None), contrast)
    own = model.columns_of(model.of_conditions)
    return Directions.of(model.matrix[:, own], model.hypothesis[:, own])


def _has_room(study: Study, contrast: Contrast) -> bool:
    try:
        build_design(study, contrast)
    except Refusal:
        return False
    return True


def _is_slope(variables: pd.DataFrame, contrast: Contrast) -> bool:
    name, *others = contrast.variables
    return contrast.signed and not (contrast.levels or contrast.term or others) and is_continuous(variables[name])


def _sizes(variables: pd.DataFrame, contrast: Contrast, subject: Ints) -> tuple[int, int]:
    """The subjects on each side, or in a number's higher and lower half. A term has them all on the first."""
    side = np.ones(len(subject), dtype=np.intp) if contrast.levels is None else contrast.side(variables)
    if _is_slope(variables, contrast):
        values = variables[contrast.variables[0]].to_numpy()
        side = np.where(values > np.median(np.unique(values)), 1, -1)
    return count_sides(subject, side)

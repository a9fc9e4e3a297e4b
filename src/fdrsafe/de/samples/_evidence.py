"""The one route from a study to the evidence of its samples: select, design, fit, test."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._stats import alternate_signs
from ..._types import Floats, Ints, Mask, Refusal
from ...counts import Counts, Pseudobulk
from ...design import Design, Hypothesis, build_design, count_sides, describe
from ...read import Comparison, Contrast, Reported, Study, combinations, is_continuous
from .._composition import two_levels_caution
from .._evidence import Evidence, choose_covariate, within_limits
from .._power import LEAST_MEAN, detectable_effect
from ._ambient import MOSTLY, ambient_part
from ._causes import likely_causes
from ._contrast import Outcome, contrast_test
from ._fit import Fit, Samples, fit_samples
from ._normalising import centred, log_ratios, overdispersion, own_counts, size_factors
from ._replicates import with_repeats
from ._response import CELL_NOISE

_LEAST_GENES = 20
#: A gene with fewer counts in all has few possible z, none of them far out.
LEAST_COUNTS = 10
#: No logarithm of an intensity is this large.
_UNLOGGED = 100
#: The variable that scanpy's group and its reference are the levels of.
_SIDE = "the compared groups"


class Plan(NamedTuple):
    """A comparison's samples and their design."""

    pseudobulk: Pseudobulk
    design: Design
    hypothesis: Hypothesis
    cautions: tuple[str, ...]

    @property
    def fit_key(self) -> tuple:
        """The same for plans of the same samples that can share a fit."""
        return self.design.condition.tobytes(), self.design.is_within


def plan_test(parts: Pseudobulk, comparison: Comparison) -> Plan:
    """Add up a comparison's samples, and build their design."""
    samples, contrast = _select(parts, comparison)
    study = samples.study
    if study.subject is not None or not isinstance(comparison, Reported):
        _require_replicates(study, contrast)
    design, hypothesis = build_design(study, contrast)
    design, cautions = with_repeats(study, np.nan_to_num(samples.sums), design, hypothesis)
    return Plan(samples, design, hypothesis, (*cautions, *hypothesis.cautions))


def fit_plan(plan: Plan, counts: Counts, only: Ints | None = None) -> Fit:
    """Normalise the samples by all the matrix's genes, and fit their design in all, or `only` in those columns."""
    (study, _, _, depths, _), sums, squares = plan.pseudobulk, plan.pseudobulk.sums, plan.pseudobulk.squares
    per_cell = np.zeros(len(study)) if study.n_cells is None else CELL_NOISE / study.n_cells
    if counts.scale.kind == "values":
        assert squares is not None
        means = np.divide(sums, present := depths[:, :1] - squares, out=np.full(sums.shape, np.nan), where=present > 0)
        samples = Samples(means, False, np.ones(len(study)), per_cell)
    else:
        # Where a count is missing, the gene is left out.
        complete = ~np.isnan(sums).any(axis=0)
        sums, squares = np.where(complete, sums, 0), None if squares is None else np.where(complete, squares, 0)
        factors = chosen = study.size_factors if counts.scale.own_depth else np.maximum(depths[:, 1], 1)
        own = own_counts(sums, leaked := plan.pseudobulk.leaked)
        if factors is not None and leaked is not None:
            factors = factors * np.maximum(own.sum(axis=1), 1) / np.maximum(sums.sum(axis=1), 1)
        if factors is None:
            seen = own[:, sums.any(axis=0)]
            factors = centred(size_factors(seen), seen, plan.design.condition * plan.design.is_saturated)
        clumps = 1.0 if squares is None else overdispersion(sums, squares, depths)
        samples = Samples(sums, True, factors, per_cell, clumps, chosen is not None, leaked)
    if only is not None:
        samples = samples._replace(values=np.where(np.isin(np.arange(sums.shape[1]), only), samples.values, 0))
    _require_genes(plan, _testable(plan, samples))
    return fit_samples(samples, plan.design)


def evidence_of(plan: Plan, fit: Fit, comparison: Comparison, columns: Ints, units: str) -> tuple[Evidence, Floats]:
    """Test the plan's contrast in the genes at these `columns`; and give the errors of the model's own estimates.

    Genes that are too faint to be fitted are left out, unless another tool has tested them.
    """
    samples, hypothesis, genes = fit.samples, plan.hypothesis, columns[comparison.tested]
    fitted, signed = _testable(plan, samples)[genes], comparison.contrast is None or comparison.contrast.signed
    outcome = contrast_test(
        fit, hypothesis, plan.pseudobulk.study, "samples" if units == "units" else units, signed=signed
    )
    fitted &= ~np.isnan(outcome.z[genes])
    _require_genes(plan, fitted)
    mean = (
        pd.DataFrame((samples.values / samples.depth[:, None])[hypothesis.compared]).mean().fillna(0).to_numpy()[genes]
    )
    covariate, name = choose_covariate(comparison, mean, "mean count" if samples.are_counts else "mean value")
    if (kept := None if isinstance(comparison, Reported) else fitted) is not None:
        genes, fitted, covariate = genes[kept], fitted[kept], None if covariate is None else covariate[kept]
    z, changes, residuals = within_limits(np.nan_to_num(outcome.z[genes])), outcome.fold_changes, outcome.residuals
    if not isinstance(changes, str):
        changes = replace(changes, estimate=changes.estimate[genes], error=changes.error[genes])
    if residuals is not None:
        residuals = residuals._replace(
            values=residuals.values[:, genes], beyond_counting=residuals.beyond_counting[genes]
        )
    ambient, about_ambient = _ambient(plan, samples)
    power = {"detectable_effect": _detectable(samples, hypothesis, genes[fitted], outcome)} if signed else {}
    cautions, if_empty = likely_causes(fit, hypothesis, plan.pseudobulk.study)
    return Evidence(
        np.where(fitted, z, 0),
        np.where(fitted, z if signed else alternate_signs(z), np.nan),
        describe(plan.design, hypothesis, units),
        outcome.prior,
        covariate,
        name,
        signed=signed,
        cautions=(*plan.cautions, *_about_the_genes(plan, samples), *cautions),
        if_empty=if_empty,
        statistic=z,
        facts=side_facts(plan.design.subjects, hypothesis.side, units) | outcome.facts | about_ambient | power,
        fold_changes=changes,
        residuals=residuals,
        kept=kept,
        ambient=None if ambient is None else ambient[columns],
        means=None if hypothesis.side is None else _plain_means(samples, hypothesis.side)[:, columns],
    ), outcome.error[genes]


def side_facts(subjects: Ints, side: Ints | None, units: str) -> dict[str, str | float]:
    """How many subjects stand on each side, for the diagnostics."""
    if side is None:
        return {}
    name = "donors" if units == "donors" else "samples"
    return dict(zip((f"n_{name}", f"n_reference_{name}"), count_sides(subjects, side), strict=True))


def _plain_means(samples: Samples, side: Ints) -> Floats:
    """Counts are pooled, so that a donor with a few cells cannot decide a side's mean."""
    sides, values = (side > 0, side < 0), samples.values
    if not samples.are_counts:
        return np.array([pd.DataFrame(values[rows]).mean().to_numpy() for rows in sides])
    millions = samples.depth * values[side != 0].sum() / samples.depth[side != 0].sum() / 1e6
    return np.array([values[rows].sum(axis=0) / millions[rows].sum() for rows in sides])


def _detectable(samples: Samples, hypothesis: Hypothesis, genes: Ints, outcome: Outcome) -> float:
    if samples.are_counts:
        genes = genes[samples.values[hypothesis.compared][:, genes].mean(axis=0) >= LEAST_MEAN]
    variance, counting = outcome.variances[:, genes]
    return detectable_effect(variance, counting, outcome.df[genes]) * (1 if samples.are_counts else np.log(2))


def _ambient(plan: Plan, samples: Samples) -> tuple[Floats | None, dict[str, str | float]]:
    """Each gene's ambient part, and what to say in the diagnostics."""
    if (model := plan.pseudobulk.ambient) is None:
        return None, {}
    if samples.leaked is None:
        return np.full(samples.values.shape[1], np.nan), {
            "ambient": f"not corrected, as {model}",
            "ambient_rate": np.nan,
        }
    counts, leaked = (each[plan.hypothesis.compared] for each in (samples.values, samples.leaked))
    return ambient_part(counts, leaked), {"ambient": "corrected", "ambient_rate": min(leaked.sum() / counts.sum(), 1)}


def _testable(plan: Plan, samples: Samples) -> Mask:
    """The one filter: the genes that vary between the compared samples, and have enough counts of their own in them."""
    values = samples.values[plan.hypothesis.compared]
    enough = values.sum(axis=0) >= LEAST_COUNTS if samples.are_counts else True
    if samples.leaked is not None:
        enough &= ambient_part(values, samples.leaked[plan.hypothesis.compared]) <= MOSTLY
    return (np.fmax.reduce(values) > np.fmin.reduce(values)) & enough


def _require_genes(plan: Plan, testable: Mask) -> None:
    if np.count_nonzero(testable) < _LEAST_GENES:
        raise Refusal(
            f"Fewer than {_LEAST_GENES} genes vary between the samples. Test more genes or cells.",
            side_facts(
                plan.design.subjects,
                plan.hypothesis.side,
                "samples" if plan.pseudobulk.study.subject is None else "donors",
            ),
        )


def _about_the_genes(plan: Plan, samples: Samples) -> Iterator[str]:
    if not samples.are_counts:
        yield from _about_intensities(samples.values) if plan.pseudobulk.study.rows_are_samples else ()
        return
    if np.isnan(plan.pseudobulk.sums).any():
        yield (
            "Some counts are missing (NaN), and those genes were not tested. If they stand for no counts, fill in 0; "
            "for intensities, take logarithms and pass counts_layer=False."
        )
    if plan.design.is_saturated and not samples.has_chosen_factors:
        condition, side = plan.design.condition, plan.hypothesis.side
        splits = [side] if side is not None else [np.where(condition == each, 1, -1) for each in np.unique(condition)]
        own = own_counts(samples.values, samples.leaked)
        found = (two_levels_caution(log_ratios(samples.size_factors, own, each)) for each in splits)
        yield from next(filter(None, found), ())


def _about_intensities(values: Floats) -> Iterator[str]:
    if (values < 0).any() or not (positive := values[values > 0]).size:
        return
    low, middle, high = np.quantile(positive, [0.01, 0.5, 0.99])
    if high > _UNLOGGED and high > 10 * middle:
        yield "The values in X span several powers of ten, and were compared as they are. Take logarithms first."
    elif (values == 0).any() and low > middle / 2:
        yield (
            "X has zeros far below all its other values, as if they stood for missing ones. They were compared as "
            "measurements, which makes false discoveries. Set them to NaN."
        )


def _select(parts: Pseudobulk, comparison: Comparison) -> tuple[Pseudobulk, Contrast]:
    """The samples of a cell type; or each subject's cells in scanpy's group, and in its reference."""
    study, contrast, chosen = parts.study, comparison.contrast, np.ones(len(parts.study), dtype=bool)
    if contrast is None:
        assert study.group is not None
        in_group = study.group == comparison.group
        chosen = chosen if study.reference is None else in_group | (study.group == study.reference)
        side = pd.Categorical.from_codes(in_group.astype(int), pd.Index(["reference", "group"]))
        study = replace(study, variables=study.variables.assign(**{_SIDE: side}))
        contrast = Contrast(comparison.group, (_SIDE,), (("group",), ("reference",)))
    elif comparison.cell_type is not None:
        chosen = np.asarray(study.group == comparison.cell_type)
    if contrast.stands_alone:
        chosen = chosen & (contrast.side(study.variables) != 0)
    if not (rows := np.flatnonzero(chosen)).size:
        raise Refusal("None of its cells is in the compared conditions.")
    own, sample = study.take(rows), np.arange(len(rows))
    if comparison.contrast is None:
        assert own.subject is not None
        sample = combinations(own.subject.codes, own.batches())
    samples = parts._replace(study=study).merged(rows, sample)
    # In an order that their values decide, so that neither labels nor the order of the rows can matter.
    order = np.lexsort((np.nansum(np.sqrt(np.abs(samples.sums)), axis=1), np.nansum(samples.sums, axis=1)))
    return samples.merged(order, np.arange(len(order))), contrast


def _require_replicates(study: Study, contrast: Contrast) -> None:
    side = contrast.side(study.variables) if contrast.levels else None
    if any(is_continuous(study.variables[name]) for name in contrast.variables):
        # A curve is estimated from all its samples.
        side = None
    if contrast.weights is not None:
        side = build_design(replace(study, subject=None), contrast)[1].side
    subjects, units = (np.arange(len(study)), "samples") if study.subject is None else (study.subject.codes, "donors")
    if side is not None and min(sides := count_sides(subjects, side)) < 2:
        alone = "`sample_key` has only one level on a side. " if units == "donors" and min(sides) else ""
        raise Refusal(
            f"{alone}{units.capitalize()} can be the replicates only with at least two a side, but the group has "
            f"{sides[0]} and its reference {sides[1]}. Nothing then tells the sides' difference from the {units}'. "
            "Merge the group with another, or leave it out with `groups`.",
            side_facts(subjects, side, units),
        )

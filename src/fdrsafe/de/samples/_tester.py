"""What tests the comparisons of a study whose replicates are samples."""

from dataclasses import replace
from functools import partial

from ..._settings import Settings
from ..._types import Refusal
from ...counts import UNMATCHED, Counts, Pseudobulk, find_counts, pseudobulk
from ...engine import Engine
from ...read import Comparison, Reported, Source, refuse_cells
from .._depth import depth_caution, depth_ratio
from .._evidence import Evidence, Tester
from ._absent import absence_caution
from ._evidence import evidence_of, fit_plan, plan_test
from ._table import beside_table


def from_samples(source: Source, settings: Settings, engine: Engine) -> Tester:
    """Find the counts and sum them, in two passes over the matrix."""
    study = source.study
    assert study is not None
    is_table = source.call == "fdr" and not source.test
    if is_table and (settings.n_permutations == 0 or study.counts_layer is False):
        return partial(beside_table, settings, study.take(study.rows), False)
    if (counts := find_counts(source, engine)) is None:
        if not is_table:
            raise ValueError(UNMATCHED)
        return partial(beside_table, settings, study.take(study.rows), None)
    summed = counts.without_cells(), pseudobulk(study, counts, engine)
    refuse_cells(summed[1].study, summed[1].moments, summed[1].n_genes, are_counts=counts.scale.kind != "values")
    tester = partial(beside_table, settings, summed[1].study, summed) if is_table else partial(_test, *summed)
    if counts.scale.kind == "values":
        return tester
    return partial(_warning, absence_caution(summed[1], counts.expression.genes, by_group=bool(source.test)), tester)


def _warning(cautions: tuple[str, ...], tester: Tester, comparison: Comparison, fits: dict) -> Evidence:
    found = tester(comparison, fits)
    return replace(found, cautions=(*found.cautions, *cautions))


def _test(counts: Counts, parts: Pseudobulk, comparison: Comparison, fits: dict) -> Evidence:
    cautions, facts = counts.cautions, {}
    if isinstance(comparison, Reported):
        if comparison.split is None:
            raise Refusal("The group's cells are no longer labelled in adata.obs. Rerun rank_genes_groups.")
        if counts.tested is None or not counts.tested.gives(comparison):
            raise Refusal(UNMATCHED)
        facts["depth_ratio"] = ratio = depth_ratio(counts, comparison.split)
        cautions = cautions or depth_caution(counts, comparison.split, ratio)
    plan = plan_test(parts, comparison)
    if plan.fit_key not in fits:
        fits[plan.fit_key] = fit_plan(plan, counts)
    units = "samples" if parts.study.subject is None else "donors"
    found = evidence_of(plan, fits[plan.fit_key], comparison, counts.expression.columns, units)[0]
    return replace(
        found, how=f"{found.how}, from {counts}", cautions=(*found.cautions, *cautions), facts=found.facts | facts
    )

"""scanpy's comparisons of cells, judged by the donors that the cells came from."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._types import Ints
from ...engine import Engine
from ...sources import Comparison, Donors, Expression, Samples, Source
from .._calibrated import Calibrated, Calibrator, Refusal, choose_covariate, within_limits
from .._fold_changes import of_donors
from ..cells import probe_genes, resemblance
from ._evidence import weigh
from ._pairing import plan
from ._sums import Glance, choose_reading, glance, sum_cells

_LEAST_RESEMBLANCE = 0.99
_PROBED_GROUPS = 5
_LEAST_GENES = 20


class _Units(NamedTuple):
    """Sums of each donor's cells in each group, from which every comparison's samples are added up."""

    donors: Donors
    of_cell: Ints
    sums: sparse.csr_array
    #: What was summed, in words.
    reading: str
    are_counts: bool


def from_donors(source: Source, engine: Engine) -> Calibrator:
    """What calibrates a comparison by its donors, after two passes over the matrix."""
    assert source.donors is not None
    located = [each for each in source.comparisons if each.split is not None]
    tested, seen = _tested_matrix(source, located, engine)
    reading = choose_reading(tested, source.expressions, engine, seen)
    group = np.zeros(len(source.donors.codes), dtype=np.intp)
    for number, comparison in enumerate(located, start=2):
        assert comparison.split is not None
        group[comparison.split.group] = number
        if comparison.split.reference is not None:
            group[comparison.split.reference] = 1
    kept = source.donors.codes >= 0
    of_cell = np.full(len(group), -1)
    of_cell[kept] = np.unique((source.donors.codes * (len(located) + 2) + group)[kept], return_inverse=True)[1]
    units = _Units(
        source.donors, of_cell, sum_cells(reading, of_cell, of_cell.max() + 1, engine), str(reading), reading.are_counts
    )
    return partial(_calibrate, units)


def _tested_matrix(source: Source, located: list[Comparison], engine: Engine) -> tuple[Expression, Glance]:
    for each in source.expressions:
        probed = probe_genes(located[0], each.matrix.shape[0])
        seen = glance(each, probed, engine)
        if resemblance(seen.probe.values, probed, source.test, located[:_PROBED_GROUPS]) >= _LEAST_RESEMBLANCE:
            return each, seen
    raise ValueError(
        "No matrix of this AnnData gives the stored scores, so cells, labels or values have changed since the test, "
        "and the donors would be compared on other data. Rerun rank_genes_groups."
    )


def _calibrate(units: _Units, comparison: Comparison) -> Calibrated | Refusal:
    if (split := comparison.split) is None:
        return Refusal("The group's cells are no longer labelled in adata.obs. Rerun rank_genes_groups.")
    codes = units.donors.codes
    cells = np.arange(len(codes)) if split.reference is None else np.union1d(split.group, split.reference)
    labels, first, sample, n_cells = np.unique(
        2 * codes[cells] + np.isin(cells, split.group), return_index=True, return_inverse=True, return_counts=True
    )
    donor, in_group = labels // 2, labels % 2 == 1
    covariates = units.donors.covariates.iloc[cells]
    _refuse_varying(covariates, first, sample)
    designs = plan(donor, in_group, n_cells, covariates.iloc[first])
    used = slice(None) if isinstance(designs, str) else np.concatenate([design.rows for design in designs])
    sides = np.count_nonzero(in_group[used]), np.count_nonzero(~in_group[used])
    facts = {"n_donors": sides[0], "n_reference_donors": sides[1]}
    if isinstance(designs, str):
        return Refusal(designs, facts)

    parts, at = np.unique(units.of_cell[cells], return_index=True)
    members = sparse.csr_array((np.ones(len(parts)), (sample[at], parts)), (len(labels), units.sums.shape[0]))
    values = (members @ units.sums).toarray()
    are_counts = units.are_counts
    samples = Samples(values if are_counts else values / n_cells[:, None], designs, are_counts, n_cells=n_cells)
    evidence = weigh(replace(samples, side=2 * in_group - 1), comparison.tested)
    if np.count_nonzero(evidence.varies) < _LEAST_GENES:
        return Refusal(f"Fewer than {_LEAST_GENES} genes vary between the donors. Test more genes or cells.", facts)
    z = within_limits(evidence.z)
    n_paired = np.count_nonzero(np.bincount(donor[used]) == 2)
    pairing = "" if not n_paired else ", paired" if n_paired == max(sides) else f", {n_paired} of them paired"
    return Calibrated(
        z,
        np.where(evidence.varies, z, np.nan),
        f"{sides[0]} v {sides[1]} donors{pairing}, from {units.reading}",
        evidence.prior,
        *choose_covariate(comparison, evidence.mean, "mean count" if are_counts else "mean value"),
        statistic=z,
        fold_changes=of_donors(evidence.sides, comparison, are_counts=are_counts),
        facts=facts,
    )


def _refuse_varying(covariates: pd.DataFrame, first: Ints, sample: Ints) -> None:
    for name, column in covariates.items():
        values = pd.factorize(column)[0]
        if (values != values[first][sample]).any():
            raise ValueError(
                f"{name!r} varies between the cells that one donor has on one side, so it does not describe a sample. "
                "Leave it out of `adjust_for`, or give each sample one value, such as its mean."
            )

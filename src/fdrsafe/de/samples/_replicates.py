"""Noticing samples that are not independent: technical replicates, and repeats that a column of `obs` gives away."""

import numpy as np
from scipy.sparse import csgraph

from ..._messages import listing
from ..._types import Floats, Ints
from ...design import Design, Hypothesis, with_blocks
from ...read import Study, combinations, first_of_each, names_subjects
from ._normalising import size_factors

_TOP_GENES = 500
#: Technical replicates differ by at most this many times what counting explains, and this part of what others do.
_COUNTING, _PART = 3, 0.2


def with_repeats(
    study: Study, counts: Floats, design: Design, hypothesis: Hypothesis
) -> tuple[Design, tuple[str, ...]]:
    """The design with technical replicates joined, unless the user has said what the subjects are; and a warning."""
    if study.other_labels is None:
        return design, ()
    labels = {str(name): column.to_numpy() for name, column in study.other_labels.items()}
    is_open = study.subject is None and study.counts_layer is not False
    subject = design.subjects if not is_open else _technical_replicates(counts, design.condition)
    if subject.max() == design.subjects.max():
        unheeded = [name for name, codes in labels.items() if names_subjects(name) and _joins_replicates(codes, design)]
        return design, tuple(
            f"Several samples of one condition share an obs[{name!r}], and were taken for independent replicates. "
            f"Differences between its levels then count as discoveries. Pass sample_key={name!r}."
            for name in unheeded[:1]
        )
    names = study.variables.index
    named = listing(min(sorted(names[subject == each]) for each in np.flatnonzero(np.bincount(subject) > 1)), 3)
    columns = [name for name, codes in labels.items() if np.array_equal(_first_alike(codes), _first_alike(subject))]
    way_out = f"Pass sample_key={columns[0]!r}" if columns else "Pass the column of their donors as `sample_key`"
    caution = (
        f"Some samples are near-identical, as two libraries of one sample are ({named}). Each such set was taken for "
        f"one replicate, which `padj` does not do. {way_out}; or sample_key=False if they are independent."
    )
    return with_blocks(design, hypothesis, subject), (caution,)


def _joins_replicates(codes: Ints, design: Design) -> bool:
    """Whether some level has several whole subjects of one condition, and the model has no term for it."""
    # Where a label is missing, a subject stands for itself.
    codes = combinations(codes + 1, design.subjects * (codes < 0))
    n_replicates, n_distinct = (combinations(each, design.condition).max() for each in (design.subjects, codes))
    return bool(codes.any() and n_distinct < n_replicates and not design.accounts_for(codes))


def _technical_replicates(counts: Floats, condition: Ints) -> Ints:
    """The same number for libraries that were made from one sample."""
    counts = counts[:, (totals := counts.sum(axis=0)) >= np.sort(totals)[-4 * _TOP_GENES :][0]]
    factors = size_factors(counts)
    normalised = counts / factors[:, None]
    level = normalised.mean(axis=0)
    top = level >= max(np.sort(level)[-_TOP_GENES:][0], 1e-300)
    scaled = normalised[:, top] / np.sqrt(level[top])
    products = scaled @ scaled.T / max(int(top.sum()), 1)
    lengths = np.diag(products)
    distance, counting = lengths + lengths[:, None] - 2 * products, 1 / factors + 1 / factors[:, None]
    alike = (condition == condition[:, None]) & ~np.eye(len(counts), dtype=bool)
    usual = np.median(distance[alike]) if alike.any() else 0
    near = distance < np.minimum(_COUNTING * counting, _PART * usual)
    return csgraph.connected_components(alike & near, directed=False)[1]


def _first_alike(codes: Ints) -> Ints:
    """Equal for two numberings of one partition."""
    return first_of_each(codes)[np.unique(codes, return_inverse=True)[1]]

"""Whether a matrix gives the scores that were stored."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._stats import Z_LIMIT
from ..._types import Floats, Ints
from ...sources import Comparison, Split
from ._survey import Survey, Totals
from ._tests import Draw, Wilcoxon, welch_t

_TOLERANCE = 5e-3
#: A few scores that rounding has spoilt do not condemn a matrix.
_MOST_UNMATCHED = 0.005
_DEGENERATE_T = 300
#: Genes to keep whole: as many as fit into this number of entries, within these bounds.
_PROBE_ENTRIES = 8_000_000
_PROBE_GENES = (8, 64)


def probe_genes(comparison: Comparison, n_cells: int) -> Ints:
    """A few of the tested genes, whose values in all cells are worth the keeping."""
    tested = comparison.tested
    count = min(int(np.clip(_PROBE_ENTRIES // n_cells, *_PROBE_GENES)), len(tested))
    return tested[np.linspace(0, len(tested) - 1, count).astype(np.intp)]


def count_unmatched(stored: Floats, recomputed: Floats) -> Ints:
    """How many stored scores differ from each row of `recomputed`."""
    return np.sum(~(np.abs(recomputed - stored) <= _TOLERANCE * (1 + np.abs(stored))) & ~np.isnan(stored), axis=1)


def few_enough(unmatched: Ints, n_checked: int) -> bool:
    return bool(unmatched.min() <= _MOST_UNMATCHED * n_checked)


def first_look(found: Survey, label: int, comparison: Comparison, test: str, probed: Ints | None) -> Ints | None:
    """From the first pass alone: None for another matrix, or else the unmatched scores without and with tie correction.

    That pass gives every gene's t, but the ranks of the `probed` genes only.
    """
    if probed is None:
        unmatched = count_unmatched(*_t_scores(found.group(label), found.pool(label), comparison, slice(None), test))
        return unmatched if few_enough(unmatched, len(comparison.tested)) else None
    unmatched = count_unmatched(*_on_probe(found.probe, probed, comparison, test))
    return unmatched if unmatched.min() <= len(probed) // _PROBE_GENES[0] // 2 else None


def resemblance(probe: sparse.csr_array, genes: Ints, test: str, comparisons: Sequence[Comparison]) -> float:
    """The correlation of the stored scores with those from every cell's values of a few genes."""
    pairs = [_on_probe(probe, genes, each, test) for each in comparisons]
    stored, candidates = (np.clip(np.hstack(part), -Z_LIMIT, Z_LIMIT) for part in zip(*pairs, strict=True))
    known = np.isfinite(stored)
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(np.nan_to_num(np.corrcoef(stored[known], candidates[:, known])[0, 1:]).max())


def compared_cells(split: Split) -> Ints | slice:
    return slice(None) if split.reference is None else np.sort(np.append(split.group, split.reference))


def _on_probe(probe: sparse.csr_array, genes: Ints, comparison: Comparison, test: str) -> tuple[Floats, Floats]:
    """The stored scores, NaN where they say nothing; and those of the probe without tie correction, and with it."""
    assert comparison.split is not None
    group, cells = comparison.split.group, compared_cells(comparison.split)
    block = probe[cells]
    if "wilcoxon" not in test:
        return _t_scores(_totals(probe[group]), _totals(block), comparison, genes, test)
    ranked = Wilcoxon(block, _totals(block), block.shape[0])
    rows = group if isinstance(cells, slice) else np.searchsorted(cells, group)
    sums = _totals(ranked.addends[0][rows]).sums
    return comparison.statistic[genes], ranked.scores([sums], Draw(len(group))) / ranked.variants


def _t_scores(
    group: Totals, pool: Totals, comparison: Comparison, genes: Ints | slice, test: str
) -> tuple[Floats, Floats]:
    assert comparison.welch_t is not None
    with np.errstate(invalid="ignore", over="ignore"):
        t, _ = welch_t(group.sums, group.squares, pool, Draw(group.n_cells), overestimate="overestim" in test)
    stored = comparison.welch_t[genes]
    # With no variance within the groups, t is set by rounding errors; and scanpy writes 0 where they make it NaN.
    degenerate = (np.abs(stored) > _DEGENERATE_T) & (np.abs(t) > _DEGENERATE_T)
    silent = np.isnan(comparison.statistic[genes]) | degenerate | (stored == 0)
    return np.where(silent, np.nan, stored), np.tile(t, (2, 1))


def _totals(block: sparse.csr_array) -> Totals:
    values = block.data.astype(float)
    detected, sums, squares, negatives = (
        np.bincount(block.indices, each, block.shape[1]) for each in (None, values, values * values, values < 0)
    )
    return Totals(
        block.shape[0], detected, sums.astype(float), squares.astype(float), negatives, detected.astype(float)
    )

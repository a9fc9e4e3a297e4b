"""The whole experiment: which groups change any gene, and one list over all of them."""

from collections.abc import Sequence

import numpy as np

from .._stats import support_line
from .._types import Floats
from ._packing import Packer
from ._result import NOT_SHARED, Result, changed


def with_overall(results: Sequence[Result]) -> list[Result]:
    """Add each group's `group_fdr`; and among several groups, `qvalue_overall`.

    No gene is surer than its group, so the list goes by ``max(fdr, group_fdr)``. A group that does nothing then stays
    out of it, and does not move the others' place in it.
    """
    of_groups = _group_fdr(np.array([each.diagnostics.get("group_pvalue", np.nan) for each in results]))
    for index, each in enumerate(results):
        if each.diagnostics.get("sharing", NOT_SHARED) != NOT_SHARED:
            # The joint model knows more than the group's own z.
            of_groups[index] = min(of_groups[index], np.nanmin(each.fdr))
    done = [
        changed(each, diagnostics=each.diagnostics | {"group_fdr": float(fdr)}, qvalue_overall=None)
        for each, fdr in zip(results, of_groups, strict=True)
    ]
    if len(done) == 1 or any(each.n_tests and "group_pvalue" not in each.diagnostics for each in done):
        return done
    packer = Packer([len(each.fdr) for each in done])
    parts = [packer.place("fdr", i, np.maximum(each.fdr, of_groups[i])) for i, each in enumerate(done)]
    # Most of a screen's values are 1, and need no sorting.
    below = np.sort(np.concatenate([part[part < 1] for part in parts]))
    sums, n_tests = np.append(0, np.cumsum(below)), sum(each.n_tests for each in done)
    for part in parts:
        ranks = below.searchsorted(part[chosen := part < 1], side="right")
        part[part == 1] = (sums[-1] + n_tests - len(below)) / max(n_tests, 1)
        part[chosen] = sums[ranks] / ranks
    return [changed(each, qvalue_overall=part) for each, part in zip(done, parts, strict=True)]


def _group_fdr(pvalues: Floats) -> Floats:
    """The local fdr among the groups: ``π0 / f(p)``, with Storey's (2002) π0 at ½ and Grenander's density f."""
    fdr, known = pvalues.copy(), pvalues[~np.isnan(pvalues)]
    if known.size:
        pi0 = min(2 * (np.count_nonzero(known > 0.5) + 1) / len(known), 1)
        fdr[~np.isnan(pvalues)] = np.clip(pi0 * support_line(known), known, 1)
    return fdr

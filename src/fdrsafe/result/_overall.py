"""The whole experiment: which groups change any gene, and one list over all of them."""

from collections.abc import Sequence

import numpy as np

from .._stats import fdr_qvalues, support_line
from .._types import Floats
from ._packing import Packer
from ._result import NOT_SHARED, OVERALL, Result, changed


def with_overall(results: Sequence[Result]) -> list[Result]:
    """Add each group's `group_fdr`; and among several groups, `qvalue_overall`.

    No gene is surer than its group, so `qvalue_overall` is the q-value of ``max(fdr, group_fdr)``. It is taken within
    each group: the joined list then has the stated mean, and one group's sure genes pay for no other's doubtful ones.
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
    return [
        changed(each, qvalue_overall=packer.place(OVERALL, index, _qvalues(each, of_groups[index])))
        for index, each in enumerate(done)
    ]


def _qvalues(result: Result, group_fdr: float) -> Floats:
    qvalues, tested = result.qvalue.copy(), ~np.isnan(result.fdr)
    if np.any(result.fdr < group_fdr):
        qvalues[tested] = 1 if group_fdr == 1 else fdr_qvalues(np.maximum(result.fdr[tested], group_fdr))
    return qvalues


def _group_fdr(pvalues: Floats) -> Floats:
    """The local fdr among the groups: ``π0 / f(p)``, with Storey's (2002) π0 at ½ and Grenander's density f."""
    fdr, known = pvalues.copy(), pvalues[~np.isnan(pvalues)]
    if known.size:
        pi0 = min(2 * (np.count_nonzero(known > 0.5) + 1) / len(known), 1)
        fdr[~np.isnan(pvalues)] = np.clip(pi0 * support_line(known), known, 1)
    return fdr

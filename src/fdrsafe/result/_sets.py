"""The genes that change in a set of groups, such as the myeloid types, and in no others."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ._result import Result


def in_all(
    members: Sequence[Result], found: Sequence[list[str]], others: Sequence[Result], specificity: float | None
) -> list[str]:
    """The genes that are `found` in each of the `members` that has tested them, lowest fdr first."""
    tables = [
        _tested(each).assign(found=lambda table, own=own: table.index.isin(own))
        for each, own in zip(members, found, strict=True)
    ]
    by_gene = pd.concat(tables).groupby(level=0, sort=False)
    chosen = by_gene.agg(found=("found", "all"), fdr=("fdr", "mean"), best=("fdr", "min"), size=("size", "max"))
    chosen = chosen[chosen["found"]].sort_values(["fdr", "size"], ascending=[True, False], kind="stable")
    if specificity is None:
        return chosen.index.tolist()
    if any(each.n_tests and each.large_in is None for each in members):
        raise ValueError(
            "The `specificity` of several groups needs results that have shared, from fdrsafe 0.4 or later. Run "
            "tl.compare with `groupby`, or pass share=True."
        )
    inside, outside = (_large_in_any(each, chosen.index) for each in (members, others))
    chance = (1 - chosen["best"]) * _count_bits(inside & ~outside) / np.maximum(_count_bits(inside), 1)
    return chosen.index[chance >= specificity].tolist()


def _tested(result: Result) -> pd.DataFrame:
    columns = {
        "fdr": result.fdr,
        "size": np.abs(result.z),
        "large_in": 0 if result.large_in is None else result.large_in,
    }
    table = pd.DataFrame(columns, result.names).dropna(subset="fdr")
    if not table.index.is_unique:
        raise ValueError("Several groups' genes are matched by name, so each needs a name of its own.")
    return table


def _large_in_any(results: Sequence[Result], genes: pd.Index) -> np.ndarray:
    """A group that has not tested a gene has not changed it."""
    bits = [_tested(each)["large_in"].reindex(genes, fill_value=0).to_numpy(np.int64) for each in results]
    return np.bitwise_or.reduce([np.zeros(len(genes), dtype=np.int64), *bits])


def _count_bits(values: np.ndarray) -> np.ndarray:
    return np.unpackbits(values.view(np.uint8)).reshape(len(values), 64).sum(axis=1)

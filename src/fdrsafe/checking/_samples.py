"""A PyDESeq2 contrast, to be repeated on the samples of one of its conditions."""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats, Mask
from ..sources import Columns, Comparison, read_deseq_stats, with_replicates
from ..studies import plant
from ._trials import Repeatable, Trial

#: With fewer samples or residual degrees of freedom, fdrsafe would not use the counts as it does for the user.
_LEAST_SAMPLES, _LEAST_DF = 6, 3
#: Signal is planted in genes with this mean count.
_LEAST_MEAN = 10
_DATA_SET_OPTIONS = (
    *("fit_type", "size_factors_fit_type", "min_mu", "min_disp", "max_disp"),
    *("refit_cooks", "min_replicates", "beta_tol"),
)
_TEST_OPTIONS = ("alpha", "cooks_filter", "independent_filter")
_DRAWS = 20


@dataclass(frozen=True)
class Condition(Repeatable):
    """One condition's samples, and PyDESeq2's options."""

    counts: pd.DataFrame
    #: The columns of the user's design that one condition can still estimate.
    adjusted: Floats
    #: The sizes of the two random sides.
    split: tuple[int, int]
    data_set_options: dict[str, Any]
    test_options: dict[str, Any]
    covariate: pd.Series | bool | None
    use_counts: bool

    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        from pydeseq2.dds import DeseqDataSet
        from pydeseq2.ds import DeseqStats

        in_group = np.arange(sum(self.split)) < self.split[0]
        for _ in range(_DRAWS):
            rows = rng.permutation(len(self.counts))[: len(in_group)]
            adjusted = self.adjusted[rows][:, _independent(self.adjusted[rows])]
            if _independent(design := np.column_stack([adjusted, in_group]))[-1]:
                break
        drawn = self.counts.iloc[rows]
        controls = self.data_set_options["control_genes"]
        eligible = (drawn.mean().to_numpy() >= _LEAST_MEAN) & ~drawn.columns.isin(controls or [])
        counts, changed = plant(drawn.to_numpy(), in_group, eligible, scenario, rng=rng)

        warnings.filterwarnings("ignore", module="pydeseq2|" + __name__)
        dds = DeseqDataSet(
            counts=pd.DataFrame(counts, drawn.index, drawn.columns),
            metadata=pd.DataFrame(index=drawn.index),
            design=pd.DataFrame(design, drawn.index).rename(columns="x{}".format),
            n_cpus=1,
            quiet=True,
            **self.data_set_options,
        )
        dds.deseq2()
        stats = DeseqStats(dds, np.eye(design.shape[1])[-1], n_cpus=1, quiet=True, **self.test_options)
        stats.summary()
        source = read_deseq_stats(stats, Columns(), groups=None, covariate=self.covariate)
        source = with_replicates(source, stats, sample_key=None, contrast=None, adjust_for=None)
        source = replace(source, grouped=False, counts=None if self.use_counts else False)
        return Trial(source, stats.results_df["padj"].to_numpy(), changed != 0, self.split)


def read_condition(stats: Any, comparison: Comparison, *, use_counts: bool, max_genes: int, seed: int) -> Condition:
    """The larger of the two compared conditions, on at most `max_genes` genes."""
    dds, (factor, *levels) = stats.dds, stats.contrast
    if not isinstance(factor, str) or factor not in dds.obs:
        raise ValueError(
            "The check splits one condition, so it needs a contrast of two levels, such as ['condition', 'treated', "
            "'control'], and not one of numbers."
        )
    members = [(dds.obs[factor].astype(str) == str(level)).to_numpy() for level in levels]
    sizes = int(members[0].sum()), int(members[1].sum())
    larger = int(sizes[1] >= sizes[0])
    if (n_samples := sizes[larger]) < _LEAST_SAMPLES:
        raise ValueError(
            f"The check splits one condition in two, which takes at least {_LEAST_SAMPLES} samples of it, but "
            f"{levels[0]!r} has {sizes[0]} and {levels[1]!r} has {sizes[1]}."
        )
    # The smaller side keeps its size as far as it can.
    small = max(min(*sizes, n_samples // 2), 2)
    split = (small, n_samples - small) if larger else (n_samples - small, small)

    if not dds.var_names.is_unique:
        raise ValueError("Gene names repeat. Give each gene a name of its own, and fit the data set again.")
    counts = pd.DataFrame(np.asarray(dds.X)[members[larger]], columns=dds.var_names).rename(index=str)
    expressed = counts.columns[counts.any()].sort_values()
    genes = expressed[np.random.default_rng(seed).permutation(len(expressed))[:max_genes]]
    sampled = f", in a random {len(genes):,} of {len(expressed):,} genes" if len(genes) < len(expressed) else ""
    controls = None if dds.control_genes is None else dds[:, dds.control_genes].var_names.tolist()
    genes = genes.union(pd.Index(controls or [], dtype=genes.dtype)).sort_values()

    adjusted, lost = _adjustment(pd.DataFrame(dds.obsm["design_matrix"]).loc[members[larger]])
    covariate = (
        False if comparison.covariate is None else pd.Series(comparison.covariate, comparison.names).reindex(genes)
    )
    return Condition(
        counts[genes],
        adjusted,
        split,
        {name: getattr(dds, name) for name in _DATA_SET_OPTIONS if hasattr(dds, name)} | {"control_genes": controls},
        {name: getattr(stats, name) for name in _TEST_OPTIONS},
        covariate if comparison.covariate_chosen else None,
        use_counts,
        unit="samples",
        sizes=sizes,
        how=f"{levels[larger]!r} split at random{sampled}" + (f"; not adjusted for {', '.join(lost)}" if lost else ""),
    )


def _adjustment(design: pd.DataFrame) -> tuple[Floats, list[str]]:
    """An intercept and the design's terms while they leave enough samples to spare; and the terms that do not."""
    terms = np.array([re.sub(r"\[.*?\]", "", str(name)) for name in design.columns])
    kept, lost = np.ones((len(design), 1)), []
    for term in dict.fromkeys(terms):
        wider = np.column_stack([kept, design.to_numpy(dtype=float)[:, terms == term]])
        wider = wider[:, _independent(wider)]
        if len(design) - wider.shape[1] - 1 >= _LEAST_DF:
            kept = wider
        else:
            lost.append(str(term))
    return kept, lost


def _independent(matrix: Floats) -> Mask:
    """The columns that those before them do not explain."""
    scaled = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    return np.diff([0, *(np.linalg.matrix_rank(scaled[:, : i + 1]) for i in range(matrix.shape[1]))]) > 0

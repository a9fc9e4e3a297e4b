"""A PyDESeq2 contrast, to be repeated on one condition's samples, or on whole units dealt anew."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Floats, Ints, Mask
from ..read import Comparison, read_deseq_stats, with_study
from ..read.tables import Columns
from ..studies import plant
from ._dealing import count_units, deal
from ._genes import LEAST_MEAN, sample_genes
from ._recall import Recalled
from ._trials import Repeatable, Trial, UncheckableError

#: With fewer samples or residual degrees of freedom, fdrsafe would not use the counts as it does for the user.
_LEAST_SAMPLES, _LEAST_DF = 6, 3
_DATA_SET_OPTIONS = (
    *("fit_type", "size_factors_fit_type", "min_mu", "min_disp", "max_disp"),
    *("refit_cooks", "min_replicates", "beta_tol"),
)
_TEST_OPTIONS = ("alpha", "cooks_filter", "independent_filter")
_DRAWS = 20


class _Labelling(NamedTuple):
    """The samples that a check uses, and how they get their random sides."""

    rows: Mask
    #: The columns of the user's design that these samples can still estimate.
    adjusted: Floats
    #: Gives an order of the samples, and whether each is then in the group.
    draw: Callable[[np.random.Generator], tuple[Ints, Mask]]
    #: What is counted on each side, each sample's number as one of those, and the user's sizes.
    unit: str
    units: Ints
    sizes: tuple[int, int]
    how: str
    caveat: str = ""


@dataclass(frozen=True)
class Libraries(Repeatable):
    """Bulk samples, and PyDESeq2's options."""

    counts: pd.DataFrame
    labelling: _Labelling
    #: fdrsafe's `sample_key`, and the column that it names.
    sample_key: str | bool | None
    metadata: pd.DataFrame
    data_set_options: dict[str, Any]
    test_options: dict[str, Any]
    covariate: pd.Series | bool | None
    use_counts: bool

    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        from pydeseq2.dds import DeseqDataSet
        from pydeseq2.ds import DeseqStats

        for _ in range(_DRAWS):
            rows, in_group = self.labelling.draw(rng)
            adjusted = self.labelling.adjusted[rows]
            design = np.column_stack([adjusted[:, _independent(adjusted)], in_group])
            if _independent(design)[-1] and design.shape[1] < len(design):
                break
        else:
            raise UncheckableError("Its design leaves no room for a random contrast. More samples are needed.")
        drawn = self.counts.iloc[rows]
        controls = self.data_set_options["control_genes"]
        eligible = (drawn.mean().to_numpy() >= LEAST_MEAN) & ~drawn.columns.isin(controls or [])
        counts, planted = plant(drawn.to_numpy(), in_group, eligible, scenario, rng=rng, fold_changes=True)

        warnings.filterwarnings("ignore", module="pydeseq2|" + __name__)
        dds = DeseqDataSet(
            counts=pd.DataFrame(counts, drawn.index, drawn.columns),
            metadata=self.metadata.iloc[rows].set_axis(drawn.index),
            design=pd.DataFrame(design, drawn.index).rename(columns="x{}".format),
            n_cpus=1,
            quiet=True,
            **self.data_set_options,
        )
        dds.deseq2()
        stats = DeseqStats(dds, np.eye(design.shape[1])[-1], n_cpus=1, quiet=True, **self.test_options)
        stats.summary()
        source = read_deseq_stats(stats, Columns(), groups=None, covariate=self.covariate)
        source = with_study(source, stats, sample_key=self.sample_key, counts_layer=None if self.use_counts else False)
        return Trial(source, planted[None], [count_units(self.labelling.units[rows], in_group.astype(float))])


def read_samples(stats: Any, comparison: Comparison, *, run: Recalled, max_genes: int, seed: int) -> Libraries:
    """The samples to repeat the contrast on, with at most `max_genes` genes."""
    dds, (factor, *levels) = stats.dds, stats.contrast
    if not isinstance(factor, str) or factor not in dds.obs:
        raise ValueError(
            "The check of a DeseqStats needs a contrast of two levels, such as ['condition', 'treated', "
            "'control'], and not one of numbers."
        )
    members = [(dds.obs[factor].astype(str) == str(level)).to_numpy() for level in levels]
    if not dds.var_names.is_unique:
        raise ValueError("Gene names repeat. Give each gene a name of its own, and fit the data set again.")
    design, compared = pd.DataFrame(dds.obsm["design_matrix"]), members[0] | members[1]
    if run.dealt_by and (labels := dds.obs[run.dealt_by][compared].astype(str)).duplicated().any():
        labelling = _whole_units(design, compared, members[0][compared], labels)
    else:
        labelling = _one_condition(design, members, levels)

    counts = pd.DataFrame(np.asarray(dds.X)[labelling.rows], columns=dds.var_names).rename(index=str)
    chosen, sampled = sample_genes(counts.columns, counts.any().to_numpy(), max_genes, seed)
    controls = None if dds.control_genes is None else dds[:, dds.control_genes].var_names.tolist()
    genes = counts.columns[chosen].union(pd.Index(controls or [], dtype=counts.columns.dtype)).sort_values()
    covariate = (
        False if comparison.covariate is None else pd.Series(comparison.covariate, comparison.names).reindex(genes)
    )
    return Libraries(
        counts[genes],
        labelling,
        run.replicates,
        dds.obs.loc[labelling.rows, [run.replicates] if run.replicates else []],
        {name: getattr(dds, name) for name in _DATA_SET_OPTIONS if hasattr(dds, name)} | {"control_genes": controls},
        {name: getattr(stats, name) for name in _TEST_OPTIONS},
        covariate if comparison.covariate_chosen else None,
        run.counts_layer is None,
        unit=labelling.unit,
        sizes={comparison.group: labelling.sizes},
        how=labelling.how + sampled + labelling.caveat,
    )


def _whole_units(design: pd.DataFrame, rows: Mask, in_group: Mask, labels: pd.Series) -> _Labelling:
    """Both conditions, as units may span them. The user's whole design stays, which takes out the real contrast."""
    units, real = pd.factorize(labels, sort=True)[0], np.where(in_group, 1.0, -1.0)
    return _Labelling(
        rows,
        np.column_stack([np.ones(len(real)), real, design.to_numpy(dtype=float)[rows]]),
        partial(_deal_units, units, real),
        "units",
        units,
        count_units(units, real),
        f"labels drawn by {labels.name}",
    )


def _deal_units(units: Ints, real: Floats, rng: np.random.Generator) -> tuple[Ints, Mask]:
    return np.arange(len(units)), deal(units, real, np.zeros_like(units), rng) > 0


def _one_condition(design: pd.DataFrame, members: list[Mask], levels: list[Any]) -> _Labelling:
    """The larger of the two compared conditions."""
    sizes = int(members[0].sum()), int(members[1].sum())
    larger = int(sizes[1] >= sizes[0])
    if (n_samples := sizes[larger]) < _LEAST_SAMPLES:
        raise ValueError(
            f"The check splits one condition in two, which takes at least {_LEAST_SAMPLES} samples of it, but "
            f"{levels[0]!r} has {sizes[0]} and {levels[1]!r} has {sizes[1]}."
        )
    # The smaller side keeps its size as far as it can.
    small = max(min(*sizes, n_samples // 2), 2)
    adjusted, lost = _adjustment(design.loc[members[larger]])
    return _Labelling(
        members[larger],
        adjusted,
        partial(_split, np.arange(n_samples) < (small if larger else n_samples - small)),
        "samples",
        np.arange(n_samples),
        sizes,
        f"{levels[larger]!r} split at random",
        f"; not adjusted for {', '.join(lost)}" if lost else "",
    )


def _split(in_group: Mask, rng: np.random.Generator) -> tuple[Ints, Mask]:
    return rng.permutation(len(in_group)), in_group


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

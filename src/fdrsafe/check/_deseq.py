"""A PyDESeq2 contrast, to be repeated on one condition's samples, or with whole subjects permuted."""

import re
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats, Ints, Mask, Refusal
from ..design import count_sides
from ..read import Comparison, read_deseq_stats, with_study
from ..read.tables import Columns
from ..studies import plant
from ._options import Options
from ._permutation import permute_samples
from ._repetition import Experiment, Reading, Trial
from ._samples import LEAST_MEAN, sample_genes

#: With fewer samples or residual degrees of freedom, fdrsafe would not use the counts as it does for the user.
_LEAST_SAMPLES, _LEAST_DF = 6, 3
_DATA_SET_OPTIONS = (
    *("fit_type", "size_factors_fit_type", "min_mu", "min_disp", "max_disp"),
    *("refit_cooks", "min_replicates", "beta_tol"),
)
_TEST_OPTIONS = ("alpha", "cooks_filter", "independent_filter")
_DRAWS = 20
_PERMUTED = "the permuted sides"


@dataclass(frozen=True)
class Libraries(Experiment):
    """Bulk samples, and how to run PyDESeq2 and fdrsafe on them."""

    counts: pd.DataFrame
    #: The columns of the user's design that these samples can still estimate.
    adjusted: pd.DataFrame
    #: The sides to permute, as ±1; and by which subjects, if not by sample.
    side: Floats
    subject: Ints | None
    metadata: pd.DataFrame
    data_set_options: dict[str, Any]
    test_options: dict[str, Any]
    covariate: pd.Series | bool | None
    study_options: dict[str, Any]

    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        from pydeseq2.dds import DeseqDataSet
        from pydeseq2.ds import DeseqStats

        rows, side = np.arange(len(self.side)), self.side
        for _ in range(_DRAWS):
            if self.subject is None:
                rows = rng.permutation(len(rows))
            else:
                side = permute_samples(self.subject, self.side, 0 * rows, rng)
            design = self.adjusted.iloc[rows].assign(**{_PERMUTED: (side > 0) * 1.0})
            if _independent(design)[-1] and design.shape[1] < len(design):
                break
        else:
            raise Refusal("Its design leaves no room for a random contrast. More samples are needed.")
        drawn, controls = self.counts.iloc[rows], self.data_set_options["control_genes"]
        eligible = (drawn.mean().to_numpy() >= LEAST_MEAN) & ~drawn.columns.isin(controls or [])
        counts, planted = plant(drawn.to_numpy(), side > 0, eligible, scenario, rng=rng, fold_changes=True)

        warnings.filterwarnings("ignore", module="pydeseq2|" + __name__)
        dds = DeseqDataSet(
            counts=pd.DataFrame(counts, drawn.index, drawn.columns),
            metadata=self.metadata.iloc[rows].set_axis(drawn.index),
            design=design.set_axis(drawn.index),
            n_cpus=1,
            quiet=True,
            **self.data_set_options,
        )
        dds.deseq2()
        stats = DeseqStats(dds, np.eye(design.shape[1])[-1], n_cpus=1, quiet=True, **self.test_options)
        stats.summary()
        source = read_deseq_stats(stats, Columns(), groups=None, covariate=self.covariate)
        sizes = count_sides(rows if self.subject is None else self.subject, np.sign(side))
        return Trial(with_study(source, stats, **self.study_options), planted[None], [sizes])


def read_deseq(stats: Any, options: Options) -> Reading:
    """The one comparison of a `DeseqStats`."""
    if options.adjust_for or options.normalize is not None:
        raise ValueError(
            "A DeseqStats has its own design and size factors, so it takes no `adjust_for` or `normalize`."
        )
    source = read_deseq_stats(stats, Columns(), groups=options.groups, covariate=options.covariate)
    if options.permuted_by != options.sample_key:
        # For its refusals.
        with_study(source, stats, sample_key=options.permuted_by)
    source = with_study(source, stats, sample_key=options.sample_key, counts_layer=options.counts_layer)
    (comparison,) = source.comparisons
    return source, [comparison.group], {(comparison.group,): partial(_experiment, stats, comparison, options)}


def _experiment(stats: Any, comparison: Comparison, options: Options) -> Libraries:
    dds, (factor, *levels), by = stats.dds, stats.contrast, options.permuted_by
    if not isinstance(factor, str) or factor not in dds.obs:
        raise ValueError(
            "The check of a DeseqStats needs a contrast of two levels, such as ['condition', 'treated', "
            "'control'], and not one of numbers."
        )
    if not dds.var_names.is_unique:
        raise ValueError("Gene names repeat. Give each gene a name of its own, and fit the data set again.")
    members = [(dds.obs[factor].astype(str) == str(level)).to_numpy() for level in levels]
    design, rows, subject = pd.DataFrame(dds.obsm["design_matrix"]), members[0] | members[1], None
    if by and (labels := dds.obs[by][rows].astype(str)).duplicated().any():
        # Subjects may span both conditions. The user's whole design stays, which takes out the real contrast.
        subject, side = pd.factorize(labels, sort=True)[0], np.where(members[0][rows], 1.0, -1.0)
        adjusted, lost = _with_intercept(design.loc[rows]), ""
        adjusted.insert(1, "your contrast", side)
        sizes, how = count_sides(subject, np.sign(side)), f"labels drawn by {by}"
    else:
        sizes = int(members[0].sum()), int(members[1].sum())
        larger, side = _split(sizes, levels)
        rows, how = members[larger], f"{levels[larger]!r} split at random"
        adjusted, lost = _adjustment(_with_intercept(design.loc[rows]))

    counts = pd.DataFrame(np.asarray(dds.X)[rows], columns=dds.var_names).rename(index=str)
    chosen, sampled = sample_genes(counts.columns, counts.any().to_numpy(), options)
    controls = None if dds.control_genes is None else dds[:, dds.control_genes].var_names.tolist()
    genes = counts.columns[chosen].union(pd.Index(controls or [], dtype=counts.columns.dtype)).sort_values()
    covariate = (
        False if comparison.covariate is None else pd.Series(comparison.covariate, comparison.names).reindex(genes)
    )
    return Libraries(
        counts[genes],
        adjusted.loc[:, _independent(adjusted)],
        side,
        subject,
        dds.obs.loc[rows, [options.sample_key] if options.sample_key else []],
        {name: getattr(dds, name) for name in _DATA_SET_OPTIONS if hasattr(dds, name)} | {"control_genes": controls},
        {name: getattr(stats, name) for name in _TEST_OPTIONS},
        covariate if comparison.covariate_chosen else None,
        {"sample_key": options.sample_key, "counts_layer": options.counts_layer},
        counted="samples" if subject is None else "units",
        sizes={comparison.group: sizes},
        how=how + sampled + (f"; not adjusted for {lost}" if lost else ""),
    )


def _split(sizes: tuple[int, int], levels: list[Any]) -> tuple[int, Floats]:
    """Which of the two conditions is the larger, and sides for its samples. The smaller keeps its size if it can."""
    larger = int(sizes[1] >= sizes[0])
    if (n_samples := sizes[larger]) < _LEAST_SAMPLES:
        raise ValueError(
            f"The check splits one condition in two, which takes at least {_LEAST_SAMPLES} samples of it, but "
            f"{levels[0]!r} has {sizes[0]} and {levels[1]!r} has {sizes[1]}."
        )
    small = max(min(*sizes, n_samples // 2), 2)
    return larger, np.where(np.arange(n_samples) < (small if larger else n_samples - small), 1.0, -1.0)


def _with_intercept(design: pd.DataFrame) -> pd.DataFrame:
    others = design.drop(columns="Intercept", errors="ignore").astype(float).rename(columns=str)
    return pd.concat([pd.Series(1.0, design.index, name="Intercept"), others], axis=1)


def _adjustment(design: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The intercept and the design's terms while they leave enough samples to spare; and the terms that do not."""
    terms = np.array([re.sub(r"\[.*?\]", "", name) for name in design.columns])
    kept, lost = terms == "Intercept", []
    for term in dict.fromkeys(terms):
        if len(design) - _independent(design.loc[:, kept | (terms == term)]).sum() - 1 >= _LEAST_DF:
            kept |= terms == term
        else:
            lost.append(str(term))
    return design.loc[:, kept], ", ".join(lost)


def _independent(design: pd.DataFrame) -> Mask:
    """The columns that those before them do not explain."""
    scaled = design.to_numpy() / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    return np.diff([0, *(np.linalg.matrix_rank(scaled[:, : i + 1]) for i in range(design.shape[1]))]) > 0

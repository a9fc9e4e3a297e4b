"""What an estimate consists of."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._decisions import SUMMARY_LEVEL
from .._types import Floats, Ints
from ._tables import OnDemand

PER_TEST = ("statistic", "fdr", "Fdr_tail", "qvalue", "fdr_sd")
EFFECTS = ("lfsr", "effect", "effect_sd")
SHARED = ("qvalue_alone", "specificity")
AMBIENT, OVERALL = "ambient", "qvalue_overall"
#: Columns that only some results have, and that come after all others.
MEANS = ("mean_group", "mean_reference")
LAST = (AMBIENT, *MEANS, OVERALL)
NOT_SHARED = "with no other group"
#: The `contrast_kind` of a term of several coefficients.
F_TEST = "F test"
DETAILS = ("z", "covariate")
#: The summary mentions a range of discoveries this wide, and a centre or a typical gene that has moved this far.
_NOTABLE_SHARE, _NOTABLE_COUNT = 0.2, 10
_NOTABLE_SHIFT = 0.2
_NOTABLE_CHANGE = 0.1
_SIGNIFICANT_Z = 1.96
#: It also mentions sides whose variances differ by this factor.
_NOTABLE_RATIO = 2


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The estimate for one comparison. Arrays are in the order of the input, with NaN for what was not tested."""

    #: Label of the comparison: a group, a cell type, a contrast, or ``<type>_<contrast>``.
    group: str
    #: ``"adaptive"`` or ``"paper"``.
    method: str
    #: Names of the tests, where the input had them.
    names: pd.Index | None
    #: The statistics as they entered the method.
    statistic: Floats
    #: The statistics after calibration: the scale of the models, the generator and the plots.
    z: Floats
    #: The covariate, where one was used.
    covariate: Floats | None
    #: Local fdr: the chance that this test is null.
    fdr: Floats
    #: Tail-end Fdr: the mean fdr of all tests with a statistic at least as large in magnitude.
    Fdr: Floats
    #: The mean fdr of all tests with an fdr at or below this one; ``qvalue <= 0.05`` has an estimated FDR of 5%.
    qvalue: Floats
    #: Sample standard deviation of the members' fdr; 0 with a single member.
    fdr_sd: Floats
    #: Share of null tests.
    pi0: float
    #: Sample standard deviation of the members' π0.
    pi0_sd: float
    #: Every model of the grid: `model`, `family`, `pi0`, `loss`, `weight` (0 unless selected) and `reason`.
    grid: pd.DataFrame
    #: The fitted generator, one row for each stratum and distribution.
    generator: pd.DataFrame
    #: The generator's densities and the three default models' fdr along `z`, for plots.
    curves: pd.DataFrame
    #: What was done and how well it fitted.
    diagnostics: dict[str, Any]
    #: The warnings that were given.
    warnings: tuple[str, ...]
    #: The source's fold change and p-values, under its own column names.
    reported: dict[str, Floats]
    #: Local false sign rate: the chance that this test is null, as by `min_effect`, or goes against its statistic.
    lfsr: Floats = field(default_factory=lambda: np.empty(0))
    #: The log2 fold change after shrinkage: its posterior mean. NaN where it has no standard error.
    effect: Floats = field(default_factory=lambda: np.empty(0))
    #: How far from `effect` the log2 fold change lies if the gene does change, as a root mean square.
    effect_sd: Floats = field(default_factory=lambda: np.empty(0))
    #: Where groups may share: the q-value from this group's own data; and the chance that the gene changes here, and
    #: by less than half as much in every other group.
    qvalue_alone: Floats | None = None
    specificity: Floats | None = None
    #: The name of the contrast; empty where none is known, as for scanpy's groups.
    contrast: str = ""
    #: The cell type that the contrast was made in; empty without `groupby`.
    cell_type: str = ""
    #: Where ambient RNA is allowed for: the part of the gene's counts in this type that could have leaked in from other
    #: cells. Over a half, the gene is not tested. NaN where it could not be estimated.
    ambient: Floats | None = None
    #: Where groups have shared: a bit for each draw from the posterior, set where the change in this group is over half
    #: of the gene's largest. :func:`fdrsafe.get.genes` reads the specificity of a set of groups from it.
    large_in: np.ndarray | None = None
    #: Where the test had the matrix and two sides: each one's mean counts per million, or else its mean value.
    mean_group: np.ndarray | None = None
    mean_reference: np.ndarray | None = None
    #: Among several groups or contrasts: ``qvalue_overall <= 0.05`` is one list for all, with an estimated FDR of 5%.
    qvalue_overall: Floats | None = None

    def __post_init__(self) -> None:
        if self.cell_type and not self.group.startswith(f"{self.cell_type}_{self.contrast}"):
            # A copy under another label must not go on answering to the old type.
            object.__setattr__(self, "cell_type", self.group)
        for name in EFFECTS:
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.fdr), np.nan))

    @property
    def models(self) -> pd.DataFrame:
        """The selected models, best first, with `loss`, `weight` and their own `pi0`."""
        selected = self.grid[self.grid["weight"] > 0].drop(columns="reason")
        return selected.sort_values("loss", kind="stable")

    @property
    def dropped(self) -> pd.DataFrame:
        """The models that could not be selected, with the `reason`."""
        return self.grid.loc[self.grid["reason"] != "", ["model", "family", "reason"]]

    @property
    def n_tests(self) -> int:
        """How many tests have an fdr."""
        return int(np.count_nonzero(~np.isnan(self.fdr)))

    @property
    def n_discoveries(self) -> int:
        """How many tests have a q-value of at most 0.05."""
        return int(np.count_nonzero(self.qvalue <= SUMMARY_LEVEL))

    @property
    def borrowed(self) -> np.ndarray:
        """The discoveries that rest mainly on other groups: their own p is over 0.05, or their own q over a half."""
        return is_borrowed(self.qvalue, self.qvalue_alone, self.z)

    @property
    def donors(self) -> str:
        """How many donors stood on each side, such as ``"8 v 8"``; empty where donors were not the replicates."""
        return count_donors(self.diagnostics)

    def to_frame(self, *, reported: bool = True, details: bool = False) -> pd.DataFrame:
        """One row a test, in the order of the input.

        `reported` keeps the source's fold change and p-values; `details` adds the calibrated `z` and the `covariate`.
        """
        return pd.DataFrame(per_test(self, reported=reported, details=details), index=self.names)

    def __repr__(self) -> str:
        facts = self.diagnostics
        heading = f"fdrsafe result for {self.group!r} ({self.method}): {self.n_tests:,} tests, from {facts['source']}"
        lines = [*self._question(), *(self._findings() if self.n_tests else [])]
        lines += [("warning", warning) for warning in self.warnings]
        return "\n".join([heading, *(f"  {label:13}{words}" for label, words in lines)])

    def _question(self) -> Iterator[tuple[str, str]]:
        if (compared := self.diagnostics.get("compared", self.contrast)) and compared != self.group:
            is_f_test = self.diagnostics.get("contrast_kind") == F_TEST
            yield "contrast", compared + ", so without a direction or an effect" * is_f_test

    def _findings(self) -> Iterator[tuple[str, str]]:
        facts = self.diagnostics
        yield "pi0", f"{self.pi0:.3f} (members' sd {self.pi0_sd:.3f})"
        yield (
            "discoveries",
            f"{self.n_discoveries:,} at qvalue <= {SUMMARY_LEVEL}; {np.sum(self.fdr <= 0.2):,} at fdr <= 0.2",
        )
        if np.isfinite(size := facts.get("detectable_effect", np.nan)):
            yield "power", f"a {effect_name(facts)} of {size:.2g} would be found in half of the expressed genes"
        yield from ((name, facts[name]) for name in ("model", "direction") if isinstance(facts.get(name), str))
        if (least := facts.get("min_effect", 0)) > 0:
            yield "min_effect", f"a {effect_name(facts)} of at most {least:g} counts as null"
        if self.qvalue_alone is not None and not facts["signed"]:
            yield "sharing", f"none, as {no_direction(facts)}"
        elif self.qvalue_alone is not None:
            yield "sharing", f"{facts['sharing']}; {np.sum(self.qvalue_alone <= SUMMARY_LEVEL):,} discoveries alone"
        if np.isfinite(rate := facts.get("ambient_rate", np.nan)):
            yield "ambient RNA", f"{rate:.1%} of the counts are from other cells, and were allowed for"
        elif facts.get(AMBIENT):
            yield "ambient RNA", facts[AMBIENT]
        signal, batch = facts.get("n_if_signal", 0), facts.get("n_if_batch", 0)
        if signal - batch > max(_NOTABLE_SHARE * signal, _NOTABLE_COUNT):
            yield (
                "range",
                f'about {signal:,.0f} if all that departs from N(0, 1) is signal (null="theoretical"); '
                f"about {batch:,.0f} if as much as can be is a batch",
            )
        yield (
            "null",
            f"mean {facts['null_mean']:.2f}, sd {facts['null_scale']:.2f}; "
            f"calibration: {facts['calibration']}; covariate: {facts['covariate']}",
        )
        if np.isfinite(ratio := facts.get("depth_ratio", np.nan)):
            yield "depth", f"the group's cells have {ratio:.2f} times the depth of its reference's"
        if not 1 / _NOTABLE_RATIO <= (ratio := facts.get("variance_ratio", np.nan)) <= _NOTABLE_RATIO and ratio > 0:
            yield "variance", f"the group's samples vary {ratio:.2g} times as much as its reference's"
        if isinstance(poor := facts.get("poor_samples"), str):
            yield "samples", f"these vary more than others on their side, and count for less: {poor}"
        if abs(change := facts.get("typical_change", 0)) > _NOTABLE_CHANGE:
            yield (
                "typical gene",
                f'its share has a log2 ratio of {change:+.2f}; a discovery must go further, unless null="theoretical"',
            )
        if abs(shift := facts.get("largest_shift", 0)) > _NOTABLE_SHIFT:
            way = "up" if shift > 0 else "down"
            yield (
                "shift",
                f"the null's centre is as far out as {shift:+.2f}, so a gene needs more evidence to count as {way}",
            )
        families = ", ".join(f"{n} {family}" for family, n in self.models["family"].astype(str).value_counts().items())
        yield "models", f"{families or 'none'}, from a grid of {len(self.grid)}"


for _name in ("grid", "generator", "curves"):
    setattr(Result, _name, OnDemand(_name))


def changed(result: Result, **fields: Any) -> Result:
    """``dataclasses.replace``, which would make DataFrames of the tables."""
    return Result(**vars(result) | fields)


class GroupedResult(Mapping[str, Result]):
    """The estimates for a table with several comparisons: a mapping from each group's label to its :class:`Result`.

    `fdr`, `Fdr`, `qvalue`, `lfsr`, `effect` and `effect_sd` have one value for each row of the table, in its order.
    Where the comparisons lie `side_by_side` and so share rows, the groups follow one another.
    """

    def __init__(self, results: list[Result], rows: list[Ints] | None = None, index: pd.Index | None = None) -> None:
        self._results = {result.group: result for result in results}
        #: Whether each comparison has its own set of the table's columns.
        self.side_by_side = False
        if rows and index is not None and sum(map(len, rows)) > len(np.unique(np.concatenate(rows))):
            parts = {group: pd.Series(0, index[own]) for group, own in zip(self._results, rows, strict=True)}
            self.side_by_side, rows, index = True, None, pd.concat(parts, names=["group"]).index
        # Without a table, the groups' tests follow one another.
        ends = np.cumsum([len(result.fdr) for result in results])
        self._rows = rows or np.split(np.arange(ends[-1]), ends[:-1])
        self._index = pd.RangeIndex(ends[-1]) if index is None else index

    def __getitem__(self, group: object) -> Result:
        return self._results[str(group)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def _by_row(self, name: str) -> Floats:
        values = np.full(len(self._index), np.nan)
        for rows, result in zip(self._rows, self.values(), strict=True):
            values[rows] = getattr(result, name)
        return values

    @property
    def fdr(self) -> Floats:
        """Local fdr."""
        return self._by_row("fdr")

    @property
    def Fdr(self) -> Floats:
        """Tail-end Fdr, within each group."""
        return self._by_row("Fdr")

    @property
    def qvalue(self) -> Floats:
        """Q-values, within each group."""
        return self._by_row("qvalue")

    @property
    def lfsr(self) -> Floats:
        """Local false sign rates."""
        return self._by_row("lfsr")

    @property
    def effect(self) -> Floats:
        """Shrunken log2 fold changes."""
        return self._by_row("effect")

    @property
    def effect_sd(self) -> Floats:
        """How far from those the fold changes lie, if they are real."""
        return self._by_row("effect_sd")

    @property
    def qvalue_alone(self) -> Floats:
        """Where the groups share: q-values from each group's own data."""
        return self._by_row("qvalue_alone")

    @property
    def specificity(self) -> Floats:
        """Where the groups share: the chance that a gene changes in its group, and by under half that in all others."""
        return self._by_row("specificity")

    @property
    def ambient(self) -> Floats:
        """The part of each gene's counts that could be ambient RNA; NaN where that was not estimated."""
        return self._by_row(AMBIENT)

    @property
    def qvalue_overall(self) -> Floats:
        """Q-values of one list over all groups."""
        return self._by_row(OVERALL if len(self) > 1 else "qvalue")

    @property
    def pi0(self) -> pd.Series:
        """Each group's share of null tests."""
        return pd.Series({group: result.pi0 for group, result in self.items()}, name="pi0")

    def to_frame(self) -> pd.DataFrame:
        """One row for each row of the table; for comparisons side by side, for each group and row."""
        attributes = ("statistic", "fdr", "Fdr", "qvalue", "fdr_sd", *EFFECTS)
        columns = zip((*PER_TEST, *EFFECTS), map(self._by_row, attributes), strict=True)
        shared = SHARED if any(result.qvalue_alone is not None for result in self.values()) else ()
        last = [*shared, *(name for name in LAST if any(getattr(each, name) is not None for each in self.values()))]
        return pd.DataFrame(dict(columns) | {name: self._by_row(name) for name in last}, index=self._index)

    def __repr__(self) -> str:
        first = next(iter(self.values()))
        summary = summarise(self.values())[["pi0", "n_tests", "n_discoveries"]]
        if any(result.donors for result in self.values()):
            summary["donors"] = [result.donors for result in self.values()]
        if any(each.diagnostics.get("sharing", NOT_SHARED) != NOT_SHARED for each in self.values()):
            summary["alone"] = [np.sum(np.asarray(each.qvalue_alone, float) <= SUMMARY_LEVEL) for each in self.values()]
        if np.isfinite(rates := [each.diagnostics.get("ambient_rate", np.nan) for each in self.values()]).any():
            summary[AMBIENT] = rates
        compared = [each.diagnostics.get("compared", each.contrast) for each in self.values()]
        if len(set(compared)) > 1 and compared != list(self):
            summary["contrast"] = compared
        least = max(np.nan_to_num(each.diagnostics.get("min_effect", 0)) for each in self.values())
        name = min(effect_name(each.diagnostics) for each in self.values())
        threshold = f"; a {name} of at most {least:g} counts as null" if least else ""
        table = summary.to_string(max_rows=20, float_format="%.3f")
        if AMBIENT not in summary and (why := max(each.diagnostics.get(AMBIENT, "") for each in self.values())):
            table = f"{table}\nambient RNA: {why}"
        groups = f"{len(self)} groups" if len(self) > 1 else "1 group"
        if len(set(compared)) == 1 and compared[0]:
            table = f"contrast: {compared[0]}\n{table}"
        return f"fdrsafe results for {groups} ({first.method}), from {first.diagnostics['source']}{threshold}\n{table}"


def count_donors(diagnostics: Mapping[str, Any] | pd.Series) -> str:
    """`Result.donors`, from a row of diagnostics."""
    sides = [diagnostics.get(name, np.nan) for name in ("n_donors", "n_reference_donors")]
    return "" if pd.isna(sides).any() else "{:.0f} v {:.0f}".format(*sides)


def is_borrowed(qvalue: Floats, qvalue_alone: Floats | None, z: Floats) -> np.ndarray:
    own = qvalue if qvalue_alone is None else qvalue_alone
    return (qvalue <= SUMMARY_LEVEL) & (own > np.where(np.abs(z) < _SIGNIFICANT_Z, SUMMARY_LEVEL, 0.5))


def effect_name(diagnostics: Mapping[str, Any] | pd.Series) -> str:
    is_difference = diagnostics.get("fold_change") in ("meanchange", "mean_difference")
    return "difference in means" if is_difference else "log2 fold change"


def no_direction(diagnostics: Mapping[str, Any]) -> str:
    """Why a result is unsigned, as a clause."""
    return f"{'an F test has' if diagnostics.get('contrast_kind') == F_TEST else 'p-values alone have'} no direction"


def per_test(result: Result, *, reported: bool, details: bool) -> dict[str, Floats]:
    """The columns of `Result.to_frame`."""
    columns = dict(zip(PER_TEST, (result.statistic, result.fdr, result.Fdr, result.qvalue, result.fdr_sd), strict=True))
    if reported:
        ours = (*PER_TEST, *EFFECTS, *LAST, *(() if result.qvalue_alone is None else SHARED))
        columns |= {f"{name}_source" if name in ours else name: values for name, values in result.reported.items()}
    columns |= {name: getattr(result, name) for name in EFFECTS}
    columns |= {name: values for name in SHARED if (values := getattr(result, name)) is not None}
    if details:
        covariate = np.full(len(result.z), np.nan) if result.covariate is None else result.covariate
        columns |= {"z": result.z, "covariate": covariate}
    return columns | {name: values for name in LAST if (values := getattr(result, name)) is not None}


def summarise(results: Iterable[Result]) -> pd.DataFrame:
    """One row a group: π0, its spread, and the counts of tests and discoveries."""
    columns = ("pi0", "pi0_sd", "n_tests", "n_discoveries")
    rows = {result.group: {name: getattr(result, name) for name in columns} for result in results}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")

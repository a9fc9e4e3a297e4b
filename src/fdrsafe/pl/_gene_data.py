"""Some genes' values in the samples or cells that each comparison of a run was made on."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._types import Floats, Ints
from ..counts import Counts, Pseudobulk, add_up, compared_cells, pseudobulk
from ..de.samples import centred, size_factors
from ..engine import Chunk, Engine
from ..read import Comparison, Contrast, Source, Study, as_text, combinations, is_continuous

#: A number with more values than this is no set of conditions.
MOST_LEVELS = 12


class Shown(NamedTuple):
    """One comparison's samples or cells."""

    #: For each: its place `x`, a category or a number; its `hue`; and if it is a sample, its `subject` and `weight`.
    rows: pd.DataFrame
    #: Rows × genes: normalised counts, or the values as they are; and the counts themselves, if there are any.
    values: Floats
    counts: Floats | None
    xlabel: str = ""


def of_cells(source: Source, asked: list[Comparison], found: Counts, columns: Ints) -> Iterator[Shown]:
    """Counts per 10,000, with the reference first."""
    engine, (n_cells, _), scale = Engine(), found.expression.matrix.shape, found.scale

    def picked(_: None, chunk: Chunk) -> sparse.csr_array:
        block = (chunk.values if scale.kind == "values" else scale.counts(chunk))[:, columns].tocoo()
        return sparse.csr_array((block.data, (block.row + chunk.rows.start, block.col)), (n_cells, len(columns)))

    summed: Any = engine.compute(engine.fold(picked, None, found.expression.matrix, add_up), label="reading")
    counts = summed.toarray()
    values = counts if scale.kind == "values" else 1e4 * counts / np.where(scale.depth > 0, scale.depth, 1)[:, None]
    for each in asked:
        cells = compared_cells(each.split, n_cells) if each.split else np.arange(0)
        in_group = np.isin(cells, each.split.group if each.split else [])
        rows = pd.DataFrame({"x": _sides(in_group, source.compared["reference"], each.group), "hue": ""})
        yield Shown(rows, values[cells], None if scale.kind == "values" else counts[cells])


def of_samples(source: Source, asked: list[Comparison], found: Counts, columns: Ints) -> Iterator[Shown]:
    """Counts per million, by the size factors of the test."""
    assert source.study is not None
    parts = pseudobulk(source.study, found, Engine())
    for each in asked:
        samples, rows, xlabel = _select(parts, each, source.compared.get("reference", "rest"))
        study, sums = samples.study, samples.sums
        rows["subject"] = _subjects(study, rows)
        if found.scale.kind == "values" or not len(rows):
            present = samples.depths[:, :1] - (0 if samples.squares is None else samples.squares[:, columns])
            yield Shown(rows.assign(weight=1.0), sums[:, columns] / np.where(present, present, np.nan), None, xlabel)
            continue
        seen = sums[:, sums.sum(axis=0) > 0]
        factors = study.size_factors if found.scale.own_depth else np.maximum(samples.depths[:, 1], 1)
        if factors is None:
            is_levels = rows["x"].dtype == "category"
            factors = centred(
                size_factors(seen), seen, rows.groupby(["x", "hue"], observed=True).ngroup().to_numpy() * is_levels
            )
        depth = factors * max(seen.sum(), 1) / factors.sum()
        yield Shown(rows.assign(weight=depth**0.5), 1e6 * sums[:, columns] / depth[:, None], sums[:, columns], xlabel)


def with_conditions(source: Source, obs: pd.DataFrame, params: Mapping[str, Any]) -> Source:
    """A DeseqStats' study has only a design matrix. Give it the columns of `obs` that this was made of."""
    study, (comparison, *_), (name, *levels) = source.study, source.comparisons, params.get("contrast", [""])
    if study is None or study.columns is None or comparison.contrast is None:
        return source
    terms = dict.fromkeys(str(column).partition("[")[0] for column in study.columns if "[" in str(column))
    variables = pd.DataFrame({each: as_text(obs[each]) for each in terms if each in obs}, obs.index)
    if isinstance(name, str) and name in obs:
        contrast = Contrast("", (name,), ((str(levels[0]),), (str(levels[1]),)))
        variables[name] = as_text(obs[name])
    else:
        contrast = Contrast("", (name := "design × contrast",))
        variables[name] = study.columns.to_numpy() @ comparison.contrast.weights
    comparisons = [replace(comparison, contrast=contrast)]
    return replace(source, comparisons=comparisons, study=replace(study, variables=variables))


def _select(parts: Pseudobulk, comparison: Comparison, reference: str) -> tuple[Pseudobulk, pd.DataFrame, str]:
    """The compared samples, where each is drawn, and the name of that axis."""
    study, contrast = parts.study, comparison.contrast
    if contrast is None:
        assert study.group is not None
        assert study.subject is not None
        in_group = study.group == comparison.group
        rows = np.flatnonzero(in_group | (study.group == reference if study.reference else True))
        sample = combinations(in_group[rows] * 1, study.subject.codes[rows], study.batches()[rows])
        sides = _sides(np.bincount(sample, in_group[rows]) > 0, reference, "group")
        return parts.merged(rows, sample), pd.DataFrame({"x": sides, "hue": ""}), ""

    side = contrast.side(study.variables) if contrast.levels else np.ones(len(study))
    rows = np.flatnonzero((side != 0) & (comparison.cell_type is None or study.group == comparison.cell_type))
    # The ambient model is not needed, and a type may have no sample at all.
    samples = Pseudobulk(study.take(rows), parts.moments[rows], parts.n_genes, parts.depths[rows])
    variables = samples.study.variables[list(contrast.variables)].reset_index(drop=True)
    if contrast.levels:
        differing = [pair for pair in zip(*contrast.levels, strict=True) if pair[0] != pair[1]]
        group, other = (", ".join(map(_as_word, each)) for each in zip(*differing, strict=True))
        return samples, pd.DataFrame({"x": _sides(side[rows] > 0, other, group), "hue": ""}), ""
    name = max(variables, key=lambda each: (is_continuous(variables[each]), study.variables[each].nunique()))
    hue, x = pd.Series("", variables.index), variables.pop(name)
    for other, column in variables.items():
        if is_continuous(column) and column.nunique() > MOST_LEVELS:
            column = (column > column.median()).map({False: "low", True: "high"})
        hue += [f"{other}: {_as_word(each)}  " for each in column]
    return samples, pd.DataFrame({"x": x, "hue": hue.str.strip()}), str(name)


def _sides(in_group: np.ndarray, reference: str, group: str) -> pd.Categorical:
    return pd.Categorical.from_codes(in_group * 1, pd.Index([reference + " " * (reference == group), group]))


def _as_word(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _subjects(study: Study, rows: pd.DataFrame) -> Ints:
    """Without named ones, a covariate whose every level has at most one sample of a condition is the pairing."""
    if study.subject is not None:
        return study.subject.codes
    for _, column in study.variables.select_dtypes("category").items() if rows["x"].dtype == "category" else ():
        if not rows.assign(level=(codes := column.cat.codes.to_numpy())).duplicated().any():
            return codes
    return np.arange(len(rows))

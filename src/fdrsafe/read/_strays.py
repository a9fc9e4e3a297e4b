"""The few cells of a subject that carry other subjects' condition or batch, as after an error of demultiplexing.

They would make a sample of their own, whose expression is that of the rest: the subject would seem to be paired, and to
show no change. Such a label is nearly all or nearly none of a subject's cells. A real side that is small, such as a
rare cluster or an arm of a screen, is small in every subject.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._messages import listing
from .._types import Floats, Ints, Mask
from ._labels import combinations
from ._nesting import names_subjects
from ._obs import Obs
from ._spelling import means_missing
from ._study import Study

#: Labels are wrong in at most this proportion of the cells, which is that of doublets in a full droplet lane.
_ERROR_RATE = 0.08
#: With more than this under other labels, a subject has no label of its own.
_MIXED = 0.2
#: A library yields at least this many cells.
_LEAST_LIBRARY = 50


def without_strays(study: Study, obs: Obs, compared: list[str], groupby: str | None = None) -> Study:
    """Judged by each subject's cells of all types. `groupby` is the column that scanpy has compared."""
    if study.subject is None or (study.rows_are_samples and study.n_cells is None):
        return study
    weights = np.ones(len(study)) if study.n_cells is None else np.nan_to_num(study.n_cells)
    columns = {name: study.variables[name].array for name in study.variables}
    if groupby is not None:
        compared, columns = [groupby], columns | {groupby: _scanpys_labels(obs, groupby)}
    used, known = np.isin(np.arange(len(study)), study.rows), (study.subject.codes >= 0) & (weights > 0)
    sides: list[Ints] = []
    for name in sorted(columns, key=lambda name: (name not in compared, name)):
        level, levels = pd.factorize(pd.Series(column := columns[name]))
        rows = np.flatnonzero(known & (level >= 0))
        # A side that only one subject has for its own could not be compared without the others' cells.
        least = 2 if name in compared and column.dtype == "category" else 1
        unlabelled = [code for code, each in enumerate(levels) if means_missing(each)] if name == groupby else []
        # A covariate describes a subject in one condition: the small side of a pair may have a batch of its own.
        subject = combinations(study.subject.codes[rows], *(each[rows] for each in sides if name not in compared))
        sides += [level + 1] * (name in compared)
        found, are_errors = _strays(subject, level[rows], weights[rows], least, unlabelled)
        # Errors strike all subjects, whereas a few may have a small second sample.
        if 0 < len(np.unique(subject[found])) < len(np.unique(subject)) / 3:
            found &= ~_are_samples(obs, rows, found, weights[rows])
        if not (own := rows[found][used[rows[found]]]).size:
            continue
        finding = (
            f"{int(weights[own].sum()):,} cells of {listing(sorted(set(study.subject[own])), 5)} have another "
            f"obs[{name!r}] than most cells of their donor ({listing(sorted(set(column[own])), 5)})"
        )
        if are_errors:
            used[own], known[rows[found]] = False, False
            obs.caution(
                f"{finding}. They look mislabelled, and were left out. Correct or drop them. If they are real samples, "
                "pass tl.compare their sums by donor, without a column that counts the cells."
            )
        else:
            obs.caution(
                f"{finding}. They were taken for samples of their own. If they are mislabelled, they hide real "
                "changes: correct or drop them."
            )
    return study if used.sum() == len(study.rows) else replace(study, used=used)


def _scanpys_labels(obs: Obs, groupby: str) -> pd.Categorical:
    """Cells without a label need one here, as scanpy counts them among the rest."""
    labels = obs.text(groupby, "groupby")
    return labels.set_categories(labels.categories.union(["nan"])).fillna("nan")


def _are_samples(obs: Obs, rows: Ints, found: Mask, weights: Floats) -> Mask:
    """Which of the `found` `rows` make up a level of a column that is named like samples."""
    whole = np.zeros(len(rows), dtype=bool)
    for name in filter(names_subjects, obs.table.columns):
        sample = pd.factorize(obs.column(name, "sample_key").astype(str))[0][rows]
        inside, outside = (np.bincount(sample, weights * each) for each in (found, ~found))
        whole |= ((inside >= _LEAST_LIBRARY) & (outside == 0))[sample]
    return whole


def _strays(subject: Ints, level: Ints, weights: Floats, least_owners: int, unlabelled: list[int]) -> tuple[Mask, bool]:
    """The rows with a label that belongs to other subjects; and whether they are few enough to be errors."""
    pair, pairs = pd.factorize(subject.astype(np.intp) * (level.max(initial=0) + 1) + level)
    of_subject, of_level = np.divmod(pairs, level.max(initial=0) + 1)
    size = np.bincount(pair, weights)
    total, largest = np.bincount(of_subject, size), pd.Series(size).groupby(of_subject).max().to_numpy()
    others = 1 - largest / total
    # With fewer cells, all may have one label by chance.
    has_own, is_main = ((others < _MIXED) & (total > 1 / _MIXED))[of_subject], size == largest[of_subject]
    owners, owned = (np.bincount(of_level, each * (has_own & is_main)) for each in (1, size))
    is_owned = (owners >= least_owners) & (owned > np.bincount(of_level, size) / 2)
    # Where the labels describe subjects, a cell that lacks one is a stray too.
    is_owned |= np.isin(np.arange(len(is_owned)), unlabelled) & (is_owned.sum() > 1)
    found = has_own & ~is_main & is_owned[of_level]
    if not found.any() or (typical := np.quantile(others, 0.5, method="lower")) >= _MIXED:
        return np.zeros(len(pair), dtype=bool), False
    if typical > _ERROR_RATE:
        return found[pair], False
    # Beyond three binomial errors of that rate, a subject has a real second sample.
    by_chance = others <= _ERROR_RATE + 3 * np.sqrt(_ERROR_RATE * (1 - _ERROR_RATE) / total)
    return (found & by_chance[of_subject])[pair], True

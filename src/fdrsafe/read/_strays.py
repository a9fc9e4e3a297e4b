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
    columns = {
        name: study.variables[name] for name in sorted(study.variables, key=lambda name: (name not in compared, name))
    }
    if groupby is not None and study.group is not None:
        compared, columns = [groupby], {groupby: pd.Series(study.group.codes)} | columns
    used, known = np.isin(np.arange(len(study)), study.rows), (study.subject.codes >= 0) & (weights > 0)
    for name, column in columns.items():
        level = pd.factorize(column)[0]
        rows = np.flatnonzero(known & (level >= 0))
        # A side that only one subject has for its own could not be compared without the others' cells.
        least = 2 if name == groupby or (name in compared and column.dtype == "category") else 1
        found, are_errors = _strays(subject := study.subject.codes[rows], level[rows], weights[rows], least)
        # Errors strike all subjects, whereas a few may have a small second sample.
        if 0 < len(np.unique(subject[found])) < len(np.unique(subject)) / 3:
            found &= ~_are_samples(obs, rows, found, weights[rows])
        if not (own := rows[found][used[rows[found]]]).size:
            continue
        labels = np.asarray(study.group if name == groupby else column)[own]
        finding = (
            f"{int(weights[own].sum()):,} cells of {listing(sorted(set(study.subject[own])), 5)} have another "
            f"obs[{name!r}] than most cells of their donor ({listing(sorted(set(labels[pd.notna(labels)])), 5)})"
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


def _are_samples(obs: Obs, rows: Ints, found: Mask, weights: Floats) -> Mask:
    """Which of the `found` `rows` make up a level of a column that is named like samples."""
    whole = np.zeros(len(rows), dtype=bool)
    for name in filter(names_subjects, obs.table.columns):
        sample = pd.factorize(obs.column(name, "sample_key").astype(str))[0][rows]
        inside, outside = (np.bincount(sample, weights * each) for each in (found, ~found))
        whole |= ((inside >= _LEAST_LIBRARY) & (outside == 0))[sample]
    return whole


def _strays(subject: Ints, level: Ints, weights: Floats, least_owners: int) -> tuple[Mask, bool]:
    """The rows with a label that belongs to other subjects; and whether they are few enough to be errors."""
    pair, pairs = pd.factorize(subject.astype(np.intp) * (level.max(initial=0) + 1) + level)
    of_subject, of_level = np.divmod(pairs, level.max(initial=0) + 1)
    of_subject, size = combinations(of_subject), np.bincount(pair, weights)
    total, largest = np.bincount(of_subject, size), pd.Series(size).groupby(of_subject).max().to_numpy()
    others = 1 - largest / total
    has_own, is_main = (others < _MIXED)[of_subject], size == largest[of_subject]
    owners, owned = (np.bincount(of_level, each * (has_own & is_main)) for each in (1, size))
    is_owned = (owners >= least_owners) & (owned > np.bincount(of_level, size) / 2)
    found = has_own & ~is_main & is_owned[of_level]
    if not found.any() or (typical := np.quantile(others, 0.5, method="lower")) >= _MIXED:
        return np.zeros(len(pair), dtype=bool), False
    if typical > _ERROR_RATE:
        return found[pair], False
    # Beyond three binomial errors of that rate, a subject has a real second sample.
    by_chance = others <= _ERROR_RATE + 3 * np.sqrt(_ERROR_RATE * (1 - _ERROR_RATE) / total)
    return (found & by_chance[of_subject])[pair], True

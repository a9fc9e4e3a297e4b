"""Which rows were in one suspension of cells, and so share their ambient RNA."""

import re

import numpy as np
import pandas as pd

from ._labels import combinations, level_codes
from ._nesting import names_subjects
from ._obs import Obs
from ._study import Libraries, Study

#: Counts alone cannot tell cell types from groups that were collected apart, so the column's name is heard too.
_CELL_TYPES = re.compile(r"(cell.?|sub|(?<![a-z]))type|clust|annot|leiden|louvain|lineage")
_APART = re.compile(r"(?<![a-z])(time(.?point)?|day|hour|week|visit|tissue|organ|region|site)s?(?![a-z])")


def read_libraries(study: Study, obs: Obs, groupby: str, library_key: str | None, *, are_sums: bool) -> Libraries | str:
    """The libraries of the compared rows, with all their other rows; or in words why there are none.

    `are_sums` says that a tool has added up the rows from cells.
    """
    are_cells = are_sums or study.n_cells is not None or not study.rows_are_samples
    if library_key is not None:
        library = level_codes(named := obs.text(library_key, "library_key"))
        if lacking := np.count_nonzero(named.codes[study.rows] < 0):
            raise ValueError(
                f"obs[{library_key!r}] is missing for {lacking:,} of the compared rows. Fill it in, or leave "
                "`library_key` out."
            )
    elif not _CELL_TYPES.search(groupby.lower()) and (_APART.search(groupby.lower()) or not are_cells):
        return f"the levels of {groupby!r} seem not to be cell types; if they share libraries, pass `library_key`"
    else:
        labels = [] if study.subject is None else [level_codes(study.subject)]
        for name in filter(names_subjects, obs.table.columns):
            sample = level_codes(pd.Categorical(obs.column(name, "library_key").astype(str)))
            # A name for each row says nothing of which belong together.
            labels += [sample] * bool(sample.max() + 1 < len(study))
        if not labels:
            return "nothing says which rows are from one library; pass `sample_key` or `library_key`"
        library = combinations(*labels, *(level_codes(each) for _, each in study.variables.items()))
    library = np.where(np.isin(library, library[study.rows]), library, -1)
    return Libraries(library, level_codes(obs.labels(groupby, "groupby")))

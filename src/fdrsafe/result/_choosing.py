"""Which results a user means by a group and a contrast."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from .._messages import choose_groups, listing
from ._result import GroupedResult, Result


def groups_table(results: Iterable[Result]) -> pd.DataFrame:
    """Each label's `contrast` and `cell_type`, as in a stored record."""
    rows = {each.group: (each.contrast, each.cell_type) for each in results}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), dtype=object), ["contrast", "cell_type"], object)


def choose_labels(groups: pd.DataFrame, wanted: Any, contrast: Any, former: Mapping[str, str] = {}) -> list[str]:
    """The labels that were asked for, or all. A cell type stands for all its contrasts.

    `former` gives the present name for an earlier one, which counts while it is free.
    """
    labels, contrasts = list(groups.index), groups["contrast"].to_dict()
    of_type = defaultdict(list)
    for label, cell_type in groups["cell_type"].items():
        of_type[cell_type or label].append(label)
    if wanted is not None:
        names = [str(each) for each in _as_list(wanted)]
        names = [each if each in of_type or each in contrasts else former.get(each, each) for each in names]
        if not names or not all(each in of_type or each in contrasts for each in names):
            choose_groups(list(of_type), [each for each in names if each not in contrasts])
        for name in names if contrast is None else ():
            if name in contrasts and of_type.get(name, [name]) != [name]:
                raise ValueError(
                    f"{name!r} is both a cell type and the label of a contrast in {groups['cell_type'][name]!r}. Name "
                    f"the type with `group`, and among {listing(dict.fromkeys(contrasts.values()))} with `contrast`."
                )
        labels = list(dict.fromkeys(label for name in names for label in of_type.get(name, [name])))
    if contrast is None:
        return labels
    known = dict.fromkeys(contrasts[label] for label in labels if contrasts[label])
    places = {str(each): place for place, each in enumerate(_as_list(contrast))}
    if not places or not set(places) <= set(known):
        choices = f"The contrasts are {listing(known)}." if known else "These results are not of any contrast."
        raise KeyError(f"There are no results for the contrast {listing(sorted(set(places) - set(known)))}. {choices}")
    # The types keep their order, and within each the contrasts come as they were asked for.
    types = groups["cell_type"].to_dict()
    turn = {name: place for place, name in enumerate(dict.fromkeys(types[label] for label in labels))}
    chosen = [label for label in labels if contrasts[label] in places]
    return sorted(chosen, key=lambda label: (turn[types[label]], places[contrasts[label]]))


def only_label(groups: pd.DataFrame, labels: list[str]) -> str:
    """The one that is left, or a refusal with the choices."""
    if len(labels) == 1:
        return labels[0]
    rows = groups.loc[labels]
    types = dict.fromkeys(cell_type or label for label, cell_type in rows["cell_type"].items())
    asks = [f"one group with `group`: {listing(types)}"] * (len(types) > 1)
    if len(types) < len(labels):
        asks.append(f"one contrast with `contrast`: {listing(dict.fromkeys(rows['contrast']))}")
    raise ValueError(f"Name {'; and '.join(asks)}.")


def choose_results(results: Result | GroupedResult, wanted: Any, contrast: Any) -> list[Result]:
    by_label = {results.group: results} if isinstance(results, Result) else results
    return [by_label[label] for label in choose_labels(groups_table(by_label.values()), wanted, contrast)]


def _as_list(wanted: Any) -> list[Any]:
    return list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]

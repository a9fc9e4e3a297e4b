"""Finding the labels of comparisons in the names of columns, such as ``A`` in ``logFC.A`` or ``A:pval``."""

from collections.abc import Callable, Hashable, Iterable, Iterator

_SEPARATORS = " ._:|-"
#: Longer text is a title or a whole line, and no column's name.
_LONGEST_NAME = 300

#: A comparison's columns, each with its name less the label.
Stems = dict[Hashable, str]


def find_labels(
    names: Iterable[Hashable], is_pvalue: Callable[[str], bool], is_signed: Callable[[str], bool]
) -> dict[str, Stems]:
    """Each label that stands before, or after, both the name of a p-value and that of a fold change or statistic."""
    readings = {name: list(_readings(name)) for name in names if isinstance(name, str) and len(name) <= _LONGEST_NAME}
    marked: dict[tuple[str, bool], Stems] = {}
    for name, ways in readings.items():
        for mark, stem in ways:
            marked.setdefault(mark, {})[name] = stem
    found: dict[str, Stems] = {}
    for name, ways in readings.items():
        marks = [mark for mark, stem in ways if is_pvalue(stem) and any(map(is_signed, marked[mark].values()))]
        if marks and not is_pvalue(name):
            # "1:t_pval" is the "t_pval" of 1, not the "pval" of "1:t".
            shortest = min(marks, key=lambda mark: len(mark[0]))
            found.setdefault(shortest[0], marked[shortest])
    return found


def _readings(name: str) -> Iterator[tuple[tuple[str, bool], str]]:
    """Every way to part a name: the label and whether it comes first, and the rest."""
    for index, character in enumerate(name):
        if character in _SEPARATORS:
            left, right = name[:index].rstrip(" .:|_"), name[index + 1 :].lstrip(" .:|_")
            if left and right:
                yield (left, True), right
                yield (right, False), left

"""Finding the labels of comparisons in the names of columns, such as ``A`` in ``logFC.A`` or ``A:pval``."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator

_SEPARATORS = " ._:|-"
#: Longer text is a title or a whole line, and no column's name.
_LONGEST_NAME = 300

#: A comparison's columns, each with its name less the label.
Stems = dict[Hashable, str]


def find_labels(names: Collection[Hashable], tested: Callable[[Stems], list[Hashable]]) -> dict[str, Stems]:
    """Each label that stands before, or after, the names of a test's columns. `tested` gives that test's p-values."""
    marked = _by_mark(names)
    shortest: dict[Hashable, tuple[str, bool]] = {}
    # "1:t_pval" is the "t_pval" of 1, not the "pval" of "1:t".
    for mark in sorted(marked, key=lambda mark: len(mark[0])):
        for name in tested(marked[mark]) if len(marked[mark]) > 1 else ():
            shortest.setdefault(name, mark)
    found: dict[str, Stems] = {}
    for name in filter(shortest.__contains__, names):
        found.setdefault(shortest[name][0], marked[shortest[name]])
    return found


def with_other_labels(names: Iterable[Hashable], label: str, stems: Stems) -> list[Hashable]:
    """The columns that are named like these, but for another label in the place of `label`."""
    marked = _by_mark(names)
    sides = [first for first in (True, False) if stems.items() <= marked.get((label, first), {}).items()]
    others = (each for (other, first), each in marked.items() if first in sides and other != label)
    return [name for each in others for name, stem in each.items() if stem in stems.values()]


def split_label(name: Hashable) -> Iterator[tuple[str, str]]:
    """Every way to part a name into a label, on either side, and the rest."""
    return ((label, stem) for (label, _), stem in _readings(str(name)))


def _by_mark(names: Iterable[Hashable]) -> dict[tuple[str, bool], Stems]:
    marked: dict[tuple[str, bool], Stems] = {}
    for name in names:
        for mark, stem in _readings(name) if isinstance(name, str) and len(name) <= _LONGEST_NAME else ():
            marked.setdefault(mark, {})[name] = stem
    return marked


def _readings(name: str) -> Iterator[tuple[tuple[str, bool], str]]:
    """Every way to part a name: the label and whether it comes first, and the rest."""
    for index, character in enumerate(name):
        if character in _SEPARATORS:
            left, right = name[:index].rstrip(" .:|_"), name[index + 1 :].lstrip(" .:|_")
            if left and right:
                yield (left, True), right
                yield (right, False), left

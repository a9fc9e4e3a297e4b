"""What a matrix's name says of it, by the conventions of scanpy, decoupler, Seurat, velocyto and others."""

import re
from enum import IntEnum

from ..read import Expression, Study


class Rank(IntEnum):
    """How far a name vouches for counts, the most first."""

    COUNTS = 0
    LIKE_COUNTS = 1
    RAW = 2
    X = 3
    UNKNOWN = 4
    DERIVED = 5
    SPLICED = 6
    NEVER = 7


_SMOOTHED = r"magic|imput|smooth|denois|\b(alra|saver|dca|ms|mu)\b"
_CORRECTED = r"(?<!un)(?<!un )(correct|adjusted)|combat|\bsct"
#: The first pattern that a layer's `_words` match gives its rank.
_PATTERNS = (
    (r"^(counts|sum)$", Rank.COUNTS),
    # A part of the molecules, or a summary of cells that is no sum.
    (r"un ?spliced|ambiguous|nascent|intron|velocity|\bambient$|non ?zero", Rank.NEVER),
    (r"\b(means?|median|var|variances?|props?|proportions?)\b", Rank.NEVER),
    (r"spliced|\bmature\b", Rank.SPLICED),
    (rf"{_SMOOTHED}|{_CORRECTED}|(?<!un)norm|\blog|scale|resid|binar|\b([ct]pm|[fr]pkm)\b", Rank.DERIVED),
    (r"count|\b(umis?|raw|reads|fragments|sums?)\b", Rank.LIKE_COUNTS),
)


def rank(each: Expression) -> Rank:
    """The rank of a matrix's name."""
    if each.name in ("X", "raw"):
        return Rank[each.name.upper()]
    return next((found for pattern, found in _PATTERNS if re.search(pattern, _words(each))), Rank.UNKNOWN)


def is_called_raw(each: Expression) -> bool:
    return rank(each) <= Rank.RAW and "raw" in _words(each).split()


def is_called_smoothed(each: Expression) -> bool:
    return re.search(_SMOOTHED, _words(each)) is not None


def is_called_altered(each: Expression) -> bool:
    """Whether the name says that the values, even if whole, are no longer those that were counted."""
    return re.search(f"{_SMOOTHED}|{_CORRECTED}", _words(each)) is not None


def candidates(study: Study) -> list[Expression]:
    """The matrices that may hold the counts, in an order that their names alone decide."""
    if study.counts_layer is not None:
        # "X" and "raw" are the names of layers too, where those matrices have no counts.
        name = study.counts_layer or "X"
        names = (name, f"layers[{name!r}]") if study.counts_layer else (name,)
        return sorted((each for each in study.matrices if each.name in names), key=lambda each: each.name != name)
    return sorted((each for each in study.matrices if rank(each) < Rank.NEVER), key=_place)


def _place(each: Expression) -> tuple[bool, bool, bool, Rank, bool, str]:
    # X and raw surely hold the user's measurements, so they are tried early, and a better name may then outrank them.
    own = rank(each)
    return own != Rank.COUNTS, own != Rank.X, own != Rank.RAW, own, not is_called_raw(each), each.name


def _words(each: Expression) -> str:
    name = each.name.removeprefix("layers")
    return " ".join(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))

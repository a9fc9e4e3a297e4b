"""What a person makes of a label's text."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

#: What pandas, R and spreadsheets write for a missing value, in lower case. "null" is also a genotype.
_MISSING = frozenset({"nan", "<na>", "nat", "na", "n/a", "#n/a", "none"})
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff"))
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]\d+)?")
#: A whole number that has been a float; and a fraction with more digits than anyone types, as float32 leaves it.
_WHOLE, _UNROUNDED = re.compile(r"(-?\d+)\.0+"), re.compile(r"-?\d{1,4}\.\d{9,}")
_SEPARATORS, _LEADING_ZEROS = re.compile(r"(?<=[^\W_])[ _-]+(?=[^\W_])"), re.compile(r"(?<![\d.])0+(?=\d)")


def tidy(label: str) -> str:
    """The same for labels that are surely one: they differ in blanks, or in how a program has printed a number."""
    if label.isascii() and label.isalnum():
        return label
    text = " ".join(unicodedata.normalize("NFC", label).translate(_INVISIBLE).split())
    if _UNROUNDED.fullmatch(text):
        text = str(float(f"{float(text):.7g}"))
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def gist(label: str) -> str | float:
    """The same for labels that may be one: they differ in case, separators or leading zeros, or are equal numbers."""
    value = by_value(label)
    return _LEADING_ZEROS.sub("", _SEPARATORS.sub(" ", value.casefold())) if isinstance(value, str) else value


def by_value(label: str) -> str | float:
    """A number or a truth value as that, and other text tidied."""
    text = tidy(label)
    if text.isdecimal():
        # Long identifiers differ beyond a float's precision.
        return int(text)
    return {"true": 1, "false": 0}.get(text.lower(), text if math.isnan(number := as_number(text)) else number)


def as_number(label: str) -> float:
    """NaN unless the text is a plain number. A well "1E3" is none."""
    return float(text) if _DECIMAL.fullmatch(text := label.strip()) else math.nan


def means_missing(label: str) -> bool:
    return label.strip().lower() in _MISSING


def alike(labels: Iterable[str], key: Callable[[str], object]) -> list[list[str]]:
    """The sets of several labels that have one `key`, each with its shortest first."""
    found = defaultdict(list)
    for label in labels:
        found[key(label)].append(label)
    return sorted(sorted(each, key=lambda label: (len(label), label)) for each in found.values() if len(each) > 1)

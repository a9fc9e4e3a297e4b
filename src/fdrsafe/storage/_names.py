"""Column names that every store can hold: in zarr each is a file's name, on any operating system."""

import re
import unicodedata
from collections.abc import Sequence

_UNSAFE = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|]|[. ]$|^\.')
_MAX_BYTES = 180


def safe_name(label: str) -> str:
    """The label with what a file's name cannot have replaced by underscores."""
    return _UNSAFE.sub("_", label.encode(errors="replace")[:_MAX_BYTES].decode(errors="ignore"))


def fold(name: object) -> str:
    """What a file system that ignores case and Unicode form sees."""
    return unicodedata.normalize("NFC", str(name)).casefold()


def unique_suffixes(labels: Sequence[str]) -> list[str]:
    """A safe name for each label, numbered where two would be one. Labels that are safe as they are keep theirs."""
    suffixes: dict[str, str] = {}
    taken: set[str] = set()
    for label in sorted(labels, key=lambda label: (safe_name(label) != label, label)):
        suffix, number = safe_name(label), 1
        while fold(suffix) in taken:
            number += 1
            suffix = f"{safe_name(label)}_{number}"
        taken.add(fold(suffix))
        suffixes[label] = suffix
    return [suffixes[label] for label in labels]

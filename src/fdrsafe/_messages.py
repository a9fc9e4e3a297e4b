"""Labels, as users ask for them and as messages name them."""

from collections.abc import Iterable, Sequence


def choose_groups(available: Sequence[str], wanted: Iterable[object] | str | int | None) -> list[str]:
    """The labels asked for, as text and without repeats."""
    if wanted is None:
        return list(available)
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    labels = list(dict.fromkeys(str(label) for label in wanted))
    known = set(available)
    if not labels:
        raise ValueError(f"No group was asked for. The groups are {listing(available)}.")
    if missing := [label for label in labels if label not in known]:
        raise KeyError(f"There are no results for {listing(missing)}. The groups are {listing(available)}.")
    return labels


def listing(labels: Iterable[object], most: int = 20) -> str:
    """Labels for a message."""
    quoted = [repr(str(label)) for label in labels]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "") or "none"

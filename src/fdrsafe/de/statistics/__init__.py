"""Evidence from the statistics alone."""

from ._alone import as_published, from_statistics

__all__ = ["as_published", "from_statistics"]

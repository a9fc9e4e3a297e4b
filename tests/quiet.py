"""Checking that a run gives its user no warning."""

import warnings
from contextlib import contextmanager


@contextmanager
def no_warning():
    """Fail on any warning, whoever raises it, but for those about deprecated calls, which Python hides from users."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    seen = [each for each in caught if not issubclass(each.category, DeprecationWarning | PendingDeprecationWarning)]
    assert not seen, [f"{each.filename}: {each.message}" for each in seen]

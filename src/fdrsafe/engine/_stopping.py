"""Ending the tasks of a call that was interrupted or has failed: a thread cannot be killed, only asked."""

import threading
from concurrent.futures import CancelledError

_this_thread = threading.local()


def stop_on(event: threading.Event) -> None:
    """Have this thread's tasks end at their next `checkpoint` once `event` is set."""
    _this_thread.stop = event


def checkpoint() -> None:
    """A point in a long task at which it may be ended."""
    if (stop := getattr(_this_thread, "stop", None)) is not None and stop.is_set():
        raise CancelledError

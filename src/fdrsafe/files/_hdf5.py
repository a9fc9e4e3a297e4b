"""Writing HDF5 so that a full disk or a signal is an ordinary exception.

The library cannot close a file after a failed write: it reports each open object, and then crashes the process.
"""

import io
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal


class _Unfailing(io.FileIO):
    """Keeps the first error to itself, and from then on only pretends to write."""

    error: BaseException | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return 0 if self.error else super().truncate(size)
        except OSError as error:
            self.error = error
            return 0


def write_hdf5(path: Path, mode: Literal["w", "r+"], write: Callable[[Any], object]) -> None:
    """Call `write` with the open file."""
    import h5py

    def work() -> None:
        with h5py.File(raw, mode) as file:
            write(file)

    # Signals reach the main thread only, so none is raised inside the library.
    with _Unfailing(path, "w+" if mode == "w" else mode) as raw, ThreadPoolExecutor(1) as thread:
        # A thread that a signal meets as it starts would not be waited for.
        thread.submit(int).result()
        try:
            thread.submit(work).result()
        except BaseException as error:  # noqa: BLE001 - raised below, once the file is closed
            raw.error = raw.error or error
    if raw.error is not None:
        raise raw.error

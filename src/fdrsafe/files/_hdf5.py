"""Writing HDF5 so that a full disk or a signal is an ordinary exception.

The library cannot close a file after a failed write: it reports each open object, and then crashes the process.
"""

import io
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal

#: The library reads back only its metadata and its heaps of strings, which it writes in pieces of at most 64 KiB.
_READ_BACK_BYTES = 2**17


class _Unfailing(io.FileIO):
    """Keeps the first error to itself, and from then on only pretends to write.

    What the library may read back is then held in memory, as it crashes on anything but its own bytes.
    """

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.error: BaseException | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start = self.tell()
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        if rest and len(whole) <= _READ_BACK_BYTES:
            self._unwritten.append((start, bytes(whole)))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        n_read = super().readinto(view) or 0
        view[n_read:] = bytes(len(view) - n_read)
        for offset, data in self._unwritten:
            low, high = max(start, offset), min(start + len(view), offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        return len(view)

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

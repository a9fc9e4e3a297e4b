"""Letting workers reuse freed memory.

dask starts its workers with a low ``MALLOC_TRIM_THRESHOLD_``. glibc then maps every large array afresh, and the page
faults take as long as the arithmetic.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import numpy as np

_VARIABLE = "MALLOC_TRIM_THRESHOLD_"
#: mallopt's names for the two thresholds; glibc's default for the second; and the most that it would choose itself.
_TRIM, _MMAP = -1, -3
_DEFAULT_MMAP, _LARGEST_MMAP = 2**17, 2**25


def keep_freed_memory() -> None:
    """Large arrays are mapped afresh until glibc has seen a larger one freed, which a new worker has not."""
    np.empty(_LARGEST_MMAP - 2**16, np.uint8)


@contextmanager
def reusing_memory(client: Any) -> Iterator[None]:
    """A plugin reaches workers that join later too, and puts their settings back."""
    from distributed import WorkerPlugin

    class Reuse(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            _set_thresholds(raised=True)

        def teardown(self, worker: Any) -> None:
            _set_thresholds(raised=False)

    client.register_plugin(Reuse(), name=(name := f"fdrsafe-{uuid4().hex}"))
    try:
        yield
    finally:
        if client.status == "running":
            client.unregister_worker_plugin(name)


def _set_thresholds(*, raised: bool) -> None:
    if not (given := os.environ.get(_VARIABLE, "")).isdigit() or platform.libc_ver()[0] != "glibc":
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_MMAP, _LARGEST_MMAP if raised else _DEFAULT_MMAP)
    libc.mallopt(_TRIM, 8 * _LARGEST_MMAP if raised else int(given))
    if not raised:
        libc.malloc_trim(0)

"""Where tasks run: on dask's threads, in loky's processes, or on a distributed cluster. Nothing else imports dask."""

from ._blas import one_blas_thread
from ._chunks import Chunk, LazyRows, csr, is_dask
from ._engine import Engine, Local, Pending
from ._stopping import checkpoint

__all__ = ["Chunk", "Engine", "LazyRows", "Local", "Pending", "checkpoint", "csr", "is_dask", "one_blas_thread"]

"""Where tasks run: dask's local schedulers, or a distributed cluster. Nothing else imports dask."""

from ._blas import one_blas_thread
from ._engine import Engine, Local
from ._stopping import checkpoint

__all__ = ["Engine", "Local", "checkpoint", "one_blas_thread"]

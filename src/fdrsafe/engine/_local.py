"""dask's local schedulers, with worker processes for long runs."""

import multiprocessing
import tempfile
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from ._blas import run_task
from ._stopping import stop_on

Advance = Callable[[], object]

_MAX_DEFAULT_WORKERS = 8
#: Worker processes wait this many seconds for the next call, then exit.
_IDLE_SECONDS = 120
#: Seconds to wait for a process before concluding that it is still starting.
_PATIENCE = 0.1
#: Without these, glibc hands a worker's temporary arrays back after every step, which costs a sixth of its time.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
_pools: dict[int, Any] = {}
_pools_lock = threading.Lock()


def count_workers(n_jobs: int | None) -> int:
    """The number of local workers that `n_jobs` asks for."""
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"`n_jobs` must be a number of workers, -1 for all cores, or None, not {n_jobs!r}.")
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    from joblib import cpu_count

    return min(cpu_count(), _MAX_DEFAULT_WORKERS) if n_jobs is None else max(cpu_count() + 1 + int(n_jobs), 1)


def map_serially(function: Callable, shared: object, items: Sequence, advance: Advance) -> list:
    from dask.local import get_sync

    return _compute(get_sync, function, shared, items, advance)


def map_on_threads(
    function: Callable,
    shared: object,
    items: Sequence,
    advance: Advance,
    workers: int,
    on_failure: Callable[[], object] = lambda: None,
) -> list:
    """Return or raise only once every thread has ended, so that none goes on using the cores and the BLAS limit."""
    from dask.threaded import get

    stop = threading.Event()
    with ThreadPoolExecutor(workers, thread_name_prefix="fdrsafe", initializer=partial(stop_on, stop)) as pool:
        try:
            return _compute(partial(get, pool=pool), function, shared, items, advance)
        except BaseException:
            stop.set()
            on_failure()
            raise


def can_start_processes() -> bool:
    """False inside a worker process, which must not have workers of its own."""
    return multiprocessing.parent_process() is None


def map_on_processes(function: Callable, shared: object, items: Sequence, advance: Advance, workers: int) -> list:
    """Like `map_on_threads`, but every thread except one hands its task to a process.

    Until the processes have started, the threads do the work themselves. loky's processes never import the user's
    script again, which therefore needs no ``__main__`` guard.
    """
    from concurrent.futures.process import BrokenProcessPool

    from joblib.externals.loky import ProcessPoolExecutor

    # A pool is taken out while in use, so that a failed call ends only its own workers.
    with _pools_lock:
        kept = _pools.pop(workers, None)
    pool = kept or ProcessPoolExecutor(workers - 1, timeout=_IDLE_SECONDS, env=_KEEP_MEMORY)
    kill = partial(pool.shutdown, kill_workers=True)
    greetings: list[Future] = []
    this_process = threading.Lock()

    def dispatch(path: Path, item: object) -> object:
        if this_process.acquire(blocking=False):
            try:
                return function(shared, item)
            finally:
                this_process.release()
        if not wait(greetings, timeout=_PATIENCE, return_when=FIRST_COMPLETED).done:
            return function(shared, item)
        return pool.submit(run_task, partial(_with_file, function), path, item).result()

    with tempfile.TemporaryDirectory(prefix="fdrsafe-", ignore_cleanup_errors=True) as folder:
        try:
            # A worker that answers has imported this package.
            greetings += [pool.submit(can_start_processes) for _ in range(workers - 1)]
            outputs = map_on_threads(dispatch, _to_file(shared, Path(folder)), items, advance, workers, kill)
        except BaseException as error:
            kill()
            # A Ctrl-C between two calls reaches the waiting workers too.
            if kept and isinstance(error, BrokenProcessPool):
                return map_on_processes(function, shared, items, advance, workers)
            raise
    with _pools_lock:
        if _pools.setdefault(workers, pool) is not pool:
            pool.shutdown(wait=False)
    return outputs


def _compute(get: Callable, function: Callable, shared: object, items: Sequence, advance: Advance) -> list:
    # A partial is opaque to dask, which would otherwise search the arguments for keys and collections.
    graph = {("fdrsafe", index): (partial(run_task, function, shared, item),) for index, item in enumerate(items)}
    return list(get(graph, list(graph), callbacks=[(None, None, None, lambda *_: advance(), None)]))


def _to_file(shared: object, folder: Path) -> Path:
    """Write `shared` once for all tasks: joblib maps a matrix into memory, and cloudpickle takes the user's lambdas."""
    import cloudpickle
    import joblib

    joblib.dump(shared if hasattr(shared, "shape") else cloudpickle.dumps(shared), folder / "shared")
    return folder / "shared"


def _with_file(function: Callable, path: Path, item: object) -> object:
    import cloudpickle
    import joblib

    shared = joblib.load(path, mmap_mode="c")
    return function(cloudpickle.loads(shared) if isinstance(shared, bytes) else shared, item)

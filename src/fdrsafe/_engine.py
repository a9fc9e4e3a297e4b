"""Where tasks run: dask's local schedulers, or a distributed cluster. No other module imports dask."""

import multiprocessing
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from numbers import Integral
from pathlib import Path
from typing import Any, Self, TypeVar

import threadpoolctl

Item = TypeVar("Item")
Output = TypeVar("Output")

#: From this many comparisons on, worker processes repay the second that they take to start.
PROCESS_THRESHOLD = 32
_MAX_DEFAULT_WORKERS = 8
_CLUSTER_ROUNDS = 4
_PROGRESS_DELAY = 2


class Engine:
    """Maps a function over items, in order. Use it as a context manager: it owns its workers.

    Threads share the user's matrix and start at once, but a fit holds the interpreter lock for much of its time.
    So long runs go to processes, which are started without importing the user's script again.
    """

    def __init__(
        self, *, n_jobs: int | None = 1, client: Any = None, progress: bool | None = False, n_comparisons: int = 1
    ) -> None:
        if client and not hasattr(client, "scatter"):
            raise TypeError(f"`client` must be a dask.distributed.Client, not {type(client).__name__}.")
        self._client = _active_client() if client is None else client or None
        self.workers = _count_workers(n_jobs)
        if self._client is not None:
            self.workers = max(sum(self._client.nthreads().values()), 1)
        self._processes = (
            self.workers > 1 and n_comparisons >= PROCESS_THRESHOLD and not multiprocessing.current_process().daemon
        )
        self._progress = progress
        self._pool: Executor | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        self._cleanup.enter_context(one_blas_thread())
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        with self._cleanup:
            if isinstance(self._pool, ThreadPoolExecutor):
                self._pool.shutdown(wait=error_type is None, cancel_futures=True)
            elif self._pool is not None:
                self._pool.shutdown(kill_workers=error_type is not None)  # type: ignore[call-arg]

    def map(
        self,
        function: Callable[[Any, Item], Output],
        shared: Any,
        items: Sequence[Item],
        *,
        label: str,
        here: bool = False,
    ) -> list[Output]:
        """``[function(shared, item) for item in items]``, sending `shared` to each worker once.

        `here` keeps the work in this thread, for input that cannot be sent, such as an open file.
        """
        with _progress_bar(label, len(items), self._progress) as bar:
            if self._client is not None and not here:
                return _map_on_cluster(self._client, function, shared, items, bar.update)
            return self._map_locally(function, shared, items, bar.update, serial=here or len(items) == 1)

    def _map_locally(
        self, function: Callable, shared: Any, items: Sequence, advance: Callable[[], object], *, serial: bool
    ) -> list:
        import dask.local
        import dask.multiprocessing
        import dask.threaded

        get: Callable = dask.local.get_sync
        if self.workers > 1 and not serial:
            if self._processes:
                get = partial(dask.multiprocessing.get, pool=self._start_pool(), chunksize=1, optimize_graph=False)
                function, shared = partial(_with_mapped_file, function), self._map_to_file(shared)
            else:
                get = partial(dask.threaded.get, pool=self._start_pool())
        # A partial is opaque to dask, which would otherwise search the arguments for keys and collections.
        graph = {("fdrsafe", index): (partial(_run, function, shared, item),) for index, item in enumerate(items)}
        return list(get(graph, list(graph), callbacks=[(None, None, None, lambda *_: advance(), None)]))

    def _start_pool(self) -> Executor:
        if self._pool is None:
            from joblib.externals.loky import ProcessPoolExecutor

            self._pool = (ProcessPoolExecutor if self._processes else ThreadPoolExecutor)(self.workers)
        return self._pool

    def _map_to_file(self, shared: Any) -> Path:
        import cloudpickle
        import joblib

        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="fdrsafe-", ignore_cleanup_errors=True))
        path = Path(folder) / "shared"
        # joblib maps arrays into memory; cloudpickle sends the user's lambdas and notebook functions.
        joblib.dump(shared if hasattr(shared, "shape") else cloudpickle.dumps(shared), path)
        return path


def _with_mapped_file(function: Callable, path: Path, item: object) -> object:
    import cloudpickle
    import joblib

    shared = joblib.load(path, mmap_mode="c")
    return function(cloudpickle.loads(shared) if isinstance(shared, bytes) else shared, item)


def _run(function: Callable, shared: object, item: object) -> object:
    with one_blas_thread():
        return function(shared, item)


def _run_packed(function: Callable, shared: Callable[[], object], item: Callable[[], object]) -> object:
    return _run(function, shared(), item())


class _Packed:
    """Hides a value from the cluster's own search for collections."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __call__(self) -> object:
        return self.value


def _map_on_cluster(
    client: Any, function: Callable, shared: Any, items: Sequence, advance: Callable[[], object]
) -> list:
    from distributed import KilledWorker, as_completed

    outputs: dict[int, object] = {}
    # Data sent to a worker dies with it, and the scheduler cannot rebuild it: send it again for what is left.
    for _ in range(_CLUSTER_ROUNDS):
        left = [index for index in range(len(items)) if index not in outputs]
        sent = client.scatter([_Packed(shared), *(_Packed(items[index]) for index in left)], hash=False, timeout=600)
        futures = {
            client.submit(_run_packed, function, sent[0], item, pure=False): index
            for index, item in zip(left, sent[1:], strict=True)
        }
        try:
            for future in as_completed(futures, loop=client.loop):
                try:
                    outputs[futures[future]] = future.result()
                except (CancelledError, KilledWorker):
                    continue
                advance()
        finally:
            client.cancel([*futures, *sent])
        if len(outputs) == len(items):
            return [outputs[index] for index in range(len(items))]
    raise RuntimeError(f"The cluster lost workers in {_CLUSTER_ROUNDS} tries in a row. Check their memory and logs.")


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    import distributed

    # A task that waited on its own cluster could block every worker.
    if hasattr(distributed.worker.thread_state, "key"):
        return None
    try:
        return distributed.default_client()
    except ValueError:
        return None


def _count_workers(n_jobs: int | None) -> int:
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"`n_jobs` must be a number of workers, -1 for all cores, or None, not {n_jobs!r}.")
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    from dask.system import CPU_COUNT

    return min(CPU_COUNT, _MAX_DEFAULT_WORKERS) if n_jobs is None else max(CPU_COUNT + 1 + int(n_jobs), 1)


def _progress_bar(label: str, total: int, wanted: bool | None) -> Any:
    from tqdm import tqdm

    if wanted is None:
        wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(desc=f"fdrsafe: {label}", total=total, disable=not wanted, delay=_PROGRESS_DELAY, leave=False)


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@cache
def _blas() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread until the last user in this process leaves, so sums always add in one order."""
    with _blas_lock:
        _blas_limits.append(None if _blas_limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            if (limit := _blas_limits.pop()) is not None:
                limit.restore_original_limits()

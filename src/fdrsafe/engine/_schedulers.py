"""Handing delayed tasks to one of dask's schedulers, and ending them when the call fails or is interrupted."""

import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from ._stopping import stop_on

#: Told the key of each task that has ended.
Advance = Callable[[Any], object]

#: Worker processes wait this many seconds for the next call, then exit.
_IDLE_SECONDS = 120
#: A process idles between two deliveries, so tasks go a few at a time, as long as each process gets this many turns.
_TURNS = 10
_MOST_TOGETHER = 8


def in_this_thread(tasks: Sequence, advance: Advance) -> list:
    from dask.local import get_sync

    return _compute(tasks, advance, scheduler=get_sync)


def on_threads(tasks: Sequence, advance: Advance, workers: int) -> list:
    """Return or raise only once every thread has ended, so that none goes on using the cores and the BLAS limit."""
    from dask.threaded import get

    stop = threading.Event()
    with ThreadPoolExecutor(workers, thread_name_prefix="fdrsafe", initializer=partial(stop_on, stop)) as pool:
        try:
            return _compute(tasks, advance, scheduler=get, pool=pool)
        finally:
            stop.set()


def can_start_processes() -> bool:
    """False inside a worker process, which must not have workers of its own."""
    return multiprocessing.parent_process() is None


@contextmanager
def starting_processes(workers: int) -> Iterator[None]:
    """Let the processes make their imports while the caller prepares their work."""
    from loky import BrokenProcessPool, get_reusable_executor

    pool = get_reusable_executor(workers, timeout=_IDLE_SECONDS)
    # `on_processes` replaces a broken pool.
    with suppress(BrokenProcessPool):
        for _ in range(workers):
            pool.submit(_make_imports)
    try:
        yield
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


def _make_imports() -> None:
    """To find this function, a process has already imported fdrsafe."""
    import dask.multiprocessing  # noqa: F401


def on_processes(tasks: Sequence, advance: Advance, workers: int, *, tries: int = 2) -> list:
    """Loky's processes never import the user's script again, which therefore needs no ``__main__`` guard."""
    from dask.multiprocessing import RemoteException, get
    from loky import BrokenProcessPool, get_reusable_executor

    pool = get_reusable_executor(workers, timeout=_IDLE_SECONDS)
    together = min(len(tasks) // (_TURNS * workers) + 1, _MOST_TOGETHER)
    try:
        return _compute(tasks, advance, scheduler=get, pool=pool, chunksize=together)
    except BaseException as error:
        pool.shutdown(kill_workers=True)
        if tries > 1 and isinstance(error, BrokenProcessPool):
            return on_processes(tasks, advance, workers, tries=tries - 1)
        if isinstance(error, RemoteException):
            # dask has put the worker's traceback into the message.
            raise error.exception from error
        raise


def _compute(tasks: Sequence, advance: Advance, **scheduler: Any) -> list:
    import dask

    after_each = (None, None, None, lambda key, *_: advance(key), None)
    return list(dask.compute(*tasks, optimize_graph=False, callbacks=[after_each], **scheduler))


def active_client() -> Any:
    """The client that the user has started, if any."""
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


def holding_client(array: Any) -> Any:
    """The client of the cluster on which a dask array, or its source, was persisted. Only that can compute it."""
    if "distributed" not in sys.modules:
        return None
    from distributed import futures_of

    return next((future.client for future in futures_of(array)), None)


def on_cluster(tasks: Sequence, advance: Advance, client: Any) -> list:
    """The scheduler holds the whole graph, so it can wait for its first worker and make good a lost one."""
    import dask
    from distributed import as_completed

    # dask would advise scattering, which can do neither.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
        futures = client.compute(list(tasks), optimize_graph=False)
    try:
        for future in as_completed(futures, loop=client.loop):
            if future.status != "finished":
                future.result()
            advance(future.key)
        return client.gather(futures)
    finally:
        client.cancel(futures)

"""Turning work into dask graphs, and choosing a scheduler for each."""

import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, Generic, Literal, TypeVar, overload

from . import _schedulers
from ._blas import one_blas_thread
from ._chunks import Chunk, Place, in_batches, is_dask, load, places
from ._heap import keep_freed_memory, reusing_memory
from ._sharing import in_a_file
from ._stopping import checkpoint

Item = TypeVar("Item")
Output = TypeVar("Output")
#: "here" is the calling thread, even beside a cluster. Threads start at once and share memory, but wait on the
#: interpreter lock; processes take a second to start, so they suit long runs.
Local = Literal["here", "threads", "processes"]
_Where = Local | Literal["cluster"]

_MAX_DEFAULT_WORKERS = 8
_PROGRESS_DELAY = 2
#: Summaries that one task joins.
_FAN_IN = 8


@dataclass(frozen=True)
class Pending(Generic[Output]):
    """A value that will be computed where it is needed."""

    task: Any
    #: Whether that reads a matrix which only this process holds.
    stays_here: bool
    #: The client of the cluster that holds the matrix, if one does.
    holder: Any = None


class Engine:
    """Runs tasks with the same bits on every scheduler."""

    def __init__(self, *, n_jobs: int | None = 1, client: Any = False, progress: bool | None = False) -> None:
        if client and not hasattr(client, "scatter"):
            raise TypeError(f"`client` must be a dask.distributed.Client, not {type(client).__name__}.")
        self._local_workers = _count_workers(n_jobs)
        self._client = _schedulers.active_client() if client is None and n_jobs != 1 else client or None
        self._progress = progress

    def map(
        self,
        function: Callable[[Any, Item], Output],
        shared: Any,
        items: Sequence[Item],
        *,
        label: str,
        local: Local = "threads",
    ) -> list[Output]:
        """``[function(shared, item) for item in items]``, where `shared` may be `Pending`."""
        where = self._where(local, anywhere=local != "here")
        if where != "cluster" or (isinstance(shared, Pending) and not self._reaches(shared)):
            early = where == "processes" and isinstance(shared, Pending)
            with _schedulers.starting_processes(self._local_workers) if early else nullcontext():
                shared = self.compute(shared, label="summing")
        if where != "cluster" and len(items) == 1:
            with one_blas_thread():
                return [function(shared, items[0])]
        calls = [partial(_with_item, function, item) for item in items]
        if where == "processes":
            with in_a_file(shared) as mapped:
                return self._run([_task(partial(call, mapped)) for call in calls], label, where)
        common = shared.task if isinstance(shared, Pending) else _task(partial(_itself, shared))
        return self._run([_task(call, common) for call in calls], label, where, reads=isinstance(shared, Pending))

    def fold(
        self,
        function: Callable[[Any, Chunk], Output],
        shared: Any,
        matrix: Any,
        join: Callable[[Sequence[Output]], Output],
    ) -> Pending[Output]:
        """One pass: `function` summarises each chunk where it is read, and `join` takes neighbours to one summary."""
        common, width = _task(partial(_itself, shared)), int(matrix.shape[1])
        tasks = []
        filled = [place for place in places(matrix) if place.size]
        for batch in in_batches(filled) if is_dask(matrix) else ([place] for place in filled):
            bare = [place._replace(source=None) if place.is_block else place for place in batch]
            blocks = [place.source for place in batch if place.is_block]
            tasks.append(_task(partial(_summarise, function, join, bare, width), common, *blocks))
        while len(tasks) > 1:
            tasks = [_task(partial(_joined, join), *tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
        return Pending(tasks[0], not is_dask(matrix), _schedulers.holding_client(matrix) if is_dask(matrix) else None)

    def then(self, function: Callable[[Any], Output], value: Any) -> Pending[Output] | Output:
        """``function(value)``; for a `Pending` value, once and where it has been computed."""
        if isinstance(value, Pending):
            return Pending(_task(function, value.task), value.stays_here, value.holder)
        return function(value)

    @overload
    def compute(self, value: Pending[Output], *, label: str) -> Output: ...
    @overload
    def compute(self, value: object, *, label: str) -> Any: ...
    def compute(self, value: object, *, label: str) -> Any:
        if not isinstance(value, Pending):
            return value
        if value.holder not in (None, self._client):
            return Engine(client=value.holder, progress=self._progress).compute(value, label=label)
        where = self._where("threads", anywhere=not value.stays_here)
        return self._run([value.task], label, where, count_all=where != "cluster", reads=True)[0]

    @staticmethod
    def in_memory(part: Any) -> Any:
        """A small part of a matrix, computed if it is a dask array."""
        if not is_dask(part):
            return part
        return part.compute(scheduler=_schedulers.holding_client(part) or "synchronous")

    def _reaches(self, value: Pending) -> bool:
        """Whether our cluster can get at the matrix."""
        return not value.stays_here and value.holder in (None, self._client)

    def _where(self, local: Local, *, anywhere: bool) -> _Where:
        if self._client is not None and anywhere:
            return "cluster"
        if self._local_workers == 1:
            return "here"
        return "threads" if local == "processes" and not _schedulers.can_start_processes() else local

    def _run(self, tasks: list, label: str, where: _Where, *, count_all: bool = False, reads: bool = False) -> list:
        counted = set(tasks[0].dask) if count_all else {task.key for task in tasks}
        with one_blas_thread(), self._progress_bar(label, len(counted)) as bar:
            work = (tasks, lambda key: bar.update(key in counted))
            if where == "cluster":
                with reusing_memory(self._client) if reads else nullcontext():
                    return _schedulers.on_cluster(*work, self._client)
            if where == "here":
                return _schedulers.in_this_thread(*work)
            schedule = _schedulers.on_processes if where == "processes" else _schedulers.on_threads
            return schedule(*work, self._local_workers)

    def _progress_bar(self, label: str, total: int) -> Any:
        from tqdm import tqdm

        wanted = self._progress
        if wanted is None:
            wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        return tqdm(desc=f"fdrsafe: {label}", total=total, disable=not wanted, delay=_PROGRESS_DELAY, leave=False)


def _count_workers(n_jobs: int | None) -> int:
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"`n_jobs` must be a number of workers, -1 for all cores, or None, not {n_jobs!r}.")
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    from dask.system import CPU_COUNT

    return min(CPU_COUNT, _MAX_DEFAULT_WORKERS) if n_jobs is None else max(CPU_COUNT + 1 + int(n_jobs), 1)


def _task(function: Callable, *inputs: Any) -> Any:
    """Data are bound into `function`, where dask does not search them for keys and collections."""
    from dask import delayed

    return delayed(_call, name="fdrsafe", pure=False)(_Opaque(function), *inputs)


class _Opaque:
    def __init__(self, function: Callable) -> None:
        self.function = function


def _call(opaque: _Opaque, *inputs: Any) -> Any:
    checkpoint()
    keep_freed_memory()
    with one_blas_thread():
        return opaque.function(*inputs)


def _itself(value: Any) -> Any:
    return value


def _with_item(function: Callable, item: Any, shared: Any) -> Any:
    return function(shared, item)


def _summarise(function: Callable, join: Callable, batch: list[Place], width: int, shared: Any, *blocks: Any) -> Any:
    computed, summaries = iter(blocks), []
    for rows, columns, source in batch:
        checkpoint()
        summaries.append(function(shared, load(rows, columns, width, next(computed) if source is None else source)))
    return summaries[0] if len(summaries) == 1 else join(summaries)


def _joined(join: Callable, *summaries: Any) -> Any:
    return join(summaries)

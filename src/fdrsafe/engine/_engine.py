"""Choosing a scheduler for each batch of tasks."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar

from ._blas import one_blas_thread
from ._cluster import active_client, map_on_cluster
from ._local import can_start_processes, count_workers, map_on_processes, map_on_threads, map_serially

Item = TypeVar("Item")
Output = TypeVar("Output")
#: "here" is for input that cannot be sent, such as an open file. Threads start at once and share the user's matrix,
#: but wait on the interpreter lock; processes take a second to start, so they suit long runs.
Local = Literal["here", "threads", "processes"]

_PROGRESS_DELAY = 2


class Engine:
    """Maps a function over items, in order, with the same bits on every scheduler."""

    def __init__(self, *, n_jobs: int | None = 1, client: Any = False, progress: bool | None = False) -> None:
        if client and not hasattr(client, "scatter"):
            raise TypeError(f"`client` must be a dask.distributed.Client, not {type(client).__name__}.")
        self._client = active_client() if client is None else client or None
        self._progress = progress
        self.workers = count_workers(n_jobs)
        if self._client is not None:
            self.workers = max(sum(self._client.nthreads().values()), 1)

    def map(
        self,
        function: Callable[[Any, Item], Output],
        shared: Any,
        items: Sequence[Item],
        *,
        label: str,
        local: Local = "threads",
    ) -> list[Output]:
        """``[function(shared, item) for item in items]``, sending `shared` to each worker once."""
        with one_blas_thread(), self._progress_bar(label, len(items)) as bar:
            work = (function, shared, items, bar.update)
            if self._client is not None and local != "here":
                return map_on_cluster(*work, self._client)
            if local == "here" or min(self.workers, len(items)) <= 1:
                return map_serially(*work)
            if local == "processes" and can_start_processes():
                return map_on_processes(*work, self.workers)
            return map_on_threads(*work, self.workers)

    def _progress_bar(self, label: str, total: int) -> Any:
        from tqdm import tqdm

        wanted = self._progress
        if wanted is None:
            wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        return tqdm(desc=f"fdrsafe: {label}", total=total, disable=not wanted, delay=_PROGRESS_DELAY, leave=False)

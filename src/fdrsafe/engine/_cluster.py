"""A ``dask.distributed`` cluster."""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

from ._blas import run_task

_ROUNDS = 4
_WAIT_FOR_WORKERS = 600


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


def map_on_cluster(
    function: Callable, shared: object, items: Sequence, advance: Callable[[], object], client: Any
) -> list:
    """Send the data once, and again only for what is left after a worker has died with its copy."""
    from distributed import KilledWorker, as_completed

    outputs: dict[int, object] = {}
    for _ in range(_ROUNDS):
        left = [index for index in range(len(items)) if index not in outputs]
        parcels = [_Parcel(shared), *(_Parcel(items[index]) for index in left)]
        try:
            sent = client.scatter(parcels, hash=False, timeout=_WAIT_FOR_WORKERS)
        except OSError:
            continue
        futures = {
            client.submit(_run_parcels, function, sent[0], item, pure=False): index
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
    raise RuntimeError(f"The cluster had no workers, or lost some, in {_ROUNDS} tries. Check their memory and logs.")


class _Parcel:
    """Hides a value from the cluster's search for collections and futures."""

    def __init__(self, value: object) -> None:
        self.value = value


def _run_parcels(function: Callable, shared: _Parcel, item: _Parcel) -> object:
    return run_task(function, shared.value, item.value)

"""One copy of a large value for all worker processes."""

import mmap
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_ALIGNMENT = 64


@dataclass(frozen=True)
class _Mapped:
    """Unpickles as the value itself, whose arrays are views of the file."""

    path: Path
    #: Where the pickle lies in the file, and then each array.
    places: list[slice]

    def __reduce__(self) -> tuple:
        return _read, (self.path, self.places)


@contextmanager
def in_a_file(value: Any) -> Iterator[_Mapped]:
    import cloudpickle

    arrays: list[pickle.PickleBuffer] = []
    rest, places = cloudpickle.dumps(value, protocol=5, buffer_callback=arrays.append), []
    with tempfile.TemporaryDirectory(prefix="fdrsafe-", ignore_cleanup_errors=True) as folder:
        with (path := Path(folder) / "shared").open("wb") as file:
            for part in (rest, *(array.raw() for array in arrays)):
                file.write(bytes(-file.tell() % _ALIGNMENT))
                places.append(slice(start := file.tell(), start + file.write(part)))
        yield _Mapped(path, places)


def _read(path: Path, places: list[slice]) -> Any:
    with path.open("rb") as file:
        content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    return pickle.loads(content[places[0]], buffers=[content[place] for place in places[1:]])

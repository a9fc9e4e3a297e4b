"""Inner loops that numba compiles on first use, and keeps on disk."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, get_args, get_type_hints

import numpy as np


def compiled(loop: Callable[..., None]) -> Callable[..., None]:
    """The arguments are arrays, and are cast to their annotated types, so that it is compiled only once.

    An array that is written to must therefore have its type already, and be contiguous.
    """

    @cache
    def build() -> tuple[Any, list[Any]]:
        import numba

        options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
        try:
            function = numba.njit(loop, cache=True, **options)
        except RuntimeError:
            # No folder can be written to.
            function = numba.njit(loop, **options)
        return function, [_cast(hint) for name, hint in get_type_hints(loop).items() if name != "return"]

    @wraps(loop)
    def call(*arguments: Any) -> None:
        function, casts = build()
        function(*(cast(each) for cast, each in zip(casts, arguments, strict=True)))

    return call


def _cast(hint: Any) -> Callable[[Any], Any]:
    # numpy has spelt NDArray in two ways.
    kind = get_args(hint)[-1]
    dtype = np.dtype((get_args(kind) or [kind])[0])

    def cast(values: Any) -> np.ndarray:
        array = np.ascontiguousarray(values, dtype)
        return array if array.flags.writeable else array.copy()

    return cast

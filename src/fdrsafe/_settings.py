"""The user's choices, checked once."""

from dataclasses import dataclass
from enum import IntEnum
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from ._types import PValueFunction
from .models import GridLike, Loss, Model, as_grid

Method = Literal["adaptive", "paper"]
Null = Literal["auto", "theoretical", "empirical"]
Seed = int | np.random.Generator | np.random.SeedSequence | None


class Stream(IntEnum):
    """Uses of the seed, kept apart so that none disturbs another."""

    SYNTHETIC = 1
    RANDOM_MEMBERS = 2
    DISPLAY = 3
    CHECK = 4


@dataclass(frozen=True)
class Settings:
    """Everything that decides a result, other than the input."""

    method: Method
    null: Null
    n_synthetic: int
    ensemble_size: int
    synthetic_size: int | None
    grid: tuple[Model, ...] | None
    loss: Loss | None
    pvalue_function: PValueFunction | None
    symmetric: bool
    drop_pi0_1: bool
    n_permutations: int | None
    seed: int
    share: bool = False
    min_effect: float = 0.0

    @classmethod
    def check(
        cls,
        *,
        method: Method,
        null: Null,
        n_synthetic: int,
        ensemble_size: int,
        synthetic_size: int | None,
        grid: GridLike | None,
        loss: Loss | None,
        pvalue_function: PValueFunction | None,
        symmetric: bool,
        drop_pi0_1: bool | None,
        rng: Seed,
        n_permutations: int | None = None,
        share: bool = False,
        min_effect: float = 0.0,
    ) -> "Settings":
        """Fill in the method's defaults, and refuse what cannot be honoured."""
        _require_choice("method", method, ("adaptive", "paper"))
        _require_choice("null", null, ("auto", "theoretical", "empirical"))
        paper = method == "paper"
        if paper and null != "auto":
            raise ValueError('The choices of `null` belong to method="adaptive"; method="paper" has none.')
        if not isinstance(share, bool | np.bool_):
            raise TypeError(f"`share` must be True or False, not {share!r}.")
        if isinstance(min_effect, bool) or not isinstance(min_effect, Real):
            raise TypeError(f"`min_effect` must be a log2 fold change, such as 0.5, not {min_effect!r}.")
        if not 0 <= float(min_effect) < np.inf:
            raise ValueError(f"`min_effect` is the size of a log2 fold change, so 0 or more, not {min_effect}.")
        if paper and (share or min_effect):
            raise ValueError('`share` and `min_effect` belong to method="adaptive"; method="paper" has neither.')
        for name, function in (("loss", loss), ("pvalue_function", pvalue_function)):
            if function is not None and not callable(function):
                raise TypeError(f"`{name}` must be a function, not {function!r}.")
        return cls(
            method=method,
            null=null,
            n_synthetic=as_count("n_synthetic", n_synthetic, 0),
            ensemble_size=as_count("ensemble_size", ensemble_size, 1),
            synthetic_size=None if synthetic_size is None else as_count("synthetic_size", synthetic_size, 20),
            grid=None if grid is None else as_grid(grid),
            loss=loss,
            pvalue_function=pvalue_function,
            symmetric=bool(symmetric),
            drop_pi0_1=paper if drop_pi0_1 is None else bool(drop_pi0_1),
            n_permutations=None if n_permutations is None else as_count("n_permutations", n_permutations, 0),
            seed=as_seed(rng),
            share=bool(share),
            min_effect=float(min_effect),
        )

    @property
    def adaptive(self) -> bool:
        return self.method == "adaptive"

    def rng(self, stream: Stream, *keys: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(stream, *keys)))

    def record(self) -> dict[str, Any]:
        """Plain values for storage; options left to the data are absent."""
        values = vars(self) | {"grid": None if self.grid is None else f"{len(self.grid)} models of the user's"}
        values |= {name: values[name] or None for name in ("share", "min_effect")}
        # A seed beyond 64 bits fits no HDF5 integer.
        values["seed"] = self.seed if self.seed < 2**63 else str(self.seed)
        return {
            name: getattr(value, "__name__", type(value).__name__) if callable(value) else value
            for name, value in values.items()
            if value is not None
        }


def _require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"`{name}` must be one of {choices}, not {value!r}.")


def as_seed(rng: Seed) -> int:
    """The number itself, or one that is drawn from a generator."""
    return as_count("rng", rng, 0) if isinstance(rng, Integral) else int(np.random.default_rng(rng).integers(2**62))


def as_count(name: str, value: Any, least: int) -> int:
    """The option `name`, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"`{name}` must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"`{name}` must be at least {least}, not {value}.")
    return int(value)

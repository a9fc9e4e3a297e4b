"""Kinds of file, size limits, and writing without ever leaving half a file."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

Kind = Literal["text", "xlsx", "h5ad", "zarr"]

#: Of a table's text or XML, once decompressed: some five million rows.
MAX_TABLE_BYTES = 500_000_000
_KINDS: dict[str, Kind] = dict.fromkeys((".csv", ".tsv", ".txt", ".tab", ".tabular", ".gz"), "text")
_KINDS |= {".xlsx": "xlsx", ".h5ad": "h5ad", ".zarr": "zarr"}
_SIGNATURES: dict[bytes, Kind] = {b"PK\x03\x04": "xlsx", b"\x89HDF": "h5ad"}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def kind_of(path: Path, *, existing: bool = False) -> Kind:
    """An output's kind by its ending; an input's by its content, since workflow tools often rename files."""
    named = _KINDS.get(path.suffix.lower())
    if not existing:
        if named is None:
            raise ValueError(f"Cannot tell the format of {path}. End its name in one of {', '.join(_KINDS)}.")
        return named
    if path.is_dir():
        if not is_zarr(path):
            raise ValueError(f"{path} is a folder, but not a zarr store.")
        return "zarr"
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise ValueError(f"{path} is empty.")
    if start == _OLD_EXCEL:
        raise ValueError(f"{path} is an old .xls or a password-protected workbook. Save it as plain .xlsx or CSV.")
    return _SIGNATURES.get(start, "h5ad" if named == "h5ad" else "text")


def is_zarr(path: Path) -> bool:
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def refuse_large(path: Path, size: int, limit: int = MAX_TABLE_BYTES) -> None:
    if size > limit:
        raise ValueError(
            f"{path} holds more than the limit of {limit // 10**6:,} MB. Split it, or use fdrsafe from Python."
        )


@contextmanager
def as_damage(path: Path, expected: str) -> Iterator[None]:
    """Readers have no one kind of error for a file that they cannot make sense of."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"{path} is truncated, damaged, or not {expected} ({error}).") from error


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once the block has succeeded."""
    path = path.resolve()
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist.")
    if path.is_dir() and any(path.iterdir()) and not (is_zarr(path) and path.suffix.lower() == ".zarr"):
        raise ValueError(f"{path} is a folder with other content, and will not be replaced.")
    with tempfile.TemporaryDirectory(prefix=".fdrsafe-", dir=path.parent) as folder:
        draft, previous = Path(folder) / path.name, Path(folder) / "previous"
        yield draft
        if path.is_file():
            shutil.copymode(path, draft)
        if not path.is_dir():
            draft.replace(path)
            return
        # A folder cannot be replaced in one step.
        path.rename(previous)
        try:
            draft.rename(path)
        except BaseException:
            previous.rename(path)
            raise

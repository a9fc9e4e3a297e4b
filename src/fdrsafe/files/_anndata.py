"""h5ad files and zarr stores."""

from __future__ import annotations

import asyncio
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..storage import record_keys
from ._hdf5 import write_hdf5
from ._paths import Kind, as_damage, refuse_large

if TYPE_CHECKING:
    from anndata import AnnData

#: A larger h5ad keeps its matrix on disk.
_LOAD_BYTES = 2 * 10**9
#: A zarr store is loaded whole.
MAX_STORE_BYTES = 16 * 10**9


def read_anndata_file(path: Path, kind: Kind, *, whole: bool) -> AnnData:
    """Read an AnnData; unless it is needed `whole`, a large h5ad is backed."""
    import anndata

    size = sum(file.stat().st_size for file in path.rglob("*")) if kind == "zarr" else path.stat().st_size
    if kind == "zarr" or whole:
        refuse_large(path, size, MAX_STORE_BYTES)
    with as_damage(path, "an AnnData"):
        if kind == "zarr":
            return anndata.read_zarr(path)
        return anndata.read_h5ad(path, backed="r" if size > _LOAD_BYTES and not whole else None)


def write_anndata_file(adata: AnnData, key: str, origin: tuple[Path, Kind], path: Path, kind: Kind) -> None:
    """Write `adata` with its results under ``uns[key]``.

    Into the format that it came from, the original is copied and only `var` and our entry are replaced, so all else
    stays byte for byte.
    """
    source, source_kind = origin
    if kind == source_kind == "h5ad":
        shutil.copyfile(source, path)
        write_hdf5(path, "r+", lambda file: _replace_fields(file, adata, key))
    elif kind == "h5ad":
        write_hdf5(path, "w", lambda file: _write_whole(file, adata))
    else:
        try:
            _write_zarr(adata, key, source if source_kind == "zarr" else None, path)
        finally:
            _await_zarr()


def _write_zarr(adata: AnnData, key: str, source: Path | None, path: Path) -> None:
    import zarr

    if source is None:
        adata.write_zarr(path)
        return
    # shutil.copytree would go on after a failure, and keep folders read-only.
    for folder, _, names in os.walk(source, onerror=_raise, followlinks=True):
        (copy := path / Path(folder).relative_to(source)).mkdir()
        for name in names:
            shutil.copyfile(Path(folder, name), copy / name)
    options: dict[str, Any] = {} if zarr.__version__.startswith("2.") else {"use_consolidated": False}
    _replace_fields(zarr.open_group(str(path), mode="r+", **options), adata, key)
    zarr.consolidate_metadata(str(path))


def _await_zarr() -> None:
    """After a failure or a signal, zarr 3 goes on writing chunks in a thread, even into a folder that was removed."""

    async def others() -> None:
        while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.gather(*tasks, return_exceptions=True)

    with suppress(ImportError):
        from zarr.core.sync import sync

        sync(others())


def _raise(error: OSError) -> None:
    raise error


def _write_whole(root: Any, adata: AnnData) -> None:
    import anndata

    adata.strings_to_categoricals()
    with anndata.settings.override(allow_write_nullable_strings=True):
        anndata.io.write_elem(root, "/", adata)
    # Older versions of anndata cannot read a field that says None.
    for name in ("X", "raw"):
        if getattr(adata, name) is None and name in root:
            del root[name]


def _replace_fields(root: Any, adata: AnnData, key: str) -> None:
    import anndata

    with anndata.settings.override(allow_write_nullable_strings=True):
        anndata.io.write_elem(root, "var", adata.var)
        if "uns" not in root:
            anndata.io.write_elem(root, "uns", {})
        # Where groups have been renamed, the records of earlier runs and their columns have followed.
        for name in record_keys(adata):
            if name == key or _stored_labels(root, name) != list(adata.uns[name]["pi0"].index):
                anndata.io.write_elem(root["uns"], name, adata.uns[name])
                if name != key and adata.raw is not None and "raw/var" in root:
                    anndata.io.write_elem(root["raw"], "var", adata.raw.var)


def _stored_labels(root: Any, key: str) -> list[str]:
    import anndata

    summary: Any = anndata.io.read_elem(root["uns"][key]["pi0"])
    return list(summary.index)

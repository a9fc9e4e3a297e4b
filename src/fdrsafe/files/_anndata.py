"""h5ad files and zarr stores."""

from __future__ import annotations

import shutil
import stat
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..storage import record_keys
from ._paths import Kind, refuse_large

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
    try:
        if kind == "zarr":
            return anndata.read_zarr(path)
        return anndata.read_h5ad(path, backed="r" if size > _LOAD_BYTES and not whole else None)
    except MemoryError:
        raise
    except Exception as error:  # noqa: BLE001 - each storage layer has errors of its own
        raise ValueError(f"{path} is truncated, damaged, or not an AnnData ({error}).") from None


def write_anndata_file(adata: AnnData, key: str, origin: tuple[Path, Kind], path: Path, kind: Kind) -> None:
    """Write `adata` with its results under ``uns[key]``.

    Into the format that it came from, the original is copied and only `var` and our entry are replaced, so all else
    stays byte for byte.
    """
    source, source_kind = origin
    if kind != source_kind:
        (adata.write_zarr if kind == "zarr" else adata.write_h5ad)(path)
    elif kind == "h5ad":
        import h5py

        shutil.copyfile(source, path)
        with h5py.File(path, "r+") as file:
            _replace_fields(file, adata, key)
    else:
        import zarr

        shutil.copytree(source, path, copy_function=shutil.copyfile)
        for folder in (path, *(each for each in path.rglob("*") if each.is_dir())):
            folder.chmod(folder.stat().st_mode | stat.S_IWUSR)
        options: dict[str, Any] = {} if zarr.__version__.startswith("2.") else {"use_consolidated": False}
        _replace_fields(zarr.open_group(str(path), mode="r+", **options), adata, key)
        zarr.consolidate_metadata(str(path))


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

"""Reading and writing the command's files."""

from ._anndata import read_anndata_file, write_anndata_file
from ._paths import Kind, atomic, kind_of
from ._sheet import Sheet
from ._text import read_text, write_text
from ._xlsx import read_xlsx, write_xlsx

__all__ = [
    "Kind",
    "Sheet",
    "atomic",
    "kind_of",
    "read_anndata_file",
    "read_text",
    "read_xlsx",
    "write_anndata_file",
    "write_text",
    "write_xlsx",
]

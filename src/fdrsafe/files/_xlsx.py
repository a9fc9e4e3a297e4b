"""Excel workbooks."""

import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from ..sources import is_name_column, listing, parse_number
from ._paths import refuse_large
from ._sheet import HEADER_ROWS, Row, Sheet, find_header

_MAX_ROWS = 1_048_575
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
#: Leading zeros, or more digits than Excel keeps.
_IDENTIFIER = re.compile(r"0\d+|\d{16,}")


def read_xlsx(path: Path, wanted: Collection[str], *, sheet: str | None = None, alone: bool = False) -> Sheet:
    """Read the named sheet, or the only one with results. `alone` refuses a workbook that has other sheets."""
    try:
        with zipfile.ZipFile(path) as archive:
            refuse_large(path, sum(entry.file_size for entry in archive.infolist()))
        with path.open("rb") as file, warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which play no part here.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            if alone and len(book.sheetnames) > 1:
                raise ValueError(f"Overwriting {path} would lose its other sheets. Write to another file.")
            name = _choose_sheet(book, wanted, sheet)
            rows = list(_rows(book[name]))
    except (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, EOFError) as error:
        raise ValueError(f"{path} is truncated, damaged, or not an xlsx workbook ({error}).") from None
    if not rows:
        raise ValueError(f"Sheet {name!r} of {path} is empty.")
    width = max(len(cells) for _, cells in rows)
    table = Sheet.from_rows([(number, cells + [None] * (width - len(cells))) for number, cells in rows], wanted)
    table.notes.insert(0, f"sheet {name!r}")
    return table


def write_xlsx(sheet: Sheet, path: Path) -> None:
    """Write numbers as numbers and all else as text, so that Excel makes no date or formula of a gene's name."""
    if len(sheet.cells) > _MAX_ROWS:
        raise ValueError(f"An xlsx sheet holds at most {_MAX_ROWS:,} rows. Write to CSV instead.")
    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet("fdrsafe")
    columns = [_typed(name, sheet.cells[index].tolist()) for index, name in enumerate(sheet.header)]
    for row in (sheet.header, *zip(*columns, strict=True)):
        page.append([_cell(page, value) for value in row])
    book.save(path)


def _choose_sheet(book: Any, wanted: Collection[str], asked: str | None) -> str:
    names = [page.title for page in book.worksheets]
    if asked is not None:
        if asked not in names:
            raise ValueError(f"The workbook has no sheet {asked!r}. Its sheets are {listing(names)}.")
        return asked
    with_results = [
        name for name in names if find_header(list(islice(_rows(book[name]), HEADER_ROWS + 1)), wanted) is not None
    ]
    if len(with_results) > 1:
        raise ValueError(f"The sheets {listing(with_results)} all hold results. Choose one with --sheet.")
    return (with_results or names)[0]


def _rows(page: Any) -> Iterator[Row]:
    # Some writers record a wrong size, which would cut the table short.
    page.reset_dimensions()
    for number, row in enumerate(page.iter_rows(values_only=True), start=1):
        if any(cell is not None and str(cell).strip() for cell in row):
            yield number, list(row)


def _typed(name: str, cells: list[Any]) -> list[Any]:
    """A column of numbers that was read as text, as numbers again."""
    texts = [cell.strip() for cell in cells if isinstance(cell, str)]
    if not name.strip() or is_name_column(name) or any(map(_IDENTIFIER.fullmatch, texts)):
        return cells
    try:
        for text in texts:
            parse_number(text)
    except ValueError:
        return cells
    return [float(cell) if isinstance(cell, str) and _NUMBER.fullmatch(cell.strip()) else cell for cell in cells]


def _cell(page: Any, value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        value = "" if math.isnan(value) else str(value)
    if not isinstance(value, str):
        return value
    if not value:
        return None
    cell = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub(" ", value))
    cell.data_type, cell.number_format = "s", "@"
    return cell

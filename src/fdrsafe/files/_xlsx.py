"""Excel workbooks."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from .._lazy import is_a
from .._messages import listing
from ..read.tables import is_annotation, is_group_column, is_name_column, is_number, is_result_column
from ._paths import as_damage, refuse_large
from ._sheet import HEADER_ROWS, Row, Sheet, find_header

_WORKBOOK = "an xlsx workbook"
_MAX_ROWS = 1_048_575
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
#: Leading zeros, or more digits than Excel keeps.
_IDENTIFIER = re.compile(r"0\d+|\d{16,}")
_NAMESPACES = {
    b"purl.oclc.org/ooxml/spreadsheetml/main": b"schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"purl.oclc.org/ooxml/officeDocument/relationships": (
        b"schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}


def read_xlsx(path: Path, wanted: Collection[str], *, sheet: str | None = None, alone: bool = False) -> Sheet:
    """Read the named sheet, or the only one with results. `alone` refuses a workbook that has other sheets."""
    with as_damage(path, _WORKBOOK), zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    refuse_large(path, size)
    with warnings.catch_warnings():
        # openpyxl warns about styles and extensions, which play no part here.
        warnings.simplefilter("ignore", UserWarning)
        with as_damage(path, _WORKBOOK):
            book = openpyxl.load_workbook(_transitional(path), read_only=True, data_only=True)
            tops = {page.title: list(islice(_rows(page), HEADER_ROWS + 1)) for page in book.worksheets}
        if alone and len(book.sheetnames) > 1:
            raise ValueError(f"Overwriting {path} would lose its other sheets. Write to another file.")
        name = _choose_sheet(tops, wanted, sheet)
        with as_damage(path, _WORKBOOK):
            rows = list(_rows(book[name]))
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
    try:
        for row in (sheet.header, *zip(*columns, strict=True)):
            page.append([_cell(page, value) for value in row])
        book.save(content := io.BytesIO())
    except BaseException as error:
        # The rows go through a temporary file, whose writers would each print a traceback when they are collected.
        for writer in ("_rows", "_writer"):
            with suppress(Exception):
                getattr(page, writer).close()
        if is_a(error, "SerialisationError"):  # lxml's, where that is installed
            raise OSError(f"The workbook's temporary file could not be written ({error}).") from None
        raise
    path.write_bytes(content.getvalue())


def _transitional(path: Path) -> io.BytesIO:
    """The workbook in the usual dialect. Strict Open XML has the same cells, in namespaces that openpyxl ignores."""
    original, converted = io.BytesIO(path.read_bytes()), io.BytesIO()
    with zipfile.ZipFile(original) as archive:
        books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        if not any(strict in archive.read(name) for name in books for strict in _NAMESPACES):
            return original
        with zipfile.ZipFile(converted, "w") as copy:
            for name in archive.namelist():
                part = archive.read(name)
                for strict, usual in _NAMESPACES.items():
                    part = part.replace(strict, usual)
                copy.writestr(name, part)
    return converted


def _choose_sheet(tops: Mapping[str, list[Row]], wanted: Collection[str], asked: str | None) -> str:
    """Choose by the first rows of each sheet."""
    names = list(tops)
    if not names:
        raise ValueError("The workbook has no sheet of cells. Save the table as plain .xlsx or CSV.")
    if asked is not None:
        if asked not in names:
            raise ValueError(f"The workbook has no sheet {asked!r}. Its sheets are {listing(names)}.")
        return asked
    with_results = [name for name in names if find_header(tops[name], wanted) is not None]
    if len(with_results) > 1:
        raise ValueError(f"The sheets {listing(with_results)} all hold results. Choose one with --sheet.")
    return (with_results or names)[0]


def _rows(page: Any) -> Iterator[Row]:
    # Some writers record a wrong size, which would cut the table short.
    page.reset_dimensions()
    for number, row in enumerate(page.iter_rows(values_only=True), start=1):
        if any(cell is not None and str(cell).strip() for cell in row) and not is_annotation(number, row):
            yield number, list(row)


def _typed(name: str, cells: list[Any]) -> list[Any]:
    """A column of numbers that was read as text, as numbers again."""
    texts = [cell.strip() for cell in cells if isinstance(cell, str)]
    is_name = not name.strip() or is_name_column(name) or any(map(_IDENTIFIER.fullmatch, texts))
    if is_name or not all(map(is_number, texts)):
        return cells
    numbers = {text: float(text) for text in texts if _NUMBER.fullmatch(text)}
    # As numbers, the clusters 1.1 and 1.10 would be one, and 1.10 alone would be another.
    merged = len(set(numbers.values())) < len(numbers) and not is_result_column(name)
    if merged or (is_group_column(name) and any(f"{number:.15g}" != text for text, number in numbers.items())):
        return cells
    return [numbers.get(cell.strip(), cell) if isinstance(cell, str) else cell for cell in cells]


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

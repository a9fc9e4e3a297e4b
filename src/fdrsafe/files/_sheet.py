"""A table as its file had it, whatever the format: finding the header among the rows."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..read.tables import (
    MISSING,
    NO_HEADER,
    galaxy_header,
    is_data,
    is_number,
    is_result_column,
    labelled_columns,
    plain,
)

Row = tuple[int, list[Any]]

#: The header is looked for among this many rows at the top.
HEADER_ROWS = 100
_FIRST_COLUMNS = ("basemean", "logfc")
_GROUPED = {",": re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?"), ".": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?")}
_DECIMAL = {mark: re.compile(rf"[<≤\s]*[-+−]?\d*\{mark}\d+([eE][-+]?\d+)?\s*") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(\D|$))")


@dataclass
class Sheet:
    """Cells as they were written, except that numbers have a decimal point and no separators of thousands."""

    header: list[str]
    #: Rows × columns; the index holds each row's number in the file.
    cells: pd.DataFrame
    #: What was found on the way, for the summary.
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_rows(cls, rows: Sequence[Row], wanted: Collection[str]) -> "Sheet":
        """Split numbered, non-empty rows into a header and a body."""
        found = find_header(rows, wanted)
        start, headless = found or 0, found is None and is_data(rows[0][1])
        header = ["" if cell is None else str(cell) for cell in rows[start][1]]
        body = rows if headless else rows[start + 1 :]
        if not body:
            raise ValueError("The table has no rows under its header.")
        width = len(body[0][1])
        if odd := next((row for row in body if len(row[1]) != width), None):
            if len(odd[1]) == len(header):
                odd, width = body[0], len(header)
            cut = " The file looks truncated, or ends in a note or a total that should be deleted."
            cut = cut if odd is body[-1] and len(odd[1]) < width else ""
            raise ValueError(f"Row {odd[0]} has {len(odd[1])} cells, but the others have {width}.{cut}")
        cells = pd.DataFrame([row for _, row in body], index=[number for number, _ in body], dtype=object)
        header, cells = _align(header, cells)
        sheet = cls(header, cells, [f"header in row {rows[start][0]}"] if start else [])
        sheet._settle_numbers()
        if headless:
            sheet._name_columns()
        return sheet

    def frame(self) -> pd.DataFrame:
        """The table for `estimate`; R's unnamed first column is named as pandas would name it."""
        names = [name.strip() or f"Unnamed: {index}" for index, name in enumerate(self.header)]
        return self.cells.set_axis(names, axis=1).map(lambda cell: cell.strip() if isinstance(cell, str) else cell)

    def append(self, name: str, values: np.ndarray) -> None:
        self.cells[len(self.header)] = values
        self.header.append(name)

    def _name_columns(self) -> None:
        if (header := galaxy_header(self.cells)) is None:
            raise ValueError(NO_HEADER)
        self.header = header
        self.notes.append("no header, but the columns of Galaxy's DESeq2")

    def _settle_numbers(self) -> None:
        """Decide between decimal points and commas for the whole table, from the cells that can be only one."""
        sample = [
            cell for cell in self.cells.iloc[:: len(self.cells) // 500 + 1].to_numpy().ravel() if isinstance(cell, str)
        ]
        votes = {
            mark: sum(
                bool(pattern.fullmatch(cell)) and not _GROUPED[mark].fullmatch(cell.strip().lstrip("-"))
                for cell in sample
            )
            for mark, pattern in _DECIMAL.items()
        }
        decimal = "," if votes[","] > votes["."] else "."
        if decimal == ",":
            self.notes.append("decimal commas")
        for column in self.cells:
            cells = self.cells[column].tolist()
            if any(isinstance(cell, str) and ("," in cell or _SPACED.search(cell)) for cell in cells):
                try:
                    self.cells[column] = pd.Series(
                        [_with_point(cell, decimal) for cell in cells], self.cells.index, object
                    )
                except _NotANumber as error:
                    if is_result_column(self.header[column]):
                        row = self.cells.index[cells.index(error.args[0])]
                        raise ValueError(
                            f"Column {self.header[column]!r} has {error.args[0]!r} in row {row}, which is not a number "
                            f"with the decimal mark {decimal!r} that the rest of the table uses. Correct that cell."
                        ) from None


class _NotANumber(Exception):
    """A cell that keeps its whole column as text."""


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> int | None:
    """The first row that names a statistic or a p-value and has numbers under it, so that a title is passed over."""
    asked = {plain(name) for name in wanted}
    for index, (_, cells) in enumerate(rows[:HEADER_ROWS]):
        below = [row for _, row in rows[index + 1 : index + 3]] or [[0]]
        if not (n_names := _result_names(cells, asked)):
            continue
        # A row of units may come between. It is left in the table, whose reader names it.
        has_units = len(below[0]) >= len(cells) > 1 and _result_names(below[0], asked) < n_names
        if _has_numbers(below[0]) or (has_units and _has_numbers(below[-1])):
            return index
    return None


def _result_names(cells: list[Any], asked: Collection[str]) -> int:
    """How many different columns of results a row names."""
    # A gene can be called T or P.
    if is_data(cells):
        return 0
    names = {cell for cell in cells if isinstance(cell, str) and (is_result_column(cell) or plain(cell) in asked)}
    return len(names) + len(labelled_columns(cells))


def _has_numbers(cells: list[Any]) -> bool:
    return any(_looks_numeric(cell) for cell in cells if cell not in ("", None))


def _looks_numeric(cell: Any) -> bool:
    return is_number(str(cell).replace(",", ""))


def _align(header: list[str], cells: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """Drop empty columns without a name, and name R's row names, for which ``write.table`` writes no header cell."""
    empty = (cells.isna() | (cells == "")).all().tolist()
    while header and not header[-1].strip() and (len(header) > len(empty) or empty[-1]):
        header = header[:-1]
    while len(empty) > len(header) and empty[-1]:
        empty = empty[:-1]
    # Opened in a spreadsheet, R's short header gains an empty cell at the wrong end.
    if len(header) == len(empty) and not header[-1].strip() and not any(map(_looks_numeric, cells[0].head(20))):
        header = header[:-1] if is_result_column(header[0]) or plain(header[0]) in _FIRST_COLUMNS else header
    if len(header) == len(empty) - 1:
        header = ["", *header]
    if len(header) != len(empty):
        raise ValueError(f"The header has {len(header)} cells, but the rows under it have {len(empty)}.")
    kept = [index for index, name in enumerate(header) if name.strip() or not empty[index]]
    return [header[index] for index in kept], cells[kept].set_axis(range(len(kept)), axis=1)


def _with_point(cell: Any, decimal: str) -> Any:
    if not isinstance(cell, str) or cell.strip().casefold() in MISSING:
        return cell
    number, thousands = _SPACED.sub("", cell.strip()), "." if decimal == "," else ","
    if thousands in number:
        if not _GROUPED[thousands].fullmatch(number.lstrip("-−")):
            raise _NotANumber(cell)
        number = number.replace(thousands, "")
    number = number.replace(decimal, ".")
    if not is_number(number):
        raise _NotANumber(cell)
    return number

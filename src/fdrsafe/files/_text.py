"""Delimited text, plain or gzipped, in any encoding."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import charset_normalizer

from .._types import FdrWarning
from ..read.tables import is_annotation
from ._paths import MAX_TABLE_BYTES, refuse_large
from ._sheet import HEADER_ROWS, Row, Sheet, find_header

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 100_000
#: In western languages, accented letters seldom follow one another more often than this.
_LONGEST_ACCENTS = 3


def read_text(path: Path, wanted: Collection[str], *, encoding: str | None = None) -> Sheet:
    """Read a table, finding its encoding, delimiter and header. `wanted` are column names that the user gave."""
    text = _decode(_read_bytes(path), encoding).replace("\ufeff", "").rstrip("\x1a")
    if not text.strip():
        raise ValueError(f"{path} is empty.")
    if "\0" in text:
        raise ValueError(f"{path} is not a text table, or is damaged: it holds NUL bytes.")
    delimiter = _find_delimiter(text[:_SAMPLE], wanted)
    rows = list(_rows(text, delimiter))
    if not rows:
        raise ValueError(f"{path} has only empty cells.")
    sheet = Sheet.from_rows(rows, wanted)
    sheet.notes.insert(0, f"separated by {_DELIMITERS[delimiter]}")
    return sheet


def write_text(sheet: Sheet, path: Path) -> None:
    """Write UTF-8 with decimal points: commas for ``.csv``, otherwise tabs, and gzipped for ``.gz``."""
    name = path.name.lower()
    delimiter = "\t" if name.removesuffix(".gz").endswith((".tsv", ".txt", ".tab", ".tabular")) else ","
    # No time stamp, so that the same input gives the same bytes.
    compression = {"method": "gzip", "mtime": 0, "compresslevel": 6} if name.endswith(".gz") else None
    sheet.cells.to_csv(
        path, sep=delimiter, header=sheet.header, index=False, lineterminator="\n", compression=compression
    )


def _read_bytes(path: Path) -> bytes:
    refuse_large(path, path.stat().st_size)
    data = path.read_bytes()
    if data[:2] != b"\x1f\x8b":
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            data = file.read(MAX_TABLE_BYTES + 1)
    except (EOFError, OSError, zlib.error) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}).") from None
    refuse_large(path, len(data))
    return data


def _decode(data: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:_SAMPLE].count(0) > len(data[:_SAMPLE]) / 4:
        encoding = "utf-16-le" if data[1:_SAMPLE:2].count(0) > data[:_SAMPLE:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(f"The file is truncated, or is not {encoding} text ({error.reason}).") from None
    telling = b"\n".join(islice((line for line in data.splitlines() if not line.isascii()), 500))
    guess = _guess_code_page(telling)
    if guess is None or b"\0" in data:
        raise ValueError("The file is not text in any known encoding. Save it as CSV in UTF-8, or pass --encoding.")
    message = f"The file is not UTF-8, and was read as {guess}. If names look wrong, pass --encoding."
    warnings.warn(message, FdrWarning, stacklevel=2)
    return _decode(data, guess)


def _guess_code_page(text: bytes) -> str | None:
    """A few accents cannot tell code pages apart, so they are taken for the commonest. Other scripts come in runs."""
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", text)]
    with suppress(UnicodeDecodeError):
        text.decode("cp1252")
        if sum(length for length in runs if length <= _LONGEST_ACCENTS) >= sum(runs) / 2:
            return "cp1252"
    best = charset_normalizer.from_bytes(text).best()
    return None if best is None else best.encoding


def _find_delimiter(sample: str, wanted: Collection[str]) -> str:
    """The delimiter that makes a header appear. The sniffer's choice goes first, and decides where none does."""
    candidates = list(_DELIMITERS)
    sniffer = csv.Sniffer()
    sniffer.preferred = candidates
    with suppress(csv.Error):
        sniffed = sniffer.sniff("\n".join(sample.splitlines()[:-1][-20:])[-4000:], "\t;|,").delimiter
        candidates = sorted(candidates, key=lambda delimiter: delimiter != sniffed)
    for delimiter in candidates:
        top: list[Row] = []
        with suppress(ValueError):
            top.extend(islice(_rows(sample, delimiter), HEADER_ROWS + 1))
        start = find_header(top, wanted)
        if start is None or any(abs(len(row) - len(top[start][1])) > 1 for _, row in top[start : start + 2]):
            continue
        # A single column with decimal commas would split in two under a header of one cell.
        if len(top[start][1]) > 1 or delimiter != ",":
            return delimiter
    return candidates[0]


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline="")
    spaced = delimiter == " "
    reader = csv.reader(
        (line.strip() for line in lines) if spaced else lines,
        delimiter=delimiter,
        skipinitialspace=spaced or delimiter == ",",
        strict=True,
    )
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells) and not is_annotation(reader.line_num, cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(
            f"Row {reader.line_num} cannot be read ({error}): the file is truncated, or a quote is stray."
        ) from None

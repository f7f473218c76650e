"""CSV files, in any common encoding and with any common delimiter."""

import csv
import io
import locale
import math
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import pandas as pd
from charset_normalizer import from_bytes

from trilevel.case import limits
from trilevel.case.cells import as_text
from trilevel.faults import FileError
from trilevel.io.files.table import HEADER_ROWS, Table, words

_RESAVE = 'Save it as "CSV UTF-8".'
# One code page only: given a choice, charset-normalizer takes Malmö and Tromsø for Czech.
_CODE_PAGE = locale.getencoding() if sys.platform == "win32" else "cp1252"
ENCODINGS = ["ascii", "utf_8", "utf_32", "utf_16", _CODE_PAGE, "utf_16_le", "utf_16_be"]
"""In order of preference. The library's own order garbles the € in a short file of UTF-8."""
_LEGIBLE = re.compile(r"[^\0]*?[\t-~](?!\0)|\Z")
"""Some ASCII, and no NUL beside it. Bytes that are wrongly taken for UTF-16, or not, fail this."""


def read_csv(path: Path, headers: Collection[str]) -> Table:
    """Read a text table. The delimiter is the one that brings out most of the expected headers."""
    place = str(path)
    limits.check_limit(place, path.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FileError(f"{place} is a workbook or an archive, not text. {_RESAVE}")
    lines = io.StringIO(_decode(data, place), newline="")
    top = list(islice(lines, HEADER_ROWS))
    first_words = {word for header in headers for word in words(header)[:1]}
    fits = {candidate: _fit(top, candidate, first_words) for candidate in ",;\t|"}
    delimiter = max(fits, key=fits.__getitem__)
    rows = _rows(chain(top, lines), delimiter, place)
    if fits[delimiter][0] > 1:
        rows = (_unwrap(row, delimiter) for row in rows)
    return Table(place, rows, delimiter, decimal="." if delimiter == "," else "")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table as UTF-8, with commas and decimal points."""
    limits.check_limit(path.name, table.size, limits.MAX_TABLE_CELLS, "cells")
    text = table.to_csv(index=False, lineterminator="\n", float_format=as_text)
    if re.search(r"[;|\t\r]", text):  # a spreadsheet may take these for separators
        text = table.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    # Excel takes a file for UTF-8 only if it has a mark, which some other programs trip over.
    data = text.encode("ascii" if text.isascii() else "utf-8-sig")
    limits.check_limit(path.name, len(data), limits.MAX_FILE_BYTES, "bytes")
    path.write_bytes(data)


def _decode(data: bytes, place: str) -> str:
    matches = from_bytes(data, cp_isolation=ENCODINGS, threshold=math.inf)
    legible = [match for match in matches if _LEGIBLE.match(str(match))]
    if not legible:
        raise FileError(f"{place} is not text in any known encoding. {_RESAVE}")
    return str(min(legible, key=lambda match: ENCODINGS.index(match.encoding)))


def _rows(lines: Iterable[str], delimiter: str, place: str) -> Iterator[list[str]]:
    """The rows of a file. A blank line is added, so that an open quote shows by swallowing it."""
    number, row = 0, [""]
    try:
        for row in csv.reader(chain(lines, ["\n"]), delimiter=delimiter, skipinitialspace=True):
            number += 1
            is_fence = len(row) == 1 and row[0].startswith("```")  # pasted from Markdown
            yield [] if is_fence else list(map(sys.intern, row))  # labels repeat: hold each once
    except csv.Error:
        number, row = number + 1, [""]
    if row:
        raise FileError(
            f'{place}, row {number}: a cell does not end. Close or remove its opening quote (").'
        )


def _unwrap(row: list[str], delimiter: str) -> list[str]:
    """Split a row that was saved as one cell, by a spreadsheet that expected another delimiter."""
    if len(row) != 1 or delimiter not in row[0]:
        return row
    return next(csv.reader([re.sub(r"[\r\n]", " ", row[0])], delimiter=delimiter))


def _fit(lines: list[str], delimiter: str, first_words: set[str]) -> tuple[int, int]:
    """The most headers that one line holds with this delimiter, and that line's width."""
    best = (0, 0)
    for line in lines:
        cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
        cells = _unwrap(cells, delimiter)
        if found := first_words.intersection(word for cell in cells for word in words(cell)[:1]):
            best = max(best, (len(found), len(cells)), key=lambda fit: fit[0])
    return best

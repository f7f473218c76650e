"""Excel workbooks, with one table on each sheet."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from decimal import Decimal
from functools import cache, partial
from itertools import repeat
from math import isfinite
from pathlib import Path
from typing import Any

from trilevel.case import limits
from trilevel.case.cells import Cell, as_cell, as_text
from trilevel.faults import FileError, quote
from trilevel.io.files.labels import write_label
from trilevel.io.files.table import Columns, Table

MAX_ROWS = 1_048_576
MAX_TEXT = 32_767
_UNSTORABLE = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_x[0-9A-Fa-f]{4}_|x005F_")


@contextmanager
def open_workbook(path: Path) -> Iterator[dict[str, Callable[..., Table]]]:
    """For each sheet, by name, a function that reads its values."""
    with ExitStack() as stack:

        @cache
        def book(data_only: bool) -> Any:
            from openpyxl import load_workbook

            file = stack.enter_context(path.open("rb"))
            return stack.enter_context(closing(load_workbook(file, True, data_only=data_only)))

        def read(name: str, _headers: object) -> Table:
            with _readable(path):
                # openpyxl's fast reader tells of neither merged cells nor formulas without a value.
                with book(True)[name]._get_source() as source:
                    xml = source.read()
                merged = re.findall(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"', xml)
                formulas = book(False)[name] if re.search(rb"<(\w+:)?f[ >]", xml) else None
                rows = _unmerge(_rows(book(True)[name], formulas), merged)
                return Table(f"{path}, sheet {quote(name)}", rows)

        with _readable(path):
            _check_size(path)
            names = [sheet.title for sheet in book(True).worksheets]
        yield {name: partial(read, name) for name in names}


def write_workbook(path: Path, tables: Mapping[str, Columns]) -> None:
    """Write each table to a sheet. Text is marked as text, and numbers keep every digit."""
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    for name, columns in tables.items():
        _check_storable(name, columns)
    book = Workbook(write_only=True)
    for name, columns in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for k, header in enumerate(columns, 1):
            sheet.column_dimensions[get_column_letter(k)].width = max(16, len(header) + 3)
        sheet.append([_stored(sheet, header) for header in columns])
        for row in zip(*columns.values(), strict=True):
            sheet.append([_stored(sheet, value) for value in row])
    book.save(path)
    _check_size(path)


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it skips
            yield
    except (FileError, MemoryError, PermissionError):
        raise
    except Exception as error:  # a damaged workbook can fail in the zip, XML or openpyxl layer
        raise FileError(
            f"{path} cannot be read as a workbook ({error}). It may be empty, damaged or locked "
            "with a password. Save it again as .xlsx."
        ) from None


def _check_size(path: Path) -> None:
    limits.check_limit(str(path), path.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_limit(str(path), unpacked, limits.MAX_UNPACKED_BYTES, "bytes unpacked")


def _rows(sheet: Any, formulas: Any = None) -> Iterator[list[Cell]]:
    for view in filter(None, (sheet, formulas)):
        view.reset_dimensions()  # some programs store the wrong extent
    typed_rows = formulas.iter_rows(values_only=True) if formulas else repeat(())
    for row, typed in zip(sheet.iter_rows(), typed_rows, strict=False):
        cells = [_value(cell) for cell in row]
        for k, formula in enumerate(typed):
            if formula is not None and row[k].value is None and row[k].data_type == "n":
                cells[k] = "#VALUE!"  # no spreadsheet has worked this formula out yet
        yield cells


def _value(cell: Any) -> Cell:
    if type(cell.value) in (int, float) and _is_percentage(cell.number_format):
        return f"{Decimal(repr(cell.value)).scaleb(2):f}%"  # so a header's (%) isn't applied twice
    return as_cell(cell.value)


@cache
def _is_percentage(number_format: str) -> bool:
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


def _unmerge(rows: Iterator[list[Cell]], merged: list[tuple[bytes, ...]]) -> Iterator[list[Cell]]:
    """Repeat the value of a merged cell in each row that it spans."""
    from openpyxl.utils import column_index_from_string

    starting: dict[int, list[tuple[int, int]]] = {}
    for letters, first, last in merged:
        column = column_index_from_string(letters.decode()) - 1
        starting.setdefault(int(first), []).append((column, int(last)))
    spans: list[tuple[int, int, Cell]] = []
    for number, row in enumerate(rows, 1):
        spans = [span for span in spans if number <= span[1]]
        spans += [(k, last, row[k]) for k, last in starting.get(number, ()) if k < len(row)]
        for k, _, value in spans:
            row += [""] * (k + 1 - len(row))
            row[k] = value
        yield row


def _check_storable(name: str, columns: Columns) -> None:
    for values in columns.values():
        limits.check_limit(f"The sheet {quote(name)}", len(values) + 1, MAX_ROWS, "rows")
        for text in {value for value in values if isinstance(value, str)}:
            if len(text) >= MAX_TEXT or _UNSTORABLE.search(text):
                raise FileError(
                    f"A workbook cannot hold {quote(text)}, in {quote(name)}: it is too long or "
                    "has a control character. Rename it, or save as a folder of CSV files."
                )


def _stored(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    text = as_text(value)
    if not text:
        return None
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, write_label(value, typed=True))
        cell.data_type, cell.number_format = "s", "@"  # it stays text when edited, too
        return cell
    if text in ("TRUE", "FALSE"):
        return bool(value)
    if not isfinite(value):
        return text
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "n"  # given a float, openpyxl would round it to 16 digits
    return cell

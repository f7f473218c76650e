"""Read Excel workbooks, with one table on each sheet."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from decimal import Decimal
from functools import cache, partial
from itertools import repeat
from pathlib import Path
from typing import Any

from trilevel.case import limits
from trilevel.case.cells import Cell, as_cell
from trilevel.faults import FileError, quote
from trilevel.io.files.labels import UNCALCULATED
from trilevel.io.files.table import Table

_STALE = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calc(OnSave|Completed)=["'](0|false)""")
"""How a workbook says that the values stored for its formulas are not to be trusted."""
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_CALC_FORMULA_VALUE = re.compile(rb"(?<!>TRUE\(\))(?<!>FALSE\(\))</f><v>([^<]*)")
"""LibreOffice also writes a typed truth value as a formula."""
_FORMAT_PART = re.compile(r'"([^"]*)"|\\(.)|\[\$([^-\]]*)[^\]]*\]|\[[^\]]*\]|[_*].|(General|.)')
"""In a number format: quoted text, an escaped letter, a currency, a colour or padding, a code."""


@contextmanager
def open_workbook(path: Path) -> Iterator[dict[str, Callable[..., Table]]]:
    """For each sheet, by name, a function that reads its values."""
    with ExitStack() as stack:

        @cache
        def book(data_only: bool) -> Any:
            from openpyxl import load_workbook

            return stack.enter_context(closing(load_workbook(file, True, data_only=data_only)))

        def read(name: str, _headers: object) -> Table:
            with _readable(path):
                # openpyxl's fast reader tells of neither merged cells nor formulas without a value.
                with book(True)[name]._get_source() as source:
                    xml = source.read()
                merged = re.findall(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"', xml)
                formulas = book(False)[name] if _FORMULA.search(xml) else None
                rows = _rows(book(True)[name], formulas, _is_calculated(settings, xml))
                return Table(f"{path}, sheet {quote(name)}", _unmerge(rows, merged))

        with _readable(path):
            check_size(path, str(path))
            file = stack.enter_context(path.open("rb"))  # once, in case it is replaced meanwhile
            settings = _settings(file)
            if b"//purl.oclc.org/ooxml/" in settings:
                raise FileError(
                    f"{path} is a Strict Open XML workbook, which cannot be read. "
                    'Save it as an ordinary "Excel Workbook (.xlsx)".'
                )
            names = [sheet.title for sheet in book(True).worksheets]
        yield {name: partial(read, name) for name in names}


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


def check_size(path: Path, place: str) -> None:
    limits.check_limit(place, path.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_limit(place, unpacked, limits.MAX_UNPACKED_BYTES, "bytes unpacked")


def _settings(file: Any) -> bytes:
    with zipfile.ZipFile(file) as archive:
        names = (name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name))
        return b"".join(map(archive.read, names))


def _is_calculated(settings: bytes, sheet: bytes) -> bool:
    """Whether the values that a sheet stores for its formulas can be trusted."""
    if _STALE.search(settings):
        return False
    if b'appName="Calc"' not in settings:
        return True
    # A script stores 0 for each formula. LibreOffice saves those again, and drops the mark.
    values = _CALC_FORMULA_VALUE.findall(sheet)
    return set(values) != {b"0"}


def _rows(sheet: Any, formulas: Any, is_calculated: bool) -> Iterator[list[Cell]]:
    """The cells of a sheet. `formulas` is the same sheet, opened to show them."""
    for view in filter(None, (sheet, formulas)):
        view.reset_dimensions()  # some programs store the wrong extent
    typed_rows = formulas.iter_rows() if formulas else repeat(())
    for row, typed_row in zip(sheet.iter_rows(), typed_rows, strict=False):
        cells = [_value(cell) for cell in row]
        for k, typed in enumerate(typed_row):
            has_value = row[k].value is not None or row[k].data_type != "n"
            if typed.data_type == "f" and not (is_calculated and has_value):
                cells[k] = f"{UNCALCULATED}{typed.coordinate}"
        yield cells


def _value(cell: Any) -> Cell:
    """What a cell holds. A number whose format shows a unit is read as if typed with that unit."""
    value = cell.value
    if isinstance(value, str) and "_x" in value:
        from openpyxl.utils.escape import unescape

        return unescape(value)
    if type(value) in (int, float):
        before, power, after = _number_format(cell.number_format)
        if before.strip() or after.strip():
            digits = f"{Decimal(repr(value)).scaleb(power):f}"
            if re.search(r"\.\d{3}$", digits):
                digits += "0"  # or its point might pass for a thousands separator
            return f"{before}{digits}{after}".strip()
    return as_cell(value)


@cache
def _number_format(code: str) -> tuple[str, int, str]:
    """The text that a format shows before a number, the power of ten on it, and the text after."""
    before = digits = after = ""
    percent = 0
    for *texts, sign in _FORMAT_PART.findall(code):
        if sign == ";":  # the formats for negative numbers and for 0 follow
            break
        if sign in ("General", *"0#?.,@Ee"):
            digits += sign
        elif digits:
            after += "".join(texts) + sign
        else:
            before += "".join(texts) + sign
        if sign == "%":
            percent += 1
    thousands = len(digits) - len(digits.rstrip(","))
    before, after = before.strip("+-()"), after.strip("+-()/")
    if thousands and not (before + after).strip():
        after = " thousand" * thousands  # whether the header counts them too, nobody can tell
    return before, 2 * percent - 3 * thousands, after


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

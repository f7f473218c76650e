"""Write Excel workbooks, with one table on each sheet."""

import io
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import pandas as pd

from trilevel.case import limits
from trilevel.faults import FileError, quote
from trilevel.io.files.workbook import check_size

MAX_ROWS = 1_048_576
MAX_TEXT = 32_767
_OPTIONS = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
_DATE = datetime(2000, 1, 1)
"""Every workbook bears this date, so that equal tables give equal files, and a later save shows."""
_ESCAPE = re.compile(r"_x[0-9A-Fa-f]{4}_|x005F_")
"""Text that openpyxl would read back as an escaped character."""


def write_workbook(path: Path, tables: Mapping[str, pd.DataFrame], kind: str) -> None:
    """Write each table to a sheet. Text stays text, and numbers keep 16 digits."""
    for name, table in tables.items():
        limits.check_limit(f"The sheet {quote(name)}", len(table) + 1, MAX_ROWS, "rows")
    content = io.BytesIO()
    with pd.ExcelWriter(content, "xlsxwriter", engine_kwargs={"options": _OPTIONS}) as writer:
        writer.book.set_properties({"subject": f"trilevel {kind}", "created": _DATE})
        writer.book.calc_on_load = False  # or it marks formulas, once added, as out of date
        text = writer.book.add_format({"num_format": "@"})  # so that an edited label stays text
        for name, table in tables.items():
            sheet = writer.book.add_worksheet(name)
            for k, (header, column) in enumerate(table.items()):
                is_text = pd.api.types.infer_dtype(column) == "string"
                sheet.set_column(k, k, max(16, len(header) + 3), text if is_text else None)
                if column.dtype.kind != "f":
                    table[header] = column.map(lambda value, name=name: _storable(value, name))
            table.to_excel(writer, sheet_name=name, index=False, freeze_panes=(1, 0))
    path.write_bytes(content.getbuffer())
    check_size(path, path.name)


def is_unedited(path: Path, kind: str) -> bool:
    """Whether trilevel wrote a `kind` of thing to this workbook, and nothing has saved it since."""
    with suppress(BadZipFile, KeyError), ZipFile(path) as archive:
        properties = archive.read("docProps/core.xml").decode(errors="replace")
        # LibreOffice may keep the date, but does not stamp the archive with XlsxWriter's 1980.
        is_ours = f">trilevel {kind}<" in properties and archive.infolist()[0].date_time[0] == 1980
        return is_ours and f"{_DATE.isoformat()}Z</dcterms:modified>" in properties
    return False


def _storable(value: Any, sheet: str) -> Any:
    if isinstance(value, int) and abs(value) >= 10**15:
        return str(value)  # as a number, it would lose digits
    if isinstance(value, str) and (len(value) > MAX_TEXT or _ESCAPE.search(value)):
        raise FileError(
            f"A workbook cannot hold {quote(value)}, in {quote(sheet)}: it is too long, or has a "
            "code like _x000D_. Rename it, or save as a folder of CSV files."
        )
    return value

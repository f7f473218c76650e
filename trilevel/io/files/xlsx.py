"""Write workbooks. The libraries for it round to 16 digits, and are many times slower."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr
from zipfile import ZIP_DEFLATED, ZipFile

from trilevel.case import limits
from trilevel.case.cells import as_text
from trilevel.faults import FileError, quote
from trilevel.io.files.labels import write_label
from trilevel.io.files.table import Columns, spelled_rows
from trilevel.io.files.workbook import check_size

MAX_ROWS = 1_048_576
MAX_TEXT = 32_767
_UNSTORABLE = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_x[0-9A-Fa-f]{4}_|x005F_")

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATED = f"{_SCHEMAS}/officeDocument/2006/relationships"
_MEDIA = "application/vnd.openxmlformats-"
_FROZEN_HEADER = (
    '<sheetViews><sheetView workbookViewId="0"><pane ySplit="1" topLeftCell="A2" '
    'activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>'
)
_STYLES = (  # Excel's least, and style 1 for text, which then stays text when it is edited
    '<fonts><font><sz val="11"/><name val="Calibri"/></font></fonts><fills><fill><patternFill '
    'patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders><border/></borders><cellStyleXfs><xf numFmtId="0"/></cellStyleXfs><cellXfs>'
    '<xf numFmtId="0" xfId="0"/><xf numFmtId="49" xfId="0" applyNumberFormat="1"/></cellXfs>'
    '<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
)


def write_workbook(path: Path, tables: Mapping[str, Columns]) -> None:
    """Write each table to a sheet. Text is marked as text, and numbers keep every digit."""
    texts: dict[str, int] = {}
    with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, xml in _index(list(tables)).items():
            archive.writestr(name, xml)
        for k, (name, columns) in enumerate(tables.items(), 1):
            with archive.open(f"xl/worksheets/sheet{k}.xml", "w") as sheet:
                sheet.writelines(piece.encode() for piece in _sheet(name, columns, texts))
        items = "".join(f'<si><t xml:space="preserve">{escape(text)}</t></si>' for text in texts)
        archive.writestr("xl/sharedStrings.xml", f"<sst {_MAIN}>{items}</sst>")
        archive.writestr("xl/styles.xml", f"<styleSheet {_MAIN}>{_STYLES}</styleSheet>")
    check_size(path, path.name)


def _sheet(name: str, columns: Columns, texts: dict[str, int]) -> Iterator[str]:
    """A sheet's XML, in pieces. Its cells point into `texts`, which gains their labels."""

    def cell(value: Any) -> str:
        """All of a cell but its opening."""
        if not (text := as_text(value)):
            return "/>"
        if isinstance(value, str) or text in ("inf", "-inf"):
            if len(text) >= MAX_TEXT or _UNSTORABLE.search(text):
                raise FileError(
                    f"A workbook cannot hold {quote(text)}, in {quote(name)}: it is too long or "
                    "has a control character. Rename it, or save as a folder of CSV files."
                )
            number = texts.setdefault(write_label(text, typed=True), len(texts))
            return f' s="1" t="s"><v>{number}</v></c>'
        if text in ("TRUE", "FALSE"):
            return f' t="b"><v>{int(value)}</v></c>'
        return f"><v>{text}</v></c>"

    from openpyxl.utils import get_column_letter

    height = 1 + max(map(len, columns.values()))
    limits.check_limit(f"The sheet {quote(name)}", height, MAX_ROWS, "rows")
    letters = [get_column_letter(k) for k in range(1, len(columns) + 1)]
    widths = "".join(
        f'<col min="{k}" max="{k}" width="{max(16, len(header) + 3)}" customWidth="1"/>'
        for k, header in enumerate(columns, 1)
    )
    yield f'<worksheet {_MAIN}><dimension ref="A1:{letters[-1]}{height}"/>{_FROZEN_HEADER}'
    yield f"<cols>{widths}</cols><sheetData>"
    cells = "".join(f'<c r="{letter}{{0}}"{{{k}}}' for k, letter in enumerate(letters, 1))
    template = f'<row r="{{0}}">{cells}</row>'
    rows = enumerate(spelled_rows(columns, cell, ("><v>", "</v></c>")), 1)
    while piece := "".join([template.format(str(k), *row) for k, row in islice(rows, 10_000)]):
        yield piece
    yield "</sheetData></worksheet>"


def _index(sheets: list[str]) -> dict[str, str]:
    """The files that say what a workbook's parts are, and where."""
    parts = {f"worksheets/sheet{k}": "worksheet" for k in range(1, len(sheets) + 1)}
    parts |= {"sharedStrings": "sharedStrings", "styles": "styles"}
    types = "".join(
        f'<Override PartName="/xl/{part}.xml" '
        f'ContentType="{_MEDIA}officedocument.spreadsheetml.{kind}+xml"/>'
        for part, kind in (parts | {"workbook": "sheet.main"}).items()
    )
    tabs = "".join(
        f'<sheet name={quoteattr(name)} sheetId="{k}" r:id="rId{k}"/>'
        for k, name in enumerate(sheets, 1)
    )
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types"><Default '
        f'Extension="rels" ContentType="{_MEDIA}package.relationships+xml"/>{types}</Types>',
        "_rels/.rels": _links({"xl/workbook": "officeDocument"}),
        "xl/_rels/workbook.xml.rels": _links(parts),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATED}"><bookViews><workbookView/>'
        f"</bookViews><sheets>{tabs}</sheets></workbook>",
    }


def _links(parts: Mapping[str, str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{k}" Type="{_RELATED}/{kind}" Target="{part}.xml"/>'
        for k, (part, kind) in enumerate(parts.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'

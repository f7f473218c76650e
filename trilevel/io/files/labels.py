"""Labels: tidied when they are read, and shielded from spreadsheets when they are written.

A label that a spreadsheet would run as a formula or turn into a number, or that reading would tidy,
is written behind an apostrophe. Reading removes the apostrophe from such labels alone, so that
``'s-Hertogenbosch`` keeps its own.
"""

import re
import unicodedata
from collections.abc import Collection
from datetime import datetime, timedelta
from itertools import product

from trilevel.case.cells import Cell, as_text
from trilevel.faults import CellError

ERROR = re.compile(r"#(N/A|NV|(DIV/0|REF|VALUE|NUM|NULL|SPILL|CALC|WERT|BEZUG)!|NAME\?)")
"""What a spreadsheet shows where a formula failed."""
UNCALCULATED = "#uncalculated "
"""Before its address, stands for a formula that has no true value stored."""
RECALCULATE = (
    "Open the workbook, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice), "
    "and save it."
)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"({'|'.join(_MONTHS)})[a-z]{{0,6}}"
_ODD_SPACE = re.compile("[\u00a0\u2007\u2009\u202f]")
_SURVIVES = re.compile(r"0|[1-9]\d{0,10}|\d{4}-\d\d-\d\d( \d\d:\d\d(:00)?)?")
_AT_RISK = re.compile(
    r"[-=+@＝＋－＠`].*|true|false"
    r"|[($€£.,]?\d[-+\d\s.,:/%)$€£]*(e[-+]?\d+|[ap]m)?"
    rf"|{_MONTH}[-./ ]?\d[-\d., /]*|\d+[-./ ]*{_MONTH}[-\d./ ]*",
    re.IGNORECASE | re.DOTALL,
)
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-./ ]+(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-./, ]+"
    r"(\d{1,4})\.?(?:,?[ T](\d\d?)[:.](\d\d)(?:[:.](\d\d))? ?([ap]m)?)?",
    re.IGNORECASE | re.ASCII,
)
_SERIAL_DATE = re.compile(r"[1-7]\d{4}([.,]\d+)?")
"""A date as a spreadsheet holds it: in days since the end of 1899."""


def refuse_formula(cell: str) -> None:
    """Refuse a cell that stands for a formula without a value, or with an error."""
    if cell.startswith(UNCALCULATED):
        address = cell.removeprefix(UNCALCULATED)
        raise CellError(
            f"a formula in {address} has no value yet, or one that may be out of date. "
            f"{RECALCULATE} Or type the value in its place."
        )
    if ERROR.fullmatch(cell):
        raise CellError(
            f"a formula gives {cell}. Mend it in a spreadsheet program, and save the file there."
        )


def read_label(cell: Cell) -> str:
    """The label that a cell stands for."""
    text = as_text(cell)
    if text.startswith("'") and _needs_shield(text[1:]):
        return text[1:]
    return _tidy(text)


def read_name(cell: Cell) -> str:
    """A label of a case. In one that is not shielded, a no-break space is a plain one."""
    label = read_label(cell)
    return label if cell == "'" + label else _ODD_SPACE.sub(" ", label)


def write_label(label: str, typed: bool = False) -> str:
    """The cell that stands for a label. A `typed` cell, as in a workbook, knows that it is text."""
    if typed and read_name(label) == label and not ERROR.fullmatch(label):
        return label
    return "'" + label if _needs_shield(label) else label


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFC", text).strip("\0\u200b\ufeff").strip()
    whole = re.fullmatch(r"(-?\d+)(\.0+|,00?)", text)
    return whole[1] if whole else text


def _needs_shield(label: str) -> bool:
    bare = label.lstrip("'")
    if _tidy(bare) != bare or _tidy(label) != label or ERROR.fullmatch(bare):
        return True
    if _ODD_SPACE.search(label):
        return True
    return bool(_AT_RISK.fullmatch(bare)) and not _SURVIVES.fullmatch(bare)


def match_dates(labels: Collection[str], known: Collection[str]) -> list[dict[str, str]]:
    """Each way to read the dates among `labels` so that all are `known` dates, spelled otherwise.

    A spreadsheet respells the dates in every file that it saves, with the day or the month first.
    """
    dates = [label for label in labels if _is_date(label)]
    if not dates:
        return []
    spelled, matches = [name for name in known if _is_date(name)], []
    for day_first, known_day_first in product((True, False), repeat=2):
        by_date = {_date(name, known_day_first): name for name in spelled}
        if None in by_date or len(by_date) < len(spelled):
            continue
        match = {label: by_date.get(_date(label, day_first), "") for label in dates}
        if all(match.values()) and match not in matches:
            matches.append(match)
    return matches


def _is_date(label: str) -> bool:
    return bool(_date(label, True) or _date(label, False))


def _date(label: str, day_first: bool) -> datetime | None:
    if _SERIAL_DATE.fullmatch(label):
        minutes = round(float(label.replace(",", ".")) * 24 * 60)
        return datetime(1899, 12, 30) + timedelta(minutes=minutes)
    if not (parts := _DATE.fullmatch(label.lower())):
        return None
    first, second, year, hour, minute, seconds, half = parts.groups("0")
    dotted = label[len(first)] == "."  # nobody puts the month first in 1.2.2030
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, year
    elif second.isalpha() or (first.isdigit() and (day_first or dotted)):
        day, month = first, second
    else:
        month, day = first, second
    hours = int(hour) % 12 if half in ("am", "pm") else int(hour)
    try:
        return datetime(
            int(year) if int(year) > 99 else 2000 + int(year),
            int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1,
            int(day),
            hours + 12 if half == "pm" else hours,
            int(minute),
            int(seconds),
        )
    except ValueError:
        return None

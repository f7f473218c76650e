"""Read one table of a case: check its header, and then each cell against its field."""

import re
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from trilevel.case.cells import Cell, as_text
from trilevel.case.fields import (
    DEMAND_FORMS,
    KEYS,
    OPTIONAL_KEYS,
    REQUIRED_TABLES,
    SERIES,
    STEP,
    WITH_PERIOD,
    Field,
    Range,
    fields_of,
)
from trilevel.case.units import RELATIVE, is_multiple, is_unit, power_of
from trilevel.faults import CellError, listing, nearest, quote, warn
from trilevel.io.files.labels import read_label, read_name
from trilevel.io.files.numbers import MISSING, parse_number
from trilevel.io.files.sheet import Sheet, read_truth
from trilevel.io.files.table import Table, key, words
from trilevel.io.versions import Format

ALIASES = {
    "longitude": "lon",
    "long": "lon",
    "lng": "lon",
    "latitude": "lat",
    "co2 emissions": "emissions",
    "node name": "name",
    "from node": "from",
    "to node": "to",
    "reverse capacity": "capacity_reverse",
}
REMARKS = {"note", "notes", "comment", "comments", "unnamed", "index", "id", "row", "no", "nr"}
_SAYS_TOO_LITTLE = {"annual", "cap", "factor", "max", "min", "output"}
_UNLIMITED = {"inf", "+inf", "infinity", "∞", "unlimited"}
_LATE_MINUS = re.compile(r"\d\s*[-−–－]\s*$")
TIMELESS = ("from", "to", "reactance")
"""What a line's rows for particular times need not repeat."""
TO_IGNORE = "Rename it, or start its name with 'note' to have it ignored."


class CaseTable(Sheet):
    """A table of a case, and what is made of it in turn."""

    def __init__(self, name: str, table: Table, format: Format) -> None:
        numeric = [field.column for field in fields_of(name) if isinstance(field.range, Range)]
        later = [column for column in columns_of(name) if not format.has_column(name, column)]
        super().__init__(table, spellings(name), is_unit, numeric, later)
        self.name, self.format = name, format
        self.read_label = read_label if format.is_old else read_name
        self.unknown = {
            heading.text: k
            for k, heading in enumerate(self.headings)
            if not heading.column and key(heading.text) and words(heading.text)[0] not in REMARKS
        }
        """The position of each column that is neither ours nor marked as a remark."""
        self.values: dict[str, NDArray] = {}
        """Each column, once read. A faulty label is None, and a faulty number is infinite."""
        self.index: dict[str, NDArray] = {}
        """The position that each label points to, once the tables are related."""

    def slip(self, problem: str, k: int | None = None) -> None:
        """Refuse what is valid but ambiguous, in the whole table or in its k-th row."""
        row = "" if k is None else f", row {self.row_number(k)}"
        self.format.refuse(f"{self.place}{row}: {problem}", self.faults)

    def notice(self, text: str) -> None:
        warn(f"{self.place}: {text}")

    def holds_numbers(self, k: int) -> bool:
        rows = self.rows if self.position else np.arange(self.header + 1, len(self.table))
        return any(parse_number(as_text(x)).readings for x in self.table.column(k, rows[:20]))

    def given(self, column: str) -> list[str]:
        """The distinct labels in a column, in order, without blank and faulty ones."""
        return [label for label in dict.fromkeys(self.values.get(column, ())) if label]

    def subject(self, k: int) -> str:
        """What the k-th row is about, such as "line 'FI-SE'"."""
        keys = ((dim, self.values[dim][k]) for dim in keys_of(self.name) if dim in self.values)
        return ", ".join(f"{dim} {quote(label)}" for dim, label in keys if label)

    def about(self, k: int) -> str:
        """The start of a message on a value in the k-th row."""
        return f"for {subject}, " if (subject := self.subject(k)) else ""


def keys_of(name: str) -> tuple[str, ...]:
    """A table's keys, with the period where a row may name one."""
    return (*KEYS[name], "period") if name in WITH_PERIOD else KEYS[name]


def columns_of(name: str) -> list[str]:
    return [*keys_of(name), *(field.column for field in fields_of(name))]


def spellings(name: str) -> dict[str, str]:
    """Every accepted header of a table, and the column that it names."""
    columns = columns_of(name)
    aliases = {alias: column for alias, column in ALIASES.items() if column in columns}
    return {column: column for column in columns} | aliases


def read_rows(sheet: CaseTable, has_periods: bool) -> None:
    """Read every column that the table has into its `values`."""
    name, values = sheet.name, sheet.values
    fields = _demand_fields(sheet) if name == "demand" else fields_of(name)
    optional = [*OPTIONAL_KEYS.get(name, ()), *(f.column for f in fields if f.default is not None)]
    columns = [*KEYS[name], *(field.column for field in fields)]
    may_name_period = has_periods and name != "periods"
    _check_header(sheet, columns, [*optional, "period"] if may_name_period else optional)
    fields = [field for field in fields if field.column in sheet]
    _check_unit_columns(sheet, fields)
    for column in keys_of(name):
        if column == "hour" and column in sheet:
            values[column] = sheet.read(column, _hour, None, object)
        elif column in sheet:
            values[column] = sheet.labels(column, column in optional or column not in columns)
    for field in fields:
        if isinstance(field.range, Range):
            values[field.column] = _numbers(sheet, field, field.range)
            _check_filled(sheet, field, np.isnan(values[field.column]))
        elif field.range is bool:
            values[field.column] = sheet.read(field.column, read_truth, False, bool)
        else:
            values[field.column] = sheet.labels(field.column, True)
            _check_filled(sheet, field, values[field.column] == "")
    if len(sheet) > 2 and sheet.says_total(last := len(sheet) - 1):  # it can pass for a node
        numbers = (column for column in values.values() if column.dtype == float)
        if any(v[last] != 0 and np.isclose(np.nansum(v[:last]), v[last]) for v in numbers):
            sheet.fault(np.arange(len(sheet)) == last, "", "it adds up the rows above it.")


def _demand_fields(sheet: CaseTable) -> list[Field]:
    """The fields of the form of demand that the table comes closest to."""
    share = {form: np.mean([column in sheet for column in form]) for form in DEMAND_FORMS}
    form = max(share, key=share.__getitem__)
    unused = [column for other in share if other != form for column in other if column in sheet]
    if set(unused) - {"load", "price"} and share[form] == 1:
        sheet.slip(
            "demand is given twice. Keep intercept and slope, or load, price and elasticity."
        )
    elif unused and share[form] == 1:
        sheet.notice(f"{listing(form)} give demand, so {listing(unused)} is ignored.")
    by_column = {field.column: field for field in fields_of("demand")}
    return [by_column[column] for column in ("fixed", *form)]


def _check_header(sheet: CaseTable, columns: list[str], optional: list[str]) -> None:
    unknown = sheet.unknown
    required = [column for column in columns if column not in optional]
    missing = [column for column in required if column not in sheet]
    numeric = [text for text, k in unknown.items() if sheet.holds_numbers(k)]
    if _is_wide(sheet, missing, numeric):
        header = [c for c in columns if c in required or c in ("node", "day")]
        sheet.header_fault(
            f"the table is wide, with a column for each of {listing(numeric, 4)}. Make it long, "
            f"with one row for each value, under the header {','.join(header)} (and hour, if "
            "days have hours). In pandas, melt() does that."
        )
        return
    if not sheet.position:
        found = f"its first row has {listing(unknown)}" if unknown else "the table is empty"
        remedy = f"Add a row that names {listing(required)}"
        remedy += "." if sheet.name in REQUIRED_TABLES else ", or remove the table."
        sheet.header_fault(f"there is no header ({found}). {remedy}")
        return
    for column in missing:
        remedy = f"Add it, or rename one of {listing(unknown)}." if unknown else "Add it."
        alike = (text for text in unknown if _resembles(text, column, True))
        if guess := nearest(column, unknown) or next(alike, ""):
            remedy = f"If {quote(guess)} is that column, rename it."
            del unknown[guess]
        sheet.header_fault(f"the column {column!r} is missing. {remedy}")
    for text in list(unknown):
        if key(text) == "period" and "period" in optional:
            sheet.header_fault(f"all periods share this table, so it has no 'period'. {TO_IGNORE}")
        elif meant := [c for c in optional if _resembles(text, c, c not in sheet)]:
            guess = " or ".join(map(repr, meant))
            problem = f"the column {quote(text)} is unknown. Did you mean {guess}? {TO_IGNORE}"
            absent = [column for column in meant if column not in sheet]
            near = [c for c in absent if c in words(text) or nearest(c, [text], 0.75)]
            if {"zone", "name"} & set(words(text)):  # such as "time zone": it changes no number
                sheet.notice(problem)
            elif any(sheet.format.was_strict(sheet.name, column) for column in near):
                sheet.header_fault(problem)
            else:
                sheet.slip(problem)
            del unknown[text]
    if ("lon" in sheet) != ("lat" in sheet):
        sheet.header_fault("only one of 'lon' and 'lat' is given. Give both, or neither.")


def _resembles(text: str, column: str, is_absent: bool) -> bool:
    """Whether a heading is a column's name mistyped, shortened or reordered, or says more."""
    said = words(re.sub(r"[(\[].*", "", text))
    said[1:] = [word for word in said[1:] if not is_unit(word)]
    meant, joined = words(column), "".join(said)
    if len(joined) < 3 or joined in _SAYS_TOO_LITTLE:
        return False
    if all(any(word.startswith(part) for word in meant) for part in said):
        return True
    if set(meant) <= set(said) or joined.startswith(key(column)):
        return is_absent  # beside 'ramp', a 'ramp_2020' is the user's own
    if "efficiency" in said and "efficiency" in meant and is_absent:
        return True
    cutoff = 0.75 if is_absent and joined[0] == column[0] else 0.85
    return nearest(joined, [key(column)], cutoff) is not None


def _is_wide(sheet: CaseTable, missing: list[str], numeric: list[str]) -> bool:
    """Whether a series has its values in columns that are named for days, hours or nodes."""
    values = [column for column in missing if column not in KEYS[sheet.name]]
    has_header = sheet.position or not any(parse_number(text).readings for text in numeric)
    if sheet.name not in SERIES or not values or not has_header:
        return False
    return len(numeric) > 1 and (len(numeric) > len(values) or missing != values)


def _check_unit_columns(sheet: Sheet, fields: list[Field]) -> None:
    """A column that says "GW" beside the capacities must not pass for a note."""
    for k, heading in enumerate(sheet.headings):
        if not heading.column and not {"unit", "units", "uom"}.isdisjoint(words(heading.text)):
            units = dict.fromkeys(map(as_text, sheet.table.column(k, sheet.rows)))
            for unit, field in product(units, fields):
                if is_multiple(unit, field):
                    sheet.header_fault(
                        f"the column {quote(heading.text)} gives the unit {quote(unit)}. Remove "
                        f"it, and put the unit in a header, such as '{field.column} ({unit})'."
                    )
                    return


def _hour(cell: Cell) -> str:
    """An hour in its shortest spelling, so that 3, 03 and 3:00 are one."""
    text = read_label(cell)
    if match := re.fullmatch(r"(-?\d{1,15})(:00){0,2}", text):
        return str(int(match[1]))
    if text:
        raise CellError(f"{quote(text)} is not a whole number. Number the steps 0, 1, 2 and so on.")
    return ""


def _numbers(sheet: CaseTable, field: Field, allowed: Range) -> NDArray:
    column, header_unit = field.column, sheet.unit(field.column)
    try:
        header_power = power_of(header_unit, field)
    except CellError as error:
        header_power = 0
        if column not in RELATIVE:
            sheet.header_fault(f"in column {column!r}, {error}")

    @cache
    def power(unit: str) -> int:
        return header_power if unit in ("", header_unit) else power_of(unit, field)

    def parse(cell: Cell) -> float:
        if isinstance(cell, str) and cell.strip().lower() in _UNLIMITED:
            cell = np.inf
        elif isinstance(cell, str) and _LATE_MINUS.search(cell):  # it would pass for "no unit"
            raise CellError(f"{quote(cell)} ends in a minus. Put it in front, or remove it.")
        number = sheet.number(cell, power)
        if number == -np.inf or (number == np.inf and not allowed.infinite):
            raise CellError(f"{quote(cell)} is not finite. Give {allowed.wording}.")
        return np.nan if number is None else number

    values = sheet.read(column, parse, np.inf, float)
    allowed.snap(values)

    def out_of_range(k: int) -> str:
        problem = f"{sheet.about(k)}{values[k]:.12g} is out of range. Make it {allowed.wording}."
        if allowed.high == 1 and values[k] > 1:
            problem += " For a percentage, add a % sign to the cell or the header."
        return problem

    sheet.fault(np.isfinite(values) & ~allowed.holds(values), column, out_of_range)
    return values


def _check_filled(sheet: CaseTable, field: Field, blank: NDArray) -> None:
    """A column without a default may be blank only in the rows that do not need it."""
    if field.default is not None:
        return
    if field.variable == "cost" and "capacity" in sheet:
        blank &= sheet.values["capacity"] != 0
    elif field.table == "demand" and "fixed" in sheet:  # a node may have fixed demand alone
        curve = [sheet.cells(c) for form in DEMAND_FORMS for c in form if c in sheet]
        bare = np.all([[as_text(c).strip().lower() in MISSING for c in cs] for cs in curve], axis=0)
        blank &= np.isnan(sheet.values["fixed"]) | ~bare
    elif field.column in TIMELESS:
        for dim in sheet.values.keys() & STEP:
            blank &= sheet.values[dim] == ""
    wanted = f"Give {field.range.wording}" if isinstance(field.range, Range) else "Fill it in"
    problem = f"the cell is blank or marked as missing. {wanted}, or delete the row."
    sheet.fault(blank, field.column, lambda k: sheet.about(k) + problem)

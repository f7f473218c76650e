"""Read the columns of a table as labels, numbers or truth values, noting every fault."""

import re
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trilevel.case.cells import Cell, as_text
from trilevel.faults import MAX_ALIKE, CellError, quote
from trilevel.io.files.labels import read_label, refuse_formula
from trilevel.io.files.numbers import MISSING, PLAIN, TRUTH, parse_number
from trilevel.io.files.table import HEADER_ROWS, Table, key


class Heading(NamedTuple):
    """One cell of a header."""

    text: str
    column: str | None
    """The expected column that it names, if any."""
    unit: str


def read_truth(cell: Cell) -> bool:
    text = read_label(cell)
    if (truth := TRUTH.get(text.lower())) is None:
        found = f"{quote(text)} is not understood" if text else "the cell is blank"
        raise CellError(f"{found}. Write true or false.")
    return truth


class Sheet:
    """The rows of data in a table, and the `faults` that have been found in them.

    `spellings` maps each accepted name to its column. Text in brackets after a name is its unit;
    so is other text after it that `is_unit`. The `numeric` columns show which decimal mark the
    table uses, and the `ignored` ones count as absent.
    """

    def __init__(
        self,
        table: Table,
        spellings: Mapping[str, str],
        is_unit: Callable[[str], bool] = lambda _: False,
        numeric: Collection[str] = (),
        ignored: Collection[str] = (),
    ) -> None:
        self.table, self.place, self._is_unit, self._numeric = table, table.place, is_unit, numeric
        self.faults: list[str] = []
        self.read_label = read_label
        self.header, self.headings = self._find_header(spellings)
        self.siblings: list[Sheet] = []
        """Tables that were saved along with this one."""
        self.position: dict[str, int] = {}
        for k, (text, column, _) in enumerate(self.headings):
            if column in self.position:
                first = self.headings[self.position[column]].text
                self.header_fault(f"{quote(first)} and {quote(text)} are one column. Remove one.")
            elif column and column not in ignored:
                self.position[column] = k
        self.rows = np.arange(self.header + 1, len(table))
        filled = np.zeros(len(self.rows), bool)
        for k in self.position.values():
            cells = table.column(k, self.rows[~filled])
            filled[~filled] = [not isinstance(cell, str) or bool(cell.strip()) for cell in cells]
        self.rows = self.rows[filled]
        if table.delimiter:
            self._check_widths()

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.position

    def cells(self, column: str) -> list[Cell]:
        return self.table.column(self.position[column], self.rows)

    def unit(self, column: str) -> str:
        """The unit that the header, or the cell above it, gives for a column, if any."""
        k = self.position[column]
        if self.headings[k].unit or not self.header:
            return self.headings[k].unit
        above = read_label(self.table.column(k, np.array([self.header - 1]))[0]).strip("()[] ")
        return above if above and self._is_unit(above) else ""

    def row_number(self, k: int) -> int:
        """The number by which the user knows the k-th row of data."""
        return int(self.rows[k]) + self.table.first_row

    def header_fault(self, problem: str) -> None:
        number = self.header + self.table.first_row
        row = f", row {number}" if number > 0 else ""
        self.faults.append(f"{self.place}{row}: {problem}")

    def fault(self, where: Any, column: str, problem: str | Callable[[int], str]) -> None:
        """Note a fault in each row `where` is true. A function words it for the k-th row."""
        rows = np.flatnonzero(where).tolist()
        name = f", column {quote(column)}" if column else ""
        for k in rows[:MAX_ALIKE]:
            text = (problem if isinstance(problem, str) else problem(k)) + self._hint(k)
            self.faults.append(f"{self.place}, row {self.row_number(k)}{name}: {text}")
        if len(rows) > MAX_ALIKE:
            self.faults.append(f"{self.place}{name}: {len(rows) - MAX_ALIKE:,} more rows.")

    def read(self, column: str, parse: Callable[[Cell], Any], faulty: Any, dtype: Any) -> NDArray:
        """Parse each distinct cell of a column once. One that raises CellError gives `faulty`."""
        cells = self.cells(column)
        values, problems = {}, {}
        for cell in dict.fromkeys(cells):
            try:
                if isinstance(cell, str) and cell[:1] == "#":
                    refuse_formula(cell)
                values[cell] = parse(cell)
            except CellError as error:
                values[cell], problems[cell] = faulty, str(error)
        if problems:
            self.fault([cell in problems for cell in cells], column, lambda k: problems[cells[k]])
        return np.fromiter(map(values.__getitem__, cells), dtype, len(cells))

    def labels(self, column: str, optional: bool = False) -> NDArray:
        """A column as text; None where a cell is faulty."""

        def parse(cell: Cell) -> str:
            if not (label := self.read_label(cell)) and not optional:
                raise CellError("the cell is blank. Fill it in, or delete the row.")
            return label

        return self.read(column, parse, None, object)

    def number(self, cell: Cell, power: Callable[[str], int]) -> float | None:
        """The number in a cell, or None if it is blank.

        `power` gives the power of ten that converts the unit typed beside it, "" if there is none.
        """
        if not isinstance(cell, str) or PLAIN.fullmatch(cell):
            shift = power("")
            return float(Decimal(str(float(cell))).scaleb(shift) if shift else cell)
        if cell.strip().lower() in MISSING:
            return None
        if re.match(r"\d{4}-\d\d-\d\d", cell):
            raise CellError(f"{quote(cell)} is a date. Format the cell as a number, and retype it.")
        readings, unit = parse_number(cell)
        if not readings:
            raise CellError(f"{quote(cell)} is not a number. Write one, such as 1234.5.")
        if len(set(readings.values())) > 1:
            if len(self._decimal_marks) != 1:
                small, large = sorted(readings.values())
                raise CellError(
                    f"{quote(cell)} is ambiguous: its mark may be a thousands separator or a "
                    f"decimal mark. Write {large} for the one, or {small}0 for the other."
                )
            readings = {mark: readings[mark] for mark in self._decimal_marks}
        return float(next(iter(readings.values())).scaleb(power(unit)))

    def _find_header(self, spellings: Mapping[str, str]) -> tuple[int, list[Heading]]:
        """The first of the rows that name most columns: its position, and its cells."""
        columns = {key(spelling): column for spelling, column in spellings.items()}
        top = map(self.table.row, range(min(len(self.table), HEADER_ROWS)))
        rows = [[self._heading(as_text(x).strip(), columns) for x in row[:1000]] for row in top]
        found = [len({heading.column for heading in row} - {None}) for row in rows]
        if not any(found):
            found = [any(heading.text for heading in row) for row in rows]
        return (best := found.index(max(found)), rows[best]) if rows else (0, [])

    def _heading(self, text: str, columns: Mapping[str, str]) -> Heading:
        if len(text) > 100:
            return Heading(text, None, "")
        if bracket := re.fullmatch(r"(.+?)\s*[(\[{（](.*)[)\]}）]", text, re.DOTALL):
            name, unit = bracket.groups()
            if key(name) in columns:
                return Heading(text, columns[key(name)], unit.strip())
        for end in reversed([word.end() for word in re.finditer(r"[^\W_]+", text)]):
            if column := columns.get(key(text[:end])):
                unit = re.sub(r"^[\s_,:/*.-]*(in[\s_]+)?", "", text[end:])
                if not unit or not key(unit) or self._is_unit(unit):
                    return Heading(text, column, unit)
        return Heading(text, None, "")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that this table shows; failing that, those of tables saved the same way."""
        delimiter = self.table.delimiter
        if self._marks_shown or delimiter == ",":
            return self._marks_shown
        alike = [other for other in self.siblings if other.table.delimiter == delimiter]
        return set().union(*(other._marks_shown for other in alike))

    @cached_property
    def _marks_shown(self) -> set[str]:
        columns = self.position.keys() & self._numeric
        texts = {cell for column in columns for cell in self.cells(column) if isinstance(cell, str)}
        return {self._mark_in(text) for text in texts if not text.isdigit()} - {""}

    def _mark_in(self, text: str) -> str:
        """The decimal mark that a cell gives away, if any."""
        if "." in text and "," not in text and (self.table.decimal or PLAIN.fullmatch(text)):
            return "."
        readings, unit = parse_number(text)
        spelled_by_us = unit and "." in text and not self.table.delimiter  # a cell's format
        return next(iter(readings)) if len(readings) == 1 and not spelled_by_us else ""

    def _check_widths(self) -> None:
        """A row that is wider than the header has shifted cells, unless all rows end in blanks."""
        width = self.table.widths[self.header] if len(self.table) else 0
        widths = self.table.widths[self.rows]
        wide = widths > width
        if len(set(widths.tolist())) == 1 and wide.all():
            wide &= [any(map(read_label, self.table.row(k)[width:])) for k in self.rows.tolist()]
        mark = self.table.delimiter
        remedy = f"Name every column, and put quotes around a number or text that holds {mark!r}."
        self.fault(
            wide, "", lambda k: f"it has {widths[k]} cells, and the header has {width}. {remedy}"
        )

    def says_total(self, k: int) -> bool:
        """Whether the k-th row is the last, and calls itself a total."""
        names = map(key, self.table.row(self.rows[k]))
        return k == len(self) - 1 and not {"total", "totals", "sum", "grandtotal"}.isdisjoint(names)

    def _hint(self, k: int) -> str:
        """Name the likely cause where a faulty row looks like no data at all."""
        if self.says_total(k):
            return " If this is a row of totals, delete it."
        texts = [read_label(self.table.column(j, self.rows[:1])[0]) for j in self.position.values()]
        has_no_data = not any(parse_number(text).readings for text in texts)
        if k == 0 and has_no_data and not MISSING.isdisjoint(texts):
            return " If this row gives units, move them into the header, in brackets."
        return ""

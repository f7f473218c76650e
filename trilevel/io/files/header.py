"""Find a table's header among its title rows, and each column however its name is spelled."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from trilevel.case.cells import as_text
from trilevel.io.files.table import HEADER_ROWS, Table, key


class Heading(NamedTuple):
    """One cell of a header."""

    text: str
    column: str | None
    """The expected column that it names, if any."""
    unit: str


def find_header(
    table: Table, spellings: Mapping[str, str], is_unit: Callable[[str], bool]
) -> tuple[int, list[Heading]]:
    """The first of the rows that name most columns: its position, and its cells.

    `spellings` maps each accepted name to its column. Text in brackets after a name is its unit;
    so is other text after it that `is_unit`.
    """
    columns = {key(spelling): column for spelling, column in spellings.items()}
    rows = [
        [_heading(as_text(cell).strip(), columns, is_unit) for cell in table.row(k)[:1000]]
        for k in range(min(len(table), HEADER_ROWS))
    ]
    found = [len({heading.column for heading in row} - {None}) for row in rows]
    if not any(found):
        found = [any(heading.text for heading in row) for row in rows]
    best = found.index(max(found)) if rows else 0
    return best, rows[best] if rows else []


def _heading(text: str, columns: Mapping[str, str], is_unit: Callable[[str], bool]) -> Heading:
    if len(text) > 100:
        return Heading(text, None, "")
    if bracket := re.fullmatch(r"(.+?)\s*[(\[{（](.*)[)\]}）]", text, re.DOTALL):
        name, unit = bracket.groups()
        if key(name) in columns:
            return Heading(text, columns[key(name)], unit.strip())
    for end in reversed([word.end() for word in re.finditer(r"[^\W_]+", text)]):
        if column := columns.get(key(text[:end])):
            unit = re.sub(r"^[\s_,:/*.-]*(in[\s_]+)?", "", text[end:])
            if not unit or not key(unit) or is_unit(unit):
                return Heading(text, column, unit)
    return Heading(text, None, "")

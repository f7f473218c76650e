"""Find the tables of a case among files or sheets, and refuse those that are lost or misnamed."""

import re
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from trilevel.case.cells import as_text
from trilevel.case.fields import KEYS, OPTIONAL_KEYS, REQUIRED_TABLES, SERIES, fields_of
from trilevel.faults import FileError, listing, nearest, quote
from trilevel.io.columns import REMARKS, TO_IGNORE, CaseTable, spellings
from trilevel.io.files.labels import read_label
from trilevel.io.files.numbers import parse_number
from trilevel.io.files.store import Entry
from trilevel.io.files.table import Table, key, words
from trilevel.io.relate import Tables
from trilevel.io.versions import Format

_NOT_READ = re.compile(r"(\w+\.)?(gz|bz2|xz|zip|zst|7z)|xls\w?|ods|parquet|feather|json|nc|h5|pkl")


def find_tables(place: str, entries: list[Entry], format: Format, faults: list[str]) -> Tables:
    """The tables of a case, by name."""
    tables = {}
    for name in KEYS:
        matches = [entry for entry in entries if entry.key == name]
        if len(matches) > 1:
            names = listing(entry.name for entry in matches)
            faults.append(f"{place} has the table {name!r} more than once: {names}. Keep one.")
        elif matches and not format.has_column(name, KEYS[name][0]):
            format.mention_ignored(place, f"the table {name!r}")
        elif matches:
            try:
                rows = CaseTable(name, matches[0].read(spellings(name)), format)
            except FileError as error:
                faults.append(str(error))
                continue
            if not format.has_table(name, rows):
                format.mention_ignored(place, f"the table {name!r}, which lacks its columns")
                continue
            tables[name] = rows
            for heading in rows.headings:
                if heading.column and heading.column not in rows:
                    format.mention_ignored(rows.place, f"the column {quote(heading.text)}")
        elif name in REQUIRED_TABLES:
            typo = nearest(name, [entry.name for entry in entries if entry.key not in KEYS])
            remedy = f"Rename {quote(typo)}, or add it" if typo else "Add it"
            faults.append(f"{place} has no table {name!r}. {remedy}: every case needs one.")
        elif name in format.saved and name not in format.empty:
            faults.append(
                f"{place} was saved with a table {name!r}, which is gone. Put it back or, if the "
                f"case is to have none, add it with only the header {','.join(_needed(name))}."
            )
    return tables


def check_other_files(
    folder: Path, entries: list[Entry], format: Format, faults: list[str]
) -> None:
    """Refuse an absent table that is there, but packed or in another file format."""
    absent = KEYS.keys() - {entry.key for entry in entries}
    for file in folder.glob("*"):
        stem, _, suffix = file.name.lower().partition(".")
        if key(stem) in absent and _NOT_READ.fullmatch(suffix):
            remedy = f"Save it as {key(stem)}.csv, or give it another name."
            format.refuse(f"{file} is not read: a folder holds plain CSV files. {remedy}", faults)


def other_tables(entries: list[Entry]) -> dict[Entry, Table]:
    """The readable tables under names that are not ours, nor a remark's, nor a stored result's."""
    headers, tables = [header for name in KEYS for header in spellings(name)], {}
    for entry in entries:
        if entry.key not in KEYS and {*REMARKS, "by", "trilevel"}.isdisjoint(words(entry.name)[:1]):
            try:
                tables[entry] = entry.read(headers)
            except FileError:
                continue
    return tables


def check_misnamed(
    place: str, others: Mapping[Entry, Table], tables: Tables, format: Format, faults: list[str]
) -> None:
    """Refuse a table that has nearly the name of an absent one, or has its columns."""
    absent = [name for name in KEYS if name not in REQUIRED_TABLES and not tables.get(name)]
    for entry, table in others.items():
        readings = {name: CaseTable(name, table, Format()) for name in KEYS}
        fitting = [name for name, rows in readings.items() if _fits(rows, entry)]
        name = typo = nearest(entry.key, KEYS, 0.85)
        if not name or not readings[name].position:
            name = max(fitting, key=lambda name: len(readings[name].position), default="")
        if name in absent and readings[name]:
            problem = (
                f"{place} has no table {name!r}, but has {quote(entry.name)}, which is like it."
            )
            format.refuse(
                f"{problem} {TO_IGNORE}", faults, name == typo and format.was_strict(name)
            )


def check_profiles(
    place: str, others: Mapping[Entry, Table], case: xr.Dataset, format: Format, faults: list[str]
) -> None:
    """In a case without availability, refuse a table of shares for its renewables and times."""
    labels = {as_text(label) for dim in case.dims for label in case[dim].values}
    times = {as_text(x) for x in case["hour" if "hour" in case.dims else "day"].values}
    sources = set(map(key, case["source"].values[case["renewable"].values]))
    for entry, table in others.items():
        cells = {read_label(cell) for k in range(len(table)) for cell in table.row(k)}
        numbers = [parse_number(text) for text in cells - labels]
        values = [min(readings.values()) for readings, unit in numbers if readings and unit != "%"]
        names_source = any(sources & {key(text), *words(text)} for text in cells)
        if names_source and len(times & cells) > 1 and all(0 <= x <= 1 for x in values):
            problem = f"{place} has no availability, but {quote(entry.name)} looks like it."
            remedy = "Make it long, under the header source,node,day,availability."
            format.refuse(f"{problem} {remedy} {TO_IGNORE}", faults)


def _needed(name: str) -> list[str]:
    keys = [column for column in KEYS[name] if column not in OPTIONAL_KEYS.get(name, ())]
    fields = fields_of(name)
    return keys + [field.column for field in fields if field.default is None or len(fields) == 1]


def _fits(rows: CaseTable, entry: Entry) -> bool:
    """Whether a table has the columns that it needs, or several of them and a telling name."""
    if rows.name in words(entry.name) and len(rows.position) > 2:
        return True
    if rows.name in SERIES and "day" not in rows and "hour" not in rows:
        return False  # such as a list of sources and their costs, for formulas to look up
    return all(
        column in rows or column in ("line", "link", "storage") for column in _needed(rows.name)
    )

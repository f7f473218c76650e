"""A set of named tables on disk: a folder of CSV files, or a workbook.

One more table, the manifest, says what trilevel wrote there and in which version of the format.
"""

import json
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from trilevel.faults import FileError
from trilevel.io.files.atomic import reading, replacing, swap_in, updating
from trilevel.io.files.csvfile import read_csv, write_csv
from trilevel.io.files.labels import read_label, write_label
from trilevel.io.files.stamp import FORMAT_VERSION, check_version, to_json
from trilevel.io.files.table import Columns, Table, key
from trilevel.io.files.workbook import open_workbook
from trilevel.io.files.xlsx import is_unedited, write_workbook

_TEXT = re.compile(r"(\s*\.(csv|tsv|txt))+$", re.IGNORECASE)
_OTHER_FORMATS = ".csv .tsv .txt .json .xls .xlsb .xlsm .ods .zip .h5 .nc4 .parquet .png .pdf .svg"
_CONTENTS = {"tables": list, "empty": list, "attributes": dict}
_CHUNK = 30_000  # a workbook's cell holds little more


class Entry(NamedTuple):
    """A file in a folder, or a sheet in a workbook."""

    name: str
    key: str
    read: Callable[[Collection[str]], Table]
    """Reads the table, given the headers to expect."""


def format_of(path: Path) -> str:
    """The format that a path asks for: "netcdf", "workbook" or "folder"."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return "folder"
    if suffix in (".nc", ".xlsx"):
        return "netcdf" if suffix == ".nc" else "workbook"
    if path.is_file() or suffix in _OTHER_FORMATS.split():
        raise FileError(
            f"{path} is not a format that trilevel uses. "
            "Give a folder of CSV files, a workbook (.xlsx) or a netCDF file (.nc)."
        )
    return "folder"


def as_path(path: str | os.PathLike[str]) -> Path:
    """A path as the user gave it, with ``~`` spelled out."""
    if not isinstance(path, str | os.PathLike) or not str(path).strip():
        raise FileError(f"Expected the path of a folder, .xlsx or .nc file, not {path!r:.60}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's fails on ~$case.xlsx)


@contextmanager
def open_tables(path: Path) -> Iterator[list[Entry]]:
    """The tables in a folder or a workbook. None is read until it is asked for."""
    if path.is_dir():
        with reading(path) as files:
            yield _csv_entries(files)
    else:
        with open_workbook(path) as sheets:
            yield [Entry(name, key(name), read) for name, read in sheets.items()]


def _csv_entries(files: list[Path]) -> list[Entry]:
    return [
        Entry(file.name, key(_TEXT.sub("", file.name)), partial(read_csv, file))
        for file in files
        if _TEXT.search(file.name)
    ]


def manifest_name(kind: str) -> str:
    """The name of the manifest of a case, or of a result."""
    return f"trilevel-{kind}"


def read_manifest(entries: Collection[Entry], kind: str) -> dict[str, Any]:
    """What the manifest says, once its version is checked. Empty if there is no manifest."""
    entry = next((entry for entry in entries if entry.key == key(manifest_name(kind))), None)
    if entry is None:
        return {}
    table = entry.read(["key", "value", "format_version"])
    rows = [[*map(read_label, table.row(k)), "", ""] for k in range(len(table))]
    version = next((row[1] for row in rows if key(row[0]) == "formatversion"), None)
    stamp = {} if version is None else {"format_version": check_version(table.place, version)}
    text = "".join(row[1] for row in rows if row[0] == "contents")
    with suppress(ValueError, TypeError):
        contents = json.loads(text or "{}") | stamp
        if all(isinstance(contents.get(name, form()), form) for name, form in _CONTENTS.items()):
            return contents
    raise FileError(f"{table.place} is damaged. Save the {kind} again.")


def write_tables(
    path: Path,
    kind: str,
    tables: Mapping[str, Columns],
    contents: Mapping[str, Any],
    reserved: Collection[str] = (),
) -> None:
    """Write tables, and a manifest with `contents` for the reader.

    In a folder, the tables of an earlier save go, and so does any file that would be read as one of
    the new or `reserved` tables. What goes is kept as a ``.bak``, unless it is an unedited result.
    """
    text = to_json({"tables": list(tables), **contents})
    rows = [("format_version", str(FORMAT_VERSION))]
    rows += [("contents", text[k : k + _CHUNK]) for k in range(0, len(text), _CHUNK)]
    names, values = zip(*rows, strict=True)
    tables = {**tables, manifest_name(kind): {"key": list(names), "value": list(values)}}
    is_case = kind == "case"

    def keep() -> bool:
        return is_case or not is_unedited(path, kind)

    if format_of(path) == "workbook":
        frames = {name: to_frame(columns, typed=True) for name, columns in tables.items()}
        with replacing(path, keep, quiet=is_case) as draft:
            write_workbook(draft, frames, kind)
        return
    with updating(path) as draft:
        for name, columns in tables.items():
            write_csv(draft / f"{name}.csv", to_frame(columns, typed=False))
        stale, is_edited = _in_the_way(path, kind, [*tables, *reserved])
        swap_in(draft, path, stale, keep_as=kind if is_case or is_edited else None)


def to_frame(columns: Columns, typed: bool) -> pd.DataFrame:
    """A table whose labels will read back as they are. See `write_label` for `typed`."""
    shield = cache(partial(write_label, typed=typed))
    frame = pd.DataFrame({shield(header): values for header, values in columns.items()})
    for header, column in frame.items():
        if column.dtype.kind == "O":
            cells = [shield(cell) if isinstance(cell, str) else cell for cell in column]
            frame[header] = pd.Series(cells, dtype=column.dtype)
    return frame


def _in_the_way(folder: Path, kind: str, names: list[str]) -> tuple[set[str], bool]:
    """The files that a save displaces, and whether any is not as an earlier save left it."""
    with open_tables(folder) as entries:
        try:
            earlier = read_manifest(entries, kind).get("tables", [])
        except FileError:
            earlier = []
    manifest = folder / f"{manifest_name(kind)}.csv"
    ours = {manifest.name, *(f"{name}.csv" for name in earlier)}
    taken = set(map(key, names))
    stale = {entry.name for entry in entries if entry.name in ours or entry.key in taken}
    saved = manifest.stat().st_mtime if manifest.exists() else 0  # it is written last
    return stale, any(name not in ours or (folder / name).stat().st_mtime > saved for name in stale)

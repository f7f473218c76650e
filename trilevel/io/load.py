"""Load a case, wherever it is kept."""

import os
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

from trilevel.about import DATA
from trilevel.case.check import CaseError, check_case, with_defaults
from trilevel.case.fields import KEYS, REQUIRED_TABLES, fields_of
from trilevel.faults import FileError, listing, nearest, quote, suggest, warn
from trilevel.io.assemble import assemble
from trilevel.io.columns import open_sheet, spellings
from trilevel.io.files.netcdf import read_netcdf
from trilevel.io.files.store import Entry, as_path, format_of, open_tables, read_manifest
from trilevel.io.files.table import Table, from_frame, key, words

BUILT_IN = ("nordic", "nordic-hourly", "duopoly", "two-node")


def load_case(source: str | os.PathLike[str] | Mapping[str, pd.DataFrame]) -> xr.Dataset:
    """Load a case and check it.

    Parameters
    ----------
    source
        A built-in name (``"nordic"``, ``"nordic-hourly"``, ``"duopoly"`` or ``"two-node"``), a
        folder of CSV files, a workbook (``.xlsx``), a netCDF file (``.nc``), or a mapping from
        the names of tables to pandas DataFrames.

    Returns
    -------
    xarray.Dataset
        The case, which is yours to edit.

    Raises
    ------
    CaseError
        With every fault that was found, each with its file, row, column and remedy.
    """
    return with_defaults(check_case(source) if isinstance(source, xr.Dataset) else _load(source))


def _load(source: str | os.PathLike[str] | Mapping[str, pd.DataFrame]) -> xr.Dataset:
    try:
        if isinstance(source, Mapping):
            return _from_frames(source)
        path = _locate(source)
        if format_of(path) == "netcdf":
            return _from_netcdf(path)
        with open_tables(path) as entries:
            return _from_tables(path, entries)
    except FileError as error:
        raise CaseError(str(error)) from None
    except OSError as error:
        raise CaseError(f"{error.filename or source} cannot be read: {error.strerror}.") from None


def _locate(source: str | os.PathLike[str]) -> Path:
    path = as_path(source)
    if source in BUILT_IN or (str(path) in BUILT_IN and not path.exists()):
        built_in = DATA / str(source)
        if (path / "units.csv").is_file() and not path.samefile(built_in):
            warn(
                f"{source!r} is the built-in case. For your folder of that name, use './{source}'."
            )
        return built_in
    if path.exists():
        return path
    beside = [str(other) for other in path.parent.glob("*")]
    guess = nearest(path, BUILT_IN) or nearest(path, beside, 0.85)
    raise CaseError(
        f"{path} does not exist.{f' Did you mean {guess!r}?' * bool(guess)} Give a folder, "
        f"an .xlsx or .nc file, or a built-in case: {listing(BUILT_IN)}."
    )


def _from_netcdf(path: Path) -> xr.Dataset:
    case = read_netcdf(path, "case")
    if "buses_i" in case.dims:
        raise CaseError(f"{path} is a PyPSA network. Import it with from_pypsa() or `convert`.")
    try:
        return check_case(case)
    except CaseError as error:
        raise CaseError(f"{path}: {error}") from None


def _from_tables(path: Path, entries: list[Entry]) -> xr.Dataset:
    manifest = read_manifest(entries, "case")
    found = {entry.key for entry in entries}
    if found.isdisjoint(REQUIRED_TABLES):
        holds = f"It holds {listing(entry.name for entry in entries) or 'no tables'}."
        if "buses" in found:
            holds = "It is a PyPSA network: import it with from_pypsa() or `convert`."
        elif "trilevelresult" in found:
            holds = "It holds a result: open it with load_result()."
        raise CaseError(f"{path} is not a case, which needs {listing(REQUIRED_TABLES)}. {holds}")
    faults = [
        f"{file} is not read: a folder holds CSV files. Save it as {key(file.stem)}.csv."
        for file in path.glob("*")
        if file.suffix.lower() in (".xlsx", ".xls", ".ods")
        and key(file.stem) in KEYS.keys() - found
    ]
    case = assemble(_read(str(path), entries, faults), faults)
    case.attrs = manifest.get("attributes", {})
    return case


def _from_frames(frames: Mapping[str, pd.DataFrame]) -> xr.Dataset:
    faults, entries = [], []
    for name, frame in frames.items():
        if key(name) not in KEYS:
            faults.append(f"{quote(name)} is not a table of a case. {suggest(name, KEYS)}")
        elif key(name) in REQUIRED_TABLES or not (frame is None or getattr(frame, "empty", False)):
            entries.append(Entry(name, key(name), partial(_frame, name, frame)))
    case = assemble(_read("The mapping", entries, faults), faults)
    return case.assign_attrs(getattr(frames.get("nodes"), "attrs", {}))


def _frame(name: str, frame: object, headers: Collection[str]) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise FileError(f"Table {name!r} is a {type(frame).__name__}. Give a pandas DataFrame.")
    return from_frame(f"Table {name!r}", frame)


def _read(place: str, entries: list[Entry], faults: list[str]) -> dict[str, Table]:
    """Read the tables of a case. One that is absent may be there under a mistyped name."""
    strays = {entry.key: entry.name for entry in entries if entry.key not in KEYS}
    tables = {}
    for name in KEYS:
        matches = [entry for entry in entries if entry.key == name]
        if len(matches) > 1:
            names = listing(entry.name for entry in matches)
            faults.append(f"{place} has the table {name!r} more than once: {names}. Keep one.")
        elif matches:
            try:
                tables[name] = matches[0].read(spellings(name))
            except FileError as error:
                faults.append(str(error))
        elif typo := nearest(name, strays, 0.8):
            faults.append(
                f"{place} has no table {name!r}, but has {quote(strays.pop(typo))}. "
                f"Rename that to {name!r} if you meant it, or else to something less alike."
            )
        elif name in REQUIRED_TABLES:
            faults.append(f"{place} has no table {name!r}. Add it: every case needs one.")
        elif alike := [stray for stray in strays if name in words(strays[stray])]:
            warn(f"{place}: {quote(strays.pop(alike[0]))} is ignored. To use it, name it {name!r}.")
    for entry in entries if tables.keys() != KEYS.keys() else ():
        if entry.key in strays and (meant := _recognise(entry)) and meant not in tables:
            warn(f"{place}: {quote(entry.name)} is ignored. To use it, name it {meant!r}.")
    return tables


def _recognise(stray: Entry) -> str | None:
    """The optional table whose columns a table of another name has, if any."""
    optional = [name for name in KEYS if name not in REQUIRED_TABLES]
    try:
        table = stray.read([header for name in optional for header in spellings(name)])
    except FileError:
        return None
    for name in optional:
        sheet = open_sheet(name, table, [])
        fields = [f.column for f in fields_of(name) if f.default is None] or ["conduct"]
        if len(sheet) and all(column in sheet for column in fields):
            return name
    return None

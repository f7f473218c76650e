"""Load a case, wherever it is kept."""

import os
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

from trilevel.about import DATA
from trilevel.case import CaseError, check_case, with_defaults
from trilevel.case.check import refuse
from trilevel.case.fields import KEYS, REQUIRED_TABLES
from trilevel.faults import FileError, listing, nearest, quote, suggest
from trilevel.io import find
from trilevel.io.assemble import assemble
from trilevel.io.files.netcdf import read_netcdf, stored_version
from trilevel.io.files.stamp import FORMAT_VERSION
from trilevel.io.files.store import Entry, as_path, format_of, open_tables, read_manifest
from trilevel.io.files.table import Table, from_frame, key
from trilevel.io.versions import Format

BUILT_IN = ("nordic", "nordic-hourly", "nordic-projects", "nordic-years", "duopoly", "two-node")
ON_NORDIC = (DATA / "nordic-projects", DATA / "nordic-years")
"""These hold only the tables that they add or replace."""


def load_case(source: str | os.PathLike[str] | Mapping[str, pd.DataFrame]) -> xr.Dataset:
    """Load a case and check it.

    Parameters
    ----------
    source
        A built-in name (``"nordic"``, ``"nordic-hourly"``, ``"nordic-projects"``,
        ``"nordic-years"``, ``"duopoly"`` or ``"two-node"``), a folder of CSV files, a workbook
        (``.xlsx``), a netCDF file (``.nc``), or a mapping from the names of tables to DataFrames.

    Returns
    -------
    xarray.Dataset
        The case, which is yours to edit. It holds the optional variables too, blank ones included.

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
            if path in ON_NORDIC:
                with open_tables(DATA / "nordic") as nordic:
                    return _from_tables(path, list({x.key: x for x in nordic + entries}.values()))
            return _from_tables(path, entries)
    except FileError as error:
        raise CaseError(str(error)) from None
    except OSError as error:
        raise CaseError(f"{error.filename or source} cannot be read: {error.strerror}.") from None


def _locate(source: str | os.PathLike[str]) -> Path:
    path = as_path(source)
    name = os.fspath(source)  # unlike a Path, it keeps the "./" that asks for a folder
    if source in BUILT_IN or (name in BUILT_IN and not path.exists()):
        built_in = DATA / name
        if (path / "units.csv").is_file() and not path.samefile(built_in):
            raise CaseError(
                f"{source!r} is both a built-in case and a folder here. For the folder, write "
                f"'./{source}'. For the built-in case, rename the folder."
            )
        return built_in
    if path.exists():
        return path
    beside = [str(other) for other in path.parent.glob("*")]
    guess = nearest(path, BUILT_IN) or nearest(path, beside, 0.85)
    hint = f" Did you mean {guess!r}?" if guess else ""
    raise CaseError(
        f"{name} does not exist.{hint} Give a folder, an .xlsx or .nc file, or a built-in case: "
        f"{listing(BUILT_IN)}."
    )


def _from_netcdf(path: Path) -> xr.Dataset:
    case = read_netcdf(path, "case")
    if "buses_i" in case.dims:
        raise CaseError(f"{path} is a PyPSA network. Import it with from_pypsa() or `convert`.")
    try:
        return check_case(Format(stored_version(path)).upgrade(case))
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
    version = manifest.get("format_version", FORMAT_VERSION)
    format = Format(version, manifest.get("tables", ()), manifest.get("empty", ()))
    place, faults = str(path), list[str]()
    tables, others = find.find_tables(place, entries, format, faults), find.other_tables(entries)
    find.check_other_files(path, entries, format, faults)
    find.check_misnamed(place, others, tables, format, faults)
    case = assemble(tables, faults, format)
    if not tables.get("availability"):
        find.check_profiles(place, others, case, format, faults)
        refuse(faults)
    return case.assign_attrs(manifest.get("attributes", {}))


def _from_frames(frames: Mapping[str, pd.DataFrame]) -> xr.Dataset:
    faults, entries = [], []
    for name, frame in frames.items():
        if key(name) not in KEYS:
            faults.append(f"{quote(name)} is not a table of a case. {suggest(name, KEYS)}")
        elif key(name) in REQUIRED_TABLES or not (frame is None or getattr(frame, "empty", False)):
            entries.append(Entry(name, key(name), partial(_frame, name, frame)))
    tables = find.find_tables("The mapping", entries, Format(), faults)
    case = assemble(tables, faults, Format())
    return case.assign_attrs(getattr(frames.get("nodes"), "attrs", {}))


def _frame(name: str, frame: object, headers: Collection[str]) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise FileError(f"Table {name!r} is a {type(frame).__name__}. Give a pandas DataFrame.")
    return from_frame(f"Table {name!r}", frame)

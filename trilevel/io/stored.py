"""Store a result or a frontier, and load it back whole."""

import os

import xarray as xr

from trilevel.case.fields import KEYS
from trilevel.faults import FileError
from trilevel.io.files.netcdf import read_netcdf, write_netcdf
from trilevel.io.files.store import (
    as_path,
    format_of,
    manifest_name,
    open_tables,
    read_manifest,
    write_tables,
)
from trilevel.io.files.tidy import from_tables, to_tables


def save_result(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Save a result or a frontier, with its units and attributes.

    The `path` is a netCDF file (``.nc``), a workbook (``.xlsx``), or a folder for tidy CSV files.
    A failed or interrupted save leaves what was there before. Other files in a folder stay.
    """
    if not isinstance(result, xr.Dataset):
        raise TypeError(f"A result is an xarray Dataset, not {type(result).__name__}.")
    target = as_path(path)
    if format_of(target) == "netcdf":
        write_netcdf(target, result, "result")
    else:
        reserved = [*KEYS, manifest_name("case"), manifest_name("result")]  # it may join its case
        write_tables(target, "result", *to_tables(result, reserved))


def load_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load a result or a frontier as `save_result` stored it.

    A path that holds none, a damaged one, or one in a newer format raises a `ValueError`.
    """
    source = as_path(path)
    if not source.exists():
        raise FileError(f"{source} does not exist.")
    if format_of(source) == "netcdf":
        return read_netcdf(source, "result")
    manifest = manifest_name("result")
    with open_tables(source) as entries:
        contents = read_manifest(entries, "result")
        if not contents:
            raise FileError(
                f"{source} holds no saved result: it lacks the table {manifest!r}. "
                "To open a case, use load_case()."
            )
        try:
            return from_tables(str(source), entries, contents)
        except (KeyError, TypeError, IndexError):
            raise FileError(f"{source}: {manifest!r} is damaged. Save the result again.") from None

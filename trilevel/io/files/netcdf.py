"""netCDF files, which hold any Dataset whole."""

import json
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from trilevel.case import limits
from trilevel.faults import FileError, quote
from trilevel.io.files.atomic import replacing
from trilevel.io.files.stamp import FORMAT_VERSION, check_version, to_json

_STAMP = "trilevel"
"""The attribute that holds, as JSON, what netCDF itself would lose."""


def write_netcdf(path: Path, dataset: xr.Dataset, kind: str) -> None:
    """Write a Dataset, marked as a `kind` of thing such as "case"."""
    stored = dataset.drop_encoding()
    dtypes = {}
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "OUTM":
            dtypes[name] = variable.dtype.str if variable.dtype.kind != "T" else "O"
            if bad := [item for item in variable.values.flat if "\0" in str(item)]:
                raise FileError(f"netCDF cannot hold the NUL in {quote(bad[0])}. Remove it.")
    native = {name: value for name, value in dataset.attrs.items() if _is_native(name, value)}
    stamp = {"kind": kind, "dtypes": dtypes, "attributes": dataset.attrs}
    stored.attrs = native | {"format_version": FORMAT_VERSION, _STAMP: to_json(stamp)}
    large = [name for name, array in stored.data_vars.items() if array.size > 10_000]
    packing = {name: {"zlib": True, "complevel": 1} for name in large if name not in dtypes}
    with replacing(path, keep=_kind_of(path) != kind) as draft:
        stored.to_netcdf(draft, engine="netcdf4", encoding=packing)


def read_netcdf(path: Path, kind: str) -> xr.Dataset:
    """Read a whole file into memory. One that trilevel did not write is taken as it comes."""
    try:
        check_header(path)
        dataset = xr.load_dataset(path.resolve(), engine="netcdf4", decode_timedelta=False)
        return _restore(path, dataset.drop_encoding(), kind)
    except (FileError, PermissionError):
        raise
    except (OSError, RuntimeError, ValueError, KeyError, TypeError) as error:
        raise FileError(
            f"{path} cannot be read as netCDF ({error}). It may be empty or damaged. Save it again."
        ) from None


def _restore(path: Path, dataset: xr.Dataset, kind: str) -> xr.Dataset:
    if _STAMP not in dataset.attrs:
        return dataset
    stamp = json.loads(dataset.attrs.pop(_STAMP))
    if (found := stamp["kind"]) != kind:
        raise FileError(f"{path} holds a {found}, not a {kind}. Open it with load_{found}().")
    for name in stamp["dtypes"].keys() & dataset.variables.keys():
        variable, dtype = dataset.variables[name], np.dtype(stamp["dtypes"][name])
        if dtype.kind == "U":  # another program may have put longer text in
            dtype = np.result_type(dtype, variable.values.astype(str).dtype)
        dataset[name] = (variable.dims, variable.values.astype(dtype), variable.attrs)
    dataset.attrs.pop("format_version", None)
    dataset.attrs = stamp["attributes"] | {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in dataset.attrs.items()
    }
    return dataset


def check_header(path: Path) -> None:
    """Check the version and the sizes. A small packed file can declare huge arrays."""
    import netCDF4

    with netCDF4.Dataset(path.resolve()) as file:
        check_version(path, file.__dict__.get("format_version", FORMAT_VERSION))
        remedy, total = "Store a part of it.", 0
        for name, variable in file.variables.items():
            total += (cells := prod(variable.shape))
            limit = limits.MAX_TABLE_CELLS if variable.dtype is str else limits.MAX_ARRAY_CELLS
            limits.check_limit(f"{path}, variable {quote(name)},", cells, limit, "cells", remedy)
        limits.check_limit(str(path), total, limits.MAX_DATASET_CELLS, "cells", remedy)


def _kind_of(path: Path) -> str | None:
    """What trilevel stored in a file, if it wrote it."""
    import netCDF4

    try:
        with netCDF4.Dataset(path.resolve()) as file:
            return json.loads(file.__dict__[_STAMP])["kind"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _is_native(name: str, value: Any) -> bool:
    """Whether netCDF gives this attribute back as it is, so that other programs can see it."""
    simple = isinstance(value, str | float) or (type(value) is int and abs(value) < 2**63)
    return simple and str(name).isidentifier() and not name.startswith("_")

"""netCDF files, which hold any Dataset whole."""

import json
import re
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import NetCDF4DataStore

from trilevel.case import limits
from trilevel.faults import FileError, quote
from trilevel.io.files.atomic import replacing
from trilevel.io.files.names import dtype_name, from_plain_names, to_plain_names
from trilevel.io.files.stamp import FORMAT_VERSION, check_version, to_json

_STAMP = "trilevel"
"""The attribute that holds, as JSON, what netCDF itself would lose."""
_ASCII_PATHS_ONLY = sys.platform == "win32"
"""There, the library finds no other file. Its bytes then pass through memory."""

_LOCK = threading.RLock()
"""The library crashes under two threads. xarray's own lock can stay held after Ctrl-C."""


def write_netcdf(path: Path, dataset: xr.Dataset, kind: str) -> None:
    """Write a Dataset, marked as a `kind` of thing such as "case"."""
    stored, names = to_plain_names(dataset.drop_encoding())
    stamp: dict[str, Any] = {"kind": kind, "names": names, "order": list(stored.data_vars)}
    stamp |= {"attributes": dataset.attrs, "attributes of": {}, "dtypes": {}}
    for name, variable in list(stored.variables.items()):
        if variable.dtype.kind in "OUTMm":
            stamp["dtypes"][name] = dtype_name(variable)
            if bad := [item for item in variable.values.flat if "\0" in str(item)]:
                raise FileError(f"netCDF cannot hold the NUL in {quote(bad[0])}. Remove it.")
        elif variable.size > 10_000:
            variable.encoding = {"zlib": True, "complevel": 1}
        if len(variable.attrs) > len(plain := _descriptions(variable)):
            stamp["attributes of"][name], variable.attrs = variable.attrs, plain
        if variable.dtype.kind == "m":
            stored[name] = variable.astype("int64")
    stored.attrs = {name: x for name, x in dataset.attrs.items() if _is_native(name, x)}
    stored.attrs |= {"format_version": FORMAT_VERSION, _STAMP: to_json(stamp)}
    with replacing(path, lambda: _must_keep(path, dataset, kind), quiet=kind == "case") as draft:
        try:
            with _opened(draft, "w") as file:
                stored.dump_to_store(NetCDF4DataStore(file, lock=False))
        except RuntimeError as error:  # all that the library says of a full disk
            raise OSError(str(error)) from None


def read_netcdf(path: Path, kind: str) -> xr.Dataset:
    """Read a whole file into memory. One that trilevel did not write is taken as it comes."""
    try:
        with _opened(path) as file:
            _check_header(path, file)
            store = NetCDF4DataStore(file, lock=False)
            dataset = xr.open_dataset(store, engine="store", decode_timedelta=False).load()
        dataset.set_close(None)
        return _restore(path, dataset.drop_encoding(), kind)
    except (FileError, PermissionError):
        raise
    except (OSError, RuntimeError, ValueError, KeyError, TypeError) as error:
        raise FileError(
            f"{path} cannot be read as netCDF ({error}). It may be empty or damaged. Save it again."
        ) from None


def _needs_memory(path: Path) -> bool:
    return _ASCII_PATHS_ONLY and not str(path.resolve()).isascii()


@contextmanager
def _opened(path: Path, mode: Any = "r") -> Iterator[Any]:
    import netCDF4

    path = path.resolve()  # or the library may take it for a web address
    with _LOCK:
        if in_memory := _needs_memory(path):
            memory: Any = path.read_bytes() if mode == "r" else 1
            file = netCDF4.Dataset("memory", mode, memory=memory)
        else:
            file = netCDF4.Dataset(path, mode)
        try:
            yield file
        finally:
            content = file.close()
        if in_memory and mode == "w":
            path.write_bytes(content)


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
    for name, variable in dataset.variables.items():
        variable.attrs = stamp.get("attributes of", {}).get(name, {}) | variable.attrs
    dataset.attrs.pop("format_version", None)
    dataset.attrs = stamp["attributes"] | {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in dataset.attrs.items()
    }
    order = [name for name in stamp.get("order", ()) if name in dataset]
    dataset = dataset[list(dict.fromkeys([*order, *dataset.variables]))]
    return from_plain_names(dataset, stamp.get("names", {}))


def variable_names(path: Path) -> list[str]:
    """What a file holds; nothing if it is not netCDF."""
    with suppress(OSError), _opened(path) as file:
        return list(file.variables)
    return []


def stored_version(path: Path) -> float:
    """The version of the format that a file is stamped with; the current one if it has none."""
    with _opened(path) as file:
        return check_version(path, file.__dict__.get("format_version", FORMAT_VERSION))


def check_header(path: Path) -> None:
    """Check the version and the sizes. A small packed file can declare huge arrays."""
    with _opened(path) as file:
        _check_header(path, file)


def _check_header(path: Path, file: Any) -> None:
    check_version(path, file.__dict__.get("format_version", FORMAT_VERSION))
    remedy, total = "Store a part of it.", 0
    for name, variable in file.variables.items():
        total += (cells := prod(variable.shape))
        limit = limits.MAX_TABLE_CELLS if variable.dtype is str else limits.MAX_ARRAY_CELLS
        limits.check_limit(f"{path}, variable {quote(name)},", cells, limit, "cells", remedy)
    limits.check_limit(str(path), total, limits.MAX_DATASET_CELLS, "cells", remedy)


def _must_keep(path: Path, dataset: xr.Dataset, kind: str) -> bool:
    """Only a result may replace another without a trace, or a case the same case.

    `replacing` compares their bytes. But a file written through memory carries the time.
    """
    if kind == "case" and not _needs_memory(path):
        return True
    with suppress(OSError, RuntimeError, ValueError, KeyError, TypeError):
        with _opened(path) as file:
            found = json.loads(file.__dict__[_STAMP])["kind"]
            is_current = not file.groups and file.__dict__.get("format_version") == FORMAT_VERSION
        if found == kind == "case":
            return not (is_current and read_netcdf(path, kind).identical(dataset))
        return found != kind
    return True


def _descriptions(variable: xr.Variable) -> Mapping[str, str]:
    """The attributes that only describe. Others, such as "days since 2030", change the values."""
    texts = {name: variable.attrs.get(name) for name in ("units", "long_name")}
    if variable.dtype.kind == "M":
        return {}
    return {k: text for k, text in texts.items() if isinstance(text, str) and "since" not in text}


def _is_native(name: str, value: Any) -> bool:
    """Whether netCDF gives this attribute back as it is, so that other programs can see it."""
    simple = isinstance(value, float) or (type(value) is int and abs(value) < 2**63)
    simple |= isinstance(value, str) and "\0" not in value
    return simple and name != "coordinates" and bool(re.fullmatch(r"[A-Za-z]\w*", str(name), re.A))

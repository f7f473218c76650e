"""Any Dataset as tidy tables, and back.

Scalars stand in ``summary``. A dimension's labels, and all that varies by it alone, stand in a
table such as ``by_node``. Every other variable has a table of its own, with one value in each row.
"""

import re
from collections.abc import Callable, Collection, Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from trilevel.case import limits
from trilevel.case.cells import Cell
from trilevel.faults import CellError, FileError, quote, report
from trilevel.io.files.labels import read_label
from trilevel.io.files.names import dtype_name, from_plain_names, to_plain_names, unique_name
from trilevel.io.files.sheet import Sheet, read_truth
from trilevel.io.files.store import Entry
from trilevel.io.files.table import Columns, key

DENSE_ROWS = 100_000
"""A longer table leaves out the rows of its usual value, 0 or blank."""
_FORBIDDEN = ["history", "con", "prn", "aux", "nul"]  # as a sheet by Excel, as a file by Windows
_FORBIDDEN += [f"{port}{k}" for port in ("com", "lpt") for k in range(10)]


def to_tables(
    dataset: xr.Dataset, reserved: Collection[str]
) -> tuple[dict[str, Columns], dict[str, Any]]:
    """The tables, none with a `reserved` name, and the layout that `from_tables` needs."""
    for name, variable in dataset.variables.items():
        _check_storable(str(name), variable)
    dataset, names = to_plain_names(dataset)
    labels = {dim: _labels(dataset[dim].values) for dim in dataset.sizes}
    summary: list[tuple[Any, Any, str]] = []
    tables: dict[str, Any] = {"summary": {}}
    tables |= {f"by_{dim}": {dim: labels[dim]} for dim in labels}
    taken = {key(name) for name in (*tables, *reserved, *_FORBIDDEN)}
    layout: dict[Any, dict[str, Any]] = {}
    for name, variable in dataset.variables.items():
        values, unit = _storable(variable.values), _shown(variable.attrs.get("units", ""))
        header = f"{name} ({unit})" if unit not in ("", "1") and len(unit) < 36 else str(name)
        layout[name] = {"dims": variable.dims, "dtype": dtype_name(variable)}
        layout[name]["attrs"] = variable.attrs
        if variable.ndim == 0:
            summary.append((name, values.item(), unit))
        elif variable.ndim > 1:
            kept, fill = _rows_to_keep(values)
            table = unique_name(str(name), taken, 31)
            layout[name] |= {"fill": fill, "table": table, "rows": int(kept.sum())}
            index = zip(variable.dims, np.nonzero(kept), strict=True)
            tables[table] = {dim: labels[dim][k] for dim, k in index} | {header: values[kept]}
        elif name not in labels:
            tables[f"by_{variable.dims[0]}"][header] = values
    for name, value in dataset.attrs.items():  # for people; the manifest has them with their types
        if (label := _shown(name)) and label not in dataset.variables:
            summary.append((label, value if isinstance(value, int | float) else _shown(value), ""))
    columns = np.array(summary, object).reshape(-1, 3).T
    tables["summary"] = dict(zip(("name", "value", "unit"), columns, strict=True))
    contents = {"sizes": dict(dataset.sizes), "coords": list(dataset.coords), "variables": layout}
    return tables, contents | {"attributes": dataset.attrs, "names": names}


def from_tables(place: str, entries: list[Entry], contents: Mapping[str, Any]) -> xr.Dataset:
    """Rebuild a Dataset. Rows are matched by their labels, so they may have been sorted."""
    sizes, layout = contents["sizes"], contents["variables"]
    cells = [prod(sizes[dim] for dim in about["dims"]) for about in layout.values()]
    limits.check_limit(place, sum(cells), limits.MAX_DATASET_CELLS, "cells")
    dtypes = dict.fromkeys(sizes, "int64")  # a dimension without labels has positions instead
    dtypes |= {name: about["dtype"] for name, about in layout.items()}
    by_key = {entry.key: entry for entry in entries}

    def open_table(name: str, columns: list[str], rows: int | None = None) -> Sheet:
        if key(name) not in by_key:
            raise FileError(f"{place} lacks the table {quote(name)}. Restore it.")
        numeric = [c for c in columns if c == "value" or np.dtype(dtypes.get(c, "O")).kind == "f"]
        sheet = Sheet(by_key[key(name)].read(columns), {c: c for c in columns}, numeric=numeric)
        if missing := [column for column in columns if column not in sheet]:
            raise FileError(f"{sheet.place} lacks the column {quote(missing[0])}. Restore it.")
        if rows not in (None, len(sheet)):
            raise FileError(f"{sheet.place} has {len(sheet):,} rows of {rows:,}. Restore it.")
        return sheet

    scalars = {name: dtypes[name] for name, about in layout.items() if not about["dims"]}
    values = _read_scalars(open_table("summary", ["name", "value"]), scalars)
    for dim, size in sizes.items():
        names = [dim, *(name for name, about in layout.items() if about["dims"] == [dim])]
        sheet = open_table(f"by_{dim}", names, size)
        columns = {name: _read_column(sheet, name, dtypes[name]) for name in names}
        _refuse_labels(sheet, pd.Index(columns[dim]).duplicated())
        order = slice(None) if dim in layout else np.argsort(columns[dim])
        values |= {name: column[order] for name, column in columns.items()}
    for name, about in layout.items():
        if len(dims := about["dims"]) > 1:
            sheet = open_table(about["table"], [*dims, name], about["rows"])
            found = {dim: _read_column(sheet, dim, dtypes[dim]) for dim in dims}
            index = pd.DataFrame({d: pd.Index(values[d]).get_indexer(found[d]) for d in dims})
            _refuse_labels(sheet, (index < 0).any(axis=1) | index.duplicated())
            values[name] = np.full([sizes[dim] for dim in dims], about["fill"], dtypes[name])
            values[name][tuple(index.to_numpy().T)] = _read_column(sheet, name, dtypes[name])
    variables = {name: (v["dims"], values[name], v["attrs"]) for name, v in layout.items()}
    coords = {name: variables.pop(name) for name in contents["coords"]}
    dataset = xr.Dataset(variables, coords, contents["attributes"])
    return from_plain_names(dataset, contents.get("names", {}))


def _read_scalars(summary: Sheet, dtypes: Mapping[str, str]) -> dict[str, NDArray]:
    cells = dict(zip(summary.labels("name"), summary.cells("value"), strict=True))
    values = {}
    for name, dtype in dtypes.items():
        if name not in cells:
            raise FileError(f"{summary.place} lacks the row {quote(name)}. Restore it.")
        try:
            values[name] = np.array(_parser(summary, np.dtype(dtype))(cells[name]), dtype)
        except CellError as error:
            raise FileError(f"{summary.place}, row {quote(name)}: {error}") from None
    return values


def _read_column(sheet: Sheet, column: str, dtype: str) -> NDArray:
    values = sheet.read(column, _parser(sheet, np.dtype(dtype)), np.zeros((), dtype).item(), dtype)
    if sheet.faults:
        raise FileError(report(sheet.faults))
    return values


def _parser(sheet: Sheet, dtype: np.dtype) -> Callable[[Cell], Any]:
    def no_unit(unit: str) -> int:
        if unit:
            raise CellError(f"{quote(unit)} follows the number. Remove it.")
        return 0

    def number(cell: Cell) -> float:
        value = float(cell) if cell in ("inf", "-inf") else sheet.number(cell, no_unit)
        return np.nan if value is None else value

    def whole(cell: Cell) -> int:
        text, span = read_label(cell), np.iinfo(dtype)
        if not re.fullmatch(r"-?\d{1,20}", text) or not span.min <= int(text) <= span.max:
            raise CellError(f"{quote(text)} is not a whole number. Restore it.")
        return int(text)

    parsers = {"f": number, "i": whole, "u": whole, "b": read_truth}
    return parsers.get(dtype.kind, read_label)


def _refuse_labels(sheet: Sheet, where: Any) -> None:
    sheet.fault(where, "", "its labels are unknown or repeated. Restore them.")
    if sheet.faults:
        raise FileError(report(sheet.faults))


def _labels(values: NDArray) -> NDArray:
    """Numbers that a workbook's 16 digits could not tell apart are written as text."""
    if values.dtype.kind == "f" and len({f"{x:.16g}" for x in values}) < len(values):
        return values.astype(str)
    return _storable(values)


def _storable(values: NDArray) -> NDArray:
    if values.dtype.kind == "M":
        return values.astype(str)
    return values.astype(object) if values.dtype.kind == "T" else values


def _check_storable(name: str, variable: xr.Variable) -> None:
    values = variable.values
    if values.dtype.kind not in "biufUTM" and not all(isinstance(v, str) for v in values.flat):
        raise FileError(f"Tables cannot hold {quote(name)}: it is neither numbers nor text.")
    if len(set(variable.dims)) < variable.ndim:
        raise FileError(f"{quote(name)} has one dimension twice. Rename one, or save as .nc.")


def _shown(value: Any) -> str:
    """A short line of text, for people to read."""
    return re.sub(r"[\0-\x20]+", " ", str(value)[:1000]).strip()


def _rows_to_keep(values: NDArray) -> tuple[NDArray, float]:
    """Which values get a row, and the value of the others."""
    if values.size <= DENSE_ROWS or values.dtype.kind != "f":
        return np.ones(values.shape, bool), 0
    blank, zero = np.isnan(values), values == 0
    return (~blank, np.nan) if blank.sum() > zero.sum() else (~zero, 0)

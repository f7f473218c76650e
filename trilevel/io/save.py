"""Save a case, in a form that loads back the same and that people can edit."""

import os
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case.check import check_case
from trilevel.case.fields import FIELDS, KEYS, UNIT, fields_of
from trilevel.io.files.netcdf import write_netcdf
from trilevel.io.files.store import as_path, format_of, write_tables
from trilevel.io.relate import lookalikes

Columns = dict[str, NDArray]


def save_case(case: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Check a case and save it.

    A failed or interrupted save leaves what was there before. Other files in a folder stay, and a
    table or file that `save_case` did not write is kept as a ``.bak`` copy when it is replaced.

    Parameters
    ----------
    case
        The case.
    path
        A folder for CSV files, a workbook (``.xlsx``) or a netCDF file (``.nc``).
    """
    case, target = check_case(case), as_path(path)
    if format_of(target) == "netcdf":
        write_netcdf(target, case, "case")
        return
    tables = to_tables(case)
    notes = {
        f"unit of {field.column} in {field.table}": field.unit
        for field in FIELDS
        if field.column in tables.get(field.table, ()) and field.unit not in ("", "1")
    }
    write_tables(target, "case", tables, {"attributes": case.attrs}, notes, reserved=KEYS)


def to_tables(case: xr.Dataset) -> dict[str, Columns]:
    """The tables of a checked case."""
    emissions = case["emissions"].values
    usual = np.array([_commonest(rates.ravel().tolist()) for rates in emissions.swapaxes(0, 1)])
    tables = {name: _table(case, name) for name in ("nodes", "lines", "links") if name[:-1] in case}
    tables["sources"] = {"source": case["source"].values, "emissions": usual}
    tables["sources"] |= _table(case, "sources")
    tables["units"] = _units(case, usual)
    if "conduct" in case or lookalikes(case["firm"].values):
        tables["firms"] = _table(case, "firms")
    tables["days"] = _table(case, "days")
    tables["demand"] = _table(case, "demand", ~np.isnan(case["slope"].values))
    tables["availability"] = _availability(case)
    return tables


def _table(case: xr.Dataset, name: str, listed: NDArray | None = None) -> Columns:
    """A row for each `listed` combination of a table's keys; by default, for each label."""
    dims = [dim for dim in KEYS[name] if dim in case.dims]
    index: Any = (slice(None),) if listed is None else np.nonzero(listed)
    columns = {dim: case[dim].values[k] for dim, k in zip(dims, index, strict=True)}
    fields = [field for field in fields_of(name) if field.variable in case]
    return columns | {field.column: case[field.variable].values[index] for field in fields}


def _units(case: xr.Dataset, usual: NDArray) -> Columns:
    own_rate = case["emissions"].values != usual[:, None]
    listed = own_rate | (case["capacity"].values > 0)
    for name in ("cost", "ramp", "max_capacity_factor"):
        if name in case:
            listed |= ~np.isnan(case[name].values)
    listed[~listed.any(axis=(1, 2)), 0, 0] = True  # a firm exists only through its rows here
    table = _table(case, "units", listed)
    table["emissions"] = np.where(own_rate[listed], table["emissions"], np.nan)
    if not own_rate.any():
        del table["emissions"]
    return table


def _availability(case: xr.Dataset) -> Columns:
    """For each source and node, the series that firms share, and that of each that differs."""
    values = case["availability"].values
    series = values.reshape(*values.shape[:3], -1)
    firms = case["firm"].values
    names, chosen = [], []
    for source, node in np.argwhere(series.min(axis=(0, 3)) < 1).tolist():
        own = [row.tobytes() for row in series[:, source, node]]
        shared, full = _commonest(own), np.ones(series.shape[-1]).tobytes()
        if own.count(shared) == 1 < len(own):
            shared = full
        if shared != full:
            names.append("")
            chosen.append((own.index(shared), source, node))
        for firm in (firm for firm, row in enumerate(own) if row != shared):
            names.append(firms[firm])
            chosen.append((firm, source, node))

    unit = tuple(np.array(chosen, int).reshape(-1, len(UNIT)).T)
    which, *times = np.indices((len(chosen), *values.shape[3:])).reshape(values.ndim - 2, -1)
    index = zip(
        case["availability"].dims[1:], (unit[1][which], unit[2][which], *times), strict=True
    )
    table = {"firm": np.array(names, object)[which]} if any(names) else {}
    table |= {str(dim): case[dim].values[k] for dim, k in index}
    return table | {"availability": values[unit].ravel()}


def _commonest(items: list[Any]) -> Any:
    return Counter(items).most_common(1)[0][0]

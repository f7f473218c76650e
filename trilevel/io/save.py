"""Save a case, in a form that loads back the same and that people can edit."""

import os
from collections.abc import Mapping
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from trilevel.case import check_case
from trilevel.case.fields import IN_ORDER, KEYS, TIME, fields_of
from trilevel.case.periods import differs, ever
from trilevel.io.data_checks import has_no_open_line, may_run
from trilevel.io.files.netcdf import write_netcdf
from trilevel.io.files.store import as_path, format_of, to_frame, write_tables
from trilevel.io.relate import lookalikes

Columns = dict[str, NDArray]


def save_case(case: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Check a case and save it, with the units of measure in its headers.

    The `path` is a folder for CSV files, a workbook (``.xlsx``) or a netCDF file (``.nc``).
    A failed or interrupted save leaves what was there before. A case or file that is replaced is
    kept as a ``.bak`` copy. Other files in a folder stay.
    """
    case, target = check_case(case), as_path(path)
    if format_of(target) == "netcdf":
        write_netcdf(target, case, "case")
        return
    tables = _tables(case)
    for name, table in tables.items():  # EUR, unlike €, survives whatever encoding an editor picks
        units = {f.column: f" ({f.unit})" for f in fields_of(name) if f.unit not in ("", "1")}
        tables[name] = {k + units.get(k, "").replace("€", "EUR"): x for k, x in table.items()}
    empty = [name for name, table in tables.items() if not any(map(len, table.values()))]
    contents = {"attributes": case.attrs, "empty": empty}
    write_tables(target, "case", tables, contents, reserved=KEYS)


def to_tables(case: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables of a case, to edit and to give to `load_case` again.

    There is a pandas DataFrame for each table that has rows. They load back as the same case, whose
    attributes travel in the ``attrs`` of ``"nodes"``.
    """
    case = check_case(case)
    frames = {name: to_frame(table, typed=True) for name, table in _tables(case).items()}
    frames["nodes"].attrs = case.attrs
    return {name: frame for name, frame in frames.items() if len(frame)}


def _tables(case: xr.Dataset) -> dict[str, Columns]:
    """The tables of a checked case."""
    tables = _lists_by_period(case) if "period" in case.dims else _lists(case)
    has_demand = case["slope"].notnull() | (case.get("fixed", 0) != 0)
    tables["demand"] = _table(case, "demand", ever(has_demand))
    tables["availability"] = _availability(case)
    if "storage" in case.dims:
        fed = ever(case["inflow"] > 0) | ever(case["charge_power"] == 0)
        if fed.any():
            tables["inflow"] = _table(case, "inflow", fed)
    if "volume" in case:
        tables["contracts"] = _table(case, "contracts", ever(case["volume"] > 0))
    return {name: tables[name] for name in KEYS if name in tables}


def _lists(case: xr.Dataset) -> dict[str, Columns]:
    """The tables that list a period's lines, units, days and so on, with their costs."""
    usual = _usual_emissions(case)
    listed = {"nodes": "node", "days": "day", "storage": "storage", "projects": "project"}
    tables = {name: _table(case, name) for name, dim in listed.items() if dim in case.dims}
    tables |= {f"{kind}s": _branches(case, kind) for kind in ("line", "link") if kind in case.dims}
    tables["sources"] = {"source": case["source"].values, "emissions": usual}
    tables["sources"] |= _table(case, "sources")
    tables["units"] = _units(case.assign(cost=_at_first_time(case["cost"])), usual)
    if "conduct" in case or lookalikes(case["firm"].values):
        tables["firms"] = _table(case, "firms")
    if "day" in case["cost"].dims:
        tables["costs"] = _costs(case)
    return tables


def _lists_by_period(case: xr.Dataset) -> dict[str, Columns]:
    """A row that all periods share stands once, and any other names its period."""
    periods = case["period"].values
    parts = [_lists(case.sel(period=period, drop=True)) for period in periods]
    tables = parts[0] | {"periods": _table(case, "periods")}
    for name in parts[0]:
        frames = [pd.DataFrame(part[name]) for part in parts]
        if all(map(frames[0].equals, frames)):
            continue
        rows = pd.concat(frames, keys=periods, names=["period"]).reset_index("period")
        keys = [dim for dim in KEYS[name] if dim in rows]
        rows[keys] = rows[keys].astype(object).fillna("")
        count = rows.groupby(list(rows.columns[1:]), dropna=False)["period"].transform("size")
        if name != "costs":  # there a period's row for all firms would override the shared one
            rows.loc[count == len(periods), "period"] = ""
        rows = rows.drop_duplicates()[[*keys, *rows.columns.drop(keys)]]
        tables[name] = {str(column): values.to_numpy() for column, values in rows.items()}
    return tables


def _usual_emissions(case: xr.Dataset) -> NDArray:
    """Each source's rate: that of most of its units."""
    usual = []
    for k in range(case.sizes["source"]):
        rates, exists = case["emissions"].values[:, k], case["capacity"].values[:, k] > 0
        usual.append(mode((rates[exists] if exists.any() else rates.ravel()).tolist()))
    return np.array(usual)


def _table(
    case: xr.Dataset, name: str, listed: Any = None, blank: Mapping[str, NDArray] = {}
) -> Columns:
    """A row for each label, or for each `listed` combination of the table's first keys.

    The other keys take all their labels, so no series has holes. A key is empty where `blank` says.
    """
    names = {f.column: "cost" if name == "costs" else f.variable for f in fields_of(name)}
    variables = {column: case.variables[x] for column, x in names.items() if x in case}
    used = {*KEYS[name], *(dim for variable in variables.values() for dim in variable.dims)}
    dims = [dim for dim in IN_ORDER if dim in used and dim in case.dims]
    first = np.nonzero(np.ones(case.sizes[dims[0]]) if listed is None else np.asarray(listed))
    others = [] if listed is None else [case.sizes[dim] for dim in dims[len(first) :]]
    which, *rest = np.indices([len(first[0]), *others]).reshape(len(others) + 1, -1)
    index = (*(k[which] for k in first), *rest)
    columns = {dim: case[dim].values[k] for dim, k in zip(dims, index, strict=False)}
    for dim in blank.keys() & columns.keys():
        columns[dim] = np.where(
            blank[dim][index[: blank[dim].ndim]], "", columns[dim].astype(object)
        )
    for column, variable in variables.items():
        columns[column] = variable.values[tuple(index[dims.index(str(x))] for x in variable.dims)]
    return columns


def _at_first_time(values: xr.DataArray) -> xr.DataArray:
    return values.isel(dict.fromkeys(TIME, 0), missing_dims="ignore", drop=True)


def _varies(values: xr.DataArray) -> xr.DataArray:
    return ever(differs(values, day=0, hour=0))


def _branches(case: xr.Dataset, kind: str) -> Columns:
    """One row for a line or link or, if its capacities vary, one for each time."""
    varies = (_varies(case[f"{kind}_capacity"]) | _varies(case[f"{kind}_capacity_reverse"])).values
    if kind == "line" and has_no_open_line(case):  # bare zeros would be taken for MATPOWER's
        varies[:] = True
    if not varies.any():
        return _table(case.isel(day=0, hour=0, missing_dims="ignore", drop=True), f"{kind}s")
    listed = np.zeros((len(varies), *case["slope"].shape[1:]), bool)
    listed[varies] = True
    listed.reshape(len(varies), -1)[:, 0] = True  # the one row of each other branch
    return _table(case, f"{kind}s", listed, dict.fromkeys(TIME, ~varies))


def _units(case: xr.Dataset, usual: NDArray) -> Columns:
    own_rate = case["emissions"].values != usual[:, None]
    listed = own_rate | (case["capacity"].values > 0)
    for field in fields_of("units"):
        if field.variable in case and field.column not in ("capacity", "emissions"):
            listed |= ~np.isnan(case[field.variable].values)
    listed[~listed.any(axis=(1, 2)), 0, 0] = True  # a firm keeps its place through its rows here
    table = _table(case, "units", listed)
    table["emissions"] = np.where(own_rate[listed], table["emissions"], np.nan)
    if not own_rate.any():
        del table["emissions"]
    return table


def _costs(case: xr.Dataset) -> Columns:
    """One series for a source whose units all share it, and else one for each unit that varies."""
    cost = case["cost"]
    listed, exists = _varies(cost).values, _at_first_time(cost).notnull().values
    shared = np.zeros_like(listed)
    for source in np.flatnonzero(listed.any(axis=(0, 2))):
        series = cost.values[:, source][exists[:, source]]
        if (series == series[0]).all():
            shared[:, source] = True
            listed[:, source].flat[listed[:, source].argmax() + 1 :] = False
    return _table(case, "costs", listed, {"firm": shared, "node": shared})


def _availability(case: xr.Dataset) -> Columns:
    """For each source and node, the series that firms share, and that of each that differs."""
    values = case["availability"].values
    series = values.reshape(*values.shape[:3], -1)
    listed, for_all = np.zeros((2, *values.shape[:3]), bool)
    always_1 = np.ones(series.shape[-1]).tobytes()
    for source, node in np.argwhere(series.min(axis=(0, 3)) < 1).tolist():
        own = [row.tobytes() for row in series[:, source, node]]
        shared = mode(own)
        if shared == always_1 or own.count(shared) == 1 < len(own):
            listed[:, source, node] = [row != always_1 for row in own]
        else:
            listed[:, source, node] = [row != shared for row in own]
            for_all[own.index(shared), source, node] = True
    # Loading wants rows for every unit of a source that is renewable, or has rows where no unit is.
    runs = may_run(case)
    no_unit = (listed & ~runs) | (for_all & ~runs.any(axis=0))
    in_full = (no_unit | (listed | for_all) & case["renewable"].values[:, None]).any(axis=(0, 2))
    listed |= runs & in_full[:, None] & ~for_all.any(axis=0)
    table = _table(case, "availability", listed | for_all, {"firm": for_all})
    if not listed.any():
        del table["firm"]
    return table

"""Turn the tables of a case into its Dataset."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case.check import check_case, refuse
from trilevel.case.fields import DEFAULTS, REFERENCES, REQUIRED_TABLES, TIMED, VARIABLES, dims_of
from trilevel.io.columns import TIMELESS, CaseTable, read_rows
from trilevel.io.data_checks import check_tables
from trilevel.io.relate import EVERY, Labels, Tables, collect_labels, is_timed, relate, scatter
from trilevel.io.versions import Format


def assemble(tables: Tables, faults: list[str], format: Format) -> xr.Dataset:
    """Build the case, unless there are `faults` so far, or in its tables."""
    for name, rows in tables.items():
        rows.siblings = list(tables.values())
        read_rows(rows)
        if name in REQUIRED_TABLES and rows.position and not rows:
            rows.header_fault("the table has no rows below its header. Add at least one.")
    labels = collect_labels(tables)
    relate(tables, labels)
    refuse(faults + [fault for rows in tables.values() for fault in rows.faults])

    def locate(name: str, at: dict[str, int]) -> str:
        rows = tables[VARIABLES[name].table]
        match = [np.isin(rows.index[dim], (k, EVERY)) for dim, k in at.items() if dim in rows.index]
        found = np.flatnonzero(np.all(match, axis=0))
        row = f", row {rows.row_number(found[0])}" if len(found) else ""
        return f"{rows.place}{row}, column {VARIABLES[name].column!r}: "

    case = check_case(format.upgrade(_dataset(tables, labels)), locate)
    check_tables(case, tables, labels)
    return case


def _dataset(tables: Tables, labels: Labels) -> xr.Dataset:
    demand = tables["demand"].values
    if "load" in demand:
        elasticity = np.abs(demand["elasticity"])
        demand["slope"] = demand["price"] / (elasticity * demand["load"])
        demand["intercept"] = demand["price"] * (1 + 1 / elasticity)

    arrays = {}
    for name, field in VARIABLES.items():
        if (rows := tables.get(field.table)) and field.column in rows.values:
            arrays[name] = _variable(name, rows, labels)

    usual = xr.Variable("source", tables["sources"].values["emissions"])
    arrays["emissions"] = arrays.get("emissions", usual).fillna(usual)
    if costs := tables.get("costs"):
        dims = dims_of(VARIABLES["cost"], labels, timed=True)
        base = arrays["cost"].set_dims({dim: len(labels[dim]) for dim in dims})
        cost = base.values.copy()
        scatter(cost, [costs.index[dim] for dim in dims], costs.values["cost"])
        cost[np.isnan(arrays["cost"].values)] = np.nan  # a row for every firm makes no new units
        arrays["cost"] = xr.Variable(dims, cost)
    coords = {dim: np.array(x, np.int64 if dim == "hour" else object) for dim, x in labels.items()}
    return xr.Dataset(arrays, coords)


def _variable(name: str, rows: CaseTable, labels: Labels) -> xr.Variable:
    field, index = VARIABLES[name], rows.index
    dims = dims_of(field, labels, name in TIMED and "day" in index and any(is_timed(rows)))
    values, where = rows.values[field.column], tuple(index[dim] for dim in dims)
    shape = [len(labels[dim]) for dim in dims]
    array: NDArray = np.full(shape, DEFAULTS.get(name, np.nan), field.dtype)
    if field.column in index:  # a label, in the spelling of the table that introduces it
        known = [*labels.get(REFERENCES[name], ()), ""]
        values = np.array(known, object)[index[field.column]]
    if name in ("capacity", "max_investment"):
        array[... if name == "capacity" else where] = 0  # the rows of one unit add up
        np.add.at(array, where, values)
    elif name == "capacity_reverse":
        array[...] = 0
        np.add.at(array, where, np.nan_to_num(values))
    elif name == "emissions":  # a blank must not erase the rate in another row of the unit
        np.fmax.at(array, where, values)
    elif field.column in TIMELESS:
        given = (values == values) & (values != "")
        array[where[0][given]] = values[given]
    else:
        scatter(array, list(where), values)
    return xr.Variable(dims, array)

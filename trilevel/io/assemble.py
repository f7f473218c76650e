"""Turn the tables of a case into its Dataset."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case import check_case
from trilevel.case.check import refuse
from trilevel.case.fields import DEFAULTS, REFERENCES, REQUIRED_TABLES, TIMED, VARIABLES, dims_of
from trilevel.io.columns import TIMELESS, CaseTable, read_rows
from trilevel.io.data_checks import check_tables
from trilevel.io.relate import (
    EVERY,
    Labels,
    Tables,
    collect_labels,
    coverage,
    is_by_period,
    is_timed,
    relate,
    scatter,
)
from trilevel.io.versions import Format


def assemble(tables: Tables, faults: list[str], format: Format) -> xr.Dataset:
    """Build the case, unless there are `faults` so far, or in its tables."""
    for name, rows in tables.items():
        rows.siblings = list(tables.values())
        read_rows(rows, bool(tables.get("periods")))
        if name in REQUIRED_TABLES and rows.position and not rows:
            rows.header_fault("the table has no rows below its header. Add at least one.")
    labels = collect_labels(tables)
    relate(tables, labels)
    refuse(faults + [fault for rows in tables.values() for fault in rows.faults])

    def locate(name: str, at: dict[str, int]) -> str:
        rows = tables[VARIABLES[name].table]
        match = [np.isin(rows.index[dim], (k, EVERY)) for dim, k in at.items() if dim in rows.index]
        found = np.flatnonzero(np.all(match, axis=0))
        if "period" in at and "period" in rows.index:  # its own row comes first
            found = found[np.argsort(rows.index["period"][found] == EVERY, kind="stable")]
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

    dims = _dims(("source",), sources := tables["sources"])
    usual = xr.Variable(dims, np.zeros([len(labels[dim]) for dim in dims]))
    scatter(usual.values, [sources.index[dim] for dim in dims], sources.values["emissions"])
    arrays["emissions"] = arrays.get("emissions", usual).fillna(usual)
    if costs := tables.get("costs"):
        dims = _dims(dims_of(VARIABLES["cost"], labels, timed=True), costs, tables["units"])
        base = arrays["cost"].set_dims({dim: len(labels[dim]) for dim in dims})
        cost = base.values.copy()
        scatter(cost, [costs.index[dim] for dim in dims], costs.values["cost"])
        cost[np.isnan(base.values)] = np.nan  # a row for every firm makes no new units
        if is_by_period(tables["units"]):
            _check_not_overridden(base, costs)
        arrays["cost"] = xr.Variable(dims, cost)
    coords = {dim: np.array(x, np.int64 if dim == "hour" else object) for dim, x in labels.items()}
    return xr.Dataset(arrays, coords)


def _check_not_overridden(cost: xr.Variable, costs: CaseTable) -> None:
    """A unit's own cost in a period would be lost under a row of costs that names none."""
    row = np.full(cost.shape, -1)
    own = np.where(costs.index["period"] == EVERY, np.arange(len(costs)), -1)
    scatter(row, [costs.index[str(dim)] for dim in cost.dims], own)
    varies = np.fmax.reduce(cost.values) > np.fmin.reduce(cost.values)
    if (k := row[:, varies].max(initial=-1)) >= 0:
        costs.slip("it would override a cost that 'units' gives by period. Name its period.", k)


def _dims(dims: tuple[str, ...], *tables: CaseTable) -> tuple[str, ...]:
    """The period goes first, so that in `scatter` a row that names one overrides all others."""
    return ("period", *dims) if any(map(is_by_period, tables)) else dims


def _variable(name: str, rows: CaseTable, labels: Labels) -> xr.Variable:
    field, index = VARIABLES[name], rows.index
    dims = dims_of(field, labels, name in TIMED and "day" in index and any(is_timed(rows)))
    dims = dims if field.column in TIMELESS else _dims(dims, rows)
    values, where = rows.values[field.column], tuple(index[dim] for dim in dims)
    shape = [len(labels[dim]) for dim in dims]
    array: NDArray = np.full(shape, DEFAULTS.get(name, np.nan), field.dtype)
    if field.column in index:  # a label, in the spelling of the table that introduces it
        known = [*labels.get(REFERENCES[name], ()), ""]
        values = np.array(known, object)[index[field.column]]
    if name in ("capacity", "max_investment", "capacity_reverse", "emissions"):
        array = _of_units(name, rows, labels, shape, where)
    elif field.column in TIMELESS:
        given = (values == values) & (values != "")
        array[where[0][given]] = values[given]
    else:
        scatter(array, list(where), values)
    return xr.Variable(dims, array)


def _of_units(
    name: str, rows: CaseTable, labels: Labels, shape: list[int], where: tuple
) -> NDArray:
    """The rows of one unit add up, but those of a period replace those that name none."""
    values, by_period = rows.values[name], is_by_period(rows)
    array = np.full([shape[0] + by_period, *shape[1:]], 0.0 if name == "capacity" else np.nan)
    if name == "emissions":  # a blank must not erase the rate in another row of the unit
        np.fmax.at(array, where, values)
    else:
        array[where] = 0
        np.add.at(array, where, np.nan_to_num(values) if name == "capacity_reverse" else values)
    if not by_period:
        return array
    has_own_row = np.moveaxis(coverage(rows, labels, where[0] != EVERY), -1, 0)
    return np.where(has_own_row, array[:-1], array[EVERY])  # the spare last place

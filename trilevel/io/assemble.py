"""Turn the tables of a case into its Dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case.check import check_case, dims_of, refuse
from trilevel.case.fields import REQUIRED_TABLES, VARIABLES
from trilevel.faults import listing, warn
from trilevel.io.columns import Rows, open_sheet, read_rows
from trilevel.io.files.table import Table
from trilevel.io.relate import Labels, Positions, collect_labels, relate, scatter

# What a cell of the case holds if no row gives it a value, where that is not NaN.
_UNLISTED = {"capacity": 0.0, "availability": 1.0, "conduct": 1.0}


def assemble(raw: Mapping[str, Table], faults: list[str]) -> xr.Dataset:
    """Check the tables, adding to the `faults` so far, and build the case if there is none."""
    sheets = {name: open_sheet(name, table, faults) for name, table in raw.items()}
    tables = {}
    for name, sheet in sheets.items():
        sheet.siblings = list(sheets.values())
        if name in REQUIRED_TABLES or any(heading.text for heading in sheet.headings):
            tables[name] = read_rows(name, sheet)
        else:
            sheet.header_fault("the table is empty. Give it a header, or remove it.")
        if name in REQUIRED_TABLES and sheet.position and not len(sheet):
            sheet.header_fault("the table has no rows below its header. Add at least one.")
    labels = collect_labels(tables)
    positions = relate(tables, labels)
    refuse(faults)
    _mention_unused_nodes(tables["nodes"], positions, labels)
    case = check_case(_dataset(tables, positions, labels))
    _mention_odd_timing(case, tables)
    return case


def _mention_odd_timing(case: xr.Dataset, tables: Mapping[str, Rows]) -> None:
    """Hours and ramps that are valid, but more likely slips."""
    if "ramp" in case and (ramp := np.nanmax(case["ramp"].values, initial=0)) > 1:
        warn(
            f"{tables['units'].sheet.table.place}: a ramp of {ramp:g} is no limit, because ramps "
            "are shares of capacity. For a percentage, add a % sign."
        )
    if "hour" in case.dims:
        hours, demand = case["hour"].values, tables["demand"]
        from_demand = "hour" in demand.values and len(demand.given("hour"))
        if len(set(np.diff(hours))) > 1 or (hours[0] > 1 and not from_demand):
            warn(
                f"The tables name only the hours {listing(hours, 24)}, so these are taken as "
                "equal, consecutive steps that fill the day. Add rows for any that are missing."
            )


def _mention_unused_nodes(nodes: Rows, positions: Mapping[str, Positions], labels: Labels) -> None:
    """A footnote below the table of nodes would otherwise become a node in silence."""
    uses = [index for name, index in positions.items() if name != "nodes"]
    used = np.concatenate(
        [index[k] for index in uses for k in ("node", "from", "to") if k in index]
    )
    if unused := np.delete(labels["node"], used).tolist():
        warn(f"{nodes.sheet.table.place}: no other table uses {listing(unused)}. Is it a node?")


def _dataset(
    tables: Mapping[str, Rows], positions: Mapping[str, Positions], labels: Labels
) -> xr.Dataset:
    demand = tables["demand"].values
    if "load" in demand:
        elasticity = np.abs(demand["elasticity"])
        demand["slope"] = demand["price"] / (elasticity * demand["load"])
        demand["intercept"] = demand["price"] * (1 + 1 / elasticity)

    arrays = {}
    for name, field in VARIABLES.items():
        rows = tables.get(field.table)
        if not rows or not len(rows.sheet) or field.column not in rows.values:
            continue
        dims, index = dims_of(field, labels), positions[field.table]
        values = rows.values[field.column]
        if field.column in ("from", "to"):
            values = labels["node"][index[field.column]]
        array: NDArray = np.full(
            [len(labels[dim]) for dim in dims], _UNLISTED.get(name, np.nan), field.dtype
        )
        if name == "capacity":
            np.add.at(array, tuple(index[dim] for dim in dims), values)
        elif name == "emissions":  # a blank must not erase the rate in another row of the unit
            np.fmax.at(array, tuple(index[dim] for dim in dims), values)
        else:
            scatter(array, [index[dim] for dim in dims], values)
        arrays[name] = xr.Variable(dims, array)

    usual = xr.Variable("source", tables["sources"].values["emissions"])
    arrays["emissions"] = arrays.get("emissions", usual).fillna(usual)
    hours = {"hour": labels["hour"].astype(np.int64)} if "hour" in labels else {}
    return xr.Dataset(arrays, labels | hours)

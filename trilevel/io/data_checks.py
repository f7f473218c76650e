"""Warn of what is valid in the tables of a case, but more likely a slip that a default hides."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case.fields import KEYS, TIME, UNIT
from trilevel.faults import listing, nearest, quote, warn
from trilevel.io.columns import CaseTable
from trilevel.io.relate import EVERY, Labels, Tables, coverage, describe, is_timed

# What holds at a time for which a series has no row.
_STAND_INS = {
    "availability": "an availability of 1",
    "inflow": "no inflow",
    "demand": "no fixed demand",
    "costs": "the cost in 'units'",
    "lines": "the row without a time",
    "links": "the row without a time",
}


def mention_doubts(case: xr.Dataset, tables: Tables, labels: Labels) -> None:
    """Warn of each doubt about a checked case and the tables that it came from."""
    _unused(case, tables, labels)
    _ramps(case, tables["units"])
    for name, rows in tables.items():
        if rows and name in _STAND_INS:
            _holes(case, rows, labels)
        if "capacity_reverse" in rows:
            _one_way_rows(rows)
    if "storage" in labels:
        _storage(case, tables)
    if "hour" in labels:
        hours, from_demand = case["hour"].values, tables["demand"].given("hour")
        if len(set(np.diff(hours))) > 1 or (hours[0] > 1 and not from_demand):
            warn(
                f"The tables name only the hours {listing(hours, 24)}, so these are taken as "
                "equal, consecutive steps that fill the day. Add rows for any that are missing."
            )


def may_run(case: xr.Dataset) -> NDArray:
    """Which units have capacity, or may build some."""
    invests = case["investment_cost"].notnull().values if "investment_cost" in case else False
    return (case["capacity"].values > 0) | invests


def _unused(case: xr.Dataset, tables: Tables, labels: Labels) -> None:
    # A footnote below the table of nodes would otherwise become a node in silence.
    uses = [rows.index for name, rows in tables.items() if name != "nodes"]
    used = np.concatenate([at[k] for at in uses for k in ("node", "from", "to") if k in at])
    if unused := np.delete(case["node"].values, used[used != EVERY]).tolist():
        tables["nodes"].warn(f"no other table uses {listing(unused)}. Is it a node?")
    if costs := tables.get("costs"):
        priced = ~np.isnan(case["cost"].values.reshape(*case["capacity"].shape, -1)[..., 0])
        for unit in np.unique([costs.index[dim] for dim in UNIT], axis=1).T:
            if not priced[tuple(slice(None) if k == EVERY else k for k in unit)].any():
                what = describe(labels, UNIT, unit)
                costs.warn(f"no unit has {what}, so its rows do nothing. Correct or delete them.")
                break


def _ramps(case: xr.Dataset, units: CaseTable) -> None:
    if "ramp" in case and (ramp := np.nanmax(case["ramp"].values)) > 1:
        units.warn(
            f"a ramp of {ramp:g} is no limit, because ramps are shares of capacity. "
            "For a percentage, add a % sign."
        )
    elif "ramp" in case and "hour" not in case.dims:
        units.warn("ramps do nothing in a case without hours. Add hours, or remove the column.")


def _holes(case: xr.Dataset, rows: CaseTable, labels: Labels) -> None:
    """Series with rows for some times only, and renewable units that lack their source's series."""
    name, chosen = rows.name, np.ones(len(rows), bool)
    if name == "demand":
        chosen &= ~np.isnan(rows.values.get("fixed", np.nan))
    elif name in ("lines", "links"):
        chosen = is_timed(rows)
    if not chosen.any():
        return
    dims, covered = [dim for dim in KEYS[name] if dim in labels], coverage(rows, labels, chosen)
    share = covered.mean(axis=tuple(k for k, dim in enumerate(dims) if dim in TIME))
    matters = may_run(case) if "source" in dims else True
    # Rows that override a value for a few times are meant so; rows for nearly all are not.
    least = 0 if name in ("availability", "inflow", "demand") else 0.9
    if len(holed := np.argwhere(matters & (least < share) & (share < 1))):
        gap = describe(labels, dims, [*holed[0], *np.argwhere(~covered[tuple(holed[0])])[0]])
        rows.warn(
            f"{len(holed):,} series {'has' if len(holed) == 1 else 'have'} holes, the first at "
            f"{gap}. A hole means {_STAND_INS[name]}, not the value before it. Fill each in."
        )
    if name == "availability":
        varies = (matters & (share > 0)).any(axis=(0, 2)) & case["renewable"].values
        if len(lacking := np.argwhere(matters & (share == 0) & varies[:, None])):
            rows.warn(
                f"there are no rows for {describe(labels, dims, lacking[0])}, though there are "
                "for that source elsewhere. It is always available in full. If so, write 1."
            )


def _storage(case: xr.Dataset, tables: Tables) -> None:
    rows, names = tables["storage"], case["storage"].values
    unfed = (case["inflow"] == 0).all(case["inflow"].dims[1:]) & case["initial"].isnull()
    if dry := listing(names[unfed & (case["charge_power"] == 0)]):
        rows.warn(f"{dry} cannot charge, and has no rows in 'inflow'. Add them.")
    if "hour" not in case.dims and (idle := listing(names[unfed & (case["cycle"] == "day")])):
        rows.warn(
            f"{idle} cycles within a day, but the case has no hours, so it can move no energy. "
            "Add hours, or make its cycle 'all'."
        )
    known = tables["units"].given("firm")
    listed = tables["firms"].given("firm") if "firms" in tables else ()
    for firm in sorted(set(rows.given("firm")) - {*known, *listed}):
        if alike := nearest(firm, known, 0.85):
            rows.warn(
                f"{quote(firm)} owns nothing else. Did you mean {quote(alike)}? If it is a firm of "
                "its own, list it in the table 'firms'."
            )


def _one_way_rows(rows: CaseTable) -> None:
    """A row for a time replaces both capacities, though its blank may look like "as usual"."""
    branch, blank = rows.index[rows.name[:-1]], np.isnan(rows.values["capacity_reverse"])
    if (odd := blank & np.isin(branch, branch[~is_timed(rows) & ~blank])).any():
        rows.warn(
            f"row {rows.row_number(int(odd.argmax()))} has no capacity_reverse, so its capacity "
            "holds both ways, unlike at other times. Fill it in."
        )

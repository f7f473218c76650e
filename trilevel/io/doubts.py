"""Warn of what is valid in the tables of a case, but more likely a slip that a default hides."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case.fields import KEYS, TIME
from trilevel.faults import listing, nearest, quote, warn
from trilevel.io.columns import CaseTable
from trilevel.io.relate import EVERY, Positions, scatter

Tables = Mapping[str, CaseTable]

# What holds at a time for which a series has no row.
_STAND_INS = {
    "availability": "an availability of 1",
    "inflow": "no inflow",
    "demand": "no fixed demand",
    "costs": "the cost in 'units'",
    "lines": "the row without a time",
    "links": "the row without a time",
}


def mention_doubts(case: xr.Dataset, tables: Tables, positions: Mapping[str, Positions]) -> None:
    """Warn of each doubt about a checked case and the tables that it came from."""
    _unused(case, tables, positions)
    _ramps(case, tables)
    _holes(case, tables, positions)
    _storage(case, tables)
    _one_way_rows(tables, positions)
    if "hour" in case.dims:
        hours, demand = case["hour"].values, tables["demand"]
        from_demand = "hour" in demand.values and len(demand.given("hour"))
        if len(set(np.diff(hours))) > 1 or (hours[0] > 1 and not from_demand):
            warn(
                f"The tables name only the hours {listing(hours, 24)}, so these are taken as "
                "equal, consecutive steps that fill the day. Add rows for any that are missing."
            )


def may_run(case: xr.Dataset) -> NDArray:
    """Which units have capacity, or may build some."""
    invests = case["investment_cost"].notnull().values if "investment_cost" in case else False
    return (case["capacity"].values > 0) | invests


def _unused(case: xr.Dataset, tables: Tables, positions: Mapping[str, Positions]) -> None:
    # A footnote below the table of nodes would otherwise become a node in silence.
    uses = [index for name, index in positions.items() if name != "nodes"]
    used = np.concatenate([at[k] for at in uses for k in ("node", "from", "to") if k in at])
    if unused := np.delete(case["node"].values, used[used != EVERY]).tolist():
        tables["nodes"].warn(f"no other table uses {listing(unused)}. Is it a node?")
    if "costs" in positions:
        priced = ~np.isnan(case["cost"].values.reshape(*case["capacity"].shape, -1)[..., 0])
        keys = np.unique([positions["costs"][dim] for dim in KEYS["units"]], axis=1).T
        idle = [
            k for k in keys if not priced[tuple(slice(None) if j == EVERY else j for j in k)].any()
        ]
        if idle:
            what = _describe(case, KEYS["units"], idle[0])
            tables["costs"].warn(
                f"no unit has {what}, so its rows do nothing. Correct or delete them."
            )


def _ramps(case: xr.Dataset, tables: Tables) -> None:
    if "ramp" in case and (ramp := np.nanmax(case["ramp"].values)) > 1:
        tables["units"].warn(
            f"a ramp of {ramp:g} is no limit, because ramps are shares of capacity. "
            "For a percentage, add a % sign."
        )
    elif "ramp" in case and "hour" not in case.dims:
        tables["units"].warn(
            "ramps do nothing in a case without hours. Add hours, or remove the column."
        )


def _holes(case: xr.Dataset, tables: Tables, positions: Mapping[str, Positions]) -> None:
    """Series with rows for some times only, and renewable units that lack their source's series."""
    for name in (name for name in _STAND_INS if name in tables and len(tables[name].sheet)):
        dims, index = [dim for dim in KEYS[name] if dim in case.dims], positions[name]
        rows = np.ones(len(tables[name].sheet), bool)
        if name == "demand":
            rows = ~np.isnan(tables[name].values.get("fixed", np.nan * rows))
        elif name in ("lines", "links"):
            rows = (index["day"] != EVERY) | (index["hour"] != EVERY)
        if not rows.any():
            continue
        covered = np.zeros([case.sizes[dim] for dim in dims], bool)
        scatter(covered, [index[dim][rows] for dim in dims], rows[rows])
        share = covered.mean(axis=tuple(k for k, dim in enumerate(dims) if dim in TIME))
        matters = may_run(case) if "source" in dims else True
        # Rows that override a value for a few times are meant so; rows for nearly all are not.
        least = 0 if name in ("availability", "inflow", "demand") else 0.9
        if len(holed := np.argwhere(matters & (least < share) & (share < 1))):
            series = covered[tuple(holed[0])]
            gap = _describe(case, dims, [*holed[0], *np.argwhere(~series)[0]])
            tables[name].warn(
                f"{len(holed):,} series {'has' if len(holed) == 1 else 'have'} holes, the first at "
                f"{gap}. A hole means {_STAND_INS[name]}, not the value before it. Fill each in."
            )
        if name == "availability":
            varies = (matters & (share > 0)).any(axis=(0, 2)) & case["renewable"].values
            if len(lacking := np.argwhere(matters & (share == 0) & varies[:, None])):
                tables[name].warn(
                    f"there are no rows for {_describe(case, dims, lacking[0])}, though there are "
                    "for that source elsewhere. It is always available in full. If so, write 1."
                )


def _storage(case: xr.Dataset, tables: Tables) -> None:
    if "storage" not in case.dims:
        return
    unfed = (case["inflow"] == 0).all(case["inflow"].dims[1:]) & case["initial"].isnull()
    if dry := case["storage"].values[unfed & (case["charge_power"] == 0)].tolist():
        tables["storage"].warn(
            f"{listing(dry)} cannot charge, and has no rows in 'inflow'. Add them."
        )
    if "hour" not in case.dims and (
        idle := case["storage"].values[unfed & (case["cycle"] == "day")].tolist()
    ):
        tables["storage"].warn(
            f"{listing(idle)} cycles within a day, but the case has no hours, so it can move no "
            "energy. Add hours, or make its cycle 'all'."
        )
    known = list(tables["units"].given("firm"))
    listed = tables["firms"].given("firm") if "firms" in tables else ()
    for firm in sorted(set(case["storage_firm"].values) - {*known, *listed}):
        if alike := nearest(firm, known, 0.85):
            tables["storage"].warn(
                f"{quote(firm)} owns nothing else. Did you mean {quote(alike)}? If it is a firm of "
                "its own, list it in the table 'firms'."
            )


def _one_way_rows(tables: Tables, positions: Mapping[str, Positions]) -> None:
    """A row for a time replaces both capacities, though its blank may look like "as usual"."""
    for name in ("lines", "links"):
        if name in tables and "capacity_reverse" in tables[name].values:
            index, blank = positions[name], np.isnan(tables[name].values["capacity_reverse"])
            usual, branch = (index["day"] == EVERY) & (index["hour"] == EVERY), index[name[:-1]]
            if len(rows := np.flatnonzero(blank & np.isin(branch, branch[usual & ~blank]))):
                tables[name].warn(
                    f"row {tables[name].sheet.row_number(rows[0])} has no capacity_reverse, so its "
                    "capacity holds both ways, unlike at other times. Fill it in."
                )


def _describe(case: xr.Dataset, dims: Sequence[str], at: Iterable[int]) -> str:
    pairs = zip(dims, at, strict=False)
    return ", ".join(f"{dim} {quote(case[dim].values[k])}" for dim, k in pairs if k != EVERY)

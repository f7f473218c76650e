"""Refuse tables that make a valid case, but in which a default would hide a slip.

None of this concerns a case that is edited in xarray, and `save_case` writes no such tables.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case.check import refuse
from trilevel.case.fields import KEYS, UNIT
from trilevel.case.periods import ever
from trilevel.faults import MAX_ALIKE, listing, nearest, quote
from trilevel.io.columns import CaseTable
from trilevel.io.relate import (
    EVERY,
    Labels,
    Tables,
    coverage,
    describe,
    first_hole,
    is_timed,
)

_STATE_A_DEFAULT = "Add it, or state a default in one row that names only the"


def check_tables(case: xr.Dataset, tables: Tables, labels: Labels) -> None:
    """Check the tables that a checked case came from. If they pass, say what has no effect."""
    listed = coverage(tables["units"], labels)
    units = np.asarray(listed.reshape(*listed.shape[:3], -1).any(-1))  # in any period
    if rows := tables.get("availability"):
        _availability(case, rows, labels, units)
    if rows := tables.get("costs"):
        for k in _rows_of_no_unit(rows, units)[:MAX_ALIKE]:
            unit = describe(labels, UNIT, [rows.index[dim][k] for dim in UNIT])
            rows.slip(f"no unit has {unit}. Correct or delete its rows.", k)
    if (rows := tables.get("inflow")) and (
        hole := first_hole(rows, labels, coverage(rows, labels))
    ):
        rows.slip(f"there is no row for {hole}. {_STATE_A_DEFAULT} storage.")
    if "fixed" in (rows := tables["demand"]):
        given = coverage(rows, labels, ~np.isnan(rows.values["fixed"]))
        if hole := first_hole(rows, labels, given):
            rows.slip(f"there is no 'fixed' for {hole}. Fill it in, with 0 for none.")
    if "hour" in labels:
        _hours(case["hour"].values, tables["demand"], labels)
    if "storage" in labels:
        _storage(case, tables)
    for name in ("lines", "links"):
        if rows := tables.get(name):
            _branches(case, rows)
    refuse([fault for rows in tables.values() for fault in rows.faults])
    _mention_unused(case, tables)


def may_run(case: xr.Dataset) -> NDArray:
    """Which units have capacity, or may build some."""
    invests = case["investment_cost"].notnull() if "investment_cost" in case else False
    return ever((case["capacity"] > 0) | invests).values


def has_no_open_line(case: xr.Dataset) -> bool:
    """Whether a case has several lines, and none has any capacity at any time."""
    is_open = (case["line_capacity"] > 0).any() or (case["line_capacity_reverse"] > 0).any()
    return case.sizes["line"] > 1 and not is_open


def _rows_of_no_unit(rows: CaseTable, units: NDArray) -> list[int]:
    """The first row for each firm, source and node that matches none of the `units`."""
    keys, first = np.unique([rows.index[dim] for dim in UNIT], axis=1, return_index=True)
    picks = (tuple(slice(None) if k == EVERY else k for k in key) for key in keys.T)
    return sorted(k for k, pick in zip(first, picks, strict=True) if not units[pick].any())


def _availability(case: xr.Dataset, rows: CaseTable, labels: Labels, units: NDArray) -> None:
    """A renewable source has rows for all its units and times. Another may list only outages."""
    given, source = coverage(rows, labels), rows.index["source"]
    has_rows: NDArray = np.asarray(given.reshape(*units.shape, -1).any(axis=-1))
    needs_rows = may_run(case) & (case["renewable"].values & has_rows.any(axis=(0, 2)))[:, None]
    if hole := first_hole(rows, labels, given, needs_rows):
        rows.slip(f"there is no row for {hole}. {_STATE_A_DEFAULT} source.")
    lacking = may_run(case) & ~has_rows
    misplaced = [k for k in _rows_of_no_unit(rows, units) if lacking[:, source[k]].any()]
    for k in misplaced[:MAX_ALIKE]:
        firm, node = np.argwhere(lacking[:, source[k]])[0]
        unit = describe(labels, UNIT, (firm, source[k], node))
        rows.slip(f"it matches no unit, while {unit} has no rows. Correct or delete it.", k)


def _hours(hours: NDArray, demand: CaseTable, labels: Labels) -> None:
    """The hours that any table names are all that the days have."""
    is_uneven = len(set(np.diff(hours))) > 1
    all_day = coverage(demand, labels, demand.index["hour"] == EVERY)
    text = f"the tables name only the hours {listing(hours, 24)}, as equal steps that fill the day."
    if (is_uneven or hours[0] > 1) and (all_day == coverage(demand, labels)).all():
        demand.slip(f"{text} Give demand a row for each hour, to say which there are.")
    elif is_uneven:
        demand.notice(text)


def _storage(case: xr.Dataset, tables: Tables) -> None:
    rows = tables["storage"]
    fed = tables["inflow"].index["storage"] if "inflow" in tables else ()
    is_dry = (case["charge_power"] == 0) & (case["power"] > 0) & case["initial"].isnull()
    for store in np.setdiff1d(np.flatnonzero(ever(is_dry)), fed)[:MAX_ALIKE]:
        k = int((rows.index["storage"] == store).argmax())
        problem = f"{rows.subject(k)} cannot charge, and has no rows in 'inflow'."
        rows.slip(f"{problem} Add them, or one row of 0.", k)
    known = tables["units"].given("firm")
    listed = tables["firms"].given("firm") if "firms" in tables else ()
    for firm in sorted(set(rows.given("firm")) - {*known, *listed}):
        if alike := nearest(firm, known, 0.85):
            problem = f"{quote(firm)} owns nothing else. Did you mean {quote(alike)}?"
            k = rows.values["firm"].tolist().index(firm)
            rows.slip(f"{problem} If it is a firm of its own, list it in the table 'firms'.", k)


def _branches(case: xr.Dataset, rows: CaseTable) -> None:
    if rows.name == "lines" and has_no_open_line(case) and not is_timed(rows).any():
        rows.slip(
            "every line has a capacity of 0, which means out of service. For no limit, as 0 means "
            "in MATPOWER, write inf. For a case without lines, delete the rows."
        )
    if "capacity_reverse" in rows:  # a row replaces both, though its blank looks like "as usual"
        branch, blank = rows.index[KEYS[rows.name][0]], np.isnan(rows.values["capacity_reverse"])
        is_usual = ~is_timed(rows) & (rows.index["period"] == EVERY)
        odd = blank & np.isin(branch, branch[is_usual & ~blank])
        for k in np.flatnonzero(odd)[:MAX_ALIKE].tolist():
            rows.slip("'capacity_reverse' is blank, but is given for other times. Fill it in.", k)


def _mention_unused(case: xr.Dataset, tables: Tables) -> None:
    for name, rows in tables.items():
        if not (rows or rows.format.is_old or name in rows.format.empty):
            rows.notice("the table has no rows, so the case has none.")
        for text, k in rows.unknown.items():
            if rows.holds_numbers(k):
                rows.notice(f"the column {quote(text)} is unknown, and is ignored.")
    uses = [rows.index for name, rows in tables.items() if name != "nodes"]
    used = np.concatenate([at[k] for at in uses for k in ("node", "from", "to") if k in at])
    if unused := np.delete(case["node"].values, used[used != EVERY]).tolist():
        tables["nodes"].notice(f"no other table uses {listing(unused)}. Is it a node?")
    if "ramp" in case and "hour" not in case.dims:
        tables["units"].notice("ramps hold within a day, and do nothing in a case without hours.")
    if "storage" in case.dims and "hour" not in case.dims:
        is_idle = (case["cycle"] != "all") & case["initial"].isnull() & ~ever(case["inflow"] > 0)
        if idle := listing(case["storage"].values[ever(is_idle)]):
            tables["storage"].notice(
                f"{idle} cycles within a day, but the case has no hours, so it can move no energy."
            )

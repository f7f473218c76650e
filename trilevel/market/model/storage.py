"""Batteries, pumped storage and reservoirs, each run by the firm that owns it."""

from typing import Any

import numpy as np
import xarray as xr
from linopy import Model, Variable

from trilevel.market.model.data import Supply, at, over_time

WASTE, STOCK = "spill", "storage_level"
"""Of equally good schedules, results show the one that keeps its stock the longest."""


def add_storage(model: Model, data: xr.Dataset) -> list[Supply]:
    """A store's level follows from the one before, and from what goes in and comes out."""
    if "storage" not in data.dims:
        return []
    coords, is_served = over_time(data, "storage"), at(data["is_served"], node=data["storage_node"])
    charge_power = data["charge_power"].fillna(data["power"])
    discharge = model.add_variables(0, data["power"] * is_served, coords, name="discharge")
    charge = model.add_variables(0, charge_power * is_served, coords, name="charge")
    spill = model.add_variables(0, data["inflow"], coords, name="spill")
    level = model.add_variables(0, data["energy"], coords, name="storage_level")

    duration = data["duration"].fillna(24) if "duration" in data else 24
    hours = duration / data.sizes.get("hour", 1)
    kept = (1 - data["standing_loss"]) ** hours
    previous, opens_cycle = _previous_level(level, data)
    starts_anew = opens_cycle & data["initial"].notnull()
    carried = previous * (kept * ~starts_anew) + kept * starts_anew * data["initial"].fillna(0)
    stored = charge * data["charge_efficiency"] - discharge / data["discharge_efficiency"]
    model.add_constraints(
        level == carried + (stored - spill + data["inflow"]) * hours, name="storage_balance"
    )
    model.objective += (discharge * (data["weight"] * data["storage_cost"])).sum()
    return [Supply(discharge - charge, data["storage_firm"], data["storage_node"])]


def _previous_level(level: Variable, data: xr.Dataset) -> tuple[Variable, xr.DataArray]:
    """The level one step earlier in the store's cycle, and whether the step opens that cycle."""
    days = data["day"].sortby(data["order"]) if "order" in data else data["day"]
    is_daily = data["cycle"] != "all"
    day_before = level.sel(day=days.values).roll(day=1).sel(day=data["day"].values)
    before, opens_cycle = (
        level.where(is_daily, day_before),
        is_daily | (data["day"] == days.values[0]),
    )
    if "hour" not in data.dims:
        return before, opens_cycle
    is_first_hour = data["hour"] == data["hour"].min()
    before = before.roll(hour=1).where(is_first_hour, level.roll(hour=1))
    return before, opens_cycle & is_first_hour


def report_storage(data: xr.Dataset, value: Any) -> dict[str, tuple[xr.DataArray, str]]:
    """Each store's flows and its level."""
    if "storage" not in data.dims:
        return {}
    charge, discharge = value("charge"), value("discharge")
    # Without losses, what goes in and out at once changes nothing, so only the rest is shown.
    is_lossless = data["charge_efficiency"] * data["discharge_efficiency"] == 1
    passed_through = np.minimum(charge, discharge) * (is_lossless & (data["storage_cost"] >= 0))
    return {
        "storage_output": (discharge - charge, "MW"),
        "storage_level": (value("storage_level"), "MWh"),
        "storage_charge": (charge - passed_through, "MW"),
        "storage_spill": (value("spill"), "MW"),
    }

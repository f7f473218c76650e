"""Batteries, pumped storage and reservoirs, each run by the firm that owns it."""

from typing import Any

import numpy as np
import xarray as xr
from linopy import Model, Variable
from numpy.typing import NDArray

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
    least = data["final"].fillna(0) * _is_step_of_cycle(-1, data)
    level = model.add_variables(least, data["energy"], coords, name="storage_level")

    hours = _hours(data)
    kept = (1 - data["standing_loss"]) ** hours
    previous = _previous_level(level, data)
    starts_anew = _is_step_of_cycle(0, data) & data["initial"].notnull()
    carried = previous * (kept * ~starts_anew) + kept * starts_anew * data["initial"].fillna(0)
    stored = charge * data["charge_efficiency"] - discharge / data["discharge_efficiency"]
    model.add_constraints(
        level == carried + (stored - spill + data["inflow"]) * hours, name="storage_balance"
    )
    model.objective += (discharge * (data["weight"] * data["storage_cost"])).sum()
    return [Supply(discharge - charge, data["storage_firm"], data["storage_node"])]


def _hours(data: xr.Dataset) -> xr.DataArray | float:
    """How long each step lasts."""
    duration = data["duration"].fillna(24) if "duration" in data else 24
    return duration / data.sizes.get("hour", 1)


def _days_in_order(data: xr.Dataset) -> NDArray:
    return (data["day"].sortby(data["order"]) if "order" in data else data["day"]).values


def _is_step_of_cycle(position: int, data: xr.Dataset) -> xr.DataArray:
    """Whether a step is the first (0) or the last (−1) of the store's cycle."""
    is_day = (data["cycle"] != "all") | (data["day"] == _days_in_order(data)[position])
    return is_day & (data["hour"] == data["hour"].values[position]) if "hour" in data else is_day


def _previous_level(level: Variable, data: xr.Dataset) -> Variable:
    """The level one step earlier in the store's cycle."""
    day_before = level.sel(day=_days_in_order(data)).roll(day=1).sel(day=data["day"].values)
    before = level.where(data["cycle"] != "all", day_before)
    if "hour" not in data.dims:
        return before
    return before.roll(hour=1).where(data["hour"] == data["hour"].min(), level.roll(hour=1))


def report_storage(data: xr.Dataset, value: Any) -> dict[str, tuple[xr.DataArray, str]]:
    """Each store's flows, its level, and what a MWh in it is worth to its owner."""
    if "storage" not in data.dims:
        return {}
    charge, discharge = value("charge"), value("discharge")
    # Without losses, what goes in and out at once changes nothing, so only the rest is shown.
    is_lossless = data["charge_efficiency"] * data["discharge_efficiency"] == 1
    passed_through = np.minimum(charge, discharge) * (is_lossless & (data["storage_cost"] >= 0))
    worth = value("storage_balance") * _hours(data) / data["weight"]
    return {
        "storage_output": (discharge - charge, "MW"),
        "storage_level": (value("storage_level"), "MWh"),
        "storage_charge": (charge - passed_through, "MW"),
        "storage_spill": (value("spill"), "MW"),
        "water_value": (worth.transpose(*charge.dims), "€/MWh"),
    }

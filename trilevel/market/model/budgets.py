"""Limits on the energy that a unit gives, such as the water behind a dam."""

from typing import Any

import xarray as xr
from linopy import LinearExpression, Model


def add_budgets(model: Model, units: xr.Dataset, output: LinearExpression, capacity: Any) -> None:
    """Mean output is at most a share of capacity: over each day, and over all days."""
    if "max_capacity_factor" not in units and "annual_capacity_factor" not in units:
        return
    daily = output.sum("hour") / units.sizes["hour"] if "hour" in units.dims else output
    if "max_capacity_factor" in units:
        share = units["max_capacity_factor"].fillna(1)
        model.add_constraints(daily <= capacity * share, name="budget", mask=share < 1)
    if "annual_capacity_factor" in units:
        weight = units["weight"].sum("hour") if "hour" in units.dims else units["weight"]
        yearly = (daily * (weight / weight.sum("day"))).sum("day")
        share = units["annual_capacity_factor"].fillna(1)
        model.add_constraints(yearly <= capacity * share, name="annual_budget", mask=share < 1)

"""New capacity, which a firm chooses along with its output."""

from typing import Any

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model

from trilevel.case.fields import HOURS_A_YEAR
from trilevel.market.model.data import per_unit, unlimited
from trilevel.market.model.generation import output_range


def add_investment(
    model: Model, data: xr.Dataset, units: xr.Dataset, output: LinearExpression
) -> Any:
    """Return all capacity, old and new. Availability and what must run apply to both."""
    if "investment_cost" not in data:
        return units["capacity"]
    most = unlimited(data["investment_cost"].notnull())
    if "max_investment" in data:
        most = most.clip(max=data["max_investment"].fillna(np.inf))
    new = per_unit(model.add_variables(0, most, name="investment"), data)
    model.objective += (new * (units["investment_cost"].fillna(0) / HOURS_A_YEAR)).sum()

    capacity, can_grow = new + units["capacity"], units["investment_cost"].notnull()
    must_run, available = output_range(units)
    within = output <= capacity * available
    model.add_constraints(within, name="available", mask=can_grow & (available > 0))
    if "min_output" in units:
        above = output >= capacity * must_run
        model.add_constraints(above, name="must_run", mask=can_grow & (must_run > 0))
    return capacity


def report_investment(data: xr.Dataset, value: Any) -> dict[str, tuple[xr.DataArray, str]]:
    """What is built."""
    return {"investment": (value("investment"), "MW")} if "investment_cost" in data else {}

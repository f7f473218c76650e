"""Power plants: their limits, and what they cost to run."""

import numpy as np
import xarray as xr
from linopy import Model

from trilevel.case.fields import UNIT
from trilevel.case.periods import ever
from trilevel.market.model.data import Supply, over_time, per_unit


def add_generation(model: Model, data: xr.Dataset, units: xr.Dataset, tax: float) -> Supply:
    """Production z, between what must run and what is available, (14b)."""
    must_run, available = output_range(data)
    least, most = must_run * data["capacity"], available * data["capacity"]
    if "capacity_reverse" in data:  # a border exports by producing less than nothing
        least = least - data["capacity_reverse"].fillna(0)
    if "investment_cost" in data:  # where capacity can grow, `add_investment` limits output
        can_grow = ever(data["investment_cost"].notnull())
        most = most.where(~can_grow | (available == 0), np.inf)
    production = model.add_variables(least, most, over_time(data, *UNIT), name="production")
    output = per_unit(production, data)

    weight, cost = units["weight"], units["cost"].fillna(0)  # it is blank where a unit is absent
    model.objective += (output * (weight * (cost + tax * units["emissions"]))).sum()
    if "cost_slope" in units:
        model.objective += (output * (weight * units["cost_slope"].fillna(0) / 2) * output).sum()
    return Supply(output, data["unit_firm"], data["unit_node"])


def output_range(data: xr.Dataset) -> tuple[xr.DataArray | float, xr.DataArray]:
    """The share of capacity that must run, and the share that is available."""
    available = data["availability"] * data["is_served"]
    if "min_output" not in data:
        return 0.0, available
    return available.clip(max=data["min_output"].fillna(0)), available

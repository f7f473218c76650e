"""Limits on how fast output changes."""

from typing import Any

import xarray as xr
from linopy import LinearExpression, Model


def add_ramps(model: Model, units: xr.Dataset, output: LinearExpression, capacity: Any) -> None:
    """From one hour of a day to the next, output moves by at most a share of capacity."""
    if "ramp" not in units or "hour" not in units.dims:
        return
    ramp, hour = units["ramp"].fillna(1), units["hour"]
    limited = (ramp < 1) & (hour > hour.min())  # nothing leads into the first hour
    rise, most = output - output.roll(hour=1), capacity * ramp
    model.add_constraints(rise <= most, name="rise_limit", mask=limited)
    model.add_constraints(rise >= -most, name="fall_limit", mask=limited)

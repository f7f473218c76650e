"""Consumers: a linear demand curve at each node, and demand that does not answer the price."""

import xarray as xr
from linopy import LinearExpression, Model

from trilevel.market.model.data import over_time, unlimited


def add_demand(model: Model, data: xr.Dataset) -> LinearExpression:
    """Consumption c pays the price α − β (c − fixed). Without a curve, c is the fixed part."""
    intercept, slope = data["intercept"].fillna(0), data["slope"].fillna(0)
    fixed, flexible = data.get("fixed", 0.0), unlimited(data["has_curve"])
    least = fixed - flexible if data.attrs["consumers_may_sell"] else fixed
    if data.attrs["design"] == "bilateral":  # sales, which are never negative, hold c at 0 or more
        least = fixed - flexible.where(fixed <= 0, 0)
        least = least.where(~data["has_border"], least.clip(min=0))  # but a border's can be
    consumption = model.add_variables(
        least, fixed + flexible, over_time(data, "node"), name="consumption"
    ).to_linexpr()
    curvature = consumption * (data["weight"] * slope / 2) * consumption
    linear = consumption * (data["weight"] * -(intercept + slope * fixed))
    model.add_objective(curvature.sum() + linear.sum())
    return consumption

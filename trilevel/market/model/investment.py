"""New capacity, which a firm chooses along with its output."""

from typing import Any

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model

from trilevel.case.fields import HOURS_A_YEAR
from trilevel.case.periods import ever
from trilevel.market.model.data import per_unit, unlimited
from trilevel.market.model.generation import output_range


def add_investment(
    model: Model, data: xr.Dataset, units: xr.Dataset, output: LinearExpression
) -> Any:
    """Return all capacity, old and new. Availability and what must run apply to both."""
    if "investment_cost" not in data:
        return units["capacity"]
    cost, stands = _vintages(data)
    most, limit = unlimited(cost.notnull()), data.get("max_investment", xr.DataArray(np.nan))
    if "year" not in cost.dims:  # all of it stands in every period, so a bound will do
        most = most.clip(max=limit.fillna(np.inf).min(set(limit.dims) & {"period"}))
    built = per_unit(model.add_variables(0, most, name="investment"), data)
    cost, stands = _vintages(units)
    new = _over_years(built * stands)
    model.objective += (built * (stands * cost.fillna(0) * units["period_weight"])).sum()
    if "year" in cost.dims and "max_investment" in units:
        limit = units["max_investment"]
        model.add_constraints(new <= limit.fillna(0), name="most_built", mask=limit.notnull())

    capacity, can_grow = new + units["capacity"], ever(units["investment_cost"].notnull())
    must_run, available = output_range(units)
    within = output <= capacity * available
    model.add_constraints(within, name="available", mask=can_grow & (available > 0))
    if "min_output" in units:
        above = output >= capacity * must_run
        model.add_constraints(above, name="must_run", mask=can_grow & (must_run > 0))
    return capacity


def _vintages(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The €/h for a MW that is built in each year, and the periods in which that MW stands."""
    is_of_year = xr.ones_like(data["period_weight"], bool)
    if "period_year" in data:
        is_of_year = data["period_year"] == data["year"]

    def of_year(values: xr.DataArray) -> xr.DataArray:
        weight = is_of_year * data["period_weight"]
        return values.broadcast_like(weight).weighted(weight).mean(data["period_weight"].dims)

    cost = of_year(data["investment_cost"]).transpose(..., "year", missing_dims="ignore")
    if "period_year" not in data:
        return cost / HOURS_A_YEAR, is_of_year
    age = data["period_year"] - data["year"]
    lifetime = of_year(data["lifetime"]).round(9).fillna(np.inf) if "lifetime" in data else np.inf
    return cost / HOURS_A_YEAR, (age >= 0) & (age < lifetime)


def _over_years(values: Any) -> Any:
    return values.sum("year") if "year" in values.dims else values


def report_investment(data: xr.Dataset, value: Any) -> dict[str, tuple[xr.DataArray, str]]:
    """What is built and, with periods, what of it stands in each and what that costs."""
    if "investment_cost" not in data:
        return {}
    built, (cost, stands) = value("investment"), _vintages(data)
    found = {"investment": (built, "MW")}
    if "period" in data.dims:
        paid = _over_years(built * stands * cost.fillna(0)).sum(["source", "node"])
        found["period_new_capacity"] = _over_years(built * stands), "MW"
        found["period_investment_cost"] = paid, "€/h"
    return found

"""The equilibrium at one tax as a convex QP in linopy: the market as a reader would write it."""

from typing import Any, cast

import linopy
import xarray as xr
from linopy import LinearExpression

from trilevel.market import labelled


def build_qp(case: xr.Dataset, tax: float, market: str) -> linopy.Model:
    """The QP whose optimality conditions are those of the firms, the operator and market clearing.

    It maximises the area under demand, less costs and tax, less a term for market power:
    ĥ Zᵢ² / 2 in the POOLCO market (C11), and β s² / 2 in the bilateral market (14).
    """
    grid = labelled.network(case)
    has_demand = case["slope"].notnull()
    intercept, slope = case["intercept"].fillna(0), case["slope"].fillna(0)
    available = labelled.available(case, grid["served"])
    conduct = labelled.conduct(case, market)

    model = linopy.Model()
    production = _add(model, "production", available > 0, lower=0, upper=available)  # z, (14b)
    consumption = _add(model, "consumption", has_demand)  # c
    output = (production.sum("source") * grid["in_market"]).sum("node")  # Zᵢ, in each market

    if market == "bilateral":
        sales = _add(model, "sales", conduct.notnull() & has_demand, lower=0)  # s
        sold = (sales * grid["in_market"]).sum("node")
        model.add_constraints(sold - output == 0, name="firm_balance")  # (14c)
        model.add_constraints(sales.sum("firm") - consumption == 0, name="sold", mask=has_demand)
        market_power = (conduct * slope / 2 * sales * sales).sum()
    else:
        pool_slope = 1 / ((1 / case["slope"]).fillna(0) * grid["in_market"]).sum("node")  # ĥ, (C8)
        sold = _add(model, "pool_sales", conduct.notnull() & (pool_slope > 0))
        model.add_constraints(sold - output == 0, name="firm_balance")
        market_power = (conduct * pool_slope / 2 * sold * sold).sum()

    _add_network(model, grid, production.sum(["firm", "source"]) - consumption)
    if case.sizes.get("hour", 0):
        _add_ramps_and_budgets(model, case, production, available > 0)

    utility = (intercept * consumption).sum() - (slope / 2 * consumption * consumption).sum()
    cost = ((case["cost"] + tax * case["emissions"]).fillna(0) * production).sum()
    model.add_objective(utility - market_power - cost, sense="max")
    return model


def _add_network(model: linopy.Model, grid: xr.Dataset, surplus: LinearExpression) -> None:
    """Market clearing (15), whose multiplier is the wheeling fee, and the limits (13b), (13c)."""
    everywhere = surplus.const.notnull()
    injection = _add(model, "injection", everywhere)  # −y
    if grid.sizes["link"]:
        limits = {"lower": grid["lowest_link_flow"], "upper": grid["highest_link_flow"]}
        links = everywhere.any("node") & grid["link"].notnull()
        link_flow = _add(model, "link_flow", links, **limits)
        surplus += (grid["link_incidence"] * link_flow).sum("link")
    model.add_constraints(injection - surplus == 0, name="clearing")
    model.add_constraints((grid["in_island"] * injection).sum("node") == 0, name="island_balance")
    if grid.sizes["line"]:
        flow = (grid["ptdf"] * injection).sum("node")
        model.add_constraints(flow <= grid["highest_flow"], name="forward_limit")
        model.add_constraints(flow >= grid["lowest_flow"], name="reverse_limit")


def _add_ramps_and_budgets(
    model: linopy.Model, case: xr.Dataset, production: LinearExpression, runs: xr.DataArray
) -> None:
    """Limits on the change from hour to hour, and on the sum over a day."""
    runs = runs.any("hour")
    if "ramp" in case:
        ramp = case["ramp"] * case["capacity"]
        limited = runs & ramp.notnull() & (case["hour"] > case["hour"][0].item())
        rise = production - production.roll(hour=1)
        model.add_constraints(rise <= ramp.fillna(0), name="rise_limit", mask=limited)
        model.add_constraints(rise >= -ramp.fillna(0), name="fall_limit", mask=limited)
    if "max_capacity_factor" in case:
        budget = case["max_capacity_factor"] * case["capacity"] * case.sizes["hour"]
        limited = runs & budget.notnull()
        model.add_constraints(
            production.sum("hour") <= budget.fillna(0), name="budget", mask=limited
        )


def _add(model: linopy.Model, name: str, exists: xr.DataArray, **bounds: Any) -> LinearExpression:
    """Add a variable, and return it as an expression that is 0 wherever it does not exist."""
    variable = model.add_variables(coords=labelled.coords(exists), mask=exists, name=name, **bounds)
    return cast(LinearExpression, variable.fillna(0))

"""What a result gains from periods: each one's own totals and accounts, unweighted."""

import xarray as xr
from numpy.typing import NDArray

from trilevel.market.block import Equilibria
from trilevel.market.parameters import Market


def period_variables(market: Market, at: Equilibria, output: NDArray, charges: NDArray) -> dict:
    """From the `output` (point, period, unit) and the `charges` on it, in €/MWh."""
    weight = market.period_weight
    consumers, firms, operator, rules = at.by_period.swapaxes(0, 1) / weight
    payments = (output * charges).sum(-1)
    numbers = {
        "production": (market.by_period(at.consumption).sum(-1), "MW"),
        "emissions": ((output * market.emissions).sum(-1), "t/h"),
        "consumer_surplus": (consumers, "€/h"),
        "profit": (firms - payments, "€/h"),
        "payments": (payments, "€/h"),
        "congestion_rent": (operator, "€/h"),
    }
    if market.extend:
        numbers["rule_rent"] = rules, "€/h"
    return {f"period_{name}": (("period",), *number) for name, number in numbers.items()}


def with_capacity(result: xr.Dataset, case: xr.Dataset) -> xr.Dataset:
    """Add what stands in each period, and charge each period for its own new capacity."""
    capacity = xr.zeros_like(result["period_production"]) + case["capacity"]
    capacity = (capacity + result.get("period_new_capacity", 0)).transpose(..., "period")
    result["period_capacity"] = capacity.drop_attrs(deep=False).assign_attrs(units="MW")
    if "period_investment_cost" in result:  # so far, every period has paid the mean
        paid = result["period_investment_cost"].sum("firm")
        result["period_profit"] += paid.weighted(result["period_weight"]).mean("period") - paid
    return result

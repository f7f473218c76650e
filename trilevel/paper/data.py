"""The parameters of the market models, labelled, and in the units that the solver works in."""

from typing import Any

import numpy as np
import xarray as xr

from trilevel.market.setting import Scale
from trilevel.paper import labelled

UNSCALED = Scale(power=1.0, price=1.0, emissions=1.0)


def fitted_units(case: xr.Dataset) -> Scale:
    """Powers of ten that bring a case's numbers near 1: GW and 100 €/MWh for the Nordic case."""
    supply = (case["capacity"] * case["availability"]).sum(["firm", "source"])
    demand = abs(case["intercept"] / case["slope"]).fillna(0)
    sizes = (
        min(supply.max(), demand.max()) / 10,
        abs(case["intercept"]).fillna(0).max(),
        3 * abs(case["emissions"]).fillna(0).max(),
    )
    return Scale(*(10.0 ** np.floor(np.log10(float(size) or 1)) for size in sizes))


def market_data(case: xr.Dataset, market: str, tighten: bool) -> xr.Dataset:
    """Restate a checked case as the parameters of the paper's section 3 and Appendix C.

    With `tighten`, the numbers are scaled, and a unit exists only while it has capacity.
    """
    units = fitted_units(case) if tighten else UNSCALED
    data = labelled.network(case)
    for name in ("lowest_flow", "highest_flow", "lowest_link_flow", "highest_link_flow"):
        data[name] = data[name] / units.power
    data["weight"] = case["weight"] / case.sizes.get("hour", 1)  # P
    data["renewable"] = 1.0 * case["renewable"]
    data["conduct"] = labelled.conduct(case, market)
    data["cost"] = case["cost"].fillna(0) / units.price  # ν
    data["emissions"] = case["emissions"].fillna(0) / units.emissions  # η
    data["available"] = labelled.available(case, data["served"]).fillna(0) / units.power  # zmax
    listed = case["cost"].notnull() & data["served"]
    data["has_unit"] = listed & (data["available"] > 0 if tighten else data["available"] >= 0)

    data["has_demand"] = case["slope"].notnull()
    data["intercept"] = case["intercept"].fillna(0) / units.price  # α
    data["slope"] = case["slope"].fillna(0) * units.power / units.price  # β
    # (C8). A node without demand has 1/β = 0.
    data["sensitivity"] = (1 / data["slope"].where(data["has_demand"])).fillna(0)
    data["pool_slope"] = 1 / by_market(data["sensitivity"], data)  # ĥ
    data["demand_share"] = by_node(data["pool_slope"], data) * data["sensitivity"]  # h

    if "hour" in case.dims:
        limits = {"ramp": ("ramp", 1), "budget": ("max_capacity_factor", case.sizes["hour"])}
        for name, (field, hours) in limits.items():
            if field in case and (case[field] < 1).any():  # a share of 1 or more never binds
                limit = hours * case[field] * case["capacity"] / units.power
                data[name] = limit.where(listed & (case[field] < 1))
    return data.assign_attrs(bilateral=market == "bilateral", units=units)


def by_market(values: Any, data: xr.Dataset) -> Any:
    """Add up over the nodes of each market."""
    return (values * data["in_market"]).sum("node")


def by_node(values: Any, data: xr.Dataset) -> Any:
    """Give each node the value of its market."""
    return (values * data["in_market"]).sum("market")

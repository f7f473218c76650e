"""The parameters of the market models, labelled, and in the units that the solver works in."""

from typing import Any

import numpy as np
import xarray as xr

from trilevel.case.grid import build_grid
from trilevel.market.parameters import Scale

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
    data = _network(case, units.power)
    data["weight"] = case["weight"] / case.sizes.get("hour", 1)  # P
    data["renewable"] = 1.0 * case["renewable"]
    cournot = xr.ones_like(case["firm"], dtype=float)  # a price taker has 0
    data["conduct"] = case.get("conduct", cournot).fillna(1) * (market != "competitive")
    data["cost"] = case["cost"].fillna(0) / units.price  # ν
    data["emissions"] = case["emissions"].fillna(0) / units.emissions  # η
    share = case["availability"]
    if "max_capacity_factor" in case and "hour" not in case.dims:
        share = share.clip(max=case["max_capacity_factor"].fillna(1))  # the day is its only hour
    data["available"] = (case["capacity"] * share * data["served"]).fillna(0) / units.power  # zmax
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


def _network(case: xr.Dataset, power: float) -> xr.Dataset:
    """The grid, with its limits in units of `power`.

    An island is labelled by its first node and a market by its hub; `in_island` and `in_market`
    are 1 for their nodes. Markets without demand are left out of `market`, and `link` is empty in
    a case without links. `Grid` describes the rest.
    """
    grid = build_grid(case)
    nodes, island, hub, served = case["node"].values, grid.island[0], grid.hub[0], grid.served[0]
    islands, hubs = np.unique(island), np.unique(hub[served])
    return xr.Dataset(
        {
            "ptdf": (("line", "node"), grid.ptdf),
            "line_lowest": ("line", grid.lines.limits[0, 0] / power),
            "line_highest": ("line", grid.lines.limits[1, 0] / power),
            "link_incidence": (("link", "node"), grid.links.incidence(len(nodes))),
            "link_lowest": ("link", grid.links.limits[0, 0] / power),
            "link_highest": ("link", grid.links.limits[1, 0] / power),
            "in_island": (("island", "node"), 1.0 * (island == islands[:, None])),
            "in_market": (("market", "node"), 1.0 * (hub == hubs[:, None])),
            "served": ("node", served),
        },
        coords={
            "node": case.indexes["node"],
            "line": case.indexes["line"],
            "link": case.indexes.get("link", nodes[:0]),
            "island": nodes[islands],
            "market": nodes[hubs],
        },
    )


def coords(like: xr.DataArray) -> list:
    """The labels of an array, as linopy takes them."""
    return [like.get_index(dim) for dim in like.dims]


def by_market(values: Any, data: xr.Dataset) -> Any:
    """Add up over the nodes of each market."""
    return (values * data["in_market"]).sum("node")


def by_node(values: Any, data: xr.Dataset) -> Any:
    """Give each node the value of its market."""
    return (values * data["in_market"]).sum("market")

"""How firms sell what they give to the grid, and the market power that comes with it."""

from typing import Any

import xarray as xr
from linopy import LinearExpression, Model, Variable

from trilevel.case import CaseError
from trilevel.faults import listing, quote
from trilevel.market.model.data import Supply, at, by_market, joined, over_time, unlimited


def add_sales(
    model: Model, data: xr.Dataset, supplies: list[Supply], consumption: LinearExpression
) -> xr.DataArray:
    """A firm expects each MW that it sells to lower the price, by conduct × the slope it faces.

    It loses nothing on what it has sold ahead. So it acts as if ½ slope × (sales − contracts)² were
    a cost. Returns that slope, under the name of the variable that holds the difference.
    """
    given, is_active = _by_firm_and_market(supplies, data)
    if data.attrs["design"] == "bilateral":
        sales, slope = _add_bilateral(model, data, given, is_active, consumption)
    else:
        sales, slope = _add_pool(model, data, given, is_active)
    market_power = data["conduct"] * slope * data["weight"]
    model.objective += (sales * (market_power / 2) * sales).sum()
    return market_power.rename(sales.name)


def _add_pool(
    model: Model, data: xr.Dataset, given: LinearExpression, is_active: xr.DataArray
) -> tuple[Variable, xr.DataArray]:
    """(C11): a firm sells its total Z to all consumers of a market, whose slope is ĥ of (C8)."""
    sensitivity = by_market((1 / data["slope"]).fillna(0), data)
    has_power = is_active & (data["conduct"] > 0)  # a price taker needs no total
    _refuse_unlimited_prices(has_power & (sensitivity == 0), data)
    most = unlimited(has_power)
    sales = model.add_variables(-most, most, over_time(data, "firm", "market"), name="pool_sales")
    ahead = by_market(data["volume"], data) if "volume" in data else 0
    model.add_constraints(given - sales == ahead, name="firm_balance", mask=has_power)
    return sales, (1 / sensitivity).where(sensitivity > 0, 0)


def _add_bilateral(
    model: Model,
    data: xr.Dataset,
    given: LinearExpression,
    is_active: xr.DataArray,
    consumption: LinearExpression,
) -> tuple[Variable, xr.DataArray]:
    """(14): each firm sells s to the consumers of each node in its markets."""
    has_curve = data["has_curve"]
    if "fixed" in data and (bare := (data["fixed"] != 0) & ~has_curve).any():
        nodes = data["node"][bare.any(data["weight"].dims)].values
        raise CaseError(
            f"demand: node {listing(nodes)} has only fixed demand, so bilateral sellers could "
            "charge it any price. Give it a demand curve, or use a pool."
        )
    has_buyers, coords = has_curve | data["has_border"], over_time(data, "firm", "node")
    can_sell = has_buyers & at(is_active, market=data["hub"])
    # A border buys what it exports at its own node, beside the consumers there.
    least = -data["capacity_reverse"].sum("source") if "capacity_reverse" in data else 0
    sales = model.add_variables(least, unlimited(can_sell), coords, name="sales")
    model.add_constraints(given == by_market(1 * sales, data), name="firm_balance")  # (14c)
    model.add_constraints(sales.sum("firm") == consumption, name="purchases", mask=has_buyers)
    if "volume" not in data:
        return sales, data["slope"].fillna(0)
    if (idle := (data["volume"] > 0) & ~has_curve).any():
        raise CaseError(
            f"contracts: node {listing(data['node'][idle.any(set(idle.dims) - {'node'})].values)} "
            "has no demand curve, so a bilateral contract has no buyer. Move it, or use a pool."
        )
    has_power = can_sell & has_curve & (data["conduct"] > 0)
    spot = model.add_variables(
        -unlimited(has_power), unlimited(has_power), coords, name="spot_sales"
    )
    model.add_constraints(sales - spot == data["volume"], name="sold_ahead", mask=has_power)
    return spot, data["slope"].fillna(0)


def _by_firm_and_market(
    supplies: list[Supply], data: xr.Dataset
) -> tuple[LinearExpression, xr.DataArray]:
    """What each firm gives to each market, and whether it has anything there."""
    totals = []
    for power, firm, node in supplies:
        placed = power.assign_coords(firm=firm, market=at(data["area"], node=node))
        total = placed.groupby(["firm", "market"]).sum()
        totals.append(total.reindex(firm=data["firm"], market=data["market"]).fillna(0))
    by_area = sum(totals[1:], totals[0])
    return joined(by_area, data), joined(by_area.has_terms, data) > 0


def _refuse_unlimited_prices(faces_no_curve: xr.DataArray, data: xr.Dataset) -> None:
    if "fixed" not in data:
        return
    has_demand = by_market(abs(data["fixed"]).sum(data["fixed"].dims[1:]), data) > 0
    if (found := (faces_no_curve & has_demand).to_series()).any():
        where = dict(zip(found.index.names, found.idxmax(), strict=True))
        when = f" on day {quote(where['day'])}" if "joins" in data else ""
        raise CaseError(
            f"demand: the market of node {quote(where['market'])} has only fixed demand{when}, so "
            f"firm {quote(where['firm'])} could charge it any price. Give it a demand curve, or "
            "give that firm a conduct of 0."
        )


def report_sales(data: xr.Dataset, value: Any) -> dict[str, tuple[xr.DataArray, str]]:
    """Who sells to whom."""
    return {"sales": (value("sales"), "MW")} if data.attrs["design"] == "bilateral" else {}

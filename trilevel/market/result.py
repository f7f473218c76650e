"""The one kind of result that every method returns."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.market import accounts
from trilevel.market.arrays import Dispatch, Market, gather
from trilevel.market.conditions import certify, injection, prices, violations
from trilevel.policy import Policy

OBJECTIVE_UNITS = {"weight": "weighted MW and t/h", "damage": "€/h", "emission_cap": "€/t"}


def build_result(
    market: Market,
    at: Dispatch,
    tax: float,
    tolerance: float,
    policy: Policy | None = None,
    share: float = 0.0,
) -> xr.Dataset:
    """Check an equilibrium at `tax` €/t that keeps a renewable `share`, and label it."""
    at = at._replace(output=accounts.share_ties(market, at.output, share > 0))
    gaps = violations(market, at, tax / market.scale.tax)
    gaps["renewable floor"] = -(at.output @ accounts.floor_rows(market, share).T).min(initial=0)
    residual = certify(gaps, tolerance, "The answer")
    at = at._replace(output=at.output.clip(0, market.available))
    result = _label(market, at, tax, policy, share, precision=max(residual, 1e-10))
    result.attrs["residual"] = residual
    return result


def empty_result(market: Market, policy: Policy) -> xr.Dataset:
    """A result without a point: shaped like any other, with NaN for every number."""
    result = _label(market, gather(market, xr.Dataset()), 0.0, policy, 0.0, precision=0.0)
    blank = result.map(
        lambda x: xr.full_like(x, np.nan if x.dtype == float else False), keep_attrs=True
    )
    return blank.assign_attrs(residual=np.nan)


def _label(
    market: Market, at: Dispatch, tax: float, policy: Policy | None, share: float, precision: float
) -> xr.Dataset:
    case, grid, z = market.case, market.grid, at.output
    power, price, rate = market.scale
    time = tuple(dim for dim in ("day", "hour") if dim in case.dims)

    def series(dims: str, values: NDArray, units: str) -> tuple:
        items = values.shape[2:]
        values = values.reshape(*(case.sizes[dim] for dim in time), *items)
        values = np.moveaxis(values, range(len(time)), range(-len(time), 0))
        return (*dims.split(), *time), values, {"units": units}

    def at_limit(flow: NDArray, limits: NDArray) -> NDArray:
        margin = 1e-7 * np.abs(limits) + precision
        return (flow <= limits[0] + margin[0]) | (flow >= limits[1] - margin[1])

    production, emissions, surplus = market.weight @ accounts.totals(market, at)
    production, emissions = production * power, emissions * power * rate
    variables: dict[str, Any] = {
        "tax": ((), tax, {"units": "€/t"}),
        "min_renewable_share": ((), share, {"units": "share"}),
    }
    if policy:
        objective = policy.objective(tax, production, emissions, surplus * power * price)
        units = next(OBJECTIVE_UNITS[aim] for aim in policy.given() if aim in OBJECTIVE_UNITS)
        variables["objective"] = ((), objective, {"units": units})

    output = np.zeros((*z.shape[:2], *case.variables["capacity"].shape))
    output[..., market.firm, market.source, market.node] = z * power
    flow, in_market = injection(market, at) @ grid.ptdf.T, np.where(grid.served, price, np.nan)
    generated = market.by_node(z)
    generated[generated <= precision] = np.nan
    variables |= {
        "total_production": ((), production, {"units": "MW"}),
        "total_emissions": ((), emissions, {"units": "t/h"}),
        "production": series("firm source node", output, "MW"),
        "consumption": series("node", at.consumption * power, "MW"),
        "price": series("node", prices(market, at) * in_market, "€/MWh"),
        "wheeling_fee": series("node", (at.fee - at.fee[..., grid.hub]) * in_market, "€/MWh"),
        "flow": series("line", flow * power, "MW"),
        "congested": series("line", at_limit(flow, grid.line_limits), "true or false"),
        "emissions": series("node", market.by_node(z * market.emissions) * power * rate, "t/h"),
        "renewable_share": series(
            "node", market.by_node(z * market.renewable) / generated, "share"
        ),
    }
    if "link" in case.dims:
        is_full = at_limit(at.link_flow, grid.link_limits)
        variables["link_flow"] = series("link", at.link_flow * power, "MW")
        variables["link_congested"] = series("link", is_full, "true or false")
    if market.bilateral:
        variables["sales"] = series("firm node", at.sales * power, "MW")
    for name, income in accounts.incomes(market, at, tax / market.scale.tax).items():
        dims = {"consumer_surplus": "node", "profit": "firm"}.get(name, ())
        variables[name] = (dims, income * power * price, {"units": "€/h"})
    return xr.Dataset(variables, coords=_coordinates(case))


def _coordinates(case: xr.Dataset) -> xr.Coordinates:
    """The case's labels, and what else a figure needs so that it can be drawn from a result."""
    extra = ("renewable", "line_from", "line_to", "link_from", "link_to", "lon", "lat")
    kept = {name: case.variables[name] for name in (*case.xindexes, *extra) if name in case}
    return xr.Coordinates(kept | {"day_weight": case.variables["weight"]}, dict(case.xindexes))


def warn_of_negative_consumption(result: xr.Dataset, market: Market) -> None:
    """Name where consumers sell, in a warning that points at the caller of the entry point."""
    consumption = result.variables["consumption"]
    found = np.argwhere(
        consumption.values < -max(result.attrs["residual"], 1e-9) * market.scale.power
    )

    def place(at: NDArray) -> str:
        labels = zip(consumption.dims, at, strict=True)
        where = ", ".join(f"{dim} {result[dim].values[i]}" for dim, i in labels)
        return f"{where} ({consumption.values[tuple(at)]:.4g} MW)"

    if len(found):
        more = f" and {len(found) - 3} more" if len(found) > 3 else ""
        warnings.warn(
            f"Consumption is negative at {'; '.join(map(place, found[:3]))}{more}. The price there "
            "exceeds the demand intercept, and the paper's pool lets consumers sell. Check that "
            "node's demand, or use the bilateral market, where consumption is never negative.",
            stacklevel=5,
        )

"""The grid in every market model: the operator's flows and their prices, and market clearing."""

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable

from trilevel.methods.paper.data import by_node, coords
from trilevel.methods.paper.producers import Vector
from trilevel.mip.complementarity import ComplementarityModel


def add_network(
    model: ComplementarityModel, data: xr.Dataset, imports: Variable, fee: Variable
) -> None:
    """Add the conditions under which the imports y are the operator's best at the fees w, (13).

    The paper's grid is one island without links, which leaves (C16e), (C16f) and (C16i).
    """
    time = coords(data["intercept"])[1:]
    injection, charge = -imports, 0 * fee
    if data.sizes["link"]:
        flow = model.add_variables(coords=[data.get_index("link"), *time], name="link_flow")
        injection += (data["link_incidence"] * flow).sum("link")
        spread = (data["link_incidence"] * fee).sum("node")
        link_price = _add_limits(model, data, "link", flow.to_linexpr())
        model.add_constraints(spread == link_price, name="link price")

    # An island with a hub needs neither: it balances once the others do, and sets the level of w.
    remote = data["in_island"].sel(
        island=~(data["in_island"] @ data["node"].isin(data["market"]) > 0)
    )
    if remote.sizes["island"]:
        level = model.add_variables(coords=[remote.get_index("island"), *time], name="island_price")
        model.add_constraints((remote * injection).sum("node") == 0, name="island balance")
        charge += (remote * level).sum("island")

    if data.sizes["line"]:  # our PTDF is per MW injected, the paper's per MW imported
        line_price = _add_limits(model, data, "line", (data["ptdf"] * injection).sum("node"))
        charge -= (data["ptdf"] * line_price).sum("line")
    model.add_constraints(fee == charge, name="(C16i) wheeling fee")


def _add_limits(
    model: ComplementarityModel, data: xr.Dataset, kind: str, flow: LinearExpression
) -> LinearExpression:
    """A limit on a line or link has a price only where it binds. Return φ⁺ − φ⁻."""
    lowest, highest = data[f"{kind}_lowest"], data[f"{kind}_highest"]

    def add(side: str, equation: str, load: LinearExpression, limit: xr.DataArray) -> Variable:
        is_finite = limit < np.inf
        most = xr.where(is_finite, np.inf, 0).broadcast_like(flow.const)
        price = model.add_variables(0, most, coords(flow.const), name=f"{kind}_{side}_price")
        room = -load + limit.where(is_finite, 0)
        model.add_complementarity(price, room, f"{equation} {side} {kind} limit", is_finite)
        return price

    reverse = add("reverse", "(C16e)", -flow, -lowest)
    return add("forward", "(C16f)", flow, highest) - reverse


def add_clearing(
    model: ComplementarityModel, data: xr.Dataset, imports: Variable, fee: Variable, v: Vector
) -> None:
    """Clear the market: each node imports what it consumes and does not produce."""
    output = v["production"].sum(["firm", "source"])
    if data.attrs["bilateral"]:
        name, consumption = "(15) market clearing", v["sales"].sum("firm")
    else:  # h Z + L (α − w), where (C8) gives L = diag(1/β) − h h'/ĥ
        total = by_node(model.variables["firm_output"].sum("firm"), data)
        premium = -fee + data["intercept"] - by_node(model.variables["hub_intercept"], data)
        consumption = data["demand_share"] * total + data["sensitivity"] * premium
        name = "(C16j) market clearing"
    model.add_constraints(imports == consumption - output, name=name)
    model.add_shorthand(imports + output, "consumption")

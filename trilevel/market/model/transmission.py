"""The operator's grid: lines that obey Kirchhoff's laws, links that it steers, and clearing."""

import linopy
import xarray as xr
from linopy import LinearExpression, Model

from trilevel.market.model.data import Supply, over_time, unlimited


def add_transmission(
    model: Model, data: xr.Dataset, supplies: list[Supply], consumption: LinearExpression
) -> None:
    """Flows within their limits, (13b) and (13c), that balance each node, (15)."""
    arrivals = [supply.power.groupby(supply.node.rename("node")).sum() for supply in supplies]
    for kind, name in (("line", "flow"), ("link", "link_flow")):
        if not data.sizes.get(kind):
            continue
        forward = data[f"{kind}_capacity"]
        reverse = data[f"{kind}_capacity_reverse"].fillna(forward)
        flow = model.add_variables(-reverse, forward, over_time(data, kind), name=name).to_linexpr()
        arrivals.append(flow @ data[f"{kind}_incidence"])
        if kind == "line":
            _add_kirchhoff(model, data, flow, in_service=forward + reverse > 0)

    # Bilateral firms balance their own sales, so the hub clears once all other nodes do.
    is_hub = (data["hub"] == data["node"]) & data["is_served"]
    is_implied = is_hub & (data.attrs["design"] == "bilateral")
    surplus = linopy.merge([-consumption, *arrivals], join="left")
    model.add_constraints(surplus == 0, name="clearing", mask=~is_implied)


def _add_kirchhoff(
    model: Model, data: xr.Dataset, flow: LinearExpression, in_service: xr.DataArray
) -> None:
    """A line in service carries its susceptance times the fall in voltage angle along it."""
    most = unlimited(~data["is_reference"])
    angle = model.add_variables(-most, most, over_time(data, "node"), name="angle")
    carried = angle @ (-data["line_incidence"] * data["susceptance"])
    model.add_constraints(carried - flow == 0, name="kirchhoff", mask=in_service)

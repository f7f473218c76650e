"""The operator's grid: lines that obey Kirchhoff's laws, links that it steers, and clearing."""

import linopy
import xarray as xr
from linopy import LinearExpression, Model

from trilevel.market.model.data import Supply, at, over_time, unlimited


def add_transmission(
    model: Model, data: xr.Dataset, supplies: list[Supply], consumption: LinearExpression
) -> None:
    """Flows within their limits, (13b) and (13c), that balance each node, (15)."""
    arrivals = [_by_node(power, node) for power, _, node in supplies]
    for kind, name in (("line", "flow"), ("link", "link_flow")):
        if not data.sizes.get(kind):
            continue
        forward = data[f"{kind}_capacity"]
        reverse = data[f"{kind}_capacity_reverse"].fillna(forward)
        flow = model.add_variables(-reverse, forward, over_time(data, kind), name=name).to_linexpr()
        arrivals += [_by_node(flow, data[f"{kind}_to"]), -_by_node(flow, data[f"{kind}_from"])]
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
    angle = model.add_variables(-most, most, over_time(data, "node"), name="angle").to_linexpr()
    fall = at(angle, node=data["line_from"]) - at(angle, node=data["line_to"])
    model.add_constraints(flow == fall * data["susceptance"], name="kirchhoff", mask=in_service)


def _by_node(power: LinearExpression, node: xr.DataArray) -> LinearExpression:
    return power.groupby(node.rename("node")).sum()

"""What the model is written in: the case with its grid, as labelled arrays."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from linopy import Variable
from numpy.typing import NDArray

from trilevel.case.fields import UNIT
from trilevel.market.parameters import Market


class Supply(NamedTuple):
    """MW that some units or stores give to the grid, with the firm and the node of each."""

    power: Any
    firm: xr.DataArray
    node: xr.DataArray


def model_data(market: Market) -> xr.Dataset:
    """The case, with a weight for each step, the list of units, and what `Grid` derives."""
    case, grid, nodes = market.case, market.grid, market.field("node")
    areas = np.unique(nodes[grid.area])

    def timed(values: NDArray, *dims: str) -> tuple:
        if not grid.has_outages:
            return dims, values[0]
        return (*market.time, *dims), values.reshape(*market.time.values(), *values.shape[1:])

    has_power = market.design != "competitive"
    derived = {
        "weight": (tuple(market.time), market.weight.reshape(*market.time.values())),
        "period_weight": case.variables.get("period_weight", 1.0),
        "conduct": case.get("conduct", xr.ones_like(case["firm"], float)).variable * has_power,
        "has_curve": ("node", market.has_curve),
        "has_border": ("node", market.by_node(market.is_border) > 0),
        "susceptance": ("line", grid.susceptance),
        "is_reference": timed(grid.island == np.arange(len(nodes)), "node"),
        "hub": timed(nodes[grid.hub], "node"),
        "is_served": timed(grid.served, "node"),
        "area": ("node", nodes[grid.area]),
    }
    for dim, at in zip(UNIT, market.units, strict=True):
        derived[f"unit_{dim}"] = "unit", market.field(dim)[at]
    for kind, branches in (("line", grid.lines), ("link", grid.links)):
        if kind in case.dims:
            derived[f"{kind}_incidence"] = (kind, "node"), branches.incidence(len(nodes))
    if (grid.hub != grid.area).any():
        hubs = nodes[grid.hub[:, case.get_index("node").get_indexer(areas)]]
        derived["joins"] = timed(hubs[..., None] == areas, "part", "market")
    coords = {**case.indexes, "unit": np.array(market.unit_names, object), "market": areas}
    variables = {name: case.variables[name] for name in case.data_vars} | derived
    if "year" in variables:  # in the model, that is when something is built
        variables["period_year"] = variables.pop("year")
        coords["year"] = np.unique(case["year"]).astype(int)
    attrs = {"design": market.design, "consumers_may_sell": market.consumers_may_sell}
    return xr.Dataset(variables, coords, attrs)


def units_of(data: xr.Dataset) -> xr.Dataset:
    """The data of the units, along `unit`, which lists the (firm, source, node) that can run."""
    names = [name for name, x in data.data_vars.items() if set(UNIT) <= set(x.dims)]
    others = {"is_served", "weight", "period_weight", "period_year", "year"} & data.variables.keys()
    return per_unit(data[[*names, *others]], data)


def per_unit(values: Any, data: xr.Dataset) -> Any:
    """Data or a variable on (firm, source, node), along `unit`."""
    return at(values, **{dim: data[f"unit_{dim}"] for dim in UNIT})


def at(values: Any, **labels: xr.DataArray) -> Any:
    """Look up data or a variable, such as the angle at the start of each line."""
    found = values.sel(labels)
    return (found.to_linexpr() if isinstance(found, Variable) else found).drop_vars(list(labels))


def over_time(data: xr.Dataset, *dims: str) -> list[pd.Index]:
    """The labels of a variable that has these dimensions, and a value in each step."""
    return [data.get_index(dim) for dim in (*dims, *data["weight"].dims)]


def by_market(values: Any, data: xr.Dataset) -> Any:
    """Add up from nodes to markets, each of which is labelled by its hub."""
    return joined(values.groupby(data["area"].rename("market")).sum(), data)


def joined(by_area: Any, data: xr.Dataset) -> Any:
    """Add up the areas that make one market at each time, where an outage can part them."""
    if "joins" not in data:
        return by_area
    joins = data["joins"].assign_coords(part=data["market"].values)
    return (by_area.rename(market="part") * joins).sum("part")


def unlimited(where: xr.DataArray) -> xr.DataArray:
    """The bound of a variable that is free in some places, and fixed at 0 in the others.

    A mask would drop each row of a user's rule that holds a masked entry.
    """
    return where.copy(data=np.where(where, np.inf, 0.0))

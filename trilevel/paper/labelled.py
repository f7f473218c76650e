"""What the paper's models need from a case beyond its own variables, as labelled arrays."""

import numpy as np
import xarray as xr

from trilevel.case.grid import build_grid


def network(case: xr.Dataset) -> xr.Dataset:
    """The grid of a checked case.

    An island is labelled by its first node and a market by its hub; `in_island` and `in_market`
    are 1 for their nodes. Markets without demand are left out of `market`, and `link` is empty in
    a case without links. `Grid` describes the rest.
    """
    grid = build_grid(case)
    nodes = case["node"].values
    islands, hubs = np.unique(grid.island), np.unique(grid.hub[grid.served])
    return xr.Dataset(
        {
            "ptdf": (("line", "node"), grid.ptdf),
            "lowest_flow": ("line", grid.lines.limits[0, 0]),
            "highest_flow": ("line", grid.lines.limits[1, 0]),
            "link_incidence": (("link", "node"), grid.links.incidence(len(nodes))),
            "lowest_link_flow": ("link", grid.links.limits[0, 0]),
            "highest_link_flow": ("link", grid.links.limits[1, 0]),
            "in_island": (("island", "node"), 1.0 * (grid.island == islands[:, None])),
            "in_market": (("market", "node"), 1.0 * (grid.hub == hubs[:, None])),
            "served": ("node", grid.served),
        },
        coords={
            "node": case.indexes["node"],
            "line": case.indexes["line"],
            "link": case.indexes.get("link", nodes[:0]),
            "island": nodes[islands],
            "market": nodes[hubs],
        },
    )


def available(case: xr.Dataset, served: xr.DataArray) -> xr.DataArray:
    """The most that each unit can produce, zmax of (14b), in MW; 0 in a market without demand."""
    share = case["availability"]
    if "max_capacity_factor" in case and "hour" not in case.dims:
        share = share.clip(max=case["max_capacity_factor"].fillna(1))  # the day is its only hour
    return case["capacity"] * share * served


def conduct(case: xr.Dataset, market: str) -> xr.DataArray:
    """Each firm's market power: 1 for Cournot, 0 for a price taker."""
    cournot = xr.ones_like(case["firm"], dtype=float)
    return case.get("conduct", cournot).fillna(1) * (market != "competitive")


def coords(like: xr.DataArray) -> list:
    """The labels of an array, as linopy takes them."""
    return [like.get_index(dim) for dim in like.dims]

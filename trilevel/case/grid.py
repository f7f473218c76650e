"""The grid as matrices: which nodes trade with which, and how power spreads over the lines."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray


@dataclass(frozen=True)
class Grid:
    """The network of a case, in the order of the case's labels.

    An *island* is a set of nodes joined by lines; a *market* is a set of islands joined by links.
    """

    ptdf: NDArray
    """(line, node): MW from `from` to `to` per MW injected at the node and taken out at its
    island's first node. The paper's PTDF is per MW imported, so it has the opposite sign."""
    line_limits: NDArray
    """(2, line): the lowest and the highest flow, −T⁻ and T⁺ of (13b) and (13c)."""
    link_incidence: NDArray
    """(link, node): −1 where the link's flow leaves, +1 where it arrives."""
    link_limits: NDArray
    """(2, link): the lowest and the highest flow."""
    island: NDArray
    """(node,): the position of the first node in the node's island."""
    hub: NDArray
    """(node,): the position of the hub of the node's market. The hub is the alphabetically first
    node with demand or, in a market without any, the alphabetically first node."""
    served: NDArray
    """(node,): whether the node's market has demand. A market without any produces nothing."""


def build_grid(case: xr.Dataset) -> Grid:
    """Derive the network matrices of a checked case."""
    nodes = case.variables["node"].values
    line_ends, line_limits = _branches(case, "line")
    link_ends, link_limits = _branches(case, "link")

    slope = case.variables["slope"].values
    has_demand = np.isfinite(slope.reshape(len(nodes), -1)[:, 0])
    hub_order = sorted(
        range(len(nodes)), key=lambda k: (not has_demand[k], *alphabetical(nodes[k]))
    )
    hub = _first_connected(hub_order, np.hstack([line_ends, link_ends]))
    island = _first_connected(list(range(len(nodes))), line_ends)

    lines = _incidence(line_ends, len(nodes))
    return Grid(
        ptdf=_ptdf(lines, case.variables["reactance"].values, island),
        line_limits=line_limits,
        link_incidence=_incidence(link_ends, len(nodes)),
        link_limits=link_limits,
        island=island,
        hub=hub,
        served=has_demand[hub],
    )


def alphabetical(label: str) -> tuple[str, str]:
    """Sort key that ignores letter case unless nothing else tells two labels apart."""
    return label.casefold(), label


def _branches(case: xr.Dataset, kind: str) -> tuple[NDArray, NDArray]:
    """The positions of the two ends, and the two flow limits, of each line or link."""
    if kind not in case.dims:
        return np.zeros((2, 0), int), np.zeros((2, 0))
    position = {node: k for k, node in enumerate(case.variables["node"].values)}
    start, end, forward, reverse = (
        case.variables[f"{kind}_{field}"].values
        for field in ("from", "to", "capacity", "capacity_reverse")
    )
    ends = np.array([[position[node] for node in side] for side in (start, end)], int)
    return ends, np.array([-np.where(np.isnan(reverse), forward, reverse), forward])


def _incidence(ends: NDArray, nodes: int) -> NDArray:
    identity = np.eye(nodes)
    return identity[ends[1]] - identity[ends[0]]


def _first_connected(order: list[int], ends: NDArray) -> NDArray:
    """For each node, the node that comes first in `order` among all that it is connected to."""
    neighbours: list[list[int]] = [[] for _ in order]
    for a, b in ends.T.tolist():
        neighbours[a].append(b)
        neighbours[b].append(a)
    first = [-1] * len(order)
    for root in order:
        reached = [root]
        while reached:
            node = reached.pop()
            if first[node] < 0:
                first[node] = root
                reached += neighbours[node]
    return np.array(first)


def _ptdf(incidence: NDArray, reactance: NDArray, island: NDArray) -> NDArray:
    """Linearised power flow: solve for the voltage angles, with each island's first held at 0."""
    ptdf = np.zeros(incidence.shape)
    if len(reactance):
        free = island != np.arange(len(island))
        flow_per_angle = -incidence[:, free] * (np.median(reactance) / reactance)[:, None]
        laplacian = -incidence[:, free].T @ flow_per_angle
        ptdf[:, free] = np.linalg.solve(laplacian, flow_per_angle.T).T
        ptdf[np.abs(ptdf) < 1e-12] = 0  # rounding noise, as on a line that feeds a dead end
    return ptdf

"""The grid as arrays: which nodes trade with which, and how power spreads over the lines."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from trilevel.case.check import CaseError
from trilevel.faults import listing


@dataclass(frozen=True)
class Branches:
    """The lines of a case, or its links."""

    start: NDArray
    """(branch,): the position of the node `from`."""
    end: NDArray
    limits: NDArray
    """(2, step, branch): the lowest and the highest flow, −T⁻ and T⁺ of (13b) and (13c)."""
    exists: NDArray
    """(branch,): false for a project that is not built, which a case marks by a NaN capacity."""

    def incidence(self, nodes: int) -> NDArray:
        """(branch, node): −1 where the flow leaves, +1 where it arrives."""
        node = np.arange(nodes)
        return 1.0 * (self.end[:, None] == node) - (self.start[:, None] == node)


@dataclass(frozen=True)
class Grid:
    """The network of a case, in the order of the case's labels.

    An *island* is a set of nodes joined by lines; a *market* is a set of islands joined by links.
    """

    lines: Branches
    links: Branches
    susceptance: NDArray
    """(line,): one over the reactance, relative to the median line; 0 if it is not built."""
    island: NDArray
    """(node,): the position of the first node in the node's island."""
    hub: NDArray
    """(node,): the position of the hub of the node's market: its alphabetically first node with a
    demand curve, or else with fixed demand, or else its first node."""
    served: NDArray
    """(node,): whether the node's market has demand. A market without any produces nothing."""

    @property
    def ptdf(self) -> NDArray:
        """(line, node): MW from `from` to `to` per MW injected at the node and taken out at its
        island's first node. The paper's PTDF is per MW imported, so it has the opposite sign."""
        nodes = np.arange(len(self.island))
        free = self.island != nodes  # each island's first node holds its angle at 0
        incidence = self.lines.incidence(len(nodes))[:, free]
        ptdf = np.zeros((len(incidence), len(nodes)))
        flow_per_angle = -incidence * self.susceptance[:, None]
        ptdf[:, free] = np.linalg.solve(-incidence.T @ flow_per_angle, flow_per_angle.T).T
        ptdf[np.abs(ptdf) < 1e-12] = 0  # rounding noise, as on a line that feeds a dead end
        return ptdf


def build_grid(case: xr.Dataset) -> Grid:
    """Derive the network of a checked case."""
    nodes, variables = case.variables["node"].values, case.variables
    lines, links = _branches(case, "line"), _branches(case, "link")
    reactance = variables["reactance"].values
    susceptance = lines.exists * np.median(np.abs(reactance) if len(reactance) else 1) / reactance

    has_curve = has_demand = np.isfinite(variables["slope"].values.reshape(len(nodes), -1)[:, 0])
    if "fixed" in variables:
        fixed = np.nan_to_num(variables["fixed"].values)
        has_demand = has_curve | fixed.reshape(len(nodes), -1).any(1)
    rank = [(not has_curve[k], not has_demand[k], x.casefold(), x) for k, x in enumerate(nodes)]
    joined = _components(len(nodes), lines)
    island = _first_of(joined, np.arange(len(nodes)))
    joined = _components(len(nodes), lines, links) if links.exists.any() else joined
    hub = _first_of(joined, np.array(sorted(range(len(nodes)), key=rank.__getitem__)))
    grid = Grid(lines, links, susceptance, island, hub, has_demand[hub])
    if (reactance < 0).any():
        _check_regular(grid, variables["line"].values)
    return grid


def _branches(case: xr.Dataset, kind: str) -> Branches:
    steps = case.sizes["day"] * case.sizes.get("hour", 1)
    if not case.sizes.get(kind):
        none = np.zeros(0, int)
        return Branches(none, none, np.zeros((2, steps, 0)), none > 0)
    position = {node: k for k, node in enumerate(case.variables["node"].values)}
    start, end, forward, reverse = (
        case.variables[f"{kind}_{field}"].values
        for field in ("from", "to", "capacity", "capacity_reverse")
    )
    start, end = (np.array([position[node] for node in side]) for side in (start, end))
    forward, reverse = (limit.reshape(len(start), -1).T for limit in (forward, reverse))
    limits = np.zeros((2, steps, len(start)))
    limits[0], limits[1] = -np.where(np.isnan(reverse), forward, reverse), forward
    exists = ~np.isnan(forward[0])
    return Branches(start, end, np.where(exists, limits, 0), exists)


def _components(nodes: int, *kinds: Branches) -> NDArray:
    """For each node, a number that it shares with all that it is connected to."""
    start, end = np.hstack([[kind.start[kind.exists], kind.end[kind.exists]] for kind in kinds])
    starts = np.append(0, np.cumsum(np.bincount(start, minlength=nodes)))
    graph = csr_array((np.ones(len(end)), end[np.argsort(start)], starts), shape=(nodes, nodes))
    return connected_components(graph, directed=False)[1]


def _first_of(component: NDArray, order: NDArray) -> NDArray:
    """For each node, the node of its component that comes first in `order`."""
    return order[np.unique(component[order], return_index=True)[1]][component]


def _check_regular(grid: Grid, names: NDArray) -> None:
    """Refuse negative reactances that cancel the others, so that no flow follows from angles."""
    nodes = np.arange(len(grid.island))
    incidence = csr_array(grid.lines.incidence(len(nodes))[:, grid.island != nodes])
    laplacian = (incidence.T * grid.susceptance @ incidence).tocsc()
    try:
        lu = splu(laplacian)
        size = (abs(incidence).T @ np.abs(grid.susceptance))[np.argsort(lu.perm_c)]
        is_regular = (np.abs(lu.U.diagonal()) > 1e-10 * size).all()
    except RuntimeError:
        is_regular = False
    if not is_regular:
        raise CaseError(
            f"lines: the negative reactance of {listing(names[grid.susceptance < 0])} cancels "
            "that of other lines around a loop, so the flows are not determined. Correct it, or "
            "merge it with the line that it compensates."
        )

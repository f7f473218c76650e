"""The grid as arrays: which nodes trade with which, and how power spreads over the lines."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from trilevel.case.check import CaseError
from trilevel.case.fields import STEP
from trilevel.factoring import complete_lu
from trilevel.faults import listing

LARGE = 200
"""Nodes from which sparse matrices repay what they cost to set up."""


@dataclass(frozen=True)
class Branches:
    """The lines of a case, or its links."""

    start: NDArray
    """(branch,): the position of the node `from`."""
    end: NDArray
    limits: NDArray
    """(2, step, branch): the lowest and the highest flow, −T⁻ and T⁺ of (13b) and (13c)."""

    @property
    def in_service(self) -> NDArray:
        """(step, branch): false where it has no capacity either way, and so joins nothing."""
        return (self.limits[0] != 0) | (self.limits[1] != 0)

    def incidence(self, nodes: int) -> NDArray:
        """(branch, node): −1 where the flow leaves, +1 where it arrives."""
        node = np.arange(nodes)
        return 1.0 * (self.end[:, None] == node) - (self.start[:, None] == node)


@dataclass(frozen=True)
class Grid:
    """The network of a case, in the order of the case's labels.

    An *island* is a set of nodes joined by lines; a *market* is a set of islands joined by links.
    An outage can split either. An *area* is a set of nodes that are in one market at all times.
    """

    lines: Branches
    links: Branches
    susceptance: NDArray
    """(line,): one over the reactance, relative to the median line."""
    island: NDArray
    """(step, node): the position of the first node in the node's island."""
    hub: NDArray
    """(step, node): the position of the hub of the node's market: its alphabetically first node
    with a demand curve, or else with fixed demand or a border, or else its first node."""
    area: NDArray
    """(node,): the same for the node's area."""
    served: NDArray
    """(step, node): whether the node's market has demand. One without any produces nothing."""
    has_outages: bool
    """Whether a branch is in service at only some times."""

    @cached_property
    def ptdf(self) -> NDArray:
        """(line, node): MW from `from` to `to` per MW injected at the node and taken out at its
        island's first node, in the first step. The paper's is per MW imported: of opposite sign."""
        nodes = np.arange(len(self.area))
        free = self.island[0] != nodes  # each island's first node holds its angle at 0
        incidence = self.lines.incidence(len(nodes))[:, free]
        ptdf = np.zeros((len(incidence), len(nodes)))
        flow_per_angle = -incidence * (self.susceptance * self.lines.in_service[0])[:, None]
        if len(nodes) < LARGE:
            ptdf[:, free] = np.linalg.solve(-incidence.T @ flow_per_angle, flow_per_angle.T).T
        elif free.any():
            laplacian = -csr_array(incidence).T @ csr_array(flow_per_angle)
            ptdf[:, free] = splu(laplacian.tocsc()).solve(flow_per_angle.T).T
        ptdf[np.abs(ptdf) < 1e-12] = 0  # rounding noise, as on a line that feeds a dead end
        return ptdf


def time_of(case: xr.Dataset) -> dict[str, int]:
    """The sizes of the dimensions that make up a *step*: period, day and hour, where they exist."""
    return {dim: case.sizes[dim] for dim in STEP if dim in case.dims}


def by_step(values: NDArray, dims: tuple, time: dict[str, int]) -> NDArray:
    """(step, item), from values on an item and on some of the `dims` of time. On none, one step."""
    if time.keys().isdisjoint(dims):
        return values[None]
    values = values.reshape(
        len(values), *(size if dim in dims else 1 for dim, size in time.items())
    )
    every = np.broadcast_to(values, (len(values), *time.values()))
    return every.reshape(len(values), prod(time.values())).T


def build_grid(case: xr.Dataset) -> Grid:
    """Derive the network of a checked case."""
    variables = case.variables
    nodes, reactance = variables["node"].values, variables["reactance"].values
    lines, links = _branches(case, "line"), _branches(case, "link")
    susceptance = np.median(np.abs(reactance) if len(reactance) else 1) / reactance

    has_curve = has_demand = np.isfinite(variables["slope"].values.reshape(len(nodes), -1)[:, 0])
    if "fixed" in variables:
        fixed = np.nan_to_num(variables["fixed"].values)
        has_demand = has_curve | fixed.reshape(len(nodes), -1).any(1)
    if "capacity_reverse" in variables:  # a border buys too
        is_border = (variables["capacity_reverse"].values > 0).any((0, 1))
        has_demand = has_demand | is_border.reshape(len(nodes), -1).any(1)
    rank = [(not has_curve[k], not has_demand[k], x.casefold(), x) for k, x in enumerate(nodes)]
    by_rank = np.array(sorted(range(len(nodes)), key=rank.__getitem__))

    in_service = np.hstack([lines.in_service, links.in_service])
    states, state = in_service[:1], np.zeros(len(in_service), int)
    if has_outages := bool((in_service != states).any()):
        states, state = np.unique(in_service, axis=0, return_inverse=True)
    start, end = np.append(lines.start, links.start), np.append(lines.end, links.end)
    is_line = np.arange(len(start)) < len(reactance)

    def first_joined(by: NDArray, order: NDArray) -> NDArray:
        return _first_joined(start[by], end[by], order)

    islands = np.array([first_joined(on & is_line, np.arange(len(nodes))) for on in states])
    hubs = np.array([first_joined(on, by_rank) for on in states])
    area = first_joined(np.asarray(states.all(0)), by_rank) if has_outages else hubs[0]
    if (reactance < 0).any():
        for on, island in zip(states, islands, strict=True):
            _check_regular(lines, susceptance * on[is_line], island, variables["line"].values)
    hub = hubs[state.ravel()]
    return Grid(
        lines, links, susceptance, islands[state.ravel()], hub, area, has_demand[hub], has_outages
    )


def _branches(case: xr.Dataset, kind: str) -> Branches:
    steps = prod((time := time_of(case)).values())
    if not case.sizes.get(kind):
        none = np.zeros(0, int)
        return Branches(none, none, np.zeros((2, steps, 0)))
    position = {node: k for k, node in enumerate(case.variables["node"].values)}
    start, end, forward, reverse = (
        case.variables[f"{kind}_{field}"]
        for field in ("from", "to", "capacity", "capacity_reverse")
    )
    starts, ends = (np.array([position[node] for node in side.values]) for side in (start, end))
    most, back = (by_step(limit.values, limit.dims, time) for limit in (forward, reverse))
    limits = np.zeros((2, steps, len(starts)))
    limits[0], limits[1] = -np.where(np.isnan(back), most, back), most
    return Branches(starts, ends, limits)


def _first_joined(start: NDArray, end: NDArray, order: NDArray) -> NDArray:
    """For each node, the first in `order` of all that these branches connect it to."""
    nodes = len(order)
    starts = np.append(0, np.cumsum(np.bincount(start, minlength=nodes)))
    graph = csr_array((np.ones(len(end)), end[np.argsort(start)], starts), shape=(nodes, nodes))
    component = connected_components(graph, directed=False)[1]
    return order[np.unique(component[order], return_index=True)[1]][component]


def _check_regular(lines: Branches, susceptance: NDArray, island: NDArray, names: NDArray) -> None:
    """Refuse negative reactances that cancel the others, so that no flow follows from angles."""
    incidence = csr_array(lines.incidence(len(island))[:, island != np.arange(len(island))])
    laplacian = incidence.T * susceptance @ incidence
    if not laplacian.shape[0]:
        return
    try:
        lu = complete_lu(laplacian)
        size = (abs(incidence).T @ np.abs(susceptance))[np.argsort(lu.perm_c)]
        is_regular = (np.abs(lu.U.diagonal()) > 1e-10 * size).all()
    except RuntimeError:
        is_regular = False
    if not is_regular:
        raise CaseError(
            f"lines: the negative reactance of {listing(names[susceptance < 0])} cancels "
            "that of other lines around a loop, so the flows are not determined. Correct it, or "
            "merge it with the line that it compensates."
        )

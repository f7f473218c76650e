"""Where a map puts its nodes, lines and names. The figures and the explorer both draw from it.

A position is a complex number, x + iy, in points from the panel's lower left corner.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from trilevel.plot.canvas import WIDTH
from trilevel.plot.selection import labels
from trilevel.plot.wording import shorten

FEW_NODES = 16
"""Up to so many nodes show their names and prices."""

NAME_SIZE = 8
DISC = 9.5
"""The radius of a node that has room for its price."""

GAP = 6
"""Between panels."""

NARROWEST = 310
"""A figure of this width holds its keys, and can be read on a phone."""


@dataclass(frozen=True)
class Layout:
    """One panel of a map."""

    width: float
    height: float
    nodes: NDArray
    radius: float
    """Of a node."""
    widest: float
    """The width of the largest flow's arrow."""
    land: list[NDArray]
    projection: Any = None
    """A cartopy projection, or None if the layout is schematic."""
    corners: tuple[complex, complex] = (0j, 1 + 1j)
    """The lower left and the upper right, in the projection's metres."""


def lay_out(result: xr.Dataset, columns: int, size: complex | None = None) -> Layout:
    """Place the nodes by their coordinates or, if any has none, by the lines between them.

    Without a `size`, the panel is one of `columns` on a page, and no larger than its nodes need.
    """
    count, ends = result.sizes["node"], branch_ends(result)
    few = count <= FEW_NODES
    lon, lat = (np.array(labels(result, name) or [np.nan], float) for name in ("lon", "lat"))
    projection = None
    if np.isfinite([lon, lat]).all() and (count == 1 or np.ptp(lon) + np.ptp(lat) > 0):
        from trilevel.plot import geography

        projection = geography.choose_projection(lon, lat)
        places = geography.project(projection, lon, lat)
    else:
        places = _schematic(count, ends)

    span = complex(np.ptp(places.real), np.ptp(places.imag))
    margin = max(26, 4 + max(map(_half_width, _names(result)))) if few else 14
    closest = abs(places[:, None] - places)[np.triu_indices(count, 1)].min(initial=np.inf)
    share = (72 * WIDTH - GAP) / columns - GAP
    if size:
        width, tallest = size.real, size.imag
    elif few:
        least = max(max(94, 1.4 * margin * count**0.5) + 2 * margin, NARROWEST / columns - 2 * GAP)
        needed = 3.4 * DISC * max(span.real, span.imag / 1.25) / (closest or 1) + 2 * margin
        width = max(least, needed if needed <= max(share, 270) else min(share, 400))
        tallest = 1.25 * width
    else:
        on_page = 500 * span.real / (span.imag or 1e-9) + 2 * margin  # a tall grid must fit too
        least, most = (220, 400) if count <= 150 else (255, 528)
        width = max(least, min(share, on_page, most))
        tallest = min(1.4 * width, 540)
    unit = max(span.real / (width - 2 * margin), span.imag / (tallest - 2 * margin)) or 8000
    height = max(span.imag / unit + 2 * margin, width * (0.95 if projection and few else 0.4))
    height = min(height, tallest)
    if few:  # nodes never move, so close ones get smaller discs
        radius = DISC if closest / unit > 3 * DISC else float(np.clip(closest / unit / 3.4, 3, 6))
    else:
        radius = float(np.clip(width / count**0.5 / 9, 1.2, 5))
    widest = max(radius * (8 / DISC if few else 1.3), 4.5)
    widest *= min(1, 2 * count / max(len(ends), 1)) ** 0.5  # thinner in a dense mesh

    extent = complex(width, height) * unit
    low = complex(places.real.min(), places.imag.min()) + (span - extent) / 2
    corners = low, low + extent
    rings = geography.outlines(projection, *corners) if projection else []
    land = [(ring - low) / unit for ring in rings]
    return Layout(width, height, (places - low) / unit, radius, widest, land, projection, corners)


def branch_ends(result: xr.Dataset) -> NDArray:
    """(branch, 2): the positions of the two nodes of each line, and then of each link."""
    position = {node: k for k, node in enumerate(labels(result, "node"))}
    ends = [labels(result, f"line_{end}") + labels(result, f"link_{end}") for end in ("from", "to")]
    return np.array([[position[node] for node in side] for side in ends], int).T


def routes(result: xr.Dataset, layout: Layout) -> NDArray:
    """(branch, 3): the start, control point and end of each branch's curve, from rim to rim.

    Parallel branches run side by side, and a branch bends round a node that is in its way.
    """
    ends = branch_ends(result)
    parallel = defaultdict(list)
    for k, pair in enumerate(ends.tolist()):
        parallel[min(pair), max(pair)].append(k)
    curves = np.zeros((len(ends), 3), complex)
    for pair, members in parallel.items():
        a, b = layout.nodes[list(pair)]
        along = np.exp(1j * np.angle(b - a))
        lane = min(max(0.85 * layout.widest, 1.3 * layout.radius), abs(b - a) / 4)
        lanes = (np.arange(len(members)) - (len(members) - 1) / 2) * lane
        bulge = lanes + _detour((layout.nodes - a) / along, abs(b - a), layout.radius)
        at_rim = bulge * layout.radius / max(abs(bulge).max(), layout.radius)
        rim = min(layout.radius * 1.1, abs(b - a) / 2.5)
        for k, side, middle in zip(members, at_rim, bulge, strict=True):
            start, end = a + along * (rim + 1j * side), b + along * (1j * side - rim)
            curve = [start, (a + b) / 2 + 1j * along * (2 * middle - side), end]
            curves[k] = curve if ends[k, 0] == pair[0] else curve[::-1]
    return curves


def along_curves(curves: NDArray, t: NDArray) -> NDArray:
    """(branch, step): the points at shares `t` of the way along each curve."""
    start, control, end = curves.T[:, :, None]
    return (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end


def place_names(
    result: xr.Dataset, layout: Layout, curves: NDArray, prices: Sequence[str] = ()
) -> list[tuple[str, complex]]:
    """Each node's name, with any price after it, and its centre, on the side with most room."""
    if len(layout.nodes) > FEW_NODES:
        return []
    compass = np.exp(2j * np.pi * (np.arange(16) + 4) / 16)
    rims = layout.nodes[:, None] + layout.radius * compass
    taken = along_curves(curves, np.linspace(0, 1, 25)).ravel()
    if "imports" in result:  # a border's trade is written below its node
        borders = layout.nodes[result["capacity_reverse"].notnull().any(["firm", "source"])]
        taken = np.append(taken, borders[:, None] - 1j * (layout.radius + 9) + np.r_[-20:21:10])
    placed: dict[int, tuple[str, complex]] = {}
    names = _names(result)
    if prices:
        names = [f"{name}: {price}" for name, price in zip(names, prices, strict=True)]
    for _, (k, name) in product(range(3), enumerate(names)):  # later rounds make way for the rest
        half_width, half_height = _half_width(name), 0.5 * NAME_SIZE
        sides = np.clip(1.5 * compass.real, -1, 1) * half_width + 1j * half_height * compass.imag
        spots = layout.nodes[k] + (layout.radius + 3.5) * compass + sides
        gaps = np.append(taken, np.delete(rims, k, axis=0))[:, None] - spots
        clear = np.maximum(abs(gaps.real) - half_width, abs(gaps.imag) - half_height)
        outside = np.maximum(
            abs(spots.real - layout.width / 2) + half_width - layout.width / 2 + 2,
            abs(spots.imag - layout.height / 2) + half_height - layout.height / 2 + 2,
        )
        # Better across a line than across a name or a node, or off the panel.
        covers = sum(
            (abs((spots - at).real) < half_width + _half_width(other))
            & (abs((spots - at).imag) < NAME_SIZE + 1)
            for j, (other, at) in placed.items()
            if j != k
        )
        covers += (clear[len(taken) :] < 0).any(axis=0)
        score = clear.min(axis=0, initial=12) - 20 * covers - 10 * outside.clip(0)
        placed[k] = name, complex(spots[score.argmax()])
    return list(placed.values())


def _names(result: xr.Dataset) -> list[str]:
    return [shorten(node, 15) for node in labels(result, "node")]


def _half_width(name: str) -> float:
    return 0.35 * NAME_SIZE * len(name)


def _detour(nodes: NDArray, length: float, radius: float) -> float:
    """How far to bend a branch that runs from 0 along the real axis, to clear the nodes on it."""
    between = (nodes.real > radius) & (nodes.real < length - radius)
    blocking = nodes.imag[between & (abs(nodes.imag) < 1.3 * radius)]
    if len(nodes) > FEW_NODES or not len(blocking):
        return 0
    return float(blocking[0] - np.copysign(2.6 * radius, blocking[0]))


def _schematic(count: int, ends: NDArray) -> NDArray:
    """Positions whose distances match the number of branches between nodes (stress layout)."""
    graph = coo_array((np.ones(len(ends)), tuple(ends.T.astype(np.int32))), shape=(count, count))
    hops = shortest_path(graph.tocsr(), directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() ** 0.5 + 1  # islands lie near each other
    if count <= 2:
        return np.arange(count) + 0j
    # Start from classical scaling, a little stirred so that no two nodes coincide.
    squares = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh(squares.mean(axis=1, keepdims=True) - squares)
    places = vectors[:, -2:] * np.sqrt(abs(values[-2:]) / 2) @ [1j, 1]
    places += 0.05 * np.exp(2.4j * np.arange(count))
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    weight /= weight.sum(axis=1, keepdims=True)
    for _ in range(300 if count < 100 else 40):
        apart = places[:, None] - places
        places += 0.8 * (weight * (hops / abs(apart).clip(1e-9) - 1) * apart).sum(axis=1)
    places -= places.mean()
    return places * np.exp(-0.5j * np.angle((places**2).sum()))  # the long side runs across

"""Maps of flows and prices."""

import math
import textwrap
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Affine2D, Transform
from numpy.typing import NDArray

from trilevel.plot import palette
from trilevel.plot.canvas import Target, heading, in_points, new_figure, styled, width_of, zoom
from trilevel.plot.layout import (
    DISC,
    FEW_NODES,
    GAP,
    NAME_SIZE,
    NARROWEST,
    Layout,
    along_curves,
    lay_out,
    place_names,
    routes,
)
from trilevel.plot.selection import (
    MANY_NODES,
    Days,
    Period,
    Results,
    choose_moments,
    labels,
    titled,
)
from trilevel.plot.wording import amount, day_text, plain

_DASHED = (0, (4, 1.6))


@styled()
@rc_context({"lines.scale_dashes": False})  # dashes of one length at any width
def flows(
    results: Results,
    days: Days = None,
    *,
    hour: int | None = None,
    period: Period = None,
    figure: Target = None,
) -> Figure:
    """Maps of the grid, one for each result and day: the paper's Figure 4.

    An arrow's width is in proportion to its flow, on one scale for all panels. It is black at its
    limit, dashed for a link, and lies on green where the operator has built. Nodes stay at their
    coordinates, and a full branch too short to see is a black ring. Nodes are coloured by price; up
    to 16 also show their names and prices. If any node lacks coordinates, the layout is schematic.
    A purple triangle marks trade over a border: it points at a node that imports, and away from one
    that exports.

    Parameters
    ----------
    results
        On the same nodes.
    days : str or list of str, optional
        By default all days or, if there are more than four, those of lowest, median and highest
        congestion. A grid of over 40 nodes shows its most congested day alone.
    hour : int, optional
        For results with hours. By default each day's most congested hour in the first result: the
        one with most full lines and links, and among equals that of highest consumption.
    """
    shown = titled(results, period, apart=True)
    first = next(iter(shown.values()))
    nodes = labels(first, "node")
    if any(set(labels(result, "node")) != set(nodes) for result in shown.values()):
        raise ValueError("These results have different nodes: draw each on a figure of its own.")
    moments, note = choose_moments(list(shown.values()), days, hour)
    columns = len(moments) if len(moments) > 1 else len(shown)
    columns = min(columns, 4 if len(nodes) <= FEW_NODES else 3 if len(nodes) <= 150 else 2)
    order = list(product(shown, moments))
    width = 72 * width_of(figure)
    if (fit := max(int(width / (112 if len(nodes) <= FEW_NODES else 170)), 1)) < columns:
        columns = min(fit, len(shown))  # the days go down the page
        order = [(title, moment) for moment in moments for title in shown]
    states = [shown[title].sel(node=nodes, **moment) for title, moment in order]
    note = textwrap.fill(note, int(min(width, NARROWEST) / 4.4))
    rows, size = math.ceil(len(states) / columns), None
    below = (64 if width >= 250 else 104) + 10 * len(note.splitlines())
    if figure:
        # Without a height, the maps shrink to fit a page, as far as they can still be read.
        _, height = in_points(new_figure(width / 72, max(9.5, 2.5 * rows), figure, "none"))
        panel = (width - GAP) / columns - GAP
        size = complex(panel, min((height - below) / rows - 46, 1.25 * panel, 400))
        if min(size.real, size.imag) < 85 or width < 200:
            raise ValueError("These maps need more room: give a larger figure, or fewer days.")
    layout = lay_out(first, columns, size)
    scale = MapScale(states, layout)
    titles = {title: textwrap.fill(title, int(layout.width / 6)) for title in shown}
    above = 22 + 12 * max(title.count("\n") + 1 for title in titles.values())
    across, down = layout.width + GAP, layout.height + above
    canvas = new_figure(
        max(columns * across + GAP, NARROWEST) / 72, (rows * down + below) / 72, figure, "none"
    )
    # The axes are placed by hand, so that a point on the layout is a point on the page.
    width, height = in_points(canvas)
    left = (width - columns * across + GAP) / 2
    for k, (title, moment) in enumerate(order):
        x, y = left + k % columns * across, height - (k // columns + 1) * down
        box = x / width, y / height, layout.width / width, layout.height / height
        ax = canvas.add_axes(box, projection=layout.projection)
        _draw_panel(ax, layout, states[k], scale)
        heading(ax, titles[title], day_text(**moment))
    _add_keys(canvas, states, scale, note, top=height - rows * down - 4)
    return canvas


def branches(state: xr.Dataset) -> pd.DataFrame:
    """A row for each line and then link, at one moment. A project not built is ``absent``."""
    names = labels(state, "line") + labels(state, "link")
    plan = list(zip(*(labels(state, x) for x in ("project", "project_line", "built")), strict=True))
    is_link = np.arange(len(names)) >= state.sizes["line"]
    upgraded = np.isin(names, [line for _, line, built in plan if built]) & ~is_link
    columns = {
        "flow": np.array(labels(state, "flow") + labels(state, "link_flow"), float),
        "congested": np.array(labels(state, "congested") + labels(state, "link_congested"), bool),
        "is_link": is_link,
        "built": upgraded | np.isin(names, [x for x, line, built in plan if built and not line]),
        "absent": np.isin(names, [name for name, line, built in plan if not (built or line)]),
    }
    return pd.DataFrame(columns, names)


class MapScale:
    """What some maps share: the `prices` that the colours span, and the arrows' width `per_mw`."""

    def __init__(self, states: list[xr.Dataset], layout: Layout) -> None:
        prices = np.concatenate([state["price"].values for state in states])
        prices = prices[np.isfinite(prices)]
        # A few extreme prices must not bleach a large grid.
        self.is_clipped = len(layout.nodes) > MANY_NODES
        tail = 2 if self.is_clipped else 0
        low, high = np.percentile(prices, [tail, 100 - tail]) if len(prices) else (0, 0)
        self.range = (low - 1, high + 1) if np.isclose(low, high) else (low, high)
        self.prices = Normalize(*self.range)

        self.per_mw, self.samples = 0.0, []
        if (largest := pd.concat(map(branches, states))["flow"].abs().max()) > 1e-9:
            self.per_mw = layout.widest / largest
            # For the legend: round flows, none much wider than the widest arrow.
            power = 10.0 ** np.floor(np.log10(largest))
            flows = largest // power * power / np.array([10, 2, 1])
            self.samples = [(f"{amount(flow)} MW", flow * self.per_mw) for flow in flows]

    def text(self, price: float) -> str:
        """A price, short enough for a node's disc."""
        return amount(price, 10 * max(map(abs, self.range)))


def _draw_panel(ax: Axes, layout: Layout, state: xr.Dataset, scale: MapScale) -> None:
    low, high = layout.corners
    ax.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), xticks=[], yticks=[])
    ax.set_facecolor(palette.SEA)
    ax.spines[:].set(visible=False)
    points = Affine2D().scale(1 / layout.width, 1 / layout.height) + ax.transAxes
    land = PolyCollection([_xy(ring) for ring in layout.land], linewidths=0.5, gid="land")
    land.set(facecolor=palette.LAND, edgecolor=palette.BORDER, transform=points)
    ax.add_collection(land, autolim=False)

    curves = routes(state, layout)
    if len(curves):
        _draw_branches(ax, points, curves, branches(state), layout, scale.per_mw)
    if "imports" in state:
        _draw_trade(ax, points, (state["imports"] - state["exports"]).values, layout)
    price, size = state["price"].values, 2 * layout.radius * zoom()
    discs = EllipseCollection(
        size, size, 0, units="points", offsets=_xy(layout.nodes), offset_transform=points
    )
    discs.set(array=price, cmap=palette.PRICES, norm=scale.prices, gid="nodes", zorder=2.5)
    discs.set(edgecolor=palette.INK, linewidth=layout.radius / 14)
    ax.add_collection(discs, autolim=False)

    centred: dict[str, Any] = {"transform": points, "ha": "center", "va": "center_baseline"}
    halo: dict[str, Any] = {"c": palette.INK, "bbox": {"fc": "w", "alpha": 0.6, "lw": 0, "pad": 0}}
    texts, inside = [scale.text(p) for p in price], layout.radius == DISC
    for k, (name, spot) in enumerate(place_names(state, layout, curves, [] if inside else texts)):
        x, y = _xy(spot)
        ax.text(x, y, name, size=NAME_SIZE * zoom(), weight="bold", **halo, **centred)
        if inside:
            ink = palette.ink_on(palette.PRICES(scale.prices(price[k])))
            x, y = _xy(layout.nodes[k])
            ax.text(x, y, texts[k], size=min(7.5, 28 / len(texts[k])) * zoom(), c=ink, **centred)


def _draw_trade(ax: Axes, points: Transform, net: NDArray, layout: Layout) -> None:
    """Below each node that trades, a triangle and, on a small grid, its MW."""
    style: dict[str, Any] = {"color": palette.TRADE, "transform": points, "zorder": 2.6}
    for k in np.flatnonzero(abs(net) > 1e-6):
        x, y = _xy(layout.nodes[k] - 1j * (layout.radius + 4.5))
        ax.scatter(
            x, y, 40 * zoom() ** 2, marker="^" if net[k] > 0 else "v", lw=0, gid="trade", **style
        )
        if len(net) <= FEW_NODES:
            text = f"{'imports' if net[k] > 0 else 'exports'} {amount(abs(net[k]))}"
            ax.text(x, y - 4, text, size="small", ha="center", va="top", **style)


def _draw_branches(
    ax: Axes, points: Transform, curves: NDArray, table: pd.DataFrame, layout: Layout, per_mw: float
) -> None:
    """An arrow for each branch, or a hairline for an idle one."""
    order = np.argsort(table["congested"].to_numpy(), kind="stable")  # black on top
    order = order[~table["absent"].to_numpy()[order]]
    flow, congested, is_link, built = (
        table[name].to_numpy()[order] for name in ("flow", "congested", "is_link", "built")
    )
    curves = np.where(flow[:, None] < 0, curves[order, ::-1], curves[order])
    steps, widest, width = np.linspace(0, 1, 13), layout.widest, abs(flow) * per_mw
    bands = LineCollection(list(_xy(along_curves(curves[built], steps))), gid="built")
    bands.set(color=palette.BUILT, linewidth=(width[built] + 0.8 * widest) * zoom())
    length = abs(curves[:, 2] - curves[:, 0]).clip(1e-9)
    head = np.minimum(1.1 * width + 0.55 * widest, 0.6 * length)
    shafts = along_curves(curves, steps * (1 - 0.9 * head / length)[:, None])
    neck, tip = along_curves(curves, (1 - head / length)[:, None])[:, 0], curves[:, 2]
    wing = 1j * np.exp(1j * np.angle(tip - neck)) * (width / 2 + 0.35 * head)
    heads = np.column_stack([tip, neck + wing, neck - wing])

    moving = width > 1e-6
    colours = np.where(congested, palette.CONGESTED, palette.FLOW)
    colours[~(congested | moving)] = palette.IDLE
    shafts[~moving] = along_curves(curves[~moving], steps)
    arrows = LineCollection(list(_xy(shafts)), colors=colours, gid="arrows", capstyle="butt")
    arrows.set(lw=width.clip(0.4) * zoom(), ls=[_DASHED if x else "solid" for x in is_link])
    tips = PolyCollection(list(_xy(heads[moving])), color=colours[moving], lw=0, gid="heads")
    for collection in (bands, arrows, tips):
        collection.set(transform=points, zorder=2)
        ax.add_collection(collection, autolim=False)
    hidden = _xy(curves[congested & (length < layout.radius), 1])
    ring: dict[str, Any] = {"color": palette.CONGESTED, "gid": "rings"}
    ax.plot(*hidden.T, "o", ms=3 * layout.radius * zoom(), transform=points, **ring)


def _add_keys(
    figure: Figure, states: list[xr.Dataset], scale: MapScale, note: str, top: float
) -> None:
    """From `top` points up the page, downwards: the arrows' legend, and the nodes' colour bar."""
    width, height = in_points(figure)
    span = min(width - 2 * GAP, 400)
    left, is_wide = (width - span) / 2, width >= 250
    table = pd.concat(map(branches, states))
    has_gaps = any(state["price"].isnull().any() for state in states)
    has_rings = any(np.size(line.get_xydata()) for ax in figure.axes for line in ax.lines)
    has_trade = any("imports" in state for state in states)
    widths = [_stroke(name, palette.FLOW, points) for name, points in scale.samples]
    marks = [
        (len(table), _stroke("At its limit", palette.CONGESTED, 3)),
        (has_rings, _stroke("Short and full", palette.CONGESTED, 0, marker="o", mfc="w", mew=1.5)),
        (table["is_link"].any(), _stroke("Link (HVDC)", palette.FLOW, 3, linestyle=_DASHED)),
        (table["built"].any(), _stroke("Built", palette.BUILT, 7)),
        (has_trade, _stroke("Border (MW)", palette.TRADE, 0, marker="^")),
        (has_gaps, _stroke("No price", palette.INK, 0, marker="o", mfc=palette.NO_PRICE, mew=0.6)),
    ]
    kinds = [mark for is_drawn, mark in marks if is_drawn]
    for handles, x in [(widths, left), (kinds, left + (0.3 if is_wide else 0.5) * span)]:
        if handles:
            tight = {"borderaxespad": 0, "handlelength": 1.5, "handletextpad": 0.5}
            figure.legend(handles=handles, loc=2, bbox_to_anchor=(x / width, top / height), **tight)

    start, length = (0.67 if kinds else 0.33, 0.31) if is_wide else (0.1, 0.8)
    x, y = left + start * span, top - (14 if is_wide else 64)
    bar = figure.add_axes((x / width, y / height, length * span / width, 8 / height))
    figure.colorbar(
        ScalarMappable(scale.prices, palette.PRICES),
        bar,
        orientation="horizontal",
        label="Price (€/MWh)",
        extend="both" if scale.is_clipped else "neither",
        ticks=MaxNLocator(4, steps=[1, 2, 5, 10]),
        format=FuncFormatter(plain),
    )
    if note:
        y -= 43 if is_wide else 33
        figure.text(0.5, y / height, note, ha="center", va="top", alpha=0.7, size="small")


def _stroke(name: str, colour: str, width: float, **style: Any) -> Line2D:
    style["path_effects"] = [withStroke(linewidth=width + 1, foreground="w")]  # for a dark page
    return Line2D([], [], label=name, c=colour, lw=width * zoom(), solid_capstyle="butt", **style)


def _xy(positions: Any) -> NDArray:
    return np.stack([np.real(positions), np.imag(positions)], axis=-1)

"""The tax path: what each tax costs in production and saves in emissions."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from trilevel.plot.canvas import WIDTH, Target, new_figure, plain_ticks, styled
from trilevel.plot.palette import BLUE, BUILT, MUTED, ORANGE
from trilevel.plot.selection import require
from trilevel.plot.wording import plain, shorten, tax_texts

_PRODUCTION, _EMISSIONS = "Production (MW)", "Emissions (t/h)"
_OFFSETS = [(dx, dy) for dx in (13, -13, 26, -26, 45, -45) for dy in (0, -6, 6, -13, 13, -24, 24)]


@styled()
def frontier(curve: xr.Dataset, *, figure: Target = None) -> Figure:
    """Production against emissions, and each of them against the tax.

    A dotted stretch is a jump at one and the same tax: sources tie, or the operator's plan changes.
    A further panel shows at which taxes each project is built. Diamonds mark the taxes that are
    best for some weight in (12a). They are labelled where there is room, those with the widest
    range of weights first. A chosen instrument's rate takes the place of the tax.

    Parameters
    ----------
    curve : xarray.Dataset
        What :func:`trilevel.frontier` returns.
    """
    require(curve, "breakpoint", "the tax path that trilevel.frontier(case) returns")
    rate, name, units = rates(curve)
    production, emissions = curve["total_production"].values, curve["total_emissions"].values
    projects = int(curve["built"].any("breakpoint").sum()) if "built" in curve else 0
    heights = [2, 2, 0.2 + 0.17 * projects][: 3 if projects else 2]
    figure = new_figure(WIDTH, sum(heights) + 0.3, figure)
    mosaic = ["ab", "ac", "ad"][: len(heights)]
    axes = figure.subplot_mosaic(";".join(mosaic), width_ratios=[1.35, 1], height_ratios=heights)
    end = 1.1 * rate[-1] or 1
    for key, title, x, y, ylabel in [
        ("a", "The trade-off", emissions, production, _PRODUCTION),
        (
            "b",
            "As the rate rises" if "rate" in curve else "As the tax rises",
            rate,
            production,
            _PRODUCTION,
        ),
        ("c", "", rate, emissions, _EMISSIONS),
    ]:
        ax = axes[key]
        _draw_path(ax, x, y, curve)
        if key != "a":  # nothing changes beyond the last breakpoint
            ax.plot([x[-1], end], [y[-1], y[-1]], color=BLUE, zorder=1.9)
            ax.set_xlim(-0.04 * end, end)
        ax.set(title=title, ylabel=ylabel)
        ax.grid()
        ax.locator_params(nbins=5)
        ax.xaxis.set_major_formatter(plain_ticks())
        ax.yaxis.set_major_formatter(plain_ticks())
    if projects:
        axes["d"].sharex(axes["c"])
        _draw_plans(axes["d"], curve, end)
    axes["a"].margins(0.07)
    axes["a"].set_xlabel(_EMISSIONS)
    axes[mosaic[-1][1]].set_xlabel(f"{name} ({units})")
    figure.align_ylabels()
    figure.legend(*axes["a"].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.figure.draw_without_rendering()  # the labels need the final layout
    _label_best(axes["a"], curve)
    return figure


def rates(curve: xr.Dataset) -> tuple[NDArray, str, str]:
    """The rate at each point of a frontier, what it is called, and its units."""
    if "rate" not in curve:
        return curve["tax"].values, "Carbon tax", "€/t"
    name = curve["rate"].attrs["long_name"]
    return curve["rate"].values, name[0].upper() + name[1:], curve["rate"].attrs["units"]


def best_points(curve: xr.Dataset, most: int) -> NDArray:
    """The breakpoints that are best for some weight, those with the widest range of them first."""
    width = (curve["weight_max"] - curve["weight_min"]).values
    return np.argsort(-width)[: min(np.isfinite(width).sum(), most)]


def strokes(curve: xr.Dataset, x: NDArray, y: NDArray) -> tuple[NDArray, NDArray]:
    """The path's steps as (step, end, xy): those along which the tax rises, and the jumps."""
    points = np.column_stack([x, y])
    steps = np.stack([points[:-1], points[1:]], axis=1)
    jump = np.diff(rates(curve)[0]) == 0
    return steps[~jump], steps[jump]


def _draw_path(ax: Axes, x: NDArray, y: NDArray, curve: xr.Dataset) -> None:
    rises, jumps = strokes(curve, x, y)
    word = "rate" if "rate" in curve else "tax"
    for steps, name, dashes in [
        (rises, "Equilibria", "-"),
        (jumps, f"Jump at one {word}", (0, (1, 1))),
    ]:
        if len(steps):
            broken = np.pad(steps, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
            ax.plot(*broken.T, color=BLUE, linewidth=1.5, linestyle=dashes, label=name)
    if curve.attrs.get("method") == "search":
        name = f"Sample (accuracy {plain(curve.attrs['accuracy'])})"
        ax.plot(x, y, "o", color=BLUE, markersize=3, mfc="white", mew=0.7, label=name)
    elif len(x) <= 60:
        ax.plot(x, y, "o", color=BLUE, markersize=3, label="Breakpoint")
    best = curve["weight_min"].notnull().values
    size, edge = (6.5, 0.7) if best.sum() <= 20 else (3.5, 0.2)
    name = f"Best {word} (its weights)"
    ax.plot(x[best], y[best], "D", color=ORANGE, ms=size, mec="white", mew=edge, label=name)


def _draw_plans(ax: Axes, curve: xr.Dataset, end: float) -> None:
    """A row for each project that is ever built, filled over the rates at which it is."""
    built = curve["built"].sel(project=curve["built"].any("breakpoint")).astype(bool)
    edges = np.append(rates(curve)[0], end)
    for row, flags in enumerate(built.transpose("project", ...).values):
        starts, stops = edges[np.flatnonzero(np.diff(np.r_[0, flags, 0]))].reshape(-1, 2).T
        ax.barh(row, stops - starts, 0.7, left=starts, color=BUILT, edgecolor=MUTED, linewidth=0.5)
    ax.set_yticks(range(built.sizes["project"]), [shorten(p, 15) for p in built["project"].values])
    ax.set(title="The operator builds", ylim=(built.sizes["project"] - 0.4, -0.6))
    ax.grid(axis="x")


def _label_best(ax: Axes, curve: xr.Dataset) -> None:
    """Label each best tax at the first place that covers neither the path nor another label."""
    points = np.column_stack([curve["total_emissions"], curve["total_production"]])
    path = Path(ax.transData.transform(points))
    best = best_points(curve, most=8)
    taken: list[Bbox] = []
    rate, _, units = rates(curve)
    for k, tax in zip(best, tax_texts(rate[best].tolist(), units), strict=True):
        text = f"{tax} ({curve['weight_min'].values[k]:.3f}–{curve['weight_max'].values[k]:.3f})"
        label = ax.annotate(text, points[k], (0, 0), textcoords="offset points", size=7.5)
        for dx, dy in _OFFSETS:
            label.set(position=(dx, dy), ha="left" if dx > 0 else "right", va="center")
            box = label.get_window_extent().padded(2)
            inside = ax.bbox.count_contains(box.corners()) == 4
            on_path = path.intersects_bbox(box.padded(4), filled=False)
            if inside and not on_path and not box.count_overlaps(taken):
                taken.append(box)
                leader = {"arrowstyle": "-", "color": MUTED, "linewidth": 0.5, "shrinkB": 4}
                ax.annotate("", points[k], (dx, dy), textcoords="offset points", arrowprops=leader)
                break
        else:
            label.remove()

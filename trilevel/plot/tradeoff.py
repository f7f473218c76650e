"""The tax path: what each tax costs in production and saves in emissions."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from trilevel.plot.canvas import WIDTH, new_figure, plain_ticks, styled
from trilevel.plot.palette import BLUE, MUTED, ORANGE
from trilevel.plot.selection import require
from trilevel.plot.wording import tax_texts

_TAX, _PRODUCTION, _EMISSIONS = "Tax (€/t)", "Production (MW)", "Emissions (t/h)"
_OFFSETS = [(dx, dy) for dx in (13, -13, 26, -26, 45, -45) for dy in (0, -6, 6, -13, 13, -24, 24)]


@styled()
def frontier(curve: xr.Dataset) -> Figure:
    """Production against emissions, and each of them against the tax.

    A dotted stretch is a jump: sources tie, and emissions fall at one and the same tax. Diamonds
    mark the taxes that are best for some weight in (12a). They are labelled where there is room,
    those with the widest range of weights first.

    Parameters
    ----------
    curve : xarray.Dataset
        What :func:`trilevel.frontier` returns.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(curve, "breakpoint", "the tax path that trilevel.frontier(case) returns")
    tax, production, emissions = (
        curve[name].values for name in ("tax", "total_production", "total_emissions")
    )
    figure = new_figure(WIDTH, 4.3)
    axes = figure.subplot_mosaic("ab;ac", width_ratios=[1.35, 1])
    for key, title, x, y, xlabel, ylabel in [
        ("a", "The trade-off", emissions, production, _EMISSIONS, _PRODUCTION),
        ("b", "As the tax rises", tax, production, "", _PRODUCTION),
        ("c", "", tax, emissions, _TAX, _EMISSIONS),
    ]:
        ax = axes[key]
        _draw_path(ax, x, y, curve)
        if key != "a":  # nothing changes beyond the last breakpoint
            ax.plot([x[-1], 1.1 * x[-1] or 1], [y[-1], y[-1]], color=BLUE, zorder=1.9)
        ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
        ax.grid()
        ax.locator_params(nbins=5)
        ax.xaxis.set_major_formatter(plain_ticks())
        ax.yaxis.set_major_formatter(plain_ticks())
    axes["a"].margins(0.07)
    figure.align_ylabels()
    figure.legend(*axes["a"].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.draw_without_rendering()  # the labels need the final layout
    _label_best(axes["a"], curve)
    return figure


def best_points(curve: xr.Dataset, most: int) -> NDArray:
    """The breakpoints that are best for some weight, those with the widest range of them first."""
    width = (curve["weight_max"] - curve["weight_min"]).values
    return np.argsort(-width)[: min(np.isfinite(width).sum(), most)]


def strokes(curve: xr.Dataset, x: NDArray, y: NDArray) -> tuple[NDArray, NDArray]:
    """The path's steps as (step, end, xy): those along which the tax rises, and the jumps."""
    points = np.column_stack([x, y])
    steps = np.stack([points[:-1], points[1:]], axis=1)
    jump = np.diff(curve["tax"].values) == 0
    return steps[~jump], steps[jump]


def _draw_path(ax: Axes, x: NDArray, y: NDArray, curve: xr.Dataset) -> None:
    rises, jumps = strokes(curve, x, y)
    for steps, name, dashes in [
        (rises, "Equilibria", "-"),
        (jumps, "Jump at one tax", (0, (1, 1))),
    ]:
        if len(steps):
            broken = np.pad(steps, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
            ax.plot(*broken.T, color=BLUE, linewidth=1.5, linestyle=dashes, label=name)
    if len(x) <= 60:
        ax.plot(x, y, "o", color=BLUE, markersize=3, label="Breakpoint")
    best = curve["weight_min"].notnull().values
    size, edge = (6.5, 0.7) if best.sum() <= 20 else (3.5, 0.2)
    name = "Best tax (its weights)"
    ax.plot(x[best], y[best], "D", color=ORANGE, ms=size, mec="white", mew=edge, label=name)


def _label_best(ax: Axes, curve: xr.Dataset) -> None:
    """Label each best tax at the first place that covers neither the path nor another label."""
    points = np.column_stack([curve["total_emissions"], curve["total_production"]])
    path = Path(ax.transData.transform(points))
    best = best_points(curve, most=8)
    taken: list[Bbox] = []
    for k, tax in zip(best, tax_texts(curve["tax"].values[best].tolist()), strict=True):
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

"""The tax path: what each tax costs in production and saves in emissions."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from trilevel.arguments import check_number
from trilevel.methods.frontier import end_of
from trilevel.methods.welfare import near_best
from trilevel.plot.canvas import NARROW, Target, add_legend, new_figure, styled, width_of
from trilevel.plot.palette import BLUE, BUILT, MUTED, ORANGE
from trilevel.plot.selection import require
from trilevel.plot.wording import amount, plain, shorten, tax_texts

_PRODUCTION, _EMISSIONS = "Production (MW)", "Emissions (t/h)"
_DOTS = (0, (1, 1))
_OFFSETS = [(dx, dy) for dx in (13, -13, 26, -26, 45, -45) for dy in (0, -6, 6, -13, 13, -24, 24)]


@styled()
def frontier(curve: xr.Dataset, damage: float | None = None, *, figure: Target = None) -> Figure:
    """Production against emissions, and each of them against the tax.

    A dotted stretch is a jump at one and the same tax: sources tie, or the operator's plan changes.
    A further panel shows at which taxes each project is built. Diamonds mark the taxes that are
    best for some weight in (12a). They are labelled where there is room, those with the widest
    range of weights first. A chosen instrument's rate takes the place of the tax.

    Parameters
    ----------
    curve : xarray.Dataset
        What :func:`trilevel.frontier` returns.
    damage : float, optional
        €/t. Welfare at this damage then takes the first panel. A line marks the best tax, and
        a band reaches from the lowest to the highest that keeps 99 % of its gain.
    """
    require(curve, "breakpoint", "the tax path that trilevel.frontier(case) returns")
    if damage is not None and "surplus" not in curve:
        raise ValueError("This frontier has no surplus. Trace it again with trilevel.frontier().")
    rate, name, units, word = rates(curve)
    production, emissions = curve["total_production"].values, curve["total_emissions"].values
    projects = int(curve["built"].any("breakpoint").sum()) if "built" in curve else 0
    heights = {"b": 2.0, "c": 2.0} | ({"d": 0.2 + 0.17 * projects} if projects else {})
    mosaic, widths = ";".join(f"a{key}" for key in heights), [1.35, 1]
    if (width := width_of(figure)) < NARROW:
        heights = {"a": 3.0} | heights | {"b": 1.6, "c": 1.6}
        mosaic, widths = ";".join(heights), [1]
    figure = new_figure(width, sum(heights.values()) + 0.3, figure)
    axes = figure.subplot_mosaic(mosaic, width_ratios=widths, height_ratios=[*heights.values()])
    end = (1.1 * rate[-1] or 1) if end_of(curve) == "level" else rate[-1]
    for key, y, ylabel in [("b", production, _PRODUCTION), ("c", emissions, _EMISSIONS)]:
        _draw_path(axes[key], rate, y, curve, end, weights=damage is None)
        axes[key].set_ylabel(ylabel)
    axes["b"].set_title(f"As the {word} rises")
    if damage is None:
        _draw_path(axes["a"], emissions, production, curve)
        axes["a"].set(title="The trade-off", xlabel=_EMISSIONS, ylabel=_PRODUCTION, xmargin=0.07)
    else:
        _draw_welfare(axes["a"], curve, check_number("damage", damage), end)
    for ax in (axes[key] for key in "abc"):
        ax.grid(True)
        ax.locator_params(nbins=5 if width >= NARROW else 4)
        ax.xaxis.set_major_formatter(plain)
        ax.yaxis.set_major_formatter(plain)
    if projects:
        axes["d"].sharex(axes["c"])
        _draw_plans(axes["d"], curve, end)
    axes[mosaic[-1]].set_xlabel(f"{name} ({units})")
    figure.align_ylabels()
    add_legend(figure, *axes["a"].get_legend_handles_labels())
    if damage is None:
        figure.figure.draw_without_rendering()  # the labels need the final layout
        _label_best(axes["a"], curve)
    return figure


def rates(curve: xr.Dataset) -> tuple[NDArray, str, str, str]:
    """The rate at each point of a frontier, its name, its units, and its word in a sentence."""
    if "rate" not in curve:
        return curve["tax"].values, "Carbon tax", "€/t", "tax"
    name, units = curve["rate"].long_name, curve["rate"].units
    word = "tax" if units == "€/t" else "subsidy"
    return curve["rate"].values, name[0].upper() + name[1:], units, word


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


def _draw_path(
    ax: Axes, x: NDArray, y: NDArray, curve: xr.Dataset, end: float = 0, weights: bool = True
) -> None:
    """`end` is given where x is the rate, for the level stretch after the last breakpoint."""
    rises, jumps = strokes(curve, x, y)
    *_, word = rates(curve)
    for steps, name, ls in [(rises, "Equilibria", "-"), (jumps, f"Jump at one {word}", _DOTS)]:
        if len(steps):
            broken = np.pad(steps, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
            ax.plot(*broken.T, color=BLUE, linestyle=ls, label=name)
    if curve.attrs.get("method") == "search":
        word = "sample"
        name = f"Sample (line within {amount(100 * curve.attrs['accuracy'])} %)"
        ax.plot(x, y, "o", color=BLUE, markersize=3, mfc="white", mew=0.7, label=name)
    elif len(x) <= 60:
        ax.plot(x, y, "o", color=BLUE, markersize=3, label="Breakpoint")
    if end:
        ax.plot([x[-1], end], [y[-1], y[-1]], color=BLUE, zorder=1.9)
        ax.set_xlim(-0.04 * end, 1.02 * end)
    if not weights:
        return
    best = curve["weight_min"].notnull().values
    size, edge = (6.5, 0.7) if best.sum() <= 20 else (3.5, 0.2)
    name = f"Best {word} (its weights)"
    ax.plot(x[best], y[best], "D", color=ORANGE, ms=size, mec="white", mew=edge, label=name)


def _draw_welfare(ax: Axes, curve: xr.Dataset, damage: float, end: float) -> None:
    """Each segment is a parabola, which a quadratic Bézier curve draws exactly."""
    rate, name, units, _ = rates(curve)
    welfare = (curve["surplus"] - damage * curve["total_emissions"]).values
    _draw_path(ax, rate, welfare, curve, end, weights=False)
    rises, _ = strokes(curve, rate, welfare)
    if len(rises):
        ax.lines[0].remove()  # the chords
    bulge = curve["surplus_bulge"].values[:-1][np.diff(rate) > 0]
    points = np.insert(rises, 1, rises.mean(axis=1) + np.outer(bulge / 2, [0, 1]), axis=1)
    path = Path(points.reshape(-1, 2), [Path.MOVETO, Path.CURVE3, Path.CURVE3] * len(rises))
    ax.add_patch(PathPatch(path, fill=False, edgecolor=BLUE, lw=1.5, gid="welfare"))

    low, best, high = near_best(curve, damage)
    span = f"{amount(low)} to {amount(high)} {units}"
    label = f"99 % of the gain: {span if np.isfinite(high) else f'{amount(low)} {units} or more'}"
    ax.axvspan(low, min(high, end), color=ORANGE, alpha=0.13, linewidth=0, label=label)
    ax.axvline(best, color=ORANGE, linewidth=1.2, label=f"Best: {tax_texts([best], units)[0]}")
    ax.set_title(f"Welfare at a damage of {plain(damage)} €/t", wrap=True)
    ax.set(xlabel=f"{name} ({units})", ylabel="Surplus less damage (€/h)")


def _draw_plans(ax: Axes, curve: xr.Dataset, end: float) -> None:
    """A row for each project that is ever built, filled over the rates at which it is."""
    built = curve["built"].sel(project=curve["built"].any("breakpoint")).astype(bool)
    edges = np.append(rates(curve)[0], end)
    for row, flags in enumerate(built.transpose("project", ...).values):
        starts, stops = edges[np.flatnonzero(np.diff(np.r_[0, flags, 0]))].reshape(-1, 2).T
        ax.barh(row, stops - starts, 0.7, left=starts, color=BUILT, edgecolor=MUTED, linewidth=0.5)
    ax.set_yticks(range(built.sizes["project"]), [shorten(p, 15) for p in built["project"].values])
    ax.set(title="The operator builds", ylim=(built.sizes["project"] - 0.4, -0.6))
    ax.grid(True, axis="x")


def _label_best(ax: Axes, curve: xr.Dataset) -> None:
    """Label each best tax at the first place that covers neither the path nor another label."""
    points = np.column_stack([curve["total_emissions"], curve["total_production"]])
    path = Path(ax.transData.transform(points))
    best = best_points(curve, most=8)
    taken: list[Bbox] = []
    rate, _, units, _ = rates(curve)
    for k, tax in zip(best, tax_texts(rate[best].tolist(), units), strict=True):
        text = f"{tax} ({curve['weight_min'].values[k]:.3f}–{curve['weight_max'].values[k]:.3f})"
        label = ax.annotate(text, points[k], (0, 0), textcoords="offset points", size="small")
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

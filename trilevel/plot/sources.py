"""What plants and stores do: their output, their levels, and what is built."""

import math
import textwrap
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from trilevel.market.accounts import home_output, other_supply
from trilevel.plot import palette
from trilevel.plot.canvas import Target, add_legend, heading, new_figure, panels, styled, width_of
from trilevel.plot.selection import Days, Period, Results, choose_days, labels, titled
from trilevel.plot.tables import (
    OTHER_SUPPLY,
    by_source,
    in_order,
    mean_output,
    new_capacity,
    stored,
)
from trilevel.plot.wording import amount, day_text, plain, shorten


@styled()
def portfolio(results: Results, *, period: Period = None, figure: Target = None) -> Figure:
    """Production by source, weighted over days: the paper's Figure 3.

    Each bar carries its value and, in brackets, its change from the first result.
    Beyond 40 sources, the smallest are pooled.
    """
    shown = titled(results, period)
    table, colours = mean_output(list(shown.values()), most=40)
    return _bars(shown, table, colours, "Production (MW), weighted over days", figure)


@styled()
def investment(results: Results, *, period: Period = None, figure: Target = None) -> Figure:
    """What is built: the firms' new plants by source and node, and the operator's projects.

    Beyond 20 pairs of source and node, the plants are summed by source.
    """
    shown = titled(results, period)
    if not any("investment" in result or "built" in result for result in shown.values()):
        raise ValueError("investment() needs a case with an investment_cost, or with projects.")
    table, colours = new_capacity(list(shown.values()), most=20)
    if table.empty:
        table.loc["Nothing is built"], colours = 0.0, [palette.IDLE]
    return _bars(shown, table, colours, "Built (MW)", figure)


def _bars(
    shown: dict[str, xr.Dataset],
    table: pd.DataFrame,
    colours: list[str],
    label: str,
    target: Target,
) -> Figure:
    """A panel for each result, which has a column in the table, with a bar for each row."""
    largest = table.to_numpy().max() or 1
    texts = [[_with_change(x, row[0], largest) for x in row] for row in table.to_numpy()]

    # In inches: the names on the left, and the values beyond the longest bar.
    names = 0.075 * max(map(len, table.index)) + 0.1
    values = 0.075 * max(len(text) for row in texts for text in row) + 0.05
    width = width_of(target) if len(shown) > 1 else width_of(target, 5)
    fit = int((width - names) / max(values + 1, 2))
    rows = math.ceil(len(shown) / max(fit, 1))
    columns = math.ceil(len(shown) / rows)
    panel = (width - names) / columns - 0.2
    height = rows * (0.65 + min(0.27 * len(table), 1.2 + 0.15 * len(table))) + 0.3
    figure = new_figure(width, height, target)
    axes = panels(figure, len(shown), columns, sharey=True)
    for k, (ax, (title, result)) in enumerate(zip(axes, shown.items(), strict=True)):
        bars = ax.barh(range(len(table)), table[k].clip(0), height=0.72, color=colours)
        ax.bar_label(bars, [row[k] for row in texts], padding=3, in_layout=False)
        ax.set_yticks(range(len(table)), table.index)
        ax.set(xlim=(0, largest * panel / max(panel - values, 0.2)), ylim=(len(table) - 0.4, -0.6))
        ax.set_xticks([])
        ax.spines["bottom"].set_visible(False)
        ax.tick_params(axis="y", length=0)
        totals = _totals(result) if panel > 1.8 else _totals(result).removesuffix(" emitted")
        heading(ax, textwrap.fill(title, max(int(13 * panel), 16)), totals)
    brackets = ". In brackets: the change from the first panel." if len(shown) > 1 else ""
    figure.supxlabel(textwrap.fill(label + brackets, int(15 * width)))
    return figure


@styled()
def dispatch(
    results: Results, day: Days = None, *, period: Period = None, figure: Target = None
) -> Figure:
    """Output by source over the hours of a day, with a row of panels for each result.

    Imports and what the stores give lie on top. Exports and what they take lie below zero.

    Parameters
    ----------
    day : str or list of str, optional
        By default all days or, if there are more than four, those of lowest, median and highest
        consumption.
    """
    shown = titled(results, period, apart=True)
    if not all("hour" in result.dims for result in shown.values()):
        raise ValueError("dispatch() needs results with hours; for others, use portfolio().")
    days, note = choose_days(list(shown.values()), day)
    states = [(title, d, result.sel(day=d)) for title, result in shown.items() for d in days]
    hourly = [home_output(state).sum("node").to_pandas() for *_, state in states]
    table, colours = by_source(pd.concat(dict(enumerate(hourly)), axis=1), shown.values(), most=16)
    supplies = [other_supply(state) for *_, state in states]
    others = [name for name in reversed(OTHER_SUPPLY) if any(name in x for x in supplies)]
    fills = palette.fills(colours + [OTHER_SUPPLY[name] for name in others])

    width = width_of(figure)
    columns = min(len(days) if len(days) > 1 else len(shown), 4, max(int(width / 1.8), 1))
    height = min(0.4 * width, 2.1) * math.ceil(len(hourly) / columns) + 0.4 * len(table) / width + 1
    figure = new_figure(width, height, figure)
    axes = panels(figure, len(hourly), columns, sharey=True)
    for k, (ax, (title, d, _)) in enumerate(zip(axes, states, strict=True)):
        edges = np.append(table[k].columns, table[k].columns[-1] + 1)
        # A layer has a row for each store or border, since one may give while another takes.
        parts = [*table[k].to_numpy(), *(supplies[k].get(name, 0 * edges[1:]) for name in others)]
        layers = [np.atleast_2d(part) for part in parts]
        handles = _stack(ax, edges, [mw.clip(min=0).sum(axis=0) for mw in layers], fills)
        if any((mw < -1e-6).any() for mw in layers):
            _stack(ax, edges, [mw.clip(max=0).sum(axis=0) for mw in layers], fills)
            ax.axhline(0, color=palette.MUTED, linewidth=0.5)
        heading(ax, textwrap.fill(title, int(8 * width / columns)), day_text(d))
        ax.set_xlim(edges[0], edges[-1])
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 3, 6, 10]))
        ax.yaxis.set_major_formatter(plain)
    add_legend(figure, handles[::-1], [*table.index, *map(str.capitalize, others)][::-1], "upper")
    figure.supylabel("Production (MW)")
    figure.supxlabel(f"Hour\n{textwrap.fill(note, int(15 * width))}".strip())
    return figure


def _stack(ax: Axes, edges: NDArray, layers: list[NDArray], fills: list[dict]) -> list:
    bands = ax.stackplot(edges, [np.append(layer, 0) for layer in layers], step="post")
    for band, fill in zip(bands, fills, strict=True):
        band.set(**fill)
    return bands


@styled()
def storage(
    results: Results, days: Days = None, *, period: Period = None, figure: Target = None
) -> Figure:
    """Energy in store at the end of each step: a panel for each store, and a line for each result.

    More than six stores are summed by firm, and more than six firms into one panel.

    Parameters
    ----------
    days : str or list of str, optional
        By default all days, one after another, each as wide as the next.
    """
    shown = titled(results, period, apart=True)
    if not all("storage_level" in result for result in shown.values()):
        raise ValueError("storage() needs results of a case with a storage table.")
    first = next(iter(shown.values()))
    days, _ = choose_days(list(shown.values()), in_order(first) if days is None else days)
    by = "storage" if first.sizes["storage"] <= 6 else "storage_firm"
    levels = {title: stored(result.sel(day=days), by) for title, result in shown.items()}
    names = list(dict.fromkeys(name for table in levels.values() for name in table))
    if len(names) > 6:
        names = ["All stores"]
        levels = {title: table.sum(axis=1).to_frame(names[0]) for title, table in levels.items()}

    width = width_of(figure)
    columns = 2 if len(names) > 3 and width > 5 else 1
    figure = new_figure(width, 1.4 * math.ceil(len(names) / columns) + 1.2, figure)
    axes, lines = panels(figure, len(names), columns), {}
    one_day = len(days) == 1 and "hour" in first.dims
    ticks = [shorten(str(tick), 12) for tick in (labels(first, "hour") if one_day else days)]
    every = math.ceil(len(ticks) * columns * (max(map(len, ticks)) + 4) / (10 * width - 5))
    starts = np.arange(len(ticks)) * len(days) / len(ticks)
    colours = [palette.BLUE, palette.ORANGE, palette.ink(), "#009e73"]
    patterns = ["-", "--", ":", *((0, (5, 1.5) + (1, 1.5) * k) for k in range(1, len(levels)))]
    for ax, name in zip(axes, names, strict=True):
        most = max(table[name].max() for table in levels.values() if name in table)
        per, units = (1000, "GWh") if most >= 1e5 else (1, "MWh")
        for (title, table), colour, dashes in zip(levels.items(), cycle(colours), patterns):
            if name in table:
                ends = np.arange(1, len(table) + 1) * len(days) / len(table)
                (lines[title],) = ax.plot(ends, table[name] / per, color=colour, linestyle=dashes)
                lines[title].set(marker="o" if len(table) < 25 else "", markersize=3)
        ax.set_xticks(starts[::every], ticks[::every], ha="left")
        ax.set(title=shorten(name), ylabel=f"In store ({units})")
        ax.set(xlim=(0, 1.005 * len(days)), ylim=(0, max(1.05 * most / per, 1)))
        ax.yaxis.set_major_formatter(plain)
        ax.grid(True)
    add_legend(figure, list(lines.values()), list(lines), "upper")
    figure.align_ylabels()
    figure.supxlabel(f"{day_text(days[0])}, hour" if one_day else "Day")
    return figure


@styled()
def years(results: Results, *, figure: Target = None) -> Figure:
    """Capacity by source, emissions and the tax in each period, with a column for each result.

    The tax is the one that every unit pays. Beyond 12 sources, the smallest are pooled.
    """
    shown = titled(results)
    if not all("period" in result.dims for result in shown.values()):
        raise ValueError("years() needs results of a case with periods, such as 'nordic-years'.")
    shown = {k: r.sortby("period_year") if "period_year" in r else r for k, r in shown.items()}
    stands = [r["period_capacity"].sum(["firm", "node"]).to_pandas() for r in shown.values()]
    table, colours = by_source(pd.concat(dict(enumerate(stands)), axis=1), shown.values(), most=12)
    per, units = (1000, "GW") if table.sum().max() >= 1e4 else (1, "MW")

    width = width_of(figure, min(1.5 + 2 * len(shown), 7.5))
    figure = new_figure(width, 4.6 + 0.3 * len(table) / width, figure)
    axes = figure.subplots(
        3, len(shown), sharex="col", sharey="row", squeeze=False, height_ratios=[2.2, 1, 1]
    )
    room = (width - 0.6) / len(shown)
    for k, (title, result) in enumerate(shown.items()):
        names, layers = [shorten(name, 12) for name in labels(result, "period")], []
        x, capacity = np.arange(len(names)), table[k].to_numpy() / per
        for top, size, fill in zip(
            capacity.cumsum(0), capacity, palette.fills(colours), strict=True
        ):
            layers.append(axes[0, k].bar(x, size, 0.7, top - size, **fill))
        lower = {"period_emissions": palette.MUTED, "period_tax": palette.BLUE}
        for ax, (name, colour) in zip(axes[1:, k], lower.items(), strict=True):
            values = result[name].values.round(6)
            bars = ax.bar(x, values, 0.7, color=colour)
            if room / len(x) > 0.35:
                ax.bar_label(bars, fmt=amount, padding=1)
            ax.margins(y=0.3)
        every = math.ceil(len(x) * 0.075 * (max(map(len, names)) + 1) / room)
        axes[2, k].set_xticks(x[::every], names[::every])
        axes[0, k].set_title(textwrap.fill(title, int(12 * room)))
    rows = (f"Capacity ({units})", "Emitted (t/h)", "Tax (€/t)")
    for ax, name in zip(axes[:, 0], rows, strict=True):
        ax.set_ylabel(name)
        ax.yaxis.set_major_formatter(plain)
    add_legend(figure, layers[::-1], list(table.index[::-1]))
    figure.align_ylabels()
    return figure


def _with_change(value: float, first: float, largest: float) -> str:
    text, step = amount(value, largest), amount(value - first, largest, signed=True)
    return text if step == "0" else f"{text} ({step})"


def _totals(result: xr.Dataset) -> str:
    production, emissions = float(result["total_production"]), float(result["total_emissions"])
    return f"{amount(production)} MW, {amount(emissions)} t/h emitted"

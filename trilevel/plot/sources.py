"""What plants and stores do: their output, their levels, and what is built."""

import textwrap
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from trilevel.plot.canvas import (
    WIDTH,
    Target,
    add_legend,
    heading,
    new_figure,
    panels,
    plain_ticks,
    styled,
)
from trilevel.plot.palette import BLUE, INK, ORANGE, STORAGE
from trilevel.plot.selection import (
    Days,
    Results,
    by_source,
    choose_days,
    in_order,
    labels,
    mean_output,
    new_capacity,
    stored,
    titled,
)
from trilevel.plot.wording import amount, day_text, shorten

_LINES = [(BLUE, "-"), (ORANGE, "--"), (INK, ":"), ("#009e73", "-.")]


@styled()
def portfolio(results: Results, *, figure: Target = None) -> Figure:
    """Production by source, weighted over days: the paper's Figure 3.

    Each bar carries its value and, in brackets, its change from the first result.
    Beyond 40 sources, the smallest are pooled.

    Parameters
    ----------
    results : xarray.Dataset, or a list or dict of them
        One panel for each. A dict's keys replace the taxes as titles.
    """
    shown = titled(results)
    table, colours = mean_output(list(shown.values()), most=40)
    return _bars(shown, table, colours, "Production (MW), weighted over days", figure)


@styled()
def investment(results: Results, *, figure: Target = None) -> Figure:
    """What is built: the firms' new plants by source and node, and the operator's projects.

    Beyond 20 pairs of source and node, the plants are summed by source.
    """
    shown = titled(results)
    if not any("investment" in result or "built" in result for result in shown.values()):
        raise ValueError("investment() needs a case with an investment_cost, or with projects.")
    table, colours = new_capacity(list(shown.values()), most=20)
    if table.empty:
        table.loc["Nothing is built"], colours = 0.0, [INK]
    return _bars(shown, table, colours, "Built (MW)", figure)


def _bars(
    shown: dict[str, xr.Dataset],
    table: pd.DataFrame,
    colours: list[str],
    label: str,
    target: Target,
) -> Figure:
    """A panel for each result, which has a column in the table, with a bar for each row."""
    table = table.set_axis(list(shown), axis=1)
    largest = table.to_numpy().max() or 1
    texts = {
        title: [
            _with_change(x, first, largest)
            for x, first in zip(table[title], table.iloc[:, 0], strict=True)
        ]
        for title in shown
    }

    # In inches: the names on the left, and the values beyond the longest bar.
    names = 0.075 * max(map(len, table.index)) + 0.1
    values = 0.07 * max(len(text) for column in texts.values() for text in column) + 0.05
    fit = int((WIDTH - names) / max(values + 1, 2))
    rows = -(-len(shown) // max(fit, 1))
    columns = -(-len(shown) // rows)
    width = WIDTH if len(shown) > 1 else 5
    if target is not None:
        width = new_figure(0, 0, target).bbox.width / target.dpi
    panel = (width - names) / columns - 0.2
    height = rows * (0.85 + min(0.27 * len(table), 1.2 + 0.15 * len(table))) + 0.3
    figure = new_figure(width, height, target)
    bins = max(int((panel - values) / (0.075 * len(amount(largest)) + 0.12)), 1)
    ticks = np.array(MaxNLocator(min(bins, 5), steps=[1, 2, 5, 10]).tick_values(0, largest))
    axes = panels(figure, len(shown), columns, sharey=True)
    for ax, (title, result) in zip(axes, shown.items(), strict=True):
        bars = ax.barh(range(len(table)), table[title].clip(0), height=0.72, color=colours)
        ax.bar_label(bars, texts[title], padding=3, fontsize=8, in_layout=False)
        ax.set_yticks(range(len(table)), table.index)
        ax.set_ylim(len(table) - 0.4, -0.6)
        ax.set_xlim(0, largest * panel / max(panel - values, 0.5))
        ax.set_xticks(ticks[ticks <= largest])
        ax.xaxis.set_major_formatter(plain_ticks())
        ax.tick_params(axis="y", length=0)
        heading(ax, textwrap.fill(title, int(11.5 * panel)), _totals(result))
    brackets = ". In brackets: the change from the first panel." if len(shown) > 1 else ""
    figure.supxlabel(label + brackets)
    return figure


@styled()
def dispatch(results: Results, day: Days = None, *, figure: Target = None) -> Figure:
    """Output by source over the hours of a day, with a row of panels for each result.

    What the stores give lies on top, and what they take lies below zero.

    Parameters
    ----------
    results : xarray.Dataset, or a list or dict of them
        Results of a case with hours. A dict's keys replace the taxes as titles.
    day : str or list of str, optional
        By default all days or, if there are more than four, those of lowest, median and highest
        consumption.
    """
    shown = titled(results)
    if not all("hour" in result.dims for result in shown.values()):
        raise ValueError("dispatch() needs results with hours; for others, use portfolio().")
    days, note = choose_days(list(shown.values()), day)
    hourly = {
        (title, d): result["production"].sel(day=d).sum(["firm", "node"]).to_pandas()
        for title, result in shown.items()
        for d in days
    }
    table, colours = by_source(
        pd.concat(dict(enumerate(hourly.values())), axis=1), shown.values(), most=16
    )

    columns = min(len(days) if len(days) > 1 else len(shown), 4)
    height = max(2.1 * -(-len(hourly) // columns) + 0.5, 3, 0.2 * len(table))
    figure = new_figure(WIDTH, height, figure)
    axes = panels(figure, len(hourly), columns, sharey=True)
    stores = []
    for k, (ax, (title, d)) in enumerate(zip(axes, hourly, strict=True)):
        output = table[k]
        edges = np.append(output.columns, output.columns[-1] + 1)
        steps = np.column_stack([output, output.iloc[:, -1]])
        layers = ax.stackplot(edges, steps, colors=colours, step="post", linewidth=0)
        if "storage_output" in shown[title]:
            net = shown[title]["storage_output"].sel(day=d).values
            given, taken = (np.append(x.sum(0), 0) for x in (net.clip(min=0), net.clip(max=0)))
            for low, high in [(steps.sum(0), steps.sum(0) + given), (0, taken)]:
                stores = [ax.fill_between(edges, low, high, color=STORAGE, step="post", lw=0)]
            ax.axhline(0, color=INK, linewidth=0.5)
        heading(ax, textwrap.fill(title, 56 // columns), day_text(d))
        ax.set_xlim(edges[0], edges[-1])
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 3, 6, 10]))
        ax.yaxis.set_major_formatter(plain_ticks())
    names = ["Storage"] * len(stores) + list(table.index[::-1])
    add_legend(figure, stores + layers[::-1], names, loc="outside right center")
    figure.supylabel("Production (MW)")
    figure.supxlabel(f"Hour\n{note}".strip())
    return figure


@styled()
def storage(results: Results, days: Days = None, *, figure: Target = None) -> Figure:
    """Energy in store at the end of each step: a panel for each store, and a line for each result.

    More than six stores are summed by firm, and more than six firms into one panel.

    Parameters
    ----------
    results
        As for :func:`portfolio`.
    days : str or list of str, optional
        By default all days, one after another, each as wide as the next.
    """
    shown = titled(results)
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

    columns = 1 + (len(names) > 3)
    figure = new_figure(WIDTH, 1.4 * -(-len(names) // columns) + 1.2, figure)
    axes, lines = panels(figure, len(names), columns), {}
    one_day = len(days) == 1 and "hour" in first.dims
    ticks = [shorten(str(tick), 12) for tick in (labels(first, "hour") if one_day else days)]
    every = -(-len(ticks) * columns * (max(map(len, ticks)) + 4) // 70)
    for ax, name in zip(axes, names, strict=True):
        most = max(table[name].max() for table in levels.values() if name in table)
        per, units = (1000, "GWh") if most >= 1e5 else (1, "MWh")
        for (title, table), (colour, dashes) in zip(levels.items(), cycle(_LINES)):
            if name in table:
                ends = np.arange(1, len(table) + 1) * len(days) / len(table)
                style = "o" * (len(table) < 25) + dashes
                (lines[title],) = ax.plot(ends, table[name] / per, style, color=colour, ms=3)
        ax.set_xticks(
            np.arange(0, len(ticks), every) * len(days) / len(ticks), ticks[::every], ha="left"
        )
        ax.set(title=shorten(name), ylabel=f"In store ({units})")
        ax.set(xlim=(0, 1.005 * len(days)), ylim=(0, max(1.05 * most / per, 1)))
        ax.yaxis.set_major_formatter(plain_ticks())
        ax.grid()
    add_legend(figure, list(lines.values()), list(lines), loc="outside upper right", ncols=3)
    figure.align_ylabels()
    figure.supxlabel(f"{day_text(days[0])}, hour" if one_day else "Day")
    return figure


def _with_change(value: float, first: float, largest: float) -> str:
    text, step = amount(value, largest), amount(value - first, largest, signed=True)
    return text if step == "0" else f"{text} ({step})"


def _totals(result: xr.Dataset) -> str:
    production, emissions = float(result["total_production"]), float(result["total_emissions"])
    return f"{amount(production)} MW, {amount(emissions)} t/h emitted"

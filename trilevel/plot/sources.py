"""Production by source: weighted over days, and hour by hour."""

import textwrap

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from trilevel.plot.canvas import WIDTH, add_legend, heading, new_figure, panels, plain_ticks, styled
from trilevel.plot.selection import Days, Results, by_source, choose_days, mean_output, titled
from trilevel.plot.wording import amount, day_text


@styled()
def portfolio(results: Results) -> Figure:
    """Production by source, weighted over days: the paper's Figure 3.

    Each bar carries its value and, in brackets, its change from the first result.
    Beyond 40 sources, the smallest are pooled.

    Parameters
    ----------
    results : xarray.Dataset, or a list or dict of them
        One panel for each. A dict's keys replace the taxes as titles.

    Returns
    -------
    matplotlib.figure.Figure
    """
    shown = titled(results)
    table = pd.DataFrame({title: mean_output(result) for title, result in shown.items()})
    table, colours = by_source(table, shown.values(), most=40)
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
    panel = (width - names) / columns - 0.2
    height = rows * (0.85 + min(0.27 * len(table), 1.2 + 0.15 * len(table))) + 0.3
    figure = new_figure(width, height)
    bins = max(int((panel - values) / (0.075 * len(amount(largest)) + 0.12)), 1)
    ticks = np.array(MaxNLocator(min(bins, 5), steps=[1, 2, 5, 10]).tick_values(0, largest))
    axes = panels(figure, len(shown), columns, sharey=True)
    for ax, (title, result) in zip(axes, shown.items(), strict=True):
        bars = ax.barh(range(len(table)), table[title], height=0.72, color=colours)
        ax.bar_label(bars, texts[title], padding=3, fontsize=8, in_layout=False)
        ax.set_yticks(range(len(table)), table.index)
        ax.set_ylim(len(table) - 0.4, -0.6)
        ax.set_xlim(0, largest * panel / max(panel - values, 0.5))
        ax.set_xticks(ticks[ticks <= largest])
        ax.xaxis.set_major_formatter(plain_ticks())
        ax.tick_params(axis="y", length=0)
        heading(ax, textwrap.fill(title, int(11.5 * panel)), _totals(result))
    brackets = ". In brackets: the change from the first panel." if len(shown) > 1 else ""
    figure.supxlabel(f"Production (MW), weighted over days{brackets}")
    return figure


@styled()
def dispatch(results: Results, day: Days = None) -> Figure:
    """Output by source over the hours of a day, with a row of panels for each result.

    Parameters
    ----------
    results : xarray.Dataset, or a list or dict of them
        Results of a case with hours. A dict's keys replace the taxes as titles.
    day : str or list of str, optional
        By default all days or, if there are more than four, those of lowest, median and highest
        consumption.

    Returns
    -------
    matplotlib.figure.Figure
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
    table, colours = by_source(pd.concat(hourly, axis=1), shown.values(), most=16)

    columns = min(len(days) if len(days) > 1 else len(shown), 4)
    height = max(2.1 * -(-len(hourly) // columns) + 0.5, 3, 0.2 * len(table))
    figure = new_figure(WIDTH, height)
    axes = panels(figure, len(hourly), columns, sharey=True)
    for ax, (title, d) in zip(axes, hourly, strict=True):
        output = table.xs((title, d), axis=1)
        edges = np.append(output.columns, output.columns[-1] + 1)
        steps = np.column_stack([output, output.iloc[:, -1]])
        layers = ax.stackplot(edges, steps, colors=colours, step="post", linewidth=0)
        heading(ax, textwrap.fill(title, 56 // columns), day_text(d))
        ax.set_xlim(edges[0], edges[-1])
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 3, 6, 10]))
        ax.yaxis.set_major_formatter(plain_ticks())
    add_legend(figure, layers[::-1], list(table.index[::-1]), loc="outside right center")
    figure.supylabel("Production (MW)")
    figure.supxlabel(f"Hour\n{note}".strip())
    return figure


def _with_change(value: float, first: float, largest: float) -> str:
    text, step = amount(value, largest), amount(value - first, largest, signed=True)
    return text if step == "0" else f"{text} ({step})"


def _totals(result: xr.Dataset) -> str:
    production, emissions = float(result["total_production"]), float(result["total_emissions"])
    return f"{amount(production)} MW, {amount(emissions)} t/h emitted"

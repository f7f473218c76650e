"""What stands, what is emitted and what is charged, period by period."""

import math
import textwrap
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from trilevel.plot.canvas import Target, add_legend, new_figure, styled, width_of
from trilevel.plot.palette import BLUE, HATCHES, MUTED
from trilevel.plot.selection import Results, labels, titled
from trilevel.plot.sources import by_source
from trilevel.plot.wording import amount, plain, shorten


@styled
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
        for top, size, colour, hatch in zip(capacity.cumsum(0), capacity, colours, cycle(HATCHES)):
            style = {"fc": colour, "hatch": hatch, "ec": (1, 1, 1, 0.6), "hatch_linewidth": 0.5}
            layers.append(axes[0, k].bar(x, size, 0.7, top - size, lw=0, **style))
        lower = {MUTED: result["period_emissions"].values, BLUE: result["period_tax"].values}
        for ax, (colour, values) in zip(axes[1:, k], lower.items(), strict=True):
            bars = ax.bar(x, values.round(6), 0.7, color=colour)
            if room / len(x) > 0.35:
                ax.bar_label(bars, [amount(value) for value in values.round(6)], padding=1)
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

"""What plants and stores do: their output, their levels, and what is built."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from itertools import compress, cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from trilevel.market.accounts import home_output, other_supply
from trilevel.plot.canvas import Target, add_legend, heading, new_figure, panels, styled, width_of
from trilevel.plot.palette import (
    BLUE,
    BUILT,
    HATCHES,
    IDLE,
    INK,
    ORANGE,
    STORAGE,
    TRADE,
    source_colours,
)
from trilevel.plot.selection import Days, Period, Results, choose_days, labels, over_days, titled
from trilevel.plot.wording import amount, day_text, plain, shorten, source_text

_LINES = [(BLUE, "-"), (ORANGE, "--"), (INK, ":"), ("#009e73", "-.")]
_OTHER_SUPPLY = {"storage": STORAGE, "imports": TRADE, "exports": "#b8a88a"}


@styled
def portfolio(results: Results, *, period: Period = None, figure: Target = None) -> Figure:
    """Production by source, weighted over days: the paper's Figure 3.

    Each bar carries its value and, in brackets, its change from the first result.
    Beyond 40 sources, the smallest are pooled.

    Parameters
    ----------
    results : xarray.Dataset, or a list or dict of them
        One panel for each. A dict's keys replace the taxes as titles.
    """
    shown = titled(results, period)
    table, colours = mean_output(list(shown.values()), most=40)
    return _bars(shown, table, colours, "Production (MW), weighted over days", figure)


@styled
def investment(results: Results, *, period: Period = None, figure: Target = None) -> Figure:
    """What is built: the firms' new plants by source and node, and the operator's projects.

    Beyond 20 pairs of source and node, the plants are summed by source.
    """
    shown = titled(results, period)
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
    height = rows * (0.85 + min(0.27 * len(table), 1.2 + 0.15 * len(table))) + 0.3
    figure = new_figure(width, height, target)
    bins = max(int((panel - values) / (0.075 * len(amount(largest)) + 0.12)), 1)
    ticks = np.array(MaxNLocator(min(bins, 5), steps=[1, 2, 5, 10]).tick_values(0, largest))
    axes = panels(figure, len(shown), columns, sharey=True)
    for k, (ax, (title, result)) in enumerate(zip(axes, shown.items(), strict=True)):
        bars = ax.barh(range(len(table)), table[k].clip(0), height=0.72, color=colours)
        ax.bar_label(bars, [row[k] for row in texts], padding=3, in_layout=False)
        ax.set_yticks(range(len(table)), table.index)
        ax.set(xlim=(0, largest * panel / max(panel - values, 0.2)), ylim=(len(table) - 0.4, -0.6))
        ax.set_xticks(ticks[ticks <= largest] if panel - values > 0.5 else [])
        ax.xaxis.set_major_formatter(plain)
        ax.tick_params(axis="y", length=0)
        totals = _totals(result) if panel > 1.8 else _totals(result).removesuffix(" emitted")
        heading(ax, textwrap.fill(title, max(int(13 * panel), 16)), totals)
    brackets = ". In brackets: the change from the first panel." if len(shown) > 1 else ""
    figure.supxlabel(textwrap.fill(label + brackets, int(15 * width)))
    return figure


@styled
def dispatch(
    results: Results, day: Days = None, *, period: Period = None, figure: Target = None
) -> Figure:
    """Output by source over the hours of a day, with a row of panels for each result.

    Imports and what the stores give lie on top. Exports and what they take lie below zero.

    Parameters
    ----------
    results : xarray.Dataset, or a list or dict of them
        Results of a case with hours. A dict's keys replace the taxes as titles.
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

    width = width_of(figure)
    columns = min(len(days) if len(days) > 1 else len(shown), 4, max(int(width / 1.8), 1))
    height = min(0.4 * width, 2.1) * math.ceil(len(hourly) / columns) + 0.4 * len(table) / width + 1
    figure = new_figure(width, height, figure)
    axes = panels(figure, len(hourly), columns, sharey=True)
    others = {}
    for k, (ax, (title, d, state)) in enumerate(zip(axes, states, strict=True)):
        output = table[k]
        edges = np.append(output.columns, output.columns[-1] + 1)
        steps = np.column_stack([output, output.iloc[:, -1]])
        stack: dict = {"colors": colours, "step": "post", "linewidth": 0}
        given, taken = steps.clip(min=0), steps.clip(max=0)
        layers, ends = ax.stackplot(edges, given, **stack), [given.sum(0), taken.sum(0)]
        if (taken < -1e-6).any():  # by stores that count as a source
            ax.stackplot(edges, taken, **stack)
        for name, power in other_supply(state).items():
            net, fill = power.values, _OTHER_SUPPLY[name]
            for side, part in enumerate([net.clip(min=0), net.clip(max=0)]):
                start, ends[side] = ends[side], ends[side] + np.append(part.sum(0), 0)
                others[name] = ax.fill_between(edges, start, ends[side], fc=fill, step="post", lw=0)
            ax.axhline(0, color=INK, linewidth=0.5)
        heading(ax, textwrap.fill(title, int(8 * width / columns)), day_text(d))
        ax.set_xlim(edges[0], edges[-1])
        for layer, hatch in zip(layers, cycle(HATCHES)):
            layer.set(hatch=hatch, edgecolor=(1, 1, 1, 0.6), hatch_linewidth=0.5)
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 3, 6, 10]))
        ax.yaxis.set_major_formatter(plain)
    names = [*map(str.capitalize, others), *table.index[::-1]]
    add_legend(figure, [*others.values(), *layers[::-1]], names, "upper")
    figure.supylabel("Production (MW)")
    figure.supxlabel(f"Hour\n{textwrap.fill(note, int(15 * width))}".strip())
    return figure


@styled
def storage(
    results: Results, days: Days = None, *, period: Period = None, figure: Target = None
) -> Figure:
    """Energy in store at the end of each step: a panel for each store, and a line for each result.

    More than six stores are summed by firm, and more than six firms into one panel.

    Parameters
    ----------
    results
        As for :func:`portfolio`.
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
    for ax, name in zip(axes, names, strict=True):
        most = max(table[name].max() for table in levels.values() if name in table)
        per, units = (1000, "GWh") if most >= 1e5 else (1, "MWh")
        for (title, table), (colour, dashes) in zip(levels.items(), cycle(_LINES)):
            if name in table:
                ends = np.arange(1, len(table) + 1) * len(days) / len(table)
                style = f"o{dashes}" if len(table) < 25 else dashes
                (lines[title],) = ax.plot(ends, table[name] / per, style, color=colour, ms=3)
        ax.set_xticks(starts[::every], ticks[::every], ha="left")
        ax.set(title=shorten(name), ylabel=f"In store ({units})")
        ax.set(xlim=(0, 1.005 * len(days)), ylim=(0, max(1.05 * most / per, 1)))
        ax.yaxis.set_major_formatter(plain)
        ax.grid(True)
    add_legend(figure, list(lines.values()), list(lines), "upper")
    figure.align_ylabels()
    figure.supxlabel(f"{day_text(days[0])}, hour" if one_day else "Day")
    return figure


def mean_output(results: Sequence[xr.Dataset], most: int) -> tuple[pd.DataFrame, list[str]]:
    """Each result's MW by source, from storage and in trade, weighted over days; and colours."""
    means = [over_days(r, home_output(r).sum("node")).to_series() for r in results]
    table, colours = by_source(pd.DataFrame(dict(enumerate(means))), results, most)
    others = pd.DataFrame(
        {name: float(over_days(r, power).sum()) for name, power in other_supply(r).items()}
        for r in results
    ).T
    colours += [_OTHER_SUPPLY[name] for name in others.index]
    others = others.rename({"storage": "storage, net"}).rename(str.capitalize)
    return pd.concat([table, others]).fillna(0), colours


def in_order(result: xr.Dataset) -> list[str]:
    """The days, in the sequence in which they follow each other."""
    days = result[["day_weight"]]
    return labels(days.sortby("order") if "order" in days.coords else days, "day")


def stored(result: xr.Dataset, by: str) -> pd.DataFrame:
    """MWh in store, with a row for each step and a column for each label of the coordinate `by`."""
    level = result["storage_level"].transpose("storage", "day", ...)
    table = pd.DataFrame(level.values.reshape(len(level), -1))
    return table.groupby(level[by].values, sort=False).sum().T


def new_capacity(results: Sequence[xr.Dataset], most: int) -> tuple[pd.DataFrame, list[str]]:
    """MW built in each result, and a colour for each row: the plants, and then the projects.

    Plants are told apart by node as long as that takes no more than `most` rows.
    """
    built = (r.get("investment", 0 * r["production"]) for r in results)
    plants = pd.DataFrame([x.sum(set(x.dims) - {"source", "node"}).to_series() for x in built]).T
    plants = plants.set_axis(range(len(results)), axis=1).fillna(0)
    plants = plants[plants.max(axis=1) > 1e-6 * max(plants.to_numpy().max(), 1)]
    sources = plants.index.get_level_values("source")
    if len(plants) > most:
        plants, colours = by_source(plants.groupby(sources).sum(), results, most)
    else:
        colours = list(sources.map(_colours(results)))
        plants.index = [f"{shorten(source_text(s))} in {shorten(n, 15)}" for s, n in plants.index]
    plans = {k: r["built"] * r["project_capacity"] for k, r in enumerate(results) if "built" in r}
    projects = pd.DataFrame({k: mw.to_series() for k, mw in plans.items()})
    projects = projects[projects.any(axis=1)].rename(index=lambda name: f"Grid: {shorten(name)}")
    return pd.concat([plants, projects]).fillna(0), colours + [BUILT] * len(projects)


def by_source(
    table: pd.DataFrame, results: Iterable[xr.Dataset], most: int
) -> tuple[pd.DataFrame, list[str]]:
    """Put a row for each source in stacking order, pool the smallest, and give each a colour.

    A source that only names a border gets no row.
    """
    colours = _colours(results)
    for result in (result for result in results if "imports" in result):
        traded = result["capacity_reverse"].notnull().groupby("source").any(...).to_series()
        table = table[table.any(axis=1) | ~table.index.isin(traded.index[traded])]
    table = table.fillna(0).loc[[source for source in colours if source in table.index]]
    shades = [colours[source] for source in table.index]
    if len(table) > most:
        kept = table.index.isin(table.max(axis=1).nlargest(most - 1).index)
        rest = table[~kept].sum().to_frame(f"{(~kept).sum()} other sources").T
        table, shades = pd.concat([table[kept], rest]), [*compress(shades, kept), IDLE]
    return table.rename(index=lambda source: shorten(source_text(source))), shades


def _colours(results: Iterable[xr.Dataset]) -> dict[str, str]:
    flags = {s: bool(flag) for r in results for s, flag in r["renewable"].to_series().items()}
    return source_colours(flags)


def _with_change(value: float, first: float, largest: float) -> str:
    text, step = amount(value, largest), amount(value - first, largest, signed=True)
    return text if step == "0" else f"{text} ({step})"


def _totals(result: xr.Dataset) -> str:
    production, emissions = float(result["total_production"]), float(result["total_emissions"])
    return f"{amount(production)} MW, {amount(emissions)} t/h emitted"

"""Who pays: what changes between two results."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trilevel.plot.canvas import WIDTH, Target, add_legend, new_figure, plain_ticks, styled
from trilevel.plot.palette import BLUE, IDLE, INK, MUTED, ORANGE
from trilevel.plot.selection import over_days, titled
from trilevel.plot.wording import amount, shorten

_ROWS = 12
_ACCOUNTS = {
    "consumer_surplus": "Consumers",
    "profit": "Firms",
    "tax_revenue": "Tax revenue",
    "congestion_rent": "Congestion rent",
}


@styled()
def compare(before: xr.Dataset, after: xr.Dataset, *, figure: Target = None) -> Figure:
    """Who gains and who pays between two results, and where emissions fall.

    The top row shows the change in each account, then in consumer surplus by node and in profit by
    firm. Their sum leaves out the damage that emissions do. The bottom row shows each node's
    emissions and renewable share. All are weighted over days. Of more than 12 nodes or firms, those
    that change most are shown.

    Parameters
    ----------
    before, after : xarray.Dataset
        Two results. A firm or node that is in only one of them counts as zero in the other.
    """
    shown = titled([before, after])
    old, new = shown
    totals = pd.Series(
        {label: float(after[name].sum() - before[name].sum()) for name, label in _ACCOUNTS.items()}
    )
    totals["Sum"] = totals.sum()
    surplus, profit = (
        after[name].to_series().sub(before[name].to_series(), fill_value=0)
        for name in ("consumer_surplus", "profit")
    )
    emissions = pd.DataFrame(
        {t: over_days(r, r["emissions"]).to_series() for t, r in shown.items()}
    )
    share = pd.DataFrame({title: _renewable_percent(result) for title, result in shown.items()})

    rows = np.clip([max(len(surplus), len(profit), 5), len(share)], 2, _ROWS)
    heights = 0.22 * rows + 0.85
    figure = new_figure(WIDTH, heights.sum() + 0.7, figure)
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=heights, hspace=0.04).flat
    money, nodes = top.subplots(1, 3), bottom.subplots(1, 2)
    money[2].sharex(money[1])
    _changes(money[0], "Accounts", totals)
    _changes(money[1], "Consumer surplus", _pool(surplus))
    _changes(money[2], "Profit", _pool(profit))
    for ax in money:
        ax.set_ylim(rows[0] - 0.4, -0.6)  # bars of one thickness
    _moves(nodes[0], "Emissions", "t/h", emissions.fillna(0))
    _moves(nodes[1], "Renewable share", "% of production", share)
    figure.suptitle(f"{old}  →  {new}", weight="bold", size=11)
    names = [f"Before: {old}", f"After: {new}"]
    add_legend(figure, list(nodes[0].lines), names, loc="outside lower center", ncols=2)
    return figure


def _renewable_percent(result: xr.Dataset) -> pd.Series:
    """The share of a node's energy, which is not the mean of its daily shares."""
    output = over_days(result, result["production"].sum("firm"))
    total = output.sum("source")
    return (100 * (output * result["renewable"]).sum("source") / total.where(total > 0)).to_series()


def _pool(change: pd.Series) -> pd.Series:
    if len(change) <= _ROWS:
        return change
    kept = change.abs().nlargest(_ROWS - 1).index
    rest = change.drop(kept)
    return pd.concat([change[kept], pd.Series({f"{len(rest)} others": rest.sum()})])


def _changes(ax: Axes, title: str, change: pd.Series) -> None:
    largest = change.abs().max()
    change = change.where(change.abs() > 1e-9 * max(largest, 1), 0)
    ax.use_sticky_edges = False
    ax.barh(range(len(change)), change, 0.68, color=np.where(change < 0, ORANGE, BLUE))
    ax.axvline(0, color=MUTED, linewidth=0.6)
    ax.set_xticks([])
    ax.spines["bottom"].set_visible(False)
    _rows(ax, title, "Change (€/h)", change.index, [amount(x, largest, True) for x in change])


def _moves(ax: Axes, title: str, unit: str, table: pd.DataFrame) -> None:
    if len(table) > _ROWS:
        unit = f"{unit}, at the {_ROWS} of {len(table)} nodes that change most"
        table = table.loc[table.diff(axis=1).iloc[:, 1].abs().fillna(-1).nlargest(_ROWS).index]
    old, new = table.to_numpy().T
    rows, largest = range(len(table)), table.fillna(0).to_numpy().max() or 1
    ax.hlines(rows, old, new, color=IDLE, linewidth=1.2)
    ax.plot(old, rows, "o", color=INK, markerfacecolor="white", markersize=7, markeredgewidth=0.8)
    ax.plot(new, rows, "o", color=BLUE, markersize=4)
    ax.set_xlim(-0.05 * largest, 1.05 * largest)
    ax.locator_params(axis="x", nbins=4)
    ax.xaxis.set_major_formatter(plain_ticks())
    ax.grid(axis="y")
    texts = [f"{amount(a, largest)} → {amount(b, largest)}" for a, b in zip(old, new, strict=True)]
    _rows(ax, title, unit, table.index, texts)


def _rows(ax: Axes, title: str, unit: str, names: pd.Index, values: list[str]) -> None:
    """Names down the left and values down the right, where neither can cover a mark."""
    ax.set_yticks(range(len(names)), [shorten(name, 15) for name in names])
    ax.set(title=title, xlabel=unit, ylim=(len(names) - 0.4, -0.6))
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    for row, value in enumerate(values):
        ax.text(1.03, row, value, transform=ax.get_yaxis_transform(), va="center_baseline", size=8)

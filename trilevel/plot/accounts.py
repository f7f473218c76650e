"""Who pays: what changes between two results."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trilevel.arguments import check_choice, check_number
from trilevel.market.accounts import accounts, home_output
from trilevel.market.parameters import zones_of
from trilevel.plot.canvas import NARROW, Target, add_legend, new_figure, styled, width_of
from trilevel.plot.palette import BLUE, IDLE, MUTED, ORANGE, ink
from trilevel.plot.selection import over_days, titled
from trilevel.plot.wording import amount, plain, shorten

_ROWS = 12
_ANYWHERE = "(no place)"


@styled()
def compare(
    before: xr.Dataset,
    after: xr.Dataset,
    *,
    by: str = "zone",
    damage: float | None = None,
    figure: Target = None,
) -> Figure:
    """Who gains and who pays between two results, and where emissions fall.

    The bars are changes in :func:`trilevel.accounts`. The bottom row shows emissions and the
    renewable share. All are weighted over days. Of more than 12 places or firms, those that change
    most are shown.

    Parameters
    ----------
    before, after : xarray.Dataset
        Two results. A firm or node that is in only one of them counts as zero in the other.
    by : {"zone", "node"}
        How to group the places. A node without a zone is its own.
    damage : float, optional
        €/t. By default the one that `after`, or else `before`, was solved for. Without any, the sum
        is labelled as leaving out the damage.
    """
    shown = titled([before, after])
    old, new = shown
    check_choice("by", by, ("zone", "node"))
    damage = (before.attrs | after.attrs).get("damage") if damage is None else damage
    first, second = (_accounts(r, by, check_number("damage", damage or 0)) for r in (before, after))
    change = second.sub(first, fill_value=0).reindex(second.index.union(first.index, sort=False))
    total = "Sum before damage" if damage is None else "Welfare"
    totals = change.sum()
    totals = totals.drop([name for name in ("rules", "damage") if not totals[name]])
    totals = totals.rename({"damage": "damage avoided", "welfare": total}).rename(str.capitalize)
    profit = after["profit"].to_series().sub(before["profit"].to_series(), fill_value=0)
    emissions = pd.DataFrame({t: _grouped(r, r["emissions"], by) for t, r in shown.items()})
    share = pd.DataFrame({t: _renewable_percent(r, by) for t, r in shown.items()})

    rows = np.clip([max(len(totals), len(profit)), len(share), len(share)], 2, _ROWS)
    width = width_of(figure)
    heights, columns = (rows, 2) if width >= NARROW else (rows.repeat(2), 1)
    figure = new_figure(width, (0.15 * heights + 0.6).sum() + 0.4 * columns, figure)
    axes = figure.subplots(
        len(heights), columns, height_ratios=heights, gridspec_kw={"wspace": 0.1}
    )
    money, places, moves = axes.reshape(3, 2)
    _changes(money[0], f"Accounts, damage at {plain(damage)} €/t" if damage else "Accounts", totals)
    _changes(money[1], "Profit by firm", profit)
    _changes(places[0], f"Consumers by {by}", change["consumers"].drop(_ANYWHERE, errors="ignore"))
    if _ANYWHERE in change.index:
        places[1].remove()
    else:
        _changes(places[1], f"{total} by {by}", change["welfare"])
    for ax in money:
        ax.set_ylim(rows[0] - 0.4, -0.6)  # bars of one thickness
    _moves(moves[0], "Emissions", "t/h", emissions.fillna(0))
    _moves(moves[1], "Renewable share", "% of production", share)
    figure.suptitle(f"{old}  →  {new}", weight="bold", wrap=True)
    add_legend(figure, list(moves[0].lines), [f"Before: {old}", f"After: {new}"])
    return figure


def _accounts(result: xr.Dataset, by: str, damage: float) -> pd.DataFrame:
    if "site_profit" in result:
        return accounts(result, by, damage).to_dataframe()
    # A result stored in format 1 places only its consumers.
    table = result["consumer_surplus"].to_series().to_frame("consumers")
    rest = {"firms": "profit", "operator": "congestion_rent", "state": "tax_revenue"}
    for account, name in rest.items():
        table.loc[_ANYWHERE, account] = float(result[name].sum())
    table.loc[_ANYWHERE, ["rules", "damage"]] = 0.0, -damage * float(result["total_emissions"])
    return table.fillna(0).assign(welfare=table.sum(axis=1))


def _grouped(result: xr.Dataset, values: xr.DataArray, by: str) -> pd.Series:
    """By node or zone, and weighted over days."""
    groups = zones_of(result) if by == "zone" else result["node"].values
    return over_days(result, values).to_series().groupby(groups, sort=False).sum()


def _renewable_percent(result: xr.Dataset, by: str) -> pd.Series:
    """The share of a place's energy, which is not the mean of its daily shares."""
    output = home_output(result)
    part, total = (
        _grouped(result, x.sum("source"), by) for x in (output * result["renewable"], output)
    )
    return 100 * part / total.where(total > 1e-9 * total.max())


def _changes(ax: Axes, title: str, change: pd.Series) -> None:
    if len(change) > _ROWS:
        kept = change.abs().nlargest(_ROWS - 1).index
        rest = change.drop(kept)
        change = pd.concat([change[kept], pd.Series({f"{len(rest)} others": rest.sum()})])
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
        unit = f"{unit}, the {_ROWS} of {len(table)} that change most"
        table = table.loc[table.diff(axis=1).iloc[:, 1].abs().fillna(-1).nlargest(_ROWS).index]
    old, new = table.to_numpy().T
    rows, largest = range(len(table)), table.fillna(0).abs().to_numpy().max() or 1
    ax.hlines(rows, old, new, color=IDLE, linewidth=1.2)
    ax.plot(old, rows, "o", color=ink(), markerfacecolor="none", markersize=7, markeredgewidth=0.8)
    ax.plot(new, rows, "o", color=BLUE, markersize=4)
    ax.update_datalim([(0, 0)])
    ax.xaxis.set_major_formatter(plain)
    ax.grid(True, axis="y")
    texts = [f"{amount(a, largest)} → {amount(b, largest)}" for a, b in zip(old, new, strict=True)]
    _rows(ax, title, unit, table.index, texts)


def _rows(ax: Axes, title: str, unit: str, names: pd.Index, values: list[str]) -> None:
    """Names down the left and values down the right, where neither can cover a mark."""
    ax.set_yticks(range(len(names)), [shorten(name, 17) for name in names])
    ax.set_title(title, wrap=True)
    ax.set(xlabel=unit, ylim=(len(names) - 0.4, -0.6))
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    for row, value in enumerate(values):
        ax.text(1.03, row, value, transform=ax.get_yaxis_transform(), va="center_baseline")

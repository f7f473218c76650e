"""Output, stored energy and new capacity, as the tables that figures and the explorer draw."""

from collections.abc import Iterable, Sequence
from itertools import compress

import pandas as pd
import xarray as xr

from trilevel.market.accounts import home_output, other_supply
from trilevel.plot import palette
from trilevel.plot.selection import labels, over_days
from trilevel.plot.wording import shorten, source_text

OTHER_SUPPLY = {"storage": palette.STORAGE, "imports": palette.TRADE, "exports": "#b8a88a"}


def mean_output(results: Sequence[xr.Dataset], most: int) -> tuple[pd.DataFrame, list[str]]:
    """Each result's MW by source, from storage and in trade, weighted over days; and colours."""
    means = [over_days(r, home_output(r).sum("node")).to_series() for r in results]
    table, colours = by_source(pd.DataFrame(dict(enumerate(means))), results, most)
    others = pd.DataFrame(
        {name: float(over_days(r, power).sum()) for name, power in other_supply(r).items()}
        for r in results
    ).T
    colours += [OTHER_SUPPLY[name] for name in others.index]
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
    return pd.concat([plants, projects]).fillna(0), colours + [palette.BUILT] * len(projects)


def by_source(
    table: pd.DataFrame, results: Iterable[xr.Dataset], most: int
) -> tuple[pd.DataFrame, list[str]]:
    """Put a row for each source in stacking order, pool the smallest, and give each a colour.

    A source that only names a border gets no row.
    """
    colours = _colours(results)
    for result in results:
        if "imports" in result:
            traded = result["capacity_reverse"].notnull().groupby("source").any(...).to_series()
            table = table[table.any(axis=1) | ~table.index.isin(traded.index[traded])]
    table = table.fillna(0).loc[[source for source in colours if source in table.index]]
    shades = [colours[source] for source in table.index]
    if len(table) > most:
        kept = table.index.isin(table.max(axis=1).nlargest(most - 1).index)
        rest = table[~kept].sum().to_frame(f"{(~kept).sum()} other sources").T
        table, shades = pd.concat([table[kept], rest]), [*compress(shades, kept), palette.IDLE]
    return table.rename(index=lambda source: shorten(source_text(source))), shades


def _colours(results: Iterable[xr.Dataset]) -> dict[str, str]:
    flags = {s: bool(flag) for r in results for s, flag in r["renewable"].to_series().items()}
    return palette.source_colours(flags)

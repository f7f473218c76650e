"""The tax path as a table: its breakpoints, what happens at each, and for whom each is best."""

from collections import Counter, defaultdict

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.market.arrays import Market
from trilevel.market.lcp import Layout
from trilevel.path.choice import best_weights
from trilevel.path.curve import CLEAN, DIRTY, locate
from trilevel.path.method import TaxPath

AT_ZERO, BETWEEN, AT_UPPER = 0, 1, 2
MOST_NAMED = 4
"""How many events, and days of one event, a breakpoint names before it counts the rest."""


def build_frontier(path: TaxPath) -> xr.Dataset:
    """Keep the breakpoints at which production or emissions bend or jump."""
    curve, scale = path.curve(), path.market.scale
    jumps = curve.sides[:, DIRTY, 1] - curve.sides[:, CLEAN, 1] > 1e-11
    bends = (np.abs(np.diff(curve.pieces[:, 1, :2], axis=0, prepend=np.inf)) > 1e-9).any(1)
    # Each kept breakpoint has its clean side, and before it the dirty one if emissions jump.
    index, side = np.nonzero(np.array([jumps, jumps | bends]).T)
    production = curve.sides[index, side, 0].clip(min=0) * scale.power
    emissions = curve.sides[index, side, 1].clip(min=0) * scale.power * scale.emissions

    events = _events(path, curve.tax)
    text = [
        "just before the jump" if s == DIRTY else _sentence(events[i]) if i else "no tax"
        for i, s in zip(index.tolist(), side.tolist(), strict=True)
    ]
    weight_min, weight_max = best_weights(production, emissions)
    columns = {
        "tax": (curve.tax[index] * scale.tax, "€/t"),
        "total_production": (production, "MW"),
        "total_emissions": (emissions, "t/h"),
        "event": (np.array(text, object), "text"),
        "weight_min": (weight_min, "share"),
        "weight_max": (weight_max, "share"),
    }
    return xr.Dataset(
        {name: ("breakpoint", data, {"units": units}) for name, (data, units) in columns.items()},
        coords={"breakpoint": np.arange(len(index))},
        attrs={"residual": path.residual},
    )


def _events(tax_path: TaxPath, taxes: NDArray) -> dict[int, dict[str, list[str]]]:
    """For each breakpoint, what changes between the segments on its two sides, and when."""
    market, layout = tax_path.market, tax_path.layout
    phrases, hours = _phrases(market, layout)
    events: dict[int, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for period, path in enumerate(tax_path.paths):
        moving, vertices = path.trace.moving, path.trace.vertices
        middle = (vertices[path.sides[:-1, CLEAN]] + vertices[path.sides[1:, DIRTY]]) / 2
        upper = layout.upper(period)[moving]
        state = np.where(
            middle < 1e-11, AT_ZERO, np.where(middle > upper - 1e-11, AT_UPPER, BETWEEN)
        )
        segment, variable = np.nonzero(state[:-1] != state[1:])
        changes = np.array(
            [
                locate(taxes, path.curve.tax[segment + 1])[0],
                moving[variable],
                state[segment, variable],
                state[segment + 1, variable],
            ]
        )
        day = market.period_names[period]
        for breakpoint, position, before, after in changes.T.tolist():
            if phrases[position]:
                stops, starts, fills, eases = phrases[position]
                if AT_ZERO in (before, after):
                    what = stops if after == AT_ZERO else starts
                else:
                    what = fills if after == AT_UPPER else eases
                events[breakpoint][what].append(day + hours[position])
    return events


def _phrases(market: Market, layout: Layout) -> tuple[list[tuple[str, ...]], list[str]]:
    """What to say when each variable reaches 0, leaves it, reaches its limit or leaves that."""
    label = {dim: market.case.variables[dim].values.tolist() for dim in market.case.dims}
    firms, sources, nodes = label["firm"], label["source"], label["node"]
    owners = Counter(zip(market.source, market.node, strict=True))
    units = [
        f"{firms[i]}'s " * (owners[j, k] > 1) + f"{sources[j]} in {nodes[k]}"
        for i, j, k in zip(market.firm, market.source, market.node, strict=True)
    ]

    def quantity(name: str, limit: str) -> tuple[str, ...]:
        return (
            f"{name} stops",
            f"{name} starts",
            f"{name} reaches {limit}",
            f"{name} leaves {limit}",
        )

    def price(name: str, limit: str) -> tuple[str, ...]:
        return f"{name} leaves its {limit}", f"{name} reaches its {limit}", "", ""

    rows = [price(f"line {line}", "limit") for line in label["line"]]
    rows += [()] * (layout.limits.shape[1] - len(rows))  # a balance always holds
    step = [quantity(unit, "full output") for unit in units]
    step += 2 * [quantity(f"flow on link {link}", "its limit") for link in label.get("link", [])]
    step += [
        quantity(f"{firms[i]}'s supply to {nodes[k]}", "")
        for i, k in zip(layout.seller, layout.buyer, strict=True)
    ]
    step += 2 * rows
    hours = [f" hour {hour}" for hour in label["hour"]] if layout.steps > 1 else [""]
    ramps = [price(units[u], "ramp limit") for u in layout.ramped]
    budgets = [price(units[u], "budget") for u in layout.budgeted]
    when = [hour for hour in hours for _ in step] + 2 * [hour for hour in hours[1:] for _ in ramps]
    return step * len(hours) + ramps * 2 * len(hours[1:]) + budgets, when + [""] * len(budgets)


def _sentence(events: dict[str, list[str]]) -> str:
    """Such as "coal in DK stops, day 1; gas in BA starts, days 1, 3"."""

    def some(items: list[str], separator: str) -> str:
        rest = len(items) - MOST_NAMED
        return separator.join(items[:MOST_NAMED]) + (f" and {rest} more" if rest > 0 else "")

    parts = [
        f"{what}, day{'s' * (len(days) > 1)} {some(days, ', ')}" for what, days in events.items()
    ]
    return some(parts, "; ")

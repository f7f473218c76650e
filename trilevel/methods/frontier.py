"""A path as a table: its breakpoints, what happens at each, and for whom each is best."""

from collections import defaultdict
from typing import cast

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.lcp.curve import AFTER, BEFORE, Curve, locate
from trilevel.market.block import MarketLCP
from trilevel.market.instruments import Charges, is_uniform
from trilevel.market.parameters import Market, Totals
from trilevel.methods.choice import best_weights
from trilevel.methods.tracing import AT_LIMIT, AT_MINIMUM, STOPPED, Changes, Trace

MOST_NAMED = 4
"""How many events, and days of one event, a breakpoint names before it counts the rest."""
CLOSING = {
    "limit": "the highest rate allowed",
    "straight": "and on in a straight line, without end",
}


def end_of(frontier: xr.Dataset) -> str:
    """Whether it stays "level" past its last point, goes "straight" on, or stops at a "limit".

    One that was stored in format 1 does not say, and always stays level.
    """
    return frontier.attrs.get("end", "level")


def build_frontier(
    market: Market, charges: Charges, curve: Curve, events: list[str], zone: Curve | None = None
) -> tuple[xr.Dataset, NDArray]:
    """Keep the breakpoints at which the totals bend or jump. Also returns each one's index."""
    (moved,), shown = charges.free, len(Totals._fields)
    unit, instrument = charges.parametric_cost(market, moved).unit, charges.instruments[moved]
    end, last = charges.upper[moved] / unit, Totals.of(curve.pieces[-1, 1, :shown])
    ending = "limit" if end < np.inf else "level"
    if end == np.inf and max(map(abs, (last.production, last.emissions, last.surplus))) > 1e-9:
        end, ending = 2 * curve.rate[-1] + 1, "straight"
    old, curve = curve.rate, curve.refined(np.append(end, zone.rate if zone else []))
    sides, pieces = Totals.of(curve.sides[..., :shown]), Totals.of(curve.pieces[..., :shown])

    # Anything after the totals marks a plan, and a new plan counts as a jump.
    seen = np.dstack([sides.production, sides.emissions, sides.surplus, curve.sides[..., shown:]])
    jumps = (np.abs(seen[:, BEFORE] - seen[:, AFTER]) > 1e-11 * (1 + curve.rate[:, None])).any(1)
    shape = np.c_[pieces.production[:, 1], pieces.emissions[:, 1], pieces.surplus[:, 2]]
    bends = (np.abs(np.diff(shape, axis=0, prepend=np.inf)) > [1e-9, 1e-9, 1e-6]).any(1)
    if zone:
        zone, noise = zone.at(curve.rate), market.scale.totals.surplus * np.array([1e-7, 1e-6])
        jumps |= np.ptp(zone.sides[..., 0], axis=1) > noise[0] / 100
        before = zone.pieces[:-1, 1:, 0].copy()
        before[:, 0] += 2 * before[:, 1] * np.diff(curve.rate)
        bends[1:] |= (np.abs(zone.pieces[1:, 1:, 0] - before) > noise).any(1)
    index, is_end = locate(curve.rate, min(end, curve.rate[-1]))
    bends[index] |= is_end & (end < np.inf)
    index, side = np.nonzero(np.array([jumps, jumps | bends]).T[: index + 1])

    source, is_old = locate(old, curve.rate[index])
    text = np.where(is_old, np.array(events, object)[source], "")
    text[side == BEFORE], text[0] = "just before the jump", f"no {instrument}"
    if ending in CLOSING:  # something else may happen there too
        text[-1] = "; ".join(filter(None, [text[-1], CLOSING[ending]]))
    totals = Totals.of(curve.sides[index, side, :shown] * market.scale.totals)
    production, emissions = totals.production, totals.emissions
    if (market.emissions >= 0).all() and not market.is_border.any():  # only rounding is below 0
        emissions = emissions.clip(min=0)
    length = np.diff(curve.rate[index], append=curve.rate[index[-1]])
    bulge = -pieces.surplus[index, 2] * length**2 * market.scale.totals.surplus
    rate = np.minimum(curve.rate[index] * unit, charges.upper[moved])
    weight_min, weight_max = best_weights(production, emissions)
    columns = {
        "tax": (charges.level_tax(market, charges.at(rate)), "€/t"),
        "total_production": (production, "MW"),
        "total_emissions": (emissions, "t/h"),
        "surplus": (totals.surplus, "€/h"),
        "surplus_bulge": (bulge + 0.0, "€/h"),
        "event": (text, "text"),
        "weight_min": (weight_min, "share"),
        "weight_max": (weight_max, "share"),
    }
    if zone:
        columns["zone_surplus"] = zone.sides[index, side, 0], "€/h"
        columns["zone_surplus_bulge"] = 0.0 - zone.pieces[index, 2, 0] * length**2, "€/h"
    table = {name: ("breakpoint", x, {"units": units}) for name, (x, units) in columns.items()}
    if len(charges.instruments) > 1 or not is_uniform(instrument):
        attrs = {"units": instrument.units, "long_name": str(instrument)}
        table["rate"] = "breakpoint", rate, attrs
    frontier = xr.Dataset(table, {"breakpoint": np.arange(len(index))}, {"end": ending})
    return frontier, curve.sides[index, side, shown:]


def events_of(conditions: MarketLCP, traces: list[Trace], rates: NDArray) -> list[str]:
    """At each of some scaled rates, what changes between the segments on its sides, and when."""
    events: list[dict[str, list[str]]] = [defaultdict(list) for _ in rates]
    for block, trace in enumerate(traces):
        _, segment, *changes = cast(Changes, trace.states)
        where, is_listed = locate(rates, trace.curve.rate[segment])
        is_listed &= trace.curve.rate[segment] >= rates[0]
        for at, index, before, after in np.array([where, *changes]).T[is_listed].tolist():
            name, limit, when = conditions.describe(block, index)
            if STOPPED in (before, after):
                what = "stops" if after == STOPPED else "starts"
            elif after in (AT_LIMIT, AT_MINIMUM):
                what = f"reaches {limit if after == AT_LIMIT else 'its minimum'}"
            else:
                what = f"leaves {limit if before == AT_LIMIT else 'its minimum'}"
            events[at][f"{name} {what}"].append(when)
    return [_sentence(each) for each in events]


def _sentence(events: dict[str, list[str]]) -> str:
    """Such as "coal in DK stops, day 1; gas in BA starts, days 1, 3"."""

    def some(items: list[str], separator: str) -> str:
        rest = len(items) - MOST_NAMED
        return separator.join(items[:MOST_NAMED]) + (f" and {rest} more" if rest > 0 else "")

    parts = []
    for what, times in events.items():
        if days := [when for when in times if when]:
            what += f", {'days' if len(days) > 1 else 'day'} {some(days, ', ')}"
        parts.append(what)
    return some(parts, "; ")

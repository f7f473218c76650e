"""The explorer: a slider over exact equilibria, which needs no kernel once it is on a page.

Everything is computed and worded here. explorer.js only draws it.
"""

import json
import math
import re
import zlib
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from trilevel import running
from trilevel.case.fields import STEP, UNIT
from trilevel.dispatch import Request
from trilevel.io.files.atomic import replacing
from trilevel.methods.frontier import end_of
from trilevel.plot import maps, palette
from trilevel.plot.layout import DISC, FEW_NODES, lay_out, place_names, routes
from trilevel.plot.selection import Period, choose_moments, in_period, labels, require
from trilevel.plot.tables import in_order, mean_output, new_capacity, stored
from trilevel.plot.tradeoff import best_points, rates, strokes
from trilevel.plot.wording import amount, day_text, plain, shorten, source_text, tax_texts


@dataclass(frozen=True)
class Explorer:
    """What :func:`explorer` returns. It shows itself in a notebook, and can be saved as a page."""

    _html: str = field(repr=False)

    def _repr_html_(self) -> str:
        return self._html

    def save(self, path: str | Path) -> None:
        """Write the explorer as one HTML file that needs nothing else."""
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise ValueError(f"Cannot save the explorer as '{path}': end the name with .html.")
        page = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            "<title>Carbon tax explorer</title>"
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            '<link rel="icon" href="data:,">'
            f'<body style="max-width: 60rem; margin: 0 auto; padding: 8px">{self._html}</body>'
        )
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8")


def explorer(
    case: xr.Dataset, market: str = "poolco", *, period: Period = None, **settings: Any
) -> Explorer:
    """A tax slider that the maps, portfolio, prices and point on the frontier follow.

    Each stop is an exact equilibrium: round taxes, and the path's breakpoints where they are few.
    A jump has a stop on either side. The maps show the days and hours that :func:`flows` would.
    What is built and what is in store follow too. The explorer makes no request and needs no
    kernel, so it works in a static page too.

    Parameters
    ----------
    case : xarray.Dataset
        Any case. A large one gets fewer stops.
    market : {"poolco", "bilateral", "competitive"}
        How the firms sell.
    period : str, optional
        For a case with periods, the one that is shown. By default, the first.
    settings
        Any other keyword of :func:`trilevel.frontier`, such as `extend`. The slider moves the
        one instrument that has no fixed rate.

    Returns
    -------
    Explorer
        End a notebook cell with it, or call its ``save("explorer.html")``.
    """
    workers, progress = settings.pop("workers", None), settings.pop("progress", True)
    settings.setdefault("gap", 1e-2)
    request = Request(case, market, **settings)
    # Bound both the memory that the results take and the weight of the page.
    size = math.prod(case.sizes.get(dim, 1) for dim in (*UNIT, *STEP))
    most = min(2e7 / size, 2e4 / case.sizes["node"])
    pick = partial(_stops, most=int(np.clip(most, 8, 50)))
    curve, results = running.frontier(request, pick, workers, progress)
    require(curve, "breakpoint", "a frontier")
    stops = pick(curve)
    totals, when = results, ""
    if period is not None or "period" in results[0].dims:
        period = labels(results[0], "period")[0] if period is None else str(period)
        results = [in_period(result, period) for result in results]
        when = f"All but the frontier is of the period {period}. "
    moments, note = choose_moments(results[:1], None, None)
    states = [[result.sel(moment) for moment in moments] for result in results]
    _, name, units, _ = rates(curve)
    data = {
        "name": name,
        "accuracy": amount(100 * curve.attrs["accuracy"]) if "accuracy" in curve.attrs else None,
        "note": (when + note).strip(),
        "days": [day_text(**moment) for moment in moments],
        "taxes": tax_texts([rate for rate, _ in stops], units),
        "events": [_event(curve, *stop, labels(case, "source")) for stop in stops],
        "map": _map(states),
        "portfolio": _bars(*mean_output(results, most=12)),
        "built": _bars(*new_capacity(results, most=12)),
        "storage": _storage(results) if "storage_level" in results[0] else None,
        "prices": _prices(states),
        "frontier": _frontier(curve, totals),
    }
    return Explorer(_embed(data))


def _stops(curve: xr.Dataset, most: int) -> list[tuple[float, bool]]:
    """Round rates to just past the last breakpoint, and the breakpoints or else the chief ones.

    A rate at which the totals jump comes twice: first with True, for the side before the jump.
    """
    rate = rates(curve)[0]
    breaks, jumps = np.unique(rate), rate[1:][np.diff(rate) == 0]
    steps = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(0, 1.02 * breaks[-1] or 10)
    if len(breaks) > most or curve.attrs.get("method") == "search":
        breaks = np.union1d(rate[best_points(curve, most // 2)], jumps[: most // 4])
    last = np.inf if end_of(curve) == "level" else rate[-1]
    rounded = np.array([float(f"{step:.10g}") for step in steps if step <= last])
    apart = ~np.isclose(rounded[:, None], breaks, rtol=1e-9, atol=0).any(axis=1)
    stops = []
    for x in np.union1d(rounded[apart], breaks).tolist():
        if x in jumps:
            stops.append((x, True))
        stops.append((x, False))
    return stops


def _event(curve: xr.Dataset, at: float, before: bool, sources: list[str]) -> str:
    """What happens at this stop, and for which weights it is the regulator's choice."""
    rate, *_, word = rates(curve)
    rows, exact = np.flatnonzero(rate == at), curve.attrs.get("method") != "search"
    if at > rate[-1]:
        return f"A higher {word} changes nothing more."
    if not len(rows):
        return "Between two breakpoints." if exact else ""
    here = curve.isel(breakpoint=rows[0 if before else -1])
    low, high = float(here["weight_min"]), float(here["weight_max"])
    word = word if exact else "sample"
    parts = [] if np.isnan(low) else [f"The best {word} for weights from {low:.3f} to {high:.3f}."]
    if len(rows) > 1:
        parts.insert(0, f"Just {'before' if before else 'after'} the jump.")
    if at and exact and not before and (event := str(here["event"].item())):
        event = re.sub(r"\w+", lambda w: source_text(w[0]) if w[0] in sources else w[0], event)
        parts.append(f"Breakpoint: {shorten(event, 160)}.")
    return " ".join(parts)


def _map(states: list[list[xr.Dataset]]) -> dict[str, Any]:
    first = states[0][0]
    layout = lay_out(first, len(states[0]))
    curves = routes(first, layout)
    scale = maps.MapScale([state for row in states for state in row], layout)
    shades = [to_hex(palette.PRICES(x)) for x in np.linspace(0, 1, 64)] + [palette.NO_PRICE]

    def points(positions: Any) -> NDArray:
        return np.stack([np.real(positions), layout.height - np.imag(positions)], axis=-1).round(1)

    def frame(state: xr.Dataset) -> dict[str, Any]:
        price, table = state["price"].values, maps.branches(state)
        shade = np.nan_to_num(np.clip(scale.prices(price).data, 0, 1) * 63, nan=64)
        return {
            "widths": (table["flow"] * scale.per_mw).round(2),
            "congested": np.flatnonzero(table["congested"] & ~table["absent"]),
            "built": np.flatnonzero(table["built"]),
            "unbuilt": np.flatnonzero(table["absent"]),
            "shades": shade.round().astype(int),
            "texts": [scale.text(p) for p in price] if layout.radius == DISC else [],
        }

    return {
        "size": [layout.width, round(layout.height, 1)],
        "radius": layout.radius,
        "widest": layout.widest,
        "land": [points(ring) for ring in layout.land],
        "nodes": points(layout.nodes),
        "names": [(name, points(spot)) for name, spot in place_names(first, layout, curves)],
        "curves": points(curves),
        "branches": maps.branches(first).index,
        "lines": first.sizes["line"],
        "shades": [(shade, palette.ink_on(shade)) for shade in shades],
        "range": [scale.text(x) for x in scale.range],
        "clipped": scale.is_clipped,
        "samples": scale.samples,
        "frames": [[frame(state) for state in row] for row in states],
    }


def _bars(table: pd.DataFrame, colours: list[str]) -> dict[str, Any]:
    """A bar for each row, at each column's stop."""
    values = table.to_numpy().T
    largest = values.max(initial=0) or 1
    return {
        "names": list(table.index),
        "colours": colours,
        "shares": (100 * values.clip(0) / largest).round(2),
        "texts": [[amount(x, largest) for x in row] for row in values],
    }


def _storage(results: list[xr.Dataset]) -> dict[str, Any]:
    """The energy in all stores over time, at up to 200 steps, as a percentage of its most."""
    days = in_order(results[0])
    levels = np.array([stored(r.sel(day=days), "storage").sum(axis=1) for r in results])
    shown = levels[:, :: math.ceil(levels.shape[1] / 200)]
    return {
        "shares": (100 * shown / (levels.max() or 1)).round(1),
        "most": amount(levels.max()),
        "ends": [day_text(days[0]), day_text(days[-1])],
    }


def _prices(states: list[list[xr.Dataset]]) -> dict[str, Any]:
    names = [shorten(node) for node in labels(states[0][0], "node")]
    tables = [pd.DataFrame(np.transpose([s["price"].values for s in row]), names) for row in states]
    if len(names) > FEW_NODES:
        names = ["Highest", "Median", "Lowest"]
        tables = [table.quantile([1, 0.5, 0]) for table in tables]
    texts = np.vectorize(lambda p: "–" if np.isnan(p) else f"{p:z,.2f}".replace("-", "−"), [object])
    return {"rows": names, "texts": texts(tables)}


def _frontier(curve: xr.Dataset, results: list[xr.Dataset]) -> dict[str, Any]:
    """The path and each stop on it, as shares of the two axes."""
    data: dict[str, Any] = {}
    path, stops = [], []
    for name in ("emissions", "production"):
        values = curve[f"total_{name}"].values
        at_stops = np.array([float(result[f"total_{name}"]) for result in results])
        largest = abs(values).max()
        pad = 0.06 * (np.ptp(values) if np.ptp(values) > 1e-7 * largest else largest or 1)
        low, span = values.min() - pad, np.ptp(values) + 2 * pad
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, low + span)
        data[name] = {
            "ticks": [((x - low) / span, plain(x)) for x in ticks if 0 <= x - low <= span],
            "texts": [amount(x, largest) for x in at_stops],
        }
        path.append((values - low) / span)
        stops.append((at_stops - low) / span)
    data["rises"], data["jumps"] = (np.unique(x.round(3), axis=0) for x in strokes(curve, *path))
    data["best"] = np.transpose(path)[curve["weight_min"].notnull().values].round(3)
    return data | {"stops": np.transpose(stops).round(3)}


def _embed(data: dict[str, Any]) -> str:
    """A custom element: its shadow tree keeps the page's styles and MathJax off the labels."""
    script, style = (
        Path(__file__).with_name(f"explorer.{x}").read_text("utf-8") for x in ("js", "css")
    )
    colours = {k: v for k, v in vars(palette).items() if k.isupper() and isinstance(v, str)}
    style += ":host {" + "".join(f"--{name.lower()}: {x};" for name, x in colours.items()) + "}"
    # A page defines a name once, and may hold explorers of two versions.
    tag = f"trilevel-explorer-{zlib.crc32((script + style).encode()):08x}"
    text = json.dumps(data, default=lambda array: array.tolist(), separators=(",", ":"))
    text = text.translate({ord(sign): f"\\u{ord(sign):04x}" for sign in "<>&'$"})
    return (
        f"<{tag} class=\"trilevel-explorer\" data-explorer='{text}'>"
        "<p>The explorer needs JavaScript. In Jupyter, run this cell or trust the notebook.</p>"
        f'</{tag}><script>{{\n{script}\ndefine("{tag}", {json.dumps(style)});\n}}</script>'
    )

"""The explorer: a slider over exact equilibria, which needs no kernel once it is on a page.

Everything is computed and worded here. explorer.js only draws it.
"""

import json
import math
import warnings
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from trilevel import regulator
from trilevel.io.files.atomic import replacing
from trilevel.plot import maps, palette
from trilevel.plot.layout import FEW_NODES, lay_out, place_names, routes
from trilevel.plot.selection import by_source, choose_moments, labels, mean_output
from trilevel.plot.tradeoff import best_points, strokes
from trilevel.plot.wording import amount, day_text, shorten, tax_texts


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


def explorer(case: xr.Dataset, market: str = "poolco") -> Explorer:
    """A tax slider that the maps, portfolio, prices and point on the frontier follow.

    Each stop is an exact equilibrium: round taxes, and the path's breakpoints where they are few.
    The maps show the days and hours that :func:`flows` would. The explorer makes no request and
    needs no kernel, so it works in a static page too.

    Parameters
    ----------
    case : xarray.Dataset
        Any case. A large one gets fewer stops.
    market : {"poolco", "bilateral", "competitive"}
        How the firms sell.

    Returns
    -------
    Explorer
        End a notebook cell with it, or call its ``save("explorer.html")``.
    """
    curve = regulator.frontier(case, market=market)
    # Bound both the memory that the results take and the weight of the page.
    size = math.prod(case.sizes.get(dim, 1) for dim in ("firm", "source", "node", "day", "hour"))
    room = min(2e7 / size, 2e4 / case.sizes["node"])
    taxes = _stops(curve, int(np.clip(room, 8, 50)))
    with warnings.catch_warnings(record=True) as caught:
        results = regulator.sweep(case, taxes, market)
    if caught:  # once, not at every stop
        warnings.warn(caught[0].message, stacklevel=2)
    moments, note = choose_moments(results[:1], None, None, maps.days_that_fit(results[0]))
    states = [[result.sel(moment) for moment in moments] for result in results]
    data = {
        "note": note,
        "days": [day_text(**moment) for moment in moments],
        "taxes": tax_texts(taxes),
        "events": [_event(curve, tax) for tax in taxes],
        "map": _map(states),
        "portfolio": _portfolio(results),
        "prices": _prices(states),
        "frontier": _frontier(curve, results),
    }
    return Explorer(_embed(data))


def _stops(curve: xr.Dataset, most: int) -> list[float]:
    """Round taxes to just past the last breakpoint, and the breakpoints or else the best ones."""
    breaks = np.unique(curve["tax"])
    steps = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(0, 1.02 * breaks[-1] or 10)
    if len(breaks) > most:
        breaks = curve["tax"].values[best_points(curve, most // 2)]
    rounded = np.array([float(f"{step:.10g}") for step in steps])
    apart = ~np.isclose(rounded[:, None], breaks, rtol=1e-9, atol=0).any(axis=1)
    return np.union1d(rounded[apart], breaks).tolist()


def _event(curve: xr.Dataset, tax: float) -> str:
    """What happens at this tax, and for which weights it is the regulator's choice."""
    here = curve.isel(breakpoint=curve["tax"].values == tax)
    if not here.sizes["breakpoint"]:
        past = tax > curve["tax"].max()
        return "A higher tax changes nothing more." if past else "Between two breakpoints."
    events = "; ".join(dict.fromkeys(filter(None, labels(here, "event"))))
    parts = [f"Breakpoint: {shorten(events, 160)}."] if tax and events else []
    if here["weight_min"].notnull().any():
        low, high = float(here["weight_min"].min()), float(here["weight_max"].max())
        parts.insert(0, f"The best tax for weights from {low:.3f} to {high:.3f}.")
    return " ".join(parts)


def _map(states: list[list[xr.Dataset]]) -> dict[str, Any]:
    first = states[0][0]
    layout = lay_out(first, maps.panel_width(len(states[0])))
    curves = routes(first, layout)
    prices, largest = maps.scales([state for row in states for state in row])
    per_mw = layout.widest / (largest or np.inf)
    shades = [to_hex(palette.PRICES(x)) for x in np.linspace(0, 1, 64)] + [palette.NO_PRICE]

    def points(positions: Any) -> NDArray:
        return np.stack([np.real(positions), layout.height - np.imag(positions)], axis=-1).round(1)

    def frame(state: xr.Dataset) -> dict[str, Any]:
        price = state["price"].values
        shade = np.nan_to_num(np.clip(prices(price).data, 0, 1) * 63, nan=64)
        return {
            "widths": (maps.branch_values(state, "flow") * per_mw).round(2),
            "congested": np.flatnonzero(maps.branch_values(state, "congested")),
            "shades": shade.round().astype(int),
            "texts": [maps.price_text(p, prices) for p in price if len(price) <= FEW_NODES],
        }

    return {
        "size": [layout.width, round(layout.height, 1)],
        "radius": layout.radius,
        "widest": layout.widest,
        "land": [points(ring) for ring in layout.land],
        "nodes": points(layout.nodes),
        "names": [(name, points(spot)) for name, spot in place_names(first, layout, curves)],
        "curves": points(curves),
        "branches": labels(first, "line") + labels(first, "link"),
        "lines": first.sizes["line"],
        "shades": [(shade, palette.ink_on(shade)) for shade in shades],
        "range": [maps.price_text(x or 0, prices) for x in (prices.vmin, prices.vmax)],
        "clipped": first.sizes["node"] > maps.MANY_NODES,
        "samples": [(f"{amount(flow)} MW", flow * per_mw) for flow in maps.sample_flows(largest)],
        "frames": [[frame(state) for state in row] for row in states],
    }


def _portfolio(results: list[xr.Dataset]) -> dict[str, Any]:
    table = pd.DataFrame(dict(enumerate(map(mean_output, results))))
    table, colours = by_source(table, results[:1], most=12)
    output = table.to_numpy().T
    largest = output.max() or 1
    return {
        "sources": list(table.index),
        "colours": colours,
        "shares": (100 * output / largest).round(2),
        "texts": [[amount(x, largest) for x in row] for row in output],
    }


def _prices(states: list[list[xr.Dataset]]) -> dict[str, Any]:
    names = [shorten(node) for node in labels(states[0][0], "node")]
    tables = [pd.DataFrame(np.transpose([s["price"].values for s in row]), names) for row in states]
    if len(names) > FEW_NODES:
        names = ["Highest", "Median", "Lowest"]
        tables = [table.quantile([1, 0.5, 0]) for table in tables]
    texts = [
        t.map(lambda p: "–" if np.isnan(p) else f"{p:z,.2f}".replace("-", "−")) for t in tables
    ]
    return {"rows": names, "texts": [table.to_numpy() for table in texts]}


def _frontier(curve: xr.Dataset, results: list[xr.Dataset]) -> dict[str, Any]:
    """The path and each stop on it, as shares of the two axes."""
    data: dict[str, Any] = {}
    path, stops = [], []
    for name in ("emissions", "production"):
        values = curve[f"total_{name}"].values
        at_stops = np.array([float(result[f"total_{name}"]) for result in results])
        pad = 0.06 * (max(np.ptp(values), 1e-6 * values.max()) or 1)
        low, span = values.min() - pad, np.ptp(values) + 2 * pad
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, low + span)
        data[name] = {
            "ticks": [((x - low) / span, f"{x:z,.10g}") for x in ticks if 0 <= x - low <= span],
            "texts": [amount(x, values.max()) for x in at_stops],
        }
        path.append((values - low) / span)
        stops.append((at_stops - low) / span)
    rises, jumps = (np.unique(steps.round(3), axis=0) for steps in strokes(curve, *path))
    best = np.transpose(path)[curve["weight_min"].notnull().values].round(3)
    return {
        **data,
        "rises": rises,
        "jumps": jumps,
        "best": best,
        "stops": np.transpose(stops).round(3),
    }


def _embed(data: dict[str, Any]) -> str:
    """A custom element: its shadow tree keeps the page's styles and MathJax off the labels."""
    script, style = (
        Path(__file__).with_name(f"explorer.{suffix}").read_text("utf-8")
        for suffix in ("js", "css")
    )
    colours = {k: v for k, v in vars(palette).items() if k.isupper() and isinstance(v, str)}
    style += (
        f":host {{{''.join(f'--{name.lower()}: {value};' for name, value in colours.items())}}}"
    )
    # A page defines a name once, and may hold explorers of two versions.
    tag = f"trilevel-explorer-{zlib.crc32((script + style).encode()):08x}"
    text = json.dumps(data, default=lambda array: array.tolist(), separators=(",", ":"))
    text = text.translate({ord(sign): f"\\u{ord(sign):04x}" for sign in "<>&'$"})
    return (
        f"<{tag} class=\"trilevel-explorer\" data-lm-suppress-shortcuts data-explorer='{text}'>"
        "<p>The explorer needs JavaScript. In Jupyter, run this cell or trust the notebook.</p>"
        f'</{tag}><script>{{\n{script}\ndefine("{tag}", {json.dumps(style)});\n}}</script>'
    )

"""What a figure shows of its results: their titles, and which days and hours."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from trilevel.market.accounts import check_all_periods, step_weight
from trilevel.plot.wording import amount, shorten, tax_texts

Results = xr.Dataset | Iterable[xr.Dataset] | Mapping[str, xr.Dataset]
Period = str | int | None
Days = str | int | Sequence[str | int] | None

STACKS = {"tax", "equilibrium"}
MANY_NODES = 40
"""A grid with more nodes gets larger maps, and so one day's alone."""


def titled(results: Results, period: Period = None, apart: bool = False) -> dict[str, xr.Dataset]:
    """Check and title the results: in one `period`, in each if `apart`, or else over all."""
    shown = {}
    for title, result in _titled(results).items():
        periods = labels(result, "period")
        if period is not None:
            periods = [str(period)]
        elif not (apart and periods):
            shown[title] = result
            continue
        for name in periods if len(periods) <= 4 else [periods[0], periods[-1]]:
            one = in_period(result, name)
            own = title.replace(_range_of(result["tax"]), tax_texts([one["tax"].item()])[0])
            shown[f"{own}, {shorten(name)}"] = one
    return shown


def in_period(result: xr.Dataset, period: str) -> xr.Dataset:
    """One period as a result of its own, for a figure. Its investment is all that stands then."""
    if "period" not in result.dims:
        raise ValueError("This result has no periods: leave period out.")
    _require_label(result, "period", period)
    one = result.sel(period=period, drop=True)
    own = {"tax": "tax", "total_production": "production", "total_emissions": "emissions"}
    if "investment" in one:
        own["investment"] = "new_capacity"
    return one.assign({name: one[f"period_{part}"] for name, part in own.items()})


def _titled(results: Results) -> dict[str, xr.Dataset]:
    """By its key, or else by what sets it apart."""
    if isinstance(results, xr.Dataset) and (dim := min(STACKS & {*results.dims}, default="")):
        results = [results.isel({dim: k}) for k in range(results.sizes[dim])]
    if isinstance(results, xr.Dataset) or not isinstance(results, Iterable):
        results = [results]
    points: list[Any] = list(results.values() if isinstance(results, Mapping) else results)
    if not points:
        raise ValueError("There is nothing to draw: give at least one result.")
    for result in points:
        require(result, "production", "a result of solve() or equilibrium()")
    if isinstance(results, Mapping):
        return dict(zip(map(str, results), points, strict=True))

    titles = [f"Tax {text}" for text in tax_texts([float(r["tax"].max()) for r in points])]
    for k, result in enumerate(points):
        if result["tax"].max() > result["tax"].min():
            titles[k] = f"Tax {_range_of(result['tax'])}"
        titles[k] = _with_instruments(titles[k], result)
    markets = [r.attrs.get("market") for r in points]
    if len(set(markets)) > 1:
        titles = [f"{title}, {market}" for title, market in zip(titles, markets, strict=True)]
    if len(set(titles)) < len(titles):
        titles = [f"{title} ({k})" for k, title in enumerate(titles, 1)]
    return dict(zip(titles, points, strict=True))


def require(data: Any, name: str, wanted: str) -> None:
    """Refuse anything but a Dataset that has this variable or dimension, and a point to show."""
    if not isinstance(data, xr.Dataset) or not (name in data.variables or name in data.dims):
        raise ValueError(f"This figure needs {wanted}; this {type(data).__name__} is not one.")
    for dim in ("day", "firm", "hour", "node", "source", "storage"):
        if dim in data.coords and dim not in data.dims:
            label = data[dim].item()
            raise ValueError(f"A figure needs the dimension {dim!r}. Use .sel({dim}=[{label!r}]).")
    check_all_periods(data)
    if dim := min(STACKS & {*data.dims}, default=""):
        raise ValueError(f"This result holds several taxes. Choose one, with .sel({dim}=...).")
    if data["total_production"].isnull().all():
        reason = f" ({data.attrs['reason']})" if "reason" in data.attrs else ""
        raise ValueError(
            "There is nothing to draw: the result holds no equilibrium, "
            f"and its status is '{data.attrs.get('status')}'{reason}."
        )


def choose_days(
    results: list[xr.Dataset], days: Days, most: int = 4, score: xr.DataArray | None = None
) -> tuple[list[str], str]:
    """The days to show, and a note that says which they are if the choice was not the user's.

    Of more than `most`, they are chosen by their `score`, which by default is their consumption.
    """
    known = labels(results[0], "day")
    note = ""
    if days is not None:
        chosen = [str(day) for day in np.array(days, object, ndmin=1)]
    elif len(known) <= most:
        chosen = known
    else:
        load = results[0]["consumption"]
        score = load.sum(set(load.dims) - {"day"}) if score is None else score
        ranks = [-1] if most < 3 else [0, len(known) // 2, -1]
        chosen = [known[k] for k in np.argsort(score.values, kind="stable")[ranks]]
        which = "that of highest" if most < 3 else "those of lowest, median and highest"
        note = f"{len(chosen)} of {len(known)} days: {which} {score.name}."
    if not chosen:
        raise ValueError("There is nothing to draw: give at least one day.")
    for result in results:
        for day in chosen:
            _require_label(result, "day", day)
    return chosen, note


def choose_moments(
    results: list[xr.Dataset], days: Days, hour: int | None
) -> tuple[list[dict[str, Any]], str]:
    """As `choose_days`, but each is a selector with the day and, if there are hours, one hour.

    They are chosen by how many lines and links are full, and among equals by consumption.
    """
    first = results[0]
    flags = [first[name] for name in ("congested", "link_congested") if name in first]
    full = sum(flag.sum(set(flag.dims) - {"day", "hour"}) for flag in flags)
    load = first["consumption"].sum("node")
    score = full + load / (2 * abs(load).max() + 1)
    score.name = "congestion" if np.ptp(np.asarray(full)) else "consumption"
    most = 4 if first.sizes["node"] <= MANY_NODES else 1
    chosen, note = choose_days(results, days, most, score.max(set(score.dims) - {"day"}))
    if hour is None and not any("hour" in result.dims for result in results):
        return [{"day": day} for day in chosen], note
    if not all("hour" in result.dims for result in results):
        raise ValueError("A result has no hours: draw it on its own, and give no hour.")
    peaks = score.idxmax("hour")
    hours = [int(peaks.sel(day=day)) if hour is None else hour for day in chosen]
    for result in results:
        for shown in hours:
            _require_label(result, "hour", shown)
    if hour is None:
        note = f"{note} Each day at its hour of highest {score.name}.".strip()
    return [{"day": day, "hour": h} for day, h in zip(chosen, hours, strict=True)], note


def labels(result: xr.Dataset, name: str) -> list[Any]:
    """The values of a coordinate as plain Python objects; none if it is absent."""
    return result[name].values.tolist() if name in result.variables else []


def over_days(result: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """The mean over each day's hours, weighted over days and periods."""
    daily = values.mean("hour") if "hour" in values.dims else values
    weight = step_weight(result)
    return daily.weighted(weight).mean(weight.dims)


def _range_of(tax: xr.DataArray) -> str:
    return f"{amount(tax.min().item())} to {amount(tax.max().item())} €/t"


def _with_instruments(title: str, result: xr.Dataset) -> str:
    """Such as "Tax 20 €/t, subsidy to solar 30 €/MWh". The uniform tax is in `title` already."""
    listed = [labels(result, name) for name in ("instrument", "rate", "rate_units")]
    parts = [
        f"{shorten(name, 36)} {tax_texts([rate], units)[0]}"
        for name, rate, units in zip(*listed, strict=True)
        if not re.fullmatch(r"tax( \(\d+\))?", name)
    ]
    is_named = "objective" in result and len(parts) == len(listed[0])  # solve adds no tax
    if not parts or (result["tax"].any() and not is_named):
        parts.insert(0, title)
    text = ", ".join(parts)
    return text[0].upper() + text[1:]


def _require_label(result: xr.Dataset, dim: str, label: Any) -> None:
    known = labels(result, dim)
    if label not in known:
        listed = ", ".join(map(repr, known[:24])) + (", …" if len(known) > 24 else "")
        raise ValueError(f"The result has no {dim} {label!r}: choose from {listed}.")

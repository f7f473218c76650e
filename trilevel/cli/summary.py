"""A result or a frontier in a few lines, for people or as JSON."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

MOST_ROWS = 30
STATUS = {
    "optimal": "Optimal",
    "time_limit": "Stopped at the time limit",
    "infeasible": "Infeasible",
}


def as_json(result: xr.Dataset) -> str:
    """A result's scalars, or a frontier's columns, with the attributes. JSON has no NaN: null."""
    values = {
        str(name): variable.values.tolist()
        for name, variable in result.data_vars.items()
        if variable.dims in ((), ("breakpoint",))
    }

    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, list):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps({name: plain(x) for name, x in (values | result.attrs).items()}, indent=2)


def as_text(result: xr.Dataset) -> str:
    """The summary that a command prints."""
    attrs = result.attrs
    how = f"{attrs['market']} market, {attrs['method']} method, {attrs['seconds']:.3g} s"
    if "breakpoint" in result.dims:
        return f"Frontier ({how}, residual {attrs['residual']:.0e})\n\n{_breakpoints(result)}"

    has_point = result["tax"].notnull().item()
    how += f", residual {attrs['residual']:.0e}" if has_point else ""
    status = (
        STATUS.get(attrs["status"], attrs["status"]) if "objective" in result else "Equilibrium"
    )
    lines = [f"{status} ({how})", ""]
    if has_point:
        lines += _scalars(result)
    else:
        lines.append(attrs.get("reason", "The solver found no feasible point."))
    if attrs["status"] == "time_limit" and math.isfinite(attrs["bound"]):
        lines.append(f"{'bound':<17}{attrs['bound']:,.3f} (no optimum is proven)")
    if has_point:
        lines += ["", _nodes(result), *_congestion(result)]
    return "\n".join(lines)


def _scalars(result: xr.Dataset) -> list[str]:
    # Emissions can jump at the best tax, so a rounded one may give a very different result.
    tax = result["tax"].item()
    short, exact = f"{tax:.6g}", f"{tax:.12g}"
    lines = [f"{'tax':<17}{short} €/t" + (f" (unrounded: {exact})" if short != exact else "")]
    names = {
        "objective": "objective",
        "total_production": "production",
        "total_emissions": "emissions",
        "tax_revenue": "tax revenue",
        "congestion_rent": "congestion rent",
    }
    for name, label in names.items():
        if name in result:
            value = round(result[name].item(), 3) + 0.0  # never "-0.000"
            units = "" if name == "objective" and "weight" in result.attrs else result[name].units
            lines.append(f"{label:<17}{value:,.3f} {units}".rstrip())
    return lines


def _nodes(result: xr.Dataset) -> str:
    columns = {
        "production MW": result["production"].sum(["firm", "source"]),
        "consumption MW": result["consumption"],
        "emissions t/h": result["emissions"],
        "price €/MWh": result["price"],
    }
    means = {
        name: values.weighted(result["day_weight"]).mean(set(values.dims) - {"node"}).to_series()
        for name, values in columns.items()
    }
    table = (pd.DataFrame(means).round(2) + 0.0).reset_index()
    text = table.head(MOST_ROWS).to_string(index=False, float_format="{:,.2f}".format, na_rep="-")
    return f"Means over the days:\n{text}{_rest(len(table), 'nodes')}"


def _congestion(result: xr.Dataset) -> list[str]:
    full = []
    for name in ("congested", "link_congested"):
        if name in result:
            by_day = result[name].any("hour") if "hour" in result.dims else result[name]
            days = by_day.sum("day").to_series()
            full += [f"{line} ({n} of {result.sizes['day']} days)" for line, n in days.items() if n]
    more = f" and {len(full) - 6} more" if len(full) > 6 else ""
    return ["", f"At their limit: {', '.join(full[:6])}{more}"] if full else []


def _breakpoints(curve: xr.Dataset) -> str:
    table = curve.to_dataframe()
    lines = [
        f"{'tax €/t':>12} {'production MW':>14} {'emissions t/h':>14}  {'best for':<13}  event"
    ]
    for row in table.head(MOST_ROWS).itertuples():
        weights = "" if math.isnan(row.weight_min) else f"{row.weight_min:.3f}–{row.weight_max:.3f}"
        totals = f"{row.total_production:>14,.3f} {row.total_emissions:>14,.3f}"
        lines.append(f"{row.tax:>12.6f} {totals}  {weights:<13}  {row.event}")
    note = "\n\n'best for' is a range of weights. Taxes are rounded here; --json has them exactly."
    return "\n".join(lines) + _rest(len(table), "breakpoints") + note


def _rest(rows: int, what: str) -> str:
    return (
        f"\n… and {rows - MOST_ROWS} more {what}; --output saves all." if rows > MOST_ROWS else ""
    )

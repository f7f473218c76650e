"""A result or a frontier in a few lines, for people or as JSON."""

import json
import math

import pandas as pd
import xarray as xr

from trilevel.market.accounts import home_output, other_supply, step_weight

MOST_ROWS = 30


def as_json(result: xr.Dataset) -> str:
    """A result's scalars, or a frontier's columns, with the attributes. JSON has no NaN: null."""
    values = {
        str(name): variable.values.tolist()
        for name, variable in result.data_vars.items()
        if variable.dims in ((), ("breakpoint",), ("equilibrium",), ("period",))
    }
    values |= {"period": result["period"].values.tolist()} if "period" in result.dims else {}
    for name in ("rate", "rate_units", "payoff", "regret", "built"):
        for dim in {"instrument", "player", "project"} & set(getattr(result.get(name), "dims", ())):
            rows = result[name].transpose(dim, ...).values.tolist()
            values[name] = dict(zip(result[dim].values, rows, strict=True))
    text = json.dumps(values | result.attrs, default=lambda number: number.tolist())
    return json.dumps(json.loads(text, parse_constant=lambda _: None), indent=2)


def as_text(result: xr.Dataset, units: str) -> str:
    """The summary that a command prints. `units` are those of the rate that is chosen."""
    if "equilibrium" in result.dims:
        points = (result.isel(equilibrium=k) for k in range(result.sizes["equilibrium"]))
        return "\n\n".join(as_text(point, units) for point in points)
    attrs, has_point = result.attrs, result["tax"].notnull().any().item()
    how = f"{attrs['market']} market, {attrs['method']} method, {attrs['seconds']:.3g} s"
    if has_point:
        how += f", residual {attrs['residual']:.0e}"
    title, is_frontier = attrs["status"].capitalize(), "breakpoint" in result.dims
    if attrs["status"] == "time_limit":
        title = "Stopped at the time limit"
    elif attrs["status"] == "optimal" and "objective" not in result:
        title = "Frontier" if is_frontier else "Equilibrium"
    rows = _scalars(result) if has_point and not is_frontier else []
    if is_frontier and "rate" in result:
        rows.append(("instrument", result["rate"].long_name))
    rows += _certainty(result, units)
    width = max([15, *(len(label) for label, _ in rows)]) + 2
    parts = [f"{title} ({how})", "\n".join(f"{label:<{width}}{text}" for label, text in rows)]
    if "reason" in attrs or not has_point:
        parts.insert(1, attrs.get("reason", "The solver found no feasible point."))
    if has_point and is_frontier:
        parts.append(_breakpoints(result))
    elif has_point:
        parts += [_periods(result), _nodes(result), _congestion(result)]
    return "\n\n".join(filter(None, parts))


def _certainty(result: xr.Dataset, units: str) -> list[tuple[str, str]]:
    """What is proven, and how much the rate matters."""
    attrs, rows = result.attrs, []
    is_stopped = attrs["status"] == "time_limit"
    if (is_stopped or attrs["method"] == "search") and math.isfinite(attrs.get("bound", math.inf)):
        caveat = " (no optimum is proven)" if is_stopped else ""
        rows.append(("bound", f"{attrs['bound']:,.3f}{caveat}"))
    if "accuracy" in attrs:
        rows.append(("accuracy", f"{attrs['accuracy']:.2g} of the largest value"))
    for name, label in (("open_taxes", "open taxes"), ("near_best", "99 % of the gain")):
        if name in attrs:
            low, high = attrs[name][0], attrs[name][-1]
            end = f"to {high:.6g} {units}" if high < math.inf else f"{units} upwards"
            rows.append((label, f"at rates from {low:.6g} {end}"))
    return rows


def _scalars(result: xr.Dataset) -> list[tuple[str, str]]:
    rates = [] if result["tax"].ndim else [("tax", result["tax"].item(), "€/t")]
    if "rate" in result:  # solve has no tax beside its instruments; equilibrium adds them to one
        is_chosen = "objective" in result or "player" in result.dims
        rates = [] if is_chosen else [("uniform tax in all", x, unit) for _, x, unit in rates]
        rates += zip(*(result[x].values for x in ("instrument", "rate", "rate_units")), strict=True)
    rows = []
    for label, rate, unit in rates:
        # Emissions can jump at the best tax, so a rounded one may give a very different result.
        short, exact = f"{rate:.6g}", f"{rate:.12g}"
        unrounded = "" if short == exact else f" (unrounded: {exact})"
        rows.append((label, f"{short} {unit}{unrounded}"))
    names = ["objective", "total_production", "total_emissions", "tax_revenue"]
    if any(units == "€/MWh" for *_, units in rates):
        names.append("subsidy_cost")
    for name in [*names, "congestion_rent"]:
        if name in result:
            label = name.removeprefix("total_").replace("_", " ")
            value = round(result[name].item(), 3) + 0.0  # never "-0.000"
            unit = "" if name == "objective" and "weight" in result.attrs else result[name].units
            rows.append((label, f"{value:,.3f} {unit}".rstrip()))
    if "player" in result.dims:
        for zone, x in result[["payoff", "regret"]].to_pandas().iterrows():
            rows.append((f"payoff of {zone}", f"{x.payoff:,.3f} €/h, regret {x.regret:.4g} €/h"))
    if "built" in result:
        built = result["project"].values[result["built"].values]
        rows.append(("operator builds", ", ".join(built) or "nothing"))
    if "investment" in result:
        new = result["investment"].to_series().groupby("source", sort=False).sum().round(1)
        built = [f"{size:,.1f} MW of {source}" for source, size in new.items() if size]
        rows.append(("firms build", ", ".join(built) or "nothing"))
    return rows


def _periods(result: xr.Dataset) -> str:
    if "period" not in result.dims:
        return ""
    names = {"period_weight": "weight", "tax": "tax €/t", "period_production": "production MW"}
    names |= {"period_emissions": "emissions t/h", "period_capacity": "capacity MW"}
    totals = result.reset_coords()[list(names)].sum(["firm", "source", "node"])
    return _table(totals.to_dataframe().rename(columns=names), "periods")


def _table(table: pd.DataFrame, what: str) -> str:
    table = (table.round(2) + 0.0).reset_index()
    text = table.head(MOST_ROWS).to_string(index=False, float_format="{:,.2f}".format, na_rep="-")
    return text + _rest(len(table), what)


def _nodes(result: xr.Dataset) -> str:
    columns = {"production MW": home_output(result).sum("source")}
    if "storage" in (others := other_supply(result)):
        is_here = result["storage_node"] == result["node"]
        columns["from storage MW"] = xr.dot(others["storage"], is_here, dim="storage")
    columns |= {f"{name} MW": result[name] for name in ("imports", "exports") if name in result}
    columns |= {
        "consumption MW": result["consumption"],
        "emissions t/h": result["emissions"],
        "price €/MWh": result["price"],
    }
    means = {
        name: values.weighted(step_weight(result)).mean(set(values.dims) - {"node"}).to_series()
        for name, values in columns.items()
    }
    over = "periods and days" if "period" in result.dims else "days"
    return f"Means over the {over}:\n{_table(pd.DataFrame(means), 'nodes')}"


def _congestion(result: xr.Dataset) -> str:
    full = []
    for name in ("congested", "link_congested"):
        if name in result:
            by_day = result[name].any("hour") if "hour" in result.dims else result[name]
            weight = step_weight(result)
            days = by_day.sum(weight.dims).to_series()
            full += [f"{line} ({n} of {weight.size} days)" for line, n in days.items() if n]
    more = f" and {len(full) - 6} more" if len(full) > 6 else ""
    return f"At their limit: {', '.join(full[:6])}{more}" if full else ""


def _breakpoints(curve: xr.Dataset) -> str:
    rate = curve.get("rate", curve["tax"])
    table = curve.drop_dims("project", errors="ignore").assign(rate=rate).to_dataframe()
    head = f"{'rate' if 'rate' in curve else 'tax'} {rate.units}"
    lines = [f"{head:>12} {'production MW':>14} {'emissions t/h':>14}  {'best for':<13}  event"]
    for row in table.head(MOST_ROWS).itertuples():
        weights = "" if math.isnan(row.weight_min) else f"{row.weight_min:.3f}–{row.weight_max:.3f}"
        totals = f"{row.total_production:>14,.3f} {row.total_emissions:>14,.3f}"
        lines.append(f"{row.rate:>12.6f} {totals}  {weights:<13}  {row.event}")
    note = "\n\n'best for' is a range of weights. Rates are rounded here; --json has them exactly."
    return "\n".join(lines) + _rest(len(table), "breakpoints") + note


def _rest(rows: int, what: str) -> str:
    if rows <= MOST_ROWS:
        return ""
    return f"\n… and {rows - MOST_ROWS} more {what}; --output saves all."

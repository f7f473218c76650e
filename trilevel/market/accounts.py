"""Who gains and who loses: a result's welfare, split among the players and by place or firm."""

from typing import Any

import numpy as np
import xarray as xr

from trilevel.arguments import check_choice, check_number
from trilevel.case.periods import ever
from trilevel.market.parameters import add_up, zones_of

NO_FIRM = "(no firm)"


def accounts(result: xr.Dataset, by: str = "zone", damage: float | None = None) -> xr.Dataset:
    """Split a result's welfare among consumers, firms, the operator and the state.

    Profits, taxes, subsidies and damage count at the node of the plant. The rent of a line or a
    link, and the cost of building one, go half to each of its ends. The rent of a rule that
    `extend` adds is shared among the nodes in proportion to their consumption. What imports and
    exports earn, between the foreign price and the node's, is kept apart from other profits.

    Parameters
    ----------
    result
        From `solve` or `equilibrium`, at one tax or at several.
    by
        ``"zone"``, ``"node"``, ``"firm"`` or ``"period"``. A node without a zone is its own. By
        firm, all that belongs to none stands under the label ``"(no firm)"``. Each period has its
        own €/h, so their mean by weight is the whole.
    damage
        €/t. By default the one that the result was solved for, or else 0.

    Returns
    -------
    xarray.Dataset
        In €/h: ``consumers``, ``firms``, ``operator``, ``state`` (taxes less subsidies), ``rules``,
        ``borders`` if the case has any, ``damage`` (negative) and ``welfare``, their sum.

    Examples
    --------
    >>> import trilevel
    >>> result = trilevel.equilibrium(trilevel.load_case("duopoly"), tax=3)
    >>> trilevel.accounts(result, by="firm")["firms"].round(6).values.tolist()
    [25.0, 4.0, 0.0]
    """
    check_choice("by", by, ("zone", "node", "firm", "period"))
    if not isinstance(result, xr.Dataset) or "profit" not in result:
        is_frontier = isinstance(result, xr.Dataset) and "breakpoint" in result.dims
        hint = (
            " A frontier holds only totals: pass its taxes to equilibrium." if is_frontier else ""
        )
        raise ValueError(f"accounts needs a result of solve or equilibrium.{hint}")
    check_all_periods(result)
    if "site_profit" not in result:
        raise ValueError(
            "A result that was stored in format 1 does not say where each firm earns its profit. "
            "Solve its case again."
        )
    damage = check_number("damage", _damage_of(result) if damage is None else damage)
    table = _by_period(result, damage) if by == "period" else _by_holder(result, by, damage)
    names = ("consumers", "firms", "borders", "operator", "state", "rules", "damage")
    table = table[[name for name in names if name in table]]
    table["welfare"] = sum(table.data_vars.values())
    table = table.transpose(..., by)
    return table.map(lambda x: x.drop_attrs(deep=False).assign_attrs(units="€/h"))


def home_output(result: xr.Dataset) -> xr.DataArray:
    """MW by source and node: without trade over borders, and with the stores that have a source."""
    is_border = ever(result.get("capacity_reverse", xr.DataArray(0)) > 0)
    output = result["production"].where(~is_border, 0).sum("firm")
    if "storage_source" in result.coords:
        is_here = result["storage_node"] == result["node"]
        is_of_source = result["storage_source"] == result["source"]
        output = output + xr.dot(result["storage_output"], is_here & is_of_source, dim="storage")
    return output


def other_supply(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """The MW that `home_output` leaves out, by store or by node. What is taken is negative."""
    found = {}
    is_unnamed = result.get("storage_source", "") == ""
    if "storage_output" in result and np.any(is_unnamed):
        found["storage"] = result["storage_output"] * is_unnamed
    if "imports" in result:
        found |= {"imports": result["imports"], "exports": -result["exports"]}
    return found


def zone_surplus(result: xr.Dataset, zone: str) -> np.ndarray:
    """A zone's row of `accounts` before damage, without the labels, which cost most of the time."""
    at_sites, at_nodes = _parts(result, 0.0)
    by_node: Any = sum([*at_nodes.values(), *(part.sum("firm") for part in at_sites.values())])
    return by_node.transpose(..., "node").values @ (zones_of(result) == zone)


def _parts(result: xr.Dataset, damage: float) -> tuple[dict, dict]:
    """The accounts on firm and node, and those on node alone."""
    data = result.variables
    at_sites = {"firms": data["site_profit"], "state": data["site_payments"]}
    if "border_rent" in data:
        rent = data["border_rent"]
        at_sites |= {"firms": data["site_profit"] - rent, "borders": rent}
    consumed = abs(_mean(result, data["consumption"])) + 1e-300
    at_nodes = {"consumers": data["consumer_surplus"], "operator": _operator(result)}
    at_nodes["rules"] = data.get("rule_rent", 0) * consumed / consumed.sum("node")
    return at_sites | {"damage": 0.0 - damage * data["site_emissions"]}, at_nodes


def _by_holder(result: xr.Dataset, by: str, damage: float) -> xr.Dataset:
    """By zone, node or firm."""
    coords = {dim: result.variables[dim] for dim in result["site_profit"].indexes}
    at_sites, at_nodes = (xr.Dataset(part, coords) for part in _parts(result, damage))
    at_nodes = at_nodes.drop_vars("firm")
    if by == "firm":
        rest = at_nodes.sum("node", skipna=False).expand_dims(firm=np.array([NO_FIRM], object))
        parts, firms = (at_sites.sum("node", skipna=False), rest), [*result["firm"].values, NO_FIRM]
        return xr.merge(x.reindex(firm=firms, fill_value=0.0) for x in parts)
    table = at_nodes.assign(at_sites.sum("firm", skipna=False))
    if by == "node":
        return table
    zones = zones_of(result)
    table = table.groupby(xr.DataArray(zones, dims="node", name="zone")).sum(skipna=False)
    return table.sel(zone=list(dict.fromkeys(zones)))


def _by_period(result: xr.Dataset, damage: float) -> xr.Dataset:
    if "period" not in result.dims:
        raise ValueError("This result has no periods. Split it by 'zone', 'node' or 'firm'.")
    none = 0 * result["period_profit"]
    borders = result.get("period_border_rent", none)
    building = result["building_cost"].sum("project") if "building_cost" in result else 0
    parts = {
        "consumers": result["period_consumer_surplus"],
        "firms": result["period_profit"] - borders,
        "operator": result["period_congestion_rent"] - building,
        "state": result["period_payments"],
        "rules": result.get("period_rule_rent", none),
        "damage": 0.0 - damage * result["period_emissions"],
    }
    parts |= {"borders": borders} if "border_rent" in result else {}
    return xr.Dataset(parts).reset_coords(drop=True)


def check_all_periods(result: xr.Dataset) -> None:
    """Its totals are means over all periods, and must not pass for those of a few."""
    weight = result.get("period_weight", xr.DataArray(0))
    if "period_profit" in result and abs(weight.sum() - 1) > 1e-9:
        raise ValueError(
            "This result has lost periods, but its totals are still of them all. Give the whole "
            "result, with by='period' for accounts, or period= for a figure."
        )


def step_weight(result: xr.Dataset) -> xr.DataArray:
    """What each day counts for, in each period if there are any."""
    return result["day_weight"] * result.get("period_weight", 1)


def _damage_of(result: xr.Dataset) -> float:
    """Results that `xr.concat` joined keep the first one's attributes, which must fit them all."""
    damage = result.attrs.get("damage")
    if "objective" not in result or not result["objective"].ndim:
        return damage or 0.0
    objective, emissions = result["objective"], result["total_emissions"]
    if damage is None:  # a weight's objective or a rate, unlike welfare, is at most one of these
        most = np.maximum(result["total_production"] + abs(emissions), result["tax"])
        differs = abs(objective) > most + 1e-6
    else:
        welfare = result["surplus"] - damage * emissions
        differs = welfare.notnull() & ~np.isclose(objective, welfare, rtol=1e-12)
    if differs.any():
        raise ValueError(
            "These results were solved for different aims, and joining them kept only the first. "
            "Give accounts a damage, or take each one's accounts before you join them."
        )
    return damage or 0.0


def _mean(result: xr.Dataset, values: xr.Variable) -> xr.Variable:
    values = values.mean("hour", skipna=False) if "hour" in values.dims else values
    weight = result.variables["day_weight"] * result.variables.get("period_weight", 1)
    return (values * weight).sum(weight.dims, skipna=False)


def _operator(result: xr.Dataset) -> xr.Variable:
    """By node: half of what each branch there earns in fees, less half of what is built there."""
    data, nodes = result.variables, result.get_index("node")
    fee, total = data["wheeling_fee"].fillna(0), data["congestion_rent"]
    income = xr.zeros_like(data["consumer_surplus"]).transpose(..., "node")
    for dim, name in (("line", "flow"), ("link", "link_flow"), ("project", "building_cost")):
        if not result.sizes.get(dim):
            continue
        start, end = (nodes.get_indexer(data[f"{dim}_{side}"].values) for side in ("from", "to"))
        if dim == "project":
            earned, total = -data[name], total - data[name].sum(dim)
        else:
            fees = [fee.isel(node=xr.Variable(dim, at)) for at in (start, end)]
            earned = _mean(result, data[name] * (fees[1] - fees[0]))
        halves = earned.transpose(..., dim).values / 2
        income += add_up(halves, start, len(nodes)) + add_up(halves, end, len(nodes))
    # A user's rule may charge the operator too. That, and any rounding, is shared equally.
    return income + (total - income.sum("node")) / len(nodes)

"""The one kind of result that every method returns."""

from itertools import chain
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case.fields import HOURS_A_YEAR, UNIT
from trilevel.faults import listing
from trilevel.market.block import REMEDY, Answer
from trilevel.market.by_period import period_variables, with_capacity
from trilevel.market.instruments import Charges, Tax
from trilevel.market.parameters import Market, Totals, add_up, numbered
from trilevel.policy import Policy

CARRIED = (
    *("renewable", "lon", "lat", "zone", "line_from", "line_to", "link_from", "link_to"),
    *("storage_firm", "storage_node", "project_from", "project_to", "project_line"),
    "project_capacity",
    *("order", "storage_source", "capacity_reverse", "period_weight"),
)
"""What a figure or an account needs from the case, so that it can be made from a result alone."""
RENAMED = {"weight": "day_weight", "year": "period_year"}
Variables = dict[str, tuple[tuple, NDArray, str]]
"""By name: dimensions, values with the leading axis `point`, and units."""


def _numbers(
    answer: Answer, charges: Charges, policy: Policy | None, stacked: bool
) -> tuple[Variables, list]:
    """What every result holds, and whatever else the model reports."""
    market, at = answer.conditions.market, answer.conditions.read(answer.u)
    grid, weight, power = market.grid, market.weight, market.scale.power
    share = (policy and policy.min_renewable_share) or 0.0
    precision = max(answer.attrs["residual"], 1e-10) * power
    plants, stores = np.split(at.output, [len(market.units[0])], -1)
    traits = [
        *market.emissions,
        *chain(*charges.per_rate),
        market.renewable * (share > 0),
        market.is_border,
    ]
    plants = _share_ties(answer, plants, traits)
    z = np.concatenate([plants, stores], -1)

    def series(dims: str, values: NDArray, units: str) -> tuple:
        values = np.moveaxis(values, 1, -1)
        values = values.reshape(*values.shape[:-1], *market.time.values())
        return (*dims.split(), *market.time), values, units

    def at_limit(dim: str, flow: NDArray, branches: Any) -> tuple:
        lowest, highest = branches.limits * (1 - 1e-7)
        is_full = (flow <= lowest + precision) | (flow >= highest - precision)
        return series(dim, is_full & branches.in_service, "true or false")

    def mean(by_period: NDArray) -> NDArray:
        return market.period_weight @ by_period

    output, charged = market.by_period(z), charges.on_units(answer.rates)
    is_tax = np.array([isinstance(x, Tax) for x in charges.instruments], bool)
    taxes, subsidies = (
        mean(charges.on_units(answer.rates * x) * output) for x in (is_tax, ~is_tax)
    )
    payments, emitted = market.by_site(taxes + subsidies), mean(output * market.emissions)
    incomes = at.consumer_surplus.sum(1) + at.earnings.sum((1, 2)) + at.congestion_rent
    totals = {
        "production": at.consumption.sum(-1) @ weight,
        "emissions": emitted.sum(-1),
        "surplus": incomes + at.rule_rent - market.building_cost,
    }
    production = np.zeros((len(z), *(market.case.sizes[dim] for dim in UNIT), len(weight)))
    firm, source, node = market.units
    production[:, firm, source, node] = plants.swapaxes(1, 2)
    at_home = z * ~market.is_border
    generated, renewable = market.by_node(at_home), market.by_node(at_home * market.renewable)
    if share and (renewable - share * generated < -max(precision, 1e-7 * power) * 10).any():
        raise ArithmeticError(f"The solution misses the renewable floor. {REMEDY}")
    _check_promise(answer.attrs.pop("promised", None), totals, market)
    generated[~(generated > precision)] = np.nan
    in_market = np.where(grid.served, 1, np.nan)

    found: Variables = {
        "tax": ((), charges.level_tax(market, answer.rates), "€/t"),
        "min_renewable_share": ((), np.full(len(z), share), "share"),
    }
    if policy:
        chosen = [charges.instruments[k].units for k in charges.free] or ["€/t"]
        units = {"weight": "weighted MW and t/h", "damage": "€/h", "emission_cap": chosen[0]}
        objective = policy.objective(answer.rates[:, charges.free].sum(1), **totals)
        found["objective"] = ((), objective, next(units[x] for x in policy.given() if x in units))
    found |= {
        "total_production": ((), totals["production"], "MW"),
        "total_emissions": ((), totals["emissions"], "t/h"),
        "surplus": ((), totals["surplus"], "€/h"),
        "production": series("firm source node", np.moveaxis(production, -1, 1), "MW"),
        "consumption": series("node", at.consumption, "MW"),
        "price": series("node", at.price * in_market, "€/MWh"),
        "markup": series("firm node", at.markup * in_market[:, None] + 0.0, "€/MWh"),
        "wheeling_fee": series("node", at.fee * in_market, "€/MWh"),
        "flow": series("line", at.flow, "MW"),
        "congested": at_limit("line", at.flow, grid.lines),
        "line_price": series("line", at.line_price, "€/MWh"),
        "emissions": series("node", market.by_node(z * market.emissions[market.period]), "t/h"),
        "renewable_share": series("node", renewable / generated, "share"),
        "consumer_surplus": (("node",), at.consumer_surplus, "€/h"),
        "profit": (("firm",), (at.earnings - payments).sum(-1), "€/h"),
        "tax_revenue": ((), taxes.sum(1), "€/h"),
        "subsidy_cost": ((), 0.0 - subsidies.sum(1), "€/h"),
        "congestion_rent": ((), at.congestion_rent, "€/h"),
        "site_profit": (("firm", "node"), at.earnings - payments, "€/h"),
        "site_payments": (("firm", "node"), payments, "€/h"),
        "site_emissions": (("firm", "node"), market.by_site(emitted), "t/h"),
    }
    if "link" in market.case.dims:
        found["link_flow"] = series("link", at.link_flow, "MW")
        found["link_congested"] = at_limit("link", at.link_flow, grid.links)
    if market.is_border.any():
        trade = z * market.is_border
        found["imports"] = series("node", market.by_node(trade.clip(min=0)), "MW")
        found["exports"] = series("node", market.by_node(-trade.clip(max=0)), "MW")
        margin = at.price[..., market.node] - charged[:, market.period]
        cost = market.of_units("cost", 0.0) + market.of_units("cost_slope", 0.0) * plants / 2
        margin[..., : plants.shape[-1]] -= cost
        rent = market.by_period(margin * trade)
        found["border_rent"] = ("firm", "node"), market.by_site(mean(rent)), "€/h"
        if "period" in market.time:
            found["period_border_rent"] = ("period",), rent.sum(-1), "€/h"
    if "period" in market.time:
        found |= period_variables(market, at, output, charged)
        factors = charges.tax_factors(market)
        found["period_tax"] = ("period",), answer.rates @ factors, "€/t"
        if np.ptp(factors, axis=1).any() and not stacked:  # where `tax` is a dimension
            found["tax"] = found["period_tax"]
    if len(market.built):
        cost = market.field("project_cost") * market.built / HOURS_A_YEAR
        found["built"] = ("project",), np.tile(market.built, (len(z), 1)), "true or false"
        found["building_cost"] = ("project",), np.tile(cost, (len(z), 1)), "€/h"
    if market.extend:
        found["rule_rent"] = (), at.rule_rent, "€/h"
    reserved = {*found, *CARRIED, *market.case.dims, "rate", "objective", "day_weight"}
    reserved |= {"period_capacity", "period_year", "year"} if "period" in market.time else set()
    if taken := reserved.intersection(each.name for each in at.named):
        raise ValueError(f"extend: results already use the name {listing(taken)}. Choose another.")
    return found, at.named


def build_result(
    answer: Answer,
    charges: Charges,
    policy: Policy | None,
    case: xr.Dataset,
    order: dict,
    listed: Any,
    stacked: bool,
) -> xr.Dataset:
    """Label an answer: its first point or, if `stacked`, all along the dimension `tax`.

    `listed` are the instruments that the user named, which are the first among the `charges`.
    The answer is that of `case.isel(order)`, and goes back into the case's own order.
    """
    variables, named = _numbers(answer, charges, policy, stacked)
    back = {dim: np.argsort(at) for dim, at in order.items()}
    kept = {name: case.variables[name] for name in (*case.xindexes, *CARRIED) if name in case}
    kept |= {new: case.variables[name] for name, new in RENAMED.items() if name in case}
    coords = xr.Coordinates(kept, dict(case.xindexes))
    if listed is not None:
        variables["rate"] = ("instrument",), answer.rates[:, : len(listed)], "€/t or €/MWh"
    plain = {}
    for name, (dims, values, units) in variables.items():
        for axis, dim in enumerate(dims, 1):
            values = values.take(back[dim], axis) if dim in back else values
        dims, values = (("tax", *dims), values) if stacked else (dims, values[0, ...])
        plain[name] = xr.Variable(dims, values, {"units": units}, fastpath=True)
    result = xr.Dataset(plain, coords, answer.attrs)
    if listed is not None:
        result.coords["instrument"] = np.array(numbered(map(str, listed)), object)
        result.coords["rate_units"] = "instrument", np.array([x.units for x in listed], object)
    # These may have labels of their own, or only some of ours.
    labelled = {x.name: x.rename(_point="tax") if stacked else x[0] for x in named}
    result = result.assign(labelled) if labelled else result
    return with_capacity(result, case) if "period" in case.dims else result


def _share_ties(answer: Answer, output: NDArray, traits: list[NDArray]) -> NDArray:
    """Split a firm's output at a node among its equal units pro rata to what each has to spare.

    Any split is an equilibrium. Fixing one keeps results the same from method to method.
    """
    market, (mark, lowest, highest) = answer.conditions.market, answer.conditions.twins()
    kinds: dict[tuple, int] = {}
    keys = np.array([market.firm, market.node, *traits]).T[: output.shape[-1]].tolist()
    kind = np.array([kinds.setdefault(tuple(key), len(kinds)) for key in keys], int)
    kind = (kind + len(kinds) * np.arange(len(mark))[:, None]).ravel()
    mark = np.where(highest < np.inf, mark, np.nan).ravel()  # NaN equals nothing
    order = np.lexsort([mark, kind])
    group = np.zeros(len(order), int)
    group[order[1:]] = np.cumsum((np.diff(kind[order]) != 0) | (np.diff(mark[order]) != 0))

    spare = np.where(highest < np.inf, highest - lowest, 1).ravel()
    above = (output.clip(lowest, highest) - lowest).reshape(len(output), -1)
    used, offered = (add_up(x, group, len(group))[..., group] for x in (above, spare))
    return lowest + (used * (spare / np.where(offered > 0, offered, 1))).reshape(output.shape)


def _check_promise(promised: Totals | None, totals: dict[str, NDArray], market: Market) -> None:
    """The accounts of the point must add up to the totals for which it was chosen."""
    if promised is None:
        return
    for name in totals:
        unit = getattr(market.scale.totals, name)
        if not abs(totals[name][0] / unit - getattr(promised, name)) <= 1e-7:
            raise ArithmeticError(f"The optimum's {name} differs from the path's. {REMEDY}")

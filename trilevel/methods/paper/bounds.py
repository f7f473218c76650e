"""Bounds and a cut that keep an optimum. Each is proved beside its code; none is guessed.

Where a proof does not apply, its bound is NaN on the way and infinite in the model.
"""

import numpy as np
import xarray as xr
from linopy import Variable

from trilevel.methods.paper.data import by_market, by_node
from trilevel.methods.paper.models import EQUILIBRIUM
from trilevel.methods.paper.producers import LIMITS, Producers, Vector, daily_sum
from trilevel.mip.complementarity import ComplementarityModel


def add_bounds(model: ComplementarityModel, data: xr.Dataset, case: xr.Dataset) -> None:
    """Bound production, imports and the price of congestion, and in a pool the tax and margins."""
    _cap(model.variables["production"], data["available"])

    # A node trades no more than its lines and links can carry.
    reach = xr.zeros_like(data["intercept"])
    for kind, lowest, highest in _branches(data):
        ends = (case[f"{kind}_from"] == data["node"]) | (case[f"{kind}_to"] == data["node"])
        reach = reach + xr.where(ends, np.maximum(-lowest, highest), 0).sum(kind)
    model.variables["imports"].update(lower=-reach, upper=reach)

    # Congestion rent, Σ T φ, is what consumers pay less what firms receive. Consumers pay at most
    # α²/4β. Over a day a unit receives at least its cost, since it is free to stay idle.
    rent = (data["intercept"] ** 2 * data["sensitivity"] / 4).sum("node")
    rent = rent + ((-data["cost"]).clip(min=0) * data["available"]).sum(["firm", "source", "node"])
    if "ramp" in data:
        rent = rent.sum("hour")
    for kind, lowest, highest in _branches(data):
        for side, limit in (("reverse", -lowest), ("forward", highest)):
            _cap(model.variables[f"{kind}_{side}_price"], rent / limit.where(limit > 0))

    if not data.attrs["bilateral"]:
        _bound_pool(model, data, reach)


def _bound_pool(model: ComplementarityModel, data: xr.Dataset, reach: xr.DataArray) -> None:
    """Bounds from the nodal price α − β c, which limits a unit's marginal revenue in a pool."""
    slope = data["slope"].where(data["has_demand"])
    highest_price = data["intercept"] + slope * reach
    lowest_price = data["intercept"] - slope * (reach + data["available"].sum(["firm", "source"]))
    margin = (highest_price - data["cost"]).clip(min=0)

    # Above this tax every emitter loses money at any price, so no new equilibrium appears.
    emitting = data["has_unit"] & (data["emissions"] > 0)
    prohibitive = (margin / data["emissions"].where(emitting)).where(emitting, 0)
    tax = model.variables["tax"]
    _cap(tax, prohibitive.max(skipna=False))

    # A unit at capacity earns at most its margin; an idle one falls short by at most this loss.
    # Ramp limits and budgets add prices of their own, so those units are left unbounded.
    own_output = by_node(
        data["pool_slope"] * by_market(data["available"].sum("source"), data), data
    )
    loss = data["cost"] + data["emissions"] * tax.upper + own_output - lowest_price
    for limit in ("ramp", "budget"):
        if limit in data:
            margin, loss = margin.where(data[limit].isnull()), loss.where(data[limit].isnull())
    _cap(model.variables["scarcity"], margin)
    _cap(model.variables[f"{EQUILIBRIUM}: production (slack)"], loss.clip(min=0))


def add_cut(producers: Producers, v: Vector) -> None:
    """Say that the duality gaps of the producers and of the operator add up to zero each day.

    Every equilibrium meets this already. It helps because the fees cancel in the sum, which leaves
    tax × emissions as the one non-convex term: once the tax is known, so is the day's equilibrium.
    """
    model, data = producers.model, producers.data
    c = model.variables["consumption"]
    if data.attrs["bilateral"]:
        slope, sold = data["slope"], model.variables["sales"]
    else:
        slope, sold = data["pool_slope"], model.variables["firm_output"]
    emissions = daily_sum([data["emissions"] * v["production"]])
    gap = [
        data["slope"] * model.add_product(c, c, "consumption²") - data["intercept"] * c,
        data["conduct"] * slope * model.add_product(sold, sold, "sales²").fillna(0),
        data["cost"] * v["production"],
        *(producers.q[block] * v[block] for block in LIMITS if block in v),
    ]
    for kind, lowest, highest in _branches(data):
        forward, reverse = (model.variables[f"{kind}_{s}_price"] for s in ("forward", "reverse"))
        lowest, highest = (x.where(np.isfinite(x), 0) for x in (lowest, highest))  # with no price
        gap.append(highest * forward - lowest * reverse)
    revenue = model.add_product(model.variables["tax"], emissions, "tax × emissions")
    # The cut binds at every solution, so leave room for rounding.
    model.add_constraints(daily_sum(gap) + revenue <= 1e-6, name="zero duality gap")


def _branches(data: xr.Dataset) -> list[tuple[str, xr.DataArray, xr.DataArray]]:
    """The lines and the links, if there are any, with their lowest and highest flows."""
    kinds = [kind for kind in ("line", "link") if data.sizes[kind]]
    return [(kind, data[f"{kind}_lowest"], data[f"{kind}_highest"]) for kind in kinds]


def _cap(variable: Variable, upper: xr.DataArray) -> None:
    variable.update(upper=np.fmin(variable.upper, upper))

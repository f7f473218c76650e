"""The regulator's problem as one model for a solver: strong duality (C16), or the LCP (6)."""

import math
import time
from typing import Any

import xarray as xr

from trilevel.market.parameters import Market
from trilevel.methods.mpec import solve_model
from trilevel.methods.paper.bounds import add_bounds, add_cut
from trilevel.methods.paper.data import UNSCALED, coords, fitted_units, market_data
from trilevel.methods.paper.models import METHODS, add_aim
from trilevel.methods.paper.network import add_clearing, add_network
from trilevel.methods.paper.producers import Producers
from trilevel.mip.complementarity import ComplementarityModel
from trilevel.policy import Policy


def build(
    case: xr.Dataset, policy: Policy, market: str, method: str, tighten: bool
) -> ComplementarityModel:
    """Build one single-level model of a checked case.

    With ``tighten=False`` it is the model as printed, in the case's own units. Otherwise it is
    scaled, bounded and simplified in ways that keep its optimum.
    """
    data = market_data(case, market, tighten)
    model = ComplementarityModel()
    max_tax = math.inf if policy.max_tax is None else policy.max_tax / data.attrs["units"].tax
    tax = model.add_variables(0, max_tax, name="tax")  # x
    fee = model.add_variables(coords=coords(data["intercept"]), name="wheeling_fee")  # w
    imports = model.add_variables(coords=coords(data["intercept"]), name="imports")  # y

    producers = Producers(model, data, tax, fee)
    z = producers.add_point()
    METHODS[method](producers, z, policy.min_renewable_share, tighten)
    add_network(model, data, imports, fee)
    add_clearing(model, data, imports, fee, z.v)
    add_aim(model, data, policy)

    if tighten:
        if (data["emissions"] >= 0).all():  # or a tax would raise margins without limit
            add_bounds(model, data, case)
        add_cut(producers, z.v)
    return model


def solve(
    market: Market,
    policy: Policy,
    method: str,
    solver: str,
    time_limit: float | None,
    tighten: bool,
) -> tuple[tuple[float, dict[str, xr.DataArray]] | None, dict[str, Any]]:
    """Build and solve a model. Return its best tax and quantities, if any, and a report."""
    case, start = market.case, time.perf_counter()
    model = build(case, policy, market.design, method, tighten)
    build_seconds, is_capped = time.perf_counter() - start, policy.emission_cap is not None
    lowering = ("production", True, "tax") if tighten and not is_capped else None
    found, report = solve_model(model, solver, time_limit, lowering)

    units = fitted_units(case) if tighten else UNSCALED
    objective_unit = units.power * (1 if policy.damage is None else units.price)
    bound = found.bound * (units.tax if is_capped else objective_unit)
    report |= {"bound": bound, "build_seconds": build_seconds}
    if found.values is None:
        return None, report
    tax = (found.values["tax"] * units.tax).clip(0, policy.max_tax).item()
    names = {"production", "consumption", "sales", "link_flow"} & set(found.values)
    return (tax, {name: found.values[name] * units.power for name in names}), report

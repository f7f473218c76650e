"""The regulator's problem as one model for a solver: strong duality (C16), LCP (6), or an MPEC."""

import math
import time
from dataclasses import replace
from typing import Any

import xarray as xr

from trilevel.market.arrays import Scale
from trilevel.market.labelled import coords
from trilevel.multilevel import solvers
from trilevel.multilevel.complementarity import ComplementarityModel
from trilevel.paper.bounds import add_bounds, add_cut
from trilevel.paper.data import UNSCALED, fitted_units, market_data
from trilevel.paper.models import METHODS, add_aim
from trilevel.paper.network import add_clearing, add_network
from trilevel.paper.producers import Producers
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
        add_bounds(model, data, case)
        # A pool's MPEC stays linear. The bilateral one has too few bounds to do without the cut.
        if method != "mpec" or market == "bilateral":
            add_cut(producers, z.v)
    return model


def solve(
    case: xr.Dataset,
    policy: Policy,
    market: str,
    method: str,
    solver: str,
    time_limit: float | None,
    tighten: bool,
) -> tuple[xr.Dataset | None, dict[str, Any]]:
    """Build and solve a model. Return its best point, if any, and what the solver reports.

    Both are in the case's own units. Multipliers are in €/MWh of their own hour.
    """
    start = time.perf_counter()
    model = build(case, policy, market, method, tighten)
    build_seconds = time.perf_counter() - start

    found = solvers.solve(model, solver, time_limit, local_search=False)
    _check_status(found, policy)
    if tighten and found.status == "optimal" and policy.emission_cap is None:
        found = _lower_tax(model, found, time_limit)

    units = fitted_units(case) if tighten else UNSCALED
    objective_unit = units.power * (1 if policy.damage is None else units.price)
    report = {
        "status": found.status,
        "solver": found.solver,
        "solver_version": found.solver_version,
        "bound": found.bound * (objective_unit if policy.emission_cap is None else units.tax),
        "build_seconds": build_seconds,
        "solve_seconds": found.seconds,
        **model.sizes(),
    }
    return (None if found.values is None else _read(found.values, policy, units)), report


def _check_status(found: solvers.Solution, policy: Policy) -> None:
    """Refuse an impossible verdict. Every tax has an equilibrium, and a high one is clean."""
    limited = policy.emission_cap is not None and policy.max_tax is not None
    may_be_infeasible = limited or bool(policy.min_renewable_share)
    if found.status == "unbounded" or (found.status == "infeasible" and not may_be_infeasible):
        raise ArithmeticError(
            f"The solver calls the model {found.status}, but it has an optimum: rounding errors "
            "misled the solver. Use the tightened model, another solver or the method 'path'."
        )


def _lower_tax(
    model: ComplementarityModel, found: solvers.Solution, time_limit: float | None
) -> solvers.Solution:
    """Among the taxes that lead to the production found, take the lowest."""
    if found.values is None or found.values["tax"] <= 0:
        return found
    production = found.values["production"].fillna(0).clip(min=0)
    model.variables["production"].update(lower=production, upper=production)
    model.add_objective(model.variables["tax"].to_linexpr(), sense="min", overwrite=True)
    time_left = None if time_limit is None else max(0, time_limit - found.seconds)
    lowest = solvers.solve(model, found.solver, time_left, local_search=False)
    values = lowest.values if lowest.status == "optimal" else found.values
    return replace(found, values=values, seconds=found.seconds + lowest.seconds)


def _read(values: dict[str, xr.DataArray], policy: Policy, units: Scale) -> xr.Dataset:
    """The solver's point in the case's own units."""
    point = xr.Dataset()
    point["tax"] = (values["tax"] * units.tax).clip(0, policy.max_tax)
    # A lower share only loosens (13d), so without a floor ρ = 0 is as good as the solver's choice.
    point["min_renewable_share"] = policy.min_renewable_share or 0.0
    for name in ("production", "consumption", "sales", "link_flow"):
        if name in values:
            point[name] = values[name] * units.power
    point["wheeling_fee"] = values["wheeling_fee"] * units.price
    if "water" in values:
        point["budget_price"] = values["water"] * units.price
    for name, up, down in (
        ("line_price", "line_forward_price", "line_reverse_price"),
        ("ramp_price", "ramp_up", "ramp_down"),
    ):
        if up in values:
            point[name] = (values[up] - values[down]) * units.price
    return point.fillna(0)

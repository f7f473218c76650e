"""The paper's two single-level models of the market, and the regulator's problem on top of each.

Each model is written for the producers' LCP ``0 <= v ⊥ q + M v >= 0``, so the same lines serve the
POOLCO and the bilateral market, with or without ramp limits and budgets.
"""

import xarray as xr

from trilevel.methods.paper.data import coords
from trilevel.methods.paper.producers import Point, Producers, Vector
from trilevel.mip.complementarity import ComplementarityModel
from trilevel.policy import Policy

EQUILIBRIUM = "(C13) equilibrium"


def add_strong_duality(producers: Producers, z: Point, floor: float | None, tighten: bool) -> None:
    """(C16): the operator's optimality conditions, with (C15) in place of the producers."""
    model, q, day = producers.model, producers.q, coords(producers.data["weight"])
    share = add_renewable_share(producers, z, floor)
    gradient = 2 * z.H + q  # of the duality gap, v'(H v + q)

    if tighten:
        # Every equilibrium is a solution with ε = 1 and the second multipliers equal to the first.
        # So use one set, which closes the gap (C16h), and measure ε upwards from 1.
        excess = model.add_variables(0, coords=day, name="gap_price_excess")
        rows = z.M + q + producers.times(excess, gradient, "(ε − 1) × gradient") - share
        producers.add_conditions(z, rows, "(C16a, C16b) operator's choice")
        producers.add_conditions(z, z.M + q, EQUILIBRIUM)
        return

    epsilon = model.add_variables(0, coords=day, name="gap_price")
    second = producers.add_point("second_", decisions=z)
    rows = producers.times(epsilon, gradient, "ε × gradient") - second.Mt - share
    producers.add_conditions(z, rows, "(C16a, C16b) operator's choice")
    producers.add_conditions(second, z.M + q, "(C16c, C16d) producers' feasibility")
    gap = producers.dot(z.v, z.H + q, "duality gap")
    model.add_complementarity(epsilon, -gap, "(C16h) strong duality")


def add_lcp(producers: Producers, z: Point, floor: float | None, tighten: bool) -> None:
    """(6): the operator picks among all the solutions that match one reference solution."""
    model, q, day = producers.model, producers.q, coords(producers.data["weight"])
    share = add_renewable_share(producers, z, floor)
    reference, delta = producers.add_point("reference_"), producers.add_point("delta_")
    zeta = model.add_variables(coords=day, name="zeta")
    H_eta = producers.add_direction("eta_")

    rows = -delta.Mt - producers.times(zeta, q, "ζ × q") - 2 * H_eta - share
    producers.add_conditions(z, rows, "(6d) operator's choice")
    producers.add_conditions(delta, z.M + q, "(6g) producers' feasibility")
    each = producers.blocks[producers.curved]  # as printed: one row for each variable
    difference = 2 * each * (z.H - reference.H)[producers.curved]
    model.add_constraints(difference == 0, name="(6h) same curvature", mask=each)

    if tighten:
        # Both points solve the LCP. Saying so outright implies (6e), (6f) and the rest of (6h).
        producers.add_conditions(reference, reference.M + q, "(6e, 6f) reference equilibrium")
        producers.add_conditions(z, z.M + q, EQUILIBRIUM)
        return

    beta = producers.add_point("beta_")
    producers.add_conditions(reference, 2 * reference.H + q - beta.Mt, "(6e) reference is optimal")
    producers.add_conditions(beta, reference.M + q, "(6f) reference is feasible")
    model.add_constraints(producers.dot(z.v - reference.v, q, "q × v") == 0, name="(6h) same cost")


def add_renewable_share(producers: Producers, z: Point, floor: float | None) -> Vector:
    """Add the share ρ and its price ψ, and return what ψ is worth to each unit, (R − ρ) ψ."""
    model, data, production = producers.model, producers.data, z.v["production"]
    lowest, highest = (0, 1) if floor is None else (floor, floor)
    rho = model.add_variables(lowest, highest, name="min_renewable_share")
    psi = model.add_variables(0, coords=coords(data["intercept"]), name="share_price")
    renewable = (data["renewable"] * production).sum(["firm", "source"])
    required = model.add_product(rho, production.sum(["firm", "source"]), "ρ × output")
    model.add_complementarity(psi, renewable - required, "(C16g) renewable share")
    return Vector(production=data["renewable"] * psi - model.add_product(rho, psi, "ρ × ψ"))


def add_aim(model: ComplementarityModel, data: xr.Dataset, policy: Policy) -> None:
    """Add the regulator's objective: (12a), welfare, or the tax under a cap on emissions."""
    units, weight = data.attrs["units"], data["weight"]
    production = weight * model.variables["production"].fillna(0)
    emissions = units.emissions * (data["emissions"] * production).sum()
    if policy.weight is not None:
        aim = policy.weight * production.sum() - (1 - policy.weight) * emissions
        model.add_objective(aim, sense="max")
    elif policy.damage is not None:
        c = model.variables["consumption"]
        utility = (weight * data["intercept"] * c - weight * data["slope"] / 2 * c * c).sum()
        cost = (data["cost"] * production).sum() + policy.damage / units.price * emissions
        model.add_objective(utility - cost, sense="max")
    else:
        cap = policy.emission_cap / units.power
        model.add_constraints(
            emissions / units.emissions <= cap / units.emissions, name="emission cap"
        )
        model.add_objective(model.variables["tax"].to_linexpr(), sense="min")


METHODS = {"strong-duality": add_strong_duality, "lcp": add_lcp}

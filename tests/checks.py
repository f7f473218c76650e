"""The equilibrium from first principles. It reads a case and a result, and none of the module.

Each player's problem is concave, so its gain from any deviation is at most what a linear
programme gains along the gradient. An LP that gains nothing proves that nobody can.
"""

import numpy as np
import xarray as xr
from scipy.linalg import block_diag
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

MW, MONEY = 1e-4, 1e-2  # tolerances in MW and €/h, on cases of some 10,000 MW


def assert_equilibrium(case, result):
    if "hour" not in case.dims:
        case, result = case.expand_dims(hour=[0]), result.expand_dims(hour=[0])
        case = case.assign(
            {name: case[name].isel(hour=0, drop=True) for name in STATIC if name in case}
        )
    for day in range(case.sizes["day"]):
        today, outcome = case.isel(day=day), result.isel(day=day)
        assert_consumers_on_their_curves(today, outcome)
        for hour in range(case.sizes["hour"]):
            assert_operator_cannot_gain(today.isel(hour=hour), outcome.isel(hour=hour))
        for firm in range(case.sizes["firm"]):
            assert firm_gain(today.isel(firm=firm), outcome.isel(firm=firm)) < MONEY


STATIC = ["capacity", "cost", "emissions", "ramp", "max_capacity_factor", "conduct"]
STATIC += [
    f"{kind}_{x}"
    for kind in ("line", "link")
    for x in ("from", "to", "capacity", "capacity_reverse")
]


def assert_consumers_on_their_curves(case, result):
    demand = case["slope"].notnull()
    price = case["intercept"] - case["slope"] * result["consumption"]
    assert not ((abs(price - result["price"]) > 1e-6) & (result["consumption"] > MW)).any()
    assert not (price - result["price"] > 1e-6).any() and not (result["consumption"] < -MW).any()
    assert not (result["price"].isnull() & demand).any()
    assert (abs(result["consumption"].where(~demand, 0)) < MW).all()


def incidence(case, kind):
    if kind not in case.dims:
        return np.zeros((0, case.sizes["node"]))
    nodes = case["node"].values
    start, end = (case[f"{kind}_{side}"].values[:, None] == nodes for side in ("from", "to"))
    forward = case[f"{kind}_capacity"]
    in_service = forward + case[f"{kind}_capacity_reverse"].fillna(forward) > 0
    return (1.0 * end - start) * in_service.values[:, None]


def markets(case):
    """(market, node) membership."""
    branches = np.vstack([incidence(case, "line"), incidence(case, "link")])
    count, label = connected_components(branches.T @ branches != 0)
    return np.arange(count)[:, None] == label


def assert_operator_cannot_gain(case, result):
    """Flows obey both of Kirchhoff's laws and the limits, and no others earn more in fees (13)."""
    kinds = [kind for kind in ("line", "link") if kind in case.dims]
    lines, nodes = incidence(case, "line"), case.sizes["node"]
    branches = np.vstack([incidence(case, kind) for kind in kinds])
    flow = np.concatenate([result[{"line": "flow", "link": "link_flow"}[k]].values for k in kinds])
    high = np.concatenate([case[f"{kind}_capacity"].values for kind in kinds])
    low = -np.concatenate([case[f"{kind}_capacity_reverse"].values for kind in kinds])
    low = np.where(np.isnan(low), -high, low)

    imports = result["consumption"].values - result["production"].sum(["firm", "source"]).values
    np.testing.assert_allclose(flow @ branches, imports, atol=MW)
    assert ((low - MW <= flow) & (flow <= high + MW)).all()
    drop = flow[: len(lines)] * case["reactance"].values
    np.testing.assert_allclose(lines @ np.linalg.lstsq(lines, drop)[0], drop, atol=MW)

    fee = branches @ result["wheeling_fee"].fillna(0).values
    ohm = np.hstack([np.eye(len(lines), len(flow)) * case["reactance"].values[:, None], lines])
    bounds = [*zip(low, high, strict=True), *[(None, None)] * nodes]
    best = linprog(-np.append(fee, np.zeros(nodes)), None, None, ohm, np.zeros(len(ohm)), bounds)
    assert -best.fun - fee @ flow < MONEY


def firm_gain(case, result):
    """The most that one firm could add to a day's profit in (14), (C11) or at fixed prices."""

    def values(array, *dims):
        return array.broadcast_like(case["hour"]).transpose("hour", *dims).values

    hours, sources, nodes = (case.sizes[dim] for dim in ("hour", "source", "node"))
    design, member = result.attrs["market"], markets(case)
    conduct = float(case.get("conduct", 1)) * (design != "competitive")
    slope, price = values(case["slope"], "node"), values(result["price"].fillna(0), "node")
    fee, has_demand = values(result["wheeling_fee"].fillna(0), "node"), np.isfinite(slope[0])
    z = values(result["production"], "source", "node")
    cost = values((case["cost"] + result["tax"] * case["emissions"]).fillna(0), "source", "node")
    served = (member @ has_demand) @ member
    upper = values(case["capacity"] * case["availability"], "source", "node") * served

    # The unknowns are output (hour, source, node), then bilateral sales (hour, node).
    if design == "bilateral":
        s = values(result["sales"], "node")
        np.testing.assert_allclose(s @ member.T, z.sum(1) @ member.T, atol=MW)
        for_output, for_sales = fee, np.nan_to_num(price - conduct * slope * s - fee)
        balance = np.hstack(
            [block_diag(*[np.tile(member, sources)] * hours), -block_diag(*[1.0 * member] * hours)]
        )
    else:
        for row in member[member @ has_demand]:
            assert np.ptp((price - fee)[:, row], axis=1).max() < 1e-6  # no arbitrage
        sensitivity = np.nan_to_num(1 / slope) @ member.T
        markdown = conduct * (z.sum(1) @ member.T) / np.where(sensitivity > 0, sensitivity, 1)
        s = for_sales = np.zeros((hours, nodes))
        for_output, balance = price - markdown @ member, np.zeros((0, z.size + s.size))

    rows, limits = [np.zeros((0, z.size))], [[]]
    for name, pattern in {
        "ramp": np.vstack([np.diff(np.eye(hours), axis=0), -np.diff(np.eye(hours), axis=0)]),
        "max_capacity_factor": np.full((1, hours), 1 / hours),
    }.items():
        if name in case:
            limit = (case[name] * case["capacity"]).transpose("source", "node").values.ravel()
            rows.append(np.kron(pattern, np.eye(len(limit))[np.isfinite(limit)]))
            limits.append(np.tile(limit[np.isfinite(limit)], len(pattern)))
    rows, limits = np.pad(np.vstack(rows), [(0, 0), (0, s.size)]), np.concatenate(limits)

    now = np.append(z, s)
    upper = np.append(upper, np.where(has_demand, np.inf, 0) * np.ones((hours, 1)))
    assert ((now >= -MW) & (now <= upper + MW)).all()
    assert (rows @ now <= limits + MW).all()
    gradient = np.append(for_output[:, None] - cost, for_sales)
    best = linprog(
        -gradient, rows, limits, balance, np.zeros(len(balance)), [(0, u) for u in upper]
    )
    return -best.fun - gradient @ now


def welfare(case, result, damage):
    """The area under demand, less production cost and damage, in €/h."""
    consumption = result["consumption"]
    utility = ((case["intercept"] - case["slope"] * consumption / 2) * consumption).sum("node")
    cost = (case["cost"] + damage * case["emissions"]) * result["production"]
    return (
        xr.DataArray(utility - cost.sum(["firm", "source", "node"]))
        .weighted(case["weight"])
        .mean()
        .item()
    )

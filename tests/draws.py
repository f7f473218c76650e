"""Seeded cases for property tests: the paper's random ones, and ones made awkward on purpose."""

import numpy as np
import xarray as xr

import trilevel

MARKETS = ("poolco", "bilateral", "competitive")
UNIT = ("firm", "source", "node")


def draw(seed, hours=None):
    """A small case. Of every four seeds one is plain, one rounded, and two also have odd grids."""
    rng = np.random.default_rng([seed, 1])
    size = rng.integers([1, 2, 1, 1], [4, 5, 6, 3]).tolist()
    case = trilevel.random_case(*size, seed=seed)
    if seed % 4 > 0:
        case = rounded(case, rng)
    if seed % 4 > 1:
        case = odd_grid(case, rng)
    if seed % 4 > 2:
        case = with_links_and_conduct(case, rng)
    return with_hours(case, rng, hours) if hours else case


def rounded(case, rng):
    """Few distinct values, so that units tie and events coincide."""

    def pick(name, values):
        return case[name].copy(data=rng.choice(np.array(values, float), case[name].shape))

    dirty = xr.DataArray(rng.choice([0.5, 1, 1], case.sizes["source"]), dims="source")
    return case.assign(
        cost=pick("cost", [20, 40, 40, 60]),
        emissions=xr.ones_like(case["emissions"]) * dirty * ~case["renewable"],
        capacity=pick("capacity", [0, 1000, 2000, 4000]),
        availability=pick("availability", [0, 0.5, 1, 1, 1]),
        intercept=pick("intercept", [100, 200, 200]),
        slope=pick("slope", [0.02, 0.02, 0.04]),
        reactance=pick("reactance", [1, 1, 2]),
        line_capacity=pick("line_capacity", [500, 500, 1000]),
    )


def odd_grid(case, rng):
    """Parallel, missing, one-way and closed lines, and so islands; and nodes without demand."""
    lines = case.sizes["line"]
    kept = rng.integers(lines, size=rng.integers(lines + 2)) if lines else []
    case = case.isel(line=kept).assign_coords(line=[f"L{n}" for n in range(len(kept))])
    reverse = rng.choice([np.nan, np.nan, np.nan, 0, 250], len(kept))
    has_demand = xr.DataArray(rng.random(case.sizes["node"]) < 0.7, dims="node")
    has_demand[rng.integers(case.sizes["node"])] = True
    return case.assign(
        line_capacity=case["line_capacity"] * (rng.random(len(kept)) > 0.1),
        line_capacity_reverse=("line", reverse),
        intercept=case["intercept"].where(has_demand),
        slope=case["slope"].where(has_demand),
    )


def with_links_and_conduct(case, rng):
    case = case.assign(conduct=("firm", rng.choice([0, 0.5, 1], case.sizes["firm"])))
    if case.sizes["node"] == 1:
        return case
    ends = np.array([rng.choice(case["node"].values, 2, replace=False) for _ in range(2)])
    return case.assign_coords(link=["K1", "K2"]).assign(
        link_from=("link", ends[:, 0]),
        link_to=("link", ends[:, 1]),
        link_capacity=("link", rng.choice([500.0, 1000.0], 2)),
        link_capacity_reverse=("link", rng.choice([np.nan, 0], 2)),
    )


def with_hours(case, rng, hours):
    """Demand that swings from hour to hour, against tight ramp limits and budgets."""
    swing = xr.DataArray(rng.choice([0.5, 1, 1.5], hours), coords={"hour": np.arange(hours)})
    swing[:2] = [0.5, 1.5]
    shape = case["capacity"].transpose(*UNIT).shape
    return case.assign(
        intercept=case["intercept"] * swing,
        slope=case["slope"] * xr.ones_like(swing),
        availability=case["availability"] * xr.ones_like(swing),
        ramp=(UNIT, rng.choice([np.nan, 0, 0.1, 0.1, 0.25], shape)),
        max_capacity_factor=(UNIT, rng.choice([np.nan, np.nan, 0.25, 0.5], shape)),
    )


def ladder(seed, rungs=20):
    """A long grid with equal costs everywhere. A congested line's effect fades along it by many
    powers of ten, so distant units all but tie."""
    rng = np.random.default_rng([seed, 2])
    case = trilevel.random_case(2, 3, 2 * rungs, 1, seed=seed)
    nodes = case["node"].values.reshape(rungs, 2)
    start, end = np.vstack([nodes, np.c_[nodes[:-1].ravel(), nodes[1:].ravel()]]).T
    case = case.isel(line=slice(len(start))).assign(
        line_from=("line", start),
        line_to=("line", end),
        reactance=("line", 10 ** rng.uniform(-1, 1, len(start))),
        line_capacity=("line", rng.choice([300.0, 1e4, 1e4, 1e4], len(start))),
    )
    by_source = xr.DataArray([0.0, 1, 2], dims="source") + xr.zeros_like(case["cost"])
    return case.assign(
        cost=20 * by_source,
        emissions=(by_source == 1) + 0.4 * (by_source == 2),
        capacity=rng.choice([0, 0, 500, 2000], case["capacity"].shape) + 0 * case["capacity"],
        slope=10 * case["slope"],
    )

"""Small seeded cases with every feature at once, each of which can be left out by name."""

from zlib import crc32

import draws
import numpy as np
import xarray as xr
from draws import UNIT
from numpy import inf, nan
from variants import text

import trilevel


def draw(seed, features=None):
    """A case with `features`, by default `ALL`. More come only on request: "projects", those of
    `PRACTICE`, and "fixed_only", which the bilateral market refuses.

    Each feature has its own random numbers, and keeps the case feasible.
    """
    features = ALL if features is None else set(features)
    assert features <= set(FEATURES), features - set(FEATURES)
    size = np.random.default_rng([seed, 3]).integers([1, 2, 2, 1], [4, 4, 5, 4]).tolist()
    size[2] = 1 if seed % 10 == 9 else size[2]
    case = trilevel.random_case(*size, seed=seed)
    for name, add in FEATURES.items():
        if name in features:
            case = add(case, np.random.default_rng([seed, crc32(name.encode())]))
    return case


def over_periods(seed, features=None):
    """Three periods, of which two may be scenarios of a year, with many numbers that differ."""
    case, rng = draw(seed, features), np.random.default_rng([seed, 24])
    case = case.assign_coords(period=text("period", ["now", "wet", "dry"]))
    case["period_weight"] = pick(case, rng, ["period"], [0.2, 0.5, 1])
    if years := [[2030, 2040, 2040], [2030, 2050, 2040], []][seed % 3]:
        case["year"] = "period", years
    factors = {"slope": [0.7, 1.3], "cost": [0.8, 1.5], "emissions": [0.5], "conduct": [0.5]}
    factors |= {"line_capacity": [2], "inflow": [0.3], "energy": [2], "volume": [0, 2]}
    factors |= {"capacity": [1.4], "investment_cost": [0.5, 2], "max_investment": [3]}
    factors |= {"annual_capacity_factor": [1.3], "capacity_reverse": [2], "availability": [0.8]}
    for name in (name for name in factors if name in case and rng.random() < 0.6):
        case[name] = case[name] * pick(case, rng, ["period"], [1, *factors[name]])
    case["lifetime"] = pick(case, rng, UNIT, [nan, 10, 15])
    return case


def pick(case, rng, dims, values):
    """One of the values for each cell. "hour" counts only in a case with hours."""
    dims = [dim for dim in dims if dim != "hour" or dim in case.dims]
    data = rng.choice(np.array(values, float), [case.sizes[dim] for dim in dims])
    return xr.DataArray(data, dims=dims)


def blank_or(case, name):
    return case.get(name, case["capacity"] * nan)


def has_curve(case):
    return case["slope"].notnull().any([dim for dim in case["slope"].dims if dim != "node"])


def branches(case):
    return [kind for kind in ("line", "link") if kind in case.dims]


def ties(case, rng):
    return draws.rounded(case, rng) if rng.random() < 0.75 else case


def islands(case, rng):
    """Parallel, missing and one-way lines, and nodes without demand."""
    case = draws.odd_grid(case, rng) if rng.random() < 0.6 else case
    return case.assign(line_capacity=case["line_capacity"].where(case["line_capacity"] > 0, 500))


def closed_lines(case, rng):
    is_open = pick(case, rng, ["line"], [0] + [1] * 5)
    return case.assign({x: case[x] * is_open for x in ("line_capacity", "line_capacity_reverse")})


def links(case, rng):
    if rng.random() < 0.4:
        return case
    return draws.with_links_and_conduct(case, rng).drop_vars("conduct")


def hours(case, rng):
    if rng.random() < 0.2:
        return case
    case = draws.with_hours(case, rng, rng.integers(2, 5))
    dips = pick(case, rng, ["source", "day", "hour"], [0.5, 1, 1, 1])
    case = case.assign(availability=case["availability"] * dips)
    return case.drop_vars(["ramp", "max_capacity_factor"])


def ramps(case, rng):
    if "hour" not in case.dims:
        return case
    return case.assign(ramp=pick(case, rng, UNIT, [nan, nan, 0, 0.1, 0.25, 1]))


def of_units(name, values):
    return lambda case, rng: case.assign({name: pick(case, rng, UNIT, values)})


def must_run(case, rng):
    """Only beside consumers, below every budget, and within a ramp's reach."""
    share = pick(case, rng, UNIT, [nan, nan, 0.1, 0.25])
    return case.assign(min_output=share.where(has_curve(case) & ~(blank_or(case, "ramp") < share)))


def investment(case, rng):
    cost = 8760 * pick(case, rng, UNIT, [nan, nan, nan, 5, 20, 60])
    limit = pick(case, rng, UNIT, [nan, nan, 0, 500]).where(cost.notnull())
    return case.assign(investment_cost=cost, max_investment=limit)


def varying_costs(case, rng):
    change = pick(case, rng, ["source", "day", "hour"], [0, 0, -20, 20])
    return case.assign(cost=case["cost"] + change)


def negative_emissions(case, rng):
    captures = (pick(case, rng, UNIT, [0, 0, 0, 1]) > 0) & (case["emissions"] > 0)
    return case.assign(emissions=case["emissions"].where(~captures, -0.5))


def negative_reactance(case, rng):
    """On one line, by a factor that the others' reactances will not cancel."""
    lines = np.arange(case.sizes["line"])
    factor = np.where(lines == rng.integers(len(lines) + 1), -0.137, 1)
    return case.assign(reactance=case["reactance"] * factor)


def unlimited_lines(case, rng):
    for kind in branches(case):
        limited = pick(case, rng, [kind], [0, 1, 1, 1, 1]) > 0
        case = case.assign({f"{kind}_capacity": case[f"{kind}_capacity"].where(limited, inf)})
    return case


def varying_limits(case, rng):
    for kind in branches(case):
        for name in (f"{kind}_capacity", f"{kind}_capacity_reverse"):
            if rng.random() < 0.6:
                factor = pick(case, rng, [kind, "day", "hour"], [0.5, 1, 1, 2])
                case = case.assign({name: case[name] * factor})
    return case


def outages(case, rng):
    for kind in branches(case):
        is_in = pick(case, rng, [kind, "day", "hour"], [0, 1, 1, 1]) > 0
        names = (f"{kind}_capacity", f"{kind}_capacity_reverse")
        case = case.assign({name: case[name].where(is_in, 0) for name in names})
    return case


def poor_nodes(case, rng):
    return case.assign(intercept=case["intercept"] * pick(case, rng, ["node"], [0.1, 0.3, 1, 1]))


def fixed(case, rng):
    load = pick(case, rng, ["node", "day", "hour"], [0, 0, -300, 500, 1500])
    case = case.assign(fixed=load.where(has_curve(case)))
    return with_backup(case, (load > 0).any(["day", *{"hour"} & set(case.dims)]) & has_curve(case))


def with_backup(case, nodes):
    """At these nodes, one unit that can always meet their fixed demand."""
    backup = nodes & (case["firm"] == case["firm"][0]) & (case["source"] == case["source"][-1])
    backup = backup.reset_coords(drop=True)
    free = {"capacity": 2000, "availability": 1, "ramp": nan}
    free |= {"max_capacity_factor": nan, "annual_capacity_factor": nan}
    return case.assign({x: case[x].where(~backup, v) for x, v in free.items() if x in case})


def fixed_only(case, rng):
    """Load at each node without a demand curve, and there one unit that can always meet it."""
    bare = ~has_curve(case)
    load = pick(case, rng, ["node", "day", "hour"], [100, 200, 400])
    case = with_backup(case, bare)
    case["conduct"] = case["conduct"] * 0  # or they could charge any price where it is cut off
    return case.assign(fixed=load.where(bare, case.get("fixed", nan)))


def storage(case, rng):
    """Batteries, pumped storage and reservoirs, at times of a firm that owns nothing else."""
    if rng.random() < 0.3:
        blanks = {"capacity": 0, "emissions": 0, "availability": 1, "conduct": 1}
        case = case.reindex(
            firm=np.array([*case["firm"].values, "store"], object), fill_value=blanks
        )
    count = rng.integers(1, 4)
    case = case.assign_coords(storage=text("storage", [f"S{n}" for n in range(count)]))
    choices = {
        "power": [300, 1000],
        "energy": [2000, 10_000, 50_000],
        "charge_power": [nan, nan, 0, 500],
        "charge_efficiency": [nan, 1, 0.9, 0.5],
        "discharge_efficiency": [nan, 1, 0.8],
        "standing_loss": [nan, 0, 0.01],
        "storage_cost": [nan, 0, 5, 20],
        "initial": [nan, nan, nan, 0, 1500],
    }
    case = case.assign({name: pick(case, rng, ["storage"], x) for name, x in choices.items()})
    is_fed = (case["charge_power"] == 0) | (pick(case, rng, ["storage"], [0, 0, 1]) > 0)
    owners = [case["firm"].values[-1], *rng.choice(case["firm"].values, count - 1)]
    duration = pick(case, rng, ["day"], [nan, 6, 12, 48])
    cycle = rng.choice(["", "day", "all"], count).tolist()
    cycle = np.where(case["initial"].notnull(), [text or "day" for text in cycle], cycle).tolist()
    if "all" in cycle:
        case = case.assign(weight=duration.fillna(24) / duration.fillna(24).sum())
    return case.assign(
        storage_firm=text("storage", owners),
        storage_node=text("storage", rng.choice(case["node"].values, count)),
        cycle=text("storage", cycle),
        inflow=pick(case, rng, ["storage", "day", "hour"], [0, 200, 1200]) * is_fed,
        duration=duration,
        order=("day", 1.0 + rng.permutation(case.sizes["day"])),
    )


def final_levels(case, rng):
    """No more than an idle store has left after six days."""
    return case.assign(final=case["initial"] * pick(case, rng, ["storage"], [nan, 0.1, 0.2]))


def storage_sources(case, rng):
    clean = case["source"].values[~case["emissions"].any(["firm", "node"])]
    sources = rng.choice(["", *clean, *clean], case.sizes["storage"]).tolist()
    return case.assign(storage_source=text("storage", sources))


def contracts(case, rng):
    volume = pick(case, rng, ["firm", "node", "day", "hour"], [0, 0, 300, 2000])
    return case.assign(volume=volume * has_curve(case))


def borders(case, rng):
    """Of a new firm, with or without consumers at their nodes. Some can only export."""
    blanks = {"capacity": 0, "emissions": 0, "availability": 1, "conduct": 0}
    firms = np.array([*case["firm"].values, "abroad"], object)
    case = case.reindex(firm=firms, fill_value=blanks)
    is_here = pick(case, rng, ["node"], [0, 1]) > 0
    is_here[rng.integers(len(is_here))] = True
    is_border = (case["firm"] == "abroad") & (case["source"] == case["source"].values[-1]) & is_here
    values = {
        "capacity": [0, 400, 1500],
        "capacity_reverse": [300, 2000],
        "cost": [20, 70, 140],
        "emissions": [0, 0.45],
    }
    for name, choices in values.items():
        case[name] = blank_or(case, name).where(~is_border, pick(case, rng, ["node"], choices))
    return case


def zones(case, rng):
    return case.assign(
        zone=text("node", rng.choice(["", "X", "X", "Y"], case.sizes["node"]).tolist())
    )


def projects(case, rng):
    """More capacity on a line, a new line and a new link, as far as the grid has room for them."""
    if case.sizes["node"] == 1:
        return case
    rows = [("", *rng.choice(case["node"].values, 2, replace=False), x) for x in (1.0, nan)]
    if case.sizes["line"]:
        rows.append((str(rng.choice(case["line"].values)), "", "", nan))
    line, start, end, reactance = zip(*rows, strict=True)
    case = case.assign_coords(project=text("project", [f"P{n}" for n in range(len(rows))]))
    size = pick(case, rng, ["project"], [250, 500, 1000])
    return case.assign(
        project_capacity=size,
        project_cost=8760 * size * pick(case, rng, ["project"], [0.5, 2, 10]),
        project_line=text("project", line),
        project_from=text("project", start),
        project_to=text("project", end),
        project_reactance=("project", list(reactance)),
    )


# In the order in which they are added.
FEATURES = {
    "ties": ties,
    "islands": islands,
    "closed_lines": closed_lines,
    "links": links,
    "conduct": lambda case, rng: case.assign(conduct=pick(case, rng, ["firm"], [0, 0.5, 1, 1])),
    "hours": hours,
    "ramps": ramps,
    "budgets": of_units("max_capacity_factor", [nan, nan, 0.25, 0.5]),
    "annual_budgets": of_units("annual_capacity_factor", [nan, nan, nan, 0.3, 0.5]),
    "must_run": must_run,
    "slopes": of_units("cost_slope", [nan, nan, 0, 0.005, 0.02]),
    "investment": investment,
    "varying_costs": varying_costs,
    "negative_emissions": negative_emissions,
    "negative_reactance": negative_reactance,
    "unlimited_lines": unlimited_lines,
    "varying_limits": varying_limits,
    "outages": outages,
    "poor_nodes": poor_nodes,
    "fixed": fixed,
    "fixed_only": fixed_only,
    "storage": storage,
    "final_levels": final_levels,
    "contracts": contracts,
    "borders": borders,
    "storage_sources": storage_sources,
    "zones": zones,
    "projects": projects,
}
PRACTICE = frozenset({"final_levels", "contracts", "borders", "storage_sources"})
ALL = frozenset(FEATURES) - {"fixed_only", "projects"} - PRACTICE

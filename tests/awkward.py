"""Labels that trip readers and spreadsheets, and random cases that wear them."""

import numpy as np

from trilevel.case import random_case
from trilevel.io.load import load_case

LABELS = [
    *("NA", "NO", "no", "nan", "null", "None", "TRUE", "#N/A", "Total", "node", "lon", "-"),
    *("1", "01", "1.0", "101.0", "101", "1e5", "1,500", "1.500", "50%", "-5", "1-2", "MAR1"),
    *("2030-01-15", "15.1.2030", "12:00", "123456789012345678901"),
    *("=SUM(A1)", "+1", "@x", "'=1", "'", "''", "'s-Hertogenbosch", "a;=1+1", "\t=1"),
    *("<b>", "$x$", "&amp;", "a b", " a", "a ", "a", "A", 'say "x"', '"', "a,b", "a\tb", "a|b"),
    *("two\nlines", "```", "x\n```", "sep=;", "# note", "back\\slash", "../up"),
    *("Malmö", "Malmo\u0308", "Łódź", "Москва", "東京", "⚡", "\u00a0x", "a\u00a0b", "\ufeffx"),
]
FORMATS = ["folder", "case.xlsx", "case.nc"]


def as_stored(dataset, path):
    """The dataset as a format holds it: a workbook keeps 16 digits."""
    if path.suffix != ".xlsx":
        return dataset
    rounded = dataset.copy()
    for name, variable in dataset.variables.items():
        if variable.dtype == float:
            values = np.vectorize(lambda x: float(f"{x:.16g}"), [float])(variable.values)
            rounded[name] = variable.copy(data=values)
    return rounded


def awkward_case(seed):
    """A random case with awkward labels, and a random choice of the optional features."""
    rng = np.random.default_rng(seed)
    case = random_case(*rng.integers(1, 5, 4).tolist(), seed=seed)

    def names(count):
        return np.array(LABELS, object)[rng.choice(len(LABELS), count, replace=False)]

    def sometimes():
        return rng.random() < 0.5

    def mask(like, share):
        return like.copy(data=rng.random(like.shape) < share)

    old = case["node"].values
    case = case.assign_coords({dim: names(size) for dim, size in case.sizes.items()})
    nodes = dict(zip(old, case["node"].values, strict=True))
    for end in ("line_from", "line_to"):
        case[end] = ("line", np.array([nodes[node] for node in case[end].values], object))
    unit = mask(case["cost"], 0.6)
    case["capacity"] = case["capacity"].where(unit, 0) * 10.0 ** rng.integers(-9, 9)
    case["cost"] = (case["cost"] - 40).round(int(rng.choice([3, 15]))).where(unit)
    case["emissions"] = case["emissions"].where(mask(unit, 0.8), 1.234)
    case["line_capacity_reverse"] = case["reactance"].where(mask(case["reactance"], 0.5))
    if sometimes():
        shared = case["availability"].isel(firm=0, drop=True)
        case["availability"] = shared.where(mask(unit, 0.7), 1)
    if sometimes():
        case["name"] = ("node", names(len(nodes)))
        case["lon"], case["lat"] = (("node", rng.uniform(-80, 80, len(nodes))) for _ in "xy")
    if sometimes():
        case["conduct"] = ("firm", rng.random(case.sizes["firm"]))
    if sometimes():
        case = case.assign_coords(hour=[0, 1, 10])
        case["intercept"] = case["intercept"] + case["hour"]
        case["availability"] = case["availability"] / (1 + case["hour"] * int(sometimes()))
        case["ramp"] = mask(unit, 0.5).where(mask(unit, 0.5)) * 0.3
        case["max_capacity_factor"] = mask(unit, 0.5).where(mask(unit, 0.5)) * 0.7
    if len(nodes) > 1 and sometimes():
        first, last = case["node"].values[[0, -1]]
        case = case.assign_coords(link=names(2))
        case = case.assign(link_from=first, link_to=last, link_capacity=("link", [0, 1.5]))
        for name in ("intercept", "slope"):
            case[name] = case[name].where(case["node"] != first)
    if sometimes():
        case = with_format_2(case, unit, rng, names)
    return load_case(case)


def with_format_2(case, unit, rng, names):
    """Add a random choice of what format 2 brought."""

    def draw(like, low, high, share=1.0):
        values = like.copy(data=rng.uniform(low, high, like.shape)).drop_attrs()
        return values.where(rng.random(like.shape) < share)

    def pick(dim, count):
        return rng.choice(case[dim].values, count)

    time = case["slope"].isel(node=0, drop=True).fillna(1) * 0 + 1
    case["zone"] = ("node", rng.choice(np.append(names(2), ""), case.sizes["node"]))
    case["emissions"] = case["emissions"] - 0.5
    case["min_output"] = draw(unit, 0, 0.2, 0.5).where(case["max_capacity_factor"] != 0)
    case["cost_slope"] = draw(unit, 0, 1, 0.5)
    case["annual_capacity_factor"] = draw(unit, 0.2, 1, 0.5)
    case["investment_cost"] = draw(unit, 0, 1e5, 0.5).where(unit)
    case["max_investment"] = draw(unit, 0, 9, 0.5).where(case["investment_cost"] > 0)
    case["fixed"] = draw(case["slope"], -9, 9, 0.5)
    by = [unit, case["renewable"]][rng.integers(2)]
    case["cost"] = case["cost"] * draw(by, 0, 0, 0.5).notnull() + draw(by * time, 0, 9)
    case["reactance"] = case["reactance"] - 0.1
    for name in [name for name in case if name.startswith(("line_cap", "link_cap"))]:
        static = case[name].where(draw(case[name], 0, 1) < 0.8, np.inf)
        case[name] = draw(static * time, 1, 9).where(draw(static, 0, 1) < 0.3, static)
    if rng.random() < 0.7:
        case = case.assign_coords(storage=names(3))
        each = case["storage"]
        case = case.assign(
            storage_firm=("storage", pick("firm", 3)),
            storage_node=("storage", pick("node", 3)),
            power=draw(each, 0, 9),
            energy=draw(each, 1, 9),
            cycle=("storage", rng.choice(["", "day", "all"], 3)),
            inflow=draw(draw(each, 0, 1) * time, 0, 9, 0.3),
            duration=case["weight"] * 8760,
            order=("day", rng.permutation(case.sizes["day"])),
        )
        for name in ("charge_power", "charge_efficiency", "standing_loss", "initial"):
            case[name] = draw(each, 0.1, 1, 0.5)
        case["initial"] = case["initial"].where(case["cycle"] != "")
    if case.sizes["line"] and rng.random() < 0.7:
        first, last = case["node"].values[[0, -1]]
        case = case.assign_coords(project=names(3)).assign(
            project_capacity=("project", [1, 2, 4]),
            project_cost=("project", [0, 1e6, 1.5]),
            project_line=("project", [*pick("line", 1), "", ""]),
            project_from=("project", ["", first, last]),
            project_to=("project", ["", last, first]),
            project_reactance=("project", [np.nan, 2, np.nan]),
        )
    return case

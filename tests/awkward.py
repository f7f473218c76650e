"""Labels that trip readers and spreadsheets, and random cases that wear them."""

import numpy as np

from trilevel.case import check_case, random_case

LABELS = [
    *("NA", "NO", "no", "nan", "null", "None", "TRUE", "#N/A", "Total", "node", "lon", "-"),
    *("1", "01", "1.0", "101.0", "101", "1e5", "1,500", "1.500", "50%", "-5", "1-2", "MAR1"),
    *("2030-01-15", "15.1.2030", "12:00", "123456789012345678901"),
    *("=SUM(A1)", "+1", "@x", "'=1", "'", "''", "'s-Hertogenbosch", "a;=1+1", "\t=1"),
    *("<b>", "$x$", "&amp;", "a b", " a", "a ", "a", "A", 'say "x"', '"', "a,b", "a\tb", "a|b"),
    *("two\nlines", "```", "x\n```", "sep=;", "# note", "back\\slash", "../up"),
    *("Malmö", "Malmo\u0308", "Łódź", "Москва", "東京", "⚡", "\u00a0x", "\ufeffx"),
]
FORMATS = ["folder", "case.xlsx", "case.nc"]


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
    return check_case(case)

"""Cases small enough to solve by hand."""

import pandas as pd

import trilevel

SOURCES = [("coal", 1, False), ("gas", 0.5, False), ("nuclear", 0, False), ("wind", 0, True)]


def pencil_case(units, demand=(("a", 13, 1),), lines=(), **tables):
    """One day. Units are (firm, source, node, capacity, cost), demand is (node, intercept, slope),
    and lines are (from, to, capacity)."""
    nodes = {unit[2] for unit in units} | {row[0] for row in demand}
    nodes |= {end for line in lines for end in line[:2]}
    rows = {
        "nodes": pd.DataFrame({"node": sorted(nodes)}),
        "sources": pd.DataFrame(SOURCES, columns=["source", "emissions", "renewable"]),
        "units": pd.DataFrame(units, columns=["firm", "source", "node", "capacity", "cost"]),
        "days": pd.DataFrame({"day": ["1"], "weight": [1]}),
        "demand": pd.DataFrame(demand, columns=["node", "intercept", "slope"]).assign(day="1"),
    }
    if lines:
        table = pd.DataFrame(lines, columns=["from", "to", "capacity"])
        rows["lines"] = table.assign(line=table["from"] + "-" + table["to"], reactance=1)
    return trilevel.load_case(rows | {name: pd.DataFrame(x) for name, x in tables.items()})


def switching_monopoly():
    """Coal at 1 €/MWh ties with gas at 3 at a tax of 4, and gas stops at 20."""
    return pencil_case([("F", "coal", "a", 10, 1), ("F", "gas", "a", 10, 3)])


def two_towns(hours=False, **tables):
    """Coal and wind at A, gas at B, and a line of 200 MW. A table that is None is left out."""
    units = [("f", "coal", "A", 1000, 20), ("g", "wind", "A", 500, 0), ("g", "gas", "B", 1000, 50)]
    demand = pd.DataFrame({"node": list("AABB"), "day": [1, 2] * 2, "slope": 0.2})
    demand["intercept"] = [200, 150, 220, 160]
    if hours:
        demand = pd.concat(
            demand.assign(hour=hour, intercept=demand["intercept"] * share)
            for hour, share in enumerate([0.5, 1, 0.7])
        )
    rows = {
        "nodes": {"node": ["A", "B"]},
        "sources": {
            "source": ["coal", "wind", "gas"],
            "emissions": [1, 0, 0.4],
            "renewable": [0, 1, 0],
        },
        "units": pd.DataFrame(units, columns=["firm", "source", "node", "capacity", "cost"]),
        "days": {"day": [1, 2], "weight": [1, 3]},
        "demand": demand,
        "lines": {"line": ["A-B"], "from": "A", "to": "B", "reactance": 1, "capacity": 200},
    } | tables
    return trilevel.load_case({k: pd.DataFrame(x) for k, x in rows.items() if x is not None})

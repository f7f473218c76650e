"""Pencil cases and variants of the Nordic case, with their right results.

The Nordic figures come from a separate interior-point QP, with taxes found on a refined grid: they
hold to `TOTALS` and `TAXES`, and to their last digit. The market is POOLCO throughout.
"""

import numpy as np
import xarray as xr
from pencil import pencil_case

import trilevel

TOTALS, TAXES = 1e-5, 0.02  # relative; €/t
RENEWABLES = ["solar", "wind_onshore", "wind_offshore", "hydro"]
# € per MW and year: the investment and fixed costs of Belyak, Gabriel, Khabarov and Oliveira
# (2023), spread over their lifetimes at their 5 % interest.
YEARLY_COST = {"wind_onshore": 111_700, "solar": 75_200, "wind_offshore": 280_200, "gas_cc": 80_600}


def text(dim, values):
    return dim, np.array(values, object)


def by_source(case, **values):
    """A value for every existing unit of these sources, and a blank elsewhere."""
    given = xr.DataArray([values.get(s, np.nan) for s in case["source"].values], dims="source")
    return (xr.zeros_like(case["capacity"]) + given).where(case["capacity"] > 0)


def battery(conduct=0, charge_efficiency=1):
    """Two hours with the prices 10 − Q and 22 − Q. F takes prices, with 4 MW at no cost. B has a
    battery of 10 MW and 10 MWh."""
    case = pencil_case([("F", "wind", "a", 4, 0), ("B", "wind", "a", 0, 0)])
    hours = xr.DataArray([1.0, 1.0], coords={"hour": [0, 1]})
    return case.assign(
        intercept=xr.ones_like(case["intercept"]) * hours.copy(data=[10.0, 22.0]),
        slope=case["slope"] * hours,
        availability=case["availability"] * hours,
        conduct=(case["firm"] == "B") * float(conduct),
        duration=("day", [2.0]),
        storage=text("storage", ["battery"]),
        storage_firm=text("storage", ["B"]),
        storage_node=text("storage", ["a"]),
        power=("storage", [10.0]),
        energy=("storage", [10.0]),
        charge_efficiency=("storage", [float(charge_efficiency)]),
    )


def building_monopoly():
    """The price is 13 − Q. F has 1 MW at cost 1, and may build at 4 €/h for each MW."""
    case = pencil_case([("F", "gas", "a", 1, 1)])
    return case.assign(investment_cost=by_source(case, gas=4 * 8760))


def subsidy_tie():
    """The price is 13 − Q. F's coal and gas tie at any subsidy to its rival's solar."""
    units = [("F", "coal", "a", 10, 1), ("F", "gas", "a", 10, 1), ("R", "wind", "a", 2, 1)]
    case = pencil_case(units)
    names = ["solar" if name == "wind" else name for name in case["source"].values]
    return case.assign_coords(source=text("source", names))


def nordic():
    return trilevel.load_case("nordic")


def yearly_water():
    case = nordic()
    return case.assign(annual_capacity_factor=by_source(case, hydro=0.5))


def daily_water():
    case = nordic()
    return case.assign(max_capacity_factor=by_source(case, hydro=0.5))


def must_run():
    case = nordic()
    return case.assign(
        min_output=by_source(case, nuclear=0.8), cost_slope=by_source(case, coal=0.005)
    )


def new_plants():
    case = nordic()
    return case.assign(investment_cost=by_source(case, **YEARLY_COST))


def nordic_projects():
    """Four lines that may grow, and four new links. Costs follow Belyak et al. (2023)."""
    lines = {"FI-SE": 8.08e6, "FI-BA": 7.53e6, "SE-BA": 12.13e6, "SE-NO": 3.53e6}
    links = {"FI-NO": 15.83e6, "FI-DK": 23.65e6, "NO-BA": 17.7e6, "DK-BA": 16.6e6}
    return nordic().assign(
        project=text("project", [*(f"{line} +500" for line in lines), *links]),
        project_capacity=("project", [500.0] * 4 + [700.0] * 4),
        project_cost=("project", [*lines.values(), *links.values()]),
        project_line=text("project", [*lines] + [""] * 4),
        project_from=text("project", [""] * 4 + [link[:2] for link in links]),
        project_to=text("project", [""] * 4 + [link[3:] for link in links]),
        project_reactance=("project", [np.nan] * 8),
    )


def totals(production, emissions, **more):
    return {"total_production": production, "total_emissions": emissions} | more


# name: (case, results at no tax). Each figure is exact; a list holds a variable's values in order.
PENCIL = {
    "price-taking battery": (battery, {"price": [14, 14], "total_production": 4}),
    "Cournot battery": (lambda: battery(conduct=1), {"price": [9, 15], "total_production": 4}),
    "lossy battery": (
        lambda: battery(charge_efficiency=0.5),
        {"price": [8.4, 16.8], "total_production": 3.4},
    ),
    "building monopoly": (building_monopoly, {"price": [9], "total_production": 4}),
}
MONOPOLY_BUILDS = 3  # MW
# At weight 0.5, with a subsidy to solar as the only instrument. The tie goes to gas.
SUBSIDY_TIE = totals(7, 2.5, rate=0)

# (case, tax, results)
AT_A_TAX = [
    (yearly_water, 0, totals(42_313.61, 4_435.39)),
    (must_run, 20, totals(44_911.15, 60.51)),
    (new_plants, 0, totals(45_801.13, 780.38)),
    (new_plants, 20, totals(45_314.83, 43.14)),
]
# (case, the best tax at weight 0.4, results to one decimal)
BEST_TAX = [
    (yearly_water, 44.83, totals(39_275.4, 288.8)),
    (daily_water, 35.72, totals(39_349.0, 538.9)),
]
# All that is built in `new_plants` at 20 €/t, in MW.
BUILT_AT_20 = {
    ("Denmark", "wind_onshore", "DK"): 4_446.8,
    ("Baltics", "wind_onshore", "BA"): 1_842.3,
}

# On the Nordic case, with no other tax: 30 €/MWh to RENEWABLES; 30 €/t in FI; a cap of 400 t/h.
SUBSIDY_OF_30 = totals(49_021.15, 603.56, surplus=5_701_142)
FI_TAX_OF_30 = totals(45_070.93, 1_309.88, surplus=5_472_955)
CAP_OF_400 = totals(44_697.72, 400)
PERMIT_PRICE = 12.3966

# What the regulator chooses: (aim, best objective). With the subsidy, it is at least that.
BEST_INSTRUMENTS = {
    "uniform tax": ({"damage": 50}, 5_498_842),
    "tax in FI": ({"damage": 50}, 5_407_461),
    "uniform tax, and a subsidy up to 20": ({"damage": 50}, 5_638_593),
    "one tax": ({"weight": 0.4}, 17_726.35),
    "a tax for each node": ({"weight": 0.4}, 17_741.807),
}
BEST_UNIFORM_TAX = 30.14  # at a damage of 50

# On `nordic_projects`. Operator: [(from this tax, it builds these)].
PLANS = {
    "rent": [
        (0, []),
        (6.72, ["SE-BA +500"]),
        (7.94, ["FI-SE +500", "SE-BA +500"]),
        (11.60, ["SE-BA +500"]),
        (19.69, ["DK-BA"]),
    ],
    "surplus": [
        (0, ["FI-SE +500", "FI-BA +500", "SE-BA +500", "FI-NO", "DK-BA"]),
        (4.45, ["FI-BA +500", "FI-NO", "NO-BA", "DK-BA"]),
    ],
}
# (operator, aim, best tax, objective, the best tax on today's grid, the objective at that tax)
# Welfare is net of the projects' cost.
BEST_WITH_PROJECTS = [
    ("rent", {"weight": 0.6}, 6.7242, 26_728.25, 13.49, 26_696.7),
    ("rent", {"weight": 0.4}, 19.21, 17_784.56, 22.64, 17_764.9),
    ("rent", {"damage": 50}, 19.21, 5_514_259, 30.14, 5_509_613),
    ("surplus", {"weight": 0.4}, 19.21, 17_926.12, 22.64, 17_926.12),
]

"""The entry points, on cases that can be checked with a pencil."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from draws import MARKETS
from pencil import pencil_case, switching_monopoly
from pytest import approx

import trilevel

both_methods = pytest.mark.parametrize("method", ["path", "qp"])


def output(result, dim):
    return result["production"].sum(set(result["production"].dims) - {dim}).to_series().to_dict()


@both_methods
@pytest.mark.parametrize("market", ["poolco", "bilateral"])
@pytest.mark.parametrize(
    ("tax", "clean", "dirty", "price"), [(0, 4, 4, 5), (3, 5, 2, 6), (6, 6, 0, 7), (8, 6, 0, 7)]
)
def test_duopoly(method, market, tax, clean, dirty, price):
    result = trilevel.equilibrium(trilevel.load_case("duopoly"), tax, market=market, method=method)
    assert output(result, "firm") == approx({"clean": clean, "dirty": dirty}, abs=1e-7)
    assert result["price"].item() == approx(price)


def test_duopoly_has_one_kink():
    curve = trilevel.frontier(trilevel.load_case("duopoly"))
    assert curve["tax"].values == approx([0, 6])
    assert curve["weight_min"].values == approx([2 / 3, 0])
    assert curve["weight_max"].values == approx([1, 2 / 3])


def test_a_tie_needs_no_tax():
    case = pencil_case([("F", "coal", "a", 10, 1), ("F", "wind", "a", 10, 1)])
    result = trilevel.solve(case, weight=0.4)
    assert result["tax"] == 0
    assert output(result, "source") == approx({"coal": 0, "gas": 0, "nuclear": 0, "wind": 6})
    assert trilevel.frontier(case).sizes["breakpoint"] == 1


def test_a_jump_has_two_entries_and_its_tax_gives_the_cleaner_one():
    case = switching_monopoly()
    curve = trilevel.frontier(case)
    assert curve["tax"].values == approx([0, 4, 4, 20])
    assert curve["total_production"].values == approx([6, 4, 4, 0])
    assert curve["total_emissions"].values == approx([6, 4, 2, 0])
    assert curve["event"].values[2] == "coal in a stops, day 1; gas in a starts, day 1"
    assert trilevel.equilibrium(case, 4)["total_emissions"] == approx(2)
    assert trilevel.equilibrium(case, 3.9999)["total_emissions"] == approx(4.00005)
    best = trilevel.solve(case, weight=0.4)
    assert (best["tax"], best["objective"]) == (approx(4), approx(0.4))


def test_equally_good_taxes_give_the_lowest():
    assert trilevel.solve(trilevel.load_case("duopoly"), weight=2 / 3)["tax"] == 0
    assert trilevel.solve(trilevel.load_case("duopoly"), weight=0)["tax"] == approx(6)


@both_methods
@pytest.mark.parametrize(("lines", "each"), [((), 6), ([("a", "b", 0)], 6), ([("a", "b", 1)], 8)])
def test_islands_are_markets_of_their_own(method, lines, each):
    units = [("A", "wind", "a", 20, 1), ("B", "wind", "b", 20, 1)]
    case = pencil_case(units, [("a", 13, 1), ("b", 13, 1)], lines)
    assert output(trilevel.equilibrium(case, 0, method=method), "firm") == approx(
        {"A": each, "B": each}
    )


@both_methods
@pytest.mark.parametrize("market", MARKETS)
def test_a_market_without_demand_produces_nothing(method, market):
    case = pencil_case([("A", "coal", "a", 5, 1), ("B", "wind", "b", 20, -3)])
    result = trilevel.equilibrium(case, 0, market=market, method=method)
    assert output(result, "firm") == approx({"A": 5, "B": 0})
    assert result["price"].sel(node="b").isnull()


@both_methods
@pytest.mark.parametrize("market", MARKETS)
def test_a_case_without_capacity_produces_nothing(method, market):
    case = trilevel.load_case("duopoly")
    case["capacity"] *= 0
    result = trilevel.equilibrium(case, 1, market=market, method=method)
    assert (result["production"].sum(), result["price"].item()) == (0, approx(13))
    assert trilevel.solve(case, 0.4, market=market)["tax"] == 0
    assert trilevel.frontier(case, market=market)["tax"].values.tolist() == [0]


@both_methods
def test_the_hub_is_the_first_node_with_demand(method):
    case = pencil_case(
        [("F", "wind", "a", 20, 1)], [("b", 13, 1), ("C", 13, 1)], [("a", "b", 9), ("b", "C", 1)]
    )
    result = trilevel.equilibrium(case, 0, market="competitive", method=method).squeeze("day")
    assert result["price"].sel(node=["a", "b", "C"]).values == approx([1, 5, 12])
    assert result["wheeling_fee"].sel(node=["a", "b", "C"]).values == approx([-4, 0, 7])
    assert result["congestion_rent"] == approx(9 * 4 + 1 * 7)
    assert result["congested"].all()


@both_methods
def test_a_link_joins_markets_and_respects_its_direction(method):
    links = {"link": ["dc"], "from": ["b"], "to": ["a"], "capacity": [9], "capacity_reverse": [2]}
    case = pencil_case([("F", "wind", "a", 30, 1)], [("a", 13, 1), ("b", 13, 1)], links=links)
    result = trilevel.equilibrium(case, 0, method=method)
    assert result["link_flow"].item() == approx(-2)
    assert result["link_congested"].item()
    assert result["total_production"] == approx(28 / 3)  # 13 − (Z − 2) − Z / 2 = 1, with ĥ = 1/2


def test_conduct_makes_a_price_taker():
    case = trilevel.load_case("duopoly").assign(conduct=("firm", [1, 0]))
    assert output(trilevel.equilibrium(case, 2), "firm") == approx({"clean": 2, "dirty": 8})


def test_the_case_is_left_alone_and_edits_count():
    case = trilevel.load_case("nordic")
    kept = case.copy(deep=True)
    before = trilevel.solve(case, 0.4)
    xr.testing.assert_identical(case, kept)
    case["reactance"].loc[{"line": "FI-SE"}] *= 3
    assert abs(trilevel.solve(case, 0.4)["flow"] - before["flow"]).max() > 100
    case["capacity"].loc[{"source": "coal"}] = -1
    for call in (
        trilevel.frontier,
        lambda c: trilevel.solve(c, 0.4),
        lambda c: trilevel.equilibrium(c, 0),
    ):
        with pytest.raises(trilevel.CaseError, match="coal"):
            call(case)


def test_a_result_is_labelled_and_has_no_hours_unless_the_case_has():
    result = trilevel.solve(trilevel.load_case("nordic"), 0.4)
    assert result["production"].dims == ("firm", "source", "node", "day")
    assert set(result.dims) == {"firm", "source", "node", "day", "line"}
    assert all("units" in variable.attrs for variable in result.data_vars.values())
    assert {"status", "method", "market", "residual", "seconds", "version", "format_version"} < set(
        result.attrs
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one aim"),
        ({"weight": 0.4, "damage": 80}, "exactly one aim"),
        ({"weight": 40}, "weight is 40.0. Give a finite number, from 0 to 1"),
        ({"weight": -0.1}, "weight is -0.1"),
        ({"weight": np.nan}, "weight is nan"),
        ({"weight": "0.4"}, "weight is '0.4'"),
        ({"weight": True}, "weight is True"),
        ({"damage": -1}, "damage is -1.0. Give a finite number, from 0 to"),
        ({"damage": 1e308}, "damage is 1e.308. Give a finite number, from 0 to"),
        ({"emission_cap": np.inf}, "emission_cap is inf"),
        ({"weight": 0.4, "min_renewable_share": 50}, "min_renewable_share is 50"),
        ({"weight": 0.4, "market": "pool"}, "Choose one of 'poolco'"),
        ({"weight": 0.4, "method": "qp"}, "Choose one of 'auto'"),
        ({"weight": 0.4, "solver": "scip"}, "The path needs no solver"),
        ({"weight": 0.4, "method": "mpec", "solver": "cplex"}, "Choose one of 'scip'"),
        ({"weight": 0.4, "method": "mpec", "time_limit": -1}, "time_limit is -1"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        trilevel.solve(trilevel.load_case("duopoly"), **arguments)


@both_methods
@pytest.mark.parametrize("tax", [-1, np.nan, np.inf, "23", [1, 1], [], [1, -2], None])
def test_a_bad_tax_is_refused(method, tax):
    with pytest.raises(ValueError, match="tax is"):
        trilevel.equilibrium(trilevel.load_case("duopoly"), tax, method=method)


@pytest.mark.parametrize(
    "tax",
    [
        {2030: 10, 2040: 30},
        xr.DataArray([10, 20, 30], {"day": ["1", "2", "3"]}),
        pd.Series([10, 20, 30], ["1", "2", "3"]),
        pd.Series([10, 20], pd.Index(["FI", "SE"], name="node")),
        pd.DataFrame({2030: [10], 2040: [30]}),
    ],
)
def test_taxes_by_label_are_no_list_of_taxes(tax):
    with pytest.raises(ValueError, match=r"keyed by labels.* Give a list"):
        trilevel.equilibrium(trilevel.load_case("nordic"), tax)


def test_a_frontiers_taxes_are_a_list():
    case = trilevel.load_case("duopoly")
    taxes = trilevel.frontier(case)["tax"]
    for each in (taxes, taxes.to_pandas()):
        assert trilevel.equilibrium(case, each)["total_emissions"].values == approx([4, 0])


@pytest.mark.parametrize("name", ["nordic", "nordic-projects"])
def test_the_path_stops_at_its_time_limit(name):
    case = trilevel.load_case(name)
    result, curve = trilevel.solve(case, 0.4, time_limit=0), trilevel.frontier(case, time_limit=0)
    assert result.attrs["status"] == curve.attrs["status"] == "time_limit"
    assert result["tax"].isnull() and not curve.sizes["breakpoint"]


def test_a_huge_tax_is_fine():
    assert trilevel.equilibrium(trilevel.load_case("duopoly"), 1e15)["total_production"] == approx(
        6
    )


def test_the_path_loads_no_heavy_library():
    code = "import sys, trilevel as t; t.solve(t.load_case('nordic'), 0.4); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"linopy", "highspy", "pyscipopt", "matplotlib", "cartopy", "openpyxl", "pypsa"}
    assert "trilevel.lcp.kernel" in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())

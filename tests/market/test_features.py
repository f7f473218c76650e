"""Storage, investment and the other features, by pencil and against published figures."""

import numpy as np
import pytest
import rich_draws
import variants
from draws import MARKETS
from pencil import pencil_case
from pytest import approx

import trilevel
from trilevel.dispatch import Request


@pytest.mark.parametrize("method", ["path", "qp"])
@pytest.mark.parametrize("name", variants.PENCIL)
def test_pencil_cases(name, method):
    make, right = variants.PENCIL[name]
    result = trilevel.equilibrium(make(), 0, method=method)
    for variable, values in right.items():
        assert result[variable].values.ravel() == approx(np.ravel(values), abs=1e-8)
    if "investment" in result:
        assert result["investment"].sum() == approx(variants.MONOPOLY_BUILDS)
        assert result["profit"].item() == approx(4 * (9 - 1) - 3 * 4)


def test_a_cournot_battery_moves_less_and_earns_the_spread():
    result = trilevel.equilibrium(variants.battery(conduct=1), 0)
    assert result["storage_output"].values.ravel() == approx([-3, 3])
    assert np.diff(result["storage_level"].values.ravel()) == approx(-3)
    assert result["profit"].sel(firm=result["storage_firm"].item()) == approx(3 * (15 - 9) / 2)


@pytest.mark.parametrize(("make", "tax", "right"), variants.AT_A_TAX)
def test_nordic_variants(make, tax, right):
    result = trilevel.equilibrium(make(), tax)
    assert {name: result[name].item() for name in right} == approx(right, rel=1e-5, abs=0.005)
    if make is variants.new_plants and tax:
        built = result["investment"].to_series()
        assert built[built > 1e-6].to_dict() == approx(variants.BUILT_AT_20, abs=0.05)


@pytest.mark.parametrize(("make", "tax", "right"), variants.BEST_TAX)
def test_the_best_tax_with_water(make, tax, right):
    """Those taxes come from a grid, and hold to 0.02 €/t; the totals are those at that tax."""
    assert trilevel.solve(make(), 0.4)["tax"].item() == approx(tax, abs=variants.TAXES)
    near = trilevel.equilibrium(make(), [tax - variants.TAXES, tax + variants.TAXES])
    for name, value in right.items():
        assert near[name].min() - 0.05 <= value <= near[name].max() + 0.05


METHODS = ["path", "search", "mpec", "strong-duality", "lcp"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("other", [50, np.inf])
@pytest.mark.slow
def test_a_negative_reactance_and_an_unlimited_line(method, other):
    lines = [("A", "M", other), ("M", "B", other), ("A", "B", 10)]
    case = pencil_case([("F", "wind", "A", 99, 1)], [("B", 100, 1)], lines)
    case["reactance"].loc[{"line": ["A-M", "M-B"]}] = [2, -1]
    result = trilevel.solve(case, 0.5, method=method, market="competitive")
    assert result["flow"].values.ravel() == approx([10, 10, 10], abs=1e-4)
    assert result["congested"].values.ravel().tolist() == [False, False, True]
    assert result["line_price"].sel(line="A-B").item() == approx(2 * 79, abs=1e-3)


def test_reactances_that_cancel_are_refused():
    lines = [("A", "M", 9), ("M", "B", 9), ("A", "B", 9)]
    case = pencil_case([("F", "wind", "A", 99, 1)], [("B", 100, 1)], lines)
    case["reactance"].loc[{"line": "M-B"}] = -2
    with pytest.raises(trilevel.CaseError, match="negative reactance of 'M-B' cancels"):
        trilevel.equilibrium(case, 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_a_negative_emission_rate_earns_the_tax(method):
    case = pencil_case([("F", "coal", "a", 50, 120)], [("a", 150, 1)])
    case["emissions"] *= -1
    result = trilevel.equilibrium(case, 60, market="competitive")
    assert [result["total_emissions"], result["tax_revenue"]] == approx([-50, -3000])
    assert trilevel.frontier(case, market="competitive")["total_emissions"].values == approx(
        [-30, -50]
    )
    best = trilevel.solve(case, 0.5, market="competitive", method=method)
    assert best["objective"].item() == approx(50, rel=1e-5)
    assert best["tax"].item() == approx(20, abs=0.02)


@pytest.mark.parametrize("method", ["path", "search", "mpec"])
def test_demand_that_no_plant_can_serve_is_infeasible(method):
    case = pencil_case([("F", "coal", "a", 10, 1)], lines=[("a", "b", 3)])
    case["fixed"].loc[{"node": "b"}] = 4
    result = trilevel.solve(case, 0.5, method=method)
    assert result.attrs["status"] == "infeasible"
    assert "'clearing' at node b, day 1" in result.attrs["reason"]
    assert result["price"].isnull().all()
    with pytest.raises(trilevel.CaseError, match="'b' has only fixed demand"):
        trilevel.solve(case, 0.5, market="bilateral")


@pytest.mark.parametrize("method", ["strong-duality", "lcp"])
@pytest.mark.parametrize(
    ("make", "name"),
    [
        (variants.battery, "power"),
        (variants.must_run, "min_output"),
        (variants.new_plants, "invest"),
    ],
)
def test_the_papers_models_refuse_newer_features_by_name(method, make, name):
    with pytest.raises(ValueError, match=f"cannot hold .*{name}"):
        trilevel.solve(make(), 0.4, method=method)


@pytest.mark.filterwarnings("error")
def test_the_model_can_be_solved_by_linopy_itself():
    model = trilevel.market_model(trilevel.load_case("duopoly"), tax=3)
    model.solve("highs", output_flag=False, time_limit=10)
    assert model.solution["production"].sum(["source", "node", "day"]).values == approx(
        [5, 2], abs=1e-4
    )
    assert model.constraints["clearing"].dual.item() == approx(6, abs=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_every_variable_and_row_can_be_put_into_words(seed):
    run = Request(rich_draws.draw(seed), MARKETS[seed])
    names = {run.kkt.describe(0, index)[0] for index in range(len(run.kkt.order))}
    assert any(name.startswith("investment in ") for name in names)
    assert not any("{" in name for name in names)


def test_the_frontier_says_when_investment_stops():
    case = variants.building_monopoly()
    case["emissions"] = case["emissions"] * 0 + 1
    assert "investment in " in trilevel.frontier(case)["event"].values[1]


@pytest.mark.parametrize("method", ["path", "search", "mpec"])
def test_a_cap_below_zero(method):
    case = pencil_case([("F", "coal", "a", 50, 120)], [("a", 150, 1)])
    case["emissions"] *= -1  # it captures 30 t/h and one more for each €/t, up to 50
    met, missed = (
        trilevel.solve(case, emission_cap=cap, market="competitive", method=method)
        for cap in (-40, -60)
    )
    assert met["tax"].item() == approx(10, rel=1e-3)
    assert missed.attrs["status"] == "infeasible"

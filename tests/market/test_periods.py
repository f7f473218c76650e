"""Years and scenarios: by pencil, against the periods apart, and against a separate QP."""

import os

import numpy as np
import oracle
import pandas as pd
import pytest
import rich_draws
import xarray as xr
from pencil import pencil_case, two_towns
from pytest import approx

import trilevel
from trilevel import Subsidy, Tax

TOTALS = ["total_production", "total_emissions", "surplus"]
EVERYTHING = rich_draws.ALL | rich_draws.PRACTICE


def monopoly(intercept, cost=2, **columns):
    """Wind that is yet to be built, at `cost` €/h for a MW."""
    case = pencil_case([("F", "wind", "a", 0, 0)], demand=[("a", intercept, 1)])
    values = {"investment_cost": 8760 * cost, **columns}
    return case.assign({name: 0 * case["cost"] + x for name, x in values.items()})


def two_years(first, second):
    return trilevel.combine({"a": first, "b": second}, year=[2030, 2040])


def by_year(result):
    return result["investment"].sum(["firm", "source", "node"]).values


def growing(case, **settings):
    later = case.assign(slope=case["slope"] / 1.3, emissions=case["emissions"] * 0.9)
    return trilevel.combine({"2040": later, "2030": case}, [2040, 2030], [1, 3], **settings)


@pytest.mark.parametrize(
    ("first", "second", "built", "stands"),
    [
        (monopoly(10), monopoly(14), [4, 2], [4, 6]),
        (monopoly(14), monopoly(10), [5, 0], [5, 5]),  # it pays for both years: 14 + 10 − 4 K = 4
        (monopoly(14, lifetime=10), monopoly(10), [6, 4], [6, 4]),
        (monopoly(14, lifetime=11), monopoly(10), [5, 0], [5, 5]),
        (monopoly(10), monopoly(14, cost=4), [5, 0], [5, 5]),  # early capacity keeps its cost
        (monopoly(10), monopoly(14, cost=np.nan), [5, 0], [5, 5]),
        (monopoly(10, cost=np.nan), monopoly(14), [0, 6], [0, 6]),
        (monopoly(10, max_investment=3), monopoly(14, max_investment=5), [3, 2], [3, 5]),
    ],
)
def test_dated_investment_by_pencil(first, second, built, stands):
    result = trilevel.equilibrium(two_years(first, second), 0)
    assert result["year"].values.tolist() == [2030, 2040]
    assert by_year(result) == approx(built, abs=1e-9)
    assert result["period_capacity"].sum(["firm", "source", "node"]).values == approx(stands)


def test_scenarios_share_what_is_built():
    case = trilevel.combine({"low": monopoly(10), "high": monopoly(18)}, weight=[1, 1])
    result = trilevel.equilibrium(case, 0)
    # In the low one 5 MW are enough, so the last MW earns only in the other: (18 − 2 K) / 2 = 2.
    assert by_year(result) == approx(7) and result["period_production"].values == approx([5, 7])
    assert trilevel.accounts(result, "period")["firms"].values == approx([25 - 14, 77 - 14])


@pytest.fixture(scope="module")
def years():
    return trilevel.load_case("nordic-years")


@pytest.mark.parametrize(
    ("lifetime", "tax", "totals", "emitted", "built"),
    [
        (np.nan, Tax(rate=20), [50_775.72, 363.26, 6_139_866], [43.14, 577.84, 841.69], 4_590.1),
        (15, Tax(rate=20), [50_775.72, 363.26, 6_139_866], [43.14, 577.84, 841.69], 10_879.2),
        (
            np.nan,
            Tax(rate=10, growth=0.05),
            [50_904.97, 426.00, 6_142_249],
            [206.27, 631.26, 667.46],
            5_561.1,
        ),
    ],
)
def test_the_nordic_years(years, lifetime, tax, totals, emitted, built):
    result = trilevel.equilibrium(years.assign(lifetime=lifetime), 0, instruments=[tax])
    assert [result[name].item() for name in TOTALS] == approx(totals, rel=1e-7, abs=0.005)
    assert result["period_emissions"].values == approx(emitted, abs=0.005)
    assert by_year(result) == approx([6_289.2, 6_395.3, built], abs=0.05)


@pytest.mark.parametrize(
    ("growth", "method", "rate", "welfare"),
    [(0, "path", 42.44, 6_123_051), (0.05, "auto", 22.64, 6_123_432)],
)
def test_the_best_level_and_rising_tax(years, growth, method, rate, welfare):
    result = trilevel.solve(years, damage=50, instruments=[Tax(growth=growth)], method=method)
    assert result["rate"].item() == approx(rate, abs=0.005)
    assert result["objective"].item() == approx(welfare, abs=0.5)
    assert result["tax"].dims == ("period",) * bool(growth)
    assert result["tax"].max() == approx(result["rate"].item() * (1 + growth) ** 20)


def test_a_wet_and_a_dry_year(years):
    first = years.sel(period="2030", drop=True)
    rains = {"wet": 0.6, "dry": 0.4}
    hydro = xr.where(first["source"] == "hydro", 1, np.nan)
    cases = {name: first.assign(annual_capacity_factor=x * hydro) for name, x in rains.items()}
    case = trilevel.combine(cases, weight=[0.7, 0.3])
    both = trilevel.equilibrium(case, [20, 68.81])
    at_20, best = both.sel(tax=20), trilevel.solve(case, damage=50)
    assert at_20["investment"].sum() == approx(14_064.9, abs=0.05)
    assert at_20["total_production"] == approx(42_899.15, abs=0.005)
    assert at_20["period_emissions"].values == approx([118.72, 1_030.91], abs=0.005)
    # Nothing emits from 36.50 on, so every higher tax is as good, and the lowest is returned.
    assert best["objective"] == approx(5_176_577, abs=0.5) and best["tax"] == approx(36.5, abs=0.01)
    assert both["surplus"].sel(tax=68.81) == approx(best["objective"].item(), rel=1e-12)


def test_hotellings_taxes_meet_the_budget_that_they_came_from(years):
    def budget(model, case):
        emitted = model["production"] * (case["emissions"] * case["weight"])
        model.add_constraints(emitted.sum() <= 1200, name="carbon")

    capped = trilevel.equilibrium(years, 0, extend=budget)
    taxes = capped["carbon"] / years["period_weight"]
    taxed = trilevel.equilibrium(years, taxes)
    assert taxed["tax"].values == approx(taxes.values) and (taxes.diff("period") > 0).all()
    assert taxed["period_emissions"].sum() == approx(1200, rel=1e-7)
    by_rule, by_tax = (trilevel.accounts(x, "period") for x in (capped, taxed))
    assert by_rule["rules"].values == approx(by_tax["state"].values, abs=1e-3)
    assert by_rule["welfare"].values == approx(by_tax["welfare"].values, rel=1e-9)


@pytest.mark.parametrize(("seed", "count"), [(3, 1), (3, 2), (4, 2)])
def test_one_period_or_equal_scenarios_are_the_plain_case(seed, count):
    plain = rich_draws.draw(seed, EVERYTHING) if seed == 4 else trilevel.load_case("nordic")
    case = trilevel.combine(dict.fromkeys(range(count), plain))
    one, other = (trilevel.solve(each, damage=40) for each in (plain, case))
    for name in ("tax", "objective", *TOTALS, "consumption"):
        assert abs(other[name] - one[name]).max() < 1e-7 * (1 + abs(one[name]).max())


@pytest.mark.parametrize("market", ["poolco", "bilateral"])
def test_without_investment_each_period_is_as_if_alone(market):
    case = growing(trilevel.load_case("nordic"))
    case["conduct"].loc[{"period": "2040"}] = 0.5
    case["line_capacity"].loc[{"period": "2040", "line": "FI-SE"}] *= 2
    taxes = {"2030": 11.0, "2040": 37.0}
    result = trilevel.equilibrium(case, taxes, market=market)
    table = trilevel.accounts(result, "period", 50)
    for period, tax in taxes.items():
        alone = trilevel.equilibrium(case.sel(period=period, drop=True), tax, market=market)
        for name in ("tax", "production", "price", "flow", "markup", "emissions"):
            assert result[name].sel(period=period).values == approx(alone[name].values, abs=1e-6)
        for name, value in trilevel.accounts(alone, damage=50).sum().items():
            assert table[name].sel(period=period) == approx(value.item(), abs=1e-4)


@pytest.mark.parametrize("seed", range(int(os.environ.get("TRILEVEL_CASES", 3))))
@pytest.mark.slow
def test_random_periods_against_a_separate_qp(seed):
    case, market = rich_draws.over_periods(seed, EVERYTHING), ["poolco", "bilateral"][seed % 2]
    taxes = np.random.default_rng(seed).uniform(0, 60, 3)
    result = trilevel.equilibrium(case, pd.Series(taxes, case["period"].values), market=market)
    right = oracle.over_periods(case, taxes, market)
    table, weight = trilevel.accounts(result, "period", 0), result["period_weight"].values
    assert result["period_production"].values == approx(right.production, rel=1e-6, abs=0.05)
    assert result["period_emissions"].values == approx(right.emissions, rel=1e-6, abs=0.05)
    assert table["welfare"].values == approx(right.surplus, rel=1e-6, abs=1)
    for name, value in trilevel.accounts(result, "node", 0).sum().items():
        assert table[name].values @ weight == approx(value.item(), rel=1e-9, abs=1e-4)


@pytest.mark.slow
def test_the_search_and_the_mpec_agree_with_the_path():
    case = growing(two_towns().assign(investment_cost=two_towns()["cost"] * 0 + 2e5))
    exact = trilevel.solve(case, damage=60)
    assert exact["investment"].sum() > 1 and exact["tax"] > 1
    for method in ("search", "mpec"):
        found = trilevel.solve(case, damage=60, method=method, time_limit=60)
        assert found["objective"] == approx(exact["objective"].item(), rel=1e-4)


def test_an_instrument_holds_only_in_its_periods():
    case = growing(two_towns())
    subsidy = Subsidy(sources="gas", periods=2040, rate=8, growth=-0.1)
    result = trilevel.equilibrium(case, 3, instruments=[subsidy, Tax(periods=["2030"], rate=2)])
    assert result["tax"].to_series().to_dict() == {"2040": 3, "2030": 5}
    assert result["instrument"][0] == "subsidy to gas in 2040 falling by 10 %"
    paid = [Subsidy(sources="gas", rate=8 * 0.9**10)]
    later = trilevel.equilibrium(case.sel(period="2040", drop=True), 3, instruments=paid)
    assert result["production"].sel(period="2040").values == approx(later["production"].values)


@pytest.mark.slow
def test_a_game_projects_a_floor_and_calibration_hold_periods():
    projects = {"project": ["more"], "line": "A-B", "capacity": 300, "cost": 8760}
    calls = [
        (two_towns(), lambda x: trilevel.nash(x, {"A": 40, "B": 40})["rate"]),
        (two_towns(), lambda x: trilevel.calibrate(x, 70)["conduct"].max()),
        (two_towns(), lambda x: trilevel.solve(x, damage=30, zone="A")["objective"]),
        (two_towns(projects=projects), lambda x: trilevel.solve(x, 0.4)["objective"]),
        (trilevel.load_case("nordic"), lambda x: trilevel.solve(x, 1, min_renewable_share=0.3).tax),
    ]
    for plain, call in calls:  # each day as a period of its own is the same market
        days = {day: plain.sel(day=[day]).assign_coords(day=["1"]) for day in plain["day"].values}
        case = trilevel.combine(days, weight=plain["weight"].values)
        assert call(case).values == approx(call(plain).values, rel=1e-6)


def test_a_frontier_names_the_period_of_each_event():
    events = trilevel.frontier(growing(trilevel.load_case("duopoly")))["event"].values
    assert "day 1 of 2030" in events[1] and "day 1 of 2040" in events[2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tax": {"2030": 1}}, "names '2030'. Give one for each of '2040', '2030'"),
        ({"tax": pd.Series({2030: 1})}, "Give one for each of"),
        ({"tax": xr.DataArray([1, 2], {"year": [2030, 2050]})}, "Give one for each of"),
        ({"tax": {2030: 1, 2040: -1}}, "The tax of 2040 is -1"),
        ({"tax": 0, "instruments": [Tax(periods=[2050], rate=1)]}, "has no period '2050'"),
        ({"weight": 0.4, "method": "lcp"}, "'lcp' cannot hold 'periods'"),
        ({"weight": 0.4, "method": "search", "instruments": [Tax(growth=0.1)]}, "level, uniform"),
    ],
)
def test_what_periods_cannot_hold_is_refused(settings, message):
    call = trilevel.equilibrium if "tax" in settings else trilevel.solve
    with pytest.raises(ValueError, match=message):
        call(growing(two_towns()), **settings)


def test_some_periods_of_a_result_do_not_pass_for_a_result():
    result = trilevel.equilibrium(growing(two_towns()), 5)
    for part in (result.sel(period="2030", drop=True), result.sel(period=["2030"])):
        for use in (trilevel.accounts, trilevel.plot.portfolio):
            with pytest.raises(ValueError, match="lost periods"):
                use(part)


def test_a_list_of_taxes_keeps_each_periods_whole_tax():
    result = trilevel.equilibrium(
        growing(two_towns()), [0, 10], instruments=[Tax(rate=1, growth=1)]
    )
    assert result["period_tax"].values.tolist() == [[1024, 1], [1034, 11]]


def test_what_needs_periods_or_years_says_so():
    plain = two_towns()
    for case in (plain, trilevel.combine({"wet": plain, "dry": plain})):
        with pytest.raises(ValueError, match="growth needs years"):
            trilevel.solve(case, 0.4, instruments=[Tax(growth=0.05)])
    with pytest.raises(ValueError, match="selects no period"):
        trilevel.solve(plain, 0.4, instruments=[Tax(periods=["2030"])])
    with pytest.raises(ValueError, match="Give a finite number, from -1 to 1"):
        Tax(growth=5)
    with pytest.raises(ValueError, match="has no periods"):
        trilevel.accounts(trilevel.equilibrium(plain, 0), "period")


def test_calibrate_takes_taxes_by_period_in_each_form_that_equilibrium_does():
    case = trilevel.combine(dict.fromkeys(["a", "b"], trilevel.load_case("duopoly")))
    observed = trilevel.equilibrium(case.assign(conduct=case["conduct"] / 2), {"a": 1, "b": 2})
    price = observed["price"].weighted(observed["consumption"]).mean().item()
    for tax in (observed["tax"], observed["tax"].to_series()):
        assert trilevel.calibrate(case, price, tax)["conduct"].values == approx(0.5)
    with pytest.raises(ValueError, match="tax is a list"):
        trilevel.calibrate(case, price, [1, 2])

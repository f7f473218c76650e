"""Poor nodes, outages, spills and huge limits: alone by pencil, and together against a QP."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracle
import pytest
import rich_draws
import xarray as xr
from draws import MARKETS
from pencil import pencil_case, two_towns
from pytest import approx

import trilevel
from trilevel.market.parameters import papers_market

pytestmark = pytest.mark.filterwarnings("error")
both_methods = pytest.mark.parametrize("method", ["path", "qp"])


def poor_town():
    demand = [("A", 200, 0.2), ("B", 30, 0.05)]
    return pencil_case([("f", "coal", "A", 1000, 20)], demand, [("A", "B", np.inf)])


@pytest.mark.parametrize("method", ["path", "search", "mpec"])
def test_consumers_never_sell(method):
    result = trilevel.solve(poor_town(), damage=80, market="competitive", method=method)
    assert result["objective"].item() == approx(25_000, rel=1e-4)
    assert result["tax"].item() == approx(80, abs=1e-6 if method == "path" else 1)
    assert result["consumption"].values.ravel() == approx(
        [5 * (180 - result["tax"].item()), 0], abs=1e-3
    )


@both_methods
def test_a_node_that_buys_nothing_has_the_markets_price(method):
    result = trilevel.equilibrium(poor_town(), 0, method=method)
    assert result["consumption"].values.ravel() == approx([750, 0])
    assert result["price"].values.ravel() == approx([50, 50])
    assert result["consumer_surplus"].values == approx([0.1 * 750**2, 0])
    assert result["profit"].item() == approx(30 * 750)


@both_methods
@pytest.mark.parametrize("market", MARKETS)
def test_where_nobody_buys_the_price_is_the_lowest_that_clears(method, market):
    result = trilevel.equilibrium(poor_town(), 500, market=market, method=method)
    assert result["consumption"].values.ravel() == approx([0, 0], abs=1e-7)
    assert result["price"].values.ravel() == approx([200, 30 if market == "bilateral" else 200])


@pytest.mark.parametrize("market", MARKETS)
def test_fixed_demand_is_not_sold_back(market):
    case = pencil_case([("f", "coal", "a", 50, 20)])
    case["fixed"][:] = 4
    result = trilevel.equilibrium(case, 0, market=market)
    assert result["consumption"].item() == approx(4)
    assert result["price"].item() == approx(20 if market == "competitive" else 24)


def test_a_large_grid_bounds_only_the_nodes_at_risk(monkeypatch):
    case = trilevel.random_case(2, 3, 6, 3, seed=3)
    case["intercept"] = case["intercept"] * xr.DataArray([1, 0.3, 1, 0.5, 1, 0.7], dims="node")
    right = trilevel.frontier(case, extend=lambda model, case: None)
    monkeypatch.setattr("trilevel.methods.tracing.AT_RISK", 0)
    curve = trilevel.frontier(case)
    assert any("demand in" in event for event in curve["event"].values)
    for name in ("tax", "total_production", "surplus"):
        assert curve[name].values == approx(right[name].values)


@pytest.mark.parametrize("method", ["strong-duality", "lcp"])
@pytest.mark.slow
def test_the_papers_models_refuse_a_path_on_which_consumers_would_sell(method):
    with pytest.raises(ValueError, match=r"those of node 'B' would .* method='path'"):
        trilevel.solve(poor_town(), 0.4, method=method)
    with papers_market():
        path, printed = (trilevel.solve(poor_town(), 0.6, method=x) for x in ("path", method))
    assert printed["objective"].item() == approx(path["objective"].item(), rel=1e-6)
    assert path["consumption"].values.ravel() == approx([790, -240])


def with_outage(case, line, day):
    is_out = (case["line"] == line) & (case["day"] == day)
    return case.assign(line_capacity=case["line_capacity"] * ~is_out)


@pytest.mark.parametrize(
    ("name", "market"), [("nordic", "poolco"), ("two towns", "poolco"), ("two towns", "bilateral")]
)
def test_a_line_that_is_out_for_a_day_is_as_no_line_that_day(name, market):
    case, line = (
        (two_towns(), "A-B") if name == "two towns" else (trilevel.load_case(name), "FI-SE")
    )
    result = trilevel.equilibrium(with_outage(case, line, "1"), 0, market=market)
    for day, alone in (("1", case.drop_sel(line=line)), ("2", case)):
        right = trilevel.equilibrium(alone.sel(day=[day]), 0, market=market)
        for x in ("price", "wheeling_fee", "consumption", "flow"):
            xr.testing.assert_allclose(
                result[x].sel(right[x].indexes).variable, right[x].variable, atol=1e-7
            )
    assert not result["congested"].sel(line=line, day="1")
    if (name, market) == ("nordic", "poolco"):
        assert result["flow"].sel(line="SE-BA", day="1") == approx(700)


@both_methods
def test_a_branch_without_capacity_joins_nothing(method):
    closed = {"from": "A", "to": "B", "capacity": [0]}
    by_link = two_towns(lines=None, links=closed | {"link": "K"})
    by_line = two_towns(lines=closed | {"line": "L", "reactance": 1})
    for case, flow in ((by_link, "link_flow"), (by_line, "flow")):
        result = trilevel.equilibrium(case, 0, method=method)
        assert result["total_emissions"].item() == approx(329.167, abs=5e-4)
        assert result[flow].values.tolist() == [[0, 0]]


def test_a_project_puts_a_line_in_service():
    project = {"project": ["repair"], "line": "A-B", "capacity": 200, "cost": 1}
    case = two_towns(projects=project).assign(line_capacity=0)
    result = trilevel.equilibrium(case, 0, operator="surplus")
    assert result["built"].item() and result["total_emissions"] == approx(406.667, abs=5e-4)


def test_market_power_against_fixed_demand_alone_is_refused():
    case = two_towns()
    at_b = case["node"] == "B"
    case = case.assign(
        {x: case[x].where(~at_b) for x in ("intercept", "slope")} | {"fixed": 100 * at_b}
    )
    with pytest.raises(trilevel.CaseError, match=r"node 'B' has only fixed demand, so firm 'g'"):
        trilevel.equilibrium(case.drop_sel(line="A-B"), 0)
    with pytest.raises(trilevel.CaseError, match="only fixed demand on day '2'"):
        trilevel.equilibrium(with_outage(case, "A-B", "2"), 0)
    case["conduct"].loc["g"] = 0
    result = trilevel.equilibrium(case.drop_sel(line="A-B"), 10)
    assert result["price"].sel(node="B").values == approx([54, 54])


def with_store(inflow=0, **store):
    row = {"storage": ["S"], "firm": "f", "node": "A", "cycle": "day"} | store
    days = {"day": [1, 2], "weight": [1, 3], "duration": 3}
    return two_towns(hours=True, storage=row, days=days).assign(inflow=inflow)


@pytest.mark.parametrize("method", ["path", "search", "mpec"])
@pytest.mark.parametrize(
    ("energy", "levels", "spills"),
    [(1000, [120, 140, 160], [0] * 3), (130, [120, 130, 130], [0, 10, 20])],
)
@pytest.mark.slow
def test_a_lake_spills_as_late_as_it_can(method, energy, levels, spills):
    lake = {"power": 8, "charge_power": 0, "discharge_efficiency": 0.8, "initial": 100}
    case = with_store(30, energy=energy, **lake).sel(day=["1"])
    result = trilevel.solve(case, 0.9, method=method, time_limit=60).squeeze()
    assert result["storage_level"].values == approx(levels, abs=1e-2)
    assert result["storage_spill"].values == approx(spills, abs=1e-2)


@both_methods
@pytest.mark.parametrize(("efficiency", "charge"), [(0.8, 10), (1, 0)])
def test_a_full_battery_shows_what_it_burns_at_a_negative_price(method, efficiency, charge):
    battery = {"storage": ["S"], "firm": "F", "node": "a", "power": 10, "energy": 5, "initial": 5}
    battery |= {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    case = pencil_case([("F", "wind", "a", 100, -30)], storage=battery)
    result = trilevel.equilibrium(case, 0, market="competitive", method=method)
    assert result["price"].item() == approx(-30)
    assert result["storage_charge"].item() == approx(charge, abs=1e-7)
    assert result["storage_output"].item() == approx(charge * (efficiency**2 - 1), abs=1e-7)


@pytest.mark.parametrize("method", ["search", "mpec"])
@pytest.mark.parametrize("ramp", [np.nan, 0.5])
@pytest.mark.slow
def test_a_huge_limit_is_as_none(method, ramp):
    case = two_towns(hours=True).sel(day=["1"]).assign(line_capacity=1e30, ramp=ramp)
    case["capacity"].loc[{"firm": "f", "source": "coal", "node": "A"}] = 1e12
    exact, found = (trilevel.solve(case, damage=50, method=x) for x in ("path", method))
    assert found["objective"].item() == approx(exact["objective"].item(), rel=1e-4)


def test_a_singular_basis_is_no_crash():
    case = trilevel.load_case(Path(__file__).parents[1] / "inputs" / "infeasible")
    assert trilevel.solve(case, 0.35, market="bilateral", workers=1).attrs["status"] == "infeasible"


@pytest.mark.slow
def test_nor_is_one_that_only_its_numbers_make_singular():
    """Two lossless batteries can swap their work. glibc fills fresh memory, so a bad read shows."""
    script = """
import trilevel
case = trilevel.load_case("nordic-hourly").isel(day=[0, 1]).assign_coords(storage=["a", "b"])
stores = {"storage_node": ["BA", "DK"], "power": [1300.0, 2000], "energy": [4000.0, 9000]}
case = case.assign({name: ("storage", values) for name, values in stores.items()})
case["storage_firm"] = "storage", [case["firm"].values[0]] * 2
for tax, method in ((0, "path"), (60, "path"), (20, "path"), (20, "qp")):
    print(trilevel.equilibrium(case, tax, method=method)["total_production"].item())
"""
    env = os.environ | {"MALLOC_PERTURB_": "85"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=env, timeout=300)
    *_, path, qp = map(float, printed.split())
    assert path == approx(qp)


def test_joined_results_do_not_borrow_each_others_damage():
    low, high, weighted = (
        trilevel.solve(two_towns(), **aim)
        for aim in ({"damage": 10}, {"damage": 60}, {"weight": 1})
    )
    for pair in ([low, high], [weighted, low], [low, weighted]):
        joined = xr.concat(pair, "run", data_vars="all", coords="minimal", compat="override")
        with pytest.raises(ValueError, match="Give accounts a damage"):
            trilevel.accounts(joined)
        assert trilevel.accounts(joined, damage=0)["welfare"].sum("zone").values == approx(
            joined["surplus"].values
        )
    same = xr.concat([low, low], "run", data_vars="all", coords="minimal", compat="override")
    assert trilevel.accounts(same)["welfare"].sum("zone").values == approx(low["objective"].item())
    with pytest.raises(ValueError, match="A frontier holds only totals"):
        trilevel.accounts(trilevel.frontier(two_towns()))


@pytest.mark.parametrize("seed", range(int(os.environ.get("TRILEVEL_CASES", 6))))
def test_awkward_features_together(seed):
    market, rng = MARKETS[seed % 3], np.random.default_rng(seed)
    features = {"ties", "islands", "closed_lines", "links", "conduct", "poor_nodes"}
    if seed % 4:  # or else the closed form holds it
        features |= {"hours", "outages", "storage", "budgets", "annual_budgets", "fixed"}
    case, tax = rich_draws.draw(seed, features), rng.uniform(0, 150)
    result = trilevel.equilibrium(case, tax, market=market, method=("path", "qp")[seed % 5 == 4])
    other = oracle.equilibrium(case, tax, market)
    assert abs(result["consumption"] - other.consumption).max() < 0.03
    assert result["total_emissions"].item() == approx(other.total_emissions, abs=0.03)
    assert result["surplus"].item() == approx(other.surplus, rel=1e-6, abs=1)
    assert trilevel.accounts(result)["welfare"].sum() == approx(result["surplus"].item(), abs=1e-4)
    for firm in case["firm"].values:
        assert oracle.best_response_gain(case, result, firm, market) < 1e-2

    def assert_within(values, low, high):
        assert not ((values < low - 1e-5) | (values > high + 1e-5)).any(), values.name

    assert_within(result["consumption"], case["fixed"].fillna(0), np.inf)
    assert_within(result["production"], 0, case["capacity"] * case["availability"])
    surplus = result["production"].sum(["firm", "source"]) - result["consumption"]
    for kind, name in (("line", "flow"), ("link", "link_flow")):
        if kind in case.dims:
            forward = case[f"{kind}_capacity"]
            assert_within(result[name], -case[f"{kind}_capacity_reverse"].fillna(forward), forward)
            arrives = 1.0 * (case[f"{kind}_to"] == case["node"]) - (
                case[f"{kind}_from"] == case["node"]
            )
            surplus = surplus + (result[name] * arrives).sum(kind)
    if "storage" in case.dims:
        assert_within(result["storage_level"], 0, case["energy"])
        assert_within(result["storage_spill"], 0, case["inflow"])
        assert_within(result["storage_charge"], 0, case["charge_power"].fillna(case["power"]))
        at_node = case["storage_node"] == case["node"]
        surplus = surplus + (result["storage_output"] * at_node).sum("storage")
    assert_within(surplus, 0, 0)

"""The solver's models against the tax path, the paper's sizes and cases solved by hand."""

from dataclasses import replace

import numpy as np
import pytest
from draws import draw

import trilevel
from trilevel.market.parameters import papers_market
from trilevel.methods import paper
from trilevel.mip import solvers
from trilevel.policy import Policy

pytestmark = pytest.mark.filterwarnings("error")
SLOW = pytest.mark.slow


def agree(case, method, solver="scip", tighten=True, **policy):
    """Solve by a model and by the path, and require the same optimum."""
    exact = trilevel.solve(case, **policy)
    result = trilevel.solve(case, method=method, solver=solver, tighten=tighten, **policy)
    assert result.attrs["status"] == exact.attrs["status"] == "optimal"
    assert result["objective"].item() == pytest.approx(exact["objective"].item(), rel=1e-5)
    assert result.attrs["bound"] == pytest.approx(exact["objective"].item(), rel=1e-5)
    return result, exact


@pytest.mark.parametrize(
    ("method", "sizes"),
    [("strong-duality", [320, 288, 102, 18, 0]), ("lcp", [860, 648, 99, 108, 3])],
)
@pytest.mark.slow
def test_sizes_at_the_papers_base_case(method, sizes):
    case = trilevel.random_case(firms=2, sources=5, nodes=3, days=3)
    model = paper.build(case, Policy(weight=0.4), "poolco", method, tighten=False)
    assert list(model.sizes().values()) == sizes


@pytest.mark.parametrize(
    ("method", "design", "solver"),
    [
        ("strong-duality", "poolco", "gurobi"),
        pytest.param("strong-duality", "bilateral", "scip", marks=SLOW),
        pytest.param("lcp", "poolco", "scip", marks=SLOW),
        pytest.param("lcp", "bilateral", "gurobi", marks=SLOW),
    ],
)
def test_the_printed_models_agree_with_the_path(method, design, solver):
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    case = trilevel.random_case(1, 2, 2, 1, seed=3)
    result, exact = agree(case, method, solver, tighten=False, market=design, weight=0.4)
    assert exact["tax"] > 0
    assert result["min_renewable_share"] == 0


@pytest.mark.parametrize(
    ("seed", "method", "design", "policy"),
    [
        (27, "strong-duality", "poolco", {"emission_cap": 200}),
        pytest.param(19, "lcp", "poolco", {"weight": 0.2, "max_tax": 15}, marks=SLOW),
        (55, "mpec", "poolco", {"emission_cap": 200}),
    ],
)
def test_ties_islands_links_and_conduct(seed, method, design, policy):
    with papers_market():
        _, exact = agree(draw(seed), method, market=design, **policy)
    assert exact["tax"] > 0
    assert np.abs(exact["link_flow"]).max() > 0


@pytest.mark.parametrize(
    ("seed", "method", "design", "policy"),
    [
        (6, "mpec", "competitive", {"damage": 60}),
        (1, "strong-duality", "bilateral", {"weight": 0.3, "min_renewable_share": 0.3}),
        (16, "lcp", "poolco", {"weight": 0.3}),
    ],
)
@SLOW
def test_ramp_limits_and_budgets(seed, method, design, policy):
    case = draw(seed, hours=3)
    with papers_market():
        _, exact = agree(case, method, market=design, **policy)
    for limit in ("ramp", "max_capacity_factor"):  # each of them binds
        free = trilevel.solve(case.drop_vars(limit), market=design, **policy)
        assert free["objective"].item() != pytest.approx(exact["objective"].item())


@pytest.mark.parametrize(
    ("weight", "tax", "value"),
    [(0.4, 22.644703, 17726.35404), pytest.param(0.8, 0, 36136.53575, marks=SLOW)],
)
def test_strong_duality_proves_the_nordic_optimum(weight, tax, value):
    result, _ = agree(trilevel.load_case("nordic"), "strong-duality", weight=weight)
    assert result["objective"].item() == pytest.approx(value, rel=1e-6)
    assert result["tax"].item() == pytest.approx(tax, abs=1e-3)


@pytest.mark.parametrize(
    ("method", "tighten"), [("mpec", True), pytest.param("strong-duality", False, marks=SLOW)]
)
def test_a_floor_is_met_by_the_tax(method, tighten):
    # Outputs are 4 + x/3 and 4 − 2x/3, so the share is 3/4 at x = 24/7.
    case = trilevel.load_case("duopoly")
    result, _ = agree(case, method, tighten=tighten, weight=0.9, min_renewable_share=0.75)
    assert result["tax"].item() == pytest.approx(24 / 7)
    assert result["min_renewable_share"] == 0.75


def test_the_lowest_of_equally_good_taxes_is_returned():
    # The dirty firm stops at 6 €/t, and any higher tax does the same.
    result, _ = agree(trilevel.load_case("duopoly"), "mpec", weight=0.2)
    assert result["tax"].item() == pytest.approx(6, abs=1e-5)


def test_welfare_peaks_inside_a_segment():
    # A monopolist makes (12 − x) / 2, and welfare is best at 12 − damage.
    case = trilevel.load_case("duopoly").sel(firm=["dirty"])
    result, _ = agree(case, "mpec", damage=9.3)
    assert result["tax"].item() == pytest.approx(6.6, abs=1e-2)


@pytest.mark.parametrize("method", ["mpec", pytest.param("strong-duality", marks=SLOW)])
def test_bounds_allow_for_a_negative_cost_at_a_node_without_demand(method):
    # Congestion rent, 30 MW × 1,070 €/MWh, is far above the most that consumers could pay, and the
    # tax that stops coal is far above any price.
    case = trilevel.load_case("two-node").sel(firm=["dirty"])
    case["cost"] = case["cost"] * 0 - 1000
    for name in ("intercept", "slope"):
        case[name].loc[{"node": "south"}] = np.nan
    result, _ = agree(case, method, weight=0.9, max_tax=10)
    assert np.abs(result["flow"]).item() == pytest.approx(30)
    result, _ = agree(case, method, emission_cap=0)
    assert result["tax"].item() == pytest.approx(1100)


def test_a_market_without_demand_produces_nothing_even_at_a_negative_cost():
    case = trilevel.load_case("two-node").isel(line=[])
    case["cost"].loc[{"firm": "dirty", "source": "coal", "node": "south"}] = -5
    for name in ("intercept", "slope"):
        case[name].loc[{"node": "south"}] = np.nan
    result, _ = agree(case, "mpec", weight=0.9)
    assert result["production"].sel(node="south").sum() == 0


def test_a_line_of_no_capacity_joins_nothing():
    case = trilevel.load_case("two-node")
    case["line_capacity"] *= 0
    result, _ = agree(case, "strong-duality", weight=0.9)
    islands = trilevel.solve(case.isel(line=[]), weight=0.9)
    assert result["total_production"] == pytest.approx(islands["total_production"].item())


def test_a_floor_that_no_equilibrium_meets_is_infeasible():
    case = trilevel.load_case("duopoly").sel(firm=["dirty"])
    result = trilevel.solve(case, 0.9, min_renewable_share=0.5, max_tax=0, method="strong-duality")
    assert result.attrs["status"] == "infeasible"
    assert np.isnan(result["tax"])


def test_a_time_out_reports_its_bound_and_the_model():
    result = trilevel.solve(trilevel.load_case("duopoly"), 0.9, method="mpec", time_limit=0)
    assert (result.attrs["status"], result.attrs["bound"]) == ("time_limit", np.inf)
    assert result.attrs["linear_sos1"] == 5
    assert np.isnan(result["objective"])


def misreport(monkeypatch, change):
    honest = solvers.solve
    monkeypatch.setattr(solvers, "solve", lambda *args, **kwargs: change(honest(*args, **kwargs)))


def test_a_false_verdict_of_infeasibility_is_not_passed_on(monkeypatch):
    misreport(monkeypatch, lambda found: replace(found, status="infeasible", values=None))
    with pytest.raises(ArithmeticError, match="it has an optimum"):
        trilevel.solve(trilevel.load_case("duopoly"), 0.9, method="mpec")


def test_a_point_that_is_no_equilibrium_is_not_passed_on(monkeypatch):
    def raise_tax(found):
        return replace(found, values=found.values | {"tax": found.values["tax"] + 1})

    misreport(monkeypatch, raise_tax)
    with pytest.raises(ArithmeticError, match="misses the equilibrium conditions"):
        trilevel.solve(trilevel.load_case("duopoly"), 0.9, method="strong-duality")

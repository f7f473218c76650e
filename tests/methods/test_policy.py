"""Aims, restrictions and accounts: by pencil, and against the oracle on a grid of taxes."""

from types import SimpleNamespace

import numpy as np
import oracle
import pytest
import xarray as xr
from checks import assert_equilibrium, welfare
from draws import MARKETS, draw
from pencil import pencil_case, switching_monopoly
from pytest import approx
from scipy.optimize import linprog

import trilevel
from trilevel.dispatch import Request
from trilevel.lcp.ties import minimise
from trilevel.methods.floor import irreducible
from trilevel.methods.path import ExactPath
from trilevel.methods.tracing import Budget
from trilevel.workers import Workers


def qp_totals(case, market, taxes, share=0.0):
    """Rows of (production, emissions, surplus) from the oracle. They are NaN at a tax where adding
    the floor costs its QP something, which is where no equilibrium meets it."""

    renewable = case["renewable"].to_series().to_dict()

    def floor(qp):
        rows = {}
        for (_, source, *place), variable in qp.production.items():
            rows.setdefault(tuple(place), {})[variable] = renewable[source] - share
        for row in rows.values():
            qp.row(row, lower=0)

    totals = np.full((len(taxes), 3), np.nan)
    for row, tax in zip(totals, taxes, strict=True):
        x = free = oracle.equilibrium(case, tax, market)
        if share:
            x = oracle.equilibrium(case, tax, market, extend=floor)
        if x and free.value - x.value < 1e-10 * abs(free.value) + 1e-7:
            row[:] = x.total_production, x.total_emissions, x.surplus
    return totals


@pytest.mark.parametrize(
    ("seed", "hours"),
    [pytest.param(s, None, marks=[pytest.mark.slow] * (s >= 2)) for s in range(4)]
    + [pytest.param(1, 3, marks=pytest.mark.slow)],
)
def test_no_tax_on_a_grid_does_better(seed, hours):
    case, market, rng = draw(seed, hours), MARKETS[seed % 3], np.random.default_rng(seed)
    last = trilevel.frontier(case, market=market)["tax"].values[-1] + 1
    limits = {
        "max_tax": rng.choice([0.6, 1.2]) * last,
        "min_renewable_share": rng.choice([0, 0.25, 0.5]),
    }
    taxes = np.linspace(0, limits["max_tax"], 21)
    production, emissions, surplus = qp_totals(case, market, taxes, limits["min_renewable_share"]).T
    allowed = np.isfinite(production)
    cap = rng.uniform(0, np.nanmax(emissions, initial=0) + 1)
    aims = {
        "weight": (0.4, 0.4 * production - 0.6 * emissions),
        "damage": (60, surplus - 60 * emissions),
        "emission_cap": (cap, np.where(emissions <= cap, -taxes, np.nan)),
    }
    for aim, (level, on_grid) in aims.items():
        best = trilevel.solve(case, **{aim: level}, **limits, market=market)
        if best.attrs["status"] == "infeasible":
            assert np.isnan(on_grid).all()
            continue
        # The answer is itself an allowed equilibrium, worth what it claims.
        assert_equilibrium(case, best)
        assert best["tax"] <= limits["max_tax"]
        assert not (best["renewable_share"] < limits["min_renewable_share"] - 1e-8).any()
        value = best["objective"].item()
        if aim == "damage":
            assert value == approx(welfare(case, best, level), abs=1e-4)
        if aim == "emission_cap":
            assert best["total_emissions"] <= cap + 1e-6
            value = -best["tax"].item()
        assert not (on_grid[allowed] > value + 1e-3 + 1e-7 * abs(value)).any()  # the oracle's error


@pytest.mark.parametrize("seed", range(9))
def test_the_accounts_add_up_to_welfare(seed):
    case = draw(seed, hours=3 * (seed % 5 == 0))
    best = trilevel.solve(case, damage=50, market=MARKETS[seed % 3])
    shares = ("consumer_surplus", "profit", "tax_revenue", "congestion_rent")
    total = sum(best[name].sum() for name in shares) - 50 * best["total_emissions"]
    assert total.item() == approx(welfare(case, best, 50), abs=1e-4)
    assert best["tax_revenue"] == approx(
        best["tax"].item() * best["total_emissions"].item(), abs=1e-6
    )
    by_node = best["emissions"].sum("node").weighted(best["day_weight"]).mean()
    assert by_node == approx(best["total_emissions"].item(), abs=1e-6)


@pytest.mark.parametrize("seed", range(9))
def test_price_takers_should_be_taxed_at_the_damage(seed):
    case = draw(seed, hours=3 * (seed % 5 == 0))
    best = trilevel.solve(case, damage=30, market="competitive")
    pigou = trilevel.equilibrium(case, 30, market="competitive")
    assert best["objective"].item() == approx(welfare(case, pigou, 30), abs=1e-4)
    assert best["tax"] <= 30 + 1e-6


def test_duopoly_accounts():
    result = trilevel.equilibrium(trilevel.load_case("duopoly"), 3)
    assert result["profit"].values == approx([25, 4])
    assert result["consumer_surplus"].item() == approx(24.5)
    assert result["tax_revenue"] == approx(6)
    assert result["renewable_share"].item() == approx(5 / 7)


def test_welfare_peaks_inside_a_segment():
    # A monopolist makes (12 − x) / 2, and the best output is 12 − damage: so x = 2 damage − 12.
    case = pencil_case([("F", "coal", "a", 10, 1)])
    best = trilevel.solve(case, damage=8)
    assert (best["tax"], best["objective"]) == (approx(4), approx(8))
    assert trilevel.solve(case, damage=5)["tax"] == 0  # never a subsidy


def test_above_the_damage_the_dirty_side_of_a_jump_is_better():
    # Two islands. The floor at a needs a tax of 4, which is where coal ties with gas at b.
    units = [("A", "coal", "a", 10, 1), ("B", "wind", "a", 4, 0)]
    units += [("F", "coal", "b", 10, 1), ("F", "gas", "b", 10, 3), ("G", "wind", "b", 6, 0)]
    case = pencil_case(units, [("a", 13, 1), ("b", 15, 1)])
    for damage, source in ((3, "coal"), (5, "gas")):
        best = trilevel.solve(case, damage=damage, min_renewable_share=2 / 3)
        assert best["tax"] == approx(4)
        assert best["production"].sel(firm="F", source=source).sum() == approx(2)


@pytest.mark.parametrize(
    ("cap", "tax", "emissions"), [(9, 0, 6), (5, 2, 5), (3, 4, 2), (1, 12, 1), (0, 20, 0)]
)
def test_the_lowest_tax_under_a_cap(cap, tax, emissions):
    best = trilevel.solve(switching_monopoly(), emission_cap=cap)
    assert [best["tax"], best["objective"], best["total_emissions"]] == approx(
        [tax, tax, emissions]
    )


def test_a_cap_out_of_reach():
    result = trilevel.solve(switching_monopoly(), emission_cap=1, max_tax=5)
    assert result.attrs["status"] == "infeasible"
    assert result.attrs["reason"].startswith("No tax up to 5 €/t holds emissions to 1 t/h")


def test_a_floor_that_no_equilibrium_meets_curtails_nothing():
    case = pencil_case([("F", "coal", "a", 10, 1)])
    result = trilevel.solve(case, 0.4, min_renewable_share=0.5, max_tax=0)
    assert result.attrs["status"] == "infeasible"
    assert "at node a on day 1" in result.attrs["reason"]
    assert result["production"].isnull().all() and result["tax"].isnull()


def test_the_operator_picks_the_tie_that_meets_the_floor():
    case = pencil_case([("F", "nuclear", "a", 10, 1), ("F", "wind", "a", 5, 1)])
    assert trilevel.solve(case, 0.4)["renewable_share"].item() == approx(1 / 3)
    assert trilevel.solve(case, 0.4, min_renewable_share=0.8)["renewable_share"] >= 0.8 - 1e-9
    assert trilevel.solve(case, 0.4, min_renewable_share=0.9).attrs["status"] == "infeasible"


def crowding_out(wind_at_a):
    """Taxing coal at a brings in gas at b, which a higher tax drives out again. So b's 1 MW of
    wind is half its output at taxes up to 9, and again from 29."""
    units = [("C", "coal", "a", 20, 1), ("G", "gas", "b", 20, 11.75)]
    units += [("V", "wind", "a", wind_at_a, 0), ("W", "wind", "b", 1, 0)]
    intercept = 22 + wind_at_a
    case = pencil_case(units, [("a", intercept, 2), ("b", intercept, 2)], [("a", "b", 99)])
    case["emissions"].loc[{"source": "gas"}] = 0.25
    return case


@pytest.mark.slow
def test_the_feasible_taxes_can_form_two_intervals():
    case = crowding_out(wind_at_a=9)
    taxes = np.arange(0.25, 40, 0.5)
    allowed = np.isfinite(qp_totals(case, "poolco", taxes, 0.5)[:, 0])
    assert (taxes[:-1][np.diff(allowed)] + 0.25).tolist() == [2, 9, 29]

    def best_tax(**aim):
        return trilevel.solve(case, **aim, min_renewable_share=0.5)["tax"].item()

    assert best_tax(weight=0.9) == approx(2)
    assert best_tax(weight=0.4, max_tax=25) == approx(9)
    assert best_tax(emission_cap=2) == approx(29)


def test_two_nodes_that_prevent_the_floor_only_together():
    case = crowding_out(wind_at_a=4)  # now a needs a tax above 9
    reason = trilevel.solve(case, 0.4, min_renewable_share=0.5, max_tax=25).attrs["reason"]
    assert "at node a on day 1 and at node b on day 1" in reason


def test_only_the_nodes_and_days_that_conflict_are_named():
    case = trilevel.load_case("nordic")
    reason = trilevel.solve(case, 0.4, min_renewable_share=0.7).attrs["reason"]
    assert reason.count("at node") == 1 and "at node FI" in reason


def test_an_irreducible_conflict():
    assert irreducible(range(20), lambda some: {3, 11, 17} <= set(some)) == [3, 11, 17]


@pytest.mark.slow
def test_ramp_limits_bind_in_the_hourly_cases():
    def binds(case):
        free = case.drop_vars("ramp")
        return trilevel.equilibrium(case, 0)["total_production"] != approx(
            trilevel.equilibrium(free, 0)["total_production"].item()
        )

    assert binds(trilevel.load_case("nordic-hourly"))
    assert sum(bool(binds(draw(seed, hours=4))) for seed in range(4)) >= 3


def test_equal_hours_give_the_daily_result():
    case = trilevel.load_case("nordic")
    by_hour = ["availability", "intercept", "slope"]
    hourly = case.assign(case[by_hour].expand_dims(hour=[0, 1, 2]))
    daily = trilevel.solve(case, 0.4)
    unique = ["tax", "objective", "price", "flow", "emissions", "profit"]
    for tied in (hourly, hourly.assign(ramp=0.1)):
        result = trilevel.solve(tied, 0.4)
        xr.testing.assert_allclose(result.isel(hour=1, drop=True)[unique], daily[unique], atol=1e-6)


@pytest.mark.parametrize("method", ["path", "qp"])
def test_a_budget_is_spent_where_it_earns_most(method):
    case = pencil_case([("F", "wind", "a", 10, 1)]).assign(max_capacity_factor=0.3)
    assert trilevel.equilibrium(case, 0, method=method)["total_production"] == approx(3)
    swing = xr.DataArray([0, 4], coords={"hour": [1, 2]})
    result = trilevel.equilibrium(
        case.assign(intercept=case["intercept"] + swing), 0, method=method
    )
    assert result["consumption"].values.ravel() == approx([2, 4])


@pytest.mark.parametrize(("seed", "tax"), [(302, 134.146), (330, 54.524)])
@pytest.mark.slow
def test_floors_on_which_the_simplex_method_gives_no_verdict(seed, tax):
    case = trilevel.random_case(firms=3, sources=4, nodes=5, days=1, seed=seed)
    best = trilevel.solve(case, 0.4, market="bilateral", min_renewable_share=0.2)
    assert best["tax"].item() == pytest.approx(tax, abs=1e-3)
    production, emissions, _ = qp_totals(case, "bilateral", np.linspace(0, 200, 41), 0.2).T
    assert np.nanmax(0.4 * production - 0.6 * emissions) <= best["objective"] + 1e-3


def test_applying_a_floor_heeds_the_time_limit():
    request = Request(trilevel.load_case("two-node"))
    path = ExactPath(request.conditions, request.charges, Workers())
    path.budget = Budget(deadline=0)
    with pytest.raises(TimeoutError):
        path.floored(0.5)


def test_a_large_linear_programme_that_stalls_is_tried_without_presolving(monkeypatch):
    def stalling(*problem, method, options):
        if options["presolve"] or method != "highs-ds":
            assert options["maxiter"] < 100_000
            return SimpleNamespace(status=1, message="Iteration limit reached.")
        return linprog(*problem, method=method, options=options)

    monkeypatch.setattr("scipy.optimize.linprog", stalling)
    assert minimise(np.ones(2000), None, None, None, None, (1, 2)).fun == 2000

"""Taxes and subsidies on selections of units, and the accounts under them."""

import numpy as np
import oracle
import pytest
import rich_draws
import variants
import xarray as xr
from draws import MARKETS, draw
from pytest import approx

import trilevel
from trilevel import Subsidy, Tax
from trilevel.methods.welfare import near_best

GREEN = {"sources": variants.RENEWABLES}


@pytest.mark.parametrize(
    ("instrument", "right"),
    [
        (Subsidy(**GREEN, rate=30), variants.SUBSIDY_OF_30),
        (Tax(nodes="FI", rate=30), variants.FI_TAX_OF_30),
        (Tax(zones=["FI"], rate=30), variants.FI_TAX_OF_30),
    ],
)
def test_fixed_instruments_on_the_nordic_case(instrument, right):
    result = trilevel.equilibrium(variants.nordic(), 0, instruments=[instrument])
    assert {x: result[x].item() for x in right} == approx(right, rel=1e-5)
    assert result["rate"].to_series().to_dict() == {str(instrument): 30}
    green = result["production"].sel(source=variants.RENEWABLES).weighted(result["day_weight"])
    bill = 30 * green.sum().item() * isinstance(instrument, Subsidy)
    assert result["subsidy_cost"].item() == approx(bill)


CHOSEN = {
    "uniform tax": [Tax()],
    "tax in FI": [Tax(nodes=["FI"])],
    "uniform tax, and a subsidy up to 20": [Tax(), Subsidy(**GREEN, upper=20)],
    "one tax": [Tax()],
    "a tax for each node": [Tax(nodes=[node]) for node in ("FI", "SE", "NO", "DK", "BA")],
}


@pytest.mark.parametrize("name", CHOSEN)
def test_chosen_instruments_on_the_nordic_case(name):
    aim, objective = variants.BEST_INSTRUMENTS[name]
    result = trilevel.solve(variants.nordic(), **aim, instruments=CHOSEN[name], time_limit=100)
    assert result.attrs["status"] == "optimal"
    assert result["objective"].item() == approx(objective, rel=1e-6)
    if len(CHOSEN[name]) > 1:
        assert result.attrs["bound"] == approx(objective, rel=1e-6)
    if name == "uniform tax":
        assert result["tax"].item() == approx(variants.BEST_UNIFORM_TAX, abs=0.005)


def test_a_tie_that_the_instrument_does_not_touch_goes_the_regulators_way():
    result = trilevel.solve(variants.subsidy_tie(), 0.5, instruments=[Subsidy(sources=["solar"])])
    assert {x: result[x].item() for x in variants.SUBSIDY_TIE} == approx(variants.SUBSIDY_TIE)


def some_instruments(case, seed):
    return [
        Tax(nodes=case["node"].values[:1], upper=80),
        Subsidy(sources=case["source"].values[-1:], upper=60),
        Tax(firms=case["firm"].values[:1], upper=80),
    ][seed % 3 :][:2]


def charge(case, instrument, rate):
    """€/MWh by unit, worked out from the labels."""
    selected = xr.ones_like(case["capacity"])
    for dim in ("node", "source", "firm"):
        if labels := getattr(instrument, f"{dim}s"):
            selected = selected * case[dim].isin(labels)
    return rate * selected * (case["emissions"].fillna(0) if isinstance(instrument, Tax) else -1)


def on_oracle(case, market, aim, instruments, rates):
    total = sum(charge(case, *pair) for pair in zip(instruments, rates, strict=True))
    other = oracle.equilibrium(case, 0, market, charge=total)
    if "weight" in aim:
        return 0.5 * other.total_production - 0.5 * other.total_emissions
    return other.surplus - 50 * other.total_emissions


def tied_case(seed):
    case = draw(4 * seed + 1).isel(day=[0])
    return case.assign(capacity=case["capacity"].clip(min=500))


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in (3, 4))])
def test_one_instrument_against_a_grid_and_the_mpec(seed):
    case, market = tied_case(seed), MARKETS[seed // 2 % 3]
    aim, chosen = [{"weight": 0.5}, {"damage": 50}][seed % 2], some_instruments(case, seed)[:1]
    settings = aim | {"market": market, "instruments": chosen}
    best = trilevel.solve(case, **settings)
    value, rates = best["objective"].item(), np.linspace(0, chosen[0].upper, 41)
    assert max(on_oracle(case, market, aim, chosen, [x]) for x in rates) <= value + 1e-6 * abs(
        value
    )
    proof = trilevel.solve(case, **settings, method="mpec", time_limit=60)
    assert proof.attrs["status"] == "optimal"
    assert proof["objective"].item() == approx(value, rel=1e-5)

    curve = trilevel.frontier(case, market=market, instruments=chosen)
    assert curve["rate"].values[-1] == approx(chosen[0].upper)
    for rate in rates[3::9] + 0.123:
        other = oracle.equilibrium(case, 0, market, charge=charge(case, chosen[0], rate))
        assert np.interp(rate, curve["rate"], curve["total_production"]) == approx(
            other.total_production, abs=0.03
        )
        assert (
            np.interp(rate, curve["rate"], curve["total_emissions"]) <= other.total_emissions + 0.03
        )


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_no_point_of_a_grid_beats_two_instruments(seed):
    case, aim = tied_case(seed), [{"weight": 0.5}, {"damage": 50}][seed % 2]
    chosen = some_instruments(case, seed)
    best = trilevel.solve(case, **aim, instruments=chosen, time_limit=60)
    assert best.attrs["status"] == "optimal"
    grid = [(a, b) for a in np.linspace(0, 60, 7) for b in np.linspace(0, 60, 7)]
    value = best["objective"].item()
    assert max(on_oracle(case, "poolco", aim, chosen, x) for x in grid) <= value + 1e-6 * abs(value)


def test_a_time_out_returns_the_line_searches_point_with_the_bound():
    chosen = CHOSEN["a tax for each node"]
    result = trilevel.solve(variants.nordic(), 0.4, instruments=chosen, time_limit=0)
    assert result.attrs["status"] == "time_limit"
    assert 17_000 < result["objective"] <= 17_741.81 <= result.attrs["bound"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_accounts_add_up_under_every_grouping(seed):
    case, market = rich_draws.draw(seed), MARKETS[seed % 3]
    given = [
        Subsidy(sources=case["source"].values[:1], rate=9),
        Tax(nodes=case["node"].values[:2], rate=14),
    ]
    result = trilevel.equilibrium(case, [3.3, 21.7], market=market, instruments=given)
    extra = sum(charge(case, each, each.rate) for each in given)
    other = oracle.equilibrium(case, 21.7, market, charge=extra)
    for by in ("zone", "node", "firm"):
        table = trilevel.accounts(result, by, damage=50).sel(tax=21.7).sum(by)
        assert table["welfare"].item() == approx(
            other.surplus - 50 * other.total_emissions, rel=1e-6
        )
        state = (result["tax_revenue"] - result["subsidy_cost"]).sel(tax=21.7)
        assert table["state"].item() == approx(state.item())


def test_congestion_rent_goes_half_to_each_end():
    result = trilevel.equilibrium(trilevel.load_case("two-node"), 45)
    assert result["congestion_rent"] > 0
    halves = [result["congestion_rent"].item() / 2] * 2
    assert trilevel.accounts(result, "node")["operator"].values == approx(halves)
    assert (result["line_price"] * result["flow"]).item() == approx(sum(halves))


@pytest.mark.parametrize("market", ["poolco", "bilateral"])
def test_many_taxes_are_the_single_ones_stacked(market):
    case, taxes = variants.nordic(), [20, 0, 7.5]
    many = trilevel.equilibrium(case, taxes, market=market)
    assert many["tax"].values.tolist() == taxes
    one = trilevel.equilibrium(case, 7.5, market=market)
    xr.testing.assert_allclose(many.sel(tax=7.5).reset_coords("tax"), one, atol=1e-6)


def test_welfare_is_exact_between_breakpoints_and_flat_near_its_peak():
    case = variants.nordic()
    curve = trilevel.frontier(case)
    a, b = curve.isel(breakpoint=slice(-1)), curve.isel(breakpoint=slice(1, None))
    middles = (a["tax"].values + b["tax"].values) / 2
    drawn = (a["surplus"].values + b["surplus"].values) / 2 + a["surplus_bulge"].values / 4
    assert trilevel.equilibrium(case, middles)["surplus"].values == approx(drawn, rel=1e-12)

    lowest, best, highest = near_best(curve, 50)
    assert best == approx(variants.BEST_UNIFORM_TAX, abs=0.005) and lowest < 20 < 80 < highest
    at = trilevel.equilibrium(case, [0, lowest, best])
    none, low, top = (at["surplus"] - 50 * at["total_emissions"]).values
    assert (low - none) / (top - none) == approx(0.99)


@pytest.mark.parametrize("upper", [0, 6])
def test_the_good_rates_end_at_the_limit_even_where_it_is_a_breakpoint(upper):
    curve = trilevel.frontier(trilevel.load_case("duopoly"), instruments=[Tax(upper=upper)])
    assert curve.attrs["end"] == "limit" and near_best(curve, 50)[2] == approx(upper)


def test_the_good_rates_go_on_for_ever_where_the_frontier_stays_level():
    curve = trilevel.frontier(trilevel.load_case("duopoly"))
    assert curve.attrs["end"] == "level" and near_best(curve, 50)[1:] == approx([6, np.inf])


def test_an_aim_without_a_finite_optimum_says_so():
    result = trilevel.solve(variants.building_monopoly(), 1, instruments=[Subsidy()])
    assert result.attrs["status"] == "unbounded" and "upper" in result.attrs["reason"]
    # The monopolist makes (8 + s) / 2, and welfare is best at 8.
    best = trilevel.solve(variants.building_monopoly(), damage=0, instruments=[Subsidy()])
    assert [best["rate"].item(), best["total_production"]] == approx([8, 8])
    curve = trilevel.frontier(variants.building_monopoly(), instruments=[Subsidy()])
    assert "without end" in curve["event"].values[-1] and curve.attrs["end"] == "straight"
    # Welfare gains 8 − (s − 8)² / 8, also past the last entry.
    assert near_best(curve, 0) == approx([7.2, 8, 8.8])
    short = trilevel.frontier(variants.building_monopoly(), instruments=[Subsidy(upper=4)])
    assert near_best(short.assign_attrs(end="straight"), 0) == approx([7.2, 8, 8.8])


def test_a_cap_and_a_floor_by_a_subsidy():
    # With a subsidy s, the duopolists make 4 + 2s/3 and 4 − s/3.
    case, chosen = trilevel.load_case("duopoly"), [Subsidy(firms=["clean"], upper=9)]
    assert trilevel.solve(case, emission_cap=3, instruments=chosen)["rate"].item() == approx(3)
    reason = trilevel.solve(case, emission_cap=0, instruments=chosen).attrs["reason"]
    assert reason.startswith("No subsidy of clean up to 9 €/MWh holds emissions to 0")
    floored = trilevel.solve(case, emission_cap=9, min_renewable_share=2 / 3, instruments=chosen)
    assert floored["rate"].item() == approx(3, abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"instruments": [Tax(nodes=["FIN"])]}, "no node 'FIN'. Did you mean 'FI'"),
        ({"instruments": [Tax(nodes=["NO"], sources=["nuclear"])]}, "selects no unit"),
        ({"instruments": [Tax(nodes=[])]}, "selects no unit"),
        ({"instruments": [Tax]}, "Give a list such as"),
        ({"instruments": [Tax(), Subsidy()], "method": "path"}, "cannot hold several instruments"),
        ({"instruments": [Subsidy()], "method": "search"}, "but the level, uniform tax"),
        ({"instruments": [Tax()], "method": "lcp"}, "cannot hold instruments"),
        (
            {"instruments": [Tax(), Subsidy(**GREEN, rate=3)], "method": "search"},
            "fixed instruments",
        ),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        trilevel.solve(variants.nordic(), damage=50, **settings)


def test_one_label_may_come_straight_from_the_case():
    nodes = trilevel.load_case("nordic")["node"]
    for label in (nodes.sel(node="DK"), np.array("DK"), nodes.sel(node=["DK"]), "DK"):
        assert Tax(nodes=label).nodes == ("DK",)


def test_rates_are_checked():
    for settings in ({"rate": -1}, {"upper": np.nan}, {"rate": 1, "upper": 2}):
        with pytest.raises(ValueError, match=r"rate|upper"):
            Tax(**settings)
    with pytest.raises(ValueError, match="has no rate"):
        trilevel.equilibrium(variants.nordic(), 0, instruments=[Subsidy()])

"""Zones that choose their own rates: pencil games, the Nordic one, and an independent QP."""

import json
import os

import numpy as np
import pytest
import xarray as xr
from draws import draw
from pencil import pencil_case
from pytest import approx

import trilevel
from trilevel import Subsidy, Tax
from trilevel.cli import main

EXPORTERS = pencil_case(
    [("a", "coal", "A", 20, 1), ("b", "coal", "B", 20, 1)],
    [("C", 13, 1)],
    [("A", "C", 99), ("B", "C", 99)],
)
ROUND = pencil_case(
    [("a", "coal", "A", 70, 10), ("b", "coal", "B", 20, 10), ("b", "gas", "B", 30, 40)],
    [("A", 110, 1), ("B", 80, 1)],
    [("A", "B", 10)],
)
NORDIC = trilevel.load_case("nordic")
CASES = int(os.environ.get("TRILEVEL_CASES", 0))


def taxes(rates):
    return [Tax(zones=[zone], rate=rate) for zone, rate in rates.items()]


def payoff(case, zone, damage, rates, **settings):
    """By the public functions alone."""
    result = trilevel.equilibrium(case, 0, instruments=taxes(rates), **settings)
    own = trilevel.accounts(result)["welfare"].sel(zone=zone)
    return (own - damage * result["total_emissions"]).item()


def reply(case, zone, damage, others, **settings):
    listed = [Tax(zones=[zone]), *taxes(others)]
    return trilevel.solve(case, damage=damage, zone=zone, instruments=listed, **settings)


@pytest.fixture(scope="module")
def nordic_game():
    return trilevel.nash(NORDIC, dict.fromkeys(["FI", "DK", "BA"], 50))


@pytest.mark.parametrize(("damage", "market"), [(4, "poolco"), (9, "bilateral")])
def test_two_exporters_tax_too_little(damage, market):
    game = trilevel.nash(EXPORTERS, {"A": damage, "B": damage}, market=market)
    tax = 3 * (damage - 4) / 5
    assert game.attrs["status"] == "equilibrium" and not game["regret"].any()
    assert game["rate"].values[0] == approx([tax, tax], abs=1e-8)
    assert game["price"].sel(node="C").values[0] == approx((15 + 2 * tax) / 3)


def test_brander_and_spencers_subsidies():
    subsidies = {zone: Subsidy(zones=[zone], upper=10) for zone in "AB"}
    game = trilevel.nash(EXPORTERS, {"A": 0, "B": 0}, instruments=subsidies)
    assert game["rate"].values == approx(np.array([[2.4, 2.4]]), abs=1e-8)


def test_a_game_that_goes_round_says_so():
    for zone, damage, other, rate, right in [
        *(("A", 40, "B", 0, 0), ("A", 40, "B", 37.5, 12.5)),
        *(("B", 50, "A", 0, 37.5), ("B", 50, "A", 12.5, 0)),
    ]:
        assert reply(ROUND, zone, damage, {other: rate})["rate"][0] == approx(right, abs=1e-8)
    game = trilevel.nash(ROUND, {"A": 40, "B": 50})
    assert game.attrs["status"] == "no equilibrium found" and game.sizes["equilibrium"] == 1
    assert "go round" in game.attrs["reason"] and "37.5" in game.attrs["reason"]
    assert game["regret"].max() > 6


@pytest.mark.parametrize(
    ("damage", "rates", "emissions"),
    [
        (10, [0, 0, 0], 1835.5),
        (30, [0, 9.0014, 0], 912.5),
        (40, [5.0790, 19.2121, 0], 503.8),
        (80, [22.6447, 19.2121, 47.0671], 0),
    ],
)
def test_the_nordic_game(damage, rates, emissions):
    game = trilevel.nash(NORDIC, dict.fromkeys(["FI", "DK", "BA"], damage))
    assert game.attrs["status"] == "equilibrium"
    assert game["rate"].values == approx(np.array([rates]), abs=1e-4)
    assert game["total_emissions"].item() == approx(emissions, abs=0.05)
    if damage == 30:
        assert game["payoff"].values[0] == approx([851_755, 433_582, 352_999], abs=0.5)


def test_the_nordic_game_has_two_equilibria_at_50(nordic_game):
    right = np.array([[14.2172, 19.2121, 16.2793], [9.9933, 19.2121, 0]])
    assert nordic_game["rate"].values == approx(right, abs=1e-4)
    assert nordic_game["total_emissions"].values == approx([170.82, 257.36], abs=0.01)
    start = {"BA": 0, "FI": 0, "DK": 0}
    alone = trilevel.nash(NORDIC, dict.fromkeys(["FI", "DK", "BA"], 50), start=start)
    assert alone["rate"].values == approx(right[1:], abs=1e-4)


def test_five_countries_set_no_tax_where_together_they_would():
    game = trilevel.nash(NORDIC, dict.fromkeys(NORDIC["node"].values, 10))
    assert game["rate"].values.tolist() == [[0] * 5]
    assert game["payoff"].sum().item() == approx(5_395_338, abs=1)


@pytest.mark.parametrize("name", ["game.nc", "game.xlsx", "game"])
def test_a_game_is_saved_whole(nordic_game, tmp_path, name):
    for result in (nordic_game, nordic_game.isel(equilibrium=1)):
        trilevel.save_result(result, tmp_path / name)
        loaded = trilevel.load_result(tmp_path / name)
        xr.testing.assert_allclose(loaded, result, rtol=1e-14)
        assert loaded.attrs["status"] == "equilibrium"


def test_an_equilibrium_is_a_result_like_any_other(nordic_game):
    own = trilevel.accounts(nordic_game)["welfare"].sel(zone=nordic_game["player"])
    assert (own - 50 * nordic_game["total_emissions"]).values == approx(
        nordic_game["payoff"].values
    )
    pytest.importorskip("cartopy")
    figure = trilevel.plot.flows(nordic_game.isel(equilibrium=1), days="1")
    assert any(
        "9.993" in text.get_text() for text in figure.findobj(lambda x: hasattr(x, "get_text"))
    )


def test_a_reply_stays_beside_a_jump_whose_dirty_side_is_better():
    """A's coal gives way to its firm's gas in B at a tax of 4, and A then loses the profit."""
    units = [("f", "coal", "A", 20, 1), ("f", "gas", "B", 20, 5)]
    case = pencil_case(units, [("C", 13, 1)], [("A", "C", 99), ("B", "C", 99)])
    result = reply(case, "A", 9, {})
    assert result["rate"].item() == approx(4 - 1e-6, abs=1e-8)
    assert result["objective"].item() == approx(4 * (8 - 9), abs=1e-4)
    assert payoff(case, "A", 9, {"A": 4}) == approx(-18)
    assert reply(case, "A", 17, {})["rate"].item() == approx(4, abs=1e-8)
    game = trilevel.nash(case, {"A": 9})
    assert game.attrs["status"] == "no equilibrium found" and "jump" in game.attrs["reason"]
    assert game["regret"].item() == approx(2.5e-6, rel=1e-3)

    curve = trilevel.frontier(case, zone="A", instruments=[Tax(zones=["A"])])
    assert curve["rate"].values == approx([0, 4, 4])
    assert curve["zone_surplus"].values == approx([36, 32, 0], abs=1e-8)
    assert curve["zone_surplus_bulge"].values[0] == approx(4)


def test_a_frontier_lists_where_only_the_zone_jumps():
    units = [("f", "coal", "A", 20, 1), ("f", "coal", "B", 20, 1)]
    case = pencil_case(units, [("C", 13, 1)], [("A", "C", 99), ("B", "C", 99)])
    curve = trilevel.frontier(case, zone="A", instruments=[Tax(zones=["A"]), *taxes({"B": 4})])
    assert curve["rate"].values == approx([0, 4, 4])
    assert curve["zone_surplus"].values == approx([36, 32, 0], abs=1e-8)


def test_a_price_that_the_market_leaves_open_is_settled_alike():
    """A's plant and both lines in a row are full at once, so the prices at A and B are open."""
    units = [("a", "coal", "A", 2, 1), ("c", "gas", "C", 20, 3)]
    case = pencil_case(units, [("C", 13, 1)], [("A", "B", 2), ("B", "C", 2)])
    for market in ("poolco", "bilateral") if CASES else ("poolco",):
        curve = trilevel.frontier(case, zone="A", instruments=[Tax(zones=["A"])], market=market)
        rates, values = curve["rate"].values, curve["zone_surplus"].values
        right = payoff(case, "A", 0, {"A": rates[1] / 2}, market=market)
        assert (values[0] + values[1]) / 2 + curve["zone_surplus_bulge"][0] / 4 == approx(right)


@pytest.mark.parametrize(("seed", "market"), [(287, "competitive"), (371, "poolco")])
def test_a_reply_meets_what_equilibrium_returns_among_ties(seed, market):
    """In the first, two jumps cancel at 20. In the second, two firms can swap their zones."""
    case = draw(seed)
    case = case.assign(zone=("node", np.array(list("ABABAB"), object)[: case.sizes["node"]]))
    best = reply(case, "A", 60, {"B": 20}, market=market)
    rates = [best["rate"][0].item(), 0, 7.3, 20, 40]
    found = [payoff(case, "A", 60, {"A": x, "B": 20}, market=market) for x in rates]
    assert [found[0], max(found)] == approx([best["objective"].item()] * 2, rel=1e-9)


@pytest.mark.slow
def test_rules_are_held_unless_they_earn_a_rent():
    def own(model, case):
        model.add_constraints(model["production"].sum(["source", "node"]) <= 2, name="quota")

    def shared(model, case):
        model.add_constraints(model["production"].sum() <= 2, name="quota")

    game = trilevel.nash(EXPORTERS, {"A": 1, "B": 1}, extend=own)
    assert game.attrs["status"] == "equilibrium" and game["total_production"].values[0] == approx(4)
    with pytest.raises(ValueError, match="'quota' earns a rule_rent"):
        trilevel.nash(EXPORTERS, {"A": 1, "B": 1}, extend=shared)


def test_a_game_that_runs_out_of_time_returns_its_least_regret(monkeypatch):
    game = trilevel.nash(EXPORTERS, {"A": 9, "B": 9}, time_limit=0)
    assert game.attrs["status"] == "no equilibrium found" and game["rate"].isnull().all()

    from trilevel.methods import game as module

    examine = module.Game.examine

    def tiring(self, rates):
        if len(self.met) == 2:
            raise TimeoutError
        return examine(self, rates)

    monkeypatch.setattr(module.Game, "examine", tiring)
    game = trilevel.nash(EXPORTERS, {"A": 9, "B": 9})
    assert game.attrs["status"] == "no equilibrium found" and "Time ran out" in game.attrs["reason"]
    assert game["rate"].values[0] == approx([3.75, 0])
    assert game["regret"].values[0] == approx([0, 2 / 9 * 2.8125**2])


@pytest.mark.slow
def test_workers_give_the_same_game(nordic_game, monkeypatch):
    monkeypatch.setattr("trilevel.workers.LONG_RUN", 0)
    monkeypatch.setattr("trilevel.workers.FIRST_LOOK", 0)
    shared = trilevel.nash(NORDIC, dict.fromkeys(["FI", "DK", "BA"], 50), workers=2)
    xr.testing.assert_allclose(shared, nordic_game)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"damage": {"Fi": 5}}, "no zone 'Fi'. Did you mean 'FI'"),
        ({"damage": {"FI": np.nan}}, "The damage of FI is nan"),
        ({"damage": {"FI": None}}, "The damage of FI is None"),
        ({"damage": 50}, "damage is 50. Give a dict"),
        ({"damage": {}}, "Give a dict"),
        ({"instruments": {"DK": Tax(zones=["DK"])}}, "'DK', which has no damage"),
        ({"instruments": {"FI": Tax(zones=["FI", "DK"])}}, "chosen by FI, but bears on .* 'DK'"),
        ({"instruments": {"FI": Tax(zones=["FI"], rate=3)}}, "has a rate"),
        ({"instruments": [Tax(zones=["FI"])]}, "Give a dict"),
        ({"start": {"FI": -1}}, "The start of FI is -1"),
        ({"case": trilevel.load_case("nordic-projects")}, "own welfare with projects"),
    ],
)
def test_nash_refuses(settings, message):
    with pytest.raises(ValueError, match=message):
        trilevel.nash(**{"case": NORDIC, "damage": {"FI": 5}} | settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"zone": "XX"}, "no zone 'XX'"),
        ({"damage": None, "weight": 0.4}, "zone needs a damage"),
        ({"instruments": [Tax(zones=["DK"])]}, "chosen by FI"),
        ({"method": "search"}, "cannot hold a zone's own welfare.*method='path'"),
        ({"min_renewable_share": 0.1}, "own welfare with projects or min_renewable_share"),
        ({"instruments": [Tax(zones=["FI"]), Subsidy(zones=["FI"])]}, "several instruments"),
    ],
)
def test_solve_refuses(settings, message):
    with pytest.raises(ValueError, match=message):
        trilevel.solve(NORDIC, **{"damage": 50, "zone": "FI"} | settings)


@pytest.mark.parametrize(("limit", "right"), [(0, 0), (2, 2), (50, 3.75)])
def test_a_reply_keeps_to_its_limit(limit, right):
    assert reply(EXPORTERS, "A", 9, {}, max_tax=limit)["rate"].item() == approx(right)


def test_the_command(capsys, tmp_path):
    trilevel.save_case(EXPORTERS, case := tmp_path / "exporters.nc")
    flags = ["--instrument", "subsidy zones=A upper=9", "--instrument", "subsidy zones=B upper=9"]
    assert main(["nash", str(case), "--damage", "A=0,B=0", *flags, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["rate"]["B"] == approx([2.4]) and printed["regret"] == {"A": [0], "B": [0]}

    trilevel.save_case(ROUND, case := tmp_path / "round.nc")
    assert main(["nash", str(case), "--damage", "A=40,B=50"]) == 1
    text = capsys.readouterr().out
    assert text.startswith("No equilibrium found") and "go round" in text and "payoff of B" in text
    assert (
        main(["solve", str(case), "--damage", "50", "--zone", "B", "--instrument", "tax zones=B"])
        == 0
    )
    assert "37.5 €/t" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main(["nash", str(case), "--damage", "A=40,A=50"])


@pytest.mark.parametrize("is_congested", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_figure_of_replies(monkeypatch, is_congested):
    if is_congested:
        monkeypatch.setattr("trilevel.running.DENSE", -1)  # as on a grid with many full lines
    (ax,) = trilevel.plot.replies(EXPORTERS, {"A": 9, "B": 9}).axes
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert lines["Equilibrium"][0] == approx([3, 3])
    assert lines["B's reply"][:, 1] == approx(3.75 - lines["B's reply"][:, 0] / 4)
    with pytest.raises(ValueError, match="two players"):
        trilevel.plot.replies(EXPORTERS, {"A": 9})


def random_game(seed):
    """Two zones of a small case. Most have tied costs, and firms with plants in both zones."""
    case, rng = draw(seed), np.random.default_rng(seed)
    case = case.assign(zone=("node", np.array(list("ABABAB"), object)[: case.sizes["node"]]))
    if seed % 4 == 1:  # round limits would leave prices open, and the oracle has no rule for that
        case["line_capacity"] = case["line_capacity"] * rng.uniform(0.9, 1.1, case.sizes["line"])
    has_plants = case["capacity"].sum(["firm", "source"]) > 0
    players = np.unique(case["zone"][has_plants]).tolist()
    damage = {zone: rng.choice([20.0, 60, 150]) for zone in players}
    return case, damage, ("poolco", "bilateral", "competitive")[seed % 3]


def payoff_by_qp(case, market, zone, damage, rates):
    """The zone's welfare from the oracle's quantities and prices, with none of our accounts."""
    import oracle

    tax = sum(rate * (case["zone"] == name) for name, rate in rates.items())
    ties = 1e-4 * case["emissions"] + 1e-5 * (case["zone"] == "B")  # the cleanest, and then A
    at = oracle.equilibrium(case, 0, market, tax * case["emissions"] + ties)
    made, weight = at.production, case["weight"] / case["weight"].sum()
    fee, cost = at.wheeling_fee.fillna(0), (made * case["cost"]).sum("source")
    consumers = (case["slope"] * at.consumption**2 / 2).fillna(0)
    if market == "bilateral":
        sold = ((at.price - fee) * at.sales).sum("node").dot(weight)
        output = made.sum("source").dot(weight).clip(min=1e-12)
        firms = (fee * made.sum("source") - cost).dot(weight) + sold * output / output.sum("node")
    else:
        firms = (at.price.fillna(0) * made.sum("source") - cost).dot(weight)
    rent = 0.0
    for (kind, label, day, _), flow in at.flow.items():
        start, end = (case[f"{kind}_{side}"].sel({kind: label}).item() for side in ("from", "to"))
        gap = fee.loc[end, day].item() - fee.loc[start, day].item()
        share = (case["zone"].loc[[start, end]] == zone).mean().item()
        rent += weight.loc[day].item() * flow * gap * share
    own = (consumers.dot(weight) + firms.sum("firm")).where(case["zone"] == zone).sum().item()
    return own + rent - damage * at.total_emissions


@pytest.mark.parametrize("seed", range(CASES) if CASES else [5, 21])
@pytest.mark.slow
def test_no_deviation_gains_more_than_the_regret(seed):
    """By `equilibrium`, and by the oracle where the grid is plain, so that prices are unique."""
    case, damage, market = random_game(seed)
    game = trilevel.nash(case, damage, market=market)
    assert (game.attrs["status"] == "equilibrium") == (not game["regret"].any())
    for point in (game.isel(equilibrium=k) for k in range(game.sizes["equilibrium"])):
        rates, size = point["rate"].to_series().to_dict(), abs(point["surplus"].item()) + 1
        for zone, harm in damage.items():
            own = point.sel(player=zone)
            bound, others = (own["payoff"] + own["regret"]).item(), rates.copy()
            del others[zone]
            best = reply(case, zone, harm, others, market=market)["rate"][0].item()
            grid = [rates[zone], best, *others.values(), *np.linspace(0, 160, 9 if CASES else 2)]
            exact = [payoff(case, zone, harm, rates | {zone: x}, market=market) for x in grid]
            assert exact[0] == approx(own["payoff"].item(), abs=1e-9 * size)
            assert exact[1] == approx(bound, abs=1e-7 * size)
            assert max(exact) <= bound + 1e-9 * size
            if seed % 4 < 2:
                grid = np.linspace(0.01, 160, 33 if CASES else 7)
                grid = np.append(grid, [max(best - 0.002, 0), best + 0.002])
                found = [payoff_by_qp(case, market, zone, harm, rates | {zone: x}) for x in grid]
                assert max(found) == approx(bound, abs=5e-5 * size)

"""Every method against the separately written QP, on seeded cases.

Set TRILEVEL_CASES to run more of them.
"""

import os
from dataclasses import replace

import draws
import numpy as np
import oracle
import pytest
import rich_draws
from draws import MARKETS
from pytest import approx

import trilevel
from trilevel.dispatch import Request
from trilevel.market import closed
from trilevel.methods.path import ExactPath
from trilevel.methods.search import Search
from trilevel.policy import Policy
from trilevel.running import _result
from trilevel.workers import Workers

CASES = int(os.environ.get("TRILEVEL_CASES", 6))
MW, PRICE = 0.03, 2e-3  # the oracle's own accuracy where units tie


def assert_as_oracle(case, result, market, **settings):
    """At a tax where nothing jumps."""
    other = oracle.equilibrium(case, result["tax"].item(), market, **settings)
    assert result["total_production"].item() == approx(other.total_production, abs=MW)
    assert result["total_emissions"].item() == approx(other.total_emissions, abs=MW)
    assert result["surplus"].item() == approx(other.surplus, rel=1e-6, abs=1)
    assert abs(result["consumption"] - other.consumption).max() < MW
    buys = other.consumption - case.get("fixed", 0) > MW  # elsewhere prices need not be unique
    if market == "bilateral" and "capacity_reverse" in case:  # nor where exports take all
        buys &= (other.consumption > MW) | case["capacity_reverse"].isnull().all(["firm", "source"])
    assert abs(result["price"] - other.price).where(buys, 0).max() < PRICE


def check_methods(case, market, rng):
    """The model is built once, and given to the path and to the search."""
    run = Request(case, market)
    policy = Policy(weight=rng.uniform(0.1, 0.9)) if rng.random() < 0.5 else Policy(damage=60)
    path = ExactPath(kkt := run.kkt, run.charges, Workers(), policy)
    tax = rng.uniform(0, 1.1 * min(path.curve.rate[-1] * path.charge.unit, 200) + 1)
    general = _result(run, path.at(tax))
    assert_as_oracle(case, general, market)
    run = replace(run, policy=policy)
    best = _result(run, [path.optimum()])

    if closed.applies(run.market):
        shortcut = trilevel.equilibrium(case, tax, market=market)
        for name in ("total_emissions", "surplus", "consumption"):
            np.testing.assert_allclose(shortcut[name], general[name], rtol=1e-9, atol=1e-5)
        shortcut = trilevel.solve(case, **policy.given(), market=market)
        assert shortcut["objective"].item() == approx(best["objective"].item(), rel=1e-9, abs=1e-6)
        assert shortcut["tax"].item() == approx(best["tax"].item(), abs=1e-5)

    exact, found = (
        best["objective"].item(),
        Search(kkt, run.charges, Workers(), policy, 1e-3),
    )
    found = _result(run, [found.optimum()])
    slack = 1e-6 * abs(exact) + 1e-5
    assert found.attrs["bound"] >= exact - slack
    # The solver's point is off by its residual, which is scaled.
    size = run.market.scale.power * (1 if policy.weight else run.market.scale.price)
    slack += max(found.attrs["residual"], 1e-6 * (exact == 0)) * size
    assert exact - 1e-3 * abs(exact) - slack <= found["objective"].item() <= exact + slack
    return general


@pytest.mark.parametrize("seed", sorted({*range(CASES), 933, 1295}))
def test_the_papers_market(seed):
    """Ties, closed lines, islands and links; and in every fifth case, ramps and budgets.

    The optimum of seed 933 is worth 0. In seed 1295, ramp limits of 0 must not narrow the bounds.
    """
    case = draws.draw(seed, hours=3 * (seed % 5 == 0))
    check_methods(case, MARKETS[seed % 3], np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(CASES // 2))
@pytest.mark.slow
def test_every_feature_at_once(seed):
    features = rich_draws.ALL | ({"fixed_only"} if seed % 6 in (0, 2) else set())
    check_features(seed, features, MARKETS[seed % 3])


@pytest.mark.parametrize("seed", sorted({*range(CASES // 6), 53}))
@pytest.mark.slow
def test_contracts_borders_and_end_levels_beside_all_the_rest(seed):
    """In seed 53, a bilateral border without consumers lies behind a full line."""
    check_features(seed, rich_draws.ALL | rich_draws.PRACTICE, MARKETS[seed % 2])


def check_features(seed, features, market):
    case = rich_draws.draw(seed, features)
    case["max_investment"] = case["max_investment"].fillna(3000).where(case["investment_cost"] >= 0)
    result = check_methods(case, market, np.random.default_rng(seed))
    for firm in case["firm"].values:
        assert oracle.best_response_gain(case, result, firm, market) < 1e-2
    for by in ("node", "zone", "firm"):
        total = trilevel.accounts(result, by, damage=7)["welfare"].sum().item()
        assert total == approx(result["surplus"].item() - 7 * result["total_emissions"].item())

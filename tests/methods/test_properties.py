"""The path against the linopy QP and against first principles, on seeded cases.

Set TRILEVEL_CASES to run more of them.
"""

import os

import numpy as np
import pytest
import xarray as xr
from checks import assert_equilibrium
from draws import MARKETS, draw

import trilevel

CASES = int(os.environ.get("TRILEVEL_CASES", 4))


def assert_same_market(case, path, qp, with_emissions):
    close = {"rtol": 0, "atol": 1e-3}
    xr.testing.assert_allclose(path["total_production"], qp["total_production"], **close)
    xr.testing.assert_allclose(path["consumption"], qp["consumption"], **close)
    prices = (result["price"].where(case["slope"].notnull()) for result in (path, qp))
    xr.testing.assert_allclose(*prices, rtol=0, atol=1e-5)
    assert path["total_emissions"] <= qp["total_emissions"] + 1e-3  # the cleaner side of a jump
    if with_emissions:
        xr.testing.assert_allclose(path["total_emissions"], qp["total_emissions"], **close)


def check_case(case, market, rng):
    curve = trilevel.frontier(case, market=market)
    taxes, last = curve["tax"].values, curve["tax"].values[-1]
    assert (np.diff(curve["total_emissions"]) <= 1e-7).all()

    tried = [(rng.uniform(0, 1.1 * last + 1), True)]
    if rng.random() < 0.25:  # a breakpoint too, where the QP may give any point of a jump
        tried.append((rng.choice(taxes), False))
    for tax, is_random in tried:
        path = trilevel.equilibrium(case, tax, market=market)
        qp = trilevel.equilibrium(case, tax, market=market, method="qp")
        assert_same_market(case, path, qp, with_emissions=is_random)
        assert_equilibrium(case, path)
        for total in ("total_production", "total_emissions")[: 1 + is_random]:
            assert np.interp(tax, taxes, curve[total]) == pytest.approx(
                path[total].item(), abs=1e-5
            )

    weight = rng.uniform(0.1, 0.9)
    best = trilevel.solve(case, weight, market=market)
    again = trilevel.equilibrium(case, best["tax"], market=market)
    unique = ["total_production", "total_emissions", "surplus", "consumption"]
    xr.testing.assert_allclose(again[unique], best[unique], atol=1e-6)
    grid = trilevel.equilibrium(case, np.linspace(0, 1.1 * last + 1, 25), market=market)
    values = weight * grid["total_production"] - (1 - weight) * grid["total_emissions"]
    assert values.max() <= best["objective"].item() + 1e-6
    chosen = curve.where(
        (curve["weight_min"] <= weight) & (weight <= curve["weight_max"]), drop=True
    )
    assert chosen["tax"].item() == pytest.approx(best["tax"].item())


@pytest.mark.parametrize("seed", range(CASES))
def test_path_is_the_equilibrium_and_holds_the_optimum(seed):
    check_case(draw(seed), MARKETS[seed % 3], np.random.default_rng(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(CASES // 3))
def test_the_same_holds_with_ramp_limits_and_budgets(seed):
    check_case(draw(seed, hours=4), MARKETS[seed % 3], np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(CASES))
def test_order_of_labels_changes_nothing(seed):
    case, rng = draw(seed), np.random.default_rng(seed)
    shuffled = case.isel({dim: rng.permutation(size) for dim, size in case.sizes.items()})
    a, b = (trilevel.solve(c, 0.4, market=MARKETS[seed % 3]) for c in (case, shuffled))
    for dim in case.dims:
        assert b[dim].values.tolist() == shuffled[dim].values.tolist()
    xr.testing.assert_allclose(
        a, b.sel({dim: a[dim].values for dim in case.dims}), rtol=0, atol=1e-6
    )


@pytest.mark.parametrize("seed", range(CASES))
@pytest.mark.parametrize(("power", "money", "ohm"), [(1e3, 1e-3, 1e-7), (1e-6, 7e4, 3e5)])
def test_units_of_power_money_and_reactance_change_nothing(seed, power, money, ohm):
    case = draw(seed)
    factors = {"cost": money, "intercept": money, "slope": money / power, "reactance": ohm}
    factors |= {name: power for name in case if "capacity" in name}
    scaled = case.assign({name: case[name] * factor for name, factor in factors.items()})
    a, b = (trilevel.solve(c, 0.4, market=MARKETS[seed % 3]) for c in (case, scaled))
    units = {"tax": money, "price": money, "objective": power, "production": power, "flow": power}
    for name, unit in units.items():
        np.testing.assert_allclose(b[name] / unit, a[name], rtol=0, atol=1e-6, err_msg=name)
    xr.testing.assert_equal(a["congested"], b["congested"])


@pytest.mark.parametrize("market", MARKETS)
def test_the_independent_check_notices_a_wrong_tax(market):
    case = trilevel.load_case("nordic")
    result = trilevel.equilibrium(case, 5, market=market)
    assert_equilibrium(case, result)
    with pytest.raises(AssertionError):
        assert_equilibrium(case, result.assign(tax=5.1))

"""The MPEC where quantities have no upper limit: its cut loses no optimum, and it sees a ray."""

import os

import pytest
import rich_draws
from pytest import approx

import trilevel
from trilevel import Subsidy, Tax

pytestmark = pytest.mark.filterwarnings("ignore:.*only fixed")
CASES = int(os.environ.get("TRILEVEL_CASES", 3))


def agree(case, **settings):
    exact = trilevel.solve(case, market="bilateral", **settings)
    proof = trilevel.solve(case, market="bilateral", **settings, method="mpec", time_limit=120)
    assert proof.attrs["status"] == exact.attrs["status"]
    assert proof["objective"].item() == approx(exact["objective"].item(), rel=1e-5, nan_ok=True)
    return proof


@pytest.mark.slow
def test_the_bilateral_nordic_optimum_is_proved():
    proof = agree(trilevel.load_case("nordic"), weight=0.4)
    assert proof.attrs["bound"] == approx(17721.844, abs=0.01)


@pytest.mark.parametrize("seed", range(CASES))
@pytest.mark.slow
def test_with_rates_that_raise_costs_and_that_lower_them(seed):
    features = ["negative_emissions", "must_run", "investment", "links"][seed % 4 :][:2]
    case = rich_draws.draw(seed, features).isel(day=[0])
    paid = {"sources": case["source"].values[-1:]}
    chosen = [Tax(upper=90), Subsidy(**paid, upper=60), Subsidy(**paid)][seed % 3]
    agree(case, **[{"weight": 0.5}, {"damage": 50}][seed // 3 % 2], instruments=[chosen])


@pytest.mark.parametrize("market", ["poolco", "bilateral"])
@pytest.mark.slow
def test_a_subsidy_without_limit_for_plants_without_limit_has_no_best_rate(market):
    case = rich_draws.draw(14, ["investment", "links"]).isel(day=[0])
    paid = [Subsidy(sources=case["source"].values[-1:])]
    settings = {"weight": 0.5, "market": market, "instruments": paid, "method": "mpec"}
    assert trilevel.solve(case, **settings, time_limit=60).attrs["status"] == "unbounded"
    with pytest.raises(ValueError, match="Give each instrument an upper limit"):
        trilevel.solve(case, **settings, min_renewable_share=0.1, time_limit=60)

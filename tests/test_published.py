"""Figures from the paper, from its authors' code, and from independent exact solutions."""

import numpy as np
import pytest
from checks import assert_equilibrium

import trilevel

NODES = ["FI", "SE", "NO", "DK", "BA"]
LINES = ["FI-SE", "FI-BA", "SE-NO", "SE-DK", "SE-BA", "NO-DK"]


@pytest.fixture(scope="module")
def nordic():
    return trilevel.load_case("nordic")


def test_the_papers_weights_give_its_taxes(nordic):
    assert trilevel.solve(nordic, weight=0.8)["tax"] == 0
    assert round(trilevel.solve(nordic, weight=0.4)["tax"].item()) == 23


def test_the_papers_account_of_a_tax_of_23(nordic):
    before, after = (trilevel.equilibrium(nordic, tax) for tax in (0, 23))
    assert (
        round(100 * (1 - after["total_production"] / before["total_production"]).item(), 1) == 2.8
    )

    coal = [result["production"].sel(source="coal").max() for result in (before, after)]
    assert coal[0] > 1000
    assert coal[1] == pytest.approx(0, abs=1e-6)

    assert before["production"].sel(source="gas_cc").max() == pytest.approx(0, abs=1e-6)
    gas = after["production"].sel(source="gas_cc").sum("firm").to_series()
    assert gas[gas > 1e-6].index.tolist() == [("BA", "1")]
    assert after["congested"].sel(line=["FI-BA", "SE-BA"], day="1").all()

    from_norway = after["flow"].sel(line="NO-DK")
    assert from_norway.sel(day="3") > 2 * abs(from_norway.sel(day="2"))


@pytest.mark.parametrize(
    ("tax", "emissions", "digits"),
    [
        (0, 1835.5, 1),
        (2.5, 1474.6, 1),
        (5, 1111.25, 2),
        (10, 587.4, 1),
        (19.212081, 86.17, 2),
        (47.07, 0, 2),
    ],
)
def test_emissions_that_the_authors_recorded(nordic, tax, emissions, digits):
    assert round(trilevel.equilibrium(nordic, tax)["total_emissions"].item(), digits) == emissions


@pytest.mark.parametrize(
    ("market", "weight", "tax", "objective"),
    [
        ("poolco", 0.8, 0, 36136.53575),
        ("poolco", 0.6, 13.494724, 26663.30953),
        ("poolco", 0.4, 22.644703, 17726.35404),
        ("bilateral", 0.8, 0, 36139.79927),
        ("bilateral", 0.4, 19.212081, 17721.84416),
    ],
)
def test_exact_optima(nordic, market, weight, tax, objective):
    result = trilevel.solve(nordic, weight, market=market)
    assert result["tax"].item() == pytest.approx(tax, abs=5e-7)
    assert result["objective"].item() == pytest.approx(objective, abs=5e-6)
    assert result.attrs["status"] == "optimal"
    assert result.attrs["residual"] < 1e-7
    assert_equilibrium(nordic, result)


@pytest.mark.parametrize("method", ["path", "qp"])
@pytest.mark.parametrize(
    ("market", "tax", "totals", "prices"),
    [
        ("poolco", 0, [45629.546, 1835.503], [53.224, 43.913, 43.913, 43.913, 61.895]),
        ("poolco", 23, [44354.383, 26.070], [65.236, 46.233, 46.233, 46.233, 74.997]),
        ("bilateral", 0, [45631.177, 1825.712], None),
        ("competitive", 0, [55784.461, 706.706], None),
    ],
)
def test_exact_equilibria(nordic, method, market, tax, totals, prices):
    result = trilevel.equilibrium(nordic, tax, market=market, method=method)
    found = [result["total_production"].item(), result["total_emissions"].item()]
    assert found == pytest.approx(totals, abs=5e-4)
    if prices:
        assert result["price"].sel(node=NODES, day="1").values == pytest.approx(prices, abs=5e-4)
    if tax == 23:
        flows = [-1996.811, -1016, -3294.709, -7.551, 700, 1281.015]
        assert result["flow"].sel(line=LINES, day="1").values == pytest.approx(flows, abs=5e-4)


def test_the_nordic_frontier(nordic):
    curve = trilevel.frontier(nordic)
    assert curve.sizes["breakpoint"] == 9
    assert curve["tax"].values[[0, 6, 8]] == pytest.approx([0, 19.212081, 47.067069], abs=5e-7)
    assert curve["event"].values[2] == "coal in DK stops, day 1"
    assert curve["event"].values[5] == "line FI-BA reaches its limit, day 1"


@pytest.mark.parametrize("method", ["path", "qp"])
def test_free_sources_share_output_pro_rata(nordic, method):
    free = {"firm": "Sweden", "node": "SE", "source": ["wind_onshore", "hydro"], "day": ["2", "3"]}
    output = trilevel.equilibrium(nordic, 23, method=method)["production"].sel(free)
    load_factor = output / (nordic["capacity"] * nordic["availability"]).sel(free)
    assert (load_factor < 0.99).all()
    np.testing.assert_allclose(*load_factor.transpose("source", ...))


def test_rts73(outside):
    case = trilevel.load_case(outside / "rts73")
    best, untaxed = trilevel.solve(case, weight=0.4), trilevel.equilibrium(case, 0)
    assert best["tax"].item() == pytest.approx(36.086995, abs=5e-7)
    assert best["objective"].item() == pytest.approx(1126.94516, abs=5e-6)
    assert untaxed["total_production"].item() == pytest.approx(4128.380, abs=5e-4)
    assert untaxed["total_emissions"].item() == pytest.approx(1575.968, abs=5e-4)
    assert_equilibrium(case.isel(day=[0, 13]), best.isel(day=[0, 13]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "production", "emissions"),
    [("nordic-2016", "qp", 41_226.11, 1_951.42), ("europe-2014", "path", 262_985.15, 50_013.25)],
)
def test_a_real_year_and_a_continent(outside, name, method, production, emissions):
    result = trilevel.equilibrium(trilevel.load_case(outside / name), 30, workers=1)
    assert result.attrs["method"] == method
    assert result["total_production"].item() == pytest.approx(production, abs=0.01)
    assert result["total_emissions"].item() == pytest.approx(emissions, abs=0.01)

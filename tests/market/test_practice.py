"""Contracts, borders, end levels and calibration: by pencil, and on the Nordic case.

The Nordic figures come from a separate QP, and hold to `variants.TOTALS` and `variants.TAXES`.
"""

import oracle
import pandas as pd
import pytest
import rich_draws
import variants
import xarray as xr
from pencil import pencil_case, two_towns
from pytest import approx

import trilevel
from trilevel import CaseError, Subsidy, Tax
from trilevel.case import check_case
from trilevel.cli import main
from trilevel.dispatch import Request
from trilevel.methods.path import ExactPath
from trilevel.methods.search import Search
from trilevel.policy import Policy
from trilevel.running import _result
from trilevel.workers import Workers

TOTALS = ["total_production", "total_emissions", "surplus"]
DESIGNS = ["poolco", "bilateral"]


def allaz_vila(**changes):
    units = [(firm, "coal", "a", 20, 1) for firm in "FG"]
    return pencil_case(units, contracts={"firm": ["F", "G"], "node": "a", "volume": 2.4} | changes)


def with_border(case, node, size, price, emissions=0.5, conduct=0, **columns):
    tables = trilevel.to_tables(case)
    border = {"firm": "abroad", "source": "trade", "node": node, "capacity": size, "cost": price}
    rows = {
        "units": border | {"capacity_reverse": size} | columns,
        "sources": {"source": "trade", "emissions": emissions, "renewable": False},
        "firms": {"firm": "abroad", "conduct": conduct},
    }
    for name, row in rows.items():
        tables[name] = pd.concat([tables.get(name), pd.DataFrame([row])], ignore_index=True)
    return trilevel.load_case(tables)


def monopoly(**tables):
    return pencil_case([("F", "coal", "a", 20, 1)], **tables)


def reservoir(**changes):
    """The prices 10 − Q and 22 − Q, 4 MW of free wind, and a lake that falls from 10 to 4 MWh."""
    tables = trilevel.to_tables(variants.battery())
    columns = {"energy": 20, "charge_power": 0, "initial": 10, "final": 4} | changes
    return trilevel.load_case(tables | {"storage": tables["storage"].assign(**columns)})


def nordic_contracts():
    rows = pd.DataFrame({"firm": ["Norway", "Sweden"], "node": ["NO", "SE"], "volume": 8000})
    tables = trilevel.to_tables(trilevel.load_case("nordic"))
    return trilevel.load_case(tables | {"contracts": rows})


def mean(result, name):
    return (result[name] * result["day_weight"]).sum(["node", "day"])


@pytest.mark.parametrize("market", DESIGNS)
def test_allaz_and_vila(market):
    result = trilevel.equilibrium(allaz_vila(), 0, market=market)
    assert result["production"].sum(["source", "node", "day"]).values == approx([4.8, 4.8])
    assert result["price"].item() == approx(3.4)
    assert result["markup"].values.ravel() == approx([2.4, 2.4])
    assert result["profit"].values == approx([11.52, 11.52])


@pytest.mark.parametrize(
    ("market", "totals", "tax", "welfare"),
    [
        ("poolco", [47_952.79, 72.46, 5_675_784], 30.14, 5_672_656),
        ("bilateral", [47_909.95, 14.31, 5_673_783], 16.27, 5_673_093),
    ],
)
def test_nordic_contracts(market, totals, tax, welfare):
    """The model is built once, and given to the path and to the search."""
    run = Request(nordic_contracts(), market, policy=Policy(damage=50))
    path = ExactPath(run.kkt, run.charges, Workers(), run.policy)
    result, best = _result(run, path.at(20)), _result(run, [path.optimum()])
    assert [result[name].item() for name in TOTALS] == approx(totals, rel=1e-5, abs=0.005)
    assert best["tax"].item() == approx(tax, abs=variants.TAXES)
    assert best["objective"].item() == approx(welfare, abs=1)
    bound = Search(run.kkt, run.charges, Workers(), run.policy, 1e-4).optimum().attrs["bound"]
    assert best["objective"] - 0.01 <= bound <= best["objective"] * (1 + 1e-4)


def test_the_markup_is_the_same_in_the_closed_form_and_in_the_model():
    """With two markets, in one of which f has nothing."""
    case = two_towns(lines=None).assign(conduct=("firm", [1, 0.5]))
    result, general = (trilevel.equilibrium(case, 0, method=x) for x in ("path", "qp"))
    right = case["conduct"] * 0.2 * result["production"].sum("source")
    assert right.max() > 10
    for each in (result, general):
        xr.testing.assert_allclose(each["markup"], right, atol=1e-6)


@pytest.mark.parametrize(
    ("market", "abroad", "trade", "price"),
    [("poolco", 5, 2, 6), ("poolco", 10, -2, 8), ("bilateral", 10, -2, 8)],
)
def test_a_border_by_pencil(market, abroad, trade, price):
    result = trilevel.equilibrium(with_border(monopoly(), "a", 2, abroad), 0, market=market)
    assert result["price"].item() == approx(price)
    assert [result["imports"].item(), result["exports"].item()] == approx(
        [max(trade, 0), max(-trade, 0)]
    )
    by_firm = trilevel.accounts(result, "firm").sel(firm="abroad")
    assert [by_firm["borders"], by_firm["firms"]] == approx([(price - abroad) * trade, 0])


@pytest.mark.parametrize("market", DESIGNS)
def test_a_border_buys_where_no_consumer_does(market):
    """Wind at b, which no line reaches, sells all of its 3 MW at the foreign price."""
    case = pencil_case([("F", "coal", "a", 20, 1), ("F", "wind", "b", 3, 0)])
    result = trilevel.equilibrium(with_border(case, "b", 5, 10), 0, market=market)
    assert result[["exports", "price"]].sel(node="b").to_array().values.ravel() == approx([3, 10])
    assert result["profit"].values == approx([36 + 30, 0])


def test_a_nordic_border_with_and_without_an_adjustment():
    case = with_border(trilevel.load_case("nordic"), "DK", 2000, 45)
    at_home = Tax(sources=case["source"].values[:-1], rate=30)
    taxed = trilevel.equilibrium(case, [0, 30])
    results = [
        taxed.sel(tax=0),
        trilevel.equilibrium(case, 0, instruments=[at_home]),
        taxed.sel(tax=30),
    ]
    right = [
        [45_751.90, 2_085.77, 5_471_873, 611.3],
        [44_913.08, 829.59, 5_457_769, 1_622.2],
        [43_623.74, -599.65, 5_517_812, -1_236.3],
    ]
    for result, (*totals, trade) in zip(results, right, strict=True):
        assert [result[name].item() for name in TOTALS] == approx(totals, rel=1e-5, abs=0.005)
        assert mean(result, "imports") - mean(result, "exports") == approx(trade, abs=0.05)
        rent = trilevel.accounts(result, "firm")["borders"].sum()
        assert rent == approx(result["profit"].sel(firm="abroad").item())


def test_emissions_fall_to_minus_those_of_the_exports():
    case = pencil_case([("F", "wind", "a", 20, 1)])
    assert trilevel.frontier(with_border(case, "a", 2, 5))["total_emissions"][-1] == approx(-1)


def test_a_border_is_out_of_the_renewable_share_and_the_floor():
    case = with_border(pencil_case([("F", "wind", "a", 20, 1)]), "a", 2, 5)
    result = trilevel.solve(case, 1, min_renewable_share=1)
    assert [result[x].item() for x in ("tax", "imports", "renewable_share")] == approx([0, 2, 1])


def test_a_reservoir_keeps_its_final_level():
    result = trilevel.equilibrium(reservoir(), 0)
    right = {"storage_output": [0, 6], "price": [6, 12], "water_value": [12, 12]}
    for name, values in right.items():
        assert result[name].values.ravel() == approx(values, abs=1e-7)


@pytest.mark.parametrize("method", ["search", "mpec"])
def test_a_subsidy_to_a_stores_source_is_on_its_net_output(method):
    """Half of what it buys is lost, so at 2 €/MWh it stops where 6 + s + 2 = (18 − s/2 + 2)/2."""
    case = variants.battery(charge_efficiency=0.5)
    case["storage_source"] = variants.text("storage", ["nuclear"])
    instruments = [Subsidy(sources=["nuclear"], rate=2), Tax()]
    result = trilevel.solve(case, 0.5, instruments=instruments, method=method)
    assert result["storage_output"].values.ravel() == approx([-1.6, 0.8], abs=1e-5)
    assert result["subsidy_cost"] == approx(2 * (0.8 - 1.6) / 2, abs=1e-5)
    assert result["renewable_share"].values[0, 0, 1] == approx(4 / 4.8, abs=1e-5)


def test_a_store_counts_as_its_source_under_the_floor():
    """It gives 6 of the 10 MW in the second hour."""
    result = trilevel.solve(reservoir(source="nuclear"), 1, min_renewable_share=0.5)
    assert result.attrs["status"] == "infeasible" and "hour 1" in result.attrs["reason"]


def test_a_subsidy_to_stores_and_borders_as_in_the_oracle():
    case = rich_draws.draw(5, rich_draws.ALL - {"investment"} | rich_draws.PRACTICE)
    sources = {*case["storage_source"].values, case["source"].values[-1]} - {""}
    subsidy = Subsidy(sources=sorted(sources), rate=7.3)
    result = trilevel.equilibrium(case, 11.7, market="bilateral", instruments=[subsidy])
    other = oracle.equilibrium(case, 11.7, "bilateral", -7.3 * case["source"].isin([*sources]))
    assert (case["storage_source"] != "").any()
    for name in TOTALS:
        assert result[name].item() == approx(getattr(other, name), rel=1e-6, abs=0.03)


def test_projects_and_a_rule_beside_contracts_and_a_border():
    def limit_imports(model, case):
        trade = model.variables["production"].sel(firm="abroad").sum(["source", "node"])
        model.add_constraints(trade <= 50, name="quota")

    projects = {"project": ["more"], "line": "A-B", "capacity": 300, "cost": 8760}
    contracts = {"firm": ["f"], "node": "A", "volume": 300}
    case = with_border(two_towns(projects=projects, contracts=contracts), "B", 100, 30)
    result = trilevel.equilibrium(case, 5, operator="surplus", extend=limit_imports)
    assert result["built"].item() and result["imports"].sum("node").values == approx([50, 50])
    built = oracle.with_projects(case, ["more"])
    built["capacity"].loc["abroad"] /= 2
    right = oracle.equilibrium(built, 5).surplus - 1
    assert trilevel.accounts(result)["welfare"].sum() == approx(right, rel=1e-7)


def test_cases_and_results_are_stored_whole(tmp_path):
    tables = trilevel.to_tables(
        with_border(reservoir(source="wind"), "a", 0, 15, capacity_reverse=2)
    )
    tables["contracts"] = pd.DataFrame(
        {"firm": "B", "node": "a", "hour": [None, 1], "volume": [1, 3]}
    )
    case = trilevel.load_case(tables)
    assert case["volume"].sel(firm="B").values.ravel().tolist() == [1, 3]
    result = trilevel.equilibrium(case, 0)
    for name in ("case", "case.xlsx", "case.nc"):
        trilevel.save_case(case, tmp_path / name)
        xr.testing.assert_equal(trilevel.load_case(tmp_path / name), case)
        trilevel.save_result(result, tmp_path / f"result-{name}")
        xr.testing.assert_allclose(trilevel.load_result(tmp_path / f"result-{name}"), result)


def test_the_rows_of_one_border_add_up_and_a_zero_makes_none():
    tables = trilevel.to_tables(with_border(monopoly(), "a", 2, 5))
    units = tables["units"].iloc[[0, 1, 1, 1]].assign(capacity_reverse=[0, 2, None, 3])
    reverse = trilevel.load_case(tables | {"units": units})["capacity_reverse"]
    assert reverse.to_series().dropna().to_dict() == {("abroad", "trade", "a"): 5}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: allaz_vila(firm=["F", "H"]), "'contracts', row.*'H' is not a firm"),
        (lambda: allaz_vila(node="b"), "'contracts', row.*'b' is not a node"),
        (lambda: allaz_vila(volume=[1, -1]), "'contracts', row.*-1 is out of range"),
        (lambda: with_border(monopoly(), "a", 2, 5, conduct=0.5), "'units', row.*conduct is 0"),
        (lambda: with_border(monopoly(), "a", 2, 5, min_output=0.1), "row.*'min_output'.*blank"),
        (lambda: with_border(monopoly(), "a", 2, 5, investment_cost=0), "row.*'investment_cost'"),
        (lambda: with_border(monopoly(), "a", 0, None, capacity_reverse=2), "row.*needs a cost"),
        (lambda: reservoir(final=11), "'storage', row.*'final'.*10 MWh at most"),
        (lambda: reservoir(final=17, charge_power=3), "'storage', row.*16 MWh at most"),
        (lambda: reservoir(final=21, charge_power=30), "'storage', row.*20 MWh at most"),
        (lambda: reservoir(initial=None, charge_power=1), "'storage', row.*Give an 'initial'"),
        (lambda: reservoir(source="coal"), "'storage', row.*'source'.*emits"),
        (lambda: reservoir(source="wnd"), "'storage', row.*Did you mean 'wind'"),
    ],
)
def test_bad_input_is_refused_with_its_row(make, message):
    with pytest.raises(CaseError, match=message):
        make()


def test_a_final_level_is_reached_over_the_days_of_its_cycle():
    lake = {"storage": ["lake"], "firm": "g", "node": "A", "power": 9, "energy": 900}
    lake |= {"charge_power": 0, "cycle": "all", "initial": 100, "final": 148}
    days = {"day": [1, 2], "weight": 1, "order": [2, 1]}
    case = two_towns(storage=lake, days=days, inflow={"storage": ["lake"], "inflow": 1})
    assert trilevel.equilibrium(case, 0)["storage_level"].values.ravel() == approx([148, 124])
    with pytest.raises(CaseError, match="124 MWh at most"):
        check_case(case.assign(cycle="day"))


def test_a_bilateral_contract_needs_a_buyer():
    case = monopoly(lines=[("a", "b", 5)], contracts={"firm": ["F"], "node": "b", "volume": 2})
    assert trilevel.equilibrium(case, 0)["price"].values.ravel() == approx([6, 6])
    with pytest.raises(CaseError, match="contracts: node 'b' has no demand curve"):
        trilevel.equilibrium(case, 0, market="bilateral")


def test_the_papers_models_refuse_each_by_name():
    with pytest.raises(ValueError, match=r"cannot hold 'capacity_reverse', 'volume of contracts'"):
        trilevel.solve(with_border(allaz_vila(), "a", 2, 5), 0.4, method="lcp")
    with pytest.raises(ValueError, match=r"cannot hold .*'final'"):
        trilevel.solve(reservoir(), 0.4, method="strong-duality")


def test_calibrating_the_nordic_case():
    case = trilevel.load_case("nordic")
    assert trilevel.calibrate(case, 45)["conduct"].values == approx([0.7515] * 5, abs=5e-5)
    assert (case["conduct"] == 1).all()
    with pytest.raises(ValueError, match=r"price of 60 .* 16\.15 to 51\.30"):
        trilevel.calibrate(case, 60)


def test_calibration_keeps_the_ratios_and_the_price_takers():
    """At a price of 4 and a cost of 2, F and G sell 2/c and 4/c, and H its 2 MW: 9 in all."""
    units = [("F", "coal", "a", 20, 1), ("G", "coal", "a", 20, 1), ("H", "wind", "a", 2, 0)]
    case = pencil_case(units, firms={"firm": list("FGH"), "conduct": [0.2, 0.1, 0]})
    assert trilevel.calibrate(case, 4, tax=1)["conduct"].values == approx([6 / 7, 3 / 7, 0])
    with pytest.raises(ValueError, match="conduct is 0"):
        trilevel.calibrate(case.assign(conduct=0), 4)


@pytest.mark.slow
def test_more_conduct_lowers_the_price_of_a_firm_that_has_sold_too_much():
    """With 14 MW sold ahead, the price is 1 − 2c / (1 + c)."""
    case = monopoly(contracts={"firm": ["F"], "node": "a", "volume": 14})
    assert trilevel.calibrate(case, 1 / 3)["conduct"].item() == approx(0.5, abs=1e-6)


def test_the_commands(tmp_path, capsys):
    fitted = str(tmp_path / "fitted.xlsx")
    command = ["calibrate", "nordic", "--price", "45", "--output", fitted]
    assert main(command) == 0 and "0.7515" in capsys.readouterr().out
    assert trilevel.load_case(fitted)["conduct"].values == approx([0.7515] * 5, abs=5e-5)
    assert main(command) == 2 and "--force" in capsys.readouterr().err

    trilevel.save_case(with_border(monopoly(), "a", 2, 10), tmp_path / "border")
    assert main(["equilibrium", str(tmp_path / "border"), "--tax", "0"]) == 0
    header, row = capsys.readouterr().out.splitlines()[-2:]
    assert "production MW  imports MW  exports MW" in header
    assert row.split()[1:4] == ["7.00", "0.00", "2.00"]


def test_figures_show_trade_and_count_a_store_as_its_source():
    """The lake gives 6 MWh. The town imports at 9 in its dear hour, and exports in the other."""
    result = trilevel.equilibrium(with_border(reservoir(source="wind"), "a", 2, 9), 0)
    (ax,) = trilevel.plot.portfolio(result).axes
    bars = {
        y.get_text(): x.get_text() for y, x in zip(ax.get_yticklabels(), ax.texts, strict=False)
    }
    assert [bars[name] for name in ("Wind", "Imports", "Exports")] == ["7", "1", "−1"]
    assert "Storage, net" not in bars
    names = [text.get_text() for text in trilevel.plot.dispatch(result).legends[0].texts]
    assert names[:2] == ["Imports", "Exports"]
    for hour, text in enumerate(["exports 2", "imports 2"]):
        assert text in [x.get_text() for x in trilevel.plot.flows(result, hour=hour).axes[0].texts]

"""Features that the package has never heard of, added through `extend` alone."""

import linopy
import numpy as np
import oracle
import pandas as pd
import pytest
import variants
import xarray as xr
from pencil import pencil_case, two_towns
from pytest import approx

import trilevel

pytestmark = pytest.mark.filterwarnings("error")


def tonnes(model, case):
    weight = case["weight"] / case["weight"].sum()
    return (model.variables["production"] * (weight * case["emissions"].fillna(0))).sum()


def cap(model, case):
    model.add_constraints(tonnes(model, case) <= 400, name="permits")


@pytest.mark.parametrize("method", ["path", "qp"])
def test_a_cap_on_emissions(method):
    result = trilevel.equilibrium(variants.nordic(), 0, extend=cap, method=method)
    assert {x: result[x].item() for x in variants.CAP_OF_400} == approx(variants.CAP_OF_400)
    assert result["permits"].item() == approx(variants.PERMIT_PRICE, abs=1e-4)
    # The permits' price acts as a tax would, and their rent stands where its revenue would.
    taxed = trilevel.equilibrium(variants.nordic(), result["permits"])
    assert result["rule_rent"].item() == approx(taxed["tax_revenue"].item())
    for name in ("profit", "consumer_surplus", "congestion_rent", "surplus"):
        np.testing.assert_allclose(result[name], taxed[name], rtol=1e-7)
    assert trilevel.accounts(result)["welfare"].sum() == approx(result["surplus"].item())


def fuel_market(model, case):
    """All that emits burns one fuel, which is scarce at home and ever dearer from abroad."""
    imported = model.add_variables(0, name="imported_fuel")
    model.add_constraints(2 * tonnes(model, case) - imported <= 2000, name="fuel")
    model.objective += 3 * imported + 0.002 * imported * imported


def oracles_fuel_market(qp):
    imported = qp.variable()
    qp.row({v: 2 * x for v, x in qp.emissions.items()} | {imported: -1}, upper=2000, name="fuel")
    qp.cost(imported, 3, 0.004)


@pytest.mark.parametrize("market", ["poolco", "bilateral"])
@pytest.mark.slow
def test_every_method_holds_a_new_feature(market):
    case = trilevel.random_case(2, 3, 2, 2, seed=5)

    def worth(tax):
        other = oracle.equilibrium(case, tax, market, extend=oracles_fuel_market)
        return 0.5 * other.total_production - 0.5 * other.total_emissions, other

    on_grid = max(worth(tax)[0] for tax in np.arange(0.5, 150, 6))
    found = {
        method: trilevel.solve(case, 0.5, market=market, extend=fuel_market, method=method, **more)
        for method, more in {"path": {}, "search": {}, "mpec": {"time_limit": 60}}.items()
    }
    exact = found["path"]["objective"].item()
    assert exact >= on_grid - 1e-3
    assert worth(found["path"]["tax"].item() + 1e-5)[0] == approx(exact, rel=1e-5)
    assert found["mpec"]["objective"].item() == approx(exact, rel=1e-5)
    assert found["search"]["objective"].item() == approx(exact, rel=1e-4)
    assert found["search"].attrs["bound"] >= exact * (1 - 1e-6)

    untaxed, other = trilevel.equilibrium(case, 0, market=market, extend=fuel_market), worth(0)[1]
    assert untaxed["imported_fuel"].item() == approx(other.x[-1], abs=0.01) and other.x[-1] > 100
    assert untaxed["fuel"].item() == approx(other.row_price["fuel"], abs=1e-4)
    bill = 3 * other.x[-1] + 0.002 * other.x[-1] ** 2
    assert untaxed["surplus"].item() == approx(other.surplus - bill, rel=1e-7)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_units_of_a_new_variable_and_row_change_nothing(unit):
    def offsets(model, case):
        bought = model.add_variables(0, 1 / unit, name="bought")
        model.add_constraints(unit * (tonnes(model, case) - unit * bought) <= unit, name="rule")
        model.objective += 2 * unit * bought

    # The dirty firm makes 4 − 2x/3 at a carbon price x, so 2 t/h need a price of 3.
    result = trilevel.equilibrium(trilevel.load_case("duopoly"), 0, extend=offsets)
    assert [result["bought"] * unit, result["rule"] * unit] == approx([1, 3])
    assert result["rule_rent"].item() == approx(3 * 2 - 2)


def test_rows_and_variables_keep_their_labels_along_many_taxes():
    def local_caps(model, case):
        output = model.variables["production"].sel(node=["FI", "DK"], source="coal")
        model.add_constraints(output.sum("firm") <= 100, name="coal_limit")
        model.add_variables(0, 1, coords=[pd.Index(["x", "y"], name="kind")], name="spare")

    result = trilevel.equilibrium(variants.nordic(), [0, 500], extend=local_caps)
    assert result["coal_limit"].dims == ("tax", "node", "day")
    assert result["coal_limit"].sel(node="SE").isnull().all()
    assert result["coal_limit"].sel(tax=0).max() > 0 == result["coal_limit"].sel(tax=500).max()
    assert result["spare"]["kind"].values.tolist() == ["x", "y"]


def test_the_frontier_names_the_new_row():
    curve = trilevel.frontier(variants.nordic(), extend=cap)
    assert curve["event"].values[1] == "permits leaves its limit"
    assert curve["tax"].values[1] == approx(variants.PERMIT_PRICE, abs=1e-4)


def concave(model, case):
    x = model.add_variables(0, 1, name="x")
    model.objective += -1 * x * x


def saddle(model, case):
    x, y = (model.add_variables(0, 1, name=name) for name in "xy")
    model.objective += x * x + y * y + 3 * x * y


def row_named(name):
    def rule(model, case):
        x = model.add_variables(0, name="mine")
        model.objective += -2 * x
        model.add_constraints(x <= 5, name=name)

    return rule


def test_a_new_variable_and_its_row_are_both_in_the_result():
    result = trilevel.equilibrium(trilevel.load_case("duopoly"), 0, extend=row_named("limit"))
    assert [result["mine"].item(), result["limit"].item()] == pytest.approx([5, 2])


@pytest.mark.parametrize(
    ("extend", "message"),
    [
        (row_named("mine"), "'mine' names both a variable and a row"),
        (row_named("production"), "'production' names both a variable and a row"),
        (lambda model, _: model.add_variables(0, 3, name="clearing"), "'clearing' names both"),
        (concave, "'x' is not convex"),
        (saddle, "'[xy]' is not convex"),
        (lambda model, _: model.add_variables(binary=True, name="on"), "'on' is a binary"),
        (lambda model, _: model.add_variables(0, 3, integer=True, name="n"), "'n' is an integer"),
        (lambda model, _: model.add_variables(0, 3, name="price"), "already use the name 'price'"),
        (lambda *_: linopy.Model(), "returned a new model"),
        ("cap", "Give a function"),
    ],
)
def test_what_no_market_can_hold_is_refused_by_name(extend, message):
    with pytest.raises(ValueError, match=message):
        trilevel.equilibrium(trilevel.load_case("duopoly"), 0, extend=extend)


def impossible(model, case):
    cap(model, case)
    coal = model.variables["production"].sel(source="coal").sum(["firm", "node"])
    model.add_constraints(coal >= 1000, name="coal_quota")
    model.add_constraints(coal <= 2000, name="innocent")


@pytest.mark.parametrize(
    "call",
    [
        lambda case, **given: trilevel.solve(case, 0.4, **given),
        lambda case, **given: trilevel.solve(case, 0.4, method="search", **given),
        lambda case, **given: trilevel.equilibrium(case, [0, 1], **given),
        trilevel.frontier,
    ],
)
def test_an_infeasible_market_names_the_rows_that_conflict(call):
    result = call(variants.nordic(), extend=impossible)
    assert result.attrs["status"] == "infeasible"
    assert "'permits'" in result.attrs["reason"] and "'coal_quota' at day" in result.attrs["reason"]
    assert "innocent" not in result.attrs["reason"]
    assert result["total_production"].isnull().all()


def test_a_gain_without_limit_is_named():
    def windfall(model, case):
        model.objective += -1 * model.add_variables(0, name="windfall")

    result = trilevel.equilibrium(trilevel.load_case("duopoly"), 0, extend=windfall)
    assert result.attrs["status"] == "unbounded" and "'windfall'" in result.attrs["reason"]


def test_the_case_is_safe_from_the_extension_and_comes_in_the_users_order():
    case, seen = variants.nordic(), []

    def meddle(model, case):
        seen.append(case["node"].values.tolist())
        case["capacity"] *= 0

    result = trilevel.equilibrium(case, 5, extend=meddle)
    assert seen == [case["node"].values.tolist()]
    xr.testing.assert_allclose(result["price"], trilevel.equilibrium(case, 5)["price"])


def rule(make):
    return lambda model, case: model.add_constraints(
        make(model.variables["production"], case), name="rule"
    )


@pytest.mark.parametrize(
    ("make", "right"),
    [
        (lambda production, _: production.diff("hour") <= 50, 628.333),
        (lambda production, case: production.where(case["emissions"] > 0.5) <= 100, 567.778),
    ],
)
def test_a_row_with_a_missing_term_is_no_row(make, right):
    result = trilevel.equilibrium(two_towns(hours=True), 0, extend=rule(make))
    assert result["total_production"].item() == approx(right, abs=5e-4)


def by_firm(values, firms):
    return xr.DataArray(values, {"firm": firms})


def reordered(model, _):
    extra = model.add_variables(0, by_firm([5, 500], ["g", "f"]), name="extra")
    model.add_constraints(model.variables["production"] - extra <= 100, name="rule")


@pytest.mark.parametrize(
    ("extend", "message"),
    [
        (rule(lambda production, _: production <= by_firm([100, np.nan], ["f", "g"])), "NaN"),
        (rule(lambda production, _: production <= np.nan), "NaN"),
        (rule(lambda production, _: production <= by_firm([1, 2], ["f", "G"])), "'firm'"),
        (reordered, "'firm'"),
        (lambda model, _: model.variables["production"] <= 100, "did not add"),
        (lambda model, _: [model.variables["production"] <= 100], "did not add"),
        (lambda model, _: 5 * model.variables["production"].sum(), "changes nothing"),
        (lambda model, _: model.add_variables(0, np.nan, name="x"), "NaN"),
    ],
)
def test_a_rule_that_would_mean_something_else_is_refused(extend, message):
    with pytest.raises(ValueError, match=message):
        trilevel.equilibrium(two_towns(hours=True), 0, extend=extend)
    assert linopy.options["semantics"] == "legacy"


def injected(at_a, at_b):
    def extend(model, case):
        extra = model.add_variables(0, 200, [case.indexes["day"]], name="extra")
        clearing = model.constraints["clearing"]
        clearing.update(
            lhs=clearing.lhs + extra * xr.DataArray([at_a, at_b], {"node": case["node"]})
        )

    return extend


@pytest.mark.parametrize("where", [(1, 0), (0, 1)])
def test_new_supply_balances_or_is_refused(where):
    result = trilevel.equilibrium(two_towns(), 0, extend=injected(*where))
    made = result["production"].sum(["firm", "source", "node"]) + 200
    assert result["consumption"].sum("node").values == approx(made.values)
    with pytest.raises(ValueError, match="no buyer or seller"):
        trilevel.equilibrium(two_towns(), 0, market="bilateral", extend=injected(*where))


def test_a_new_line_in_the_bilateral_market_is_as_a_wider_one():
    case = two_towns()
    result = trilevel.equilibrium(case, 0, market="bilateral", extend=injected(-1, 1))
    wider = trilevel.equilibrium(case.assign(line_capacity=400), 0, market="bilateral")
    assert result["surplus"].item() == approx(wider["surplus"].item())


def test_rows_on_firm_that_hold_rivals_are_a_shared_rule():
    def limited(model, _):
        output = model.variables["production"].sum(["source", "node"])
        model.add_constraints(output - 0.35 * output.sum("firm") <= 0, name="share")

    units = [("A", "wind", "a", 9, 0), ("B", "coal", "a", 9, 1), ("C", "gas", "a", 9, 2)]
    case = pencil_case(units)
    result = trilevel.equilibrium(case, 0, extend=limited)
    output, price = (
        result["production"].sum(["source", "node", "day"]),
        result["share"].squeeze("day"),
    )
    assert price.max() > 0.1
    # Each firm pays its own row's price on its output, and earns 35 % of everybody's.
    margin = result["price"].item() - np.array([0, 1, 2]) - price + 0.35 * price.sum()
    assert result["profit"].values == approx((margin * output).values)
    assert trilevel.accounts(result)["welfare"].sum() == approx(result["surplus"].item())

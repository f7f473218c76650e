"""The oracle against figures from elsewhere, so that other tests may lean on it."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import oracle
import pytest
import rich_draws
import variants
import xarray as xr
from draws import MARKETS
from pencil import pencil_case
from variants import TAXES, TOTALS, by_source, text

import trilevel

LINES = (Path(__file__).parent / "stored" / "release-1.jsonl").read_text(encoding="utf-8")
PINS = {name: value for part, name, value in map(json.loads, LINES.splitlines())}


def assert_has(result, expected, rel=1e-7, abs=1e-6):
    for name, value in expected.items():
        found = np.ravel(getattr(result, name))
        assert found == pytest.approx(np.ravel(value), rel=rel, abs=abs, nan_ok=True), name


def objective(result, weight=None, damage=None):
    if weight is None:
        return result.surplus - damage * result.total_emissions
    return weight * result.total_production - (1 - weight) * result.total_emissions


def cap(tonnes):
    return lambda qp: qp.row(qp.emissions, upper=tonnes, name="permits")


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("name", ["duopoly", "two-node", "nordic", "nordic-hourly"])
def test_the_release_gave_the_same(name, market):
    result = oracle.equilibrium(trilevel.load_case(name), 5, market)
    for series in ("price", "consumption"):
        setattr(result, series, getattr(result, series).isel(hour=0, missing_dims="ignore"))
    pins = PINS[f"{name} {market} tax"]["values"]
    names = ["total_production", "total_emissions", "congestion_rent", "price", "consumption"]
    assert_has(result, {x: pins[x] for x in names}, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("name", variants.PENCIL)
def test_pencil_cases(name):
    build, expected = variants.PENCIL[name]
    assert_has(oracle.equilibrium(build()), expected)


def test_what_is_built():
    built = oracle.equilibrium(variants.building_monopoly()).investment.sum()
    assert built == pytest.approx(variants.MONOPOLY_BUILDS)
    built = oracle.equilibrium(variants.new_plants(), 20).investment.to_series()
    assert built[built > 1e-3].to_dict() == pytest.approx(variants.BUILT_AT_20, abs=0.05)


def test_gas_alone_is_among_the_tied_equilibria():
    case, least = variants.subsidy_tie(), variants.SUBSIDY_TIE["total_emissions"]
    free, on_gas, less = (oracle.equilibrium(case, extend=cap(t)) for t in (99, least, least - 0.1))
    assert free.total_production == pytest.approx(variants.SUBSIDY_TIE["total_production"])
    assert on_gas.value == pytest.approx(free.value)
    assert less.value < free.value - 0.01


@pytest.mark.parametrize(("build", "tax", "expected"), variants.AT_A_TAX)
def test_nordic_variants(build, tax, expected):
    assert_has(oracle.equilibrium(build(), tax), expected, TOTALS, abs=0.005)


@pytest.mark.parametrize(("build", "tax", "expected"), variants.BEST_TAX)
def test_the_best_taxes_beat_their_neighbours(build, tax, expected):
    case = build()
    below, at, above = (oracle.equilibrium(case, tax + d) for d in (-2 * TAXES, 0, 2 * TAXES))
    assert objective(at, 0.4) > max(objective(below, 0.4), objective(above, 0.4))
    for name, value in expected.items():
        assert getattr(above, name) - 0.05 <= value <= getattr(below, name) + 0.05


def test_a_subsidy_and_a_regional_tax():
    case = variants.nordic()
    subsidy = xr.DataArray([-30] * 4, coords={"source": variants.RENEWABLES})
    assert_has(oracle.equilibrium(case, charge=subsidy), variants.SUBSIDY_OF_30, TOTALS, 0.005)
    tax = 30 * case["emissions"] * (case["node"] == "FI")
    assert_has(oracle.equilibrium(case, charge=tax), variants.FI_TAX_OF_30, TOTALS, 0.005)


def test_a_cap_has_a_price():
    result = oracle.equilibrium(variants.nordic(), extend=cap(400))
    assert_has(result, variants.CAP_OF_400, TOTALS)
    assert result.row_price["permits"] == pytest.approx(variants.PERMIT_PRICE, abs=5e-5)
    assert oracle.equilibrium(variants.nordic(), extend=cap(-1)) is None


def test_an_extension_with_a_variable_and_a_cost():
    """Under a cap of 0, offsets at x²/2 make the monopolist's 12 − 2Q equal Q."""
    offsets = []

    def extend(qp):
        offsets.append(qp.variable())
        qp.cost(offsets[0], square=1)
        qp.row({offsets[0]: 1, qp.production["F", "coal", "a", "1", 0]: -1}, lower=0, name="net")

    result = oracle.equilibrium(pencil_case([("F", "coal", "a", 10, 1)]), extend=extend)
    assert [result.x[offsets[0]], result.row_price["net"]] == pytest.approx([4, -4])
    assert_has(result, {"surplus": 40, "value": 40 - 8 - 8})


def test_welfare_at_the_best_uniform_tax():
    aim, best = variants.BEST_INSTRUMENTS["uniform tax"]
    result = oracle.equilibrium(variants.nordic(), variants.BEST_UNIFORM_TAX)
    assert objective(result, **aim) == pytest.approx(best, abs=1)


@pytest.mark.parametrize("row", variants.BEST_WITH_PROJECTS)
def test_objectives_on_the_grid_as_built(row):
    (operator, aim, *pairs), case = row, variants.nordic_projects()
    for tax, expected in (pairs[:2], pairs[2:]):
        plan = [plan for start, plan in variants.PLANS[operator] if start <= tax][-1]
        result = oracle.equilibrium(oracle.with_projects(case, plan), tax)
        result.surplus -= case["project_cost"].sel(project=plan).sum().item() / 8760
        assert objective(result, **aim) == pytest.approx(expected, rel=TOTALS)


def test_the_operator_starts_to_build_at_its_threshold():
    case = variants.nordic_projects()
    grids = [oracle.with_projects(case, plan) for plan in ([], case["project"] == "SE-BA +500")]
    for tax, builds in [(6.724, False), (6.7244, True)]:
        without, built = (oracle.equilibrium(grid, tax).congestion_rent for grid in grids)
        assert (built - without > case["project_cost"].sel(project="SE-BA +500") / 8760) == builds


def test_a_new_line_takes_its_share_of_the_flow():
    """Beside a line of 1 MW, one with half the reactance carries 2 MW, and a link all its 5."""
    case = pencil_case([("F", "wind", "b", 99, 0)], lines=[("b", "a", 1)]).assign(
        project=text("project", ["line", "link"]),
        project_capacity=("project", [5.0, 5.0]),
        project_from=text("project", ["a", "a"]),
        project_to=text("project", ["b", "b"]),
        project_reactance=("project", [0.5, np.nan]),
    )
    for plan, mw in [(["line"], 3), (["link"], 6), (["line", "link"], 8)]:
        result = oracle.equilibrium(oracle.with_projects(case, plan), market="competitive")
        assert result.total_production == pytest.approx(mw)


def test_negative_reactances_and_unlimited_lines():
    lines = [("a", "m", 1), ("m", "b", 1), ("a", "b", 1)]
    case = pencil_case([("F", "wind", "a", 99, 0)], [("b", 100, 1)], lines).assign(
        reactance=("line", [2.0, -1, 1]), line_capacity=("line", [np.inf, np.inf, 10])
    )
    assert_has(oracle.equilibrium(case), {"total_production": 20})


@pytest.mark.parametrize("market", ["poolco", "bilateral"])
def test_fixed_demand_shifts_the_curve(market):
    case = pencil_case([("F", "gas", "a", 99, 1)]).assign(fixed=(("node", "day"), [[4.0]]))
    expected = {"consumption": 8, "price": 9, "surplus": 13 * 4 - 8 - 8}
    assert_has(oracle.equilibrium(case, market=market), expected)


def test_nobody_has_power_over_fixed_demand_alone():
    case = pencil_case([("F", "gas", "a", 99, 1), ("F", "coal", "b", 5, 2)])
    load = xr.ones_like(case["slope"]) * (case["node"] == "b")
    expected = {"consumption": [6, 3], "price": [7, 2]}
    assert_has(oracle.equilibrium(case.assign(fixed=3 * load)), expected)
    assert oracle.equilibrium(case.assign(fixed=6 * load)) is None


def test_a_reservoir_that_leaks():
    """Each two-hour step keeps a quarter: 10 MWh become 2.5, and 2 MW for two hours add 4. In the
    second step that is worth under a quarter of 22, so all goes at once, and half of it arrives."""
    case = variants.battery().assign(
        duration=("day", [4.0]),
        charge_power=("storage", [0.0]),
        discharge_efficiency=("storage", [0.5]),
        standing_loss=("storage", [0.5]),
        initial=("storage", [10.0]),
        inflow=(("storage", "day", "hour"), [[[2.0, 0]]]),
    )
    case = case.assign(capacity=0 * case["capacity"])
    assert_has(oracle.equilibrium(case), {"storage_output": [6.5 / 4, 0]})


def test_water_passes_through_the_days_in_their_order():
    """Rain falls on x, and the reservoir starts empty: only the days after x get any."""
    case = variants.battery().isel(hour=0, drop=True).isel(day=[0, 0, 0])
    case = case.assign_coords(day=["x", "y", "z"]).assign(
        order=("day", [2.0, 1, 3]),
        cycle=text("storage", ["all"]),
        charge_power=("storage", [0.0]),
        inflow=(("storage", "day"), [[3.0, 0, 0]]),
    )
    assert_has(oracle.equilibrium(case), {"storage_output": [1, 1, 1]})
    empty = case.assign(initial=("storage", [0.0]))
    assert_has(oracle.equilibrium(empty), {"storage_output": [1.5, 0, 1.5]})


@pytest.mark.parametrize(
    ("limit", "output"),
    [
        ("ramp", [10.5, 21]),
        ("max_capacity_factor", [9.25, 21.25]),
        ("annual_capacity_factor", [9.25, 21.25]),
    ],
)
def test_limits_grow_with_what_is_built(limit, output):
    """Capacity costs 3/8 €/h. A ramp of half lets K MW give K/2 and K, at prices that pay for it
    when (10 − K/2)/4 + (22 − K)/2 = 3/8. Under a budget of half, each MWh needs 3/4 € of it."""
    case = variants.battery().drop_dims("storage")
    case = case.assign({limit: by_source(case, wind=0.5)})
    case = case.assign(investment_cost=by_source(case, wind=8760 * 3 / 8))
    assert_has(oracle.equilibrium(case), {"consumption": output})


def test_costs_and_limits_that_vary():
    case = pencil_case([("F", "gas", "b", 99, 1)], lines=[("b", "a", 1)])
    hours = xr.DataArray([1.0, 9], coords={"hour": [0, 1]})
    case = case.assign(cost=case["cost"] * hours, line_capacity=case["line_capacity"] * hours)
    assert_has(oracle.equilibrium(case), {"price": [12, 11, 2, 11]})


def test_must_run_yields_to_availability():
    case = pencil_case([("F", "nuclear", "a", 10, 99)])
    case = case.assign(min_output=by_source(case, nuclear=0.8))
    assert_has(oracle.equilibrium(case), {"total_production": 8})
    halved = case.assign(availability=case["availability"] / 2)
    assert_has(oracle.equilibrium(halved), {"total_production": 5})


@pytest.mark.parametrize("market", ["poolco", "bilateral"])
def test_the_gain_of_a_monopolist_that_took_prices(market):
    """It built for 8 MW at a price of 5 and earned 4 €/h; with 4 MW at 9 it earns 20."""
    case = variants.building_monopoly()
    result = oracle.equilibrium(case.assign(conduct=("firm", [0.0])), market=market)
    assert oracle.best_response_gain(case, result, "F", market) == pytest.approx(16)


def test_the_gain_of_a_battery_that_took_prices():
    """Moving 4 MWh at equal prices earns nothing, and moving 2 earns 8 € in two hours."""
    result = oracle.equilibrium(variants.battery())
    gain = oracle.best_response_gain(variants.battery(conduct=1), result, "B", "poolco")
    assert gain == pytest.approx(4)


def test_a_plan_that_cannot_be_carried_out_is_caught():
    result = vars(oracle.equilibrium(variants.battery()))
    result = SimpleNamespace(**result | {"storage_output": abs(result["storage_output"])})
    with pytest.raises(AssertionError, match="cannot carry out"):
        oracle.best_response_gain(variants.battery(), result, "B", "poolco")


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("seed", range(3))
def test_no_firm_gains_on_rich_draws(seed, market):
    extra = {"projects"} if market == "bilateral" else {"projects", "fixed_only"}
    case = rich_draws.draw(seed, rich_draws.ALL | extra)
    if "project" in case.dims:
        case = oracle.with_projects(case, case["project"].values[seed % 3 :])
    result = oracle.equilibrium(case, 10 * seed, market)
    for firm in case["firm"].values:
        assert abs(oracle.best_response_gain(case, result, firm, market)) < 1e-2


@pytest.mark.parametrize("feature", rich_draws.FEATURES)
def test_each_feature_can_be_switched_off(feature):
    needs = {"ramps": "hours", "fixed_only": "islands"}
    needs |= dict.fromkeys(["final_levels", "storage_sources"], "storage")
    others = {needs[feature]} if feature in needs else set()
    pairs = ([rich_draws.draw(s, x) for x in (others, others | {feature})] for s in range(40))
    assert any(not without.equals(case) for without, case in pairs)

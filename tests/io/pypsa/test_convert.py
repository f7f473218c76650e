"""What carries over from PyPSA, what is refused, and what is left out on request."""

import logging
import re
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pypsa_networks import GIVEN, QUIET, meshed, pypsa

import trilevel
from trilevel import CaseError
from trilevel.io.pypsa import KINDS, from_pypsa
from trilevel.io.save import save_case

pytestmark = QUIET


@pytest.fixture
def n():
    return meshed()


@pytest.fixture(scope="module")
def plain():
    return convert(meshed())


def convert(network, **changes):
    return from_pypsa(network, **GIVEN | changes)


def refusal(network, **changes):
    with pytest.raises(CaseError) as caught:
        convert(network, **changes)
    return str(caught.value)


def unit(case, firm, source, node):
    return case.sel(firm=firm, source=source, node=node)


def test_the_network_is_not_changed(n):
    before = n.copy()
    case = convert(n)
    for name in ("capacity", "cost", "lon", "reactance", "link_capacity", "weight"):
        case[name].values[:] = 7
    assert n.equals(before)
    assert not n.lines["x_pu_eff"].any()


def test_snapshots_demand_and_limits(n, plain):
    case = plain
    assert case["day"].values.tolist() == [f"2030-01-01 0{hour}:00:00" for hour in range(3)]
    np.testing.assert_allclose(case["weight"], np.array([1, 4, 2]) / 7)
    at, load = case.sel(node="b"), n.loads_t.p_set[["b", "mill"]].sum(axis=1).to_numpy()
    np.testing.assert_allclose(at["intercept"] - at["slope"] * load, 50)
    np.testing.assert_allclose(50 / (at["slope"] * load), 0.5)
    assert case["slope"].sel(node="a").isnull().all()
    np.testing.assert_allclose(case["link_capacity_reverse"], n.links["p_nom"] * [1, 0.5, 1, 0])
    assert case.attrs["left_out"] == ""


def test_emissions_are_per_unit_of_electricity(n):
    n.generators.loc["peaker", "efficiency"] = 0.5
    case = convert(n, emissions={"coal": 0.9})
    assert unit(case, "C", "gas", "NO")["emissions"] == pytest.approx(0.4)
    assert unit(case, "B", "coal", "a")["emissions"] == 0.9


def test_a_zero_emission_factor_must_be_meant(n):
    n.carriers.loc["coal", "co2_emissions"] = 0
    n.generators.loc["peaker", "carrier"] = ""
    assert "no co2_emissions for 'coal', 'unspecified'." in refusal(n)
    case = convert(n, emissions={"coal": 0, "unspecified": 0.6})
    assert unit(case, "C", "unspecified", "NO")["emissions"] == 0.6
    assert case["source"][case["renewable"]].values.tolist() == ["wind"]


def test_only_plants_that_are_alike_add_up(n, plain):
    case, size = plain, n.generators["p_nom"]
    assert case["source"].values.tolist() == ["coal", "gas", "gas #2", "wind"]
    assert unit(case, "A", "gas", "c")["capacity"] == size["new gas"]
    assert unit(case, "A", "gas #2", "c")["emissions"] == pytest.approx(0.5)
    wind = unit(case, "C", "wind", "NO")
    power = (n.generators_t.p_max_pu * size)[["hill", "shore"]].sum(axis=1)
    np.testing.assert_allclose(wind["availability"] * wind["capacity"], power)

    n.generators.loc[["old gas", "new gas"], "marginal_cost"] = 40  # emissions still differ
    n.generators.loc["coal", "carrier"] = "gas #2"
    case = convert(n, emissions={"gas #2": 1})
    assert case["source"].values.tolist() == ["gas", "gas ##2", "gas #2", "wind"]


def test_many_different_plants_share_few_sources(n):
    buses = np.tile(n.buses.index, 3)
    names = [f"plant {k}" for k in range(len(buses))]
    costs = np.arange(len(buses))
    n.add("Generator", names, bus=buses, carrier="coal", firm="D", p_nom=1, marginal_cost=costs)
    case = convert(n)
    assert case.sizes["source"] == 6
    assert sorted(case["cost"].sel(firm="D").to_series().dropna()) == costs.tolist()


def test_output_above_p_nom_and_generators_counted_in_kilowatts(n):
    n.generators.loc["coal", ["p_nom", "p_max_pu"]] = 100, 1.2
    n.generators.loc["peaker", ["sign", "p_nom", "marginal_cost"]] = 1e-3, 5000, 0.07
    case = convert(n)
    assert unit(case, "B", "coal", "a")["capacity"] == 120
    assert unit(case, "C", "gas", "NO")["capacity"] == pytest.approx(5)
    assert unit(case, "C", "gas", "NO")["cost"] == pytest.approx(70)


def test_owners_come_from_a_column_or_a_mapping(n, plain):
    spaced = n.copy()
    spaced.generators = n.generators.rename({"old gas": "old  gas"})
    xr.testing.assert_identical(convert(spaced, owner=n.generators["firm"][::-1]), plain)
    n.buses["zone"] = [1.0, 1, 2, 2, 3, 3, 3, 3]
    assert convert(n, owner="zone")["firm"].values.tolist() == ["1", "2", "3"]

    owner = n.generators["firm"].rename({"coal": "caol"}).to_dict() | {"sea": {"A": 0.5, "B": 0.5}}
    message = refusal(n, owner=owner)
    assert "no generator 'caol'. Did you mean 'coal'?" in message
    assert "No owner is given for the generators: 'coal'" in message
    assert "More than one owner is given for the generators: 'sea'" in message


def test_price_by_bus_by_snapshot_or_by_both(n):
    def reference(price):
        return convert(n, price=price, elasticity=1)["intercept"].sel(node=["b", "NO"]).values / 2

    by_bus = {"NO": 20, "d": 1, "c": 1, "b": 30}
    np.testing.assert_allclose(reference(by_bus), [[30] * 3, [20] * 3])
    by_time = pd.Series([1.0, 2, 3], n.snapshots)[::-1]
    np.testing.assert_allclose(reference(by_time), [[1, 2, 3]] * 2)
    table = pd.DataFrame({bus: price * by_time for bus, price in by_bus.items()})
    np.testing.assert_allclose(reference(table), [[30, 60, 90], [20, 40, 60]])
    table.loc[n.snapshots[0], "d"] = 0
    assert "out of range at the buses: 'c', 'd'." in refusal(n, price=table.drop(columns="c"))


def test_every_fault_is_named_at_once(n):
    n.lines.loc["cd", "x"] = 0
    n.links.loc["ap", "p_nom"] = -1
    n.loads.loc["mill", "bus"] = "nowhere"
    n.generators_t.p_max_pu.loc[n.snapshots[1], "sea"] = np.nan
    n.generators.loc["coal", "efficiency"] = 0
    n.snapshot_weightings.iloc[2] = 0
    n.generators.loc["peaker", "sign"] = n.loads.loc["c", "sign"] = np.nan
    message = refusal(
        n,
        owner="frim",
        price=-3,
        elasticity="low",
        renewable=["Wind"],
        emissions={"gas": "much"},
        leave_out=["storge"],
    )
    for part in (
        "impedance is 0, blank or infinite for the lines or transformers: 'cd'",
        "infinite for the links: 'ap'",
        "No such bus for the loads: 'mill'",
        "p_max_pu is blank or infinite for the generators: 'sea'",
        "efficiency is not above 0 for the generators: 'coal'",
        "snapshots: '2030-01-01 02:00:00'",
        "'frim'. Did you mean 'firm'?",
        "sign is blank or infinite for the generators: 'peaker'",
        "sign is blank or infinite for the loads: 'c'",
        "price is '-3'",
        "elasticity must be a number",
        "'Wind'. Did you mean 'wind'?",
        "no usable rate for: 'gas'",
        "'storge' is unknown. Did you mean 'storage'?",
    ):
        assert part in message


@pytest.mark.parametrize(
    "given",
    [
        {"renewable": {"wind": True, "gas": False}},  # its keys would make gas renewable
        {"renewable": None},
        {"leave_out": True},
        {"leave_out": {"storage": False}},
        {"emissions": [0.4, 0.9]},
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(given):
    assert refusal("unread.nc", **given).startswith(f"{next(iter(given))} must be")


def test_an_empty_network_is_refused():
    message = refusal(pypsa.Network(), owner="bus", renewable=[])
    assert "No generator has any capacity" in message
    assert "No bus has a load" in message


def add_everything_else(n):
    """Add each kind of thing that can be left out. Returns the names that must be reported."""
    n.add("Bus", ["fuel", "warmth"], carrier=["gas", "heat"])
    n.add("StorageUnit", "dam", bus="a", p_nom=10)
    n.add("Store", "battery", bus="b", e_nom=10)
    n.add("Load", ["radiator", "import"], bus=["warmth", "q"], p_set=[5, -5])
    n.add("Link", "turbine", bus0="fuel", bus1="a", p_nom=10, efficiency=0.5)
    n.add("Link", "fork", bus0="a", bus1="b", bus2="c", p_nom=10)
    n.add("GlobalConstraint", "cap", sense="<=", constant=1)
    n.add("Generator", ["bid", "lost"], bus="b", p_nom=9, sign=[-1, 1], carrier=["", "load"])
    plants, steps = n.generators, pd.Series([0, 1, -2], n.snapshots)  # a weighted mean of 0
    plants.loc["coal", ["p_nom_extendable", "committable"]] = True
    plants.loc["old gas", ["p_min_pu", "marginal_cost_quadratic"]] = 0.3
    plants.loc["new gas", ["ramp_limit_up", "ramp_limit_down", "e_sum_max"]] = 0.5
    n.generators_t.marginal_cost["peaker"] = plants.loc["peaker", "marginal_cost"] + steps
    n.lines_t.s_max_pu["cd"] = 0.9 + steps / 10
    n.links.loc["ap", "efficiency"] = 0.9
    n.links.loc["rd", "marginal_cost"] = 1
    n.transformers.loc["bd", "phase_shift"] = 5
    n.snapshot_weightings["generators"] = 1.0
    return {
        "storage": ["dam", "battery"],
        "sectors": ["fuel", "warmth", "radiator"],
        "plant-links": ["turbine"],
        "processes": ["fork"],
        "global-constraints": ["cap"],
        "expansion": ["coal"],
        "commitment": ["coal"],
        "must-run": ["old gas"],
        "ramps": ["new gas"],
        "energy-limits": ["new gas"],
        "demand-bids": ["bid"],
        "load-shedding": ["lost"],
        "negative-loads": ["q"],
        "quadratic-costs": ["old gas"],
        "varying-costs": ["peaker"],
        "varying-limits": ["cd"],
        "link-losses": ["ap"],
        "link-costs": ["rd"],
        "phase-shifts": ["bd"],
        "weightings": ["generators"],
    }


def test_every_kind_that_is_named_is_left_out_and_listed(n, plain, tmp_path):
    expected = add_everything_else(n)
    assert {*expected, "storage-rules", "closed-lines"} == KINDS.keys()
    assert set(re.findall(r"``([a-z-]+)``", from_pypsa.__doc__)) >= KINDS.keys()

    case = convert(n, leave_out=list(KINDS))
    for kind, names in expected.items():
        listed = [line for line in case.attrs["left_out"].splitlines() if line.startswith(kind)]
        for name in names:
            assert repr(name) in "".join(listed)
    xr.testing.assert_allclose(case, plain, rtol=1e-14)
    save_case(case, tmp_path / "case")
    assert trilevel.load_case(tmp_path / "case").attrs == case.attrs


def test_only_what_a_case_cannot_hold_is_refused_or_lost_to_all(n):
    expected = add_everything_else(n)
    held = {"must-run", "energy-limits", "negative-loads", "quadratic-costs"}
    held |= {"varying-costs", "varying-limits"}
    message = refusal(n)
    for kind, names in expected.items():
        refused = "".join(line for line in message.splitlines() if f"leave out '{kind}'" in line)
        assert [repr(name) in refused for name in names] == [kind not in held] * len(names)
    assert "'dam'" not in refusal(n, leave_out="storage")
    with pytest.warns(UserWarning, match="storage units without an owner.*: 'dam'"):
        case = convert(n, leave_out="all")
    xr.testing.assert_equal(case, convert(n, leave_out=expected.keys() - held))


def test_a_lossy_two_way_link_is_refused_unless_taken_as_lossless(n):
    n.links.loc["ap", ["efficiency", "p_min_pu"]] = 0.9, -1
    assert "links with an efficiency other than 1, or a delay: 'ap'" in refusal(n)
    link = convert(n, leave_out="link-losses").sel(link="ap")
    assert link["link_capacity_reverse"] == n.links.loc["ap", "p_nom"]


def test_a_series_overrides_its_static_value(n):
    n.generators_t.marginal_cost["coal"] = 11.0
    n.links.loc["ap", "efficiency"] = 0.5
    n.links_t.efficiency["ap"] = 1.0
    assert unit(convert(n), "B", "coal", "a")["cost"] == 11
    n.generators_t.efficiency["coal"] = [0.34, 0.17, 0.34]
    n.generators_t.p_set["peaker"] = [np.nan, 3, np.nan]
    assert "generators whose efficiency varies: 'coal'" in refusal(n)
    case = convert(n, leave_out=["varying-costs", "must-run"])
    assert unit(case, "B", "coal", "a")["emissions"] == pytest.approx(11 / 7)
    assert "p_set: 'peaker'" in case.attrs["left_out"]


def test_ramps_stay_unless_they_are_uneven_or_unwanted(n):
    n.snapshot_weightings.loc[:, :] = 1
    n.generators.loc[["hill", "shore"], ["ramp_limit_up", "ramp_limit_down"]] = 0.25
    held = convert(n)
    assert unit(held, "C", ["wind", "wind #2"], "NO")["ramp"].values.tolist() == [0.25, 0.25]
    dropped = convert(n, leave_out="ramps")
    assert dropped["ramp"].isnull().all()
    assert dropped.sizes["day"] == held.sizes["hour"] == 3
    n.generators.loc["hill", "ramp_limit_down"] = 0.5
    assert "differ up and down, or start from p_init: 'hill'" in refusal(n)


def test_what_does_nothing_in_pypsa_is_skipped_and_noted(n, plain):
    n.add("Generator", ["retired", "planned"], bus="a", p_nom=[9, 0], active=[False, True])
    n.add("StorageUnit", "dry", bus="a", p_nom=9, active=False)
    n.add("Load", "shut", bus="a", p_set=9, active=False)
    n.add("Line", "loop", bus0="a", bus1="a", x=1, s_nom=9)
    n.add("Line", "unbuilt", bus0="a", bus1="b", type=n.lines.type["ab2"], length=9, num_parallel=0)
    case = convert(n)
    xr.testing.assert_equal(case, plain)
    for name in ("retired", "planned", "dry", "shut", "loop", "unbuilt"):
        assert repr(name) in case.attrs["assumptions"]


def test_a_load_that_is_sometimes_zero_takes_nothing_then(n):
    n.loads_t.p_set.loc[n.snapshots[1], "d"] = 0
    case = convert(n)
    assert "for none at the buses: 'd'" in case.attrs["assumptions"]
    n.loads_t.p_set["d"] = 0.0
    days = [each.isel(day=[1]) for each in (case, convert(n))]
    for market in ("poolco", "bilateral", "competitive"):
        ours, without = (trilevel.equilibrium(day, 20, market=market) for day in days)
        np.testing.assert_allclose(ours["consumption"], without["consumption"], atol=1e-3)
        assert trilevel.solve(case, 0.4, market=market).attrs["status"] == "optimal"


def test_a_line_and_a_transformer_may_share_a_name(n):
    n.add("Line", "ac", bus0="a", bus1="b", x=1, s_nom=9)
    assert convert(n)["line"].values[-3:].tolist() == ["ac", "transformer ac", "transformer bd"]


def test_positions(n, plain):
    assert plain["lon"].values.tolist() == n.buses["x"].tolist()
    n.buses.loc["a", ["x", "y"]] = 0
    assert convert(n)["lat"].isnull().values.tolist() == [True] + [False] * 7
    n.buses[["x", "y"]] = 4321000.0, 3210000.0
    assert "x and y are not degrees" in convert(n).attrs["assumptions"]
    n.buses[["x", "y"]] = 0.0
    assert convert(n)["lon"].isnull().all()


def test_one_investment_period_or_scenario_is_chosen_as_the_message_says(n, plain):
    stochastic = n.copy()
    stochastic.set_scenarios({"wet": 0.5, "dry": 0.5})
    assert "scenarios 'wet', 'dry'" in refusal(stochastic)
    xr.testing.assert_equal(convert(stochastic.get_scenario("dry")), plain)

    n.investment_periods = [2030, 2040]
    n.generators.loc["coal", ["build_year", "lifetime"]] = 2000, 35
    assert "network.copy(investment_periods=[2030])" in refusal(n)
    assert "coal" in convert(n.copy(investment_periods=[2030]))["source"]
    assert "coal" not in convert(n.copy(investment_periods=[2040]))["source"]


def test_a_piecewise_cost_is_refused(n):
    if not hasattr(n.components["generators"], "piecewise"):
        pytest.skip("this PyPSA has no piecewise curves")
    curve = {0: 0, 0.5: 10, 1: 30}
    n.add("Generator", "bent", bus="a", carrier="gas", firm="A", p_nom=9, marginal_cost=curve)
    assert "marginal_cost is a piecewise curve for the generators: 'bent'" in refusal(n)


def test_a_file_is_read_offline_and_quietly(n, plain, tmp_path, monkeypatch):
    n.export_to_netcdf(tmp_path / "grid.nc")
    path = (tmp_path / "grid.nc").rename(tmp_path / "grid.data")
    online = []

    def look_for_update(*_):
        online.append(pypsa.options.general.allow_network_requests)

    monkeypatch.setattr("pypsa.network.io._check_for_update", look_for_update)
    monkeypatch.setattr(logging.root, "handlers", [])
    with pypsa.option_context("general.allow_network_requests", True):
        xr.testing.assert_identical(convert(path), plain)
    assert online == [False]
    assert logging.root.handlers == []


def test_what_is_no_network_is_refused(tmp_path, monkeypatch):
    assert "not dict" in refusal({})
    assert "not a PyPSA netCDF file" in refusal(tmp_path)
    assert "no file or folder" in refusal(tmp_path / "absent.nc")
    (tmp_path / "buses.csv").write_text("")
    assert "PyPSA cannot read" in refusal(tmp_path)
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(ImportError, match=r"\[pypsa\]"):
        convert(tmp_path)


@pytest.mark.parametrize(
    ("name", "limit"), [("network.nc", "MAX_ARRAY_CELLS"), ("network", "MAX_FILE_BYTES")]
)
def test_a_network_file_beyond_the_limits_is_refused_unread(n, tmp_path, monkeypatch, name, limit):
    (n.export_to_netcdf if name.endswith(".nc") else n.export_to_csv_folder)(tmp_path / name)
    monkeypatch.setattr(f"trilevel.case.limits.{limit}", 2)
    monkeypatch.setattr(pypsa.Network, "_import_from_importer", None)  # or it fails otherwise
    with pytest.raises(CaseError, match=r"network.* is too large"):
        convert(tmp_path / name)

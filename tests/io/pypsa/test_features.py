"""Small networks with one feature each, whose answers can be found by pencil."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pypsa_networks import GIVEN, QUIET, optimise, pypsa

import trilevel
from trilevel import CaseError, from_pypsa

pytestmark = QUIET


@pytest.fixture(scope="module")
def triangle():
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Carrier", ["AC", "wind", "coal"], co2_emissions=[0, 0, 0.33])
    n.add("Bus", ["a", "b", "c"], v_nom=380)
    ends = {"bus0": ["a", "b", "a"], "bus1": ["b", "c", "c"]}
    n.add("Line", ["ab", "bc", "ac"], **ends, x=10, r=[1, 1, 8], s_nom=[500, 500, 40])
    plants = {"carrier": "coal", "firm": ["A", "B"], "p_nom": 400, "efficiency": 0.3}
    n.add("Generator", ["cheap", "dear"], bus=["a", "c"], marginal_cost=[10, 60], **plants)
    n.add("Load", "town", bus="c", p_set=200)
    return n


@pytest.fixture
def n(triangle):
    return triangle.copy()


@pytest.fixture
def wide(n):
    n.lines["s_nom"] = np.inf
    return n


def convert(n, **changes):
    """Consumers take 200 MW at 60 €/MWh, and 1 MW more for each euro less."""
    return from_pypsa(n, **GIVEN | {"price": 60, "elasticity": -0.3} | changes)


def market(n, tax=0, **changes):
    return trilevel.equilibrium(convert(n, **changes), tax, market="competitive")


def cheap(n, **changes):
    return market(n, **changes)["production"].sel(firm="A").sum(["source", "node"]).values.ravel()


def refused(n, message, **changes):
    with pytest.raises(CaseError, match=message):
        convert(n, **changes)


def left_out(n, message):
    """It is refused by name, and listed once the user agrees to lose it."""
    refused(n, message)
    with pytest.warns(UserWarning, match=message):
        assert re.search(message, convert(n, leave_out="all").attrs["left_out"])


@pytest.mark.parametrize(
    ("carriers", "output"),
    [
        ("electricity", 200),
        (["AC", "DC", "DC"], 60),
        (["DC", "AC", "AC"], 200),
    ],
)
def test_flows_divide_by_x_only_if_the_first_bus_is_exactly_ac(n, carriers, output):
    n.buses["carrier"] = carriers
    assert cheap(n) == pytest.approx([output] * 2)


def test_a_missing_r_matters_only_in_a_loop(n):
    n.buses["carrier"], n.lines["r"] = "electricity", 0.0
    refused(n, "'ab', 'bc', 'ac'.*exactly 'AC'")
    n.remove("Line", "ab")
    assert cheap(n) == pytest.approx([40, 40])


def test_an_angle_limit_goes_by_the_carrier_of_the_line(wide):
    wide.lines.loc["ac", "v_ang_max"] = np.degrees(20 * 10 / 380**2)
    assert cheap(wide) == pytest.approx([30, 30])
    wide.lines.loc["ac", "carrier"] = "DC"
    assert cheap(wide) == pytest.approx([250, 250])


def test_a_negative_reactance_keeps_its_sign(n):
    n.lines["x"] = [20.0, -10, 10]
    assert cheap(n) == pytest.approx([80, 80])


def test_ratings_that_are_all_zero_are_a_fault(n):
    n.lines["s_nom"] = 0.0
    refused(n, "s_nom is 0 for all the lines.*MATPOWER.*inf")
    n.lines["s_nom"] = np.inf
    assert cheap(n) == pytest.approx([250, 250])


def test_a_line_without_capacity_is_refused_only_where_it_would_block_a_loop(n):
    n.lines_t.s_max_pu["ab"] = [1.0, 0.0]
    refused(n, "block a loop with a limit of 0: 'ab'. .* unless active is False")
    del n.lines_t.s_max_pu["ab"]
    n.lines.loc["ab", "s_nom"] = 0.0
    refused(n, "block a loop with a limit of 0: 'ab'")
    assert cheap(n, leave_out="closed-lines") == pytest.approx([40, 40])
    n.lines.loc["bc", "active"] = False  # now ab leads to a dead end
    assert cheap(n) == pytest.approx([40, 40])
    n.add("Line", "twin", bus0="b", bus1="a", x=10, s_nom=5)
    refused(n, "block a loop with a limit of 0: 'ab'")


def test_a_link_does_not_hide_a_generator_of_its_name(n):
    n.add("Link", "cheap", bus0="c", bus1="c", p_nom=10)
    n.generators.loc["cheap", "committable"] = True
    refused(n, "generators with unit commitment or maintenance: 'cheap'")


def test_limits_may_vary_and_none_of_no_limit_is_zero(wide):
    wide.remove("Line", "ab")
    wide.lines_t.s_max_pu["ac"] = [0.0, 1.0]
    wide.add("Link", "cable", bus0="c", bus1="a", p_nom=100, p_min_pu=[-0.3, -0.1])
    assert cheap(wide) == pytest.approx([30, 250])
    assert cheap(wide, leave_out="varying-limits") == pytest.approx([10, 10])


def test_a_link_to_its_own_bus_is_idle_only_without_losses(n):
    n.add("Link", "loop", bus0="c", bus1="c", p_nom=10, efficiency=2)
    left_out(n, "efficiency other than 1, or a delay: 'loop'")


def test_a_ramp_limit_above_one_binds_if_p_max_pu_is_higher_still(wide):
    limits = ["p_nom", "p_max_pu", "ramp_limit_up", "ramp_limit_down"]
    wide.generators.loc["cheap", limits] = 1, 400, 20, 20
    wide.loads_t.p_set["town"] = [100.0, 300]
    assert np.diff(cheap(wide)) == pytest.approx(20)
    wide.generators.loc["cheap", "p_init"] = 0
    left_out(wide, "start from p_init: 'cheap'")


def test_a_limit_on_starting_makes_a_blank_ramp_limit_one(wide):
    wide.generators.loc["cheap", ["p_nom", "p_max_pu", "ramp_limit_start_up"]] = 1, 400, 0.5
    left_out(wide, "differ up and down.*'cheap'")
    wide.add("Link", "cable", bus0="a", bus1="c", p_nom=10, ramp_limit_start_up=0.5)
    left_out(wide, "links with ramp limits: 'cable'")


def test_all_lets_through_what_would_clash_if_it_were_carried_over(stored):
    stored.generators.loc["dear", ["p_min_pu", "e_sum_max"]] = 0.5, 10
    stored.storage_units["p_nom"] = -1.0
    left_out(stored, "(?s)below their must-run: 'dear'.*whose p_nom is not")
    stored.storage_units["p_nom"], stored.snapshot_weightings["stores"] = 1.0, 0.0
    left_out(stored, "storage units in snapshots of no length.*'dam'")


@pytest.mark.slow
def test_a_plant_that_is_added_after_the_optimisation_is_a_fault(n):
    late = {"bus": "c", "carrier": "wind", "firm": "C", "p_nom_extendable": True}
    optimise(n).add("Generator", ["late", "free"], p_nom_min=[300, 0], capital_cost=500, **late)
    refused(n, "p_nom_opt is out of date for the generators: 'late', 'free'. Optimise")
    del n.model  # as in a file, which can tell only by the bounds
    refused(n, "p_nom_opt is out of date for the generators: 'late'")
    assert convert(optimise(n))["capacity"].sum() == pytest.approx(800 + 300)


def test_emissions_may_be_negative(n):
    n.carriers.loc["coal", "co2_emissions"] = -0.3
    assert market(n)["total_emissions"] == pytest.approx(-200)
    assert market(n, emissions={"coal": -0.5})["total_emissions"] == pytest.approx(-100)


def test_a_saved_case_gives_each_source_its_plants_rate(n, tmp_path):
    trilevel.save_case(convert(n), tmp_path / "case")
    sources, units = (pd.read_csv(tmp_path / "case" / f"{x}.csv") for x in ("sources", "units"))
    assert sources["emissions (t/MWh)"].item() == pytest.approx(1.1)
    assert "emissions" not in units
    assert len(units) == 2
    n.generators["efficiency"] = [0.5, 0.3]
    assert len(trilevel.to_tables(convert(n))["units"]) == 2


def test_a_p_set_holds_and_leaving_it_out_frees_the_plant_both_ways(wide):
    wide.generators_t.p_set["cheap"] = [30.0, 300]
    assert cheap(wide) == pytest.approx([30, 300])
    assert cheap(wide, leave_out="must-run") == pytest.approx([250, 250])
    listed = convert(wide, leave_out="must-run").attrs["left_out"]
    assert "down to zero, and up to its limit" in listed
    wide.generators_t.p_set["cheap"] = [30.0, np.nan]
    refused(wide, "least output varies.*'cheap'")


def test_must_run_and_costs_that_rise_or_vary(wide):
    wide.generators.loc["dear", "p_min_pu"] = 0.1
    wide.generators.loc["cheap", "marginal_cost_quadratic"] = 0.5
    wide.generators_t.marginal_cost["cheap"] = [-160.0, 10]
    assert cheap(wide) == pytest.approx([190, 50])  # −160 + q = 260 − 40 − q, and 10 + q = 60


def test_plants_whose_costs_agree_only_on_average_stay_apart(wide):
    wide.generators[["bus", "firm"]] = "a", "A"
    wide.generators_t.marginal_cost = pd.DataFrame({"cheap": [10.0, 30], "dear": [30.0, 10]})
    assert cheap(wide) == pytest.approx([250, 250])


def test_an_energy_limit_holds_over_snapshots_of_unequal_weight(wide):
    wide.snapshot_weightings.loc[:, :] = np.array([[1.0], [3.0]])
    wide.generators.loc["cheap", "e_sum_max"] = 100
    assert cheap(wide) @ [1, 3] == pytest.approx(100)


def test_a_negative_load_is_fixed(wide):
    wide.add("Load", "import", bus="b", p_set=[-30.0, -100])
    assert cheap(wide) == pytest.approx([220, 150])


def test_extendable_generators_grow_on_request(wide):
    wide.snapshot_weightings.loc[:, :] = 3.0
    growth = ["p_nom_extendable", "p_nom_min", "capital_cost"]
    wide.generators.loc["cheap", growth] = True, 50, 6 * 20
    refused(wide, "extendable generators without invest=True or --invest: 'cheap'")
    assert market(wide, invest=True)["investment"].sum() == pytest.approx(230 - 50)
    wide.generators.loc["cheap", "p_nom_max"] = 120
    assert cheap(wide, invest=True) == pytest.approx([120, 120])
    wide.generators.loc["cheap", "p_nom_max"] = 50 - 1e-11
    assert convert(wide, invest=True)["max_investment"].max() == 0
    wide.generators.loc["cheap", "p_nom_max"] = 49
    refused(wide, "p_nom_max is below p_nom_min for the generators: 'cheap'", invest=True)
    wide.generators.loc["cheap", "p_nom_mod"] = 100
    refused(wide, "in modules.*'cheap'", invest=True)


@pytest.fixture
def stored(wide):
    wide.generators_t.p_max_pu["cheap"] = [1.0, 0.0]
    wide.add("StorageUnit", "dam", bus="c", firm="C", p_nom=20, max_hours=6, efficiency_store=0.5)
    return wide


def given(n, **changes):
    return market(n, **changes)["storage_output"].values.ravel()


def test_storage_moves_energy_between_snapshots_of_any_length(stored):
    stored.snapshot_weightings.loc[:, :] = np.array([[1.0], [2.0]])
    assert given(stored) == pytest.approx([-20, 5])
    stored.generators_t.p_max_pu["cheap"] = [0.0, 1.0]
    assert given(stored) == pytest.approx([0, 0], abs=1e-6)
    stored.storage_units["cyclic_state_of_charge"] = True
    assert given(stored) == pytest.approx([20, -20])
    stored.snapshot_weightings["stores"] = 1.0
    refused(stored, "not in proportion to the objective's: 'stores'")


def test_the_initial_level_loses_nothing_in_the_first_snapshot(stored):
    reservoir = ["p_min_pu", "efficiency_store", "state_of_charge_initial", "standing_loss"]
    stored.storage_units.loc["dam", reservoir] = 0, 0, 16, 0.5
    stored.storage_units_t.inflow["dam"] = [0.0, 3.0]
    assert given(stored) == pytest.approx([0, 8 + 3], abs=1e-6)
    stored.storage_units["state_of_charge_initial"] = 120.0
    refused(stored, "start fuller.*'dam'")


def test_a_day_of_half_hours_with_storage_is_stated_in_full(stored, tmp_path):
    stored.generators_t.p_max_pu = stored.generators_t.p_max_pu.iloc[:, :0]
    stored.set_snapshots(range(48))
    stored.snapshot_weightings = stored.snapshot_weightings * 0 + 0.5
    stored.generators.loc["cheap", ["ramp_limit_up", "ramp_limit_down"]] = 0.1
    stored.generators["carrier"] = "wind"
    stored.generators_t.p_max_pu["dear"] = np.linspace(0, 1, 48)
    case = convert(stored)
    assert (case["duration"].item(), case["cycle"].item(), case.sizes["hour"]) == (24, "all", 48)
    trilevel.save_case(case, tmp_path / "case")
    xr.testing.assert_allclose(trilevel.load_case(tmp_path / "case"), case)


def test_storage_runs_freely_without_its_rules_or_goes_altogether(stored):
    stored.storage_units_t.state_of_charge_set["dam"] = [np.nan, 5]
    refused(stored, "with a state_of_charge_set: 'dam'. If you leave out 'storage-rules'")
    assert given(stored, leave_out="storage-rules") == pytest.approx([-20, 10])
    stored.storage_units["efficiency_dispatch"] = np.nan
    refused(stored, "efficiency_dispatch is not a share above 0, up to 1: 'dam'")
    assert convert(stored, leave_out="storage")["firm"].values.tolist() == ["A", "B"]

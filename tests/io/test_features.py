"""Storage, investment, series and projects, as people type them."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import trilevel
from trilevel import CaseError, load_case, save_case, to_tables
from trilevel.case import check_case
from trilevel.case.fields import VARIABLES

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
UNITS = "firm,source,node,capacity,cost"
LINES = "line,from,to,reactance,capacity"
STORAGE = "storage,firm,node,power,energy"
PROJECTS = "project,capacity,cost,line,from,to,reactance"
DEMAND = "node,day,hour,intercept,slope"
TABLES = {
    "nodes": "node\nA\nB",
    "sources": "source,emissions,renewable\ngas,0.4,no\nwind,0,yes",
    "units": f"{UNITS}\nNorth,gas,A,9,30\nSouth,gas,B,9,40\nSouth,wind,B,5,0",
    "days": "day,weight\nd,1\ne,1",
    "demand": f"{DEMAND}\nB,d,0,90,1\nB,d,1,99,1\nB,e,,80,1",
    "lines": f"{LINES}\nAB,A,B,1,5",
}


def load(**tables):
    texts = (TABLES | tables).items()
    return load_case({name: pd.read_csv(StringIO(text), dtype=str) for name, text in texts})


def test_storage_takes_its_defaults_and_may_bring_a_firm():
    case = load(
        storage="storage,firm,node,power (GW),energy (GWh),charge_efficiency,cycle\n"
        "cell,Newcomer,A,1,2,90%,\nlake,North,B,0.5,4,,All",
        inflow="storage,day,hour,inflow\nlake,d,,3\nlake,e,,4\nlake,e,1,5",
        days="day,weight,duration,order\nd,1,,2\ne,2,48,1",
    )
    assert case["firm"].values.tolist() == ["North", "South", "Newcomer"]
    assert case["capacity"].loc["Newcomer"].sum() == 0
    assert case["power"].values.tolist() == [1000, 500]
    assert case["energy"].values.tolist() == [2000, 4000]
    assert case["charge_efficiency"].values.tolist() == [0.9, 1]
    assert case["cycle"].values.tolist() == ["", "all"]
    assert case["duration"].fillna(-1).values.tolist() == [-1, 48]
    assert case["inflow"].values.tolist() == [[[0, 0], [0, 0]], [[3, 3], [4, 5]]]
    xr.testing.assert_identical(load_case(to_tables(case)), case)


def test_costs_override_from_the_general_to_the_particular():
    case = load(costs="source,day,cost,node,firm,hour\ngas,e,7,,South,\ngas,e,6,,,1\ngas,e,5,,,")
    assert case["cost"].loc["North", "gas", "A"].values.tolist() == [[30, 30], [5, 6]]
    assert case["cost"].loc["South", "gas", "B"].values.tolist() == [[40, 40], [7, 7]]
    assert case["cost"].loc["North", "gas", "B"].isnull().all()


def test_a_cost_that_all_units_share_is_saved_once():
    case = load(costs="source,day,cost\ngas,d,5\ngas,e,6")
    assert to_tables(case)["costs"]["cost"].tolist() == [5, 5, 6, 6]


def test_capacities_vary_by_rows_with_a_time():
    case = load(
        lines=f"{LINES},day,hour\nAB,,,,2,e,1\nAB,A,B,-1,Inf,,\nAB,A,B,,3,e,\nBA,B,A,2,7,,",
        links="link,from,to,capacity,capacity_reverse,hour\nx,A,B,1,∞,0\nx,A,B,1,0,1",
    )
    assert case["line_capacity"].values.tolist() == [[[np.inf] * 2, [3, 2]], [[7, 7], [7, 7]]]
    assert case["reactance"].values.tolist() == [-1, 2]
    assert case["link_capacity"].dims == ("link",)
    assert case["link_capacity_reverse"].values.tolist() == [[[np.inf, 0], [np.inf, 0]]]
    assert len(to_tables(case)["lines"]) == 5


def test_a_node_may_have_fixed_demand_alone():
    case = load(demand=f"{DEMAND},fixed\nB,d,0,90,1,\nB,d,1,9,1,\nB,e,,8,1,\nA,d,,,,-2\nA,e,,,,0")
    assert case["fixed"].sum(["day", "hour"]).values.tolist() == [-4, 0]
    assert case["slope"].loc["A"].isnull().all()


def test_investment_converts_its_unit_and_its_limits_add_up():
    header = f"{UNITS},investment_cost (€/kW per year),max_investment"
    case = load(units=f"{header}\nf,wind,A,0,0,111.7,4\nf,wind,A,1,0,111.7,5\nf,gas,B,0,9,80,inf")
    assert case["investment_cost"].loc["f", "wind", "A"] == 111_700
    assert case["max_investment"].max() == case["max_investment"].sum() == 9


LAKE = f"{STORAGE},cycle\nlake,North,A,1,2,all"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"storage": LAKE}, "'days', row 0, column 'order'.*Give each day its place"),
        ({"storage": LAKE, "days": "day,weight,order\nd,1,1\ne,1,1"}, "row 1.*that place too"),
        ({"storage": LAKE, "days": "day,weight,order\nd,1,1\ne,2,2"}, "Typical days.*Merge cons"),
        ({"storage": LAKE.replace("all", "year")}, "row 0, column 'cycle'.*'day' or 'all'"),
        ({"storage": f"{STORAGE},initial\ns,North,A,1,2,3"}, "row 0, column 'initial'.*'energy'"),
        ({"storage": f"{STORAGE},charge_efficiency\ns,North,A,1,2,90"}, "add a % sign"),
        ({"storage": f"{STORAGE},inital\ns,North,A,1,2,1"}, "Did you mean 'initial'"),
        ({"storage": f"{STORAGE} (MW)\ns,North,A,1,2"}, "'MW' cannot be converted"),
        ({"storage": f"{STORAGE}\ns,north,A,1,2"}, "'north' is spelled 'North'"),
        ({"storage": f"{STORAGE}\ns,,A,1,2"}, "column 'firm'.*blank"),
        ({"storage": f"{STORAGE}\ns,North,C,1,2"}, "'C' is not a node"),
        ({"inflow": "storage,day,inflow\nlake,d,1"}, "'storage' is missing"),
        ({"storage": LAKE, "inflow": "storage,day,inflow\nlaek,d,1"}, "Did you mean 'lake'"),
        ({"storage": LAKE, "inflow": "storage,day,inflow\nlake,d,"}, "column 'inflow'.*blank"),
        ({"units": f"{UNITS},max_investment\nf,gas,A,1,1,5"}, "row 0.*an investment_cost too"),
        ({"units": f"{UNITS},investment_cost\nf,gas,A,0,,5"}, "row 0, column 'cost'.*may invest"),
        ({"units": f"{UNITS},investment_cost (€/kW)\nf,gas,A,0,1,5"}, "as €/MW/year"),
        ({"units": f"{UNITS},cost_slope\nf,gas,A,1,1,2\nf,gas,A,1,1,2"}, "do not add up"),
        ({"units": f"{UNITS},min_output\nf,gas,A,1,1,1\nf,gas,A,1,1,"}, "two source names"),
        (
            {"units": f"{UNITS},min_output,annual_capacity_factor\nf,gas,A,1,1,0.6,0.5"},
            "min_output makes it run more",
        ),
        (
            {"lines": f"{LINES},day\nAB,A,B,1,5,d"},
            "line 'AB', day 'e', hour '0' is blank.*row without",
        ),
        ({"lines": f"{LINES},day\nAB,A,B,1,5,\nAB,A,B,2,5,d"}, "row 1.*only capacities vary"),
        ({"lines": f"{LINES},day\nAB,A,B,1,5,\nAB,B,A,1,5,d"}, "row 1.*only capacities vary"),
        ({"lines": f"{LINES},day\nAB,A,B,1,5,\nAB,,,,,d"}, "row 1, column 'capacity'.*blank"),
        ({"lines": f"{LINES},day\nAB,A,B,1,5,\nab,,,,5,d"}, "row 1, column 'reactance'"),
        ({"lines": f"{LINES}\nAB,A,B,3-,5"}, "'3-' ends in a minus"),
        ({"lines": f"{LINES}\nAB,A,B,inf,5"}, "not finite"),
        ({"lines": f"{LINES}\nAB,A,B,1,-inf"}, "row 0, column 'capacity'"),
        ({"demand": f"{DEMAND},fixed\nB,d,,9,,1\nB,e,,9,1,1"}, "row 0, column 'slope'.*blank"),
        ({"demand": f"{DEMAND},fixed\nB,d,,,,1\nB,e,,9,1,1"}, "row 0.*all times or at none"),
        ({"projects": f"{PROJECTS}\np,1,1,BA,,,"}, "row 0, column 'line': 'BA' is not a line"),
        ({"projects": f"{PROJECTS}\np,1,1,AB,A,B,"}, "row 0, column 'from'.*'line' for more"),
        ({"projects": f"{PROJECTS}\np,1,1,,A,,"}, "row 0, column 'to'.*'line' for more"),
        ({"projects": "project,capacity,cost\np,1,1"}, "'line' for more"),
        ({"projects": f"{PROJECTS}\np,1,1,,A,A,"}, "both ends are one node"),
        ({"projects": f"{PROJECTS}\np,1,1,AB,,,2"}, "keeps its reactance"),
    ],
)
def test_a_fault_is_named(tables, message):
    with pytest.raises(CaseError, match=message):
        load(**tables)


def test_every_variable_can_be_read_and_blank_ones_cost_nothing(tmp_path):
    case = load(
        storage=f"{STORAGE}\ns,North,A,1,2",
        projects=f"{PROJECTS}\np,1,1,AB,,,",
        links="link,from,to,capacity\nx,A,B,1",
    )
    assert set(case.data_vars) == set(VARIABLES) - {"period_weight", "year"}
    assert not {"ramp", "zone", "conduct", "fixed", "duration"} & set(check_case(case).data_vars)
    assert list(to_tables(case)["units"]) == UNITS.split(",")
    save_case(case, tmp_path / "case.nc")
    assert "min_output" not in xr.load_dataset(tmp_path / "case.nc")


@pytest.mark.parametrize("others", [1, np.nan])
def test_one_firms_conduct_can_be_set(others):
    case = load_case("duopoly")
    expected = trilevel.equilibrium(case.assign(conduct=case["firm"] != "dirty"), 0)
    case["conduct"][:] = others
    case["conduct"].loc["dirty"] = 0
    xr.testing.assert_equal(trilevel.equilibrium(case, 0)["production"], expected["production"])


def test_a_merger_is_an_edit_of_one_column():
    tables = to_tables(load_case("nordic"))
    tables["units"] = tables["units"].replace({"firm": {"Norway": "Sweden"}})
    merged = load_case(tables)
    assert merged["capacity"].loc["Sweden"].sum() == 33676 + 33044
    assert "Norway" not in merged["firm"]


def test_nordic_projects_adds_eight_projects_to_nordic():
    case = load_case("nordic-projects")
    xr.testing.assert_identical(case.drop_dims("project"), load_case("nordic"))
    assert case["project_line"].values.tolist() == ["FI-SE", "FI-BA", "SE-BA", "SE-NO", *[""] * 4]
    upgrades = case.isel(project=slice(4))
    km = case["reactance"].sel(line=upgrades["project_line"])
    assert upgrades["project_cost"].values == pytest.approx(27.076 * 500 * km.values, abs=5000)


@pytest.mark.slow
def test_a_real_year_loads_quietly(outside):
    case = load_case(outside / "nordic-2016")
    assert case["inflow"].shape == (3, 366, 24)
    assert case["inflow"].loc["NO reservoirs", "2016-01-01", 1] == 18990


@pytest.mark.slow
def test_a_continent_loads_quietly(outside):
    case = load_case(outside / "europe-2014")
    assert (case["reactance"] < 0).sum() == 23
    assert (case["line_capacity"].loc["L1"], case["zone"].loc["Zemblak"]) == (np.inf, "AL")

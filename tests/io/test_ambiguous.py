"""What could mean two things is refused, its remedy works, and ordinary tables still load."""

import csv
from io import StringIO

import openpyxl
import pandas as pd
import pytest
import xarray as xr

from trilevel import CaseError, equilibrium, load_case, save_case

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
UNITS = "firm,source,node,capacity,cost"
LINES = "line,from,to,reactance,capacity"
STORAGE = "storage,firm,node,power,energy"
SHARES = "source,node,day,availability"
DEMAND = "node,day,intercept,slope"
TWO_TOWNS = {
    "nodes": "node\nA\nB",
    "sources": "source,emissions,renewable\ncoal,1,no\nwind,0,yes\ngas,0.4,no",
    "units": f"{UNITS}\nf,coal,A,1000,20\ng,wind,A,500,0\ng,gas,B,1000,50",
    "days": "day,weight\n1,1\n2,3",
    "demand": f"{DEMAND}\nA,1,200,0.2\nA,2,150,0.2\nB,1,220,0.2\nB,2,160,0.2",
    "lines": f"{LINES}\nAB,A,B,1,200",
}
BATTERY = f"{STORAGE}\ns,g,A,10,40"


def hours(steps):
    rows = (f"A,{day},99,1,{hour}" for day in "12" for hour in steps)
    return "\n".join([f"{DEMAND},hour", *rows])


def with_column(text, name, value=0.5):
    header, *rows = text.splitlines()
    return "\n".join([f"{header},{name}", *(f"{row},{value}" for row in rows)])


def from_frames(**tables):
    texts = (TWO_TOWNS | tables).items()
    return load_case({name: pd.read_csv(StringIO(text), dtype=str) for name, text in texts})


@pytest.fixture
def loaders(tmp_path):
    def from_folder(**tables):
        for name, text in (TWO_TOWNS | tables).items():
            (tmp_path / f"{name}.csv").write_text(text, "utf-8")
        return load_case(tmp_path)

    def from_workbook(**tables):
        book = openpyxl.Workbook()
        for name, text in (TWO_TOWNS | tables).items():
            sheet = book.create_sheet(name)
            for row in csv.reader(StringIO(text)):
                sheet.append(row)
        book.save(tmp_path / "case.xlsx")
        return load_case(tmp_path / "case.xlsx")

    return from_folder, from_workbook, from_frames


SLIPS = [
    ({"storge": BATTERY}, "'storage'"),
    ({"costs": "source,day,price\ncoal,1,9"}, "'cost' is missing"),
    ({"projects": "capacity,cost,line\n1,1,AB"}, "'project' is missing"),
    (
        {"availability": f"{SHARES}\nwind,A,1,0.1"},
        "no row for .*'wind', node 'A', day '2'.*default",
    ),
    ({"availability": f"{SHARES}\nwind,B,,0.1"}, "no row for firm 'g', source 'wind', node 'A'"),
    ({"availability": f"{SHARES}\ncoal,B,1,0"}, "no unit, while firm 'f', source 'coal', node 'A'"),
    ({"availability": "source,bus,day,availability\ncoal,A,1,0"}, "'bus' holds nodes"),
    ({"costs": "source,date,cost\ncoal,1,9\ncoal,2,8"}, "'date' holds days"),
    (
        {"storage": BATTERY, "inflow": "storage,day,inflow\ns,1,5"},
        "no row for storage 's', day '2'",
    ),
    (
        {"storage": BATTERY, "demand": hours(range(168))},
        "column 'duration'.*168 if each is an hour",
    ),
    ({"storage": with_column(BATTERY, "initial")}, "column 'cycle'.*Choose 'day'.*or 'all'"),
    ({"units": with_column(TWO_TOWNS["units"], "ramp", 20)}, "column 'ramp'.*write 20 %"),
    ({"costs": "source,node,cost\nwind,B,1"}, r"row \d: no unit has source 'wind', node 'B'"),
    ({"lines": f"{LINES}\nx,A,B,1,0\ny,A,B,2,0"}, "MATPOWER, write inf"),
    ({"storage": STORAGE, "inflow": "storage,inflow\ns,5"}, "'storage' is missing or empty"),
    ({"storage": with_column(BATTERY, "charge_power", 0)}, "'s' cannot charge"),
    (
        {"units": f"{UNITS}\nNorth,gas,A,1,1", "storage": f"{STORAGE}\ns,Noorth,A,1,2"},
        "mean 'North'",
    ),
    ({"demand": f"{DEMAND},fixed\nA,1,9,1,5\nA,2,9,1,"}, "'fixed' for node 'A', day '2'"),
    ({"demand": with_column(TWO_TOWNS["demand"], "elasticity")}, "given twice"),
    ({"availability": f"{SHARES},hour\ncoal,A,1,0,7"}, "only the hours '7'"),
    (
        {"lines": f"{LINES},capacity_reverse,day\nx,A,B,1,5,2,\nx,,,,4,,1"},
        "'capacity_reverse' is b",
    ),
]


@pytest.mark.parametrize(("tables", "message"), SLIPS, ids=[message for _, message in SLIPS])
def test_a_slip_is_refused_wherever_the_tables_are_kept(loaders, tables, message):
    for load in loaders:
        with pytest.raises(CaseError, match=message):
            load(**tables)


@pytest.mark.parametrize(
    ("table", "typed", "meant"),
    [
        ("units", "min_ouput (%)", "'min_output'"),
        ("units", "invest_cost", "'investment_cost'"),
        ("units", "Inv. cost EUR", "'investment_cost'"),
        ("storage", "efficiency", "'charge_efficiency' or 'discharge_efficiency'"),
        ("storage", "efficiency_charge", "'charge_efficiency'"),
        ("storage", "round-trip efficiency", "'charge_efficiency'"),
        ("storage", "charge_efficiency,discharge_efficiency,efficiency", "'charge_efficiency'"),
        ("days", "duraton", "'duration'"),
        ("lines", "days", "'day'"),
    ],
)
def test_a_misspelt_column_is_refused(table, typed, meant):
    text = with_column((TWO_TOWNS | {"storage": BATTERY})[table], typed)
    with pytest.raises(CaseError, match=f"is unknown. Did you mean {meant}"):
        from_frames(**{table: text})


@pytest.mark.parametrize(
    ("table", "column"),
    [
        *(
            ("units", x)
            for x in ("efficiency", "heat_rate", "fixed_cost", "net capacity", "output")
        ),
        ("nodes", "time zone"),
        ("lines", "length_km"),
        ("demand", "load"),
    ],
)
def test_a_strangers_column_is_ignored_with_a_notice(table, column):
    with pytest.warns(UserWarning, match=f"'{column}' is"):
        case = from_frames(**{table: with_column(TWO_TOWNS[table], column)})
    xr.testing.assert_identical(case, from_frames())


def test_a_blank_storage_file_beside_inflow_is_named(loaders):
    with pytest.raises(CaseError, match=r"storage\.csv, row 1: .*the table is empty"):
        loaders[0](storage="", inflow="storage,inflow\ns,5")


def test_a_table_is_known_by_its_columns(loaders):
    with pytest.raises(CaseError, match=r"no table 'availability', but has 'cf\.csv'"):
        loaders[0](cf=f"{SHARES}\nwind,A,1,0.1")


def test_one_row_states_a_default(loaders):
    tables = {
        "demand": hours(range(2)),
        "availability": f"{SHARES}\nwind,,,0.3\nwind,A,1,0.1\ncoal,,2,0",
        "costs": "source,cost\ngas,60",
        "storage": BATTERY,
        "inflow": "storage,day,inflow\ns,2,7\ns,,5",
    }
    for load in loaders:
        case = load(**tables).sel(hour=0)
        assert case["availability"].loc["g", "wind", "A"].values.tolist() == [0.1, 0.3]
        assert case["availability"].loc["f", "coal", "A"].values.tolist() == [1, 0]
        assert case["cost"].loc["g", "gas", "B"] == 60
        assert case["inflow"].values.tolist() == [[5, 7]]


def test_the_wind_that_was_meant_gives_its_emissions():
    case = from_frames(availability="source,availability\nwind,0.1")
    assert equilibrium(case, 0)["total_emissions"] == pytest.approx(681.667, abs=1e-3)


def test_an_outage_of_one_thermal_plant_needs_one_row():
    case = from_frames(
        units=TWO_TOWNS["units"] + "\nf,coal,B,9,20", availability=f"{SHARES}\ncoal,A,2,0"
    )
    assert case["availability"].loc["f", "coal"].values.tolist() == [[1, 0], [1, 1]]


def test_an_edit_in_xarray_must_give_the_duration_and_the_cycle_too():
    week = from_frames(storage=BATTERY, demand=hours([0])).isel(hour=0, drop=True)
    week = week.assign_coords(hour=range(168))
    with pytest.raises(CaseError, match="duration at day '1' is blank"):
        load_case(week)
    with pytest.raises(CaseError, match="cycle at storage 's' is blank"):
        load_case(week.assign(duration=168, initial=5))
    one_day = load_case(week.assign(duration=168, initial=5).sel(day="1"))
    assert one_day["cycle"].item() == ""


EDITS = {
    "explicit defaults": lambda c: c.assign(duration=24, initial=5, cycle="day"),
    "all lines closed": lambda c: c.assign(line_capacity=0),
    "a dry reservoir": lambda c: c.assign(charge_power=0),
    "wind where none stands": lambda c: c.assign(availability=xr.where(c.node == "B", 0.5, 1)),
    "one firm's plants": lambda c: c.assign(availability=xr.where(c.firm == "g", 0.5, 1)),
}


@pytest.mark.parametrize("edit", EDITS)
def test_what_is_saved_from_an_edit_loads_again(tmp_path, edit):
    case = from_frames(
        storage=BATTERY,
        demand=hours(range(25)),
        days="day,weight,duration\n1,1,25\n2,3,25",
        lines=f"{LINES}\nx,A,B,1,5\ny,A,B,2,0",
    )
    case = load_case(EDITS[edit](case))
    save_case(case, tmp_path)
    xr.testing.assert_identical(load_case(tmp_path), case)


@pytest.mark.parametrize("first", ["47498", "15 Jan 2030"])
def test_dates_match_in_either_table(first):
    days, demand = "day,weight\n{},1", DEMAND + "\nA,{},9,1"
    for one, other in ((first, "2030-01-15"), ("2030-01-15", first)):
        assert from_frames(days=days.format(one), demand=demand.format(other))["day"].item() == one


def test_a_no_break_space_is_a_space(loaders):
    units = f"{UNITS}\nBig\u00a0Oy,coal,New A,1,1\nBig Oy,gas,B,1,1"
    tables = {name: text.replace("A", "New\u00a0A") for name, text in TWO_TOWNS.items()}
    for load in loaders:
        case = load(**tables | {"units": units})
        assert case["capacity"].loc["Big Oy", "coal", "New A"] == 1
        assert case.sizes["firm"] == 1


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"units": with_column(TWO_TOWNS["units"], "ramp")}, "nothing in a case without hours"),
        ({"storage": BATTERY}, "can move no energy"),
        ({"demand": hours([0, 1, 5])}, "only the hours '0', '1', '5'"),
    ],
)
def test_a_notice_says_how_a_valid_case_is_read(tables, message):
    with pytest.warns(UserWarning, match=message):
        from_frames(**tables)

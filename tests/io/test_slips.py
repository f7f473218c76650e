"""Slips that would otherwise cost a user's data, or change the answer in silence."""

import shutil

import openpyxl
import pytest
import xarray as xr

import trilevel
from trilevel import CaseError, load_case, save_case, save_result
from trilevel.about import DATA
from trilevel.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
UNITS = "firm,source,node,capacity,cost"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "duopoly", tmp_path / "case")


def load_with(folder, **tables):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, "utf-8")
    return load_case(folder)


@pytest.mark.parametrize("name", ["mine.xlsx", "mine.nc"])
def test_a_result_saved_over_a_case_keeps_the_case(tmp_path, name):
    case, path = load_case("duopoly"), tmp_path / name
    save_case(case, path)
    save_case(case, path)  # its own earlier save needs no copy
    before = path.read_bytes()
    assert main(["solve", str(path), "--weight", "0.4", "--output", str(path)]) == 2
    with pytest.warns(UserWarning, match=f"kept as {name}.bak"):
        save_result(trilevel.solve(case, 0.4), path)
    assert [file.read_bytes() for file in tmp_path.glob("*.bak")] == [before]


def test_a_sheet_of_ones_own_survives_saving(tmp_path):
    save_case(load_case("duopoly"), path := tmp_path / "mine.xlsx")
    book = openpyxl.load_workbook(path)
    book.create_sheet("my sums")["A1"] = 42
    book.save(path)
    with pytest.warns(UserWarning, match="kept as"):
        save_case(load_case(path), path)
    with (tmp_path / "mine.xlsx.bak").open("rb") as backup:
        assert openpyxl.load_workbook(backup)["my sums"]["A1"].value == 42


@pytest.mark.parametrize(("table", "other"), [("lines", "transmission"), ("availability", "cf")])
def test_a_table_under_another_name_is_pointed_out(tmp_path, table, other):
    folder = shutil.copytree(DATA / "nordic", tmp_path / "case")
    (folder / f"{table}.csv").rename(folder / f"{other}.csv")
    with pytest.warns(UserWarning, match=f"'{other}.csv' is ignored. To use it, name it '{table}'"):
        load_case(folder)


def test_units_above_the_header_count(folder):
    case = load_with(folder, units=f",,,GW,[€/kWh]\n{UNITS}\nf,coal,town,0.1,0.03\n")
    assert (case["capacity"].max(), case["cost"].max()) == (100, 30)
    with pytest.raises(CaseError, match="'USD/MWh' cannot be converted"):
        load_with(folder, units=f",,,MW,USD/MWh\n{UNITS}\nf,coal,town,1,3\n")


def test_a_column_of_units_is_refused_unless_it_changes_nothing(folder):
    assert load_with(folder, units=f"{UNITS},unit\nf,coal,town,2,3,MW\n")["capacity"].max() == 2
    with pytest.raises(CaseError, match=r"'capacity \(GW\)'"):
        load_with(folder, units=f"{UNITS},unit\nf,coal,town,2,3,GW\n")


def test_a_units_attribute_on_another_scale_is_refused(tmp_path):
    case = load_case("duopoly")
    case["capacity"].attrs["units"] = "GW"
    case.to_netcdf(tmp_path / "case.nc")
    for call in (lambda: trilevel.solve(case, 0.4), lambda: load_case(tmp_path / "case.nc")):
        with pytest.raises(CaseError, match="capacity: its attribute 'units' is 'GW'"):
            call()


def test_a_date_among_numbers_is_called_one(folder):
    with pytest.raises(CaseError, match="row 2, column 'capacity': '2026-05-01' is a date"):
        load_with(folder, units=f"{UNITS}\nf,coal,town,2026-05-01,3\n")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"units": f"{UNITS},ramp\nf,coal,town,2,3,20\n"}, "a ramp of 20 is no limit"),
        (
            {"availability": "source,node,day,hour,availability\nwind,town,1,7,0\n"},
            "only the hours '7'",
        ),
        (
            {
                "demand": "node,day,hour,intercept,slope\n"
                + "".join(f"town,1,{h},13,1\n" for h in (0, 1, 5))
            },
            "only the hours '0', '1', '5'",
        ),
    ],
)
def test_odd_hours_and_ramps_get_a_warning(folder, tables, message):
    with pytest.warns(UserWarning, match=message):
        load_with(folder, **tables)


def test_one_firm_becomes_a_price_taker_in_one_line():
    case = load_case("duopoly")
    case["conduct"] = case["firm"] != "dirty"
    xr.testing.assert_equal(load_case(case)["conduct"], 1.0 * case["conduct"])


def test_a_figure_of_one_selected_day_names_the_remedy():
    result = trilevel.equilibrium(load_case("nordic"), 0)
    with pytest.raises(ValueError, match=r"Use .sel\(day=\['1'\]\)"):
        trilevel.plot.flows(result.sel(day="1"))
    assert trilevel.plot.portfolio(result.sel(day=["1"])).axes

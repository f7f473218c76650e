"""Slips that would otherwise cost a user's data, or change the answer in silence."""

import re
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import trilevel
from trilevel import CaseError, load_case, save_case, save_result
from trilevel.about import DATA
from trilevel.cli import main
from trilevel.io.load import BUILT_IN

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
        ({"units": f"{UNITS},ramp\nf,coal,town,2,3,0.2\n"}, "nothing in a case without hours"),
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


@pytest.fixture
def saved(tmp_path):
    save_case(load_case("nordic"), tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_cases_are_quiet_however_they_travel(tmp_path, name):
    case = load_case(name)
    save_case(case, tmp_path)
    xr.testing.assert_identical(load_case(tmp_path), case)
    xr.testing.assert_identical(load_case(trilevel.to_tables(case)), case)


@pytest.mark.parametrize("suffix", ["csv.gz", "CSV.zip", "tsv.xz", "ods"])
def test_a_packed_table_is_refused_by_name(saved, suffix):
    (saved / "availability.csv").rename(saved / f"availability.{suffix}")
    with pytest.raises(CaseError, match=f"availability.{suffix} is not read.*availability.csv"):
        load_case(saved)


def test_a_table_in_another_format_is_pointed_out(folder):
    (folder / "links.png").touch()
    (folder / "units.csv.gz").touch()
    load_case(folder)
    (folder / "availability.parquet").touch()
    with pytest.warns(UserWarning, match="availability.parquet is not read"):
        load_case(folder)


@pytest.mark.parametrize("table", ["availability", "lines"])
def test_a_table_that_is_lost_or_emptied_gets_a_warning(saved, table):
    path = saved / f"{table}.csv"
    path.write_text(path.read_text().splitlines()[0])
    with pytest.warns(UserWarning, match=f"{table}.csv has no rows"):
        load_case(saved)
    path.unlink()
    with pytest.warns(UserWarning, match=f"saved with a table '{table}', which is gone"):
        case = load_case(saved)
    save_case(case, saved)
    load_case(saved)


def test_a_lost_sheet_or_an_emptied_frame_gets_a_warning(tmp_path):
    save_case(load_case("nordic"), path := tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(path)
    del book["availability"]
    book.save(path)
    with pytest.warns(UserWarning, match="'availability', which is gone"):
        load_case(path)
    tables = trilevel.to_tables(load_case("nordic"))
    with pytest.warns(UserWarning, match="'lines' has no rows"):
        load_case(tables | {"lines": tables["lines"].query("capacity < 0")})


@pytest.mark.parametrize("across", ["day", "node", "source", ["source", "node"]])
def test_a_wide_table_is_called_wide(tmp_path, across):
    folder = shutil.copytree(DATA / "nordic", tmp_path / "case")
    path = folder / "availability.csv"
    wide = pd.read_csv(path).set_index(["source", "node", "day"])["availability"].unstack(across)
    wide.columns = ["_".join(map(str, np.atleast_1d(name))) for name in wide.columns]
    wide.to_csv(path)
    with pytest.raises(CaseError, match=r"is wide.*source,node,day,availability"):
        load_case(folder)
    path.rename(folder / "profiles.csv")
    with pytest.warns(UserWarning, match=r"'profiles\.csv' is ignored.*make it long"):
        load_case(folder)


def test_a_series_with_holes_gets_a_warning(folder):
    demand = "node,day,hour,intercept,slope\n" + "".join(f"town,1,{h},13,1\n" for h in range(6))
    rows = "source,node,day,hour,availability\n" + "".join(f"wind,town,1,{h},0\n" for h in "035")
    with pytest.warns(UserWarning, match="holes, the first at .*'wind'.*hour '1'"):
        load_with(folder, demand=demand, availability=rows)
    load_with(folder, availability=rows + "wind,town,1,,1\n")


def test_a_renewable_unit_without_its_series_gets_a_warning(saved):
    path = saved / "availability.csv"
    path.write_text(re.sub("solar,DK.*\n", "", path.read_text()))
    with pytest.warns(UserWarning, match="no rows for firm 'Denmark', source 'solar', node 'DK'"):
        case = load_case(saved)
    save_case(case, saved)
    xr.testing.assert_identical(load_case(saved), case)


def test_a_line_rated_0_blocks_its_loop_with_a_warning(folder):
    with pytest.warns(UserWarning, match="0 on line 'C-B'.*write inf"):
        case = load_with(
            folder,
            nodes="node\nA\nB\nC",
            units=f"{UNITS}\nf,coal,A,200,10",
            demand="node,day,intercept,slope\nB,1,100,1",
            lines="line,from,to,reactance,capacity\nA-B,A,B,1,500\nA-C,A,C,1,500\nC-B,C,B,1,0",
        )
    with pytest.warns(UserWarning, match="0 on line 'C-B'"):
        result = trilevel.equilibrium(case, 0, market="competitive")
    assert result["total_production"] == pytest.approx(0, abs=1e-6)


def test_rounding_errors_in_shares_are_forgiven(folder):
    rows = "source,node,day,availability\nwind,town,1,1.0000001\ncoal,town,1,-1e-17\n"
    case = load_with(folder, availability=rows)
    assert np.unique(case["availability"]).tolist() == [0, 1]
    rounded = case.assign(availability=case["availability"] * 1.0000001 - 1e-17)
    xr.testing.assert_identical(load_case(rounded), case)


def test_a_source_is_saved_with_the_rate_of_its_units():
    case = load_case("nordic")
    case["emissions"].loc[{"source": "coal"}] = 1.1 * (case["capacity"].sel(source="coal") > 0)
    assert trilevel.to_tables(case)["sources"].set_index("source")["emissions"]["coal"] == 1.1


def test_the_advice_on_an_elasticity_works():
    case = load_case("duopoly")
    with pytest.raises(CaseError, match="For the elasticity") as error:
        load_case(case.assign(elasticity=-0.3))
    names = {"case": case, "p": 5, "e": -0.5}
    exec("\n".join(re.search("set (.*), and then (.*).$", str(error.value)).groups()), names)
    case = load_case(names["case"])
    assert (case["intercept"].item(), case["slope"].item()) == (15, 1.25)  # 8 MW at 5, as before


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"costs": "source,fuel,cost\ncoal,3,4\n"}, "ignored, since it lacks the columns 'day'"),
        ({"project": "title,author\nDraft,us\n"}, "no table 'projects', but has 'project.csv'"),
        ({"nodes": "node,time zone\ntown,CET\n"}, "Did you mean 'zone'"),
    ],
)
def test_names_that_format_1_left_free_are_no_fault(folder, tables, message):
    with pytest.warns(UserWarning, match=message):
        xr.testing.assert_identical(load_with(folder, **tables), load_case("duopoly"))

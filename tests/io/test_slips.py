"""Slips that would otherwise cost a user's data, or change the answer in silence."""

import re
import shutil
from pathlib import Path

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
STORED = Path(__file__).parents[1] / "stored"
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
    save_case(case, path)  # the same again needs no copy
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
    save_case(load_case(path), path)
    with (tmp_path / "mine.xlsx.bak").open("rb") as backup:
        assert openpyxl.load_workbook(backup)["my sums"]["A1"].value == 42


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
def test_built_in_cases_are_quiet_when_saved_and_loaded(tmp_path, name):
    case = load_case(name)
    save_case(case, tmp_path)
    xr.testing.assert_identical(load_case(tmp_path), case)


@pytest.mark.parametrize("suffix", ["csv.gz", "CSV.zip", "ods", "parquet"])
def test_a_packed_table_is_refused_by_name(saved, suffix):
    (saved / "availability.csv").rename(saved / f"availability.{suffix}")
    with pytest.raises(CaseError, match=f"availability.{suffix} is not read.*availability.csv"):
        load_case(saved)


def test_other_files_beside_a_case_are_left_alone(saved):
    case = load_case(saved)
    for name in ("links.png", "units.csv.gz", "projects.ipynb"):
        (saved / name).touch()
    for name in ("lines", "units", "availability"):
        shutil.copy(saved / f"{name}.csv", saved / f"{name}_old.csv")
    (saved / "project.csv").write_text("title,author\nDraft,us\n")
    (saved / "fuel prices.csv").write_text("source,cost\ncoal,9\n")
    save_result(trilevel.load_result(STORED / "result-v2.nc"), saved)
    xr.testing.assert_identical(load_case(saved), case)


@pytest.mark.parametrize("table", ["availability", "lines"])
def test_a_saved_table_that_is_gone_is_refused_until_its_header_is_back(saved, table):
    (saved / f"{table}.csv").unlink()
    with pytest.raises(CaseError, match=f"saved with a table '{table}', which is gone") as error:
        load_case(saved)
    (saved / f"{table}.csv").write_text(str(error.value).split()[-1].rstrip("."))
    with pytest.warns(UserWarning, match="has no rows"):
        case = load_case(saved)
    save_case(case, saved)
    xr.testing.assert_identical(load_case(saved), case)


def test_a_saved_sheet_that_is_gone_is_refused(tmp_path):
    save_case(load_case("nordic"), path := tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(path)
    del book["availability"]
    book.save(path)
    with pytest.raises(CaseError, match="'availability', which is gone"):
        load_case(path)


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
    with pytest.raises(CaseError, match=r"'profiles\.csv' looks like it. Make it long"):
        load_case(folder)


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

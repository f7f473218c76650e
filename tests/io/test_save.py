import csv
import re
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pytest
import xarray as xr
from awkward import FORMATS, LABELS, as_stored, awkward_case

from trilevel.about import DATA
from trilevel.case import CaseError, random_case
from trilevel.io.load import load_case
from trilevel.io.save import save_case, to_tables

STORED = Path(__file__).parents[1] / "stored"
quiet = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:.*tables name only the hours", "ignore:.*can move no energy"
)


def every_label():
    return load_case(random_case(1, 1, 2, len(LABELS)).assign_coords(day=LABELS))


@quiet
@pytest.mark.parametrize("seed", range(12))
def test_random_awkward_cases_come_back_exactly(tmp_path, seed):
    case, path = awkward_case(seed), tmp_path / FORMATS[seed % 3]
    save_case(case, path)
    xr.testing.assert_identical(load_case(path), as_stored(case, path))


@quiet
@pytest.mark.parametrize("seed", range(12, 20))
def test_tables_in_pandas_come_back_exactly(seed):
    case = awkward_case(seed).assign_attrs(year=2030)
    xr.testing.assert_identical(load_case(to_tables(case)), case)


@pytest.mark.parametrize("name", FORMATS)
def test_every_label_and_attribute_comes_back(tmp_path, name):
    case = every_label().assign_attrs(left_out=["store ö"] * 5000, year=2030, draft=True, by=None)
    save_case(case, tmp_path / name)
    xr.testing.assert_identical(load_case(tmp_path / name), as_stored(case, tmp_path / name))


def test_no_label_is_a_formula(tmp_path):
    save_case(every_label(), tmp_path)
    save_case(every_label(), tmp_path / "case.xlsx")
    with (tmp_path / "days.csv").open(encoding="utf-8-sig", newline="") as file:
        days = [row["day"] for row in csv.DictReader(file)]
    assert {"'=SUM(A1)", "'01", "'1-2", "NA", "1"} <= set(days)
    assert not [day for day in days if day[0] in "=+-@\t"]
    cells = openpyxl.load_workbook(tmp_path / "case.xlsx")["days"]["A"]
    assert {cell.data_type for cell in cells} == {"s"}
    assert {"=SUM(A1)", "01"} <= {cell.value for cell in cells}


def test_a_saved_folder_survives_a_continental_spreadsheet(tmp_path):
    case = load_case("nordic").assign_attrs(note="a, b; 1.5")
    save_case(case, tmp_path)
    for path in tmp_path.iterdir():
        rows = list(csv.reader(path.read_text("utf-8-sig").splitlines()))
        with path.open("w", encoding="cp1252", newline="") as file:
            for row in rows:
                row = [re.sub(r"^(\d+)\.(\d+)$", r"\1,\2", cell) for cell in row]
                row = [{"TRUE": "SANT", "FALSE": "FALSKT"}.get(cell, cell) for cell in row]
                csv.writer(file, delimiter=";").writerow(row)
    xr.testing.assert_identical(load_case(tmp_path), case)


def test_a_saved_case_is_as_short_as_a_typed_one(tmp_path):
    save_case(load_case("nordic"), tmp_path)
    for name in ("units.csv", "availability.csv", "demand.csv"):
        saved, typed = ((p / name).read_text().splitlines() for p in (tmp_path, DATA / "nordic"))
        assert (re.sub(r" \(.*?\)", "", saved[0]), len(saved)) == (typed[0], len(typed))


def test_files_give_their_units_and_tables_do_not(tmp_path):
    save_case(case := load_case("nordic"), tmp_path)
    header = (tmp_path / "units.csv").read_text(encoding="ascii").splitlines()[0]
    assert header == "firm,source,node,capacity (MW),cost (EUR/MWh)"
    assert list(to_tables(case)["units"]) == ["firm", "source", "node", "capacity", "cost"]


def test_stale_tables_go_and_other_files_stay(tmp_path):
    save_case(load_case("nordic").assign(conduct=0), tmp_path)
    own = {"notes.csv": "mine", "plot.png": "mine too"}
    for name, text in own.items():
        (tmp_path / name).write_text(text)
    save_case(load_case("duopoly"), tmp_path)
    xr.testing.assert_identical(load_case(tmp_path), load_case("duopoly"))
    assert {name: (tmp_path / name).read_text() for name in own} == own
    assert not [path for path in tmp_path.iterdir() if path.name[0] == "."]


def test_tables_typed_by_hand_are_kept_as_copies(tmp_path):
    folder = shutil.copytree(DATA / "nordic", tmp_path / "case")
    (folder / "units.csv").rename(folder / "Units.CSV")
    (folder / "links.csv").write_text("link,from,to,capacity\nx,FI,NO,1\n")
    (folder / "links.csv.bak").write_text("older")
    before = {path.read_bytes() for path in folder.iterdir()}
    save_case(load_case("duopoly"), folder)
    xr.testing.assert_identical(load_case(folder), load_case("duopoly"))
    assert before <= {path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("name", "label"), [("a.xlsx", "a_x000D_b"), ("a.nc", "a\0b")])
def test_a_label_that_a_format_cannot_hold_leaves_the_old_file(tmp_path, name, label):
    case = load_case("duopoly")
    save_case(case, tmp_path / name)
    with pytest.raises(ValueError, match="cannot hold"):
        save_case(case.assign_coords(day=[label]), tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    xr.testing.assert_identical(load_case(tmp_path / name), case)


def test_a_bad_case_or_format_writes_nothing(tmp_path):
    case = load_case("duopoly")
    with pytest.raises(CaseError, match="capacity"):
        save_case(case.assign(capacity=-1), tmp_path / "case")
    with pytest.raises(ValueError, match="folder of CSV files"):
        save_case(case, tmp_path / "case.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", FORMATS)
def test_a_newer_format_is_refused(tmp_path, name):
    path = tmp_path / name
    save_case(load_case("duopoly"), path)
    if path.suffix == ".nc":
        with netCDF4.Dataset(path, "a") as file:
            file.format_version = 99
    elif path.suffix == ".xlsx":
        book = openpyxl.load_workbook(path)
        book["trilevel-case"]["B2"] = 99
        book.save(path)
    else:
        (path / "trilevel-case.csv").write_text("key,value\nformat_version,99\n")
    with pytest.raises(CaseError, match=r"format version 99.*Upgrade"):
        load_case(path)


@quiet
@pytest.mark.parametrize("suffix", ["", ".xlsx", ".nc"])
def test_cases_stored_in_version_2_still_open(suffix):
    case = load_case(STORED / f"case-v2{suffix}")
    assert case["zone"].values.tolist() == ["NA", ""]
    assert case["cost"].loc["North", "gas", "A"].values.tolist() == [[30, 30], [35, 35]]
    assert case["max_investment"].loc["South", "wind", "B"] == 20
    assert case["emissions"].loc["South", "capture", "B"] == -1
    assert case["fixed"].loc["A"].values.tolist() == [[-2, -2], [1, 1]]
    assert case["line_capacity"].values.tolist() == [[[5, 5], [5, 2]], [[np.inf] * 2] * 2]
    assert case["cycle"].values.tolist() == ["day", "all"]
    assert case["inflow"].loc["lake"].values.tolist() == [[3, 3], [0.5, 0.5]]
    assert case["project_line"].values.tolist() == ["AB", ""]
    xr.testing.assert_identical(case, load_case(STORED / "case-v2"))


@quiet
@pytest.mark.parametrize("suffix", ["", ".xlsx", ".nc"])
def test_cases_stored_in_version_1_still_open(suffix):
    case = load_case(STORED / f"case-v1{suffix}")
    assert case["node"].values.tolist() == ["NA", "01"]
    assert case["firm"].values.tolist() == ["=SUM(A1)", "Sähkö"]
    assert case["intercept"].values.tolist() == [[[100, 110]], [[100, 110]]]
    assert case["conduct"].values.tolist() == [1, 0.5]
    assert case["ramp"].loc["Sähkö", "coal", "01"] == 0.01
    assert (case["link_to"].item(), case["link_capacity"].item()) == ("01", 5)
    xr.testing.assert_identical(case, load_case(STORED / "case-v1"))
